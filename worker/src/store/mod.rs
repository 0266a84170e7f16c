//! The blobs that one party holds, job by job, in memory or on disk.

mod file;
mod index;
mod inputs;
mod kept;
mod recent;
mod spill;
mod stored;

#[cfg(test)]
pub(crate) use kept::{LARGE_BYTES, MOST_COPIES};
pub(crate) use {index::Place, recent::Recent, spill::Spill};

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures::{StreamExt, stream};
use proctor_contract::{Blob, JobId};
use proctor_workloads::{BlobHasher, blob_of};

use self::file::remove;
use self::index::Index;
use self::kept::Kept;
use self::stored::Loss;
use crate::cpu::blocking;
use crate::transfer::{Chunks, Shelf};
use crate::{Error, lock};

/// The folder's name carries the version of its layout: one file `JOB-DIGEST` for each blob.
const BLOBS_FOLDER: &str = "blobs-v1";
const READ_BYTES: usize = 1 << 18;

/// Blobs by job. Whoever puts a blob has checked its digest.
pub(crate) struct Store {
    folder: Option<Folder>,
    limit_bytes: u64,
    index: Mutex<Index>,
    kept: Kept,
    spill: Option<Spill>,
    recent: Arc<Recent>,
    loss: Arc<Loss>,
}

struct Folder {
    blobs: PathBuf,
    _lock: File,
}

impl Store {
    pub(crate) fn in_memory(limit_bytes: u64) -> Arc<Self> {
        Self::in_memory_keeping(limit_bytes, 0, None, None)
    }

    /// Of the room that running jobs leave, up to `kept_bytes` hold the inputs of ended ones. With
    /// a `dir` those are files there, which later processes find. Without a `spill`, all blobs of
    /// running jobs are in memory.
    pub(crate) fn in_memory_keeping(
        limit_bytes: u64,
        kept_bytes: u64,
        dir: Option<&Path>,
        spill: Option<Spill>,
    ) -> Arc<Self> {
        let kept =
            dir.map_or_else(|| Kept::in_memory(kept_bytes), |dir| Kept::inputs_in(dir, kept_bytes));
        Self::new(None, limit_bytes, Index::default(), kept, spill)
    }

    fn new(
        folder: Option<Folder>,
        limit_bytes: u64,
        index: Index,
        kept: Kept,
        spill: Option<Spill>,
    ) -> Arc<Self> {
        let recent = spill.as_ref().map_or_else(Arc::default, |spill| spill.recent.clone());
        let (index, loss) = (index.into(), Arc::default());
        let store = Self { folder, limit_bytes, index, kept, spill, recent, loss };
        store.make_room(0);
        Arc::new(store)
    }

    /// Opens the store in `dir` with what an earlier run left there. Files are not synced when
    /// they are written, so each is hashed now and dropped if a crash has damaged it.
    pub(crate) fn on_disk(
        dir: &Path,
        limit_bytes: u64,
        kept_bytes: u64,
    ) -> Result<Arc<Self>, Error> {
        let blobs = dir.join(BLOBS_FOLDER);
        fs::create_dir_all(&blobs).map_err(Error::at(&blobs))?;
        let lock_path = dir.join("worker.lock");
        let lock_file = File::create(&lock_path).map_err(Error::at(&lock_path))?;
        lock_file.try_lock().map_err(|failure| match failure {
            fs::TryLockError::WouldBlock => Error::FolderInUse { path: dir.to_owned() },
            fs::TryLockError::Error(cause) => Error::at(&lock_path)(cause),
        })?;
        let mut index = Index::default();
        for entry in fs::read_dir(&blobs).map_err(Error::at(&blobs))? {
            let entry = entry.map_err(Error::at(&blobs))?;
            if !entry.file_type().is_ok_and(|kind| kind.is_file()) {
                continue;
            }
            match identify(&entry.path()) {
                Some((job, blob)) => index.jobs.entry(job).or_default().add(blob, Place::Folder),
                None => remove(&entry.path()),
            }
        }
        let folder = Some(Folder { blobs, _lock: lock_file });
        Ok(Self::new(folder, limit_bytes, index, Kept::on_disk(dir, kept_bytes), None))
    }

