//! What a job tells as it goes.

mod queue;

use std::path::PathBuf;

use bytes::Bytes;
use proctor_contract::{Blob, JobId};
use serde::Serialize;

pub use self::queue::Events;
pub(crate) use self::queue::{IfBehind, Queue};

/// Something that has happened to a [`Submission`](crate::Submission), which may take several jobs on
/// chain, one after another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// What was skipped or inferred, or is promised less than one might think.
    Note(String),
    /// A large module is being compiled, before anything is submitted.
    #[non_exhaustive]
    Compiling {
        /// The name of its file.
        name: String,
        /// The size of that.
        size_bytes: u64,
        /// Where its code is kept for the next time, if anywhere.
        cache: Option<PathBuf>,
    },
    /// That module is compiled.
    Compiled,
    /// A job is on chain, or has been taken up to be received.
    Job(JobId),
    /// The counts have changed. This comes at most four times a second, and once more at the end.
    Progress(Progress),
    /// What to show beside the counts, such as `waiting for workers`, in place of the last remark.
    Remark(Option<String>),
    /// The job stands still. This comes after ten seconds, and then ever more seldom.
    #[non_exhaustive]
    Waiting {
        /// The job.
        job: JobId,
        /// What it waits for: `node`, `claimants`, `target` or `tasks`.
        cause: &'static str,
        /// For how long it has not moved.
        seconds: u64,
        /// The same in a sentence.
        message: String,
    },
    /// A task of a job file is done, and its result is sealed.
    Done(Done),
    /// A task of a job file has failed.
    Failed(Failure),
    /// The results and failures so far cannot be trusted, except those that are reused.
    #[non_exhaustive]
    Void {
        /// Why.
        reason: String,
    },
    /// The job has all its outputs, or has ended without them.
    Settled(JobId),
    /// The job had finished when it was cancelled, so its result is still being written.
    TooLateToCancel(JobId),
}

/// A task that is done.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Done {
    /// Its name: `TASK`, or `TASK/CASE` in a sweep.
    pub task: String,
    /// Whether its result came from a journal or a cache.
    pub is_reused: bool,
    /// Whether no other task reads it.
    pub is_final: bool,
    /// The digest and the size of its result.
    pub blob: Blob,
    /// The result, if it is final, no folder and [small](crate::JobFile::inline_bytes).
    pub bytes: Option<Bytes>,
}

/// A task that has failed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// Its name.
    pub task: String,
    /// The rest of a sentence about it, perhaps with more lines.
    pub reason: String,
}

/// How far a job file has come, or the running job of a product or a sort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Progress {
    /// The tasks that have a result, reused ones included.
    pub done: u64,
    /// The tasks that have failed.
    pub failed: u64,
    /// The tasks that will not run, because an input of theirs has failed.
    pub skipped: u64,
    /// The results that came from a journal or a cache.
    pub reused: u64,
    /// All tasks.
    pub total: u64,
    /// Tasks a second, of those that had to be run.
    pub rate: Option<f64>,
    /// The time that is left at that rate.
    pub seconds_left: Option<f64>,
}

impl Progress {
    /// The tasks of which nothing more is to come.
    pub fn settled(&self) -> u64 {
        self.done + self.failed + self.skipped
    }
}
