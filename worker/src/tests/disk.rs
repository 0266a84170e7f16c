//! Blobs that stay on disk: a source's inputs, and what a devnet's workers may not hold in memory.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use futures::{StreamExt, TryStreamExt};
use proctor_contract::{Address, Blob, Ending, JobId};
use proctor_workloads::{Stored, blob_of};

use super::toy::{Toy, expected, path};
use super::*;
use crate::store::{LARGE_BYTES, MOST_COPIES, Place, Spill, Store};
use crate::transfer::Shelf;

const JOB: JobId = JobId(1);
const SIZE_BYTES: u64 = 3 * LARGE_BYTES;

fn data(fill: u8) -> (Blob, Bytes) {
    let bytes = Bytes::from(vec![fill; SIZE_BYTES as usize]);
    (blob_of(&bytes), bytes)
}

/// A path of two steps whose input is in `file`.
fn plan_from(file: &Path) -> Plan {
    let mut plan = path(Toy::Plain, &[COMPUTE; 2]);
    fs::write(file, std::mem::take(&mut plan.inputs[0])).unwrap();
    plan.stored.insert(0, Stored::at(file));
    plan
}

/// A store with room in memory for one blob, which keeps inputs in `kept_dir` or else in memory.
fn spilling(dir: &Path, kept_dir: Option<&Path>) -> Arc<Store> {
    let spill = Spill { dir: dir.into(), resident_bytes: SIZE_BYTES, recent: Arc::default() };
    let store = Store::in_memory_keeping(u64::MAX, u64::MAX, kept_dir, Some(spill));
    store.begin(JOB, 0);
    store
}

/// The sizes of the files in `dir` that this process has open.
#[cfg(target_os = "linux")]
fn open_sizes(dir: &TempDir) -> Vec<u64> {
    let handles = fs::read_dir("/proc/self/fd").unwrap().flatten().map(|entry| entry.path());
    let ours = handles.filter(|fd| fs::read_link(fd).is_ok_and(|to| to.starts_with(dir.path())));
    ours.filter_map(|fd| Some(fd.metadata().ok()?.len())).collect()
}

#[tokio::test]
async fn an_input_on_disk_serves_workers_and_the_targets_check() {
    let bench = Bench::honest(2).await;
    let plan = plan_from(&bench.dir.path().join("input"));
    let (outcome, summary) = bench.run(plan, Some(easy_terms())).await;
    outcome.unwrap();
    assert_eq!((bench.output(), summary.tally.rejects), (Some(expected(2)), 0));
}

#[tokio::test]
async fn an_input_that_changes_or_goes_cancels_the_job_and_blames_nobody() {
    let bench = Bench::honest(2).await;
    let (file, (client, _)) = (bench.dir.path().join("input"), bench.account().await);
    for (contents, cause) in [
        (Some(expected(7)), "changed while the job ran"),
        (Some(vec![0]), "changed while the job ran"),
        (None, "cannot be read any more: entity not found"),
    ] {
        let plan = plan_from(&file);
        contents.map_or_else(|| fs::remove_file(&file), |bytes| fs::write(&file, bytes)).unwrap();
        let mut job = bench.submit(plan, Some(easy_terms())).await;
        let error = end(&mut job).await.unwrap_err();
        assert_eq!(error.to_string(), format!("{}: {cause}", file.display()));
        let summary = client.reader().job(job.id()).await.unwrap().unwrap();
        assert_eq!((summary.ending, summary.tally.rejects), (Some(Ending::Cancelled), 0));
    }
}

#[tokio::test]
async fn a_changed_file_is_never_served_whole_or_read_as_a_witness() {
    let (dir, store, (blob, bytes)) = (TempDir::new().unwrap(), Store::in_memory(0), data(1));
    let file = dir.path().join("input");
    store.provide(JOB, blob, Place::Stored(Stored::at(&file)));
    fs::write(&file, &bytes).unwrap();
    let chunks: Vec<Bytes> = store.open(JOB, blob).unwrap().try_collect().await.unwrap();
    assert!(chunks.len() > 1 && chunks.concat() == bytes);
    #[cfg(target_os = "linux")]
    assert!(open_sizes(&dir).is_empty());

    fs::write(&file, data(2).1).unwrap();
    let served: Vec<_> = store.open(JOB, blob).unwrap().collect().await;
    assert!(served.len() == chunks.len() && served.last().unwrap().is_err());
    timeout(PATIENCE, store.lost()).await.unwrap();
    assert!(store.get(JOB, blob).await.is_none());
    timeout(PATIENCE, store.lost()).await.unwrap();
}

