//! Each worker's open attempts in one job, voted or not, and its right to take more (R47, R49, R51).

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Policy, Terms};

use super::consequences::{Consequence, Owed};
use super::table::{Rank, Table};
use super::times::{Clock, Peers, Times};
use super::{Fault, require};

/// R47.
const BACKLOG_MS: u64 = 250;
/// R49.
const FIRST_QUOTA: usize = 8;
/// R53.
const FULL_PER_SLOT: usize = 5;

/// A task's index and the number of one of its attempts.
pub(super) type Place = (usize, u32);

/// An attempt's assignee, and how many assignments of the job came before.
pub(super) type Key = (Rank, u64);

/// What ties an attempt to its worker.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tie {
    Loose,
    Ticket,
    List,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) place: Place,
    pub(super) tie: Tie,
    pub(super) overdue: Option<Lateness>,
    clock: Clock,
    assigned_ms: u64,
    started_ms: Option<u64>,
}

/// Why an attempt is overdue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lateness {
    Missed,
    /// R50.
    Slow,
}

#[derive(Default)]
pub(super) struct Lane {
    /// At its worker's last Claim.
    offer: Option<u16>,
    /// These three go by serial number.
    pub(super) open: BTreeMap<u64, Entry>,
    pub(super) waiting: BTreeSet<u64>,
    pub(super) loose: BTreeSet<u64>,
    /// When it was last empty, and the replies since.
    since_ms: u64,
    replies: u64,
    stood: usize,
    refused: bool,
    keeps_pace: bool,
    /// R44: it has lapsed by silence, and has not claimed since.
    pub(super) silent: bool,
}

impl Lane {
    pub(super) fn slots(&self) -> usize {
        self.offer.unwrap_or(1).into()
    }

    pub(super) fn has_free_slot(&self) -> bool {
        self.open.len() < self.slots()
    }

    /// R48, for an active claimant with a free slot.
    pub(super) fn is_taker(&self) -> bool {
        self.offer.is_some() && !self.refused
    }

    /// R49.
    pub(super) fn is_under_quota(&self) -> bool {
        self.open.len() < self.slots().min(FIRST_QUOTA) + self.stood
    }

    /// R53.
    pub(super) fn is_full(&self) -> bool {
        self.open.len() >= FULL_PER_SLOT * self.slots()
    }

    /// R53.
    pub(super) fn has_room(&self) -> bool {
        self.keeps_pace || !self.is_full()
    }

    pub(super) fn has_stood(&self) -> bool {
        self.stood > 0
    }

    /// R47: from when on it has a backlog, if nothing else changes.
    pub(super) fn backlog_from_ms(&self) -> Option<u64> {
        let loose = Some(self.loose.len() as u64).filter(|loose| *loose > 0)?;
        Some(self.since_ms.saturating_add((BACKLOG_MS * (self.replies + 1)).div_ceil(loose)))
    }
}

pub(super) struct Lanes {
    /// R45. A job that does not move has lanes too, in which nothing starts.
    moving: bool,
    terms: Terms,
    /// One for each worker that has ever claimed.
    pub(super) all: BTreeMap<Rank, Lane>,
    /// The workers with a free slot, and those with loose attempts. A round looks at no others.
    pub(super) free: BTreeSet<Rank>,
    pub(super) queued: BTreeSet<Rank>,
    assignments: u64,
    pub(super) times: Times,
    /// R46: whose lane has filled (true) or emptied, in order, since this was last taken.
    pub(super) busy: Vec<(Rank, bool)>,
}

impl Lanes {
    pub(super) fn new(terms: Terms, table: &Table) -> Self {
        Self {
            moving: table.rules >= 2 && terms.policy == Policy::Auto,
            terms,
            all: BTreeMap::new(),
            free: BTreeSet::new(),
            queued: BTreeSet::new(),
            assignments: 0,
            times: Times::new(terms.fetch_ms),
            busy: Vec::new(),
        }
    }

    pub(super) fn is_moving(&self) -> bool {
        self.moving
    }

