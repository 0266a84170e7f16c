//! Inputs that outlive their jobs: who gets them back, and when they go.

use std::fs;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use futures::future::join_all;
use proctor_contract::{
    Address, Blob, JobCard, JobId, Needs, Offer, Origin, Peer, Slot, TaskId, Wanted, Witness,
};
use proctor_workloads::blob_of;

use super::supply::record;
use super::*;
use crate::cpu::Turn;
use crate::slots::{Entry, Slots};
use crate::store::{LARGE_BYTES, Store};
use crate::supply::{Errand, Party, Setback, Supply};
use crate::transfer::{Fetcher, Shelf};

const OWNER: Address = Address([1; 32]);
const STRANGER: Address = Address([2; 32]);
const ALL: u64 = u64::MAX;

fn input(fill: u8) -> (Blob, Bytes) {
    let bytes = Bytes::from(vec![fill; LARGE_BYTES as usize]);
    (blob_of(&bytes), bytes)
}

/// Has `job` fetch an input of the owner's.
async fn supply(store: &Arc<Store>, job: u64, fill: u8) {
    let (blob, bytes) = input(fill);
    store.begin(JobId(job), 0);
    store.put(JobId(job), blob, bytes).await.unwrap();
    store.keep_input(JobId(job), OWNER, blob).await;
}

async fn recalls(store: &Arc<Store>, job: u64, fill: u8) -> bool {
    let (blob, bytes) = input(fill);
    store.begin(JobId(job), 0);
    let found = store.recall_input(JobId(job), OWNER, blob).await.unwrap();
    assert!(found.is_none() || found == Some(bytes));
    assert_eq!(store.holds(JobId(job), blob), found.is_some());
    found.is_some()
}

fn file_count(dir: &TempDir, folder: &str) -> usize {
    fs::read_dir(dir.path().join(folder)).map_or(0, Iterator::count)
}

/// Ends every job, and waits until their own files have gone.
async fn end_jobs(store: &Arc<Store>, dir: &TempDir) {
    store.retain(|_| false);
    eventually(|| file_count(dir, "blobs-v1") == 0).await;
}

async fn reopen(store: Arc<Store>, dir: &TempDir, kept_bytes: u64) -> Arc<Store> {
    drop(store);
    let open = || Store::on_disk(dir.path(), ALL, kept_bytes);
    eventually(|| open().is_ok()).await;
    open().unwrap()
}

/// Which of the ways to name a blob give it to a job of `account` whose holders serve nothing: as
/// an input, a witness and the spec, and then as an output, a copy and a claim.
async fn ways_to(blob: Blob, account: Address, store: &Arc<Store>) -> Vec<bool> {
    let (key, slot) = (Key::generate(), Slot { step: 0, port: 0 });
    let offer = Offer { holder: account, blob };
    let wanted = |origin| [record::<Wanted>((None::<TaskId>, origin, vec![offer]))];
    let mut ways = Vec::new();
    for way in 0..6 {
        let party = Party {
            store: store.clone(),
            fetcher: Fetcher::new(&key, true).unwrap(),
            catalog: toy::CATALOG,
            memory_bytes: ALL,
            doubt_share: 0.25,
            has_deadlines: true,
        };
        let (job, source) = (JobId(100 + way), Peer { address: account, endpoints: Vec::new() });
        let mut terms = Terms::default();
        terms.policy = proctor_contract::Policy::Rollback;
        let card: JobCard = record((job, source, account, 0u64, blob, Needs::default(), terms));
        let slots = Arc::new(Mutex::new(Slots::new(1, Instant::now())));
        let (supply, turn) =
            (Supply::new(card, party), Turn::new(slots, Entry { job, place: 0 }, account));
        assert!(store.open(job, blob).is_none());
        let time = Duration::from_millis(10);
        let errand = Errand { supply: &supply, peers: &[], turn: &turn, time };
        let (input, output) = (wanted(Origin::Source), wanted(Origin::Sealed(slot)));
        let is_given = match way {
            0 => errand.obtain(&input).await.is_ok_and(|found| found[0].is_some()),
            1 => errand.context(&[record::<Witness>((0u32, blob))]).await.is_ok(),
            2 => !matches!(errand.workload().await, Err(Setback::Source)),
            3 => errand.obtain(&output).await.is_ok_and(|found| found[0].is_some()),
            4 => errand.copy(&output).await.is_ok_and(|found| found.is_some()),
            _ => errand.take(offer).await.is_ok_and(|found| found.is_some()),
        };
        // This is what the worker's server would hand to a peer that the job has introduced.
        assert_eq!(store.open(job, blob).is_some(), is_given);
        ways.push(is_given);
    }
    ways
}

#[tokio::test]
async fn only_what_the_same_account_names_itself_comes_from_what_is_kept() {
    for kind in 0..3 {
        let (dir, blob) = (TempDir::new().unwrap(), input(1).0);
        let store = match kind {
            0 => Store::in_memory_keeping(ALL, ALL, Some(dir.path()), None),
            1 => Store::on_disk(dir.path(), ALL, ALL).unwrap(),
            _ => Store::in_memory_keeping(ALL, ALL, None, None),
        };
        supply(&store, 1, 1).await;
        assert_eq!(ways_to(blob, STRANGER, &store).await, [false; 6]);
        end_jobs(&store, &dir).await;
        assert_eq!(ways_to(blob, STRANGER, &store).await, [false; 6]);
        assert_eq!(ways_to(blob, OWNER, &store).await, [true, true, true, false, false, false]);
    }
}

