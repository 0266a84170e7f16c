//! Proctor's chain without sockets: transactions, blocks, the log, its audit and the simulator.
//!
//! A [`Chain`] executes blocks in memory. A [`Store`] keeps one in a folder, and a [`Mempool`]
//! holds what waits for a block. `docs/formats.md` describes every byte.

mod audit;
mod beacon;
mod block;
mod chain;
mod file;
mod genesis;
mod hash;
mod key;
mod log;
mod mempool;
mod outcome;
mod replay;
mod seal;
pub mod simulation;
mod store;
#[cfg(test)]
mod tests;
mod transaction;
mod violation;
mod window;

pub use audit::{Audit, Verdict, audit};
pub use beacon::{BeaconKey, BeaconProof};
pub use block::{Block, Draw, SealedBlock};
pub use chain::{Candidate, Chain, Executed, Head, Receipt, Refused};
pub use file::FileError;
#[doc(hidden)]
pub use file::read_json;
pub use genesis::{ChainLimits, FORMAT_VERSION, Genesis, GenesisError, Validator};
pub use key::{Key, Signature};
pub use log::{LOG_FILE, LogError, LogReader, LogWriter};
pub use mempool::{Mempool, MempoolLimits};
pub use seal::{Precommit, Seal, precommit_bytes};
pub use store::{Found, JobRecord, Reader, Recovery, Store, StoreError};
pub use transaction::{Transaction, TransactionError, Verified};
pub use violation::Violation;
