//! From an error to a message and an exit status.

use std::fmt::{self, Display};
use std::process::ExitCode;

use proctor::ErrorKind;
pub(crate) use proctor::internal::bad_input;
use proctor::internal::kind_of;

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
        Some(line) => WithLastLine(error, line).into(),
        None => error,
    }
}

/// Prints the error, if any: 0 is success, 1 a failed job or audit, 2 bad usage or input.
pub(crate) fn status(outcome: anyhow::Result<()>) -> ExitCode {
    let code = code_of(&outcome);
    if let (Err(error), 1..) = (outcome, code) {
        say!("error: {error:#}");
    }
    code.into()
}

/// The same as a number, and without a word.
pub(crate) fn code_of(outcome: &anyhow::Result<()>) -> u8 {
    let Err(error) = outcome else { return 0 };
    match kind_of(error.downcast_ref().map_or(error, |WithLastLine(inner, _)| inner)) {
        ErrorKind::ClosedPipe => 0,
        ErrorKind::Input => 2,
        _ => 1,
    }
}

#[cfg(test)]
mod tests {
    use std::io;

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
