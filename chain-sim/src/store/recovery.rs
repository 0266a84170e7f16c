//! Opening a folder: what is checked, what is repaired, and what stops the node.

use std::fmt;
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use super::cache::{Cache, Files, Snapshot};
use super::table::SharedFile;
use super::{Reader, Store, StoreError, at};
use crate::chain::Chain;
use crate::log::{FRAME_BYTES, LOG_FILE, LogError, LogReader, decode, unframe};
use crate::replay::for_each_block;

const LOCK_FILE: &str = "lock";
/// A start checks the frames of this much of the log before its snapshot. Checking all would make
/// it slower for ever; older damage shows when the block is read or audited.
const CHECKED_LOG_BYTES: u64 = 64 << 20;

/// Something that opening a store had to repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recovery {
    /// The log ended inside a record, which was dropped. Nobody had been told of that block.
    TornRecord {
        /// The block that it would have been.
        height: u64,
        /// How much was cut off.
        dropped_bytes: u64,
    },
    /// The caches were missing, damaged or of another release, and were made again.
    CachesRebuilt {
        /// How many blocks that replayed.
        blocks: u64,
    },
}

impl fmt::Display for Recovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TornRecord { height, dropped_bytes } => write!(
                f,
                "{LOG_FILE} ended in a torn record: dropped {dropped_bytes} bytes of block {height}"
            ),
            Self::CachesRebuilt { blocks } => {
                write!(f, "rebuilt the caches from the {blocks} blocks of {LOG_FILE}")
            }
        }
    }
}

pub(super) fn open(dir: &Path) -> Result<Store, StoreError> {
    let path = dir.join(LOG_FILE);
    let log = File::options().read(true).write(true).open(&path);
    let log = log.map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => StoreError::Missing { dir: dir.into() },
        _ => at(&path)(cause),
    })?;
    let lock = lock(dir)?;
    let in_log = |cause| StoreError::Log { path: path.clone(), cause };
    let (genesis, start) = LogReader::new(BufReader::new(&log)).map_err(in_log)?;
    let fresh = Chain::new(genesis).map_err(StoreError::Genesis)?;
    let initial = Snapshot::initial(fresh, start.offset());
    let shared_log = SharedFile::open(path.clone())?;

    // Nothing is changed until the frames have been found sound.
    let saved = Snapshot::load(dir, &initial.chain);
    let synced = saved.as_ref().map(|it| (it.chain.head().height, it.extent.log_bytes));
    let resumable = saved.and_then(|snapshot| {
        let recent = recent_record(dir, &shared_log, &snapshot)?;
        Some((snapshot, recent))
    });
    let rebuilt = resumable.is_none();
    let first_record = (1, initial.extent.log_bytes);
    let (snapshot, recent) = resumable.unwrap_or((initial, first_record));
    let (sound_bytes, torn) = check_frames(&log, recent).map_err(in_log)?;
    if let Some((height, _)) = synced.filter(|(_, log_bytes)| *log_bytes > sound_bytes) {
        return Err(StoreError::Shortened { path, height });
    }
    if sound_bytes > first_record.1 {
        // A killed node may have written its last block without syncing it.
        log.sync_data().map_err(at(&path))?;
    }

    let files = Arc::new(Files::open(dir)?);
    let (cache, chain) = Cache::resume(files.clone(), snapshot)?;
    let reader = Reader::new(chain.genesis().clone(), shared_log, files);
    let (dir, recoveries) = (dir.into(), Vec::new());
    let mut store =
        Store { dir, chain, log, cache, reader, recoveries, failed: false, _lock: lock };
    let was_long = replay_rest(&mut store).map_err(|error| match error {
        Stop::Log(cause) => in_log(cause),
        Stop::Store(error) => error,
    })?;
    // A short log has had no snapshot yet, so replaying it is no repair.
    finish(&mut store, torn, rebuilt && was_long)?;
    Ok(store)
}

