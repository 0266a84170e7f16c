//! Files that are read and written by position, and tables of checksummed rows in them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use borsh::{BorshDeserialize, BorshSerialize};

use super::{StoreError, at};

const CHECKSUM_BYTES: usize = 4;

/// A file that threads share.
pub(super) struct SharedFile {
    pub(super) path: PathBuf,
    file: Mutex<File>,
}

impl SharedFile {
    /// Opens `path`, and makes it if it is missing.
    pub(super) fn open(path: PathBuf) -> Result<Self, StoreError> {
        let opened =
            File::options().read(true).write(true).create(true).truncate(false).open(&path);
        Ok(Self { file: Mutex::new(opened.map_err(at(&path))?), path })
    }

    fn lock(&self) -> MutexGuard<'_, File> {
        // Every use seeks first, so a panic elsewhere leaves nothing half done.
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes in `range`, or fewer if the file ends before.
    pub(super) fn read(&self, range: Range<u64>) -> Result<Vec<u8>, StoreError> {
        let length = range.end.saturating_sub(range.start);
        let mut bytes = Vec::with_capacity(length.min(1 << 24) as usize);
        let mut file = self.lock();
        file.seek(SeekFrom::Start(range.start))
            .and_then(|_| Read::by_ref(&mut *file).take(length).read_to_end(&mut bytes))
            .map_err(at(&self.path))?;
        Ok(bytes)
    }

    pub(super) fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), StoreError> {
        let mut file = self.lock();
        let written = file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes));
        written.map_err(at(&self.path))
    }

    pub(super) fn truncate(&self, size_bytes: u64) -> Result<(), StoreError> {
        self.lock().set_len(size_bytes).map_err(at(&self.path))
    }

    pub(super) fn sync(&self) -> Result<(), StoreError> {
        self.lock().sync_data().map_err(at(&self.path))
    }

    pub(super) fn damaged(&self) -> StoreError {
        StoreError::Cache { path: self.path.clone() }
    }
}

/// Rows of `WIDTH` bytes: an encoded `T`, zeros, and a checksum that covers the row's place too.
pub(super) struct Table<T, const WIDTH: usize> {
    pub(super) file: SharedFile,
    row: PhantomData<T>,
}

impl<T: BorshSerialize + BorshDeserialize, const WIDTH: usize> Table<T, WIDTH> {
    pub(super) fn open(path: PathBuf) -> Result<Self, StoreError> {
        Ok(Self { file: SharedFile::open(path)?, row: PhantomData })
    }

    /// Writes `rows` from the place `first` on.
    pub(super) fn write(&self, first: u64, rows: &[T]) -> Result<(), StoreError> {
        let mut bytes = vec![0; rows.len() * WIDTH];
        let encoded = (first..).zip(rows).zip(bytes.chunks_exact_mut(WIDTH)).try_for_each(
            |((place, row), slot)| -> io::Result<()> {
                let (content, sum) = slot.split_at_mut(WIDTH - CHECKSUM_BYTES);
                row.serialize(&mut &mut *content)?;
                sum.copy_from_slice(&checksum(place, content));
                Ok(())
            },
        );
        encoded.map_err(at(&self.file.path))?;
        self.file.write(first * WIDTH as u64, &bytes)
    }

    pub(super) fn read(&self, places: Range<u64>) -> Result<Vec<T>, StoreError> {
        let bytes = self.file.read(places.start * WIDTH as u64..places.end * WIDTH as u64)?;
        let mut slots = bytes.chunks_exact(WIDTH);
        let row = |place| {
            let (mut content, sum) = slots.next()?.split_at(WIDTH - CHECKSUM_BYTES);
            (sum == checksum(place, content)).then(|| T::deserialize(&mut content).ok())?
        };
        places.map(row).collect::<Option<_>>().ok_or_else(|| self.file.damaged())
    }

    pub(super) fn row(&self, place: u64) -> Result<T, StoreError> {
        self.read(place..place + 1)?.pop().ok_or_else(|| self.file.damaged())
    }

    /// The first of `rows` places for which `is_before` is false, by bisection.
    pub(super) fn partition_point(
        &self,
        rows: u64,
        is_before: impl Fn(u64, T) -> bool,
    ) -> Result<u64, StoreError> {
        let (mut low, mut high) = (0, rows);
        while low < high {
            let middle = low.midpoint(high);
            if is_before(middle, self.row(middle)?) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    pub(super) fn truncate(&self, rows: u64) -> Result<(), StoreError> {
        self.file.truncate(rows * WIDTH as u64)
    }
}

fn checksum(place: u64, content: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new_with_initial(place as u32);
    hasher.update(content);
    hasher.finalize().to_le_bytes()
}
