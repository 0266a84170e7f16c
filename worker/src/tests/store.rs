//! The store, in memory and on disk.

use std::fs;

use bytes::Bytes;
use futures::TryStreamExt;
use proctor_contract::{Blob, Digest, JobId};
use proctor_workloads::blob_of;

use super::*;
use crate::store::Store;
use crate::transfer::Shelf;

const JOB: JobId = JobId(1);

fn data(fill: u8, size: usize) -> (Blob, Bytes) {
    let bytes = Bytes::from(vec![fill; size]);
    (blob_of(&bytes), bytes)
}

#[tokio::test]
async fn the_limit_holds_and_an_ended_job_leaves_nothing() {
    let dir = TempDir::new().unwrap();
    for store in [Store::in_memory(100), Store::on_disk(dir.path(), 100, 0).unwrap()] {
        let ((first, first_bytes), (second, second_bytes)) = (data(1, 60), data(2, 60));
        store.begin(JOB, 0);
        store.put(JOB, first, first_bytes.clone()).await.unwrap();
        store.put(JOB, first, first_bytes.clone()).await.unwrap();
        let over = store.put(JOB, second, second_bytes.clone()).await;
        assert!(matches!(over, Err(Error::StoreFull { limit_bytes: 100 })));
        assert_eq!(store.get(JOB, first).await, Some(first_bytes));

        store.retain(|_| false);
        store.put(JOB, second, second_bytes).await.unwrap();
        assert_eq!((store.used_bytes(), store.get(JOB, second).await), (0, None));
    }
    eventually(|| fs::read_dir(dir.path().join("blobs-v1")).unwrap().count() == 0).await;
}

#[tokio::test]
async fn a_job_outgrows_its_promise_only_into_room_that_no_other_was_promised() {
    let (store, modest) = (Store::in_memory(100), JobId(2));
    store.begin(JOB, 10);
    store.begin(modest, 40);
    let put = async |job, (blob, bytes)| store.put(job, blob, bytes).await;
    put(JOB, data(1, 60)).await.unwrap();
    assert!(matches!(put(JOB, data(2, 1)).await, Err(Error::StoreFull { .. })));
    assert_eq!(store.taken_by_others(JobId(3)), 100);
    put(modest, data(3, 40)).await.unwrap();
}

#[tokio::test]
async fn a_reopened_store_keeps_whole_files_and_drops_damaged_ones() {
    let dir = TempDir::new().unwrap();
    let ((whole, bytes), (torn, torn_bytes)) = (data(1, 700_000), data(2, 1000));
    let store = Store::on_disk(dir.path(), u64::MAX, 0).unwrap();
    store.begin(JOB, 0);
    store.put(JOB, whole, bytes.clone()).await.unwrap();
    store.put(JOB, torn, torn_bytes).await.unwrap();
    drop(store);
    let torn_path = dir.path().join(format!("blobs-v1/1-{}", torn.digest));
    fs::write(&torn_path, [0; 1000]).unwrap();

    let store = Store::on_disk(dir.path(), u64::MAX, 0).unwrap();
    let chunks: Vec<Bytes> = store.open(JOB, whole).unwrap().try_collect().await.unwrap();
    assert!(chunks.concat() == bytes);
    assert!(!store.holds(JOB, torn) && !torn_path.exists());
}

#[tokio::test]
async fn a_blob_whose_file_has_gone_can_be_stored_again() {
    let (dir, (blob, bytes)) = (TempDir::new().unwrap(), data(1, 5 << 20));
    let store = Store::on_disk(dir.path(), blob.size_bytes, 0).unwrap();
    store.begin(JOB, 0);
    store.put(JOB, blob, bytes.clone()).await.unwrap();
    fs::remove_file(dir.path().join(format!("blobs-v1/1-{}", blob.digest))).unwrap();
    assert!(store.get(JOB, blob).await.is_none());
    store.put(JOB, blob, bytes.clone()).await.unwrap();
    assert!(store.get(JOB, blob).await == Some(bytes));
}

#[test]
fn everyone_holds_the_empty_blob_but_only_under_its_own_digest() {
    let store = Store::in_memory(0);
    assert!(store.holds(JOB, blob_of(&[])));
    assert!(!store.holds(JOB, Blob { digest: Digest([1; 32]), size_bytes: 0 }));
}
