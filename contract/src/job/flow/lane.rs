//! One worker's open attempts in a moving job, and what it may take of others' (R47, R49).

use std::collections::BTreeMap;

use crate::job::OpenKey;

/// Less work than this is done before a move could spare it, and would only be done twice.
const BACKLOG_MS: u64 = 250;
/// The most that a worker may take before any result of its has stood.
const FIRST_QUOTA: usize = 8;

part! {
    /// Its attempts are listed by their places in the order of all draws.
    #[derive(Default)]
    pub(super) struct Lane {
        /// The slots that the worker offered at its last Claim.
        pub(super) offered: Option<u16>,
        /// Each with the time of its start.
        pub(super) running: BTreeMap<u64, (OpenKey, u64)>,
        /// The waiting attempts that may move.
        pub(super) loose: BTreeMap<u64, OpenKey>,
        /// The waiting tickets and places in lists.
        pub(super) fixed: BTreeMap<u64, OpenKey>,
        /// When it was last empty, and its replies since.
        pub(super) since_ms: u64,
        pub(super) replies: u64,
        /// The worker's results that have stood since its last miss, withdrawal or refusal.
        pub(super) stood: u32,
        /// No result has stood since it was refused.
        pub(super) refused: bool,
        /// It has fallen silent, and has not claimed since.
        pub(super) silent: bool,
        /// Its last vote that had others to compare with took little longer than they did (R53).
        pub(super) keeps_pace: bool,
    }
}

impl Lane {
    pub(super) fn slots(&self) -> usize {
        self.offered.unwrap_or(1).into()
    }

    pub(super) fn waiting(&self) -> usize {
        self.loose.len() + self.fixed.len()
    }

    pub(super) fn len(&self) -> usize {
        self.running.len() + self.waiting()
    }

    pub(super) fn is_free(&self) -> bool {
        self.len() < self.slots()
    }

    pub(super) fn quota(&self) -> usize {
        self.slots().min(FIRST_QUOTA).saturating_add(self.stood as usize)
    }

    /// From when it has a backlog, if nothing happens in it.
    pub(super) fn backlog_from_ms(&self) -> Option<u64> {
        let loose = Some(self.loose.len() as u64).filter(|loose| *loose > 0)?;
        Some(self.since_ms.saturating_add((BACKLOG_MS * (self.replies + 1)).div_ceil(loose)))
    }

    /// When the attempt at `place` started or, if it waits, the oldest one did.
    pub(super) fn started_ms(&self, place: u64) -> Option<u64> {
        let run = self.running.get(&place).or_else(|| self.running.values().next());
        run.map(|(_, started_ms)| *started_ms)
    }

    /// Takes the attempt at `place` from among the waiting ones.
    pub(super) fn unqueue(&mut self, place: u64) -> Option<OpenKey> {
        self.loose.remove(&place).or_else(|| self.fixed.remove(&place))
    }

    /// Starts the oldest waiting attempt if there is a slot for it.
    pub(super) fn start_next(&mut self, now_ms: u64) -> Option<OpenKey> {
        let fronts = self.loose.keys().next().into_iter().chain(self.fixed.keys().next());
        let place = *fronts.min().filter(|_| self.running.len() < self.slots())?;
        let key = self.unqueue(place)?;
        self.running.insert(place, (key, now_ms));
        Some(key)
    }
}
