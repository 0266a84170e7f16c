//! What the store derives from the log: indexes, receipts and a snapshot of the state.
//!
//! Nothing here is synced with a block. A snapshot syncs the other files and notes how far they
//! reach; a restart cuts them back to that and replays the log from there.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Digest, Event, JobId, Summary};

use super::table::{SharedFile, Table};
use super::{StoreError, at};
use crate::chain::{Chain, Executed, Head, Receipt};
use crate::hash::encode;
use crate::log::{frame, unframe};

const CACHE_DIR: &str = "cache";
const SNAPSHOT_FILE: &str = "snapshot";
/// The state's layout is no format, so each release makes its own caches.
const LAYOUT: &str = concat!("proctor cache 3 ", env!("CARGO_PKG_VERSION"));
/// A restart replays at most about this much.
const SNAPSHOT_BLOCKS: u64 = 2_048;
const SNAPSHOT_LOG_BYTES: u64 = 4 << 20;
/// A start checks this many of each table's latest rows. Older ones are checked when they are read.
const CHECKED_ROWS: u64 = 1 << 15;

/// Where the records of one height end, in the log and among the receipts.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) struct Ends {
    pub(super) log: u64,
    pub(super) receipts: u64,
}

/// The start of a block's or a transaction's hash, and its height.
#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct HashRow {
    pub(super) prefix: [u8; 8],
    pub(super) height: u64,
}