    pub(crate) fn used_bytes(&self) -> u64 {
        lock(&self.index).jobs.values().map(|share| share.used_bytes).sum()
    }

    /// The room that jobs other than `job` use or were promised.
    pub(crate) fn taken_by_others(&self, job: JobId) -> u64 {
        lock(&self.index).taken_by_others(job)
    }

    /// Makes room for a job. Blobs of other jobs are not kept, so work that outlives its job
    /// leaves nothing behind.
    pub(crate) fn begin(&self, job: JobId, promised_bytes: u64) {
        lock(&self.index).jobs.entry(job).or_default().promised_bytes = promised_bytes;
    }

    /// Frees the blobs of every job for which `keep` is false.
    pub(crate) fn retain(self: &Arc<Self>, keep: impl Fn(JobId) -> bool) {
        let freed: Vec<_> = lock(&self.index).jobs.extract_if(|job, _| !keep(*job)).collect();
        self.kept.release(keep);
        self.recent.clear();
        if self.folder.is_none() {
            if self.spill.is_some() {
                // Closing a large file that has no name takes as long as deleting it.
                tokio::task::spawn_blocking(|| drop(freed));
            }
            return self.make_room(0);
        }
        let paths: Vec<PathBuf> = freed
            .iter()
            .flat_map(|(job, share)| share.blobs.keys().filter_map(|blob| self.path(*job, *blob)))
            .collect();
        if !paths.is_empty() {
            let store = Arc::downgrade(self);
            tokio::task::spawn_blocking(move || {
                paths.iter().for_each(|path| remove(path));
                store.upgrade().inspect(|store| store.make_room(0));
            });
        }
    }

    pub(crate) fn holds(&self, job: JobId, blob: Blob) -> bool {
        self.entry(job, blob).is_some()
    }

    /// The bytes of `blob`. Everyone holds the empty blob.
    pub(crate) async fn get(&self, job: JobId, blob: Blob) -> Option<Bytes> {
        let read = match self.entry(job, blob)? {
            Place::Memory(bytes) => return Some(bytes),
            Place::Folder => {
                let path = self.path(job, blob)?;
                blocking(move || file::read(&path, blob.size_bytes).map_err(Error::at(&path))).await
            }
            Place::Stored(stored) => {
                self.recent.get(blob, blocking(move || Ok(stored.read(blob)?))).await
            }
        };
        let lose = |error| {
            // Once it is forgotten, it can be fetched and stored again.
            if self.forget(job, blob) {
                tracing::warn!("lost a blob: {error}");
            } else {
                self.loss.report(error);
            }
        };
        read.map_err(lose).ok()
    }

    /// Drops a blob, unless it was [provided](Self::provide), and says whether it did. That frees
    /// its memory, but no room on disk.
    pub(crate) fn forget(&self, job: JobId, blob: Blob) -> bool {
        lock(&self.index).jobs.get_mut(&job).is_some_and(|share| share.remove(blob))
    }

    /// Holds a blob of which this party is the source, until the job ends.
    pub(crate) fn provide(&self, job: JobId, blob: Blob, place: Place) {
        let mut index = lock(&self.index);
        let share = index.jobs.entry(job).or_default();
        share.provided.insert(blob);
        share.add(blob, place);
    }

    /// Waits until a provided file proves to have changed or gone, or a spill file fails. It is safe
    /// to cancel.
    pub(crate) async fn lost(&self) -> Error {
        self.loss.wait().await
    }

