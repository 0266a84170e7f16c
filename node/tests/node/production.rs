//! When blocks are made, and what survives a restart.

use std::fs;
use std::time::{Duration, Instant};

use proctor_chain_sim::{Chain, Genesis, Key, SealedBlock, StoreError};
use proctor_contract::{Ending, JobId, Notice, Operation};
use proctor_node::{Folder, Node, NodeConfig, NodeError};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::rig::{Rig, hear, job, register, soon};

#[tokio::test]
async fn an_idle_chain_does_not_grow() {
    let rig = Rig::with(|genesis, _| genesis.limits.time_step_ms = 1).await;
    soon(rig.client().await.call(register())).await.unwrap();
    // Only time passing can show that nothing happens. This is a hundred of the longest steps.
    sleep(Duration::from_millis(100)).await;
    assert_eq!(rig.node.head().height, 1);
}

#[tokio::test]
async fn a_deadline_is_reached_in_few_ticks_and_no_sooner_than_real_time() {
    let rig = Rig::with(|genesis, _| genesis.limits.time_step_ms = 100).await;
    let client = rig.client().await;
    let mut feed = client.follow();
    soon(feed.next()).await.unwrap();
    let mut submission = job(client.address(), 1, 1);
    submission.terms.source_lease_ms = 450;
    let began = Instant::now();
    soon(client.call(Operation::Submit(submission))).await.unwrap();
    let ended = hear(&mut feed, |notice| match notice {
        Notice::Ended(summary) => Some(summary),
        _ => None,
    });
    assert_eq!(ended.await.ending, Some(Ending::SourceGone));
    assert!(began.elapsed() >= Duration::from_millis(449));
    assert_eq!(rig.node.head().height, 1 + 5);
}

#[tokio::test]
async fn downtime_does_not_reach_the_chains_time() {
    let rig = Rig::with(|genesis, _| genesis.limits.time_step_ms = 60_000).await;
    let client = rig.client().await;
    soon(client.call(register())).await.unwrap();
    let before_ms = rig.node.head().time_ms;
    let down = rig.stop().await;
    sleep(Duration::from_millis(200)).await;
    let restarted = Instant::now();
    let rig = down.start().await;
    soon(client.call(register())).await.unwrap();
    assert!(u128::from(rig.node.head().time_ms - before_ms) <= restarted.elapsed().as_millis());
}

#[tokio::test]
async fn no_deadline_runs_while_clients_find_a_restarted_node() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    soon(client.call(Operation::Submit(job(client.address(), 1, 1)))).await.unwrap();
    let down = rig.stop().await;
    let restarted = Instant::now();
    let rig = down.start().await;
    let before_ms = rig.node.head().time_ms;
    soon(client.call(register())).await.unwrap();
    let passed_ms = u128::from(rig.node.head().time_ms - before_ms);
    assert!(passed_ms <= restarted.elapsed().as_millis().saturating_sub(1_000));
}

#[tokio::test]
async fn a_restart_carries_on_the_chain_and_its_blocks_replay_to_the_same_head() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    soon(client.call(Operation::Submit(job(client.address(), 1, 3)))).await.unwrap();
    let rig = rig.stop().await.start().await;
    soon(client.call(Operation::Cancel { job: JobId(1) })).await.unwrap();

    let mut chain = Chain::new(client.genesis().clone()).unwrap();
    for bytes in client.reader().raw_blocks(1).await.unwrap() {
        chain.replay(SealedBlock::from_bytes(&bytes).unwrap()).unwrap();
    }
    assert_eq!(chain.head(), rig.node.head());
    assert_eq!(chain.state().summary(JobId(1)).unwrap().ending, Some(Ending::Cancelled));
    assert!(client.reader().raw_blocks(chain.head().height + 1).await.unwrap().is_empty());
}

#[tokio::test]
async fn jobs_that_the_state_has_forgotten_are_read_from_disk() {
    let rig = Rig::devnet().await;
    let client = rig.client().await;
    for number in 1..=300 {
        client.send(Operation::Submit(job(client.address(), number, 1)));
        client.send(Operation::Cancel { job: JobId(number) });
    }
    soon(client.flush()).await;
    let reader = client.reader();
    assert_eq!(reader.job(JobId(1)).await.unwrap().unwrap().ending, Some(Ending::Cancelled));
    assert_eq!(reader.job(JobId(301)).await.unwrap(), None);
    let page = reader.jobs(Some(JobId(100)), 90).await.unwrap();
    assert!(page.iter().map(|summary| summary.tag).eq((10..100).rev()));
}

#[tokio::test]
async fn queries_at_the_edges_find_nothing() {
    let rig = Rig::devnet().await;
    for number in [0, u64::MAX] {
        assert_eq!(rig.rpc("proctor_block", json!([number])).await, Value::Null);
        assert_eq!(rig.rpc("proctor_job", json!([number])).await, Value::Null);
        assert_eq!(rig.rpc("proctor_jobs", json!([number, number])).await, json!([]));
        assert_eq!(rig.rpc("proctor_rawBlocks", json!([number, number])).await, json!([]));
    }
    assert_eq!(rig.rpc("proctor_find", json!(["not a hash"])).await["code"], -32602);
}

#[tokio::test]
async fn a_second_node_on_a_folder_is_refused_and_leaves_the_first_alone() {
    let rig = Rig::devnet().await;
    let node_file = Folder::new(rig.dir.path()).node_file();
    let second = Node::start(NodeConfig::new(rig.dir.path())).await;
    assert!(matches!(second, Err(NodeError::Store(StoreError::Locked { .. }))));
    let announced: Value = serde_json::from_slice(&fs::read(&node_file).unwrap()).unwrap();
    assert_eq!(announced["url"], rig.node.url());
    let _down = rig.stop().await;
    assert!(!node_file.exists());
}

#[tokio::test]
async fn dropping_a_node_frees_its_folder_at_once() {
    let Rig { node, dir, .. } = Rig::devnet().await;
    drop(node);
    assert!(Node::start(NodeConfig::new(dir.path())).await.is_ok());
}

#[tokio::test]
async fn a_genesis_edited_after_the_first_start_or_a_strange_key_is_refused() {
    let down = Rig::devnet().await.stop().await;
    let folder = Folder::new(down.dir.path());
    let mut genesis = Genesis::load(&folder.genesis_file()).unwrap();
    genesis.params.claim_window_ms += 1;
    fs::remove_file(folder.genesis_file()).unwrap();
    genesis.create_file(&folder.genesis_file()).unwrap();
    let started = Node::start(down.config.clone()).await;
    assert!(matches!(started, Err(NodeError::GenesisChanged { .. })));

    fs::remove_file(folder.genesis_file()).unwrap();
    fs::remove_file(folder.validator_key_file()).unwrap();
    Key::generate().create_file(&folder.validator_key_file()).unwrap();
    assert!(matches!(Node::start(down.config).await, Err(NodeError::NotValidator { .. })));
}
