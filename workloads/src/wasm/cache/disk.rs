//! Machine code on disk: one file for each key, with the code and then a digest of both.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::SystemTime;

use proctor_contract::Digest;
use wasmtime::Module;

use super::private;
use crate::wasm::sandbox::{Compiled, Mode};
use crate::{BlobHasher, Buffer};

/// The folder's name carries the version of its layout.
const FOLDER: &str = "code-v1";
const UNFINISHED_PREFIX: &str = ".unfinished-";
const SEAL_BYTES: usize = size_of::<Digest>();

static SHARED: OnceLock<CodeCache> = OnceLock::new();

/// A folder of modules that this machine has compiled. The least recently used go first.
///
/// Any number of processes may share one, and it may be deleted at any time. One that cannot be
/// used, or that other users can write, costs time and one warning.
#[derive(Debug)]
pub struct CodeCache {
    folder: PathBuf,
    limit_bytes: AtomicU64,
    /// No less than what this process last saw there.
    used_bytes: AtomicU64,
    has_warned: AtomicBool,
}

impl CodeCache {
    /// Keeps up to `limit_bytes` in a folder under `dir`, which is made when it is first needed.
    pub fn new(dir: &Path, limit_bytes: u64) -> Self {
        Self {
            folder: dir.join(FOLDER),
            limit_bytes: limit_bytes.into(),
            used_bytes: u64::MAX.into(),
            has_warned: false.into(),
        }
    }

    /// Makes this the cache of every step in this process whose [`Context`](crate::Context) has
    /// none. Only the first call counts.
    pub fn share(self) {
        SHARED.get_or_init(|| self);
    }

    /// The cache that was [shared](Self::share).
    pub fn shared() -> Option<&'static Self> {
        SHARED.get()
    }

    /// Where the files are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Changes the limit, and deletes what is beyond it.
    pub fn set_limit(&self, limit_bytes: u64) {
        self.limit_bytes.store(limit_bytes, SeqCst);
        if self.used_bytes.load(SeqCst) > limit_bytes {
            self.or_warn(self.trim(0));
        }
    }

    pub(super) fn load(&self, key: Digest, mode: Mode) -> Option<Compiled> {
        if self.is_off() {
            return None;
        }
        let content = self.or_warn(self.read(key))?;
        let sealed = content.as_ref().split_last_chunk();
        let Some((code, _)) = sealed.filter(|(code, given)| **given == seal(key, code)) else {
            tracing::info!("{} is damaged, and is made again", self.path(key).display());
            return None;
        };
        let engine = Compiled::engine(mode).ok()?;
        #[allow(unsafe_code, reason = "the engine cannot check machine code, and runs it as it is")]
        // SAFETY: The bytes must be what `Module::serialize` gave. They come from a folder that
        // only this user can write, and in which only `save` puts files. The seal shows that they
        // are whole and were saved under this key, and nobody can change this copy of them.
        let code = unsafe { Module::deserialize(engine, code) };
        Compiled::link(&self.or_warn(code.map_err(io::Error::other))?, mode).ok()
    }

    pub(super) fn save(&self, key: Digest, compiled: &Compiled) {
        if !self.is_off() {
            let code = compiled.code().serialize().map_err(io::Error::other);
            self.or_warn(code.and_then(|code| self.write(key, &code)));
        }
    }

    pub(super) fn holds(&self, key: Digest) -> bool {
        private::open(&self.folder, &key.to_string()).is_ok()
    }

    /// Marks a file as used now.
    pub(super) fn touch(&self, key: Digest) {
        let file = private::open(&self.folder, &key.to_string());
        // A file that keeps its old time is only deleted sooner.
        let _ = file.and_then(|file| file.set_modified(SystemTime::now()));
    }

    fn read(&self, key: Digest) -> io::Result<Buffer> {
        let mut file = private::open(&self.folder, &key.to_string())?;
        let size_bytes = file.metadata()?.len();
        self.admit(size_bytes)?;
        let mut content = Buffer::zeroed(size_bytes)?;
        file.read_exact(content.as_mut())?;
        Ok(content)
    }

    /// Files are not synced, since the seal exposes one that a crash has torn.
    fn write(&self, key: Digest, code: &[u8]) -> io::Result<()> {
        let size_bytes = (code.len() + SEAL_BYTES) as u64;
        self.admit(size_bytes)?;
        // Not even a folder that cannot be made may pass for a file that is merely missing.
        private::create(&self.folder).map_err(io::Error::other)?;
        self.trim(size_bytes)?;
        let mut file = tempfile::NamedTempFile::with_prefix_in(UNFINISHED_PREFIX, &self.folder)?;
        file.write_all(code)?;
        file.write_all(&seal(key, code))?;
        file.persist(self.path(key))?;
        // Others may have saved meanwhile, or lowered the limit.
        self.trim(0)
    }

    fn is_off(&self) -> bool {
        self.limit_bytes.load(SeqCst) == 0
    }

    fn admit(&self, size_bytes: u64) -> io::Result<()> {
        let limit_bytes = self.limit_bytes.load(SeqCst);
        if size_bytes > limit_bytes {
            let cause = format!("one takes {size_bytes} bytes, and the limit is {limit_bytes}");
            return Err(io::Error::other(cause));
        }
        Ok(())
    }

    /// Deletes the least recently used files until the limit has room for `wanted_bytes` more.
    fn trim(&self, wanted_bytes: u64) -> io::Result<()> {
        self.used_bytes.store(0, SeqCst);
        let mut files = Vec::from_iter(fs::read_dir(&self.folder)?.filter_map(|entry| {
            let entry = entry.ok()?;
            let (name, found) = (entry.file_name().into_string().ok()?, entry.metadata().ok()?);
            // What a crash left unfinished takes room too, and goes in its turn.
            let is_ours = name.parse::<Digest>().is_ok() || name.starts_with(UNFINISHED_PREFIX);
            (is_ours && found.is_file()).then_some((found.modified().ok()?, found.len(), name))
        }));
        files.sort_unstable();
        let mut used_bytes = files.iter().map(|file| file.1).fold(0, u64::saturating_add);
        let room_bytes = self.limit_bytes.load(SeqCst).saturating_sub(wanted_bytes);
        for (_, size_bytes, name) in files {
            if used_bytes <= room_bytes {
                break;
            }
            match fs::remove_file(self.folder.join(name)) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cause),
                _ => used_bytes = used_bytes.saturating_sub(size_bytes),
            }
        }
        self.used_bytes.fetch_max(used_bytes, SeqCst);
        Ok(())
    }

    fn path(&self, key: Digest) -> PathBuf {
        self.folder.join(key.to_string())
    }

    /// What is missing is no trouble: it was never there, or somebody has cleared it away.
    fn or_warn<T>(&self, outcome: io::Result<T>) -> Option<T> {
        if let Err(cause) = &outcome
            && cause.kind() != io::ErrorKind::NotFound
            && !self.has_warned.swap(true, SeqCst)
        {
            tracing::warn!("cannot keep compiled modules in {}: {cause}", self.folder.display());
        }
        outcome.ok()
    }
}

fn seal(key: Digest, code: &[u8]) -> [u8; SEAL_BYTES] {
    let mut hasher = BlobHasher::default();
    hasher.update(&key.0);
    hasher.update(code);
    hasher.finish().digest.0
}
