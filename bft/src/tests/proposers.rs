//! A validator that cheats when it is its turn to propose.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use proctor_chain_sim::{Block, Key};
use proctor_contract::Ending;

use super::Network;
use crate::proposer::{Turn, honest};

/// Runs a path while validator 0 has `forge` change its proposals, and returns the chain.
/// `forge` tells whether it made a change.
async fn chain_despite(forge: fn(&mut Block, &Turn) -> bool) -> Vec<Block> {
    let forgeries = Arc::new(AtomicU32::new(0));
    let counter = forgeries.clone();
    let network = Network::with_first(Arc::new(move |mut turn: Turn| {
        let transactions = std::mem::take(&mut turn.transactions);
        let (mut block, candidate) = honest(Turn { transactions, ..turn })?;
        let is_forged = forge(&mut block, &turn);
        counter.fetch_add(is_forged.into(), Ordering::Relaxed);
        Ok((block, candidate.filter(|_| !is_forged)))
    }))
    .await;
    let mut account = network.account(1, Key::generate()).await;
    account.begin(24, 60_000);
    assert_eq!(account.finish().await.ending, Some(Ending::Finished));
    assert!(forgeries.load(Ordering::Relaxed) > 0, "validator 0 never had the chance to cheat");
    network.agreed_blocks(1).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposer_that_hand_picks_an_assignee_gets_no_such_block_committed() {
    let blocks = chain_despite(|block, turn| {
        block.assignments.iter_mut().for_each(|draw| draw.worker = turn.key.address());
        !block.assignments.is_empty()
    });
    let blocks = blocks.await;
    let mut drawing = blocks.iter().filter(|block| !block.assignments.is_empty());
    assert_eq!(drawing.clone().count(), 24);
    assert!(drawing.all(|block| block.proposer != 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposer_with_a_wrong_time_gets_no_block_committed() {
    let blocks = chain_despite(|block, turn| {
        block.time_ms += turn.chain.genesis().limits.time_step_ms + 1;
        true
    });
    assert!(blocks.await.iter().all(|block| block.proposer != 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposer_that_drops_a_workers_transactions_only_delays_them() {
    let (victim, dropped) = (Key::generate(), Arc::new(AtomicU32::new(0)));
    let (address, counter) = (victim.address(), dropped.clone());
    let network = Network::with_first(Arc::new(move |mut turn: Turn| {
        let censored = turn.transactions.extract_if(.., |one| one.sender() == address).count();
        counter.fetch_add(censored as u32, Ordering::Relaxed);
        honest(turn)
    }))
    .await;
    let mut account = network.account(1, victim).await;
    account.begin(24, 60_000);
    let summary = account.finish().await;
    assert_eq!((summary.ending, summary.tally.timeouts), (Some(Ending::Finished), 0));
    assert!(dropped.load(Ordering::Relaxed) > 0, "validator 0 never had the chance to censor");
    let blocks = network.agreed_blocks(1).await;
    assert!(blocks.iter().all(|block| block.proposer != 0 || block.transactions.is_empty()));
}