    /// R45. An ending, too, frees the workers of their promises.
    pub(super) fn stop_moving(&mut self) {
        if std::mem::take(&mut self.moving) {
            let busy = self.all.iter().filter(|(_, lane)| !lane.open.is_empty());
            self.busy.extend(busy.map(|(worker, _)| (*worker, false)));
        }
    }

    pub(super) fn lane(&mut self, worker: Rank) -> &mut Lane {
        self.all.entry(worker).or_default()
    }

    /// The entry of an open attempt.
    pub(super) fn entry(&self, (worker, serial): Key) -> Entry {
        self.all[&worker].open[&serial]
    }

    /// A worker's open attempts, oldest first.
    pub(super) fn of(&self, worker: Rank) -> impl Iterator<Item = &Entry> {
        self.all.get(&worker).into_iter().flat_map(|lane| lane.open.values())
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.all.values().flat_map(|lane| lane.open.values())
    }

    pub(super) fn claim(&mut self, worker: Rank, table: &Table) {
        let lane = self.lane(worker);
        (lane.offer, lane.silent) = (table.slots(worker), false);
        self.fill_slots(worker, table.now_ms);
    }

    pub(super) fn assign(
        &mut self,
        (place, worker): (Place, Rank),
        tie: Tie,
        clock: Clock,
        now_ms: u64,
    ) -> Key {
        let serial = self.assignments;
        self.assignments += 1;
        let lane = self.all.entry(worker).or_default();
        if lane.open.is_empty() {
            (lane.since_ms, lane.replies) = (now_ms, 0);
            self.busy.extend(self.moving.then_some((worker, true)));
        }
        let entry =
            Entry { place, tie, overdue: None, clock, assigned_ms: now_ms, started_ms: None };
        lane.open.insert(serial, entry);
        if self.moving {
            lane.waiting.insert(serial);
            lane.loose.extend((tie == Tie::Loose).then_some(serial));
            self.fill_slots(worker, now_ms);
        }
        (worker, serial)
    }

    /// R47. Every change of a lane ends with this.
    fn fill_slots(&mut self, worker: Rank, now_ms: u64) {
        while let lane = self.lane(worker)
            && lane.open.len() - lane.waiting.len() < lane.slots()
            && let Some(&serial) = lane.waiting.first()
        {
            self.start((worker, serial), now_ms);
        }
        let lane = self.all.entry(worker).or_default();
        let (is_free, is_queued) = (lane.has_free_slot(), !lane.loose.is_empty());
        for (workers, belongs) in [(&mut self.free, is_free), (&mut self.queued, is_queued)] {
            _ = if belongs { workers.insert(worker) } else { workers.remove(&worker) };
        }
    }

    fn start(&mut self, key @ (worker, serial): Key, now_ms: u64) {
        let lane = self.all.entry(worker).or_default();
        if lane.waiting.remove(&serial)
            && let Some(entry) = lane.open.get_mut(&serial)
        {
            lane.loose.remove(&serial);
            entry.started_ms = Some(now_ms);
            if entry.tie != Tie::List {
                self.times.start(key, entry.clock, now_ms);
            }
        }
    }

    /// Counts a reply to an open attempt, and times it if it `is_result` (R47, R50, R53).
    pub(super) fn reply(&mut self, key @ (worker, _): Key, is_result: bool, now_ms: u64) {
        self.lane(worker).replies += 1;
        let entry = self.entry(key);
        let started_ms = entry.started_ms.or_else(|| self.of(worker).find_map(|it| it.started_ms));
        if let Some(started_ms) = started_ms.filter(|_| is_result && entry.tie != Tie::List) {
            let took_ms = now_ms.saturating_sub(started_ms);
            if let peers @ Peers::Task(_) = entry.clock.peers
                && let Some(usual_ms) = self.times.usual_ms(peers)
            {
                self.lane(worker).keeps_pace = took_ms.saturating_sub(usual_ms) <= usual_ms / 4;
            }
            self.times.measure(entry.clock, worker, took_ms);
        }
    }

