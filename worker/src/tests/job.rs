//! Sources, targets and the devnet.

use proctor_contract::{Ending, JobId, Operation, Submission};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::toy::{INPUT_BYTES, Toy, expected, path};
use super::*;

#[tokio::test]
async fn every_kind_of_task_gives_the_right_result() {
    let bench = Bench::honest(3).await;
    let kinds = [
        Kind::Relay,
        COMPUTE,
        Kind::Relay,
        Kind::Merge { outputs: 1 },
        Kind::Carry { outputs: 1 },
        Kind::Fallible { outputs: 1, relays: 2 },
        Kind::Listed { outputs: 1, relays: 2 },
        Kind::Relay,
    ];
    let (outcome, summary) = bench.run(path(Toy::Plain, &kinds), Some(easy_terms())).await;
    outcome.unwrap();
    assert_eq!(bench.output(), Some(expected(5)));
    assert_eq!((summary.tally.assignments, summary.tally.rejects), (10, 0));
}

#[tokio::test]
async fn a_blob_that_is_held_is_never_fetched_again() {
    let bench = Bench::honest(1).await;
    let plan = path(Toy::Plain, &[Kind::Relay, COMPUTE, Kind::Relay, COMPUTE]);
    let (spec_bytes, data_bytes) = (plan.spec.len() as u64, INPUT_BYTES as u64);
    let mut job = bench.submit(plan, Some(easy_terms())).await;
    end(&mut job).await.unwrap();
    let (ours, theirs) = (job.traffic(), bench.devnet.traffic());
    assert_eq!((ours.sent_bytes, ours.received_bytes), (spec_bytes + data_bytes, data_bytes));
    assert_eq!((theirs.received_bytes, theirs.sent_bytes), (ours.sent_bytes, ours.received_bytes));
}

#[tokio::test]
async fn a_confirmed_failure_is_explained() {
    for kind in [Kind::Fallible { outputs: 1, relays: 2 }, Kind::Listed { outputs: 1, relays: 2 }] {
        let bench = Bench::honest(3).await;
        let (outcome, _) =
            bench.run(path(Toy::Failing, &[kind, COMPUTE]), Some(easy_terms())).await;
        assert_eq!(outcome.unwrap_err().to_string(), "job 1 failed: step 1: out of luck");
        assert_eq!(bench.output(), None);
    }
}

/// Takes its time over the first step.
#[derive(Default)]
struct SlowKeeper(std::sync::Mutex<Vec<u32>>);

impl proctor_workloads::Keeper for SlowKeeper {
    fn wants(&self, _: proctor_contract::Slot, _: u64) -> bool {
        true
    }

    fn keep(&self, arrival: proctor_workloads::Arrival) -> Result<(), proctor_workloads::Error> {
        let (slot, _, bytes) = &arrival.outputs[0];
        if slot.step == 1 {
            std::thread::sleep(toy::SLOW_STEP);
        }
        self.0.lock().unwrap().extend(bytes.as_ref().map(|_| slot.step));
        Ok(())
    }
}

#[tokio::test]
async fn a_job_does_not_end_before_its_keeper_has_its_earlier_tasks() {
    let (bench, keeper) = (Bench::honest(1).await, std::sync::Arc::new(SlowKeeper::default()));
    let plan = path(Toy::Plain, &[COMPUTE; 2]);
    let mut job =
        bench.submit_to(Recipient::Keeper(keeper.clone()), plan, Some(easy_terms())).await;
    end(&mut job).await.unwrap();
    let mut kept = keeper.0.lock().unwrap().clone();
    kept.sort_unstable();
    assert_eq!(kept, [1, 2]);
}

#[tokio::test]
async fn only_the_named_target_receives_and_only_once() {
    let (bench, target) = (Bench::honest(2).await, Key::generate());
    let plan = path(Toy::Plain, &[COMPUTE; 3]);
    let mut source = bench.submit_to(Recipient::Other(target.address()), plan, None).await;
    let stranger = bench.receive(&Key::generate(), &source).await;
    assert!(matches!(stranger, Err(Error::NotTarget { .. })));

    end(&mut bench.receive(&target, &source).await.unwrap()).await.unwrap();
    end(&mut source).await.unwrap();
    assert_eq!(bench.output(), Some(expected(3)));
    assert_eq!(source.traffic().received_bytes, 0);
    assert!(matches!(bench.receive(&target, &source).await, Err(Error::AlreadyReceived { .. })));

    let client = bench.connect(&target).await;
    let unknown = Job::receive(&client, &target, JobId(99), bench.destination()).await;
    assert!(matches!(unknown, Err(Error::UnknownJob { .. })));
}

#[tokio::test]
async fn a_job_outlives_its_lease_by_renewing_it() {
    let bench = Bench::honest(0).await;
    let mut terms = easy_terms();
    (terms.source_lease_ms, terms.target_lease_ms, terms.patience_ms) = (2_000, 2_000, 3_000);
    let (outcome, _) = bench.run(path(Toy::Plain, &[COMPUTE]), Some(terms)).await;
    assert!(matches!(outcome, Err(Error::Ended { ending: Ending::TooFewClaimants { .. }, .. })));
}

