//! How a block or a log breaks the rules.

use serde::Serialize;

/// A broken rule. `docs/audit.md` lists the rules.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize)]
#[error("height {height} breaks the rule `{rule}`: {message}")]
#[non_exhaustive]
pub struct Violation {
    /// The block at fault, or 0 for the start of the log.
    pub height: u64,
    /// The rule's name.
    pub rule: &'static str,
    /// What is wrong.
    pub message: String,
}

impl Violation {
    pub(crate) fn new(height: u64, rule: &'static str, message: impl ToString) -> Self {
        Self { height, rule, message: message.to_string() }
    }
}
