//! Proctor's supervisor: a deterministic contract that schedules task graphs on untrusted workers.
//!
//! The whole protocol is [`State::apply`]. It takes a block's time, beacon and operations and
//! returns events; node, simulator and auditor all call it. It sees graphs, digests and sizes,
//! never data, and it knows no workload. Comments such as `R12` name rules of `docs/protocol.md`.

#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![deny(clippy::float_arithmetic)]

/// Declares a type that is stored with borsh and shown as JSON.
macro_rules! record {
    ($item:item) => {
        #[derive(
            Clone,
            Debug,
            PartialEq,
            Eq,
            borsh::BorshSerialize,
            borsh::BorshDeserialize,
            serde::Serialize,
            serde::Deserialize,
        )]
        $item
    };
}

/// Declares a private part of the state, which snapshots store with borsh.
macro_rules! part {
    ($item:item) => {
        #[derive(Clone, Debug, PartialEq, Eq, borsh::BorshSerialize, borsh::BorshDeserialize)]
        $item
    };
}

mod bound;
mod draw;
mod event;
mod figures;
mod graph;
mod id;
mod job;
mod notice;
mod operation;
mod params;
mod pool;
mod refusal;
mod roster;
mod state;
mod status;
mod submission;
#[cfg(test)]
mod tests;
mod wiring;

pub use bound::Bound;
pub use draw::Beacon;
pub use event::{Event, Majority};
pub use figures::{Figures, JobStatus, Promise};
pub use graph::{Graph, Input, Kind, Task};
pub use id::{Address, AttemptId, Blob, Digest, JobId, ParseHexError, TaskId};
pub use notice::{
    Assignment, Audience, Delivery, Duty, Introduction, Notice, Offer, Origin, Slot, Wanted,
    Witness,
};
pub use operation::Operation;
pub use params::{Limits, Params, RULES_VERSION};
pub use refusal::Refusal;
pub use state::{Applied, State};
pub use status::{Admission, Credit, Ending, JobCard, Peer, Summary, Tally, Trouble, WorkerStatus};
pub use submission::{Needs, Policy, Submission, Terms};
