//! The two files that one command writes: its entries, and the bytes that they name.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::entry::Entry;
use crate::Stored;

/// A killed process loses nothing that it wrote. This bounds what a power cut costs a slow job.
const SYNC_PERIOD: Duration = Duration::from_secs(1);

/// Ids leave so many bits of a job's tag for its number within the command.
pub(super) const JOB_BITS: u32 = 16;
/// An id is the name of what its command runs, and then so many random bits.
const RANDOM_BITS: u32 = 32;

#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub(super) id: u64,
    pub(super) entries: PathBuf,
    pub(super) data: Stored,
}

impl Segment {
    fn new(folder: &Path, id: u64) -> Self {
        let entries = folder.join(format!("{id:012x}.entries"));
        Self { id, data: Stored::at(entries.with_extension("data")), entries }
    }

    /// Those in `folder`, which need not exist.
    pub(super) fn list(folder: &Path) -> io::Result<Vec<Self>> {
        let listing = match fs::read_dir(folder) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            listing => listing?,
        };
        let segment = |file: fs::DirEntry| {
            let id = u64::from_str_radix(file.file_name().to_str()?.strip_suffix(".entries")?, 16);
            let segment = Self::new(folder, id.ok()?);
            (file.file_type().ok()?.is_file() && segment.entries == file.path()).then_some(segment)
        };
        Ok(listing.flatten().filter_map(segment).collect())
    }

    /// Whether its command has ended. Where files cannot be locked, nobody can tell.
    pub(super) fn is_closed(&self) -> bool {
        File::open(&self.entries).is_ok_and(|file| file.try_lock_shared().is_ok())
    }

    pub(super) fn name(&self) -> u16 {
        (self.id >> RANDOM_BITS) as u16
    }

    /// Moves it to another folder on the same disk. If that is cut short, it is only damaged.
    pub(super) fn move_to(&self, folder: &Path) -> io::Result<()> {
        let moved = Self::new(folder, self.id);
        fs::rename(self.data.path(), moved.data.path())?;
        fs::rename(&self.entries, moved.entries)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.metadata().is_ok_and(|found| found.len() == 0)
    }

    /// The entries go last, since only they are listed.
    pub(super) fn remove(&self) -> io::Result<()> {
        let remove = |path: &Path| match fs::remove_file(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        };
        remove(self.data.path()).and_then(|()| remove(&self.entries))
    }
}

/// Holds the lock on a new segment, and adds to it.
pub(super) struct Writer {
    pub(super) segment: Segment,
    entries: Tail,
    data: Tail,
    synced: Instant,
}

impl Writer {
    pub(super) fn create(folder: &Path, name: u16) -> io::Result<Self> {
        let id = (u64::from(name) << RANDOM_BITS) | u64::from(rand::random::<u32>());
        let mut segment = Segment::new(folder, id);
        let entries = Tail::create(&segment.entries)?;
        if let Err(TryLockError::WouldBlock) = entries.file.try_lock() {
            entries.file.lock()?;
        }
        let (path, data) = (segment.data.path(), Tail::create(segment.data.path())?);
        // The command's own results outlast a user who empties the folder meanwhile.
        segment.data = Stored::in_file(File::open(path)?, path);
        Ok(Self { segment, entries, data, synced: Instant::now() })
    }

    /// Returns where `bytes` now lie.
    pub(super) fn put(&mut self, bytes: &[u8]) -> io::Result<u64> {
        self.data.append(bytes)
    }

    pub(super) fn add(&mut self, entry: &Entry) -> io::Result<()> {
        self.entries.append(&entry.encode())?;
        if self.synced.elapsed() >= SYNC_PERIOD { self.sync() } else { Ok(()) }
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        self.data.file.sync_data()?;
        self.entries.file.sync_data()?;
        self.synced = Instant::now();
        Ok(())
    }
}

/// A file's end. What a failed write has left there is overwritten by the next.
struct Tail {
    file: File,
    size_bytes: u64,
}

impl Tail {
    fn create(path: &Path) -> io::Result<Self> {
        Ok(Self {
            file: OpenOptions::new().write(true).create_new(true).open(path)?,
            size_bytes: 0,
        })
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let offset = self.size_bytes;
        if !bytes.is_empty() {
            self.file.seek(SeekFrom::Start(offset))?;
            self.file.write_all(bytes)?;
        }
        self.size_bytes += bytes.len() as u64;
        Ok(offset)
    }
}
