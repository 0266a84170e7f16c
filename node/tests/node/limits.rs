//! What a node refuses, and that it says why.

use futures::future::join_all;
use jsonrpsee::core::client::ClientT;
use jsonrpsee::core::params::BatchRequestBuilder;
use jsonrpsee::rpc_params;
use jsonrpsee::ws_client::WsClientBuilder;
use proctor_chain_sim::{Key, Transaction};
use proctor_contract::{Digest, Operation, Submission};
use proctor_node::Reader;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use tokio::task::yield_now;

use crate::rig::{Rig, encoded, job, register, request, soon};

#[tokio::test]
async fn each_transaction_of_a_batch_is_judged_by_itself() {
    let rig = Rig::with(|genesis, _| genesis.limits.transaction_bytes = 1024).await;
    let key = Key::generate();
    let old = rig.sign(&key, 0, vec![register()]);
    rig.rpc("proctor_commit", json!([encoded(&old)])).await;
    let chain = rig.node.genesis().id();
    let batch = json!([
        encoded(&old),
        encoded(&Transaction::sign(&key, &Digest([7; 32]), 0, 1, vec![register()])),
        encoded(&Transaction::sign(&key, &chain, 99, 2, vec![register()])),
        encoded(&rig.sign(&key, 3, vec![Operation::Submit(job(key.address(), 1, 1_000))])),
        &encoded(&old)[..40],
        "not base64",
        encoded(&rig.sign(&key, 4, vec![register()])),
    ]);
    let outcomes = rig.rpc("proctor_send", batch).await;
    let reasons = ["replayed", "signature", "early", "limit", "malformed", "malformed"];
    for (index, reason) in reasons.into_iter().enumerate() {
        assert_eq!(outcomes[index]["error"]["type"], reason);
    }
    assert_eq!(outcomes[3]["error"]["name"], "transaction_bytes");
    assert_eq!(outcomes[6]["status"], "pending");
    let metrics = rig.metrics().await;
    assert!(metrics.contains("proctor_refused_transactions_total{reason=\"malformed\"} 2\n"));
}

#[tokio::test]
async fn a_transaction_older_than_the_replay_window_is_recalled_and_not_repeated() {
    let rig = Rig::with(|genesis, _| genesis.limits.replay_window = 2).await;
    let params = json!([encoded(&rig.sign(&Key::generate(), 0, vec![register()]))]);
    assert_eq!(rig.rpc("proctor_commit", params.clone()).await["height"], 1);
    let other = rig.client().await;
    for _ in 0..3 {
        soon(other.call(register())).await.unwrap();
    }
    assert_eq!(rig.rpc("proctor_commit", params).await["height"], 1);
    assert_eq!(rig.node.head().transactions, 4);
}

#[tokio::test]
async fn a_flooding_account_meets_its_own_limit_and_leaves_room_for_others() {
    let rig = Rig::with(|_, config| config.mempool.account_pending = 8).await;
    let flooder = Key::generate();
    let mut batch: Vec<_> =
        (0..100).map(|salt| rig.sign(&flooder, salt, vec![register()])).collect();
    batch.push(rig.sign(&Key::generate(), 0, vec![register()]));
    let outcomes = rig.rpc("proctor_send", batch.iter().map(encoded).collect()).await;
    assert_eq!(outcomes[7]["status"], "pending");
    assert_eq!(outcomes[8]["error"]["name"], "account_pending");
    assert_eq!(outcomes[100]["status"], "pending");
    let reader = Reader::connect(&[rig.node.url().into()]).await.unwrap();
    assert_eq!(soon(reader.wait_for(1)).await.transactions, 9);
}

#[tokio::test]
async fn a_transaction_sent_behind_a_flood_is_in_the_next_block() {
    let rig = Rig::with(|genesis, _| {
        (genesis.limits.block_bytes, genesis.limits.transaction_bytes) = (1024, 1024);
    })
    .await;
    let flooder = Key::generate();
    let mut batch: Vec<_> =
        (0..200).map(|salt| rig.sign(&flooder, salt, vec![register()])).collect();
    batch.push(rig.sign(&Key::generate(), 0, vec![register()]));
    rig.rpc("proctor_send", batch.iter().map(encoded).collect()).await;
    let height = async |index: usize| {
        rig.rpc("proctor_commit", json!([encoded(&batch[index])])).await["height"].as_u64().unwrap()
    };
    assert_eq!(height(200).await, 1);
    assert!(height(199).await > 25);
}

