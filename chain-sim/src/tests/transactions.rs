//! What a block may hold.

use proctor_contract::Operation;

use super::{filler, genesis, key, signed};
use crate::{Chain, Transaction, TransactionError};

#[test]
fn a_transaction_survives_its_encoding() {
    let transaction = filler(&Chain::new(genesis(1)).unwrap(), 9, 0).transaction;
    let mut bytes = transaction.to_bytes();
    assert_eq!(bytes.len() as u64, transaction.size_bytes());
    assert_eq!(transaction.size_bytes(), Transaction::OVERHEAD_BYTES + 1);
    assert_eq!(Transaction::from_bytes(&bytes), Ok(transaction));
    bytes.push(0);
    assert!(Transaction::from_bytes(&bytes).is_err());
}

#[test]
fn a_transaction_of_another_chain_is_refused() {
    let mut ours = Chain::new(genesis(1)).unwrap();
    let mut twin = genesis(1);
    twin.nonce.0[0] = 1;
    let foreign = filler(&Chain::new(twin).unwrap(), 9, 0);
    let checked = foreign.transaction.clone().verify(&ours.id());
    assert_eq!(checked.unwrap_err(), TransactionError::Signature);
    assert_eq!(ours.produce(&key(0), 0, vec![foreign]).unwrap_err().rule, "signature");
}

#[test]
fn a_transaction_never_enters_twice_however_long_the_chain_grows() {
    let mut genesis = genesis(1);
    genesis.limits.replay_window = 5;
    for delay in 0..5 {
        let mut chain = Chain::new(genesis.clone()).unwrap();
        let transaction = filler(&chain, 9, 0);
        for salt in 0..20 {
            let next = if salt == delay { transaction.clone() } else { filler(&chain, 8, salt) };
            chain.produce(&key(0), 0, vec![next]).unwrap();
            assert_eq!(chain.admits(&transaction).is_ok(), salt < delay);
        }
        let expired = TransactionError::Expired { anchor: 0, count: 20 };
        assert_eq!(chain.admits(&transaction), Err(expired));
    }
}

#[test]
fn a_senders_transactions_enter_in_any_order() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let sent: Vec<_> = (0..3).map(|salt| filler(&chain, 9, salt)).collect();
    for transaction in sent.into_iter().rev() {
        chain.produce(&key(0), 0, vec![transaction]).unwrap();
    }
    assert_eq!(chain.head().transactions, 3);
}

#[test]
fn an_anchor_in_the_future_is_refused() {
    let chain = Chain::new(genesis(1)).unwrap();
    let early = Transaction::sign(&key(9), &chain.id(), 1, 0, Vec::new());
    assert_eq!(chain.admits(&early), Err(TransactionError::Early { anchor: 1, count: 0 }));
}

#[test]
fn limits_are_refused_by_name_and_change_nothing() {
    let mut small = genesis(1);
    (small.limits.transaction_bytes, small.limits.block_bytes) = (5_000, 6_000);
    let mut chain = Chain::new(small).unwrap();
    let leaves = |salt, count| signed(&chain, &key(9), salt, vec![Operation::Leave; count]);
    let too_many = leaves(0, Transaction::MAX_OPERATIONS + 1);
    assert!(Transaction::from_bytes(&too_many.to_bytes()).is_err());
    for (name, transactions) in [
        ("transaction_bytes", vec![leaves(0, 5_000)]),
        ("transaction_operations", vec![too_many]),
        ("block_bytes", vec![leaves(0, 3_000), leaves(1, 3_000)]),
    ] {
        let violation = chain.produce(&key(0), 0, transactions).unwrap_err();
        assert!(violation.rule == "size" && violation.message.contains(name), "{violation}");
    }
    assert_eq!(chain.head().height, 0);
}

#[test]
fn a_clock_jump_advances_the_time_by_one_step() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    assert_eq!(chain.produce(&key(0), 86_400_000, Vec::new()).unwrap().head.time_ms, 1_000);
}

#[test]
fn a_refusal_names_its_transaction_and_operation() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let (good, bad) =
        (super::network::register, || Operation::Cancel { job: super::network::FIRST_JOB });
    let batches = [vec![good(), bad()], vec![], vec![bad(), good(), bad()]];
    let transactions = (0..).zip(batches).map(|(salt, batch)| signed(&chain, &key(9), salt, batch));
    let transactions = transactions.collect();
    let refusals = chain.produce(&key(0), 0, transactions).unwrap().receipt.refusals;
    let places: Vec<_> = refusals.iter().map(|each| (each.transaction, each.operation)).collect();
    assert_eq!(places, [(0, 1), (2, 0), (2, 2)]);
}
