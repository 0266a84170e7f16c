//! The honest worker.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use futures::{FutureExt, StreamExt, stream};
use proctor_contract::{Blob, Ending, Input, JobId, Operation, Policy, Task};

use super::toy::{BEGUN, MOST_CHECKING, SLOW_STEP, STOPPED, Toy, expected, path};
use super::*;
use crate::transfer::{Chunks, Shelf};
use crate::worker::Honest;
use crate::{Limits, Worker};

fn lacked_claimants(outcome: &Result<(), Error>) -> bool {
    matches!(outcome, Err(Error::Ended { ending: Ending::TooFewClaimants { .. }, .. }))
}

/// Sends a byte after each pause, for ever.
struct Tap(Duration);

impl Shelf for Tap {
    fn open(&self, _: JobId, _: Blob) -> Option<Chunks> {
        let drop = |pause| tokio::time::sleep(pause).map(|()| Ok(Bytes::from_static(&[0])));
        Some(stream::repeat(self.0).then(drop).boxed())
    }
}

#[tokio::test]
async fn withheld_or_dripped_input_ends_in_a_reject_before_the_deadline() {
    for pause in [Duration::from_secs(3600), Duration::from_millis(20)] {
        let bench = Bench::honest(1).await;
        let (client, key) = bench.account().await;
        let miser = Worker::start_with(&client, &key, worker_config(), |_| {
            (Arc::new(Honest), Arc::new(Tap(pause)))
        });
        let miser = miser.await.unwrap();
        let mut terms = easy_terms();
        (terms.policy, terms.fetch_ms) = (Policy::Rollback, 300);
        let mut job = bench.submit(path(Toy::Plain, &[COMPUTE; 40]), Some(terms)).await;
        until(&job, |summary| summary.tally.rollbacks > 0).await;

        miser.shutdown().await;
        end(&mut job).await.unwrap();
        let tally = job.summary().unwrap().tally;
        assert!(tally.rejects > 0 && tally.timeouts == 0, "{tally:?}");
        assert_eq!(bench.output(), Some(expected(40)));
    }
}

#[tokio::test]
async fn a_job_that_does_not_fit_is_not_claimed() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let limits =
        Limits { memory_bytes: 1 << 20, disk_bytes: 1 << 16, fuel: 10, slots: 1, kept_bytes: 0 };
    let config = WorkerConfig { limits, ..worker_config() };
    let _worker = Worker::start(&client, &key, config).await.unwrap();
    let excesses: [fn(&mut Plan); 4] = [
        |plan| plan.needs.memory_bytes = (1 << 20) + 1,
        |plan| plan.needs.disk_bytes = (1 << 16) + 1,
        |plan| plan.needs.fuel = 11,
        |plan| plan.needs.workload += 1,
    ];
    for excess in excesses {
        let mut plan = path(Toy::Plain, &[COMPUTE]);
        excess(&mut plan);
        let (outcome, summary) = bench.run(plan, Some(impatient_terms())).await;
        assert!(lacked_claimants(&outcome) && summary.tally.assignments == 0, "{outcome:?}");
    }
}

#[tokio::test]
async fn a_job_that_waits_for_room_is_claimed_when_another_ends() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let limits = Limits { disk_bytes: 10_000, ..Limits::default() };
    let config = WorkerConfig { limits, ..worker_config() };
    let _worker = Worker::start(&client, &key, config).await.unwrap();
    let mut plan = path(Toy::Plain, &[COMPUTE]);
    plan.needs.disk_bytes = 6_000;
    let absent = Recipient::Other(Key::generate().address());
    let first = bench.submit_to(absent, plan.clone(), None).await;
    let mut second = bench.submit(plan, Some(easy_terms())).await;
    until(&first, |summary| summary.tally.done == 1).await;
    let waiting = client.reader().job(second.id()).await.unwrap().unwrap();
    assert_eq!(waiting.claimants, 0);
    first.cancel().await;
    end(&mut second).await.unwrap();
}

