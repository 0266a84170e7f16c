//! A task's second output: what the submitter must know of a run, beside its result.

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use super::failure::MAX_REPORT_BYTES;
use super::logs::{Logs, MAX_LOGS_BYTES};

/// The port of a note.
pub(super) const NOTE_PORT: u32 = 1;

/// What a note adds to a report.
pub(super) const NOTE_OVERHEAD_BYTES: u64 = 8;

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Note {
    Done {
        /// Whether the program was refused memory and carried on.
        memory_refused: bool,
        logs: Logs,
    },
    /// In a job that keeps going, the report of a failure.
    Failed(Vec<u8>),
    /// In such a job, an input has failed.
    Skipped,
}

impl Default for Note {
    fn default() -> Self {
        Self::Done { memory_refused: false, logs: Logs::default() }
    }
}

impl Note {
    /// The usual note is empty, so nobody has to fetch it.
    pub(super) fn encode(&self) -> Bytes {
        if *self == Self::default() {
            return Bytes::new();
        }
        borsh::to_vec(self).expect("writing to a vector cannot fail").into()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        match bytes.len() as u64 {
            0 => Some(Self::default()),
            size if size > MAX_REPORT_BYTES + MAX_LOGS_BYTES + NOTE_OVERHEAD_BYTES => None,
            _ => borsh::from_slice(bytes).ok(),
        }
    }
}