#[tokio::test]
async fn the_least_recently_used_give_way_to_running_jobs_at_once() {
    let (dir, store) =
        (TempDir::new().unwrap(), Store::in_memory_keeping(3 * LARGE_BYTES, ALL, None, None));
    for (job, fill) in [(1, 1), (2, 2), (3, 3)] {
        supply(&store, job, fill).await;
        end_jobs(&store, &dir).await;
    }
    assert!(recalls(&store, 4, 1).await);
    end_jobs(&store, &dir).await;
    assert_eq!((store.kept_bytes(), store.taken_by_others(JobId(5))), (3 * LARGE_BYTES, 0));

    supply(&store, 5, 4).await;
    assert_eq!(store.kept_bytes(), 2 * LARGE_BYTES);
    assert!(!recalls(&store, 5, 2).await && recalls(&store, 5, 1).await);
    assert!(recalls(&store, 5, 3).await);
}

#[tokio::test]
async fn files_and_compiled_modules_stay_within_the_limit_together() {
    let dir = TempDir::new().unwrap();
    let store = Store::on_disk(dir.path(), 4 * LARGE_BYTES, ALL).unwrap();
    let code = store.code_cache().unwrap().folder().join(input(0).0.digest.to_string());
    fs::create_dir_all(code.parent().unwrap()).unwrap();
    fs::write(&code, input(0).1).unwrap();
    drop(store);
    let store = Store::on_disk(dir.path(), 4 * LARGE_BYTES, ALL).unwrap();
    for job in 1..=3 {
        supply(&store, job, job as u8).await;
        end_jobs(&store, &dir).await;
    }
    eventually(|| file_count(&dir, "kept/inputs-v1") == 2).await;
    assert!(code.exists());

    store.begin(JobId(4), 4 * LARGE_BYTES);
    for (blob, bytes) in [4, 5, 6, 7].map(input) {
        store.put(JobId(4), blob, bytes).await.unwrap();
        let files = ["blobs-v1", "kept/inputs-v1", "kept/code-v1"].map(|it| file_count(&dir, it));
        assert!(files.iter().sum::<usize>() <= 4, "{files:?}");
    }
}

#[tokio::test]
async fn an_input_that_two_jobs_use_is_idle_once_both_have_ended() {
    let store = Store::in_memory_keeping(ALL, ALL, None, None);
    supply(&store, 1, 1).await;
    assert!(recalls(&store, 2, 1).await);
    store.retain(|job| job == JobId(2));
    assert_eq!(store.kept_bytes(), 0);
    store.retain(|_| false);
    assert_eq!(store.kept_bytes(), LARGE_BYTES);
}

#[tokio::test]
async fn kept_files_outlive_a_restart_and_are_checked_before_use() {
    let dir = TempDir::new().unwrap();
    let path = |fill| dir.path().join(format!("kept/inputs-v1/{OWNER}-{}", input(fill).0.digest));
    let store = Store::on_disk(dir.path(), ALL, ALL).unwrap();
    for fill in 1..=4 {
        supply(&store, 1, fill).await;
    }
    end_jobs(&store, &dir).await;
    let store = reopen(store, &dir, ALL).await;
    fs::write(path(2), input(9).1).unwrap();
    fs::write(path(3), [&input(3).1[..], b"more"].concat()).unwrap();
    fs::remove_file(path(4)).unwrap();
    let found = join_all([1, 2, 3, 4].map(|fill| recalls(&store, 2, fill))).await;
    assert_eq!(found, [true, false, false, false]);

    fs::remove_dir_all(dir.path().join("kept")).unwrap();
    assert!(store.get(JobId(2), input(1).0).await == Some(input(1).1));
    supply(&store, 2, 2).await;
    end_jobs(&store, &dir).await;
    assert!(recalls(&store, 3, 2).await && !recalls(&store, 3, 1).await);
    end_jobs(&store, &dir).await;

    let store = reopen(store, &dir, 0).await;
    supply(&store, 4, 1).await;
    assert_eq!(file_count(&dir, "kept/inputs-v1"), 0);
}

#[tokio::test]
async fn assignments_that_start_together_check_a_file_once() {
    let (dir, blob) = (TempDir::new().unwrap(), input(1).0);
    let store = Store::on_disk(dir.path(), ALL, ALL).unwrap();
    supply(&store, 1, 1).await;
    store.begin(JobId(2), 0);
    let found = join_all((0..8).map(|_| store.recall_input(JobId(2), OWNER, blob))).await;
    assert_eq!(found.into_iter().filter_map(Result::unwrap).count(), 1);
    assert!(store.holds(JobId(2), blob));
}

#[tokio::test]
async fn a_job_goes_on_where_nothing_can_be_kept() {
    let dir = TempDir::new().unwrap();
    fs::write(dir.path().join("kept"), "a file in the folder's place").unwrap();
    let store = Store::on_disk(dir.path(), ALL, ALL).unwrap();
    supply(&store, 1, 1).await;
    assert!(store.holds(JobId(1), input(1).0) && !recalls(&store, 2, 1).await);
}

#[tokio::test]
async fn copies_of_inputs_in_memory_stay_within_their_limit_while_their_job_runs() {
    let dir = TempDir::new().unwrap();
    let open = || Store::in_memory_keeping(ALL, 2 * LARGE_BYTES, Some(dir.path()), None);
    supply(&open(), 1, 1).await;
    fs::write(dir.path().join("inputs-v1/.tmp-of-a-crash"), "torn").unwrap();
    let store = open();
    for fill in [2, 3, 4] {
        supply(&store, 1, fill).await;
        assert_eq!(file_count(&dir, "inputs-v1"), 2);
    }
    let store = open();
    let found = join_all([1, 2, 3, 4].map(|fill| recalls(&store, 1, fill))).await;
    assert_eq!(found, [false, true, true, false]);
}
