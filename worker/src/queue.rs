//! Open assignments or deliveries: which starts next, and how far ahead to work.

use std::collections::{BTreeMap, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_contract::{AttemptId, JobId};
use tokio::task::{AbortHandle, JoinSet};
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::cpu::Turn;
use crate::places::Places;

/// The most entries that are under way at once.
const AHEAD_ENTRIES: usize = 256;
/// Entries under way share the link, and each has only its own time to fetch. So beyond those that
/// keep the slots fed, they may fetch only what a slow link carries in the base time.
const AHEAD_BYTES: u128 = 2 << 20;

/// What an entry takes while it is under way.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    /// What it holds while it waits for a slot.
    pub(crate) input_bytes: u64,
    /// What it takes in a slot.
    pub(crate) memory_bytes: u64,
}

impl Cost {
    fn max(self, other: Self) -> Self {
        Self {
            input_bytes: self.input_bytes.max(other.input_bytes),
            memory_bytes: self.memory_bytes.max(other.memory_bytes),
        }
    }
}

type Work<T> = Box<dyn FnOnce(Turn) -> BoxFuture<'static, Result<T, Error>> + Send>;

struct Waiting<T> {
    attempt: AttemptId,
    cost: Cost,
    work: Work<T>,
}

struct Running {
    attempt: AttemptId,
    cost: Cost,
    oldest: CancellationToken,
    task: AbortHandle,
}

/// One job's entries.
struct Line<T> {
    waiting: BTreeMap<u64, Waiting<T>>,
    running_count: usize,
    /// The tick at which it last started an entry, or else began to wait.
    served: u64,
    /// No entry of it has cost more.
    largest: Cost,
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
}

/// Starts as many entries as the budgets allow. The oldest always runs, since only its deadline
/// does. For the other places jobs take turns, so that a large one keeps no other waiting.
pub(crate) struct Queue<T> {
    slot_count: usize,
    memory_limit_bytes: u64,
    slots: Arc<Places>,
    /// Counts arrivals and starts. An entry's place is the tick of its arrival.
    ticks: u64,
    places: HashMap<AttemptId, u64>,
    lines: BTreeMap<JobId, Line<T>>,
    running: BTreeMap<u64, Running>,
    tasks: JoinSet<(u64, Result<T, Error>)>,
    /// Totals over `running`. The peak is forgotten only when nothing runs.
    input_bytes: u128,
    peak_memory_bytes: u64,
}

impl<T: Send + 'static> Queue<T> {
    pub(crate) fn new(slots: u32, memory_limit_bytes: u64) -> Self {
        let slot_count = slots.max(1) as usize;
        Self {
            slot_count,
            memory_limit_bytes,
            slots: Arc::new(Places::new(slot_count, slot_count)),
            ticks: 0,
            places: HashMap::new(),
            lines: BTreeMap::new(),
            running: BTreeMap::new(),
            tasks: JoinSet::new(),
            input_bytes: 0,
            peak_memory_bytes: 0,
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
            waiting: BTreeMap::new(),
            running_count: 0,
            served: self.ticks,
            largest: cost,
        });
        line.largest = line.largest.max(cost);
        line.waiting.insert(self.ticks, Waiting { attempt, cost, work: Box::new(work) });
    }

    /// Drops an entry, and stops its work.
    pub(crate) fn remove(&mut self, attempt: AttemptId) {
        let Some(place) = self.places.remove(&attempt) else { return };
        let Some(line) = self.lines.get_mut(&attempt.job) else { return };
        line.waiting.remove(&place);
        if let Some(running) = self.running.remove(&place) {
            running.task.abort();
            line.running_count -= 1;
            self.input_bytes -= u128::from(running.cost.input_bytes);
        }
        if line.running_count == 0 && line.waiting.is_empty() {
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
        self.advance();
        while let Some(joined) = self.tasks.join_next().await {
            let Ok((place, result)) = joined else { continue };
            if let Some(attempt) = self.running.get(&place).map(|running| running.attempt) {
                self.remove(attempt);
                return (attempt, result);
            }
        }
        std::future::pending().await
    }

    fn advance(&mut self) {
        if self.running.is_empty() {
            self.peak_memory_bytes = 0;
        }
        while self.next_to_start().and_then(|job| self.start(job)).is_some() {}
        if let Some((_, first)) = self.running.first_key_value() {
            first.oldest.cancel();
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
        let mut passed = Cost::default();
        fronts.retain(|front| {
            let has_memory = self.has_memory(front.entry.cost, passed);
            passed = passed.max(front.line.largest);
            has_memory
        });
        let due =
            fronts.iter().min_by_key(|front| (front.line.running_count, front.line.served))?;
        self.has_link(due).then_some(due.entry.attempt.job)
    }

    /// An entry that is `passed` may take the oldest's place, and then starts without asking.
    fn has_memory(&self, cost: Cost, passed: Cost) -> bool {
        // The oldest entry may run beside a full set of slots.
        let computing = (self.running.len() + 1).min(self.slot_count + 1) as u128;
        let peak_bytes = self.peak_memory_bytes.max(cost.max(passed).memory_bytes);
        let new_bytes = u128::from(cost.input_bytes) + u128::from(passed.input_bytes);
        self.input_bytes + new_bytes + computing * u128::from(peak_bytes)
            <= u128::from(self.memory_limit_bytes)
    }

    fn has_link(&self, Front { line, entry, .. }: &Front<'_, T>) -> bool {
        // A job with nothing under way need not wait for another's many small entries to drain.
        let own_bytes = if line.running_count == 0 { 0 } else { entry.cost.input_bytes };
        self.running.len() < AHEAD_ENTRIES
            && (self.running.len() <= self.slot_count
                || self.input_bytes + u128::from(own_bytes) <= AHEAD_BYTES)
    }

    fn start(&mut self, job: JobId) -> Option<()> {
        let line = self.lines.get_mut(&job)?;
        let (place, Waiting { attempt, cost, work }) = line.waiting.pop_first()?;
        self.ticks += 1;
        line.served = self.ticks;
        line.running_count += 1;
        let oldest = CancellationToken::new();
        let turn = Turn::new(self.slots.clone(), job, oldest.clone());
        let task =
            self.tasks.spawn(AssertUnwindSafe(work(turn)).catch_unwind().map(move |result| {
                (place, result.unwrap_or_else(|_| Err(Error::Panic(attempt.to_string()))))
            }));
        self.input_bytes += u128::from(cost.input_bytes);
        self.peak_memory_bytes = self.peak_memory_bytes.max(cost.memory_bytes);
        self.running.insert(place, Running { attempt, cost, oldest, task });
        Some(())
    }
}
