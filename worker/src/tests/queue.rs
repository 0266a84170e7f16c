//! The order and the budgets of open assignments.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use proctor_contract::{AttemptId, JobId, TaskId};
use proptest::collection::vec;
use proptest::prelude::any;
use tokio::sync::oneshot;

use super::*;
use crate::queue::{Cost, Queue};

const FREE: Cost = Cost { input_bytes: 0, memory_bytes: 0 };
const LARGE: Cost = Cost { input_bytes: 1 << 30, memory_bytes: 0 };

fn attempt(task: u32) -> AttemptId {
    attempt_in(1, task)
}

fn attempt_in(job: u64, task: u32) -> AttemptId {
    AttemptId { job: JobId(job), task: TaskId(task), number: 0 }
}

/// A queue whose entries end only when they are removed.
struct Watched {
    queue: Queue<()>,
    begun: Arc<Mutex<Vec<AttemptId>>>,
}

impl Watched {
    fn new(slots: u32, memory_limit_bytes: u64) -> Self {
        Self { queue: Queue::new(slots, memory_limit_bytes), begun: Arc::default() }
    }

    fn push(&mut self, attempt: AttemptId, cost: Cost) {
        let begun = self.begun.clone();
        self.queue.push(attempt, cost, move |_| {
            begun.lock().unwrap().push(attempt);
            std::future::pending().boxed()
        });
    }

    /// The entries that start now.
    fn advance(&mut self) -> Vec<AttemptId> {
        assert!(self.queue.next().now_or_never().is_none());
        std::mem::take(&mut self.begun.lock().unwrap())
    }
}

/// How many of 1,000 entries of this cost start before any has finished.
fn started(slots: u32, memory_limit_bytes: u64, cost: Cost) -> usize {
    let mut watched = Watched::new(slots, memory_limit_bytes);
    (0..1000).for_each(|task| watched.push(attempt(task), cost));
    watched.advance().len()
}

#[tokio::test]
async fn working_ahead_is_bounded_by_count_link_and_memory() {
    assert_eq!(started(2, u64::MAX, FREE), 256);
    assert_eq!(started(2, u64::MAX, LARGE), 3);
    assert_eq!(started(2, u64::MAX, Cost { input_bytes: 1 << 18, memory_bytes: 0 }), 8);
    assert_eq!(started(8, 250, Cost { input_bytes: 0, memory_bytes: 100 }), 2);
    assert_eq!(started(8, 250, Cost { input_bytes: 0, memory_bytes: 300 }), 1);
}

#[tokio::test]
async fn the_oldest_runs_although_a_later_one_holds_the_only_slot() {
    let mut queue = Queue::new(1, u64::MAX);
    let (occupy, occupied) = oneshot::channel();
    let (_release, released) = std::sync::mpsc::channel::<()>();
    queue.push(attempt(0), FREE, |turn| {
        async move { occupied.then(|_| turn.run(|| Ok(true))).await }.boxed()
    });
    let hog = move || Ok(occupy.send(()).is_ok() && released.recv().is_ok());
    queue.push(attempt(1), FREE, |turn| async move { turn.run(hog).await }.boxed());
    assert_eq!(timeout(PATIENCE, queue.next()).await.unwrap().0, attempt(0));
}

#[tokio::test]
async fn jobs_take_turns_for_the_places_beside_the_oldest() {
    let mut watched = Watched::new(1, u64::MAX);
    for job in 1..=4 {
        (0..100).for_each(|task| watched.push(attempt_in(job, task), LARGE));
    }
    assert_eq!(watched.advance(), [attempt(0), attempt_in(2, 0)]);
    let mut last = attempt_in(2, 0);
    for next in [attempt_in(3, 0), attempt_in(4, 0), attempt_in(2, 1)] {
        watched.queue.remove(std::mem::replace(&mut last, next));
        assert_eq!(watched.advance(), [next]);
    }
    watched.queue.remove(attempt(0));
    assert_eq!(watched.advance(), [attempt(1)]);
}

