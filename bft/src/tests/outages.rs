//! Validators that are down, late or idle.

use std::fs;
use std::time::Duration;

use proctor_chain_sim::Key;
use proctor_contract::Ending;
use tokio::time::timeout;

use super::{Network, VALIDATORS, done, soon};

#[tokio::test(flavor = "multi_thread")]
async fn three_validators_go_on_and_the_fourth_catches_up_on_an_idle_chain() {
    let mut network = Network::honest().await;
    let mut account = network.account(1, Key::generate()).await;
    network.stop(3).await;
    account.begin(30, 60_000);
    assert_eq!(account.finish().await.ending, Some(Ending::Finished));
    network.start(3).await;
    assert!(network.agreed_blocks(1).await.len() > 30);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_validators_halt_and_the_halt_times_no_worker_out() {
    const ALLOWANCE: Duration = Duration::from_secs(5);
    let mut network = Network::honest().await;
    let mut account = network.account(0, Key::generate()).await;
    account.begin(2, ALLOWANCE.as_millis() as u64);
    let attempt = account.next_assignment().await;
    network.stop(2).await;
    network.stop(3).await;

    // Only the passing of time can show that nothing happens.
    let reply = timeout(ALLOWANCE + Duration::from_secs(2), account.client.call(done(attempt)));
    assert!(reply.await.is_err(), "two validators made a block");

    network.start(2).await;
    network.start(3).await;
    let summary = account.finish().await;
    assert_eq!((summary.ending, summary.tally.timeouts), (Some(Ending::Finished), 0));
    network.agreed_blocks(0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_read_only_node_catches_up_and_passes_transactions_on() {
    let mut network = Network::honest().await;
    let mut account = network.account(0, Key::generate()).await;
    account.begin(40, 60_000);
    account.finish().await;

    let folder = network.folder(VALIDATORS);
    fs::create_dir(folder.dir()).unwrap();
    fs::copy(network.folder(0).genesis_file(), folder.genesis_file()).unwrap();
    network.start(VALIDATORS).await;
    soon(network.reader(VALIDATORS).await.wait_for(network.node(0).head().height)).await;
    let newcomer = network.account(VALIDATORS, Key::generate()).await.client.address();

    let blocks = network.agreed_blocks(VALIDATORS).await;
    assert!(blocks.iter().flat_map(|block| block.operations()).any(|(by, _)| by == newcomer));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_chain_makes_no_block() {
    let network = Network::honest().await;
    network.account(0, Key::generate()).await;
    let (reader, height) = (network.reader(0).await, network.node(0).head().height);
    assert!(timeout(Duration::from_secs(3), reader.wait_for(height + 1)).await.is_err());
}
