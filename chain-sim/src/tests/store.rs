//! A chain in a folder, through restarts and damage.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use proctor_contract::{Digest, Event, JobId, Operation};
use tempfile::TempDir;

use super::network::Network;
use super::{filler, genesis, key, seed, signed};
use crate::{Found, LOG_FILE, LogError, Recovery, Store, StoreError};

/// A folder with two finished jobs, and a snapshot from while they ran.
fn folder() -> (TempDir, Network) {
    let (dir, network) = (tempfile::tempdir().unwrap(), Network::finished(genesis(1), seed()));
    let mut store = Store::create(dir.path(), &genesis(1)).unwrap();
    for executed in &network.blocks {
        if store.replay(executed.sealed.clone()).unwrap().head.height == 5 {
            store.snapshot().unwrap();
        }
    }
    (dir, network)
}

fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = [dir, &dir.join("cache")].map(|dir| fs::read_dir(dir).unwrap());
    let paths = entries.into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.filter_map(|path| Some((path.clone(), fs::read(path).ok()?))).collect()
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// Checks the state, and everything that a reader offers, against the chain in memory.
#[track_caller]
fn assert_holds(store: &Store, network: &Network) {
    assert_eq!(store.chain().snapshot(), network.chain.snapshot());
    let reader = store.reader();
    for (height, executed) in (1..).zip(&network.blocks) {
        assert_eq!(reader.block(height).unwrap().as_ref(), Some(&executed.sealed));
        assert_eq!(reader.receipt(height).unwrap().as_ref(), Some(&executed.receipt));
        assert_eq!(reader.find(&executed.head.hash).unwrap(), Some(Found::Block { height }));
        for (index, transaction) in (0..).zip(&executed.sealed.block.transactions) {
            let found = reader.find(&transaction.hash()).unwrap();
            assert_eq!(found, Some(Found::Transaction { height, index }));
        }
        for event in &executed.receipt.events {
            let Event::Ended(summary) = event else { continue };
            let record = reader.job(summary.job).unwrap().unwrap();
            assert_eq!((record.first_height, record.last_height), (3, Some(height)));
            assert_eq!(record.summary.as_ref(), Some(&**summary));
        }
    }
    assert_eq!(reader.log_bytes(), network.log().len() as u64);
    assert_eq!(reader.find(&Digest::default()).unwrap(), None);
    assert!([0, 3, u64::MAX].iter().all(|job| reader.job(JobId(*job)).unwrap().is_none()));
    assert!([0, u64::MAX].iter().all(|height| reader.block(*height).unwrap().is_none()));
}

#[test]
fn a_restart_has_every_block_and_goes_on() {
    let (dir, network) = folder();
    let mut store = Store::open(dir.path()).unwrap();
    assert_eq!(store.recoveries(), []);
    assert_holds(&store, &network);
    let old = network.blocks[1].sealed.block.transactions[0].clone();
    assert!(store.chain().admits(&old).is_err());
    let head = store.produce(&key(0), 1, vec![filler(store.chain(), 9, 0)]).unwrap().head;
    let verdict = crate::audit(fs::File::open(dir.path().join(LOG_FILE)).unwrap()).unwrap();
    assert_eq!((verdict.ok, verdict.head), (true, Some(head.hash)));
}

#[test]
fn a_folder_takes_one_node_and_one_chain() {
    let dir = tempfile::tempdir().unwrap();
    assert!(matches!(Store::open(dir.path()), Err(StoreError::Missing { .. })));
    let first = Store::create(dir.path(), &genesis(1)).unwrap();
    assert!(matches!(Store::open(dir.path()), Err(StoreError::Locked { .. })));
    assert!(matches!(Store::create(dir.path(), &genesis(4)), Err(StoreError::Exists { .. })));
    drop(first);
    assert_eq!(Store::open(dir.path()).unwrap().chain().id(), genesis(1).id());
}

#[test]
fn a_torn_last_record_is_dropped_with_a_notice() {
    let (dir, mut network) = folder();
    let (path, whole) = (dir.path().join(LOG_FILE), network.log());
    let height = network.blocks.pop().unwrap().head.height;
    let sound = network.log();
    let zeros_from = |kept: usize| [&whole[..kept], &vec![0; whole.len() - kept]].concat();
    let cut =
        [1, 11, 12, 13, whole.len() - sound.len() - 1].map(|n| whole[..sound.len() + n].into());
    for torn in cut.into_iter().chain([0, 5, 99].map(|kept| zeros_from(sound.len() + kept))) {
        fs::write(&path, &torn).unwrap();
        let store = Store::open(dir.path()).unwrap();
        let dropped_bytes = (torn.len() - sound.len()) as u64;
        assert_eq!(store.recoveries(), [Recovery::TornRecord { height, dropped_bytes }]);
        assert_eq!(store.chain().head(), network.blocks.last().unwrap().head);
        assert_eq!(fs::read(&path).unwrap(), sound);
    }
}

#[test]
fn damage_anywhere_stops_the_start_and_changes_nothing() {
    let (dir, network) = folder();
    let (path, log) = (dir.path().join(LOG_FILE), network.log());
    let last = log.len() - network.blocks.last().unwrap().sealed.to_bytes().len() - 12;
    // The third byte of a length makes the record reach beyond the end, as a torn one does.
    for place in (0..log.len()).step_by(97).chain([last + 2, log.len() - 1]) {
        edit(&path, |bytes| bytes[place] ^= 0x10);
        let before = contents(dir.path());
        assert!(matches!(Store::open(dir.path()), Err(StoreError::Log { .. })), "byte {place}");
        assert!(contents(dir.path()) == before, "byte {place}");
        fs::write(&path, &log).unwrap();
    }
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let (dir, _) = folder();
    edit(&dir.path().join(LOG_FILE), |bytes| bytes[8] = 2);
    let error = Store::open(dir.path()).err().unwrap();
    assert!(matches!(error, StoreError::Log { cause: LogError::Newer { found: 2, .. }, .. }));
    assert!(error.to_string().contains("format version 2"));
}