    pub(super) fn close(&mut self, key @ (worker, serial): Key, now_ms: u64) {
        let lane = self.all.entry(worker).or_default();
        let Some(entry) = lane.open.remove(&serial) else { return };
        lane.waiting.remove(&serial);
        lane.loose.remove(&serial);
        self.busy.extend((self.moving && lane.open.is_empty()).then_some((worker, false)));
        entry.started_ms.iter().for_each(|ms| self.times.stop(key, entry.clock, *ms));
        self.fill_slots(worker, now_ms);
    }

    /// R42 and R47.
    pub(super) fn leave_open(&mut self, key @ (worker, serial): Key, why: Lateness, now_ms: u64) {
        self.start(key, now_ms);
        let lane = self.all.entry(worker).or_default();
        let Some(entry) = lane.open.get_mut(&serial) else { return };
        entry.overdue = Some(why);
        entry.started_ms.iter().for_each(|ms| self.times.stop(key, entry.clock, *ms));
        self.fill_slots(worker, now_ms);
    }

    /// R21, as far as one job shows: only the oldest has a deadline, and it gets its time to run.
    pub(super) fn check_deadline(&self, key @ (worker, _): Key, now_ms: u64) -> Result<(), Fault> {
        let Entry { place: place @ (task, number), tie, assigned_ms, .. } = self.entry(key);
        let oldest = self.of(worker).find(|entry| entry.overdue.is_none());
        let least_ms = self.terms.fetch_ms + if tie == Tie::List { 0 } else { self.terms.run_ms };
        let passed = oldest.is_some_and(|oldest| oldest.place == place)
            && now_ms.saturating_sub(assigned_ms) >= least_ms;
        require!(passed, "R21", "attempt {number} of task {task} has no deadline that is past");
        Ok(())
    }

    /// R22, R23 and R51: calls for what follows when a worker misses, with the attempt at `cause`
    /// or else by silence. Gives the attempts that are to be taken back.
    pub(super) fn miss(&mut self, worker: Rank, cause: Option<Place>, owed: &mut Owed) -> Vec<Key> {
        owed.extend((self.terms.pause_factor > 0).then_some(Consequence::Lapse(worker)));
        self.lane(worker).silent |= cause.is_none() && self.terms.pause_factor > 0;
        let (moving, lane, mut taken_back) = (self.moving, self.lane(worker), Vec::new());
        lane.stood = 0;
        let others = lane.open.iter().filter(|(_, entry)| Some(entry.place) != cause);
        for (serial, entry) in others.filter(|(_, entry)| entry.overdue.is_none()) {
            if moving && entry.started_ms.is_some() && entry.tie != Tie::List {
                owed.insert(Consequence::Overdue(entry.place));
            } else {
                owed.insert(Consequence::TakeBack(entry.place));
                taken_back.push((worker, *serial));
            }
        }
        taken_back
    }

    /// R51: what is called for if the task's attempt `number` brings its result, and the open
    /// attempt with this key is one that it overtakes.
    pub(super) fn overtakes(&self, number: u32, key: Key) -> Option<Consequence> {
        let Entry { place, overdue, .. } = self.entry(key);
        (place.1 < number && overdue == Some(Lateness::Slow))
            .then_some(Consequence::Overtaken(place))
    }

    /// R7, R41 and R49: calls for all of a worker's attempts to be taken back.
    pub(super) fn dismiss(&mut self, worker: Rank, owed: &mut Owed) {
        self.all.entry(worker).and_modify(|lane| lane.stood = 0);
        owed.extend(self.of(worker).map(|entry| Consequence::TakeBack(entry.place)));
    }

    /// R49.
    pub(super) fn stand(&mut self, worker: Rank) {
        let lane = self.lane(worker);
        (lane.stood, lane.refused) = (lane.stood + 1, false);
    }

    /// R49.
    pub(super) fn refuse(&mut self, worker: Rank) {
        let lane = self.lane(worker);
        (lane.stood, lane.refused) = (0, true);
    }
}

/// R14.
pub(super) fn not_open((task, number): Place, worker: Rank, table: &Table) -> Fault {
    let worker = table.address(worker);
    ("R14", format!("attempt {number} of task {task} is not open with {worker:?}"))
}