#[tokio::test]
async fn a_large_entry_does_not_wait_for_the_small_ones_of_another_job_to_drain() {
    let mut watched = Watched::new(2, u64::MAX);
    (0..1000).for_each(|task| watched.push(attempt(task), FREE));
    watched.advance();
    (0..2).for_each(|task| watched.push(attempt_in(2, task), LARGE));
    (0..10).for_each(|task| watched.queue.remove(attempt(task)));
    assert_eq!(watched.advance(), [attempt_in(2, 0)]);
}

#[tokio::test]
async fn a_job_passes_where_memory_is_the_limit_and_one_that_does_not_fit_stops_no_other() {
    let mut watched = Watched::new(8, 300);
    let cost = |memory_bytes| Cost { input_bytes: 0, memory_bytes };
    (0..100).for_each(|task| watched.push(attempt(task), cost(100)));
    assert_eq!(watched.advance().len(), 3);
    (0..2).for_each(|task| watched.push(attempt_in(2, task), cost(1)));
    watched.push(attempt_in(3, 0), cost(200));
    for (ended, next) in [(attempt(1), attempt_in(2, 0)), (attempt_in(2, 0), attempt_in(2, 1))] {
        watched.queue.remove(ended);
        assert_eq!(watched.advance(), [next]);
    }
}

#[tokio::test]
async fn the_next_free_slot_goes_to_another_job() {
    let (mut queue, order) = (Queue::new(1, u64::MAX), Arc::new(Mutex::new(Vec::new())));
    let (release, released) = std::sync::mpsc::channel::<()>();
    queue.push(attempt(0), FREE, |turn| {
        async move { turn.run(move || Ok(released.recv().unwrap_err())).await.map(drop) }.boxed()
    });
    let (arrive, mut arrivals) = tokio::sync::mpsc::unbounded_channel();
    let push = |queue: &mut Queue<()>, attempt: AttemptId| {
        let (order, arrive) = (order.clone(), arrive.clone());
        queue.push(attempt, FREE, move |turn| {
            async move {
                arrive.send(()).unwrap();
                let note = move || {
                    order.lock().unwrap().push(attempt.job);
                    Ok(())
                };
                turn.run(note).await?;
                std::future::pending().await
            }
            .boxed()
        });
        assert!(queue.next().now_or_never().is_none());
    };
    (1..20).for_each(|task| push(&mut queue, attempt(task)));
    push(&mut queue, attempt_in(2, 0));
    for _ in 0..20 {
        arrivals.recv().await;
    }
    drop(release);
    eventually(|| order.lock().unwrap().len() == 20).await;
    assert_eq!(order.lock().unwrap()[0], JobId(2));
}

#[tokio::test]
async fn the_oldest_always_runs_and_what_runs_fits_in_memory() {
    const SLOTS: usize = 2;
    const LIMIT_BYTES: u64 = 400;
    let step = (any::<bool>(), 1..5u64, 0..100u64, 0..200u64, any::<usize>());
    let check = |steps: Vec<(bool, u64, u64, u64, usize)>| {
        let mut watched = Watched::new(SLOTS as u32, LIMIT_BYTES);
        let (mut open, mut running) = (BTreeMap::new(), Vec::<AttemptId>::new());
        for (task, (ends, job, input_bytes, memory_bytes, pick)) in (0..).zip(steps) {
            if ends && task > 20 && !running.is_empty() {
                let ended = running.swap_remove(pick % running.len());
                open.remove(&ended.task);
                watched.queue.remove(ended);
            } else {
                let cost = Cost { input_bytes, memory_bytes: memory_bytes / job };
                open.insert(TaskId(task), cost);
                watched.push(attempt_in(job, task), cost);
            }
            running.extend(watched.advance());
            assert_eq!(running.iter().map(|attempt| &attempt.task).min(), open.keys().next());
            let costs = || running.iter().map(|attempt| open[&attempt.task]);
            let mut in_slots: Vec<u64> = costs().map(|cost| cost.memory_bytes).collect();
            in_slots.sort_unstable();
            let held = costs().map(|cost| cost.input_bytes);
            let used_bytes: u64 = held.chain(in_slots.into_iter().rev().take(SLOTS + 1)).sum();
            assert!(used_bytes <= LIMIT_BYTES, "{used_bytes}");
        }
        Ok(())
    };
    property_runner().run(&vec(step, 0..100), check).unwrap();
}
