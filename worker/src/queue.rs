//! Open assignments or deliveries in the order of their arrival, and how far ahead to work.

use std::collections::{BTreeMap, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_contract::AttemptId;
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinSet};
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::cpu::Turn;

/// The most entries that are under way at once.
const AHEAD_ENTRIES: usize = 256;
/// Entries under way share the link, and each has only its own time to fetch. So beyond those that
/// keep the slots fed, they may fetch only what a slow link carries in the base time.
const AHEAD_BYTES: u128 = 2 << 20;

/// What an entry takes while it is under way.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    /// What it holds while it waits for a slot.
    pub(crate) input_bytes: u64,
    /// What it takes in a slot.
    pub(crate) memory_bytes: u64,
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

/// Starts entries in order, as many as the budgets allow and always the oldest.
pub(crate) struct Queue<T> {
    slot_count: usize,
    memory_limit_bytes: u64,
    slots: Arc<Semaphore>,
    arrivals: u64,
    places: HashMap<AttemptId, u64>,
    waiting: BTreeMap<u64, Waiting<T>>,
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
            slots: Arc::new(Semaphore::new(slot_count)),
            arrivals: 0,
            places: HashMap::new(),
            waiting: BTreeMap::new(),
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
        if !self.places.contains_key(&attempt) {
            self.arrivals += 1;
            self.places.insert(attempt, self.arrivals);
            self.waiting.insert(self.arrivals, Waiting { attempt, cost, work: Box::new(work) });
        }
    }

    /// Drops an entry, and stops its work.
    pub(crate) fn remove(&mut self, attempt: AttemptId) {
        let Some(place) = self.places.remove(&attempt) else { return };
        self.waiting.remove(&place);
        if let Some(running) = self.running.remove(&place) {
            running.task.abort();
            self.input_bytes -= u128::from(running.cost.input_bytes);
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
        while self.waiting.first_key_value().is_some_and(|(_, next)| self.has_room(next.cost))
            && let Some((place, next)) = self.waiting.pop_first()
        {
            self.start(place, next);
        }
        if let Some((_, first)) = self.running.first_key_value() {
            first.oldest.cancel();
        }
    }

    fn has_room(&self, cost: Cost) -> bool {
        // The oldest entry may run beside a full set of slots.
        let computing = (self.running.len() + 1).min(self.slot_count + 1);
        let input_bytes = self.input_bytes + u128::from(cost.input_bytes);
        let memory_bytes = input_bytes
            + computing as u128 * u128::from(self.peak_memory_bytes.max(cost.memory_bytes));
        self.running.is_empty()
            || (self.running.len() < AHEAD_ENTRIES
                && (self.running.len() <= self.slot_count || input_bytes <= AHEAD_BYTES)
                && memory_bytes <= u128::from(self.memory_limit_bytes))
    }

    fn start(&mut self, place: u64, Waiting { attempt, cost, work }: Waiting<T>) {
        let oldest = CancellationToken::new();
        let work = AssertUnwindSafe(work(Turn::new(self.slots.clone(), oldest.clone())));
        let task = self.tasks.spawn(work.catch_unwind().map(move |result| {
            (place, result.unwrap_or_else(|_| Err(Error::Panic(attempt.to_string()))))
        }));
        self.input_bytes += u128::from(cost.input_bytes);
        self.peak_memory_bytes = self.peak_memory_bytes.max(cost.memory_bytes);
        self.running.insert(place, Running { attempt, cost, oldest, task });
    }
}
