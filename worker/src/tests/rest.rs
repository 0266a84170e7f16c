//! Workers that cannot deliver, and workers of which liars say so.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};

use proctor_contract::{Policy, Trouble};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::toy::{Toy, expected, path};
use super::*;
use crate::{Listen, Worker};

fn rests(sent: &[Operation]) -> bool {
    sent.iter().any(|operation| matches!(operation, Operation::Rest { .. }))
}

fn is_back(sent: &[Operation]) -> bool {
    let mut since_rest = sent.iter().skip_while(|one| !matches!(one, Operation::Rest { .. }));
    since_rest.any(|operation| matches!(operation, Operation::Register { .. }))
}

async fn resting(client: &Client) -> Option<Trouble> {
    client.reader().worker(client.address()).await.unwrap().unwrap().resting
}

fn brisk_terms() -> Terms {
    let mut terms = easy_terms();
    (terms.policy, terms.fetch_ms) = (Policy::Rollback, 300);
    terms
}

/// A port that refuses connections, and that nobody else can take.
fn closed_port() -> (TcpSocket, SocketAddr) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// A worker behind a forwarded port that lets only its first dial of itself through.
async fn walled_in(client: &Client, key: &Key) -> Worker {
    let (front, (_held, back)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), closed_port());
    let listen =
        Listen { bind: Some(back), advertise: vec![front.local_addr().unwrap().to_string()] };
    tokio::spawn(async move {
        let (mut outer, _) = front.accept().await.unwrap();
        let mut inner = TcpStream::connect(back).await.unwrap();
        let mut forwarding = JoinSet::new();
        forwarding
            .spawn(async move { tokio::io::copy_bidirectional(&mut outer, &mut inner).await });
        while front.accept().await.is_ok() {}
    });
    Worker::start(client, key, WorkerConfig { listen, ..worker_config() }).await.unwrap()
}

#[tokio::test]
async fn a_worker_that_only_it_can_reach_rests_within_one_job_but_tries_another_source() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let _worker = walled_in(&client, &key).await;
    assert_eq!(resting(&client).await, None);
    let mut job = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(brisk_terms())).await;
    sent_until(&client, rests).await;
    assert_eq!(resting(&client).await, Some(Trouble::Unreachable));

    let second = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await;
    until(&second, |summary| summary.tally.done == 1).await;
    assert_eq!(client.reader().job(job.id()).await.unwrap().unwrap().claimants, 0);
    second.cancel().await;
    let is_rest = |operation: &&Operation| matches!(operation, Operation::Rest { .. });
    sent_until(&client, |sent| sent.iter().filter(is_rest).count() == 2).await;

    let (other, other_key) = bench.account().await;
    let _other = Worker::start(&other, &other_key, worker_config()).await.unwrap();
    end(&mut job).await.unwrap();
}

#[tokio::test]
async fn a_resting_worker_lets_jobs_pass_without_a_word() {
    let bench = Bench::honest(1).await;
    let ((client, key), (_held, closed)) = (bench.account().await, closed_port());
    let listen = Listen { bind: None, advertise: vec![closed.to_string()] };
    let config = WorkerConfig { listen, ..worker_config() };
    let worker = Worker::start(&client, &key, config).await.unwrap();
    assert_eq!(resting(&client).await, Some(Trouble::Unreachable));
    bench.run(path(Toy::Slow, &[COMPUTE; 2]), Some(easy_terms())).await.0.unwrap();
    worker.shutdown().await;
    let sent = sent_until(&client, |sent| sent.contains(&Operation::Leave)).await;
    use Operation::{Heartbeat, Leave, Register, Rest};
    assert!(
        matches!(sent[..], [Register { .. }, Heartbeat { .. }, Rest { .. }, Leave]),
        "{sent:?}"
    );
}

#[tokio::test]
async fn false_rejects_bench_no_worker() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let worker = Worker::start(&client, &key, worker_config()).await.unwrap();
    let mut liars = Vec::new();
    for _ in 0..3 {
        let (client, key) = bench.account().await;
        liars.push(
            Worker::start_lying(&client, &key, worker_config(), Strategy::Reject).await.unwrap(),
        );
    }
    let mut terms = brisk_terms();
    (terms.policy, terms.min_claimants) = (Policy::Auto, 4);
    while client.reader().worker(key.address()).await.unwrap().unwrap().credit.rejects_received < 20
    {
        bench.run(path(Toy::Plain, &[COMPUTE; 3]), Some(terms)).await.0.unwrap();
    }
    worker.shutdown().await;
    assert!(!rests(&sent_until(&client, |sent| sent.contains(&Operation::Leave)).await));
}

#[tokio::test]
async fn a_worker_whose_folder_fails_rests_until_it_is_mended() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let dir = bench.dir.path().join("worker");
    let config = WorkerConfig { dir: Some(dir.clone()), ..worker_config() };
    let _worker = Worker::start(&client, &key, config).await.unwrap();
    fs::remove_dir(dir.join("blobs-v1")).unwrap();
    let _spoiled = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await;
    sent_until(&client, rests).await;
    assert_eq!(resting(&client).await, Some(Trouble::Failing));

    let mut job = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await;
    fs::create_dir(dir.join("blobs-v1")).unwrap();
    sent_until(&client, is_back).await;
    end(&mut job).await.unwrap();
    assert_eq!(bench.output(), Some(expected(1)));
}

#[tokio::test]
async fn a_write_that_fails_while_jobs_take_room_is_no_reason_to_rest() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let dir = bench.dir.path().join("worker");
    let config = WorkerConfig { dir: Some(dir.clone()), ..worker_config() };
    let _worker = Worker::start(&client, &key, config).await.unwrap();
    let absent = Recipient::Other(Key::generate().address());
    let hog = bench.submit_to(absent, path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await;
    until(&hog, |summary| summary.tally.done == 1).await;
    fs::remove_dir_all(dir.join("blobs-v1")).unwrap();
    let mut terms = impatient_terms();
    terms.patience_ms = 1_000;
    assert!(bench.run(path(Toy::Plain, &[COMPUTE]), Some(terms)).await.0.is_err());
    assert_eq!(resting(&client).await, None);
    hog.cancel().await;
    sent_until(&client, rests).await;
}
