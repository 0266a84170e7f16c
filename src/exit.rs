//! From an error to a message and an exit status.

use std::fmt::{self, Display};
use std::io;
use std::process::ExitCode;

use proctor_chain_sim::FileError;
use proctor_node::{ClientError, NodeError};

/// The user's arguments or files are at fault: exit status 2.
#[derive(Debug)]
struct BadInput(String);

impl Display for BadInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadInput {}

/// An error that ends the process with status 2.
pub(crate) fn bad_input(message: impl Display) -> anyhow::Error {
    BadInput(message.to_string()).into()
}

/// An error, and a line to say after it.
#[derive(Debug)]
struct WithLastLine(anyhow::Error, String);

impl Display for WithLastLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}\n{}", self.0, self.1)
    }
}

impl std::error::Error for WithLastLine {}

/// The same error and exit status, with `line` after the message.
pub(crate) fn with_last_line(error: anyhow::Error, line: Option<String>) -> anyhow::Error {
    match line {
        Some(line) if !is_closed_pipe(&error) => WithLastLine(error, line).into(),
        _ => error,
    }
}

/// Prints the error, if any: 0 is success, 1 a failed job or audit, 2 bad usage or input.
pub(crate) fn status(outcome: anyhow::Result<()>) -> ExitCode {
    code(outcome).into()
}

/// The same as a number.
pub(crate) fn code(outcome: anyhow::Result<()>) -> u8 {
    let code = code_of(&outcome);
    if let (Err(error), 1..) = (outcome, code) {
        say!("error: {error:#}");
    }
    code
}

/// The same without a word.
pub(crate) fn code_of(outcome: &anyhow::Result<()>) -> u8 {
    match outcome {
        Ok(()) => 0,
        Err(error) if is_closed_pipe(error) => 0,
        Err(error) if error.chain().any(is_bad_input) => 2,
        Err(_) => 1,
    }
}

/// Whether the reader of our output has gone, as `head` does, which is no failure of ours.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    use proctor_workloads::Error::Output;
    let cause = match (error.downcast_ref(), error.downcast_ref()) {
        (Some(proctor_worker::Error::Workload(Output { cause, .. })), _)
        | (_, Some(Output { cause, .. })) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn is_bad_input(error: &(dyn std::error::Error + 'static)) -> bool {
    if let Some(WithLastLine(inner, _)) = error.downcast_ref() {
        return inner.chain().any(is_bad_input);
    }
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
        || error.is::<BadInput>()
        || error.is::<FileError>()
        || matches!(error.downcast_ref(), Some(ClientError::BadUrl { .. }))
        || matches!(error.downcast_ref(), Some(proctor_workloads::Error::Input(_)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_last_line_follows_the_message_and_leaves_the_status_alone() {
        let with_line = |error| Err(with_last_line(error, Some("Run it again.".into())));
        let refused = with_line(bad_input("no such file").context("job.toml"));
        assert_eq!(code_of(&refused), 2);
        assert_eq!(format!("{:#}", refused.unwrap_err()), "job.toml: no such file\nRun it again.");
        assert_eq!(code_of(&with_line(anyhow::anyhow!("interrupted"))), 1);
        assert_eq!(code_of(&with_line(io::Error::from(io::ErrorKind::BrokenPipe).into())), 0);
    }
}
