//! Signed batches of operations.

use std::io::{self, Read, Write};
use std::ops::Deref;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Address, Digest, Operation, RULES_VERSION, Refusal};
use serde::{Deserialize, Serialize};

use crate::genesis::GenesisError;
use crate::hash::{encode, sha3, tagged};
use crate::key::{Key, Signature};

const HASH_TAG: &str = "proctor/transaction/1";

/// Operations of one sender, signed for one chain. Clones are cheap.
///
/// There is no counter for each account, so a sender's transactions may arrive in any order. The
/// chain instead remembers its latest transactions, and refuses one whose anchor is older than that
/// memory. Sending the same transaction again is therefore always safe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Transaction(Arc<Signed>);

#[derive(Debug, PartialEq, Eq, Serialize)]
struct Signed {
    hash: Digest,
    size_bytes: u64,
    #[serde(flatten)]
    body: Body,
    signature: Signature,
}

#[derive(Debug, PartialEq, Eq, BorshSerialize, Serialize)]
struct Body {
    /// The newest rules that its operations need. An older Proctor stops at this byte.
    version: u8,
    sender: Address,
    anchor: u64,
    salt: u32,
    operations: Vec<Operation>,
}

/// A transaction whose signature has been checked, so that its producer need not check it again.
#[derive(Clone, Debug)]
pub struct Verified {
    pub(crate) transaction: Transaction,
    pub(crate) chain: Digest,
}

/// Why a transaction cannot enter a block.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum TransactionError {
    #[error("the transaction is malformed: {cause}")]
    Malformed { cause: String },
    #[error("the signature is not the sender's, or is for another chain")]
    Signature,
    #[error("the transaction is in the chain already")]
    Replayed,
    #[error("the transaction is waiting for a block already")]
    Pending,
    #[error("the transaction has expired: its anchor is {anchor}, and the chain is at {count}")]
    Expired { anchor: u64, count: u64 },
    #[error("the transaction's anchor {anchor} is ahead of the chain, which is at {count}")]
    Early { anchor: u64, count: u64 },
    #[error("this key is not admitted on this chain")]
    UnknownSender,
    #[error("over the limit `{name}`: {found} is more than {limit}")]
    Limit { name: String, limit: u64, found: u64 },
    #[error("over the limit `{name}` of {limit}: send it again after the next block")]
    Busy { name: String, limit: u64 },
    /// An operation is of newer rules than the chain's.
    #[error("{refusal}")]
    Rules { refusal: Refusal },
}

impl TransactionError {
    pub(crate) fn within(name: &str, limit: u64, found: u64) -> Result<(), Self> {
        if found <= limit { Ok(()) } else { Err(Self::Limit { name: name.into(), limit, found }) }
    }
}

impl Transaction {
    /// The most operations in one transaction.
    pub const MAX_OPERATIONS: usize = 4_096;
    /// The size of a transaction without its operations.
    pub const OVERHEAD_BYTES: u64 = 113;

    /// Signs `operations` for the chain with the id `chain`.
    ///
    /// `anchor` is a recent [`Head::transactions`](crate::Head::transactions). `salt` tells apart
    /// transactions that are otherwise the same: a counter that starts at random will do.
    pub fn sign(
        key: &Key,
        chain: &Digest,
        anchor: u64,
        salt: u32,
        operations: Vec<Operation>,
    ) -> Self {
        let version = version_for(&operations);
        let body = Body { version, sender: key.address(), anchor, salt, operations };
        Self::assemble(body, |hash| key.sign(&signed_bytes(chain, hash)))
    }

    fn assemble(body: Body, sign: impl FnOnce(&Digest) -> Signature) -> Self {
        let bytes = tagged(HASH_TAG, &body);
        let size_bytes = (bytes.len() - HASH_TAG.len() - 1 + size_of::<Signature>()) as u64;
        let hash = sha3(&bytes);
        Self(Arc::new(Signed { hash, size_bytes, signature: sign(&hash), body }))
    }

    /// Decodes a transaction, and refuses trailing bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, TransactionError> {
        borsh::from_slice(bytes)
            .map_err(|cause| TransactionError::Malformed { cause: cause.to_string() })
    }

    /// The encoding.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(self)
    }

    /// Checks the signature. It needs no state, so any thread can do it.
    pub fn verify(self, chain: &Digest) -> Result<Verified, TransactionError> {
        if !self.is_signed_for(chain) {
            return Err(TransactionError::Signature);
        }
        Ok(Verified { transaction: self, chain: *chain })
    }

    pub(crate) fn is_signed_for(&self, chain: &Digest) -> bool {
        self.0.signature.is_by(&self.0.body.sender, &signed_bytes(chain, &self.0.hash))
    }

    pub(crate) fn signature(&self) -> Signature {
        self.0.signature
    }

    /// The hash of everything but the signature.
    pub fn hash(&self) -> Digest {
        self.0.hash
    }

    /// The oldest version of the rules that has all its operations.
    pub(crate) fn rules(&self) -> u16 {
        self.0.body.version.into()
    }

    /// Who signed.
    pub fn sender(&self) -> Address {
        self.0.body.sender
    }

    /// How many transactions the sender knew the chain to hold.
    pub fn anchor(&self) -> u64 {
        self.0.body.anchor
    }

    /// What the sender asks for.
    pub fn operations(&self) -> &[Operation] {
        &self.0.body.operations
    }

    /// The length of the encoding.
    pub fn size_bytes(&self) -> u64 {
        self.0.size_bytes
    }
}

fn version_for(operations: &[Operation]) -> u8 {
    let rules = operations.iter().map(Operation::rules).max().unwrap_or(1);
    rules.try_into().unwrap_or(u8::MAX)
}

fn signed_bytes(chain: &Digest, hash: &Digest) -> Vec<u8> {
    tagged("proctor/transaction-signature/1", &(chain, hash))
}

impl Deref for Verified {
    type Target = Transaction;

    fn deref(&self) -> &Transaction {
        &self.transaction
    }
}

impl BorshSerialize for Transaction {
    fn serialize<W: Write>(&self, writer: &mut W) -> io::Result<()> {
        BorshSerialize::serialize(&(&self.0.body, &self.0.signature), writer)
    }
}

impl BorshDeserialize for Transaction {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        let version = u8::deserialize_reader(reader)?;
        if u16::from(version) > RULES_VERSION {
            let (what, found, known) = ("rules", version.into(), RULES_VERSION);
            return Err(io::Error::other(GenesisError::Newer { what, found, known }));
        }
        let (sender, anchor, salt, count) = <(Address, u64, u32, u32)>::deserialize_reader(reader)?;
        // One byte can decode to a whole `Operation`, so the size alone would not bound memory.
        let limit = Self::MAX_OPERATIONS as u64;
        TransactionError::within("transaction_operations", limit, count.into())
            .map_err(io::Error::other)?;
        let mut operations = Vec::with_capacity(count as usize);
        for _ in 0..count {
            operations.push(Operation::deserialize_reader(reader)?);
        }
        if version != version_for(&operations) {
            return Err(io::Error::other(format!("version {version} is not its operations'")));
        }
        let signature = Signature::deserialize_reader(reader)?;
        Ok(Self::assemble(Body { version, sender, anchor, salt, operations }, |_| signature))
    }
}
