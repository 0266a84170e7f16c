//! A moving job's measured times, and which running attempts are due by them (R50).

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};

use crate::TaskId;
use crate::job::OpenKey;
use crate::roster::WorkerId;

/// However small the job's `fetch_ms`, a reply needs some time to reach a block.
const LEAST_GRACE_MS: u64 = 100;

part! {
    /// The attempts that one attempt is compared with.
    #[derive(Copy, PartialOrd, Ord)]
    pub(in crate::job) enum Peers {
        Task(TaskId),
        Level { depth: u32, position: u16 },
    }
}

part! {
    /// The clock of a running attempt. Of those with equal doublings, the first is due first.
    #[derive(Copy, PartialOrd, Ord)]
    pub(super) struct Clock {
        pub(super) doublings: u8,
        pub(super) started_ms: u64,
        pub(super) key: OpenKey,
    }
}

part! {
    #[derive(Default)]
    struct Group {
        longest_ms: BTreeMap<WorkerId, u64>,
        /// The same times, ascending.
        sorted_ms: Vec<u64>,
        clocks: BTreeSet<Clock>,
        /// The earliest of theirs.
        due_ms: Option<u64>,
    }
}

impl Group {
    fn usual_ms(&self) -> Option<u64> {
        self.sorted_ms.get(self.sorted_ms.len().checked_sub(1)? / 2).copied()
    }

    fn due_ms(&self, clock: &Clock, grace_ms: u64) -> Option<u64> {
        let wait_ms = self.usual_ms()?.saturating_mul(2).saturating_add(grace_ms);
        let factor = 2u64.saturating_pow(clock.doublings.into());
        Some(clock.started_ms.saturating_add(wait_ms.saturating_mul(factor)))
    }

    /// The first clock for each number of doublings.
    fn firsts(&self) -> impl Iterator<Item = &Clock> {
        std::iter::successors(self.clocks.first(), |clock| {
            let last = Clock { started_ms: u64::MAX, key: (TaskId(u32::MAX), u32::MAX), ..**clock };
            self.clocks.range((Excluded(last), Unbounded)).next()
        })
    }
}

part! {
    pub(super) struct Pace {
        grace_ms: u64,
        groups: BTreeMap<Peers, Group>,
        dues: BTreeSet<(u64, Peers)>,
    }
}

impl Pace {
    pub(super) fn new(fetch_ms: u64) -> Self {
        let grace_ms = fetch_ms.max(LEAST_GRACE_MS);
        Self { grace_ms, groups: BTreeMap::new(), dues: BTreeSet::new() }
    }

    fn change(&mut self, peers: Peers, change: impl FnOnce(&mut Group)) {
        let group = self.groups.entry(peers).or_default();
        change(group);
        let due_ms = group.firsts().filter_map(|clock| group.due_ms(clock, self.grace_ms)).min();
        let old_ms = std::mem::replace(&mut group.due_ms, due_ms);
        if old_ms != due_ms {
            old_ms.inspect(|old_ms| _ = self.dues.remove(&(*old_ms, peers)));
            self.dues.extend(due_ms.map(|due_ms| (due_ms, peers)));
        }
        if group.clocks.is_empty() && group.sorted_ms.is_empty() {
            self.groups.remove(&peers);
        }
    }

    pub(super) fn start(&mut self, peers: Peers, clock: Clock) {
        self.change(peers, |group| _ = group.clocks.insert(clock));
    }

    pub(super) fn stop(&mut self, peers: Peers, clock: Clock) {
        self.change(peers, |group| _ = group.clocks.remove(&clock));
    }

    /// Each worker has one say in the usual time, however often it replies.
    pub(super) fn record(&mut self, peers: Peers, worker: WorkerId, took_ms: u64) {
        self.change(peers, |Group { longest_ms, sorted_ms, .. }| {
            let before_ms = longest_ms.get(&worker).copied();
            if before_ms < Some(took_ms) {
                longest_ms.insert(worker, took_ms);
                if let Some(Ok(place)) = before_ms.map(|ms| sorted_ms.binary_search(&ms)) {
                    sorted_ms.remove(place);
                }
                sorted_ms.insert(sorted_ms.partition_point(|ms| *ms <= took_ms), took_ms);
            }
        });
    }

    /// Drops the times of a task that has no attempt left, and no use for them.
    pub(super) fn forget(&mut self, task: TaskId) {
        self.groups.remove(&Peers::Task(task));
    }

    pub(super) fn usual_ms(&self, peers: Peers) -> Option<u64> {
        self.groups.get(&peers)?.usual_ms()
    }

    pub(super) fn due_ms(&self, peers: Peers, clock: &Clock) -> Option<u64> {
        self.groups.get(&peers)?.due_ms(clock, self.grace_ms)
    }

    pub(super) fn next_due_ms(&self) -> Option<u64> {
        self.dues.first().map(|(due_ms, _)| *due_ms)
    }

    pub(super) fn due(&self, now_ms: u64) -> BTreeSet<OpenKey> {
        let mut due = BTreeSet::new();
        for (_, peers) in self.dues.iter().take_while(|(due_ms, _)| *due_ms <= now_ms) {
            let Some(group) = self.groups.get(peers) else { continue };
            let is_due =
                |clock: &Clock| group.due_ms(clock, self.grace_ms).is_some_and(|ms| ms <= now_ms);
            for first in group.firsts() {
                let alike = |clock: &&Clock| clock.doublings == first.doublings && is_due(clock);
                due.extend(group.clocks.range(first..).take_while(alike).map(|clock| clock.key));
            }
        }
        due
    }
}
