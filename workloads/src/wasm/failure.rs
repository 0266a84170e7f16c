//! The report of a failed task. Relays compare reports byte for byte, so one holds nothing that
//! depends on the machine or on the engine's wording.

use std::fmt::Write;

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use super::logs::{Logs, MAX_LOGS_BYTES};
use super::spec::{Limits, show_size};

/// How much of the end of stderr a report keeps.
pub(super) const STDERR_TAIL_BYTES: usize = 4096;

const MAX_DETAIL_BYTES: usize = 2048;

/// No encoded report is longer, but for its logs.
pub(super) const MAX_REPORT_BYTES: u64 = (STDERR_TAIL_BYTES + MAX_DETAIL_BYTES) as u64 + 64;

const STDERR_TAIL_LINES: usize = 20;

/// What ended a program. The order of the variants is the encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, thiserror::Error)]
pub(super) enum Cause {
    #[error("exited with status {0}")]
    Exit(u32),
    #[error("ran out of fuel")]
    Fuel,
    #[error("wrote too much output")]
    Output,
    #[error("overflowed the call stack")]
    Stack,
    #[error("trapped: it aborted, or reached an `unreachable` instruction")]
    Unreachable,
    #[error("trapped: memory access out of bounds")]
    Memory,
    #[error("trapped: bad indirect call or table access")]
    Table,
    #[error("trapped: integer division by zero")]
    Division,
    #[error("trapped: integer overflow or invalid conversion")]
    Integer,
    #[error("threw an exception that nothing caught")]
    Exception,
    #[error("could not be given its inputs")]
    Input,
    #[error("left no usable result")]
    Result,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Failure {
    pub(super) cause: Cause,
    /// Whether the program finished and it was its check that ended this way.
    pub(super) in_check: bool,
    /// Whether the memory limit refused a request, which is then the likely root of it.
    pub(super) memory_refused: bool,
    pub(super) stderr_tail: Vec<u8>,
    /// More about the cause, in our own words.
    #[borsh(skip)]
    pub(super) detail: String,
}

impl Failure {
    pub(super) fn new(cause: Cause) -> Self {
        let (in_check, memory_refused, stderr_tail, detail) = Default::default();
        Self { cause, in_check, memory_refused, stderr_tail, detail }
    }

    pub(super) fn because(self, mut detail: String) -> Self {
        detail.truncate(detail.floor_char_boundary(MAX_DETAIL_BYTES));
        Self { detail, ..self }
    }

    /// The detail and the logs follow only if there are any, which in sandbox 1 there never are.
    pub(super) fn encode(&self, logs: &Logs) -> Bytes {
        let is_plain = self.detail.is_empty() && *logs == Logs::default();
        let report =
            if is_plain { borsh::to_vec(self) } else { borsh::to_vec(&(self, &self.detail, logs)) };
        report.expect("writing to a vector cannot fail").into()
    }

    pub(super) fn decode(mut report: &[u8]) -> Option<(Self, Logs)> {
        if report.len() as u64 > MAX_REPORT_BYTES + MAX_LOGS_BYTES {
            return None;
        }
        let failure = Self::deserialize(&mut report).ok()?;
        let (detail, logs) =
            if report.is_empty() { Default::default() } else { borsh::from_slice(report).ok()? };
        (failure.stderr_tail.len() <= STDERR_TAIL_BYTES).then(|| (failure.because(detail), logs))
    }

    /// What happened, as the rest of a sentence that begins with the task's name.
    pub(super) fn describe(&self, limits: &Limits) -> String {
        let subject = if self.in_check { "failed its own check, which " } else { "" };
        let mut text = format!("{subject}{}", self.cause);
        let _ = match self.cause {
            Cause::Fuel => write!(text, " (fuel = {})", limits.fuel),
            Cause::Output => write!(text, " (output = \"{}\")", show_size(limits.output_bytes)),
            _ if self.detail.is_empty() => Ok(()),
            _ => write!(text, ": {}", printable(&self.detail)),
        };
        if self.memory_refused {
            let limit = show_size(limits.memory_bytes);
            let _ = write!(text, ", after it was refused more memory (memory = \"{limit}\")");
        }
        let stderr = String::from_utf8_lossy(&self.stderr_tail);
        let lines: Vec<&str> = stderr.lines().collect();
        if !lines.is_empty() {
            text.push_str("\nThe end of its stderr:");
        }
        for line in &lines[lines.len().saturating_sub(STDERR_TAIL_LINES)..] {
            let _ = write!(text, "\n  | {}", printable(line));
        }
        text
    }
}

/// As [`Failure::describe`], also where the report is lost.
pub(super) fn reason(failure: Option<Failure>, limits: &Limits) -> String {
    let lost = || "failed, and no worker handed over the report".into();
    failure.map_or_else(lost, |failure| failure.describe(limits))
}

/// `text` with whatever could steer a terminal or reorder a line written as an escape.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\t' => shown.push(character),
            '\0'..='\x1f'
            | '\x7f'..='\u{9f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}
