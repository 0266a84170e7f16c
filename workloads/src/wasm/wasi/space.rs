//! A task's `memory`, which its linear memory and its files share.
//!
//! All is counted by rule and never by what the host allocates, so that the same request is the
//! first to be refused on every machine.

use super::fault::{Answer, NOSPC};

pub(super) struct Space {
    limit_bytes: u64,
    linear_bytes: u64,
    pub(super) files_bytes: u64,
    pub(super) has_refused: bool,
}

impl Space {
    pub(super) fn new(limit_bytes: u64, linear_bytes: u64) -> Self {
        Self { limit_bytes, linear_bytes, files_bytes: 0, has_refused: false }
    }

    pub(super) fn grow_linear(&mut self, size_bytes: u64, is_possible: bool) -> bool {
        let is_granted = self.admits(size_bytes, self.files_bytes) && is_possible;
        if is_granted {
            self.linear_bytes = size_bytes;
        }
        is_granted
    }

    pub(super) fn take(&mut self, more_bytes: u64) -> Answer {
        let files_bytes = self.files_bytes.saturating_add(more_bytes);
        if !self.admits(self.linear_bytes, files_bytes) {
            return Err(NOSPC);
        }
        self.files_bytes = files_bytes;
        Ok(())
    }

    pub(super) fn give_back(&mut self, bytes: u64) {
        self.files_bytes -= bytes;
    }

    fn admits(&mut self, linear_bytes: u64, files_bytes: u64) -> bool {
        let fits = linear_bytes.saturating_add(files_bytes) <= self.limit_bytes;
        self.has_refused |= !fits;
        fits
    }
}