#[tokio::test]
async fn forgetting_an_output_spares_an_input_with_the_same_bytes() {
    let (store, (input, input_bytes), (output, bytes)) =
        (Store::in_memory(u64::MAX), data(1), data(2));
    store.provide(JOB, input, Place::Memory(input_bytes.clone()));
    store.put(JOB, input, input_bytes).await.unwrap();
    store.put(JOB, output, bytes).await.unwrap();
    assert_eq!([input, output].map(|blob| store.forget(JOB, blob)), [false, true]);
    assert_eq!([input, output].map(|blob| store.holds(JOB, blob)), [true, false]);
    assert_eq!(store.used_bytes(), SIZE_BYTES);
}

#[tokio::test]
async fn what_memory_may_not_hold_is_written_once_to_a_file_that_ends_with_its_job() {
    let dir = TempDir::new().unwrap();
    let (store, blobs) = (spilling(dir.path(), None), [1, 2, 2, 3, 2].map(data));
    let puts = blobs.iter().map(|(blob, bytes)| store.put(JOB, *blob, bytes.clone()));
    join_all(puts).await.into_iter().for_each(Result::unwrap);
    for (blob, bytes) in &blobs {
        let chunks: Vec<Bytes> = store.open(JOB, *blob).unwrap().try_collect().await.unwrap();
        assert!(chunks.concat() == *bytes && store.get(JOB, *blob).await.unwrap() == bytes);
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    #[cfg(target_os = "linux")]
    {
        assert_eq!(open_sizes(&dir), [2 * SIZE_BYTES; 2]);
        store.retain(|_| false);
        eventually(|| open_sizes(&dir).is_empty()).await;
    }
}

#[tokio::test]
async fn tasks_share_one_reading_of_a_blob_and_others_do_not_pile_up() {
    let (dir, store) = (TempDir::new().unwrap(), Store::in_memory(0));
    let (file, blobs) = (dir.path().join("input"), Vec::from_iter((0..60).map(data)));
    let mut in_use = None;
    for (blob, bytes) in &blobs {
        fs::write(&file, bytes).unwrap();
        store.provide(JOB, *blob, Place::Stored(Stored::at(&file)));
        let (first, second) = tokio::join!(store.get(JOB, *blob), store.get(JOB, *blob));
        assert_eq!(first.as_ref().unwrap().as_ptr(), second.unwrap().as_ptr());
        in_use = in_use.or(first);
    }
    fs::remove_file(&file).unwrap();
    let is_in_memory = async |place: usize| store.get(JOB, blobs[place].0).await.is_some();
    assert!(is_in_memory(0).await && is_in_memory(59).await && !is_in_memory(1).await);
}

#[tokio::test]
async fn the_files_of_a_sweep_fill_neither_the_cache_nor_memory() {
    for (is_cached, kept_count) in [(true, MOST_COPIES as u64), (false, 1)] {
        let dir = TempDir::new().unwrap();
        let store = spilling(dir.path(), is_cached.then_some(dir.path()));
        for (blob, bytes) in (0..MOST_COPIES as u8 + 4).map(data) {
            store.put(JOB, blob, bytes).await.unwrap();
            store.keep_input(JOB, Address::default(), blob).await;
        }
        store.retain(|_| false);
        assert_eq!(store.kept_bytes(), kept_count * SIZE_BYTES);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_devnet_tells_when_its_folder_takes_no_blob() {
    let dir = TempDir::new().unwrap();
    let config = DevnetConfig { resident_bytes: Some(0), ..Bench::config(&dir) };
    let bench = Bench { devnet: Devnet::start(config.clone()).await.unwrap(), dir };
    fs::rename(&config.dir, bench.dir.path().join("moved")).unwrap();
    let _job = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(easy_terms())).await;
    let message = timeout(PATIENCE, bench.devnet.disk_failed()).await.unwrap().to_string();
    assert!(message.contains("chain: cannot write the job's data there: "), "{message}");
}

#[tokio::test]
async fn a_devnet_that_holds_nothing_in_memory_outlasts_its_liars() {
    let dir = TempDir::new().unwrap();
    let config = DevnetConfig { byzantine: 0.25, resident_bytes: Some(0), ..Bench::config(&dir) };
    let bench = Bench { devnet: Devnet::start(config).await.unwrap(), dir };
    bench.run(path(Toy::Plain, &[COMPUTE; 8]), None).await.0.unwrap();
    assert_eq!(bench.output(), Some(expected(8)));
}
