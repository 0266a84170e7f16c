//! The compiled modules that this process has used most recently.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, TryLockError};
use std::thread;
use std::time::Duration;

use proctor_contract::Digest;

use crate::wasm::sandbox::Compiled;
use crate::{Context, Error};

pub(super) const MAX_MODULES: usize = 256;

/// A task's module and its check stay whatever their size, or each would push out the other.
const LEAST_MODULES: usize = 2;

/// How often a task that waits for another's compiling looks whether that is done.
const WAIT_INTERVAL: Duration = Duration::from_millis(2);

pub(super) struct Memory {
    limit_bytes: usize,
    newest_first: Mutex<VecDeque<Arc<Entry>>>,
}

struct Entry {
    key: Digest,
    compiled: OnceLock<Arc<Compiled>>,
    /// Locked while compiling, so that other tasks of the same module wait and the rest do not.
    making: Mutex<()>,
}

impl Memory {
    pub(super) const fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, newest_first: Mutex::new(VecDeque::new()) }
    }

    /// While another thread makes the same, this one gives way to other work and can be stopped.
    pub(super) fn get_or_make(
        &self,
        key: Digest,
        context: &Context,
        make: impl FnOnce() -> Result<Compiled, Error>,
    ) -> Result<Arc<Compiled>, Error> {
        let entry = self.entry(key);
        let _sole = loop {
            let sole = match entry.making.try_lock() {
                Ok(sole) => Some(sole),
                Err(TryLockError::Poisoned(sole)) => Some(sole.into_inner()),
                Err(TryLockError::WouldBlock) => None,
            };
            match (entry.compiled.get(), sole) {
                (Some(ready), _) => return Ok(ready.clone()),
                (None, Some(sole)) => break sole,
                (None, None) => context.go_on()?,
            }
            thread::sleep(WAIT_INTERVAL);
        };
        let made = Arc::new(make()?);
        entry.compiled.get_or_init(|| made.clone());
        self.trim();
        Ok(made)
    }

    fn entry(&self, key: Digest) -> Arc<Entry> {
        let mut entries = self.entries();
        let known = entries.iter().position(|entry| entry.key == key);
        let entry = known.and_then(|at| entries.remove(at)).unwrap_or_else(|| {
            Arc::new(Entry { key, compiled: OnceLock::new(), making: Mutex::default() })
        });
        entries.truncate(MAX_MODULES - 1);
        entries.push_front(entry.clone());
        entry
    }

    fn trim(&self) {
        let (mut count, mut total_bytes) = (0, 0);
        self.entries().retain(|entry| {
            let Some(compiled) = entry.compiled.get() else { return true };
            let image = compiled.code().image_range();
            count += 1;
            total_bytes += image.end.addr() - image.start.addr();
            count <= LEAST_MODULES || total_bytes <= self.limit_bytes
        });
    }

    fn entries(&self) -> MutexGuard<'_, VecDeque<Arc<Entry>>> {
        self.newest_first.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
