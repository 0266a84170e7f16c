//! What a client promises, whatever becomes of its connection.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use proctor_chain_sim::{Key, TransactionError};
use proctor_contract::{JobId, Notice, Operation, Refusal};
use proctor_node::{Client, ClientError, Reader};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};

use crate::rig::{Down, Rig, hear, job, register, soon};

#[tokio::test]
async fn each_call_of_a_batch_gets_its_own_answer() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    let cancel = |job| client.call(Operation::Cancel { job: JobId(job) });
    let answers = soon(async { tokio::join!(cancel(7), client.call(register()), cancel(9)) }).await;
    let unknown = |job| Err(ClientError::Refused(Refusal::UnknownJob { job: JobId(job) }));
    assert_eq!(answers, (unknown(7), Ok(()), unknown(9)));
    assert_eq!(rig.node.head().transactions, 1);
}

#[tokio::test]
async fn a_long_queue_becomes_few_transactions_and_keeps_its_order() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    for port in 1..=10_000 {
        client.send(Operation::Register { endpoints: vec![format!("/ip4/127.0.0.1/tcp/{port}")] });
    }
    soon(client.flush()).await;
    assert_eq!(rig.node.head().transactions, 3);
    let worker = client.reader().worker(client.address()).await.unwrap().unwrap();
    assert_eq!(worker.endpoints, ["/ip4/127.0.0.1/tcp/10000"]);
}

#[tokio::test]
async fn an_operation_too_large_for_a_transaction_fails_alone() {
    let rig = Rig::with(|genesis, _| genesis.limits.transaction_bytes = 1024).await;
    let client = rig.client().await;
    let large = client.call(Operation::Submit(job(client.address(), 1, 1_000)));
    let answers = async { tokio::join!(client.call(register()), large, client.call(register())) };
    let (before, large, after) = soon(answers).await;
    assert_eq!((before, after), (Ok(()), Ok(())));
    assert!(large.unwrap_err().to_string().contains("`transaction_bytes`"));
}

#[tokio::test]
async fn a_key_that_is_not_admitted_is_told_so_and_adds_no_block() {
    let operator = Key::generate().address();
    let rig = Rig::with(|genesis, _| genesis.params.operator = Some(operator)).await;
    let answer = soon(rig.client().await.call(register())).await;
    assert_eq!(answer, Err(ClientError::NotTaken(TransactionError::UnknownSender)));
    assert_eq!(rig.node.head().height, 0);
}

#[tokio::test]
async fn a_client_that_was_idle_for_longer_than_the_replay_window_signs_anew() {
    let rig = Rig::with(|genesis, _| genesis.limits.replay_window = 2).await;
    let (idle, busy) = (rig.client().await, rig.client().await);
    for _ in 0..3 {
        soon(busy.call(register())).await.unwrap();
    }
    soon(idle.call(register())).await.unwrap();
    assert_eq!(rig.node.head().transactions, 4);
}

/// Forwards connections to `node`. Once `cut` is set, it closes one in place of its next answer.
async fn lossy_proxy(node: SocketAddr, cut: Arc<AtomicBool>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        loop {
            let (mut requests, mut answered) = listener.accept().await.unwrap().0.into_split();
            let (mut answers, mut asked) = TcpStream::connect(node).await.unwrap().into_split();
            let answer = async {
                let mut bytes = vec![0; 1 << 16];
                while let Ok(length @ 1..) = answers.read(&mut bytes).await {
                    // A pong is two bytes, and is not the answer to lose.
                    if length > 2 && cut.swap(false, Ordering::SeqCst) {
                        break;
                    }
                    let _ = answered.write_all(&bytes[..length]).await;
                }
            };
            tokio::select! { _ = copy(&mut requests, &mut asked) => {}, () = answer => {} }
        }
    });
    url
}

#[tokio::test]
async fn a_lost_answer_is_asked_for_again_and_the_operation_happens_once() {
    let (rig, cut) = (Rig::devnet().await, Arc::new(AtomicBool::new(false)));
    let proxy = lossy_proxy(rig.address(), cut.clone()).await;
    let client = Client::connect(&[proxy], Key::generate()).await.unwrap();
    cut.store(true, Ordering::SeqCst);
    let answer = soon(client.call(Operation::Cancel { job: JobId(7) })).await;
    assert_eq!(answer, Err(Refusal::UnknownJob { job: JobId(7) }.into()));
    assert!(!cut.load(Ordering::SeqCst));
    assert_eq!(rig.node.head().transactions, 1);
}

#[tokio::test]
async fn ten_thousand_assignments_come_in_one_update_and_again_after_a_restart() {
    let rig = Rig::devnet().await;
    let (worker, source) = (rig.client().await, rig.client().await);
    let mut feed = worker.follow();
    assert!(soon(feed.next()).await.unwrap().resync);
    soon(worker.call(register())).await.unwrap();
    let mut submission = job(source.address(), 1, 10_000);
    submission.terms.run_ms = 600_000;
    source.send(Operation::Submit(submission));
    hear(&mut feed, |notice| matches!(notice, Notice::Opened(_)).then_some(())).await;
    worker.send(Operation::Claim { job: JobId(1) });

    let assigned = |notices: Vec<Notice>| {
        notices.into_iter().filter(|notice| matches!(notice, Notice::Assigned(_))).count()
    };
    let update = soon(feed.next()).await.unwrap();
    assert_eq!((update.resync, assigned(update.notices)), (false, 10_000));
    let _rig = rig.stop().await.start().await;
    let update = soon(feed.next()).await.unwrap();
    assert_eq!((update.resync, assigned(update.notices)), (true, 10_000));
}

#[tokio::test]
async fn a_client_fails_over_to_its_own_chain_and_to_no_other() {
    let (first, stranger) = (Rig::devnet().await, Rig::devnet().await);
    let spare = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let addresses = [first.address(), stranger.address(), spare.local_addr().unwrap()];
    let reader = Reader::connect(&[first.address().to_string()]).await.unwrap();
    let client = loop {
        // On a busy machine the second address may answer first.
        let client = Client::connect(&addresses.map(|a| a.to_string()), Key::generate()).await;
        if let Some(client) = client.ok().filter(|client| client.genesis() == reader.genesis()) {
            break client;
        }
    };
    drop(spare);
    let Down { mut config, dir } = first.stop().await;
    let error = client.reader().status().await.unwrap_err().to_string();
    assert!(error.contains("it serves chain"), "{error}");

    client.send(register());
    config.listen = addresses[2];
    let moved = Down { config, dir }.start().await;
    soon(client.flush()).await;
    assert_eq!(soon(client.reader().wait_for(1)).await, moved.node.head());
    assert_eq!(stranger.node.head().height, 0);
}

#[tokio::test]
async fn the_first_connection_fails_and_names_the_address_when_no_node_answers() {
    // The port stays ours, so that nothing else can come to listen on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let error = soon(Reader::connect(std::slice::from_ref(&address))).await.err().unwrap();
    assert!(error.to_string().starts_with(&format!("no node answers: at http://{address}, ")));
}