#[test]
fn a_missing_cut_or_damaged_cache_is_made_again() {
    let (dir, network) = folder();
    let damages: [fn(&Path); 3] = [
        |path| fs::remove_file(path).unwrap(),
        |path| edit(path, |bytes| bytes.truncate(bytes.len() - 1)),
        |path| edit(path, |bytes| bytes[25] ^= 1),
    ];
    for name in ["snapshot", "heights", "hashes", "jobs", "receipts"] {
        for damage in damages {
            Store::open(dir.path()).unwrap().snapshot().unwrap();
            damage(&dir.path().join("cache").join(name));
            assert_holds(&Store::open(dir.path()).unwrap(), &network);
        }
    }
}

#[test]
fn a_cache_that_is_damaged_under_a_running_node_is_reported_and_made_again() {
    let (dir, network) = folder();
    let mut store = Store::open(dir.path()).unwrap();
    edit(&dir.path().join("cache/receipts"), |bytes| bytes[20] ^= 1);
    assert!(matches!(store.reader().receipt(1), Err(StoreError::Cache { .. })));
    store.snapshot().unwrap();
    assert!(!dir.path().join("cache/snapshot").exists());
    drop(store);
    assert_holds(&Store::open(dir.path()).unwrap(), &network);
}

#[test]
fn zeros_beyond_one_record_are_damage() {
    let (dir, mut network) = folder();
    let size_bytes = network.log().len();
    network.blocks.truncate(network.blocks.len() - 2);
    edit(&dir.path().join(LOG_FILE), |bytes| bytes[network.log().len() + 20..size_bytes].fill(0));
    assert!(matches!(Store::open(dir.path()), Err(StoreError::Log { .. })));
}

#[test]
fn a_log_that_has_lost_synced_blocks_is_refused_until_the_cache_is_removed() {
    let (dir, mut network) = folder();
    network.blocks.truncate(4);
    fs::write(dir.path().join(LOG_FILE), network.log()).unwrap();
    let before = contents(dir.path());
    assert!(matches!(Store::open(dir.path()), Err(StoreError::Shortened { height: 5, .. })));
    assert!(contents(dir.path()) == before);
    fs::remove_dir_all(dir.path().join("cache")).unwrap();
    assert_eq!(Store::open(dir.path()).unwrap().chain().head(), network.blocks[3].head);
}

#[test]
fn a_long_log_gets_a_snapshot_by_itself_and_a_restart_uses_it() {
    let dir = tempfile::tempdir().unwrap();
    let mut store = Store::create(dir.path(), &genesis(1)).unwrap();
    for salt in 0..5 {
        let large = vec![Operation::Register { endpoints: vec!["x".repeat(1 << 20)] }];
        store.produce(&key(0), 1, vec![signed(store.chain(), &key(9), salt, large)]).unwrap();
    }
    drop(store);
    assert_eq!(Store::open(dir.path()).unwrap().recoveries(), []);
    fs::remove_dir_all(dir.path().join("cache")).unwrap();
    let store = Store::open(dir.path()).unwrap();
    assert_eq!(store.recoveries(), [Recovery::CachesRebuilt { blocks: 5 }]);
    drop(store);
    assert_eq!(Store::open(dir.path()).unwrap().recoveries(), []);
}

#[test]
fn a_transaction_is_looked_for_only_in_the_blocks_that_its_anchor_allows() {
    let (dir, mut genesis) = (tempfile::tempdir().unwrap(), genesis(1));
    genesis.limits.replay_window = 4;
    let mut store = Store::create(dir.path(), &genesis).unwrap();
    let mut sent = Vec::new();
    for count in [1, 0, 9, 0, 0, 2, 3, 1, 7, 0] {
        let batch: Vec<_> = (0..count).map(|salt| filler(store.chain(), 9, salt)).collect();
        let before = store.chain().head().transactions;
        let height = store.produce(&key(0), 1, batch.clone()).unwrap().head.height;
        let places = (0..).map(|index| Found::Transaction { height, index });
        sent.extend(batch.iter().map(|it| (it.hash(), before)).zip(places));
    }
    for ((hash, before), place) in sent {
        let find = |anchor| store.reader().find_anchored(&hash, anchor).unwrap();
        assert!((before.saturating_sub(3)..=before).all(|anchor| find(anchor) == Some(place)));
        assert!((0..before.saturating_sub(4)).all(|anchor| find(anchor).is_none()));
        assert_eq!((find(before + 9), find(u64::MAX)), (None, None));
    }
}

#[test]
fn a_failed_append_announces_nothing_and_leaves_a_sound_log() {
    let (dir, network) = folder();
    let mut store = Store::open(dir.path()).unwrap();
    store.lose_write_access();
    assert!(matches!(store.produce(&key(0), 1, Vec::new()), Err(StoreError::Io { .. })));
    assert_eq!(store.reader().head(), network.chain.head());
    assert!(matches!(store.produce(&key(0), 1, Vec::new()), Err(StoreError::Failed { .. })));
    assert!(matches!(store.snapshot(), Err(StoreError::Failed { .. })));
    drop(store);
    assert_holds(&Store::open(dir.path()).unwrap(), &network);
}
