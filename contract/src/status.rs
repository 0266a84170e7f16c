//! How jobs and workers stand.
//!
//! Blocks hash a [`Summary`], its [`Tally`] and its [`Ending`], and notices carry them and a
//! [`JobCard`]. So their fields are fixed for good. What is only shown goes into `figures.rs`.

use crate::{Address, Blob, JobId, Needs, TaskId, Terms};

record! {
    /// Why a job ended.
    #[derive(Copy, thiserror::Error)]
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    #[allow(missing_docs, reason = "each message says it")]
    pub enum Ending {
        #[error("the target accepted every output")]
        Finished,
        #[error("task {task} fails, as other workers confirmed")]
        TaskFailed { task: TaskId },
        #[error("it was cancelled")]
        Cancelled,
        #[error("its source lost its admission")]
        Revoked,
        #[error("its source stopped renewing its lease")]
        SourceGone,
        #[error("its target stopped renewing its lease")]
        TargetGone,
        #[error("too few workers: it needs {needed} that have room for it, claim it and keep their deadlines")]
        TooFewClaimants { needed: u32 },
        #[error("it reached its limit of draws without a result that passes the checks")]
        DrawLimit,
        #[error("its lists were restarted too often to keep the promised risk")]
        ListLimit,
        #[error("no honest worker: every claimant was tried on every missing task, in vain")]
        NoHonestWorker,
        #[error("more than {liars} of its workers voted against sealed results, so more lie than it allows for, and none of its results can be trusted")]
        BoundBroken { liars: u32 },
        #[error("the output of task {task} cannot be had: no holder serves it, and no claimant is left to ask for it")]
        OutputLost { task: TaskId },
        #[error("too few workers agree on task {task}: it needs {needed} that do, and every claimant has been asked")]
        Undecided { task: TaskId, needed: u32 },
    }
}

impl Summary {
    /// The summary for a reader that knows only these `rules`, with the nearest ending that it has.
    pub fn for_rules(mut self, rules: u16) -> Self {
        self.ending = self.ending.map(|ending| match (ending, rules) {
            (Ending::Undecided { needed, .. }, ..2) => Ending::TooFewClaimants { needed },
            (Ending::BoundBroken { .. } | Ending::OutputLost { .. }, ..2) => Ending::DrawLimit,
            _ => ending,
        });
        self
    }
}

record! {
    /// What has happened in a job.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Tally {
        /// Draws.
        pub assignments: u64,
        /// Done and Fail replies that passed the contract's checks.
        pub done: u64,
        /// Those that did not.
        pub bounced: u64,
        /// Rejects by workers.
        pub rejects: u64,
        /// Rejects by the target.
        pub output_rejects: u64,
        /// Missed deadlines.
        pub timeouts: u64,
        /// Finished tasks that were rolled back, members struck off lists, and dropped claims.
        pub rollbacks: u64,
        /// Passes of policy `auto`.
        pub passes: u32,
        /// The declared sizes of the spec, the inputs and every computed output.
        pub data_bytes: u64,
    }
}

record! {
    /// A job in a few numbers, to which the log commits when it ends.
    #[non_exhaustive]
    pub struct Summary {
        /// The job.
        pub job: JobId,
        /// Who submitted it.
        pub source: Address,
        /// Who receives it.
        pub target: Address,
        /// The source's tag.
        pub tag: u64,
        /// The workload's code.
        pub workload: u32,
        /// Tasks in the graph.
        pub tasks: u32,
        /// Tasks that are finished or no longer needed.
        pub finished: u32,
        /// Final tasks.
        pub outputs: u32,
        /// Final tasks that the target has accepted.
        pub accepted: u32,
        /// Claimants, lapsed ones included.
        pub claimants: u32,
        /// What has happened.
        pub tally: Tally,
        /// The chain's time at submission.
        pub submitted_ms: u64,
        /// The chain's time at the end, or now.
        pub updated_ms: u64,
        /// `None` while the job runs.
        pub ending: Option<Ending>,
    }
}

record! {
    /// A running job's submission, without its graph.
    #[non_exhaustive]
    pub struct JobCard {
        /// The job.
        pub job: JobId,
        /// Who submitted it, and where it serves.
        pub source: Peer,
        /// Who receives it.
        pub target: Address,
        /// The source's tag.
        pub tag: u64,
        /// The spec, which the source serves to the target and to every assignee.
        pub spec: Blob,
        /// What a worker must offer.
        pub needs: Needs,
        /// How it is scheduled.
        pub terms: Terms,
    }
}

record! {
    /// An account that serves blobs.
    pub struct Peer {
        /// Its key.
        pub address: Address,
        /// The multiaddresses that it gave. Nobody has checked them.
        pub endpoints: Vec<String>,
    }
}

record! {
    /// What the operator allows one account.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct Admission {
        /// Its key.
        pub address: Address,
        /// Its share of the draws, or 0 if it may not work.
        pub weight: u16,
        /// Whether it may submit jobs.
        pub submit: bool,
    }
}

record! {
    /// A worker's record over the life of the chain.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Credit {
        /// Its Dones that stood in finished jobs.
        pub tasks: u64,
        /// Deadlines that it missed.
        pub misses: u64,
        /// Rejects that it sent.
        pub rejects_given: u64,
        /// Rejects of its outputs, by workers and targets.
        pub rejects_received: u64,
        /// Jobs from which it was barred, for a vote against a sealed outcome.
        #[serde(default)]
        pub barred: u64,
    }
}

record! {
    /// A worker that has registered at some time.
    #[non_exhaustive]
    pub struct WorkerStatus {
        /// Its key.
        pub address: Address,
        /// Where it listens.
        pub endpoints: Vec<String>,
        /// Its share of the draws, or 0 if it is not admitted now.
        pub weight: u16,
        /// False once it has left.
        pub registered: bool,
        /// Whether new jobs wait for its claim.
        pub live: bool,
        /// Its open assignments.
        pub queued: u64,
        /// Its record.
        pub credit: Credit,
        /// How many tasks it runs at once, if it has said so since it registered.
        #[serde(default)]
        pub slots: Option<u16>,
        /// Why it takes no work, if it has said that it cannot deliver.
        #[serde(default)]
        pub resting: Option<Trouble>,
    }
}

record! {
    /// Why a worker rests, in its own judgement.
    #[derive(Copy, thiserror::Error)]
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    #[allow(missing_docs, reason = "each message says it")]
    pub enum Trouble {
        #[error("others cannot reach it at the addresses that it advertises")]
        Unreachable,
        #[error("tasks keep failing on its machine")]
        Failing,
    }
}
