//! Decides whose work computes now. Time is an argument, and nothing here waits.
//!
//! A free slot goes to the account that has computed least of late, within it to the job that has,
//! and within that to the earliest entry. Long work offers its slot again after every slice.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use proctor_contract::{Address, JobId};
use tokio::sync::oneshot;

/// Past use of the slots counts half after this long. So no pause earns a long run.
const HALF_LIFE: Duration = Duration::from_millis(250);
/// The part of one slot that is the oldest entry's, however many others wait.
const OLDEST_SHARE: f64 = 0.5;
/// Work that has not offered its slot for this long may never do so.
pub(crate) const STUCK: Duration = Duration::from_millis(500);
/// Below this, a job with no entries is forgotten.
const NEGLIGIBLE_LOAD: f64 = 0.01;

/// An entry of the queue that is under way. It has at most one piece of work at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) job: JobId,
    /// Its place in the order of arrival, over all jobs.
    pub(crate) place: u64,
}

/// Resolves when the work has a slot, and fails if its entry is closed first.
pub(crate) type Grant = oneshot::Receiver<()>;

/// The most pieces of one job that have begun and not ended, and so hold memory: those of its first
/// entries, and as many later ones that they have displaced.
pub(crate) fn most_begun(slot_count: usize) -> usize {
    2 * slot_count
}

/// A moving average of the number of slots held.
#[derive(Clone, Copy)]
struct Load {
    average: f64,
    held: f64,
    since: Instant,
}

impl Load {
    fn idle(now: Instant) -> Self {
        Self { average: 0.0, held: 0.0, since: now }
    }

    fn at(&self, now: Instant) -> f64 {
        let half_lives = now.saturating_duration_since(self.since).div_duration_f64(HALF_LIFE);
        self.held + (self.average - self.held) * (-half_lives).exp2()
    }

    fn hold(&mut self, slots: usize, now: Instant) {
        if self.held != slots as f64 {
            *self = Self { average: self.at(now), held: slots as f64, since: now };
        }
    }

    /// What to rank by. The slots held now count too, or all that fall free at one moment would go
    /// the same way.
    fn rank(&self, now: Instant) -> f64 {
        self.at(now) + self.held
    }
}

/// One job's entries and their work, by place.
struct Share {
    account: Address,
    load: Load,
    open: BTreeSet<u64>,
    fresh: BTreeMap<u64, oneshot::Sender<()>>,
    paused: BTreeMap<u64, oneshot::Sender<()>>,
    /// With the time of the grant.
    running: BTreeMap<u64, Instant>,
}

impl Share {
    /// The earliest work that may have a slot. The contract times a job's first `slot_count`
    /// entries, so those begin even where later ones, whose inputs came sooner, have.
    fn next(&self, slot_count: usize) -> Option<u64> {
        let has_room = self.running.len() + self.paused.len() < slot_count;
        let is_timed = |place: &u64| self.open.iter().take(slot_count).any(|first| first == place);
        let fresh = self.fresh.keys().next().filter(|place| has_room || is_timed(place));
        fresh.into_iter().chain(self.paused.keys().next()).min().copied()
    }

    fn waits(&self, place: u64) -> bool {
        self.fresh.contains_key(&place) || self.paused.contains_key(&place)
    }

    fn leave_slot(&mut self, place: u64, now: Instant) -> bool {
        let held = self.running.remove(&place).is_some();
        self.load.hold(self.running.len(), now);
        held
    }
}

pub(crate) struct Slots {
    count: usize,
    shares: BTreeMap<JobId, Share>,
    /// The load of whichever entry was the oldest at the time.
    oldest_load: Load,
}

impl Slots {
    pub(crate) fn new(count: usize, now: Instant) -> Self {
        Self { count, shares: BTreeMap::new(), oldest_load: Load::idle(now) }
    }

    pub(crate) fn open(&mut self, entry: Entry, account: Address, now: Instant) {
        if !self.shares.contains_key(&entry.job) {
            // A job that has ended still counts against its account for a moment.
            self.shares.retain(|_, share| {
                !share.open.is_empty() || share.load.rank(now) > NEGLIGIBLE_LOAD
            });
        }
        let share = self.shares.entry(entry.job).or_insert_with(|| {
            let (open, fresh, paused, running) = Default::default();
            Share { account, load: Load::idle(now), open, fresh, paused, running }
        });
        share.open.insert(entry.place);
    }

