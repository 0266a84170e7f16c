//! What the contract did. Blocks commit to these, so new variants go at the end.

use std::sync::Arc;

use crate::{Address, AttemptId, Blob, JobId, Summary, TaskId};

record! {
    /// One change of the contract's state.
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    #[allow(missing_docs, reason = "a field named `job` or `worker` needs no gloss")]
    pub enum Event {
        /// The operator set an account's rights.
        Admitted { account: Address, weight: u16, submit: bool },
        /// A worker joined or moved.
        Registered { worker: Address },
        /// A worker left, or lost its admission.
        Left { worker: Address },
        /// A job began.
        Submitted { job: JobId, source: Address, target: Address },
        /// A lease began anew.
        Renewed { job: JobId, account: Address },
        /// A worker claimed a job. If `paused`, it is in the draws only from its `Resumed`.
        Claimed { job: JobId, worker: Address, paused: bool },
        /// A claimant's pause ended.
        Resumed { job: JobId, worker: Address },
        /// A worker declined a job or gave it up.
        Withdrew { job: JobId, worker: Address },
        /// A claim lapsed after a miss.
        Lapsed { job: JobId, worker: Address, until_ms: u64 },
        /// Every live worker has answered or the claim window has closed, so draws may start.
        DrawsOpened { job: JobId },
        /// A worker was drawn. `position` is 0, or its place as a relay in the task's list.
        Assigned { attempt: AttemptId, worker: Address, position: u16 },
        /// The assignee holds these outputs or, if `failed`, a report of the task's failure.
        Done { attempt: AttemptId, worker: Address, outputs: Arc<[Blob]>, failed: bool },
        /// A Done broke one of the checks that need no data.
        Bounced { attempt: AttemptId, worker: Address },
        /// The assignee rejected these predecessors, or the member before it in a list.
        Rejected { attempt: AttemptId, worker: Address, inputs: Vec<TaskId> },
        /// The assignee missed its deadline.
        TimedOut { attempt: AttemptId, worker: Address },
        /// An open assignment was taken back.
        Cancelled { attempt: AttemptId, worker: Address },
        /// A finished task left the finished set. `attempt` is the Done that no longer stands.
        RolledBack { attempt: AttemptId, worker: Address },
        /// A member was taken off an unsealed list.
        Struck { attempt: AttemptId, worker: Address },
        /// A full list agreed on a task's outputs or, if `failed`, on its failure.
        Sealed { job: JobId, task: TaskId, failed: bool },
        /// The target accepted a delivery.
        Accepted { attempt: AttemptId, worker: Address },
        /// The target rejected a delivery.
        OutputRejected { attempt: AttemptId, worker: Address },
        /// A pass of policy `auto` began. The `last` one tries every claimant on every task.
        PassStarted { job: JobId, pass: u32, last: bool },
        /// Every wanted task has had its waves, and the target's word is awaited.
        PassEnded { job: JobId, pass: u32 },
        /// A job ended. Its open assignments are void.
        Ended(Box<Summary>),
    }
}

impl Event {
    /// The attempt that this event is about, with its assignee.
    pub fn attempt(&self) -> Option<(AttemptId, Address)> {
        match *self {
            Self::Assigned { attempt, worker, .. }
            | Self::Done { attempt, worker, .. }
            | Self::Bounced { attempt, worker }
            | Self::Rejected { attempt, worker, .. }
            | Self::TimedOut { attempt, worker }
            | Self::Cancelled { attempt, worker }
            | Self::RolledBack { attempt, worker }
            | Self::Struck { attempt, worker }
            | Self::Accepted { attempt, worker }
            | Self::OutputRejected { attempt, worker } => Some((attempt, worker)),
            _ => None,
        }
    }

    /// The job that this event is about.
    pub fn job(&self) -> Option<JobId> {
        match self {
            Self::Submitted { job, .. }
            | Self::Renewed { job, .. }
            | Self::Claimed { job, .. }
            | Self::Resumed { job, .. }
            | Self::Withdrew { job, .. }
            | Self::Lapsed { job, .. }
            | Self::DrawsOpened { job }
            | Self::Sealed { job, .. }
            | Self::PassStarted { job, .. }
            | Self::PassEnded { job, .. } => Some(*job),
            Self::Ended(summary) => Some(summary.job),
            _ => self.attempt().map(|(attempt, _)| attempt.job),
        }
    }
}
