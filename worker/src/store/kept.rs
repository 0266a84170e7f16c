//! What a worker keeps from job to job, in the room that running jobs do not use.
//!
//! Digests are public, so an input is filed under the account that supplied it. Nothing here is
//! served or read as it is: a job of that account must first take it into its own share.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use bytes::Bytes;
use proctor_contract::{Address, Blob, JobId};
use proctor_workloads::blob_of;
use proctor_workloads::wasm::CodeCache;

use super::inputs::{Input, Inputs, Name};
use super::{Place, Store, file};
use crate::cpu::blocking;
use crate::{Error, lock};

/// An operator may delete this folder at any time.
const KEPT_FOLDER: &str = "kept";
/// One file `ACCOUNT-DIGEST` for each input. If the job has it in a file, this is a hard link.
const INPUTS_FOLDER: &str = "inputs-v1";

/// A smaller input is fetched in a few round trips.
pub(crate) const LARGE_BYTES: u64 = 256 << 10;
/// A job's inputs are written down for it only until it has this many. What its tasks share comes
/// first, and the files of a sweep's cases would cost a write each and push all else out.
pub(crate) const MOST_COPIES: usize = 16;
/// Compiled modules get half of the room, up to this.
const MAX_CODE_BYTES: u64 = 4 << 30;

#[derive(Default)]
pub(super) struct Kept {
    limit_bytes: u64,
    /// Without a folder inputs stay in memory, and code is left to the shared cache.
    folder: Option<PathBuf>,
    code: Option<Arc<CodeCache>>,
    inputs: Mutex<Inputs>,
    /// Held from counting what jobs leave until that room is free.
    trimming: Mutex<()>,
    /// Held while a file is made, so that assignments that start together make it once.
    filing: tokio::sync::Mutex<()>,
    has_warned: AtomicBool,
}

impl Kept {
    pub(super) fn in_memory(limit_bytes: u64) -> Self {
        Self { limit_bytes, ..Self::default() }
    }

    /// Inputs and compiled modules, in the folder `dir` of one worker.
    pub(super) fn on_disk(dir: &Path, limit_bytes: u64) -> Self {
        let kept = dir.join(KEPT_FOLDER);
        let code = Some(Arc::new(CodeCache::new(&kept, 0)));
        Self { code, ..Self::inputs_in(&kept, limit_bytes) }
    }

    /// Lists the inputs under `dir`. Each is hashed only when a job wants it.
    pub(super) fn inputs_in(dir: &Path, limit_bytes: u64) -> Self {
        let (folder, mut inputs) = (dir.join(INPUTS_FOLDER), Inputs::default());
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            match identify(&entry) {
                Some((name, used)) => inputs.add(name, None, used),
                None => file::remove(&entry.path()),
            }
        }
        Self { limit_bytes, folder: Some(folder), inputs: inputs.into(), ..Self::default() }
    }

    pub(super) fn release(&self, keep: impl Fn(JobId) -> bool) {
        lock(&self.inputs).release(keep, SystemTime::now());
    }

    /// Deletes what does not fit in `spare_bytes`, the least recently used first.
    fn trim(&self, spare_bytes: u64) {
        let room_bytes = spare_bytes.min(self.limit_bytes).min(self.fair_bytes());
        let code_bytes = self.code.as_ref().map_or(0, |_| MAX_CODE_BYTES.min(room_bytes / 2));
        self.code.iter().for_each(|code| code.set_limit(code_bytes));
        let evicted = lock(&self.inputs).evict(room_bytes - code_bytes);
        evicted.into_iter().filter_map(|name| self.path(name)).for_each(|path| file::remove(&path));
    }

    /// The limit may be more than the disk has, so half of what would be free is left to others.
    fn fair_bytes(&self) -> u64 {
        let mut dirs = self.folder.iter().flat_map(|folder| folder.ancestors());
        let Some(free_bytes) = dirs.find_map(file::free_bytes) else { return u64::MAX };
        free_bytes.saturating_add(lock(&self.inputs).idle_bytes()) / 2
    }

    /// Writes an input that its job has in no file of its own. The copy takes room even while
    /// the job runs. False means that there is none.
    fn copy(&self, path: &Path, bytes: &[u8]) -> io::Result<bool> {
        let wanted_bytes = lock(&self.inputs).in_use_bytes() + bytes.len() as u64;
        let room_bytes = self.limit_bytes.min(self.fair_bytes());
        let Some(spare_bytes) = room_bytes.checked_sub(wanted_bytes) else { return Ok(false) };
        self.trim(spare_bytes);
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        file::write(path, bytes).map(|()| true)
    }

    fn path(&self, (account, blob): Name) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(format!("{account}-{}", blob.digest)))
    }

    fn warn(&self, path: &Path, cause: &io::Error) {
        // The job has ended, or the operator is clearing the folder.
        if cause.kind() != io::ErrorKind::NotFound && !self.has_warned.swap(true, Ordering::SeqCst)
        {
            tracing::warn!("cannot keep inputs for later jobs: {}: {cause}", path.display());
        }
    }
}