#[tokio::test]
async fn a_worker_gives_up_a_job_that_panics_or_understates_its_needs_and_lives_on() {
    let bench = Bench::honest(1).await;
    for toy in [Toy::Panicking, Toy::Greedy] {
        let mut terms = impatient_terms();
        terms.patience_ms = 1_500;
        let (outcome, summary) = bench.run(path(toy, &[COMPUTE]), Some(terms)).await;
        assert!(lacked_claimants(&outcome), "{outcome:?}");
        assert_eq!((summary.tally.assignments, summary.tally.done), (1, 0));
    }
    bench.run(path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await.0.unwrap();
}

#[tokio::test]
async fn cancelling_stops_the_work_and_frees_the_blobs() {
    let bench = Bench::honest(1).await;
    let worker = &bench.devnet.workers()[0];
    let mut job = bench.submit(path(Toy::Endless, &[COMPUTE]), Some(easy_terms())).await;
    drop(timeout(PATIENCE, BEGUN.acquire()).await.unwrap());
    assert!(worker.stored_bytes() > 0);
    job.cancel().await;
    assert!(matches!(end(&mut job).await, Err(Error::Ended { ending: Ending::Cancelled, .. })));
    drop(timeout(PATIENCE, STOPPED.acquire()).await.unwrap());
    eventually(|| worker.stored_bytes() == 0).await;
}

#[tokio::test]
async fn a_slow_worker_claims_again_after_each_miss_and_finishes() {
    let bench = Bench::honest(1).await;
    let mut terms = easy_terms();
    terms.run_ms = SLOW_STEP.as_millis() as u64 / 10;
    (terms.fetch_ms, terms.pause_factor, terms.max_stretch) = (terms.run_ms, 1, 64);
    let (outcome, summary) = bench.run(path(Toy::Slow, &[COMPUTE]), Some(terms)).await;
    outcome.unwrap();
    assert!(summary.tally.timeouts > 0);
}

#[tokio::test]
async fn a_restarted_worker_serves_what_it_holds_and_frees_what_has_ended() {
    let (bench, target) = (Bench::honest(0).await, Key::generate());
    let (client, key) = bench.account().await;
    let dir = bench.dir.path().join("worker");
    let config = WorkerConfig { dir: Some(dir.clone()), ..worker_config() };
    let worker = Worker::start(&client, &key, config.clone()).await.unwrap();
    let second = Worker::start(&client, &key, config.clone()).await;
    assert!(matches!(second, Err(Error::FolderInUse { .. })));
    let submit = async || {
        let (to, plan) = (Recipient::Other(target.address()), path(Toy::Plain, &[COMPUTE; 2]));
        let job = bench.submit_to(to, plan, Some(easy_terms())).await;
        until(&job, |summary| summary.tally.done == 2).await;
        job
    };
    let (kept, cancelled) = (submit().await, submit().await);
    let endpoints = worker.endpoints().to_vec();
    drop(worker);
    cancelled.cancel().await;

    let worker = Worker::start(&bench.connect(&key).await, &key, config).await.unwrap();
    assert_eq!(worker.endpoints(), endpoints);
    let mut received = bench.receive(&target, &kept).await.unwrap();
    end(&mut received).await.unwrap();
    assert_eq!(bench.output(), Some(expected(2)));
    assert_eq!(received.summary().unwrap().tally.assignments, 2);
    eventually(|| std::fs::read_dir(dir.join("blobs-v1")).unwrap().count() == 0).await;
}

#[tokio::test]
async fn an_assignment_checks_its_many_inputs_one_at_a_time() {
    let bench = Bench::honest(2).await;
    let mut plan = path(Toy::Watched, &[COMPUTE; 2]);
    let (mut last, first) = (plan.graph.tasks.pop().unwrap(), plan.graph.tasks.pop().unwrap());
    // Each is a step of its own, so that no verdict on one holds for another.
    let fan = (0..16).map(|turn| Task { step: 1 + 256 * turn, ..first.clone() });
    last.inputs = fan.map(|task| Input::Output { task: plan.graph.push(task), port: 0 }).collect();
    plan.graph.push(last);
    let mut terms = easy_terms();
    terms.min_claimants = 2;
    bench.run(plan, Some(terms)).await.0.unwrap();
    assert_eq!(MOST_CHECKING.load(Ordering::SeqCst), 1);
}

#[tokio::test]
async fn one_key_submits_a_job_and_works_on_it() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let _worker = Worker::start(&client, &key, worker_config()).await.unwrap();
    let options = JobOptions::new(Recipient::Here(bench.destination()));
    let options = JobOptions { terms: Some(easy_terms()), catalog: toy::CATALOG, ..options };
    let (source, plan) = (bench.connect(&key).await, path(Toy::Plain, &[COMPUTE; 2]));
    let mut job = Job::submit(&source, &key, plan, options).await.unwrap();
    end(&mut job).await.unwrap();
    assert_eq!((bench.output(), job.summary().unwrap().tally.rejects), (Some(expected(2)), 0));
}

#[tokio::test]
async fn a_worker_that_the_chain_counts_out_comes_back_with_no_job_to_call_it() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let _worker = Worker::start(&client, &key, worker_config()).await.unwrap();
    let before = client.reader().status().await.unwrap().head.height;
    client.call(Operation::Leave).await.unwrap();
    timeout(PATIENCE, client.reader().wait_for(before + 2)).await.unwrap();
    assert!(client.reader().workers().await.unwrap()[0].live);
}

#[tokio::test]
async fn a_worker_that_shuts_down_has_left() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let worker = Worker::start(&client, &key, worker_config()).await.unwrap();
    assert!(client.reader().workers().await.unwrap()[0].registered);
    worker.shutdown().await;
    client.flush().await;
    assert!(!client.reader().workers().await.unwrap()[0].registered);
}
