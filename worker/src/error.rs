//! What can go wrong for a worker, a source or a target.

use std::io;
use std::path::{Path, PathBuf};

use proctor_contract::{Address, Ending, JobId, TaskId};
use proctor_node::{ClientError, NodeError};

/// Why a role could not start, or why a job gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum Error {
    #[error("{0}")]
    Setting(String),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: io::Error },
    #[error("{}: {cause}", path.display())]
    Folder { path: PathBuf, cause: io::Error },
    #[error("{}: another worker is using this folder", path.display())]
    FolderInUse { path: PathBuf },
    #[error("over the worker's disk limit of {limit_bytes} bytes")]
    StoreFull { limit_bytes: u64 },
    #[error("{}: cannot write the job's data there: {cause}", path.display())]
    Spill { path: PathBuf, cause: String },
    #[error(
        "its inputs take {input_bytes} bytes and its work up to {work_bytes} more, which is over \
         this worker's --max-memory of {limit_bytes} bytes"
    )]
    OverMemory { input_bytes: u64, work_bytes: u64, limit_bytes: u64 },
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Node(#[from] NodeError),
    #[error(transparent)]
    Key(#[from] proctor_chain_sim::FileError),
    #[error("the connection to the chain is closed")]
    Disconnected,
    #[error(transparent)]
    Workload(#[from] proctor_workloads::Error),
    #[error("the workload panicked: {0}")]
    Panic(String),
    #[error("there is no job {job}")]
    UnknownJob { job: JobId },
    #[error("job {job} delivers to {target}, which is not this key")]
    NotTarget { job: JobId, target: Address },
    #[error("job {job} cannot be judged: its source does not serve the spec and the inputs")]
    SourceUnreachable { job: JobId },
    #[error("job {job} ended without a result: {ending}")]
    Ended { job: JobId, ending: Ending },
    #[error("job {job} failed: {explanation}")]
    TaskFailed { job: JobId, task: TaskId, explanation: String },
    #[error("job {job} has finished, but its outputs went to an earlier receiver with this key")]
    AlreadyReceived { job: JobId },
}

impl Error {
    /// Whether the user's own settings or files are at fault, rather than the job or the network.
    pub fn is_bad_input(&self) -> bool {
        matches!(
            self,
            Self::Setting(_)
                | Self::Listen { .. }
                | Self::Key(_)
                | Self::Folder { .. }
                | Self::FolderInUse { .. }
                | Self::UnknownJob { .. }
                | Self::NotTarget { .. }
                | Self::Workload(proctor_workloads::Error::Input(_))
        )
    }

    pub(crate) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Folder { path: path.to_owned(), cause }
    }

    /// A job whose spec or plan breaks what it declared.
    pub(crate) fn malformed(cause: impl Into<String>) -> Self {
        proctor_workloads::Error::Spec(cause.into()).into()
    }
}