#[tokio::test]
async fn a_job_goes_on_after_the_node_restarts() {
    let Bench { devnet, dir } = Bench::honest(0).await;
    let listen = devnet.url().rsplit('/').next().unwrap().parse().unwrap();
    let config = DevnetConfig { workers: 0, listen, ..Bench::config(&dir) };
    let bench = Bench { devnet, dir };
    let (client, key) = bench.account().await;
    let _worker = crate::Worker::start(&client, &key, worker_config()).await.unwrap();
    let mut job = bench.submit(path(Toy::Slow, &[COMPUTE; 3]), Some(easy_terms())).await;
    until(&job, |summary| summary.tally.done == 1).await;

    bench.devnet.shutdown().await.unwrap();
    let bench = Bench { devnet: Devnet::start(config).await.unwrap(), dir: bench.dir };
    end(&mut job).await.unwrap();
    assert_eq!(bench.output(), Some(expected(3)));
    assert_eq!(job.summary().unwrap().tally.assignments, 3);
}

/// Forwards one connection at a time while `up` holds. It closes one in place of each of the first
/// two answers that tell how a job ended, which is more than a reader asks again for.
async fn forgetful_proxy(listener: TcpListener, node: String, mut up: watch::Receiver<bool>) {
    let mut losses = 0;
    loop {
        up.wait_for(|up| *up).await.unwrap();
        let (mut requests, mut answered) = listener.accept().await.unwrap().0.into_split();
        let (mut answers, mut asked) = TcpStream::connect(&node).await.unwrap().into_split();
        let answer = async {
            let mut bytes = vec![0; 1 << 16];
            while let Ok(length @ 1..) = answers.read(&mut bytes).await {
                if losses < 2 && String::from_utf8_lossy(&bytes[..length]).contains("\"ending\"") {
                    return losses += 1;
                }
                answered.write_all(&bytes[..length]).await.ok();
            }
        };
        tokio::select! {
            _ = copy(&mut requests, &mut asked) => {}
            () = answer => {}
            _ = up.changed() => {}
        }
    }
}

#[tokio::test]
async fn a_source_that_was_long_away_learns_how_its_job_ended_through_another_outage() {
    let bench = Bench::honest(0).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, up) = (listener.local_addr().unwrap().to_string(), watch::Sender::new(true));
    let node = bench.devnet.url().trim_start_matches("http://").to_owned();
    tokio::spawn(forgetful_proxy(listener, node, up.subscribe()));
    let (direct, key) = bench.account().await;
    let client = Client::connect(&[url], key.clone()).await.unwrap();
    let (plan, terms) = (|| path(Toy::Plain, &[COMPUTE]), easy_terms());
    let options = JobOptions::new(Recipient::Here(bench.destination()));
    let options = JobOptions { terms: Some(terms), catalog: toy::CATALOG, ..options };
    let mut job = Job::submit(&client, &key, plan(), options).await.unwrap();

    up.send_replace(false);
    direct.send(Operation::Cancel { job: job.id() });
    let Plan { graph, needs, .. } = plan();
    let (target, spec) = (key.address(), graph.inputs[0]);
    for tag in 2..300 {
        let (endpoints, graph) = (Vec::new(), graph.clone());
        let submission = Submission { tag, target, endpoints, spec, needs, terms, graph };
        direct.call(Operation::Submit(Box::new(submission))).await.unwrap();
        direct.call(Operation::Cancel { job: JobId(tag) }).await.unwrap();
    }
    up.send_replace(true);
    let outcome = end(&mut job).await;
    assert!(matches!(outcome, Err(Error::Ended { ending: Ending::Cancelled, .. })), "{outcome:?}");
}

#[tokio::test]
async fn a_devnet_keeps_its_workers_and_dismisses_the_spare_ones() {
    let mut bench = Bench::honest(4).await;
    let mut roster = Vec::new();
    for workers in [4, 2] {
        bench.devnet.shutdown().await.unwrap();
        let config = DevnetConfig { workers, ..Bench::config(&bench.dir) };
        bench.devnet = Devnet::start(config).await.unwrap();
        let known = bench.account().await.0.reader().workers().await.unwrap();
        roster.push((known.len(), known.iter().filter(|worker| worker.registered).count()));
    }
    assert_eq!(roster, [(4, 4), (4, 2)]);
}

#[test]
fn a_share_of_liars_is_neither_lost_nor_made_total_by_rounding() {
    let liars =
        |workers, byzantine| DevnetConfig { workers, byzantine, ..DevnetConfig::new("") }.liars();
    assert_eq!([liars(4, 0.0), liars(4, 0.05), liars(4, 0.25), liars(4, 0.9)], [0, 1, 1, 3]);
    assert_eq!([liars(10, 0.9), liars(4, 1.0), liars(1, 0.5), liars(0, 0.5)], [9, 4, 0, 0]);
}
