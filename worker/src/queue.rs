//! Open assignments or deliveries: which starts next, and how far ahead to work.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_contract::{Address, AttemptId, JobId};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use crate::cpu::Turn;
use crate::slots::{Entry, STUCK, Slots, most_begun};
use crate::{Error, lock};

/// The most entries with which one account works ahead.
const AHEAD_ENTRIES: usize = 256;
/// Entries under way share the link. So beyond those that keep the slots fed, an account's may
/// fetch only what a slow link carries in the base time.
const AHEAD_BYTES: u128 = 2 << 20;
/// The most jobs of one account that have entries under way.
const ACCOUNT_JOBS: usize = 64;
/// The most entries under way, of all accounts. Each may have a thread.
const MOST_ENTRIES: usize = 2048;

/// What an entry takes while it is under way. Within one job only `input_bytes` varies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// Whose share it takes from.
    pub(crate) account: Address,
    /// What it holds throughout.
    pub(crate) input_bytes: u64,
    /// What it holds from when its work begins, also while that is paused.
    pub(crate) memory_bytes: u64,
}

type Work<T> = Box<dyn FnOnce(Turn) -> BoxFuture<'static, Result<T, Error>> + Send>;

struct Waiting<T> {
    attempt: AttemptId,
    input_bytes: u64,
    work: Work<T>,
}

struct Running {
    attempt: AttemptId,
    input_bytes: u64,
    task: AbortHandle,
}

/// Some entries that are under way.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: usize,
    input_bytes: u128,
}

impl Tally {
    fn with(self, input_bytes: u64) -> Self {
        Self { count: self.count + 1, input_bytes: self.input_bytes + u128::from(input_bytes) }
    }
}

/// One job's entries.
struct Line<T> {
    /// With the largest input that any entry has had.
    cost: Cost,
    waiting: BTreeMap<u64, Waiting<T>>,
    running: Tally,
    /// The tick at which it last started an entry, or else began to wait.
    served: u64,
}

/// The first waiting entry of a line.
struct Front<'a, T> {
    line: &'a Line<T>,
    place: u64,
    entry: &'a Waiting<T>,
}

impl<T> Line<T> {
    fn front(&self) -> Option<Front<'_, T>> {
        let (place, entry) = self.waiting.first_key_value()?;
        Some(Front { line: self, place: *place, entry })
    }

    /// The most memory that `entries` of this line can hold at once.
    fn memory_bytes(&self, entries: Tally, slot_count: usize) -> u128 {
        let begun = entries.count.min(most_begun(slot_count)) as u128;
        entries.input_bytes + begun * u128::from(self.cost.memory_bytes)
    }
}

/// What one account has under way.
#[derive(Clone, Copy, Default)]
struct Usage {
    jobs: usize,
    entries: usize,
    input_bytes: u128,
}

/// Starts as many entries as the budgets allow. The oldest is always under way, since its deadline
/// runs. For the other places accounts take turns, and within each its jobs.
pub(crate) struct Queue<T> {
    slot_count: usize,
    memory_limit_bytes: u64,
    slots: Arc<Mutex<Slots>>,
    /// Counts arrivals and starts. An entry's place is the tick of its arrival.
    ticks: u64,
    places: HashMap<AttemptId, u64>,
    lines: BTreeMap<JobId, Line<T>>,
    running: BTreeMap<u64, Running>,
    tasks: JoinSet<(u64, Result<T, Error>)>,
}

