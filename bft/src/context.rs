//! Proctor's blocks and votes, in the terms of Malachite's traits.

use std::cmp::Ordering;
use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use malachite_app::types::core::{self as engine, NilOrVal, Round, SignedExtension, VoteType};
use proctor_chain_sim::{Block, Genesis, Signature};
use proctor_contract::{Address, Digest};

use crate::timeouts::Timeouts;

/// The chain on which the validators agree.
#[derive(Clone, Debug)]
pub(crate) struct Proctor {
    pub(crate) genesis: Arc<Genesis>,
    pub(crate) chain: Digest,
}

impl Proctor {
    pub(crate) fn new(genesis: Arc<Genesis>) -> Self {
        Self { chain: genesis.id(), genesis }
    }

    pub(crate) fn members(&self) -> Members {
        let numbered = (0..).zip(&self.genesis.validators);
        Members(numbered.map(|(seat, one)| Member { seat: Seat(seat), key: one.address }).collect())
    }
}

impl engine::Context for Proctor {
    type Address = Seat;
    type Height = Height;
    type ProposalPart = Parcel;
    type Proposal = Proposal;
    type Validator = Member;
    type ValidatorSet = Members;
    type Timeouts = Timeouts;
    type Value = Value;
    type Vote = Vote;
    type Extension = ();
    type SigningScheme = Ed25519;

    fn select_proposer<'a>(&self, all: &'a Members, height: Height, round: Round) -> &'a Member {
        &all.0[usize::from(self.genesis.proposer(height.0, round.as_u32().unwrap_or(0)))]
    }

    fn new_proposal(
        &self,
        height: Height,
        round: Round,
        value: Value,
        polka_round: Round,
        proposer: Seat,
    ) -> Proposal {
        Proposal { height, round, polka_round, proposer, value }
    }

    fn new_prevote(&self, height: Height, round: Round, block: Choice, voter: Seat) -> Vote {
        Vote { kind: VoteType::Prevote, height, round, block, voter }
    }

    fn new_precommit(&self, height: Height, round: Round, block: Choice, voter: Seat) -> Vote {
        Vote { kind: VoteType::Precommit, height, round, block, voter }
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    BorshSerialize,
    BorshDeserialize,
)]
pub(crate) struct Height(pub(crate) u64);

impl fmt::Display for Height {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl engine::Height for Height {
    const ZERO: Self = Self(0);
    const INITIAL: Self = Self(1);

    fn increment_by(&self, n: u64) -> Self {
        // Peers name heights, so no height may overflow.
        Self(self.0.saturating_add(n))
    }

    fn decrement_by(&self, n: u64) -> Option<Self> {
        self.0.checked_sub(n).map(Self)
    }

    fn as_u64(&self) -> u64 {
        self.0
    }
}

/// A validator's place in the genesis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub(crate) struct Seat(pub(crate) u16);

impl Seat {
    /// A read-only node's, which is in no genesis.
    pub(crate) const NONE: Self = Self(u16::MAX);
}

impl fmt::Display for Seat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "validator {}", self.0)
    }
}

impl engine::Address for Seat {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    seat: Seat,
    key: Address,
}

impl engine::Validator<Proctor> for Member {
    fn address(&self) -> &Seat {
        &self.seat
    }

    fn public_key(&self) -> &Address {
        &self.key
    }

    fn voting_power(&self) -> u64 {
        1
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Members(Arc<[Member]>);

impl engine::ValidatorSet<Proctor> for Members {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn total_voting_power(&self) -> u64 {
        self.0.len() as u64
    }

    fn get_by_address(&self, seat: &Seat) -> Option<&Member> {
        self.0.get(usize::from(seat.0))
    }

    fn get_by_index(&self, index: usize) -> Option<&Member> {
        self.0.get(index)
    }
}

/// A block with its hash. Proposals carry it whole, so Malachite's write-ahead log holds every
/// block that a validator may be locked on, and nothing has to be put together from parts.
#[derive(Clone)]
pub(crate) struct Value {
    hash: Digest,
    block: Arc<Block>,
}

impl Value {
    pub(crate) fn new(block: Block) -> Self {
        Self { hash: block.hash(), block: Arc::new(block) }
    }

    pub(crate) fn hash(&self) -> Digest {
        self.hash
    }

    pub(crate) fn block(&self) -> &Block {
        &self.block
    }
}

impl engine::Value for Value {
    type Id = Digest;

    fn id(&self) -> Digest {
        self.hash
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hash.fmt(f)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        self.hash.cmp(&other.hash)
    }
}

impl BorshSerialize for Value {
    fn serialize<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        self.block.serialize(writer)
    }
}

impl BorshDeserialize for Value {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        Block::deserialize_reader(reader).map(Self::new)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Proposal {
    pub(crate) height: Height,
    pub(crate) round: Round,
    /// The earlier round in which a quorum prevoted this block, if it is proposed again.
    pub(crate) polka_round: Round,
    pub(crate) proposer: Seat,
    pub(crate) value: Value,
}

impl engine::Proposal<Proctor> for Proposal {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &Value {
        &self.value
    }

    fn take_value(self) -> Value {
        self.value
    }

    fn pol_round(&self) -> Round {
        self.polka_round
    }

    fn validator_address(&self) -> &Seat {
        &self.proposer
    }
}

/// A block's hash, or no block.
pub(crate) type Choice = NilOrVal<Digest>;

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Vote {
    pub(crate) kind: VoteType,
    pub(crate) height: Height,
    pub(crate) round: Round,
    pub(crate) block: Choice,
    pub(crate) voter: Seat,
}

/// Vote extensions are switched off, so a vote never has one.
impl engine::Vote<Proctor> for Vote {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &Choice {
        &self.block
    }

    fn take_value(self) -> Choice {
        self.block
    }

    fn vote_type(&self) -> VoteType {
        self.kind
    }

    fn validator_address(&self) -> &Seat {
        &self.voter
    }

    fn extension(&self) -> Option<&SignedExtension<Proctor>> {
        None
    }

    fn take_extension(&mut self) -> Option<SignedExtension<Proctor>> {
        None
    }

    fn extend(self, _: SignedExtension<Proctor>) -> Self {
        self
    }
}

/// Encoded transactions, one after the other. They travel on the topic that Malachite keeps for
/// the parts of a proposal, which is free because proposals are whole.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Parcel(pub(crate) Vec<u8>);

impl engine::ProposalPart<Proctor> for Parcel {
    fn is_first(&self) -> bool {
        true
    }

    fn is_last(&self) -> bool {
        true
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Ed25519;

impl engine::SigningScheme for Ed25519 {
    type DecodingError = std::array::TryFromSliceError;
    type Signature = Signature;
    type PublicKey = Address;
    type PrivateKey = proctor_chain_sim::Key;

    fn decode_signature(bytes: &[u8]) -> Result<Signature, Self::DecodingError> {
        bytes.try_into().map(Signature)
    }

    fn encode_signature(signature: &Signature) -> Vec<u8> {
        signature.0.to_vec()
    }

    fn decode_public_key(bytes: &[u8]) -> Result<Address, Self::DecodingError> {
        bytes.try_into().map(Address)
    }

    fn encode_public_key(key: &Address) -> Vec<u8> {
        key.0.to_vec()
    }
}