impl Store {
    pub(crate) fn code_cache(&self) -> Option<Arc<CodeCache>> {
        self.kept.code.clone()
    }

    /// The size of the inputs that are kept and that no running job uses.
    pub(crate) fn kept_bytes(&self) -> u64 {
        lock(&self.kept.inputs).idle_bytes()
    }

    /// Keeps an input that `job` holds for later jobs of its source's `account`.
    pub(crate) async fn keep_input(self: &Arc<Self>, job: JobId, account: Address, blob: Blob) {
        let name = (account, blob);
        let is_wanted = (LARGE_BYTES..=self.kept.limit_bytes).contains(&blob.size_bytes);
        if !is_wanted || self.use_input(job, name).is_some() {
            return;
        }
        let _sole = self.kept.filing.lock().await;
        let is_new = self.use_input(job, name).is_none();
        let Some(place) = self.entry(job, blob).filter(|_| is_new) else { return };
        let Some(to) = self.kept.path(name) else {
            if let Place::Memory(bytes) = place {
                self.add_input(job, name, Some(bytes));
            }
            return;
        };
        let bytes = match place {
            Place::Folder => None,
            _ if lock(&self.kept.inputs).used_by(job) >= MOST_COPIES => return,
            _ => self.get(job, blob).await,
        };
        let store = self.clone();
        let filing = blocking(move || {
            let filed = match store.path(job, blob) {
                Some(from) => file::link(&from, &to).map(|()| true),
                None => bytes.map_or(Ok(false), |bytes| store.kept.copy(&to, &bytes)),
            };
            if filed.inspect_err(|cause| store.kept.warn(&to, cause)).unwrap_or(false) {
                store.add_input(job, name, None);
            }
            Ok(())
        });
        drop(filing.await);
    }

    /// Gives `job` an input that was kept for its source's `account`, unless it holds that already.
    pub(crate) async fn recall_input(
        self: &Arc<Self>,
        job: JobId,
        account: Address,
        blob: Blob,
    ) -> Result<Option<Bytes>, Error> {
        let name = (account, blob);
        let fits = self.fits(&lock(&self.index), job, blob).is_ok();
        let Some(input) = fits.then(|| self.use_input(job, name)).flatten() else {
            return Ok(None);
        };
        let _sole = input.checking.lock().await;
        if self.holds(job, blob) {
            return Ok(None);
        }
        let bytes = match self.kept.path(name) {
            Some(from) => {
                let store = self.clone();
                blocking(move || store.recall_file(job, name, &from)).await?
            }
            None => input.bytes.clone(),
        };
        if let Some(bytes) = &bytes {
            self.put(job, blob, bytes.clone()).await?;
        }
        Ok(bytes)
    }

    /// Reads a kept file, and links it into the store's folder if it can.
    fn recall_file(&self, job: JobId, name: Name, from: &Path) -> Result<Option<Bytes>, Error> {
        let (_, blob) = name;
        let Some(bytes) = read_checked(from, blob) else {
            lock(&self.kept.inputs).forget(name);
            file::remove(from);
            return Ok(None);
        };
        file::touch(from);
        if let Some(to) = self.path(job, blob).filter(|to| file::link(from, to).is_ok()) {
            self.record_file(job, blob, &to)?;
        }
        Ok(Some(bytes))
    }

    /// Has what is kept give way to the running jobs, and to `wanted_bytes` more of theirs.
    pub(super) fn make_room(&self, wanted_bytes: u64) {
        let _sole = lock(&self.kept.trimming);
        let taken_bytes = self.used_bytes().saturating_add(wanted_bytes);
        self.kept.trim(self.limit_bytes.saturating_sub(taken_bytes));
    }

    fn add_input(&self, job: JobId, name: Name, bytes: Option<Bytes>) {
        lock(&self.kept.inputs).add(name, bytes, SystemTime::now());
        if self.use_input(job, name).is_none() {
            self.make_room(0);
        }
    }

    /// From now until `job` ends, the input takes that job's room and none of its own.
    fn use_input(&self, job: JobId, name: Name) -> Option<Arc<Input>> {
        // Held throughout, so that a job that is just ending cannot use an input for ever.
        let index = lock(&self.index);
        index.jobs.get(&job)?;
        lock(&self.kept.inputs).take_up(job, name)
    }
}

fn identify(entry: &fs::DirEntry) -> Option<(Name, SystemTime)> {
    let found = entry.metadata().ok().filter(fs::Metadata::is_file)?;
    let name = entry.file_name().into_string().ok()?;
    let (account, digest) = name.split_once('-')?;
    let blob = Blob { digest: digest.parse().ok()?, size_bytes: found.len() };
    Some(((account.parse().ok()?, blob), found.modified().ok()?))
}

fn read_checked(path: &Path, blob: Blob) -> Option<Bytes> {
    fs::metadata(path).ok().filter(|found| found.len() == blob.size_bytes)?;
    let bytes = file::read(path, blob.size_bytes).ok().filter(|bytes| blob_of(bytes) == blob);
    if bytes.is_none() {
        tracing::warn!("{} is damaged, and is fetched again", path.display());
    }
    bytes
}