#[tokio::test]
async fn every_limit_of_the_contract_is_refused_by_its_name() {
    let rig = Rig::with(|genesis, _| {
        let limits = &mut genesis.params.limits;
        (limits.graph_tasks, limits.graph_edges, limits.blob_bytes) = (4, 2, 1 << 20);
        (limits.account_jobs, limits.jobs, limits.workers) = (1, 2, 1);
    })
    .await;
    let (ann, bob, cat) = (rig.client().await, rig.client().await, rig.client().await);
    let submit = |tag, adjust: fn(&mut Submission)| {
        let mut submission = job(ann.address(), tag, 1);
        submission.terms.max_output_bytes = 1;
        adjust(&mut submission);
        Operation::Submit(submission)
    };
    let steps = [
        (
            &ann,
            submit(1, |job| job.graph.tasks = vec![job.graph.tasks[0].clone(); 5]),
            "graph_tasks",
        ),
        (&ann, submit(1, |job| job.graph.inputs = vec![job.spec; 3]), "graph_edges"),
        (&ann, submit(1, |job| job.spec.size_bytes = 2 << 20), "blob_bytes"),
        (&ann, submit(1, |_| {}), ""),
        (&ann, submit(2, |_| {}), "account_jobs"),
        (&bob, submit(1, |_| {}), ""),
        (&cat, submit(1, |_| {}), "jobs"),
        (&ann, Operation::Register { endpoints: vec!["a".into(); 9] }, "endpoints"),
        (&ann, register(), ""),
        (&bob, register(), "workers"),
    ];
    for (client, operation, limit) in steps {
        match soon(client.call(operation)).await {
            Ok(()) => assert_eq!(limit, ""),
            Err(error) => assert!(error.to_string().contains(&format!("`{limit}`")), "{error}"),
        }
    }
}

#[tokio::test]
async fn a_batch_of_many_slices_is_answered_in_order() {
    let (rig, key) = (Rig::devnet().await, Key::generate());
    let batch: Vec<_> = (0..1_200).map(|salt| rig.sign(&key, salt, vec![register()])).collect();
    let outcomes = rig.rpc("proctor_send", batch.iter().map(encoded).collect()).await;
    let pending = batch.iter().map(|one| json!({ "status": "pending", "hash": one.hash() }));
    assert_eq!(outcomes, pending.collect::<Value>());
}

#[tokio::test]
async fn a_request_that_is_too_large_is_refused_before_it_is_read() {
    let rig = Rig::devnet().await;
    let head = format!("{}\r\nContent-Length: {}", rig.post(), (16 << 20) + 1);
    let (status, body) = rig.http(&head, "").await;
    assert_eq!(status, 413);
    assert!(body.contains("`request_bytes`"), "{body}");
    let error = rig.rpc("proctor_send", json!(vec![""; 10_001])).await;
    assert!(error["message"].as_str().unwrap().contains("`request_transactions`"));
}

#[tokio::test]
async fn a_connection_over_the_limit_is_told_so_until_another_closes() {
    let rig = Rig::with(|_, config| config.max_connections = 2).await;
    let held = (rig.client().await, rig.client().await);
    assert!(rig.metrics().await.contains("over the limit `connections`"));
    let error = Reader::connect(&[rig.node.url().into()]).await.err().unwrap();
    assert!(error.to_string().contains("limit `connections`"), "{error}");
    drop(held);
    soon(async {
        while !rig.metrics().await.contains("proctor_connections 1\n") {
            yield_now().await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_json_rpc_batch_answers_its_calls_and_faults_and_not_its_notifications() {
    let rig = Rig::devnet().await;
    let call = request("proctor_job", json!([1]));
    let notification = json!({ "jsonrpc": "2.0", "method": "proctor_status" });
    let (_, body) = rig.http(&rig.post(), &format!("[{call},{notification},7]")).await;
    let answers: Vec<Value> = serde_json::from_str(&body).unwrap();
    assert_eq!((answers.len(), &answers[0]["id"]), (2, &json!(1)));
    assert_eq!(answers[1]["error"]["code"], -32600);
}

#[tokio::test]
async fn answers_that_are_not_read_take_only_so_much_memory() {
    let rig = Rig::devnet().await;
    let large = Operation::Register { endpoints: vec!["x".repeat(3 << 20)] };
    soon(rig.client().await.call(large)).await.unwrap_err();
    // Nothing is written before a batch is whole, so those that are made side by side meet the limit.
    let socket = WsClientBuilder::new().max_response_size(u32::MAX).max_frame_size(u32::MAX);
    let socket = socket.build(format!("ws://{}", rig.address())).await.unwrap();
    let mut batch = BatchRequestBuilder::new();
    (0..15).for_each(|_| batch.insert("proctor_rawBlocks", [1]).unwrap());
    let batches = (0..8).map(|_| socket.batch_request::<IgnoredAny>(batch.clone()));
    let answers = soon(join_all(batches)).await.into_iter().flat_map(Result::unwrap);
    let errors: Vec<_> = answers.filter_map(Result::err).collect();
    assert!(!errors.is_empty() && errors.iter().all(|it| it.message().contains("`unsent_bytes`")));
    soon(socket.request::<IgnoredAny, _>("proctor_rawBlocks", [1])).await.unwrap();
}

#[tokio::test]
async fn one_connection_cannot_pile_up_requests() {
    let rig = Rig::devnet().await;
    let (socket, key) = (rig.socket().await, Key::generate());
    let batch: Vec<_> = (0..2_000).map(|salt| encoded(&rig.sign(&key, salt, vec![]))).collect();
    let send = |pair: &[String]| socket.request("proctor_send", rpc_params![&pair[0], &pair[1]]);
    let answers: Vec<Result<Value, _>> = soon(join_all(batch.chunks(2).map(send))).await;
    let errors: Vec<_> = answers.into_iter().filter_map(Result::err).collect();
    assert!((1..=1_000 - 64).contains(&errors.len()));
    assert!(errors.iter().all(|error| error.to_string().contains("`connection_requests`")));
}