fn lock(dir: &Path) -> Result<File, StoreError> {
    let path = dir.join(LOCK_FILE);
    let file = File::options().append(true).create(true).open(&path).map_err(at(&path))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked { dir: dir.into() }),
        Err(TryLockError::Error(cause)) => Err(at(&path)(cause)),
    }
}

/// The height and offset from which to check frames, if the snapshot fits the log and the caches.
fn recent_record(dir: &Path, log: &SharedFile, snapshot: &Snapshot) -> Option<(u64, u64)> {
    let files = Files::open(dir).ok()?;
    snapshot.check_files(&files).ok()?;
    let head = snapshot.chain.head();
    if head.height > 0 {
        let span = files.span(head.height, head.height).ok()?;
        let record = log.read(span.start.log..snapshot.extent.log_bytes).ok()?;
        let last = decode(head.height, unframe(&record)?).ok()?;
        (last.block.hash() == head.hash).then_some(())?;
    }
    let wanted = snapshot.extent.log_bytes.saturating_sub(CHECKED_LOG_BYTES);
    let before = files.heights.partition_point(head.height, |_, ends| ends.log < wanted).ok()?;
    Some((before + 1, files.heights.row(before).ok()?.log))
}

fn read_from(mut log: &File, height: u64, offset: u64) -> io::Result<LogReader<BufReader<&File>>> {
    log.seek(SeekFrom::Start(offset))?;
    Ok(LogReader::at(BufReader::with_capacity(1 << 16, log), height, offset))
}

/// Returns where the sound records end, and whether a torn one follows.
fn check_frames(log: &File, (height, offset): (u64, u64)) -> Result<(u64, bool), LogError> {
    let mut reader = read_from(log, height, offset)?;
    loop {
        match reader.next_payload() {
            Ok(Some(_)) => {}
            Ok(None) => return Ok((reader.offset(), false)),
            Err(LogError::Torn { .. }) => return Ok((reader.offset(), true)),
            Err(error) => return Err(error),
        }
    }
}

enum Stop {
    Log(LogError),
    Store(StoreError),
}

impl From<LogError> for Stop {
    fn from(error: LogError) -> Self {
        Self::Log(error)
    }
}

/// Takes snapshots on the way, so that a start that is given up need not begin again. Returns
/// whether it took any.
fn replay_rest(store: &mut Store) -> Result<bool, Stop> {
    let Store { chain, cache, log, .. } = store;
    let genesis = chain.genesis().clone();
    let (height, offset) = (chain.head().height + 1, cache.extent().log_bytes);
    let mut reader = read_from(log, height, offset).map_err(LogError::from)?;
    let mut was_long = false;
    let replayed = for_each_block(reader.payloads(), &genesis, height, |bytes, authentic| {
        let executed = authentic.and_then(|block| chain.advance(block)).map_err(LogError::from)?;
        let end = cache.extent().log_bytes + (FRAME_BYTES + bytes.len()) as u64;
        cache.record(&executed, end).map_err(Stop::Store)?;
        if cache.snapshot_is_due(&executed.head) {
            was_long = true;
            cache.snapshot(chain).map_err(Stop::Store)?;
        }
        Ok(())
    });
    match replayed {
        Ok(()) | Err(Stop::Log(LogError::Torn { .. })) => Ok(was_long),
        Err(stop) => Err(stop),
    }
}

fn finish(store: &mut Store, torn: bool, rebuilt: bool) -> Result<(), StoreError> {
    let (head, extent) = (store.chain.head(), store.cache.extent());
    let path = store.dir.join(LOG_FILE);
    if torn {
        let size_bytes = store.log.metadata().map_err(at(&path))?.len();
        let cut = store.log.set_len(extent.log_bytes).and_then(|()| store.log.sync_data());
        cut.map_err(at(&path))?;
        let dropped_bytes = size_bytes.saturating_sub(extent.log_bytes);
        store.recoveries.push(Recovery::TornRecord { height: head.height + 1, dropped_bytes });
    }
    if rebuilt {
        store.recoveries.push(Recovery::CachesRebuilt { blocks: head.height });
    }
    store.reader.publish(head, extent);
    Ok(())
}
