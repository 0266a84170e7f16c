//! Why a node did not start, or stopped.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use proctor_chain_sim::{FileError, StoreError};

/// Why a node did not start, or stopped by itself.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum NodeError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(
        "{} holds no chain: make one with `proctor init`, or an open one for trials with \
         `proctor devnet`, or name a validator's folder inside it",
        dir.display()
    )]
    NoChain { dir: PathBuf },
    #[error(
        "{} has lost its chain.log: restore a copy, or remove cache/ too to begin the chain again",
        dir.display()
    )]
    LogLost { dir: PathBuf },
    #[error("no node runs on {}: start one with `proctor node`", dir.display())]
    NotRunning { dir: PathBuf },
    #[error("{} holds a chain that is not a devnet: run it with `proctor node`", dir.display())]
    NotDevnet { dir: PathBuf },
    #[error(
        "{} is not the genesis that this folder's chain began with, and a genesis cannot change: \
         restore the file or remove it",
        path.display()
    )]
    GenesisChanged { path: PathBuf },
    #[error("{} is not the key of a validator of this chain", path.display())]
    NotValidator { path: PathBuf },
    #[error(
        "{} holds a devnet that was made with `--validators {validators}`: give that, or another \
         folder",
        dir.display()
    )]
    OtherDevnet { dir: PathBuf, validators: usize },
    #[error(
        "a chain of {validators} validators takes a build with the feature `bft`: build Proctor \
         with `--features bft`"
    )]
    NeedsConsensus { validators: usize },
    #[error("{0}")]
    Consensus(String),
    #[error("cannot listen on {address}: {cause}{}", other_port(cause))]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    #[error("the node has stopped, and every block that it announced is in its log: {0}")]
    Halted(StoreError),
    #[error(
        "the node has stopped on a bug in Proctor; every block that it announced is in its log"
    )]
    Panicked,
}

fn other_port(cause: &io::Error) -> &'static str {
    if cause.kind() == io::ErrorKind::AddrInUse { "; choose another with --port" } else { "" }
}
