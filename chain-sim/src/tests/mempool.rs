//! The pool's bounds and its fairness.

use proctor_contract::Operation;

use super::{filler, genesis, key, signed};
use crate::{Chain, Mempool, MempoolLimits, TransactionError, Verified};

fn count_from(selected: &[Verified], sender: u8) -> usize {
    selected.iter().filter(|transaction| transaction.sender() == key(sender).address()).count()
}

fn limit_name(refused: Result<(), TransactionError>) -> String {
    match refused {
        Err(TransactionError::Busy { name, .. }) => name,
        other => panic!("not refused as busy: {other:?}"),
    }
}

#[test]
fn a_transaction_waits_once_and_leaves_with_its_block() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let mut pool = Mempool::default();
    let sent: Vec<_> = [9, 7, 8].map(|sender| filler(&chain, sender, 0)).into();
    sent.iter().for_each(|transaction| pool.insert(&chain, transaction.clone()).unwrap());
    assert_eq!(pool.insert(&chain, sent[0].clone()), Err(TransactionError::Pending));
    let selected = pool.select(&chain);
    assert!(selected.iter().map(|each| each.hash()).eq(sent.iter().map(|each| each.hash())));
    chain.produce(&key(0), 0, selected).unwrap();
    assert_eq!(pool.settle(&chain), []);
    assert!(pool.is_empty());
    assert_eq!(pool.insert(&chain, sent[0].clone()), Err(TransactionError::Replayed));
}

#[test]
fn a_key_that_is_not_admitted_is_kept_out() {
    let mut genesis = genesis(1);
    genesis.params.operator = Some(key(1).address());
    let chain = Chain::new(genesis).unwrap();
    let mut pool = Mempool::default();
    assert_eq!(pool.insert(&chain, filler(&chain, 9, 0)), Err(TransactionError::UnknownSender));
    assert_eq!(pool.insert(&chain, filler(&chain, 1, 0)), Ok(()));
}

#[test]
fn a_flooding_account_gets_an_equal_share_of_a_full_block() {
    let mut genesis = genesis(1);
    (genesis.limits.transaction_bytes, genesis.limits.block_bytes) = (1_024, 114 * 12);
    let chain = Chain::new(genesis).unwrap();
    let mut pool = Mempool::default();
    for (sender, count) in [(7, 100), (8, 20), (9, 2)] {
        (0..count).for_each(|salt| pool.insert(&chain, filler(&chain, sender, salt)).unwrap());
    }
    let selected = pool.select(&chain);
    assert_eq!([7, 8, 9].map(|sender| count_from(&selected, sender)), [5, 5, 2]);
}

#[test]
fn a_block_with_room_takes_only_so_many_operations_of_one_account() {
    let chain = Chain::new(genesis(1)).unwrap();
    let mut pool = Mempool::default();
    for (sender, operations) in [(7, 4_096), (8, 2_048), (9, 1)] {
        for salt in 0..5 {
            let operations = vec![Operation::Leave; operations];
            pool.insert(&chain, signed(&chain, &key(sender), salt, operations)).unwrap();
        }
    }
    let selected = pool.select(&chain);
    assert_eq!([7, 8, 9].map(|sender| count_from(&selected, sender)), [1, 2, 5]);
}

#[test]
fn an_account_is_bounded_by_name() {
    let chain = Chain::new(genesis(1)).unwrap();
    let defaults = MempoolLimits::default();
    for (name, limits) in [
        ("account_pending", MempoolLimits { account_pending: 1, ..defaults }),
        ("account_pending_bytes", MempoolLimits { account_pending_bytes: 10, ..defaults }),
    ] {
        let mut pool = Mempool::new(limits);
        pool.insert(&chain, filler(&chain, 9, 0)).unwrap();
        assert_eq!(limit_name(pool.insert(&chain, filler(&chain, 9, 1))), name);
        pool.insert(&chain, filler(&chain, 8, 0)).unwrap();
    }
}

#[test]
fn a_full_pool_makes_room_at_the_cost_of_the_flooder() {
    let chain = Chain::new(genesis(1)).unwrap();
    let mut pool = Mempool::new(MempoolLimits { pending_bytes: 2_000, ..MempoolLimits::default() });
    let refused = (0..100).map(|salt| pool.insert(&chain, filler(&chain, 7, salt))).last();
    assert_eq!(limit_name(refused.unwrap()), "pending_bytes");
    let held = pool.len();
    pool.insert(&chain, filler(&chain, 8, 0)).unwrap();
    assert_eq!((pool.len(), count_from(&pool.select(&chain), 8)), (held, 1));
    let dropped = pool.settle(&chain);
    assert_eq!(dropped.len(), 1);
    assert_eq!(dropped[0].0, filler(&chain, 7, held as u32 - 1).hash());
}

#[test]
fn a_transaction_that_expires_in_the_pool_is_reported() {
    let mut genesis = genesis(1);
    genesis.limits.replay_window = 1;
    let mut chain = Chain::new(genesis).unwrap();
    let mut pool = Mempool::default();
    let stale = filler(&chain, 9, 0);
    pool.insert(&chain, stale.clone()).unwrap();
    chain.produce(&key(0), 0, vec![filler(&chain, 8, 0)]).unwrap();
    assert!(pool.select(&chain).is_empty());
    let expired = TransactionError::Expired { anchor: 0, count: 1 };
    assert_eq!(pool.settle(&chain), [(stale.hash(), expired)]);
}
