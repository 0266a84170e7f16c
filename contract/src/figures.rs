//! What is shown of a job beside its [`Summary`]. None of it is hashed, and it travels only as
//! JSON, so it may gain fields without a new version of the rules.

#![allow(clippy::disallowed_types, reason = "serde's `flatten` derives visitors for floats")]

use crate::{Address, Summary};

record! {
    /// A job as a node shows it.
    #[non_exhaustive]
    pub struct JobStatus {
        /// What the log commits to.
        #[serde(flatten)]
        pub summary: Summary,
        /// `None` where only the summary is left: of all but the last 256 jobs that ended.
        #[serde(default)]
        pub figures: Option<Figures>,
    }
}

impl From<Summary> for JobStatus {
    fn from(summary: Summary) -> Self {
        Self { summary, figures: None }
    }
}

record! {
    /// The work that a job has taken, and what its votes have shown.
    #[derive(Default)]
    #[non_exhaustive]
    pub struct Figures {
        /// Replies by workers that were asked to run a task.
        pub executions: u64,
        /// Outputs that were put to a check: by their maker, a voter, a reader or the target.
        pub checks: u64,
        /// Replies by the relays of Listed tasks. Only the workload knows whether each was an
        /// execution or a check.
        pub confirmations: u64,
        /// `None` unless the job is voted and has been drawn.
        pub promise: Option<Promise>,
        /// The workers that voted against a sealed outcome, in the order of their registration.
        pub barred: Vec<Address>,
        /// Assignments that went to a free worker before they had started.
        #[serde(default)]
        pub moves: u64,
        /// Attempts that took so long that others were asked as well.
        #[serde(default)]
        pub overdue: u64,
    }
}

record! {
    /// What a voted job's seals are worth.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct Promise {
        /// The bound f at the first draw. Every seal withstands so many liars.
        pub liars: u32,
        /// The bound at the latest draw, which is higher if the network has grown.
        pub latest_liars: u32,
        /// [`Bound::lead`](crate::Bound::lead).
        pub lead: u32,
        /// The outcomes that a lead has sealed. The others cannot be wrong within the bound.
        pub lead_seals: u32,
    }
}
