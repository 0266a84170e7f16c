//! What becomes of a command's tasks.

#![allow(dead_code, reason = "for the rounds of `run`")]

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use proctor_contract::Blob;
use serde::Serialize;

/// Counts a command's tasks. Clones share the counts. A call may wait for the reader of the
/// events, so it is for a thread that may block.
#[derive(Clone, Default)]
pub(crate) struct Events {
    counts: Arc<Mutex<Counts>>,
}

/// A task that is done.
pub(crate) struct Done<'a> {
    pub(crate) task: &'a str,
    pub(crate) is_reused: bool,
    pub(crate) is_final: bool,
    /// The digest and the size of its result.
    pub(crate) blob: Blob,
    /// The result, which is shown only if it is final and small.
    pub(crate) bytes: Option<&'a [u8]>,
}

#[derive(Clone, Serialize)]
pub(super) struct Failure {
    pub(super) task: String,
    pub(super) reason: String,
}

#[derive(Default)]
struct Counts {
    total: Option<u64>,
    done: u64,
    reused: u64,
    skipped: u64,
    failures: Vec<Failure>,
}

impl Events {
    /// How many tasks the whole command has. Until this is called, the running job's are counted.
    pub(crate) fn set_total(&self, tasks: u64) {
        self.counts().total = Some(tasks);
    }

    pub(crate) fn done(&self, done: &Done<'_>) {
        let mut counts = self.counts();
        counts.done += 1;
        counts.reused += u64::from(done.is_reused);
    }

    pub(crate) fn failed(&self, task: &str, reason: &str) {
        self.counts().failures.push(Failure { task: task.into(), reason: reason.into() });
    }

    /// So many more `tasks` will not run, because an input of theirs has failed.
    pub(crate) fn skipped(&self, tasks: u64) {
        self.counts().skipped += tasks;
    }

    /// Takes back all that was said of tasks so far, except the reused results.
    pub(crate) fn void(&self, _reason: &str) {
        let mut counts = self.counts();
        (counts.done, counts.skipped) = (counts.reused, 0);
        counts.failures.clear();
    }

    pub(super) fn reused(&self) -> u64 {
        self.counts().reused
    }

    pub(super) fn failures(&self) -> Vec<Failure> {
        self.counts().failures.clone()
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
