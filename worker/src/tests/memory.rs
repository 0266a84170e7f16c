//! A task whose inputs are more than a worker's memory holds.

use proctor_contract::{
    Address, AttemptId, Bound, Duty, Ending, Input, JobId, Offer, Origin, Task, TaskId, Wanted,
};
use proctor_workloads::blob_of;

use super::supply::record;
use super::toy::{INPUT_BYTES, Toy, expected, path};
use super::*;
use crate::worker::fetched_bytes;
use crate::{Limits, Worker};

const MAPS: u32 = 8;
/// What the reduce takes: its inputs, and the toy's appetite.
const ENOUGH_BYTES: u64 = MAPS as u64 * INPUT_BYTES as u64 + 1;

/// Maps of `kind` and one reduce, with needs that say nothing of the reduce's inputs.
fn map_reduce(kind: Kind) -> Plan {
    let mut plan = path(Toy::Greedy, &[kind; 2]);
    let (mut reduce, map) = (plan.graph.tasks.pop().unwrap(), plan.graph.tasks.pop().unwrap());
    let maps = (0..MAPS).map(|turn| Task { step: 1 + 256 * turn, ..map.clone() });
    reduce.inputs = maps.map(|map| Input::Output { task: plan.graph.push(map), port: 0 }).collect();
    plan.graph.push(reduce);
    plan.needs.memory_bytes = 1;
    plan
}

fn voted() -> Plan {
    let mut plan = map_reduce(Kind::Voted { outputs: 1 });
    plan.bound = Some(Bound::new(1, u32::MAX));
    plan
}

async fn two_workers(bench: &Bench, memory_bytes: u64) -> [Worker; 2] {
    let start = async || {
        let (client, key) = bench.account().await;
        let dir = Some(bench.dir.path().join(key.address().to_string()));
        let limits = Limits { memory_bytes, ..Limits::default() };
        Worker::start(&client, &key, WorkerConfig { dir, limits, ..worker_config() }).await.unwrap()
    };
    [start().await, start().await]
}

async fn assert_nobody_is_at_fault(bench: &Bench) {
    for worker in bench.account().await.0.reader().workers().await.unwrap() {
        let credit = worker.credit;
        assert_eq!((credit.misses, credit.rejects_given, credit.rejects_received), (0, 0, 0));
        assert!(worker.live && worker.resting.is_none());
    }
}

#[tokio::test]
async fn larger_workers_finish_with_what_the_small_ones_still_serve() {
    let bench = Bench::honest(0).await;
    let small = two_workers(&bench, ENOUGH_BYTES - 1).await;
    let mut job = bench.submit(voted(), Some(easy_terms())).await;
    until(&job, |summary| summary.tally.done > 0 && summary.claimants == 0).await;
    let sent_bytes = || small.iter().map(|worker| worker.traffic().sent_bytes).sum::<u64>();
    let before_bytes = sent_bytes();

    let _large = two_workers(&bench, ENOUGH_BYTES).await;
    end(&mut job).await.unwrap();
    assert_eq!(bench.output(), Some(expected(2)));
    assert_eq!(job.summary().unwrap().tally.done, 2 * (u64::from(MAPS) + 1));
    assert!(sent_bytes() > before_bytes);
    assert_nobody_is_at_fault(&bench).await;
}

#[tokio::test]
async fn with_no_larger_worker_the_job_ends_for_too_few() {
    let bench = Bench::honest(0).await;
    let _small = two_workers(&bench, ENOUGH_BYTES / 2).await;
    let (outcome, summary) = bench.run(voted(), Some(impatient_terms())).await;
    assert!(matches!(summary.ending, Some(Ending::TooFewClaimants { .. })), "{outcome:?}");
    assert_eq!(summary.tally.done, 2 * u64::from(MAPS));
    assert_nobody_is_at_fault(&bench).await;
}

#[tokio::test]
async fn sizes_that_a_liar_could_have_inflated_drive_nobody_from_the_job() {
    let bench = Bench::honest(0).await;
    let _small = two_workers(&bench, ENOUGH_BYTES / 2).await;
    let (outcome, summary) = bench.run(map_reduce(COMPUTE), Some(impatient_terms())).await;
    assert!(summary.tally.rejects > 0, "{outcome:?}");
    assert!(!matches!(summary.ending, Some(Ending::TooFewClaimants { .. })));
}

#[test]
fn a_claim_counts_against_working_ahead_as_an_input_does() {
    let offer = Offer { holder: Address::default(), blob: blob_of(&[0; 100]) };
    let input: Wanted = record((None::<TaskId>, Origin::Source, vec![offer]));
    let attempt = AttemptId { job: JobId(1), task: TaskId(0), number: 0 };
    let duty = Duty::Confirm { claim: vec![offer; 2], failed: false };
    let nothing = Vec::<u8>::new();
    let task = record((attempt, 0u32, duty, vec![input], &nothing, &nothing, 0u64, 0u64));
    assert_eq!(fetched_bytes(&task), 300);
}
