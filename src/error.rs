//! What can go wrong, and whose fault it is.

use std::fmt::{self, Debug, Display};
use std::io;

use proctor_chain_sim::FileError;
use proctor_node::{ClientError, NodeError};

use crate::Report;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why there is no result. Its message is the one that the `proctor` command would print.
pub struct Error {
    cause: anyhow::Error,
    kind: ErrorKind,
    pub(crate) report: Option<Box<Report>>,
    pub(crate) advice: Option<String>,
}

/// What a program may want to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The files or the options are at fault, so trying again will not help.
    Input,
    /// A job or an audit has failed, or the network is out of reach.
    Failed,
    /// This process has cancelled the job.
    Cancelled,
    /// The result went to a pipe whose reader has gone.
    ClosedPipe,
}

impl Error {
    /// What kind of error it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What was done before the error, if anything.
    pub fn report(&self) -> Option<&Report> {
        self.report.as_deref()
    }

    /// What is kept of the work, and how to carry on.
    pub fn advice(&self) -> Option<&str> {
        self.advice.as_deref()
    }

    /// The cause, if it has the type `E`, such as [`worker::Error`](crate::worker::Error).
    pub fn downcast_ref<E: std::error::Error + Send + Sync + 'static>(&self) -> Option<&E> {
        self.cause.downcast_ref()
    }

    pub(crate) fn new(cause: impl Into<anyhow::Error>) -> Self {
        let cause = cause.into();
        Self { kind: kind_of(&cause), cause, report: None, advice: None }
    }

    /// The same error, as the outcome of work that was being cancelled.
    pub(crate) fn cancelled(self) -> Self {
        let kind = if self.kind == ErrorKind::Failed { ErrorKind::Cancelled } else { self.kind };
        Self { kind, ..self }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.cause)
    }
}

/// This is what a `main` that returns the error prints.
impl Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")?;
        self.advice.iter().try_for_each(|advice| write!(f, "\n{advice}"))
    }
}

impl std::error::Error for Error {}

impl From<proctor_workloads::Error> for Error {
    fn from(cause: proctor_workloads::Error) -> Self {
        Self::new(cause)
    }
}

/// An error of the kind [`ErrorKind::Input`].
pub fn bad_input(message: impl Display) -> anyhow::Error {
    proctor_workloads::Error::Input(message.to_string()).into()
}

/// The kind of an error from any of Proctor's crates.
pub fn kind_of(error: &anyhow::Error) -> ErrorKind {
    match error.downcast_ref::<Error>() {
        Some(error) => error.kind,
        None if is_closed_pipe(error) => ErrorKind::ClosedPipe,
        None if error.chain().any(is_bad_input) => ErrorKind::Input,
        None => ErrorKind::Failed,
    }
}

/// Whether the reader of our output has gone, as `head` does, which is no failure of ours.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    use proctor_workloads::Error::Output;
    let cause = match (error.downcast_ref(), error.downcast_ref()) {
        (Some(proctor_worker::Error::Workload(Output { cause, .. })), _)
        | (_, Some(Output { cause, .. })) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn is_bad_input(error: &(dyn std::error::Error + 'static)) -> bool {
    if let Some(error) = error.downcast_ref::<proctor_worker::Error>() {
        return match error {
            proctor_worker::Error::Node(inner) => is_bad_input(inner),
            proctor_worker::Error::Client(inner) => is_bad_input(inner),
            other => other.is_bad_input(),
        };
    }
    let unusable_folder = matches!(
        error.downcast_ref(),
        Some(
            NodeError::File(_)
                | NodeError::NoChain { .. }
                | NodeError::LogLost { .. }
                | NodeError::NotRunning { .. }
                | NodeError::NotDevnet { .. }
                | NodeError::OtherDevnet { .. }
                | NodeError::NeedsConsensus { .. }
                | NodeError::GenesisChanged { .. }
                | NodeError::NotValidator { .. }
        )
    );
    unusable_folder
        || error.is::<FileError>()
        || matches!(error.downcast_ref(), Some(ClientError::BadUrl { .. }))
        || matches!(error.downcast_ref(), Some(proctor_workloads::Error::Input(_)))
}