pub(super) fn prefix(hash: &Digest) -> [u8; 8] {
    std::array::from_fn(|index| hash.0[index])
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct JobRow {
    pub(super) first_height: u64,
    pub(super) ended: Option<(u64, Summary)>,
}

/// How far the files reach.
#[derive(Clone, Copy, Default, BorshSerialize, BorshDeserialize)]
pub(super) struct Extent {
    pub(super) log_bytes: u64,
    pub(super) receipt_bytes: u64,
    pub(super) hashes: u64,
    pub(super) jobs: u64,
}

/// The files that the store writes and its readers share.
pub(super) struct Files {
    /// By height. Row 0 is the end of the genesis.
    pub(super) heights: Table<Ends, 20>,
    pub(super) hashes: Table<HashRow, 20>,
    /// By job, from 1.
    pub(super) jobs: Table<JobRow, 384>,
    pub(super) receipts: SharedFile,
    snapshot: PathBuf,
    condemned: AtomicBool,
}

impl Files {
    pub(super) fn open(dir: &Path) -> Result<Self, StoreError> {
        let dir = dir.join(CACHE_DIR);
        fs::create_dir_all(&dir).map_err(at(&dir))?;
        Ok(Self {
            heights: Table::open(dir.join("heights"))?,
            hashes: Table::open(dir.join("hashes"))?,
            jobs: Table::open(dir.join("jobs"))?,
            receipts: SharedFile::open(dir.join("receipts"))?,
            snapshot: dir.join(SNAPSHOT_FILE),
            condemned: AtomicBool::new(false),
        })
    }

    /// Where the records of the heights from `first` to `last` start and end.
    pub(super) fn span(&self, first: u64, last: u64) -> Result<Range<Ends>, StoreError> {
        Ok(self.heights.row(first.saturating_sub(1))?..self.heights.row(last)?)
    }

    pub(super) fn receipt(&self, height: u64) -> Result<Receipt, StoreError> {
        let span = self.span(height, height)?;
        let record = self.receipts.read(span.start.receipts..span.end.receipts)?;
        let receipt = unframe(&record).and_then(|payload| borsh::from_slice(payload).ok());
        receipt.ok_or_else(|| self.receipts.damaged())
    }

    /// Sees to it that the next start makes every cache again.
    pub(super) fn condemn(&self) {
        self.condemned.store(true, Ordering::SeqCst);
        // If the snapshot stays, the damage is reported again when it is next read.
        let _ = fs::remove_file(&self.snapshot);
    }
}

/// The state at some height, and how far the files reached then.
pub(super) struct Snapshot {
    pub(super) chain: Chain,
    pub(super) extent: Extent,
    first_heights: BTreeMap<JobId, u64>,
}

impl Snapshot {
    /// The state before the first block, whose record starts at `log_bytes`.
    pub(super) fn initial(chain: Chain, log_bytes: u64) -> Self {
        let extent = Extent { log_bytes, ..Extent::default() };
        Self { chain, extent, first_heights: BTreeMap::new() }
    }

    /// The folder's snapshot, if it is sound and of the same chain as `fresh`.
    pub(super) fn load(dir: &Path, fresh: &Chain) -> Option<Self> {
        let record = fs::read(dir.join(CACHE_DIR).join(SNAPSHOT_FILE)).ok()?;
        let mut rest = unframe(&record)?.strip_prefix(&*encode(&(LAYOUT, fresh.id())))?;
        let (extent, first_heights) = BorshDeserialize::deserialize(&mut rest).ok()?;
        Some(Self { chain: fresh.restored(rest).ok()?, extent, first_heights })
    }

    /// Checks that the files reach as far as this snapshot says, and are sound near their ends.
    pub(super) fn check_files(&self, files: &Files) -> Result<(), StoreError> {
        let latest = |rows: u64, count: u64| rows.saturating_sub(count)..rows;
        let height = self.chain.head().height;
        files.heights.read(latest(height + 1, CHECKED_ROWS))?;
        files.hashes.read(latest(self.extent.hashes, CHECKED_ROWS))?;
        files.jobs.read(latest(self.extent.jobs, CHECKED_ROWS))?;
        let mut checked_bytes = 0;
        for height in latest(height, SNAPSHOT_BLOCKS).rev().map(|before| before + 1) {
            let span = files.span(height, height)?;
            let record = files.receipts.read(span.start.receipts..span.end.receipts)?;
            checked_bytes += unframe(&record).ok_or_else(|| files.receipts.damaged())?.len() as u64;
            if checked_bytes > SNAPSHOT_LOG_BYTES {
                break;
            }
        }
        Ok(())
    }
}

/// The writing side of the caches.
pub(super) struct Cache {
    files: Arc<Files>,
    extent: Extent,
    /// Of the running jobs.
    first_heights: BTreeMap<JobId, u64>,
    /// The next snapshot is due when the chain passes either.
    due_height: u64,
    due_log_bytes: u64,
}

impl Cache {
    /// Cuts the files back to `snapshot`, and goes on from there.
    pub(super) fn resume(
        files: Arc<Files>,
        snapshot: Snapshot,
    ) -> Result<(Self, Chain), StoreError> {
        let Snapshot { chain, extent, first_heights } = snapshot;
        let height = chain.head().height;
        if height == 0 {
            // A crash in the rebuild must not pair an old snapshot with new files.
            let _ = fs::remove_file(&files.snapshot);
            files.heights.write(0, &[Ends { log: extent.log_bytes, receipts: 0 }])?;
        }
        files.heights.truncate(height + 1)?;
        files.hashes.truncate(extent.hashes)?;
        files.jobs.truncate(extent.jobs)?;
        files.receipts.truncate(extent.receipt_bytes)?;
        let due_height = height + SNAPSHOT_BLOCKS;
        let due_log_bytes = extent.log_bytes + SNAPSHOT_LOG_BYTES;
        let cache = Self { files, extent, first_heights, due_height, due_log_bytes };
        // A job that ended after the snapshot runs again until the replay comes to its end.
        for (job, first_height) in &cache.first_heights {
            cache.write_job(*job, JobRow { first_height: *first_height, ended: None })?;
        }
        Ok((cache, chain))
    }

    pub(super) fn extent(&self) -> Extent {
        self.extent
    }

    /// Indexes a block whose record ends at `log_bytes`.
    pub(super) fn record(&mut self, executed: &Executed, log_bytes: u64) -> Result<(), StoreError> {
        let (files, height) = (&self.files, executed.head.height);
        let receipt = frame(&encode(&executed.receipt)).map_err(at(&files.receipts.path))?;
        files.receipts.write(self.extent.receipt_bytes, &receipt)?;
        let receipt_bytes = self.extent.receipt_bytes + receipt.len() as u64;
        files.heights.write(height, &[Ends { log: log_bytes, receipts: receipt_bytes }])?;
        let transactions = executed.sealed.block.transactions.iter();
        let hashes = transactions.map(|transaction| transaction.hash()).chain([executed.head.hash]);
        let rows: Vec<_> = hashes.map(|hash| HashRow { prefix: prefix(&hash), height }).collect();
        files.hashes.write(self.extent.hashes, &rows)?;
        let hashes = self.extent.hashes + rows.len() as u64;
        self.extent = Extent { log_bytes, receipt_bytes, hashes, ..self.extent };
        executed.receipt.events.iter().try_for_each(|event| self.record_job(event, height))
    }

    fn record_job(&mut self, event: &Event, height: u64) -> Result<(), StoreError> {
        match event {
            Event::Submitted { job, .. } => {
                self.first_heights.insert(*job, height);
                self.extent.jobs = job.0;
                self.write_job(*job, JobRow { first_height: height, ended: None })
            }
            Event::Ended(summary) => {
                let first_height = self.first_heights.remove(&summary.job).unwrap_or(height);
                let ended = Some((height, Summary::clone(summary)));
                self.write_job(summary.job, JobRow { first_height, ended })
            }
            _ => Ok(()),
        }
    }

    fn write_job(&self, job: JobId, row: JobRow) -> Result<(), StoreError> {
        self.files.jobs.write(job.0 - 1, &[row])
    }

    pub(super) fn snapshot_is_due(&self, head: &Head) -> bool {
        head.height >= self.due_height || self.extent.log_bytes >= self.due_log_bytes
    }

    pub(super) fn snapshot(&mut self, chain: &Chain) -> Result<(), StoreError> {
        let files = &self.files;
        let sound = !files.condemned.load(Ordering::SeqCst);
        let Some(state) = sound.then(|| chain.snapshot()).flatten() else { return Ok(()) };
        for file in [&files.heights.file, &files.hashes.file, &files.jobs.file, &files.receipts] {
            file.sync()?;
        }
        let mut payload = encode(&(LAYOUT, chain.id(), self.extent, &self.first_heights));
        payload.extend_from_slice(&state);
        // A fixed name, so that crashes leave no heap of temporary files.
        let draft = files.snapshot.with_extension("new");
        let write = || {
            let mut file = fs::File::create(&draft)?;
            file.write_all(&frame(&payload)?)?;
            file.sync_data()?;
            fs::rename(&draft, &files.snapshot)
        };
        write().map_err(at(&files.snapshot))?;
        // A large state is saved less often, so that snapshots cost about as much as the log.
        let size_bytes = payload.len() as u64;
        self.due_log_bytes = self.extent.log_bytes + SNAPSHOT_LOG_BYTES.max(size_bytes);
        self.due_height = chain.head().height + SNAPSHOT_BLOCKS.max(size_bytes / 1_024);
        Ok(())
    }
}
