//! One job's claimants and their tickets.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::draw::Tickets;
use crate::roster::WorkerId;

part! {
    #[derive(Copy, Default)]
    pub(crate) enum Standing {
        /// Declined or withdrew: no claimant.
        #[default]
        Out,
        /// In every draw.
        Active,
        /// Missed a deadline, and has not claimed since.
        Lapsed,
        /// Has claimed again, and waits out its pause.
        Paused,
    }
}

part! {
    /// A worker's part in one job. It outlives a Withdraw, which must not clear a pause.
    #[derive(Copy, Default)]
    pub(crate) struct Entry {
        pub(crate) standing: Standing,
        pub(crate) weight: u16,
        pub(crate) misses: u32,
        pub(crate) paused_until_ms: u64,
        /// While it is lapsed: the first miss that it has let pass without a new claim.
        pub(crate) lapsed_ms: u64,
        /// Its last miss was of the longest deadline that the job allows.
        pub(crate) missed_longest: bool,
    }
}

part! {
    #[derive(Default)]
    pub(crate) struct Pool {
        entries: BTreeMap<WorkerId, Entry>,
        pauses: BTreeSet<(u64, WorkerId)>,
        /// The tickets of the active claimants. A frozen draw shares them until they change.
        pub(crate) active: Arc<Tickets>,
        /// The tickets of all claimants.
        pub(crate) all: Arc<Tickets>,
    }
}

impl Pool {
    pub(crate) fn entry(&self, worker: WorkerId) -> Option<Entry> {
        self.entries.get(&worker).copied()
    }

    pub(crate) fn standing(&self, worker: WorkerId) -> Standing {
        self.entry(worker).unwrap_or_default().standing
    }

    /// Changes a worker's entry and keeps tickets and pauses in step with it.
    pub(crate) fn update(&mut self, worker: WorkerId, change: impl FnOnce(&mut Entry)) -> Entry {
        let entry = self.entries.entry(worker).or_default();
        self.pauses.remove(&(entry.paused_until_ms, worker));
        change(entry);
        if entry.standing == Standing::Paused {
            self.pauses.insert((entry.paused_until_ms, worker));
        }
        let weight_if = |holds: bool| if holds { entry.weight } else { 0 };
        Arc::make_mut(&mut self.active).set(worker, weight_if(entry.standing == Standing::Active));
        Arc::make_mut(&mut self.all).set(worker, weight_if(entry.standing != Standing::Out));
        *entry
    }

    /// The paused claimants with the ends of their pauses, earliest first.
    pub(crate) fn pauses(&self) -> impl Iterator<Item = (u64, WorkerId)> {
        self.pauses.iter().copied()
    }
}
