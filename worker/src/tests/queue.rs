//! The order and the budgets of open assignments.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use proctor_contract::{Address, AttemptId, JobId, TaskId};
use proptest::collection::vec;
use proptest::prelude::any;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use super::*;
use crate::queue::{Cost, Queue};

const FREE: Cost = cost(0, 0);
const LARGE: Cost = cost(1 << 30, 0);
const OTHER: Address = Address([2; 32]);

const fn cost(input_bytes: u64, memory_bytes: u64) -> Cost {
    Cost { account: Address([1; 32]), input_bytes, memory_bytes }
}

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
    assert_eq!(started(2, u64::MAX, cost(1 << 18, 0)), 8);
    assert_eq!(started(8, 250, cost(0, 100)), 2);
    assert_eq!(started(8, 250, cost(0, 300)), 1);
}

#[tokio::test]
async fn the_oldest_runs_although_a_later_one_never_offers_the_only_slot() {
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
async fn a_job_waits_for_no_entry_of_another_to_end() {
    for filler in [FREE, LARGE] {
        let mut watched = Watched::new(2, u64::MAX);
        (0..1000).for_each(|task| watched.push(attempt(task), filler));
        watched.advance();
        (0..9).for_each(|task| watched.push(attempt_in(2, task), LARGE));
        assert_eq!(watched.advance(), [attempt_in(2, 0)]);
        (0..9).for_each(|task| watched.push(attempt_in(3, task), Cost { account: OTHER, ..LARGE }));
        assert_eq!(watched.advance(), [0, 1, 2].map(|task| attempt_in(3, task)));
    }
}

#[tokio::test]
async fn an_accounts_many_jobs_take_turns_and_keep_no_other_account_out() {
    let mut watched = Watched::new(1, u64::MAX);
    for job in 1..=66 {
        (0..2).for_each(|task| watched.push(attempt_in(job, task), LARGE));
    }
    assert_eq!(watched.advance(), Vec::from_iter((1..=64).map(|job| attempt_in(job, 0))));
    watched.push(attempt_in(99, 0), Cost { account: OTHER, ..LARGE });
    assert_eq!(watched.advance(), [attempt_in(99, 0)]);
    let mut last = attempt_in(2, 0);
    for next in [attempt_in(65, 0), attempt_in(66, 0), attempt_in(2, 1)] {
        watched.queue.remove(std::mem::replace(&mut last, next));
        assert_eq!(watched.advance(), [next]);
    }
}

#[tokio::test]
async fn entries_under_way_are_bounded_however_many_accounts_there_are() {
    let mut watched = Watched::new(1, u64::MAX);
    for job in 0..10 {
        let cost = Cost { account: Address([job; 32]), ..FREE };
        (0..300).for_each(|task| watched.push(attempt_in(job.into(), task), cost));
    }
    assert_eq!(watched.advance().len(), 2048);
}

#[tokio::test]
async fn an_account_that_can_fill_the_slots_leaves_memory_for_another() {
    let mut watched = Watched::new(1, 400);
    (1..=9).for_each(|job| watched.push(attempt_in(job, 0), cost(0, 100)));
    assert_eq!(watched.advance().len(), 3);
    watched.push(attempt_in(10, 0), Cost { account: OTHER, ..cost(0, 101) });
    watched.push(attempt_in(11, 0), Cost { account: OTHER, ..cost(0, 100) });
    assert_eq!(watched.advance(), [attempt_in(11, 0)]);
}

#[tokio::test]
async fn a_small_job_fits_beside_tasks_that_take_nearly_all_memory() {
    let mut watched = Watched::new(1, 400);
    (0..9).for_each(|task| watched.push(attempt(task), cost(0, 390)));
    watched.push(attempt_in(2, 0), Cost { account: OTHER, ..cost(5, 5) });
    assert_eq!(watched.advance(), [attempt(0), attempt_in(2, 0)]);
}

/// Says that it has begun, runs until it is stopped, and says that.
fn endless(queue: &mut Queue<()>, attempt: AttemptId, said: &UnboundedSender<&'static str>) {
    let said = said.clone();
    queue.push(attempt, FREE, |turn| {
        let context = turn.context();
        let work = move || {
            said.send("begun").unwrap();
            while context.go_on().is_ok() {
                std::thread::sleep(Duration::from_millis(1));
            }
            let _ = said.send("stopped");
            Ok(())
        };
        async move { turn.run(work).await }.boxed()
    });
}

#[test]
fn paused_work_takes_no_thread_from_its_caller_and_stops_when_it_is_dropped() {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().max_blocking_threads(1).build().unwrap();
    let test = async {
        let (mut queue, (said, mut heard)) = (Queue::new(1, u64::MAX), unbounded_channel());
        (1..=3).for_each(|job| endless(&mut queue, attempt_in(job, 0), &said));
        assert!(queue.next().now_or_never().is_none());
        for _ in 0..3 {
            assert_eq!(heard.recv().await, Some("begun"));
        }
        queue.retain(|_| false);
        for _ in 0..3 {
            assert_eq!(heard.recv().await, Some("stopped"));
        }
    };
    let outcome = runtime.block_on(async { timeout(PATIENCE, test).await });
    runtime.shutdown_background();
    outcome.unwrap();
}

#[tokio::test]
async fn the_oldest_always_runs_and_what_runs_fits_in_memory() {
    const SLOTS: usize = 2;
    const LIMIT_BYTES: u64 = 400;
    let memory_bytes = |job: u64| 300 / (job * job);
    let step = (any::<bool>(), 1..5u64, 0..100u64, any::<usize>());
    let check = |steps: Vec<(bool, u64, u64, usize)>| {
        let mut watched = Watched::new(SLOTS as u32, LIMIT_BYTES);
        let (mut open, mut running) = (BTreeMap::new(), Vec::<AttemptId>::new());
        for (task, (ends, job, input_bytes, pick)) in (0..).zip(steps) {
            if ends && task > 20 && !running.is_empty() {
                let ended = running.swap_remove(pick % running.len());
                open.remove(&ended.task);
                watched.queue.remove(ended);
            } else {
                open.insert(TaskId(task), input_bytes);
                let account = Address([job as u8 % 3; 32]);
                let cost = Cost { account, input_bytes, memory_bytes: memory_bytes(job) };
                watched.push(attempt_in(job, task), cost);
            }
            running.extend(watched.advance());
            assert_eq!(running.iter().map(|attempt| &attempt.task).min(), open.keys().next());
            let begun =
                |job| running.iter().filter(|each| each.job.0 == job).count().min(2 * SLOTS);
            let computing = (1..5).map(|job| begun(job) as u64 * memory_bytes(job));
            let inputs = running.iter().map(|attempt| open[&attempt.task]);
            let used_bytes: u64 = inputs.chain(computing).sum();
            assert!(used_bytes <= LIMIT_BYTES, "{used_bytes}");
        }
        Ok(())
    };
    property_runner().run(&vec(step, 0..100), check).unwrap();
}
