//! What node and client say to each other. Within one [`RPC_VERSION`], JSON objects only gain keys.

use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use borsh::BorshDeserialize;
use proctor_chain_sim::{Head, TransactionError};
use proctor_contract::{Digest, Notice, Refusal};
use serde::{Deserialize, Serialize};

pub(crate) const RPC_VERSION: u16 = 1;
/// The largest request. The largest transaction of a default genesis fits, as base64.
pub(crate) const REQUEST_BYTES: u32 = 16 << 20;

/// The JSON-RPC error codes of our own.
pub(crate) mod code {
    /// Ask again later.
    pub(crate) const BUSY: i32 = -32050;
    pub(crate) const LIMIT: i32 = -32051;
    pub(crate) const STORAGE: i32 = -32052;
}

/// Bytes as base64.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Raw(String);

impl Raw {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        Self(STANDARD.encode(bytes))
    }

    /// The number of bytes, known without decoding them.
    pub(crate) fn size_bytes(&self) -> u64 {
        self.0.trim_end_matches('=').len() as u64 * 3 / 4
    }

    pub(crate) fn bytes(&self) -> io::Result<Vec<u8>> {
        STANDARD.decode(&self.0).map_err(|cause| io::Error::other(format!("not base64: {cause}")))
    }

    pub(crate) fn decode<T: BorshDeserialize>(&self) -> io::Result<T> {
        borsh::from_slice(&self.bytes()?)
    }
}

/// The part of the answer to `proctor_genesis` that a client reads.
#[derive(Deserialize)]
pub(crate) struct GenesisView {
    pub(crate) rpc_version: u16,
    /// The newest rules that the node knows.
    #[serde(default = "first_rules")]
    pub(crate) known_rules: u16,
    pub(crate) raw: Raw,
}

/// What a node of release 1 leaves unsaid.
fn first_rules() -> u16 {
    1
}

/// How a node and its chain stand.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The version of Proctor that the node runs.
    pub version: String,
    /// The chain's id.
    pub genesis: Digest,
    /// The newest block.
    pub head: Head,
    /// The size of the log.
    pub log_bytes: u64,
    /// Jobs ever submitted, which is also the newest job's number.
    pub jobs_submitted: u64,
    /// Jobs that have not ended.
    pub jobs_running: u64,
    /// Transactions that wait for a block at this node.
    pub pending_transactions: u64,
    /// The version of the rules that the chain has now.
    #[serde(default = "first_rules")]
    pub rules: u16,
    /// How many workers the node knows to lie, as a devnet does of its own.
    #[serde(default)]
    pub known_liars: u32,
}

/// What has become of a transaction.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub(crate) enum Outcome {
    /// It waits for a block.
    Pending { hash: Digest },
    /// It is in a synced block. `anchor` suits the sender's next transaction.
    Included { hash: Digest, height: u64, anchor: u64, refusals: Vec<RefusedOperation> },
    /// The node did not take it.
    Refused { error: TransactionError, message: String },
}

impl From<TransactionError> for Outcome {
    fn from(error: TransactionError) -> Self {
        Self::Refused { message: error.to_string(), error }
    }
}

/// An operation of an included transaction that changed nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RefusedOperation {
    pub(crate) operation: u32,
    pub(crate) refusal: Refusal,
}

/// What one block has to tell one account.
#[derive(Clone, Debug, PartialEq, Eq, BorshDeserialize)]
#[non_exhaustive]
pub struct Update {
    /// The block's height.
    pub height: u64,
    /// The block's hash.
    pub head: Digest,
    /// Whether updates may have been missed. The notices are then all that still holds for the
    /// account, and whatever they do not repeat is over.
    pub resync: bool,
    /// In order.
    pub notices: Vec<Notice>,
}

/// Notices in their encoding, so that one for everyone is encoded once.
#[derive(Clone, Default)]
pub(crate) struct Encoded {
    count: u32,
    bytes: Vec<u8>,
}

impl Encoded {
    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn push(&mut self, notice: &Notice) {
        self.count += 1;
        borsh::to_writer(&mut self.bytes, notice).expect("writing to memory cannot fail");
    }

    pub(crate) fn extend(&mut self, other: &Self) {
        self.count += other.count;
        self.bytes.extend(&other.bytes);
    }

    /// The encoding of an [`Update`] with these notices.
    pub(crate) fn update(&self, head: &Head, resync: bool) -> Vec<u8> {
        let (height, count) = (head.height.to_le_bytes(), self.count.to_le_bytes());
        [&height[..], &head.hash.0, &[resync.into()], &count, &self.bytes].concat()
    }
}