impl<T: Send + 'static> Queue<T> {
    pub(crate) fn new(slots: u32, memory_limit_bytes: u64) -> Self {
        let slot_count = slots.max(1) as usize;
        Self {
            slot_count,
            memory_limit_bytes,
            slots: Arc::new(Slots::new(slot_count, Instant::now()).into()),
            ticks: 0,
            places: HashMap::new(),
            lines: BTreeMap::new(),
            running: BTreeMap::new(),
            tasks: JoinSet::new(),
        }
    }

    /// Adds an entry at the back, unless it is queued already.
    pub(crate) fn push(
        &mut self,
        attempt: AttemptId,
        cost: Cost,
        work: impl FnOnce(Turn) -> BoxFuture<'static, Result<T, Error>> + Send + 'static,
    ) {
        if self.places.contains_key(&attempt) {
            return;
        }
        self.ticks += 1;
        self.places.insert(attempt, self.ticks);
        let line = self.lines.entry(attempt.job).or_insert_with(|| Line {
            cost,
            waiting: BTreeMap::new(),
            running: Tally::default(),
            served: self.ticks,
        });
        let input_bytes = cost.input_bytes;
        line.cost.input_bytes = line.cost.input_bytes.max(input_bytes);
        line.waiting.insert(self.ticks, Waiting { attempt, input_bytes, work: Box::new(work) });
    }

    /// Drops an entry, and stops its work.
    pub(crate) fn remove(&mut self, attempt: AttemptId) {
        let Some(place) = self.places.remove(&attempt) else { return };
        let Some(line) = self.lines.get_mut(&attempt.job) else { return };
        line.waiting.remove(&place);
        if let Some(running) = self.running.remove(&place) {
            running.task.abort();
            line.running.count -= 1;
            line.running.input_bytes -= u128::from(running.input_bytes);
        }
        if line.running.count == 0 && line.waiting.is_empty() {
            self.lines.remove(&attempt.job);
        }
    }

    /// Drops every entry for which `keep` is false.
    pub(crate) fn retain(&mut self, keep: impl Fn(&AttemptId) -> bool) {
        let dropped: Vec<AttemptId> = self.attempts().filter(|attempt| !keep(attempt)).collect();
        dropped.into_iter().for_each(|attempt| self.remove(attempt));
    }

    pub(crate) fn attempts(&self) -> impl Iterator<Item = AttemptId> {
        self.places.keys().copied()
    }

    /// Waits for an entry to finish, for ever if there is none. It is safe to cancel.
    pub(crate) async fn next(&mut self) -> (AttemptId, Result<T, Error>) {
        while self.next_to_start().and_then(|job| self.start(job)).is_some() {}
        loop {
            lock(&self.slots).deal(Instant::now());
            let Ok(joined) = timeout(STUCK / 4, self.tasks.join_next()).await else { continue };
            let Some(joined) = joined else { return std::future::pending().await };
            if let Ok((place, result)) = joined
                && let Some(attempt) = self.running.get(&place).map(|running| running.attempt)
            {
                self.remove(attempt);
                return (attempt, result);
            }
        }
    }

    /// The job whose first waiting entry may start now.
    fn next_to_start(&self) -> Option<JobId> {
        let mut fronts: Vec<_> = self.lines.values().filter_map(Line::front).collect();
        fronts.sort_unstable_by_key(|front| front.place);
        let first = fronts.first()?;
        if self.running.keys().next().is_none_or(|place| *place > first.place) {
            return Some(first.entry.attempt.job);
        }
        if self.running.len() >= MOST_ENTRIES {
            return None;
        }
        let accounts = self.accounts();
        let usage = |front: &Front<'_, T>| accounts[&front.line.cost.account];
        if !fronts.iter().any(|front| self.has_link(front, usage(front))) {
            return None;
        }
        self.keep_fitting(&mut fronts, &accounts);
        fronts.retain(|front| front.line.running.count > 0 || usage(front).jobs < ACCOUNT_JOBS);
        fronts.sort_unstable_by_key(|front| {
            (usage(front).entries, front.line.running.count, front.line.served)
        });
        // An account's other jobs wait behind the one that is due, or a large entry never starts.
        let mut asked = HashSet::new();
        let mut due = fronts.iter().filter(|front| asked.insert(front.line.cost.account));
        due.find(|front| self.has_link(front, usage(front))).map(|front| front.entry.attempt.job)
    }

    fn accounts(&self) -> BTreeMap<Address, Usage> {
        let mut accounts = BTreeMap::<_, Usage>::new();
        for Line { cost, running, .. } in self.lines.values() {
            let usage = accounts.entry(cost.account).or_default();
            usage.jobs += running.count.min(1);
            usage.entries += running.count;
            usage.input_bytes += running.input_bytes;
        }
        accounts
    }

    /// Keeps those of `fronts`, which are in order of place, that memory has room for.
    fn keep_fitting(&self, fronts: &mut Vec<Front<'_, T>>, accounts: &BTreeMap<Address, Usage>) {
        let limit_bytes = u128::from(self.memory_limit_bytes);
        let held = |line: &Line<T>, entries| line.memory_bytes(entries, self.slot_count);
        let used_bytes = self.lines.values().map(|line| held(line, line.running)).sum();
        let free_bytes = limit_bytes.saturating_sub(used_bytes);
        // An entry that is passed will be the oldest one day, and then starts without asking. By
        // that time only those that passed it are under way.
        let ahead = self.passers();
        let ahead_bytes: u128 = ahead.iter().map(|(job, some)| held(&self.lines[job], *some)).sum();
        let mut passed_bytes = 0;
        fronts.retain(|Front { line, entry, .. }| {
            let added = |to: Tally| held(line, to.with(entry.input_bytes)) - held(line, to);
            let own_ahead = ahead.get(&entry.attempt.job).copied().unwrap_or_default();
            // An account that can fill the slots already leaves as much as it takes, for others.
            let is_spare = accounts[&line.cost.account].entries >= self.slot_count;
            let room_bytes = if is_spare { free_bytes / 2 } else { free_bytes };
            let fits = added(line.running) <= room_bytes
                && ahead_bytes + added(own_ahead) + passed_bytes <= limit_bytes;
            let largest = Tally::default().with(line.cost.input_bytes);
            passed_bytes = passed_bytes.max(held(line, largest));
            fits
        });
    }

    /// The entries that are under way although an earlier one waits.
    fn passers(&self) -> BTreeMap<JobId, Tally> {
        let first = self.lines.values().filter_map(Line::front).map(|front| front.place).min();
        let mut passers = BTreeMap::<_, Tally>::new();
        for (_, running) in self.running.range(first.unwrap_or(u64::MAX)..) {
            let tally = passers.entry(running.attempt.job).or_default();
            *tally = tally.with(running.input_bytes);
        }
        passers
    }

    fn has_link(&self, Front { line, entry, .. }: &Front<'_, T>, account: Usage) -> bool {
        // What a job would otherwise wait for may be a task that runs for hours.
        line.running.count == 0
            || account.entries <= self.slot_count
            || (account.entries < AHEAD_ENTRIES
                && account.input_bytes + u128::from(entry.input_bytes) <= AHEAD_BYTES)
    }

    fn start(&mut self, job: JobId) -> Option<()> {
        let line = self.lines.get_mut(&job)?;
        let (place, Waiting { attempt, input_bytes, work }) = line.waiting.pop_first()?;
        self.ticks += 1;
        line.served = self.ticks;
        line.running = line.running.with(input_bytes);
        let turn = Turn::new(self.slots.clone(), Entry { job, place }, line.cost.account);
        let task =
            self.tasks.spawn(AssertUnwindSafe(work(turn)).catch_unwind().map(move |result| {
                (place, result.unwrap_or_else(|_| Err(Error::Panic(attempt.to_string()))))
            }));
        self.running.insert(place, Running { attempt, input_bytes, task });
        Some(())
    }
}
