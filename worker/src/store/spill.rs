//! Where a store without a folder puts the blobs that it may not hold in memory.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use proctor_contract::{Blob, JobId};
use proctor_workloads::Stored;

use super::{Place, Recent, Store};
use crate::cpu::blocking;
use crate::{Error, lock};

/// How much a store holds in memory, and where the rest goes.
#[derive(Clone, Debug)]
pub(crate) struct Spill {
    pub(crate) dir: PathBuf,
    pub(crate) resident_bytes: u64,
    /// The stores of one process may share this.
    pub(crate) recent: Arc<Recent>,
}

/// One job's blobs, end to end. The file has no name, so it goes with the job or the process.
pub(super) struct SpillFile {
    writer: File,
    start: Stored,
    size_bytes: u64,
}

impl SpillFile {
    fn create(dir: &Path) -> io::Result<Self> {
        let (writer, reader) = open_twice(dir)?;
        Ok(Self { writer, start: Stored::in_file(reader, dir), size_bytes: 0 })
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<Stored> {
        let offset = self.size_bytes;
        if let Err(cause) = write_at(&self.writer, bytes, offset) {
            // On a full disk, the chain needs the room that the part has taken.
            drop(self.writer.set_len(offset));
            return Err(cause);
        }
        self.size_bytes += bytes.len() as u64;
        Ok(self.start.with_offset(offset))
    }
}

impl Store {
    /// Stores a blob where there is no folder.
    pub(super) async fn put_loose(
        self: &Arc<Self>,
        job: JobId,
        blob: Blob,
        bytes: Bytes,
    ) -> Result<(), Error> {
        let wanted_bytes = lock(&self.index).resident_bytes().saturating_add(blob.size_bytes);
        let Some(spill) = self.spill.as_ref().filter(|spill| wanted_bytes > spill.resident_bytes)
        else {
            return self.record(job, blob, Place::Memory(bytes)).map(drop);
        };
        let file = lock(&self.index).jobs.get(&job).map(|share| share.spill_file.clone());
        let Some(file) = file else { return Ok(()) };
        let mut file = file.lock_owned().await;
        // Assignments that shared a transfer all come here with its bytes.
        if self.holds(job, blob) {
            return Ok(());
        }
        self.fits(&lock(&self.index), job, blob)?;
        let (store, dir) = (self.clone(), spill.dir.clone());
        blocking(move || {
            let failed = |cause: io::Error| {
                let error = || Error::Spill { path: dir.clone(), cause: cause.to_string() };
                store.loss.report(error());
                error()
            };
            let opened = file.take().map_or_else(|| SpillFile::create(&dir), Ok).map_err(failed)?;
            let stored = file.insert(opened).append(&bytes).map_err(failed)?;
            store.record(job, blob, Place::Stored(stored)).map(drop)
        })
        .await
    }
}

/// The two share a position, which `write_at` leaves to the reader.
#[cfg(unix)]
fn open_twice(dir: &Path) -> io::Result<(File, File)> {
    let file = tempfile::tempfile_in(dir)?;
    Ok((file.try_clone()?, file))
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset)
}

#[cfg(not(unix))]
fn open_twice(dir: &Path) -> io::Result<(File, File)> {
    let file = tempfile::NamedTempFile::new_in(dir)?;
    Ok((file.reopen()?, file.into_file()))
}

#[cfg(not(unix))]
fn write_at(mut file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Write::write_all(&mut file, bytes)
}
