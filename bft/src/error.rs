//! Why consensus did not start, or stopped.

use std::fmt::Display;
use std::path::PathBuf;

use proctor_chain_sim::Violation;
use proctor_node::NodeError;
use proctor_node::seam::Stopped;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the consensus engine did not start: {0}")]
    Engine(String),
    #[error("the consensus engine has failed; `-vv` shows why")]
    Crashed,
    #[error(
        "{}: {cause}. It holds this validator's latest votes, so remove it only once the others \
         have made another block",
        path.display()
    )]
    Votes { path: PathBuf, cause: String },
    #[error("cannot make a proposal: {0}")]
    Proposal(Violation),
    #[error("a quorum has sealed a wrong block, so too many validators are faulty: {0}")]
    Sealed(Violation),
    /// The node knows why.
    #[error("the node has stopped")]
    Stopped,
}

impl Error {
    pub(crate) fn engine(cause: impl Display) -> Self {
        Self::Engine(format!("{cause:#}"))
    }
}

impl From<Stopped> for Error {
    fn from(Stopped: Stopped) -> Self {
        Self::Stopped
    }
}

impl From<Error> for NodeError {
    fn from(error: Error) -> Self {
        Self::Consensus(error.to_string())
    }
}
