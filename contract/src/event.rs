//! What the contract did. Blocks commit to these, so new variants go at the end.

use std::sync::Arc;

use crate::{Address, AttemptId, Blob, JobId, Summary, TaskId, Trouble};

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
        /// A worker was drawn. `position` is 0 to run the task, or else its place as a relay in the
        /// task's list. It is 1 for a vote on a claim.
        Assigned { attempt: AttemptId, worker: Address, position: u16 },
        /// The assignee holds these outputs or, if `failed`, a report of the task's failure.
        Done { attempt: AttemptId, worker: Address, outputs: Arc<[Blob]>, failed: bool },
        /// A Done broke one of the checks that need no data.
        Bounced { attempt: AttemptId, worker: Address },
        /// The assignee rejected these predecessors, or the member before it in a list.
        Rejected { attempt: AttemptId, worker: Address, inputs: Vec<TaskId> },
        /// The assignee missed its deadline or left an overdue attempt unanswered.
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
        /// The chain moved to these rules.
        Upgraded { rules: u16 },
        /// A voted job's bound f was set at its first draw, or has risen.
        Bounded { job: JobId, liars: u32 },
        /// The beacon drew a ticket of this `weight`, of which [`Bound::BIT`](crate::Bound::BIT)
        /// make a bit.
        Ticket { job: JobId, task: TaskId, worker: Address, weight: u32 },
        /// Others are asked as well, and the attempt stays open. Unless its worker has `missed`,
        /// it is only slower than the job's measured times.
        Overdue { attempt: AttemptId, worker: Address, missed: bool },
        /// Votes sealed a task's outputs or, if `failed`, its failure. `attempt` is the backer's
        /// that was assigned last.
        Decided { attempt: AttemptId, worker: Address, failed: bool, by: Majority },
        /// A Checked task's claim was dropped. `attempt` is its head's.
        ClaimDropped { attempt: AttemptId, worker: Address },
        /// A worker was barred from the job. `attempt` is its vote against a sealed outcome.
        Barred { attempt: AttemptId, worker: Address },
        /// A finished task of a voted job needs more holders.
        HoldersWanted { job: JobId, task: TaskId },
        /// A Heartbeat offered other slots than before.
        SlotsOffered { worker: Address, slots: u16 },
        /// A worker's Heartbeat did not come in the time that it had promised.
        Silent { worker: Address },
        /// A worker said that it cannot deliver.
        Resting { worker: Address, trouble: Trouble },
        /// An attempt that had not started was closed, and the next event assigns its task `to` a
        /// worker that was free.
        Moved { attempt: AttemptId, worker: Address, to: Address },
        /// An overdue attempt was closed, as a later one has brought the result. That is a miss.
        Overtaken { attempt: AttemptId, worker: Address },
        /// The target is shown the outputs of tasks that are not final.
        Watched { job: JobId },
    }
}

record! {
    /// The way in which votes sealed an outcome.
    #[derive(Copy)]
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Majority {
        /// More workers back it than may lie.
        Count,
        /// Its tickets outweigh all others by the job's lead.
        Lead,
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
            | Self::OutputRejected { attempt, worker }
            | Self::Overdue { attempt, worker, .. }
            | Self::Moved { attempt, worker, .. }
            | Self::Overtaken { attempt, worker }
            | Self::Decided { attempt, worker, .. }
            | Self::ClaimDropped { attempt, worker }
            | Self::Barred { attempt, worker } => Some((attempt, worker)),
            _ => None,
        }
    }

    /// The job that this event is about.
    pub fn job(&self) -> Option<JobId> {
        match self {
            Self::Submitted { job, .. }
            | Self::Renewed { job, .. }
            | Self::Watched { job }
            | Self::Claimed { job, .. }
            | Self::Resumed { job, .. }
            | Self::Withdrew { job, .. }
            | Self::Lapsed { job, .. }
            | Self::DrawsOpened { job }
            | Self::Sealed { job, .. }
            | Self::PassStarted { job, .. }
            | Self::PassEnded { job, .. }
            | Self::Bounded { job, .. }
            | Self::Ticket { job, .. }
            | Self::HoldersWanted { job, .. } => Some(*job),
            Self::Ended(summary) => Some(summary.job),
            _ => self.attempt().map(|(attempt, _)| attempt.job),
        }
    }
}
