//! What accounts ask of the contract. New variants go at the end: the order is the encoding.

use crate::{Address, AttemptId, Blob, JobId, Submission, TaskId};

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
            /// and in a list, where a Reject always means the member before.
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
    }
}
