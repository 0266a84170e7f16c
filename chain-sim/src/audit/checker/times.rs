//! How long a job's attempts have taken, and when the running ones are due (R50).

use std::collections::{BTreeMap, BTreeSet};

use super::lanes::Key;
use super::table::Rank;

const LEAST_FETCH_MS: u64 = 100;

/// The attempts that one is compared with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Peers {
    Task(usize),
    Layer { position: u16, depth: u32 },
}

/// What an attempt's wait is measured by.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub(super) peers: Peers,
    /// Its time counts here too, if these are not its peers anyway.
    pub(super) layer: Peers,
    /// The `t` of R20.
    pub(super) doublings: u32,
}

#[derive(Default)]
struct Group {
    longest_ms: BTreeMap<Rank, u64>,
    /// `None` if it has to be worked out.
    usual_ms: Option<u64>,
    /// By doublings, and then by start.
    running: BTreeMap<u32, BTreeSet<(u64, Key)>>,
    /// When the first of them is due.
    due_ms: Option<u64>,
}

pub(super) struct Times {
    fetch_ms: u64,
    groups: BTreeMap<Peers, Group>,
    /// The groups whose `due_ms` is out of date.
    changed: BTreeSet<Peers>,
    alarms: BTreeSet<(u64, Peers)>,
}

impl Times {
    pub(super) fn new(fetch_ms: u64) -> Self {
        let (groups, changed, alarms) = Default::default();
        Self { fetch_ms: fetch_ms.max(LEAST_FETCH_MS), groups, changed, alarms }
    }

    fn change(&mut self, peers: Peers) -> &mut Group {
        self.changed.insert(peers);
        self.groups.entry(peers).or_default()
    }

    pub(super) fn start(&mut self, attempt: Key, clock: Clock, started_ms: u64) {
        let running = self.change(clock.peers).running.entry(clock.doublings).or_default();
        running.insert((started_ms, attempt));
    }

    pub(super) fn stop(&mut self, attempt: Key, clock: Clock, started_ms: u64) {
        let running = self.change(clock.peers).running.entry(clock.doublings).or_default();
        running.remove(&(started_ms, attempt));
    }

    pub(super) fn measure(&mut self, clock: Clock, worker: Rank, took_ms: u64) {
        for peers in [clock.peers, clock.layer] {
            let group = self.change(peers);
            if group.longest_ms.get(&worker).is_none_or(|longest_ms| *longest_ms < took_ms) {
                group.longest_ms.insert(worker, took_ms);
                group.usual_ms = None;
            }
        }
    }

    pub(super) fn usual_ms(&mut self, peers: Peers) -> Option<u64> {
        self.groups.get_mut(&peers)?.usual_ms()
    }

    /// Drops the times of a task that will have no more attempts among its own.
    pub(super) fn forget(&mut self, task: usize) {
        let group = self.change(Peers::Task(task));
        (group.longest_ms, group.usual_ms) = Default::default();
    }

    /// When the next attempt is due.
    pub(super) fn next_due_ms(&mut self) -> Option<u64> {
        for peers in std::mem::take(&mut self.changed) {
            let Some(group) = self.groups.get_mut(&peers) else { continue };
            if let Some(due_ms) = group.due_ms {
                self.alarms.remove(&(due_ms, peers));
            }
            group.running.retain(|_, running| !running.is_empty());
            group.usual_ms();
            let firsts = group.due_times(self.fetch_ms).filter_map(|mut due| due.next());
            group.due_ms = firsts.map(|(due_ms, _)| due_ms).min();
            self.alarms.extend(group.due_ms.map(|due_ms| (due_ms, peers)));
            if group.running.is_empty() && group.longest_ms.is_empty() {
                self.groups.remove(&peers);
            }
        }
        self.alarms.first().map(|(due_ms, _)| *due_ms)
    }

    /// The attempts that are due.
    pub(super) fn due(&mut self, now_ms: u64) -> Vec<Key> {
        self.next_due_ms();
        let ringing = self.alarms.iter().take_while(|(due_ms, _)| *due_ms <= now_ms);
        let queues = ringing.flat_map(|(_, peers)| self.groups[peers].due_times(self.fetch_ms));
        let due = queues.flat_map(|due| due.take_while(|(due_ms, _)| *due_ms <= now_ms));
        due.map(|(_, attempt)| attempt).collect()
    }
}

impl Group {
    /// Works it out, if a time has changed since.
    fn usual_ms(&mut self) -> Option<u64> {
        if self.usual_ms.is_none() {
            let middle = self.longest_ms.len().checked_sub(1)? / 2;
            let mut times = Vec::from_iter(self.longest_ms.values().copied());
            self.usual_ms = Some(*times.select_nth_unstable(middle).1);
        }
        self.usual_ms
    }

    /// For each number of doublings, when the running attempts are due, earliest first.
    fn due_times(&self, fetch_ms: u64) -> impl Iterator<Item = impl Iterator<Item = (u64, Key)>> {
        self.running.iter().filter_map(move |(doublings, running)| {
            let wait_ms = self.usual_ms?.saturating_mul(2).saturating_add(fetch_ms);
            let wait_ms = wait_ms.saturating_mul(2_u64.saturating_pow(*doublings));
            Some(running.iter().map(move |(ms, attempt)| (ms.saturating_add(wait_ms), *attempt)))
        })
    }
}
