//! A chain in a folder: the log, which is the truth, and caches that can be made again from it.

mod cache;
mod reader;
mod recovery;
mod table;

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

pub use reader::{Found, JobRecord, Reader};
pub use recovery::Recovery;

use crate::block::SealedBlock;
use crate::chain::{Candidate, Chain, Executed};
use crate::file::{self, Access};
use crate::genesis::{Genesis, GenesisError};
use crate::key::Key;
use crate::log::{LOG_FILE, LogError, LogWriter, frame};
use crate::seal::Seal;
use crate::transaction::Verified;
use crate::violation::Violation;
use cache::Cache;

/// Why a folder cannot be opened, read or added to.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum StoreError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} holds no chain: there is no {LOG_FILE}", dir.display())]
    Missing { dir: PathBuf },
    #[error("{} holds a chain already", dir.display())]
    Exists { dir: PathBuf },
    #[error("{} is in use by another node", dir.display())]
    Locked { dir: PathBuf },
    #[error("{}: {cause}", path.display())]
    Log { path: PathBuf, cause: LogError },
    #[error("{} is damaged; it is a cache, and the next start makes it again", path.display())]
    Cache { path: PathBuf },
    #[error(
        "{} ends before block {height}, which it held once: restore a later copy, or remove cache/ \
         to go on without the lost blocks",
        path.display()
    )]
    Shortened { path: PathBuf, height: u64 },
    #[error("the genesis is unusable: {0}")]
    Genesis(GenesisError),
    /// A block was refused. The log is as it was.
    #[error(transparent)]
    Refused(#[from] Violation),
    #[error("{} takes no more blocks after a failed write; start the node again", dir.display())]
    Failed { dir: PathBuf },
}

/// Names the file in an I/O error.
fn at(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| StoreError::Io { path: path.into(), cause }
}

/// A chain that is kept on disk. A block is synced before any method returns it.
///
/// After an I/O error the log is still sound, but the chain in memory is ahead of it: announce
/// nothing more, and open the folder again.
pub struct Store {
    dir: PathBuf,
    chain: Chain,
    log: File,
    cache: Cache,
    reader: Reader,
    recoveries: Vec<Recovery>,
    failed: bool,
    _lock: File,
}

impl Store {
    /// Starts a chain in `dir`, which is made if need be, and opens it.
    pub fn create(dir: &Path, genesis: &Genesis) -> Result<Self, StoreError> {
        genesis.check().map_err(StoreError::Genesis)?;
        let path = dir.join(LOG_FILE);
        LogWriter::new(Vec::new(), genesis)
            .and_then(LogWriter::finish)
            .and_then(|start| file::create_new(&path, &start, Access::Everyone))
            .map_err(|cause| match cause.kind() {
                io::ErrorKind::AlreadyExists => StoreError::Exists { dir: dir.into() },
                _ => at(&path)(cause),
            })?;
        Self::open(dir)
    }

    /// Locks `dir` and resumes its chain. See [`Store::recoveries`] for what it had to repair.
    pub fn open(dir: &Path) -> Result<Self, StoreError> {
        recovery::open(dir)
    }

    /// What opening had to repair, for the operator to hear.
    pub fn recoveries(&self) -> &[Recovery] {
        &self.recoveries
    }

    /// The chain after its last block.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// A handle with which other threads read the synced blocks.
    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// [`Chain::produce`], made durable.
    pub fn produce(
        &mut self,
        key: &Key,
        elapsed_ms: u64,
        transactions: Vec<Verified>,
    ) -> Result<Executed, StoreError> {
        self.extend(|chain| chain.produce(key, elapsed_ms, transactions))
    }

    /// [`Chain::commit`], made durable.
    pub fn commit(&mut self, candidate: Candidate, seal: Seal) -> Result<Executed, StoreError> {
        self.extend(|chain| chain.commit(candidate, seal))
    }

    /// [`Chain::replay`], made durable: for a node that catches up.
    pub fn replay(&mut self, sealed: SealedBlock) -> Result<Executed, StoreError> {
        self.extend(|chain| chain.replay(sealed))
    }

    /// Saves the state, so that the next start replays nothing. The store also does this by
    /// itself every so often.
    pub fn snapshot(&mut self) -> Result<(), StoreError> {
        self.check_sound()?;
        self.cache.snapshot(&self.chain)
    }

    fn check_sound(&self) -> Result<(), StoreError> {
        if self.failed { Err(StoreError::Failed { dir: self.dir.clone() }) } else { Ok(()) }
    }

    fn extend(
        &mut self,
        execute: impl FnOnce(&mut Chain) -> Result<Executed, Violation>,
    ) -> Result<Executed, StoreError> {
        self.check_sound()?;
        let executed = execute(&mut self.chain)?;
        self.persist(&executed).inspect_err(|_| self.failed = true)?;
        Ok(executed)
    }

    fn persist(&mut self, executed: &Executed) -> Result<(), StoreError> {
        let start = self.cache.extent().log_bytes;
        let end = self.append(start, &executed.sealed).map_err(|cause| {
            // If this fails too, the next start drops the torn record.
            let _ = self.log.set_len(start);
            at(&self.dir.join(LOG_FILE))(cause)
        })?;
        self.cache.record(executed, end)?;
        self.reader.publish(executed.head, self.cache.extent());
        if self.cache.snapshot_is_due(&executed.head) {
            self.cache.snapshot(&self.chain)?;
        }
        Ok(())
    }

    fn append(&mut self, start: u64, sealed: &SealedBlock) -> io::Result<u64> {
        let record = frame(&sealed.to_bytes())?;
        self.log.seek(SeekFrom::Start(start))?;
        self.log.write_all(&record)?;
        self.log.sync_data()?;
        Ok(start + record.len() as u64)
    }
}

#[cfg(test)]
impl Store {
    /// Makes every append fail, as a full disk does.
    pub(crate) fn lose_write_access(&mut self) {
        self.log = File::open(self.dir.join(LOG_FILE)).unwrap();
    }
}