    pub(crate) async fn put(
        self: &Arc<Self>,
        job: JobId,
        blob: Blob,
        bytes: Bytes,
    ) -> Result<(), Error> {
        if self.holds(job, blob) {
            return Ok(());
        }
        let Some(path) = self.path(job, blob) else {
            return self.put_loose(job, blob, bytes).await.map(|()| self.make_room(0));
        };
        self.fits(&lock(&self.index), job, blob)?;
        let store = self.clone();
        blocking(move || {
            store.make_room(blob.size_bytes);
            store.write(&path, &bytes).map_err(Error::at(&path))?;
            store.record_file(job, blob, &path)
        })
        .await
    }

    /// If the disk is full before the limit is reached, all that is kept gives way.
    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        match file::write(path, bytes) {
            Err(cause) if matches!(cause.kind(), StorageFull | QuotaExceeded) => {
                self.make_room(u64::MAX);
                file::write(path, bytes)
            }
            outcome => outcome,
        }
    }

    fn record_file(&self, job: JobId, blob: Blob, path: &Path) -> Result<(), Error> {
        let recorded = self.record(job, blob, Place::Folder);
        if !matches!(recorded, Ok(true)) {
            remove(path);
        }
        // Other blobs may have come meanwhile.
        self.make_room(0);
        recorded.map(drop)
    }

    /// Writes a file and deletes it, to see whether the folder takes one.
    pub(crate) async fn try_write(self: &Arc<Self>) -> Result<(), Error> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let (store, path) = (self.clone(), folder.blobs.join("probe"));
        blocking(move || {
            let written = store.write(&path, &vec![1; READ_BYTES]);
            written.map(|()| remove(&path)).map_err(Error::at(&path))
        })
        .await
    }

    /// Adds a blob to the index. False means that its job is over.
    fn record(&self, job: JobId, blob: Blob, place: Place) -> Result<bool, Error> {
        let mut index = lock(&self.index);
        let Some(share) = index.jobs.get(&job) else { return Ok(false) };
        if !share.blobs.contains_key(&blob) {
            self.fits(&index, job, blob)?;
            index.jobs.entry(job).or_default().add(blob, place);
        }
        Ok(true)
    }

    fn fits(&self, index: &Index, job: JobId, blob: Blob) -> Result<(), Error> {
        let used_bytes = index.jobs.get(&job).map_or(0, |share| share.used_bytes);
        let taken_bytes = index.taken_by_others(job).saturating_add(used_bytes);
        if blob.size_bytes > self.limit_bytes.saturating_sub(taken_bytes) {
            return Err(Error::StoreFull { limit_bytes: self.limit_bytes });
        }
        Ok(())
    }

    fn entry(&self, job: JobId, blob: Blob) -> Option<Place> {
        if blob.size_bytes == 0 {
            return (blob == blob_of(&[])).then(|| Place::Memory(Bytes::new()));
        }
        lock(&self.index).jobs.get(&job)?.blobs.get(&blob).cloned()
    }

    fn path(&self, job: JobId, blob: Blob) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.blobs.join(file_name(job, blob)))
    }
}

impl Shelf for Store {
    fn open(&self, job: JobId, blob: Blob) -> Option<Chunks> {
        Some(match self.entry(job, blob)? {
            Place::Memory(bytes) => stream::iter([Ok(bytes)]).boxed(),
            Place::Folder => file::chunks(self.path(job, blob)?),
            Place::Stored(stored) => stored::chunks(stored, blob, self.loss.clone()),
        })
    }
}

fn file_name(job: JobId, blob: Blob) -> String {
    format!("{job}-{}", blob.digest)
}

/// The job and blob of a file whose bytes match its name.
fn identify(path: &Path) -> Option<(JobId, Blob)> {
    let name = path.file_name()?.to_str()?;
    let job = name.split_once('-')?.0.parse().ok()?;
    let mut hasher = BlobHasher::default();
    io::copy(&mut BufReader::with_capacity(READ_BYTES, File::open(path).ok()?), &mut hasher)
        .ok()?;
    let blob = hasher.finish();
    (name == file_name(job, blob)).then_some((job, blob))
}
