//! What accounts ask of the contract. New variants go at the end: the order is the encoding.

use std::ops::RangeInclusive;

use crate::{Address, AttemptId, Blob, Bound, JobId, Submission, TaskId, Trouble};

record! {
    /// One request. A transaction carries any number of them from one sender.
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Operation {
        /// The operator sets what an account may do. No weight and no submitting revokes it.
        Admit {
            /// Whose rights change.
            account: Address,
            /// Its share of the draws, from 1 to 100, or 0 if it may not work.
            weight: u16,
            /// Whether it may submit jobs.
            submit: bool,
        },
        /// A worker joins, or says where it listens now.
        Register {
            /// Multiaddresses.
            endpoints: Vec<String>,
        },
        /// A worker withdraws from every job and is not waited for again.
        Leave,
        /// A source starts a job.
        Submit(Box<Submission>),
        /// A job's source or target shows that it is still there.
        Renew {
            /// The job.
            job: JobId,
        },
        /// A job's source or target ends it.
        Cancel {
            /// The job.
            job: JobId,
        },
        /// A worker enters a job's draws, or asks back in after a miss.
        Claim {
            /// The job.
            job: JobId,
        },
        /// A worker declines a job or gives it up.
        Withdraw {
            /// The job.
            job: JobId,
        },
        /// The assignee holds the task's outputs and will serve them.
        Done {
            /// The assignment that this answers.
            attempt: AttemptId,
            /// As the assignment's [`Duty`](crate::Duty) describes.
            outputs: Vec<Blob>,
        },
        /// The assignee claims that the task itself fails on good inputs.
        Fail {
            /// The assignment that this answers.
            attempt: AttemptId,
            /// A report of the failure, then the inputs that were used.
            outputs: Vec<Blob>,
        },
        /// The assignee got bad input, or none.
        Reject {
            /// The assignment that this answers.
            attempt: AttemptId,
            /// The predecessors at fault, ascending. It is empty where the source is at fault,
            /// in a list, where a Reject always means the member before, and in a vote against
            /// a claim.
            inputs: Vec<TaskId>,
        },
        /// The target has a delivery, and it is right.
        Accept {
            /// The attempt that the delivery names.
            attempt: AttemptId,
        },
        /// The target got a wrong delivery, or none.
        RejectOutput {
            /// The attempt that the delivery names.
            attempt: AttemptId,
        },
        /// The target still lacks outputs after a pass, and asks for another.
        Retry {
            /// The job.
            job: JobId,
            /// The pass that has ended.
            pass: u32,
        },
        /// The operator moves the chain to newer rules. Without an operator, any key may.
        Upgrade {
            /// Their version.
            rules: u16,
        },
        /// A source starts a job whose tasks are sealed by votes.
        SubmitVoted {
            /// The job. Its tasks are Voted, Checked, or Fallible with no relays.
            submission: Box<Submission>,
            /// What it must withstand.
            bound: Bound,
        },
        /// A worker shows life, and asks that its slots be kept busy.
        Heartbeat {
            /// How many tasks it runs at once, from 1 to [`Operation::MAX_SLOTS`].
            slots: u16,
            /// While it has open assignments, its next Heartbeat comes within this time, which is
            /// in [`Operation::SILENCE_MS`].
            silence_ms: u32,
        },
        /// A worker cannot deliver. It withdraws from every job, and no new job waits for it.
        Rest {
            /// Why.
            trouble: Trouble,
        },
        /// The target asks to be shown the outputs of tasks that are not final.
        Watch {
            /// The job.
            job: JobId,
        },
    }
}

impl Operation {
    /// The most slots that a Heartbeat may offer.
    pub const MAX_SLOTS: u16 = 256;
    /// The silences that a Heartbeat may announce.
    pub const SILENCE_MS: RangeInclusive<u32> = 1_000..=120_000;

    /// The oldest version of the rules that has this operation.
    pub fn rules(&self) -> u16 {
        match self {
            Self::Upgrade { rules } => (*rules).max(2),
            Self::SubmitVoted { .. }
            | Self::Heartbeat { .. }
            | Self::Rest { .. }
            | Self::Watch { .. } => 2,
            Self::Submit(job) if job.graph.tasks.iter().any(|task| task.kind.needs_votes()) => 2,
            _ => 1,
        }
    }

    /// The job that this operation starts, with its bound if it is voted.
    pub fn submission(&self) -> Option<(&Submission, Option<Bound>)> {
        match self {
            Self::Submit(submission) => Some((submission, None)),
            Self::SubmitVoted { submission, bound } => Some((submission, Some(*bound))),
            _ => None,
        }
    }
}
