//! Blocks, and the checks on them that need no state.

use std::io::{self, Read};

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Address, AttemptId, Beacon, Digest};
use rayon::prelude::*;
use serde::Serialize;

use crate::beacon::BeaconProof;
use crate::genesis::Genesis;
use crate::hash::{encode, hash};
use crate::seal::Seal;
use crate::transaction::{Transaction, TransactionError};
use crate::violation::Violation;

/// Fewer signatures than this are not worth handing to another thread.
const SIGNATURES_PER_SPLIT: usize = 16;

/// One step of the chain, without its seal.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
#[non_exhaustive]
pub struct Block {
    /// The hash of the block before, or the chain's id.
    pub parent: Digest,
    /// Counts from 1.
    pub height: u64,
    /// The chain's time, which starts at 0 and is no date.
    pub time_ms: u64,
    /// The round of consensus in which the block was made; it may be committed in a later one.
    /// It is 0 for a lone producer.
    pub round: u32,
    /// The place among the genesis's validators of the one whose turn that round was.
    pub proposer: u16,
    /// The proposer's beacon for this height.
    pub beacon: BeaconProof,
    /// What accounts asked for, refused operations included.
    #[borsh(deserialize_with = "bounded_transactions")]
    pub transactions: Vec<Transaction>,
    /// The assignments that this block made, in order.
    pub assignments: Vec<Draw>,
    /// The running hash of all events up to and including this block's.
    pub events: Digest,
}

/// An assignment as a block records it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
pub struct Draw {
    /// What is assigned.
    pub attempt: AttemptId,
    /// Who was drawn.
    pub worker: Address,
}

/// A block as the log holds it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
pub struct SealedBlock {
    /// The block.
    #[serde(flatten)]
    pub block: Block,
    /// Who stands behind it.
    pub seal: Seal,
}

/// A block whose seal, beacon and signatures hold.
pub(crate) struct Authentic {
    pub(crate) sealed: SealedBlock,
    pub(crate) hash: Digest,
    pub(crate) beacon: Beacon,
}

impl Block {
    /// The most operations in one block.
    pub const MAX_OPERATIONS: usize = 1 << 20;

    /// The hash that the seal signs and the next block names.
    pub fn hash(&self) -> Digest {
        hash("proctor/block/1", self)
    }

    /// Every operation with its sender, in order.
    pub fn operations(&self) -> impl Iterator<Item = (Address, &proctor_contract::Operation)> {
        self.transactions.iter().flat_map(|transaction| {
            transaction.operations().iter().map(|operation| (transaction.sender(), operation))
        })
    }

    /// Checks the proposer, its beacon and every transaction's signature that is not `known` good.
    pub(crate) fn authenticate(
        &self,
        genesis: &Genesis,
        chain: &Digest,
        known: impl Fn(&Transaction) -> bool + Sync,
    ) -> Result<Beacon, Violation> {
        let Self { height, round, proposer, .. } = *self;
        let in_turn = proposer == genesis.proposer(height, round)
            && (round == 0 || genesis.validators.len() > 1);
        let Some(validator) = genesis.validators.get(usize::from(proposer)).filter(|_| in_turn)
        else {
            let message = format!("round {round} is not the turn of validator {proposer}");
            return Err(Violation::new(height, "proposer", message));
        };
        let value = self.beacon.verify(&validator.beacon_key, chain, height).ok_or_else(|| {
            Violation::new(height, "beacon", "it is not the proposer's beacon for this height")
        })?;
        let forged = |one: &Transaction| !known(one) && !one.is_signed_for(chain);
        let first_forged = if self.transactions.len() < 2 * SIGNATURES_PER_SPLIT {
            self.transactions.iter().position(forged)
        } else {
            self.transactions.par_iter().with_min_len(SIGNATURES_PER_SPLIT).position_first(forged)
        };
        match first_forged {
            Some(index) => Err(self.bad_transaction(index, &TransactionError::Signature)),
            None => Ok(Beacon { value, contributor: validator.address }),
        }
    }

    pub(crate) fn bad_transaction(&self, index: usize, error: &TransactionError) -> Violation {
        let rule = match error {
            TransactionError::Signature => "signature",
            TransactionError::Limit { .. } => "size",
            TransactionError::Rules { .. } => "version",
            _ => "replay",
        };
        Violation::new(self.height, rule, format!("transaction {index}: {error}"))
    }
}

impl SealedBlock {
    /// Decodes a block, and refuses trailing bytes.
    pub fn from_bytes(bytes: &[u8]) -> io::Result<Self> {
        borsh::from_slice(bytes)
    }

    /// The encoding.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(self)
    }

    /// Checks the seal alone. `chain` is the id of `genesis`.
    pub fn check_seal(&self, genesis: &Genesis, chain: &Digest) -> Result<(), Violation> {
        self.seal.check(genesis, chain, &self.block, &self.block.hash())
    }

    /// Does all the cryptography. It needs no state, so it can run ahead of the replay.
    pub(crate) fn authenticate(
        self,
        genesis: &Genesis,
        chain: &Digest,
    ) -> Result<Authentic, Violation> {
        let hash = self.block.hash();
        self.seal.check(genesis, chain, &self.block, &hash)?;
        let beacon = self.block.authenticate(genesis, chain, |_| false)?;
        Ok(Authentic { sealed: self, hash, beacon })
    }
}

/// Stops as soon as there are too many operations, before they can fill the memory.
fn bounded_transactions<R: Read>(reader: &mut R) -> io::Result<Vec<Transaction>> {
    let mut transactions = Vec::new();
    let mut operations = 0;
    for _ in 0..u32::deserialize_reader(reader)? {
        let transaction = Transaction::deserialize_reader(reader)?;
        operations += transaction.operations().len() as u64;
        TransactionError::within("block_operations", Block::MAX_OPERATIONS as u64, operations)
            .map_err(io::Error::other)?;
        transactions.push(transaction);
    }
    Ok(transactions)
}
