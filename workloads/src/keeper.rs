//! What a target does with the outputs that it has found good.

use std::fmt;
use std::panic::RefUnwindSafe;

use bytes::Bytes;
use proctor_contract::{Blob, Slot, TaskId};

use crate::Error;

/// Takes a job's outputs as they come, so that they need not wait in memory for its end.
pub trait Keeper: Send + Sync + RefUnwindSafe {
    /// Whether to fetch this output of a task that others read. If not, only its digest arrives.
    fn wants(&self, slot: Slot, size_bytes: u64) -> bool;

    /// Whether this job takes over from the running one of the same source that has this `tag`.
    fn supersedes(&self, _tag: u64) -> bool {
        false
    }

    /// Blocks until `arrival` is safe: the target says Accept only then. An error ends the job.
    /// A task may arrive more than once.
    fn keep(&self, arrival: Arrival) -> Result<(), Error>;
}

impl fmt::Debug for dyn Keeper {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Keeper")
    }
}

impl PartialEq for dyn Keeper {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::addr_eq(self, other)
    }
}

impl Eq for dyn Keeper {}

/// The outcome of one task.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// The task.
    pub task: TaskId,
    /// Port by port, with the bytes of those that were fetched.
    pub outputs: Vec<(Slot, Blob, Option<Bytes>)>,
    /// Whether it is a confirmed failure, whose one output is the report.
    pub failed: bool,
    /// Whether a lead in tickets may have sealed it, which leaves a risk, and not a count.
    pub may_rest_on_lead: bool,
}

impl Arrival {
    /// Good outputs that rest on no lead.
    pub fn new(task: TaskId, outputs: Vec<(Slot, Blob, Option<Bytes>)>) -> Self {
        Self { task, outputs, failed: false, may_rest_on_lead: false }
    }
}
