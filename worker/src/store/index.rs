//! Which blobs each job has, and where they lie.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use proctor_contract::{Blob, JobId};
use proctor_workloads::Stored;

use super::spill::SpillFile;

#[derive(Clone)]
pub(crate) enum Place {
    Memory(Bytes),
    /// In a file of its own, in the store's folder.
    Folder,
    /// In a source's own file, or in the job's spill file.
    Stored(Stored),
}

#[derive(Default)]
pub(super) struct Index {
    pub(super) jobs: HashMap<JobId, Share>,
}

/// One job's part of the store.
#[derive(Default)]
pub(super) struct Share {
    pub(super) blobs: HashMap<Blob, Place>,
    /// What this party serves as the job's source, and could get from nobody else.
    pub(super) provided: HashSet<Blob>,
    pub(super) used_bytes: u64,
    /// The part of `used_bytes` that is in memory.
    resident_bytes: u64,
    /// No other job may take this room. The job itself may take more, while more is free.
    pub(super) promised_bytes: u64,
    pub(super) spill_file: Arc<tokio::sync::Mutex<Option<SpillFile>>>,
}

impl Share {
    /// A blob that is there already stays where it is.
    pub(super) fn add(&mut self, blob: Blob, place: Place) {
        if !self.blobs.contains_key(&blob) {
            self.used_bytes += blob.size_bytes;
            self.resident_bytes += resident_bytes(blob, &place);
            self.blobs.insert(blob, place);
        }
    }

    /// Says whether the blob was there and could go.
    pub(super) fn remove(&mut self, blob: Blob) -> bool {
        if self.provided.contains(&blob) {
            return false;
        }
        let Some(place) = self.blobs.remove(&blob) else { return false };
        self.used_bytes -= blob.size_bytes;
        self.resident_bytes -= resident_bytes(blob, &place);
        true
    }
}

impl Index {
    pub(super) fn taken_by_others(&self, job: JobId) -> u64 {
        let others = self.jobs.iter().filter(|(other, _)| **other != job);
        let taken = others.map(|(_, share)| share.used_bytes.max(share.promised_bytes));
        taken.fold(0, u64::saturating_add)
    }

    pub(super) fn resident_bytes(&self) -> u64 {
        self.jobs.values().map(|share| share.resident_bytes).sum()
    }
}

fn resident_bytes(blob: Blob, place: &Place) -> u64 {
    if matches!(place, Place::Memory(_)) { blob.size_bytes } else { 0 }
}
