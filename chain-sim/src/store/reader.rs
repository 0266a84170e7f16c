//! Reading a store's history while it grows.

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use proctor_contract::{Digest, JobId, Summary};
use serde::{Deserialize, Serialize};

use super::StoreError;
use super::cache::{Extent, Files, JobRow, prefix};
use super::table::SharedFile;
use crate::block::SealedBlock;
use crate::chain::{Head, Receipt};
use crate::genesis::Genesis;
use crate::log::{damaged_record, decode, unframe};
use crate::violation::Violation;

/// Rows of the hash index that are read at once.
const SEARCH_ROWS: u64 = 2_048;

/// Where a job lies in the chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobRecord {
    /// The block that holds its submission.
    pub first_height: u64,
    /// The block in which it ended. `None` while it runs.
    pub last_height: Option<u64>,
    /// The size of the blocks from the first to the last, or to the head. Jobs that ran at the
    /// same time share these bytes.
    pub log_bytes: u64,
    /// How it ended. While it runs, the state has its summary.
    pub summary: Option<Summary>,
}

/// What a hash names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "`index` is the transaction's place in the block at `height`")]
pub enum Found {
    Block { height: u64 },
    Transaction { height: u64, index: u32 },
}

/// Reads a store's synced blocks from any thread. Clones are cheap, and no read waits for a block
/// to be synced.
#[derive(Clone)]
pub struct Reader(Arc<Shared>);

struct Shared {
    genesis: Arc<Genesis>,
    log: SharedFile,
    files: Arc<Files>,
    published: RwLock<(Head, Extent)>,
}

impl Reader {
    pub(super) fn new(genesis: Arc<Genesis>, log: SharedFile, files: Arc<Files>) -> Self {
        Self(Arc::new(Shared { genesis, log, files, published: RwLock::default() }))
    }

    pub(super) fn publish(&self, head: Head, extent: Extent) {
        *self.0.published.write().unwrap_or_else(PoisonError::into_inner) = (head, extent);
    }

    fn published(&self) -> (Head, Extent) {
        *self.0.published.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// The chain's settings.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.0.genesis
    }

    /// The last synced block.
    pub fn head(&self) -> Head {
        self.published().0
    }

    /// The log's length up to that block.
    pub fn log_bytes(&self) -> u64 {
        self.published().1.log_bytes
    }

    /// The block at `height`, if there is one.
    pub fn block(&self, height: u64) -> Result<Option<SealedBlock>, StoreError> {
        let block = self.block_bytes(height)?.map(|bytes| decode(height, &bytes));
        block.transpose().map_err(|violation| self.damaged(violation))
    }

    /// The same block, still encoded.
    pub fn block_bytes(&self, height: u64) -> Result<Option<Vec<u8>>, StoreError> {
        if !self.holds(height) {
            return Ok(None);
        }
        let span = self.cached(|files| files.span(height, height))?;
        match unframe(&self.0.log.read(span.start.log..span.end.log)?) {
            Some(payload) => Ok(Some(payload.to_vec())),
            None => Err(self.damaged(damaged_record(height, span.start.log))),
        }
    }

    fn damaged(&self, violation: Violation) -> StoreError {
        StoreError::Log { path: self.0.log.path.clone(), cause: violation.into() }
    }

    /// The events and refusals of the block at `height`, if there is one.
    pub fn receipt(&self, height: u64) -> Result<Option<Receipt>, StoreError> {
        self.holds(height).then(|| self.cached(|files| files.receipt(height))).transpose()
    }

    /// Where a job lies, however long ago it ended.
    pub fn job(&self, job: JobId) -> Result<Option<JobRecord>, StoreError> {
        let (head, extent) = self.published();
        if !(1..=extent.jobs).contains(&job.0) {
            return Ok(None);
        }
        let JobRow { first_height, ended } = self.cached(|files| files.jobs.row(job.0 - 1))?;
        let (last_height, summary) = ended.filter(|(height, _)| *height <= head.height).unzip();
        let last = last_height.unwrap_or(head.height);
        let span = self.cached(|files| files.span(first_height, last))?;
        let log_bytes = span.end.log.saturating_sub(span.start.log);
        Ok(Some(JobRecord { first_height, last_height, log_bytes, summary }))
    }

    /// The block or transaction with this hash. The search runs from the newest back, through 20
    /// bytes for each, so a recent one is found at once and an unknown one costs the most.
    pub fn find(&self, hash: &Digest) -> Result<Option<Found>, StoreError> {
        self.find_among(0..self.published().1.hashes, hash)
    }

    /// The same for a transaction whose anchor is known. Only the blocks that could have taken it
    /// are searched, so the cost does not grow with the history.
    pub fn find_anchored(&self, hash: &Digest, anchor: u64) -> Result<Option<Found>, StoreError> {
        let rows = self.published().1.hashes;
        let expiry = anchor.saturating_add(self.0.genesis.limits.replay_window);
        let places = self.cached(|Files { hashes, .. }| {
            // Before a row stand those of earlier transactions, and one for each earlier block.
            let first_with = |count| {
                hashes.partition_point(rows, |at, row| (at + 1).saturating_sub(row.height) < count)
            };
            let (start, late) = (first_with(anchor)?, first_with(expiry)?);
            // A block that begins before the expiry may run on beyond it.
            let last = if late < rows { hashes.row(late)?.height } else { u64::MAX };
            Ok(start..hashes.partition_point(rows, |_, row| row.height <= last)?)
        })?;
        self.find_among(places, hash)
    }

    fn find_among(&self, places: Range<u64>, hash: &Digest) -> Result<Option<Found>, StoreError> {
        let mut end = places.end;
        while end > places.start {
            let start = end.saturating_sub(SEARCH_ROWS).max(places.start);
            let rows = self.cached(|files| files.hashes.read(start..end))?;
            for row in rows.iter().rev().filter(|row| row.prefix == prefix(hash)) {
                if let Some(found) = self.find_at(row.height, hash)? {
                    return Ok(Some(found));
                }
            }
            end = start;
        }
        Ok(None)
    }

    fn find_at(&self, height: u64, hash: &Digest) -> Result<Option<Found>, StoreError> {
        let Some(SealedBlock { block, .. }) = self.block(height)? else { return Ok(None) };
        Ok(match block.transactions.iter().position(|transaction| transaction.hash() == *hash) {
            Some(index) => Some(Found::Transaction { height, index: index as u32 }),
            None => (block.hash() == *hash).then_some(Found::Block { height }),
        })
    }

    fn holds(&self, height: u64) -> bool {
        (1..=self.head().height).contains(&height)
    }

    /// Reads a cache, and has it made again at the next start if it turns out to be damaged.
    fn cached<T>(
        &self,
        read: impl FnOnce(&Files) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        read(&self.0.files).inspect_err(|error| {
            if matches!(error, StoreError::Cache { .. }) {
                self.0.files.condemn();
            }
        })
    }
}
