//! What a node's metrics count of moving jobs.

use proctor_contract::{Blob, Digest, JobId, Notice, Operation, Trouble};
use proctor_node::Client;

use crate::rig::{Rig, hear, job, register, soon};

const JOB: JobId = JobId(1);

async fn worker(rig: &Rig, silence_ms: u32) -> Client {
    let worker = rig.client().await;
    worker.send(register());
    soon(worker.call(Operation::Heartbeat { slots: 1, silence_ms })).await.unwrap();
    worker
}

/// Deals two tasks to each worker, with deadlines that nobody reaches.
async fn deal(rig: &Rig, workers: &[&Client]) -> Client {
    let source = rig.client().await;
    let mut submission = job(source.address(), 1, 2 * workers.len() as u32);
    // A waiting attempt can be moved long before a running one is overdue.
    (submission.terms.run_ms, submission.terms.fetch_ms) = (600_000, 2_000);
    submission.terms.min_claimants = workers.len() as u32;
    soon(source.call(Operation::Submit(submission))).await.unwrap();
    for worker in workers {
        soon(worker.call(Operation::Claim { job: JOB })).await.unwrap();
    }
    source
}

#[tokio::test]
async fn an_attempt_that_is_slower_than_its_peers_is_a_miss_only_when_it_is_overtaken() {
    let rig = Rig::devnet().await;
    let (fast, slow) = (worker(&rig, 120_000).await, worker(&rig, 120_000).await);
    let (mut feed, source) = (fast.follow(), deal(&rig, &[&fast, &slow]).await);
    let mut left = 4;
    while left > 0 {
        for notice in soon(feed.next()).await.unwrap().notices {
            let Notice::Assigned(task) = notice else { continue };
            let (attempt, output) = (task.attempt, Blob { digest: Digest([1; 32]), size_bytes: 1 });
            soon(fast.call(Operation::Done { attempt, outputs: vec![output] })).await.unwrap();
            soon(source.call(Operation::Accept { attempt })).await.unwrap();
            left -= 1;
        }
    }
    let status = source.reader().job_status(JOB).await.unwrap().unwrap();
    let (figures, timeouts) = (status.figures.unwrap(), status.summary.tally.timeouts);
    assert!(figures.moves > 0 && figures.overdue > 0 && timeouts == 1, "{figures:?}");
    rig.assert_metrics(&[
        ("moves_total", figures.moves),
        ("overdue_attempts_total", figures.overdue),
        ("overtaken_attempts_total", 1),
        ("timeouts_total", 1),
    ])
    .await;
}

#[tokio::test]
async fn a_silence_is_one_miss_and_counters_start_from_zero_with_the_process() {
    let rig = Rig::devnet().await;
    let silent = worker(&rig, 1_000).await;
    let (mut feed, _source) = (silent.follow(), deal(&rig, &[&silent]).await);
    hear(&mut feed, |notice| matches!(notice, Notice::Lapsed(_)).then_some(())).await;
    soon(silent.call(Operation::Rest { trouble: Trouble::Failing })).await.unwrap();
    rig.assert_metrics(&[("silences_total", 1), ("timeouts_total", 1), ("rests_total", 1)]).await;

    let rig = rig.stop().await.start().await;
    silent.send(Operation::Claim { job: JOB });
    while soon(silent.reader().worker(silent.address())).await.unwrap().unwrap().credit.misses < 2 {
        soon(feed.next()).await;
    }
    rig.assert_metrics(&[("timeouts_total", 1), ("rests_total", 0)]).await;
}