    /// Work that runs keeps its slot until it ends.
    pub(crate) fn close(&mut self, entry: Entry, now: Instant) {
        if let Some(share) = self.shares.get_mut(&entry.job) {
            share.open.remove(&entry.place);
            share.fresh.remove(&entry.place);
            share.paused.remove(&entry.place);
        }
        self.deal(now);
    }

    /// Asks for a slot for a new piece of work.
    pub(crate) fn ask(&mut self, entry: Entry, now: Instant) -> Grant {
        let (sender, grant) = oneshot::channel();
        if let Some(share) = self.shares.get_mut(&entry.job) {
            share.fresh.insert(entry.place, sender);
        }
        self.deal(now);
        grant
    }

    /// Gives up a slot and asks for it again. Work that nobody wants any more is not paused.
    pub(crate) fn offer(&mut self, entry: Entry, now: Instant) -> Grant {
        let (sender, grant) = oneshot::channel();
        if let Some(share) = self.shares.get_mut(&entry.job)
            && share.open.contains(&entry.place)
            && share.leave_slot(entry.place, now)
        {
            share.paused.insert(entry.place, sender);
            self.deal(now);
        }
        grant
    }

    /// Ends a piece of work, whether or not it has had a slot.
    pub(crate) fn end(&mut self, entry: Entry, now: Instant) {
        if let Some(share) = self.shares.get_mut(&entry.job) {
            share.fresh.remove(&entry.place);
            share.leave_slot(entry.place, now);
        }
        self.deal(now);
    }

    /// The open entry that came first.
    pub(crate) fn oldest(&self) -> Option<Entry> {
        let firsts = self.shares.iter().filter_map(|(job, share)| {
            share.open.first().map(|place| Entry { job: *job, place: *place })
        });
        firsts.min_by_key(|entry| entry.place)
    }

    /// Fills the free slots. Call it also as time passes, so that it notices stuck work.
    pub(crate) fn deal(&mut self, now: Instant) {
        let oldest = self.oldest();
        while let Some(Entry { job, place }) = self.next(oldest, now)
            && let Some(share) = self.shares.get_mut(&job)
            && let Some(waiter) = share.fresh.remove(&place).or_else(|| share.paused.remove(&place))
        {
            share.running.insert(place, now);
            share.load.hold(share.running.len(), now);
            // An asker that has gone still ends its piece.
            let _ = waiter.send(());
        }
        let runs = |entry: Entry| self.shares[&entry.job].running.contains_key(&entry.place);
        self.oldest_load.hold(oldest.is_some_and(runs).into(), now);
    }

    fn next(&self, oldest: Option<Entry>, now: Instant) -> Option<Entry> {
        let oldest = oldest.filter(|entry| self.shares[&entry.job].waits(entry.place));
        let held: usize = self.shares.values().map(|share| share.running.len()).sum();
        if held >= self.count {
            // A deadline runs for the oldest, which is worth one thread beyond the slots.
            let mut grants = self.shares.values().flat_map(|share| share.running.values());
            return oldest.filter(|_| held == self.count && grants.all(|at| now >= *at + STUCK));
        }
        oldest.filter(|_| self.oldest_load.at(now) < OLDEST_SHARE).or_else(|| self.fairest(now))
    }

    fn fairest(&self, now: Instant) -> Option<Entry> {
        let mut nexts = self.shares.iter().filter_map(|(job, share)| {
            Some((share, Entry { job: *job, place: share.next(self.count)? }))
        });
        let first = nexts.next()?;
        let Some(second) = nexts.next() else { return Some(first.1) };
        let mut accounts = BTreeMap::<Address, f64>::new();
        for share in self.shares.values() {
            *accounts.entry(share.account).or_default() += share.load.rank(now);
        }
        let ranked = [first, second]
            .into_iter()
            .chain(nexts)
            .map(|(share, entry)| (accounts[&share.account], share.load.rank(now), entry));
        ranked.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., entry)| entry)
    }
}
