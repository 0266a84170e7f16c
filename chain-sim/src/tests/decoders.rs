//! Mangled logs and transactions cause errors, never a panic. `PROPTEST_CASES` sets the effort.

use proctor_contract::RULES_VERSION;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::network::Network;
use super::{genesis, key, log_of, seed};
use crate::hash::encode;
use crate::log::frame;
use crate::{Chain, SealedBlock, Transaction, audit};

/// Replaces a few short stretches, often by the extremes that lengths and tags are weak to.
fn mangled(samples: Vec<Vec<u8>>) -> impl Strategy<Value = (usize, Vec<u8>)> {
    let byte = prop_oneof![Just(0), Just(1), Just(255), any::<u8>()];
    let splice = (any::<Index>(), prop::collection::vec(byte, 0..9), prop::option::of(0..9_usize));
    (0..samples.len(), prop::collection::vec(splice, 1..4)).prop_map(move |(sample, splices)| {
        let mut bytes = samples[sample].clone();
        for (place, new, replaced) in splices {
            let start = place.index(bytes.len() + 1);
            let end = bytes.len().min(start + replaced.unwrap_or(new.len()));
            bytes.splice(start..end, new);
        }
        (sample, bytes)
    })
}

fn for_mangled(samples: &[Vec<u8>], test: impl Fn(usize, &[u8])) {
    let rng_seed = RngSeed::Fixed(seed());
    let config = Config { rng_seed, failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&mangled(samples.to_vec()), |(sample, bytes)| {
        if bytes != samples[sample] {
            test(sample, &bytes);
        }
        Ok(())
    });
    outcome.unwrap();
}

fn transactions_of(network: &Network) -> impl Iterator<Item = &Transaction> {
    network.blocks.iter().flat_map(|executed| &executed.sealed.block.transactions)
}

#[test]
fn a_mangled_transaction_is_malformed_or_unsigned() {
    let networks = [Network::finished, Network::finished_by_votes].map(|run| run(genesis(1), 1));
    let transactions = networks.iter().flat_map(transactions_of);
    let samples: Vec<_> = transactions.map(Transaction::to_bytes).collect();
    for_mangled(&samples, |_, bytes| {
        if let Ok(transaction) = Transaction::from_bytes(bytes) {
            assert_eq!(transaction.to_bytes(), bytes, "a transaction has one encoding");
            assert!(transaction.verify(&genesis(1).id()).is_err());
        }
    });
}

#[test]
fn a_mangled_log_fails_its_audit() {
    let mut network = Network::finished(genesis(1), 1);
    network.blocks.truncate(5);
    for_mangled(&[network.log()], |_, log| assert!(!audit(log).unwrap().ok));
}

#[test]
fn a_mangled_block_in_a_sound_frame_fails_its_audit() {
    let network = Network::finished(genesis(4), 1);
    let blocks: Vec<&SealedBlock> = network.blocks.iter().take(8).map(|e| &e.sealed).collect();
    let samples: Vec<_> = blocks.iter().map(|block| block.to_bytes()).collect();
    for_mangled(&samples, |place, bytes| {
        let mut log = log_of(&genesis(4), blocks[..place].iter().copied());
        log.extend(frame(bytes).unwrap());
        assert_eq!(super::fault(&log).0, place as u64 + 1);
    });
}

#[test]
fn a_mangled_genesis_in_a_sound_frame_disowns_its_blocks() {
    let block = Chain::new(genesis(1)).unwrap().produce(&key(0), 0, Vec::new()).unwrap().sealed;
    let start = log_of(&genesis(1), []);
    for_mangled(&[encode(&genesis(1))], |_, bytes| {
        let log = [&start[..10], &frame(bytes).unwrap(), &frame(&block.to_bytes()).unwrap()];
        assert!(!audit(&*log.concat()).unwrap().ok);
    });
}

/// Any admitted key can sign nonsense, so it reaches the contract and the auditor's checker.
#[test]
fn mangled_operations_with_a_good_signature_make_a_log_that_passes() {
    mangle_operations(&Network::finished(genesis(1), 1));
    mangle_operations(&Network::finished_by_votes(genesis(1), 1));
}

fn mangle_operations(network: &Network) {
    let early = &network.blocks[..8];
    let originals: Vec<_> = early.iter().flat_map(|e| &e.sealed.block.transactions).collect();
    let samples: Vec<_> = originals.iter().map(|each| encode(&each.operations())).collect();
    for_mangled(&samples, |sample, bytes| {
        let Ok(operations) = borsh::from_slice::<Vec<_>>(bytes) else { return };
        let mut chain = Chain::new(genesis(1)).unwrap();
        let id = chain.id();
        let produce = |executed: &crate::Executed| {
            let swap = |original: &Transaction| {
                let signer = &network.accounts[&original.sender()].0;
                let mangled = original == originals[sample];
                let operations = if mangled { &operations } else { original.operations() };
                let salt = executed.head.height as u32;
                Transaction::sign(signer, &id, 0, salt, operations.to_vec()).verify(&id).unwrap()
            };
            let mut transactions: Vec<_> =
                executed.sealed.block.transactions.iter().map(swap).collect();
            // Rules that nobody knows are kept out of a block.
            transactions.retain(|transaction| transaction.rules() <= RULES_VERSION);
            chain.produce(&key(0), 500, transactions).unwrap().sealed
        };
        let blocks: Vec<_> = early.iter().map(produce).collect();
        assert_eq!(audit(&*log_of(&genesis(1), &blocks)).unwrap().violation, None);
    });
}
