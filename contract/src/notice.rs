//! What one account needs to hear of the chain. Notices are derived from the state and are no
//! part of it, so a worker follows a job without reading its graph or anyone else's tasks.

use std::borrow::Cow;

use crate::{Address, AttemptId, Blob, Digest, JobCard, JobId, Peer, Summary, TaskId};

record! {
    /// Who a notice is for.
    #[derive(Copy)]
    #[non_exhaustive]
    pub enum Audience {
        /// Every follower of the chain.
        Everyone,
        /// One account.
        Account(Address),
    }
}

record! {
    /// One thing to know or do. Hearing a notice twice does no harm.
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Notice {
        /// To everyone: a job is running. Workers answer with Claim or Withdraw.
        Opened(Box<JobCard>),
        /// To a worker: do this, after the assignments that came before.
        Assigned(Box<Assignment>),
        /// To a worker: this assignment was taken back or timed out.
        Closed(AttemptId),
        /// To a worker: its claim lapsed. It may claim again at once; the contract keeps the pause.
        Lapsed(JobId),
        /// To a holder or a source: serve these blobs to this peer until the job ends.
        Introduced(Introduction),
        /// To the target: fetch and judge this.
        Delivered(Box<Delivery>),
        /// To the target: judge the deliveries that came before, then send Retry if outputs are
        /// still missing.
        PassEnded {
            /// The job.
            job: JobId,
            /// The pass to name in Retry.
            pass: u32,
        },
        /// To the source and the target: the job moved.
        Progress(Box<Summary>),
        /// To everyone: the job has ended, and its blobs may go.
        Ended(Box<Summary>),
        /// To a worker: this vote of its went against a sealed outcome, so it is barred from the job.
        Barred(AttemptId),
        /// To a target that watches: it may fetch these outputs of a task that is not final. No
        /// verdict is due, and nothing waits for it.
        Shown(Box<Delivery>),
        /// To the target: a lead has sealed a task of this job. Only outcomes that it heard of
        /// before this are known to rest on a count.
        SealedByLead(JobId),
    }
}

impl Notice {
    /// The notice as a follower that knows only these `rules` can read it, if it can at all.
    pub fn for_rules(&self, rules: u16) -> Option<Cow<'_, Self>> {
        Some(match (self, rules) {
            (Self::Barred(_) | Self::Shown(_) | Self::SealedByLead(_), ..2) => return None,
            (Self::Ended(summary), ..2) => {
                Cow::Owned(Self::Ended(Box::new(Summary::clone(summary).for_rules(rules))))
            }
            _ => Cow::Borrowed(self),
        })
    }
}

record! {
    /// Leave for one peer to fetch some blobs.
    #[non_exhaustive]
    pub struct Introduction {
        /// The job that the blobs belong to.
        pub job: JobId,
        /// Who may fetch them.
        pub peer: Address,
        /// The blobs.
        pub digests: Vec<Digest>,
    }
}

record! {
    /// A task for one worker, with all that it needs to find its data.
    #[non_exhaustive]
    pub struct Assignment {
        /// What the reply must name.
        pub attempt: AttemptId,
        /// The workload's name for the computation.
        pub step: u32,
        /// What to do.
        pub duty: Duty,
        /// The task's inputs, in order.
        pub inputs: Vec<Wanted>,
        /// The job inputs that running or confirming this step may read.
        pub witnesses: Vec<Witness>,
        /// Where the holders in the offers listen. The source is on the job's card.
        pub peers: Vec<Peer>,
        /// Send Reject if the inputs have not come in this time.
        pub fetch_ms: u64,
        /// The time for the whole assignment, fetching included. It counts from when this is the
        /// worker's oldest open assignment.
        pub allowance_ms: u64,
    }
}

record! {
    /// What an assignee does once it has good inputs.
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Duty {
        /// Done repeats the inputs.
        Relay,
        /// Copy or compute the outputs. Done carries them.
        Run {
            /// How many outputs the step has.
            outputs: u32,
            /// Whether Done carries the inputs too, after the outputs.
            with_inputs: bool,
            /// Whether Fail is a possible reply.
            may_fail: bool,
            /// Whether the outputs' sizes must add up to the inputs' sizes.
            keeps_size: bool,
            /// Earlier holders, output by output, or nothing. If each output has a good copy,
            /// the step need not run.
            copies: Vec<Wanted>,
        },
        /// Check the claim of the member before, which also serves the inputs. Done repeats the
        /// claim and then the inputs. In a voted job the claim is the head's, the inputs come from
        /// their own holders, and a Reject that names none of them is a no.
        Confirm {
            /// The claimed outputs, or the report of a failure.
            claim: Vec<Offer>,
            /// Whether the claim is a failure.
            failed: bool,
        },
    }
}

record! {
    /// A blob to obtain from any of its holders.
    #[non_exhaustive]
    pub struct Wanted {
        /// The predecessor to name in a Reject, if there is one to name.
        pub from: Option<TaskId>,
        /// Where the bytes first came from, through any relays.
        pub origin: Origin,
        /// Who says that it holds them, newest first.
        pub offers: Vec<Offer>,
    }
}

record! {
    /// What a blob is, and so how to tell a good one.
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Origin {
        /// A job input. Bytes that match the offered digest are good.
        Source,
        /// An output that a list or votes have sealed. Bytes that match the offered digest are good.
        Sealed(Slot),
        /// An output that must pass the workload's check.
        Unsealed {
            /// Which output.
            slot: Slot,
            /// The job inputs that the check may read. The source serves them.
            witnesses: Vec<Witness>,
        },
    }
}

record! {
    /// An output in the workload's own terms.
    #[derive(Copy, PartialOrd, Ord, Hash)]
    pub struct Slot {
        /// The step that computes it.
        pub step: u32,
        /// Its place among that step's outputs.
        pub port: u32,
    }
}

record! {
    /// One holder's word on a blob.
    #[derive(Copy, PartialOrd, Ord)]
    pub struct Offer {
        /// A worker or the source.
        pub holder: Address,
        /// What it declared.
        pub blob: Blob,
    }
}

record! {
    /// A job input that a step or its check reads.
    #[derive(Copy)]
    pub struct Witness {
        /// Its place among the job's inputs.
        pub index: u32,
        /// Its digest and size.
        pub blob: Blob,
    }
}

record! {
    /// A final task's results, or a confirmed failure, for the target to judge.
    #[non_exhaustive]
    pub struct Delivery {
        /// What Accept or RejectOutput must name.
        pub attempt: AttemptId,
        /// The task's results. For a failure, its report.
        pub outputs: Vec<Wanted>,
        /// Whether this is a confirmed failure. Accept then ends the job, whether or not the
        /// report could be fetched.
        pub failed: bool,
        /// Where the holders listen.
        pub peers: Vec<Peer>,
        /// Send RejectOutput if the outputs have not come in this time.
        pub fetch_ms: u64,
    }
}
