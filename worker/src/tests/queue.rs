//! The order and the budgets of open assignments.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures::FutureExt;
use proctor_contract::{AttemptId, JobId, TaskId};
use tokio::sync::oneshot;

use super::*;
use crate::queue::{Cost, Queue};

const FREE: Cost = Cost { input_bytes: 0, memory_bytes: 0 };

fn attempt(task: u32) -> AttemptId {
    AttemptId { job: JobId(1), task: TaskId(task), number: 0 }
}

/// How many of 1,000 entries of this cost start before any has finished.
fn started(slots: u32, memory_limit_bytes: u64, cost: Cost) -> u32 {
    let (mut queue, count) =
        (Queue::<()>::new(slots, memory_limit_bytes), Arc::new(AtomicU32::new(0)));
    for task in 0..1000 {
        let count = count.clone();
        queue.push(attempt(task), cost, move |_| {
            count.fetch_add(1, Ordering::Relaxed);
            std::future::pending().boxed()
        });
    }
    assert!(queue.next().now_or_never().is_none());
    count.load(Ordering::Relaxed)
}

#[tokio::test]
async fn working_ahead_is_bounded_by_count_link_and_memory() {
    assert_eq!(started(2, u64::MAX, FREE), 256);
    assert_eq!(started(2, u64::MAX, Cost { input_bytes: 1 << 30, memory_bytes: 0 }), 3);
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
