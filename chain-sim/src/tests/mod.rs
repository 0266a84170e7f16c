//! Tests of the chain as a whole, on logs that scripted workers make.

mod collusion;
mod conformance;
mod decoders;
mod files;
mod fixtures;
mod forged_votes;
mod forgery;
mod machines;
mod mempool;
pub(crate) mod network;
mod store;
mod transactions;
mod upgrade;
mod validators;
pub(crate) mod voters;

use proctor_contract::{Digest, Operation};

use crate::{Chain, Genesis, Key, LogWriter, SealedBlock, Transaction, Verified, Violation};

/// The seed of a random test. It is printed, and `PROCTOR_SEED` overrides it.
pub(crate) fn seed() -> u64 {
    let seed = std::env::var("PROCTOR_SEED").map_or(1, |text| text.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    seed
}

fn key(number: u8) -> Key {
    Key::from_seed([number; 32])
}

/// A devnet whose validators have the keys from 0.
pub(crate) fn genesis(validators: u8) -> Genesis {
    let mut genesis =
        Genesis::devnet((0..validators).map(|number| (&key(number)).into()).collect());
    genesis.nonce = Digest::default();
    genesis
}

fn signed(chain: &Chain, sender: &Key, salt: u32, operations: Vec<Operation>) -> Verified {
    let transaction =
        Transaction::sign(sender, &chain.id(), chain.head().transactions, salt, operations);
    transaction.verify(&chain.id()).unwrap()
}

/// A transaction that is valid, and that the contract makes nothing of.
fn filler(chain: &Chain, sender: u8, salt: u32) -> Verified {
    signed(chain, &key(sender), salt, vec![Operation::Leave])
}

fn log_of<'a>(genesis: &Genesis, blocks: impl IntoIterator<Item = &'a SealedBlock>) -> Vec<u8> {
    let mut writer = LogWriter::new(Vec::new(), genesis).unwrap();
    blocks.into_iter().for_each(|block| writer.append(block).unwrap());
    writer.finish().unwrap()
}

/// The height and rule at which a log fails its audit.
#[track_caller]
fn fault(log: &[u8]) -> (u64, &'static str) {
    let verdict = crate::audit(log).unwrap();
    assert!(!verdict.ok);
    let Violation { height, rule, .. } = verdict.violation.unwrap();
    (height, rule)
}
