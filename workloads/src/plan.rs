//! A job that is ready to submit.

use std::collections::BTreeMap;

use bytes::Bytes;
use proctor_contract::{Bound, Graph, Limits, Needs, RULES_VERSION};

use crate::Stored;

/// A preset for a workload's graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// No lists where the target's own check makes them needless.
    #[default]
    Lean,
    /// The paper's graph, with lists of `c·log n` relays.
    Paper,
}

/// The user's wishes for the graph. The planner chooses whatever is left open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Layout {
    /// The preset.
    pub shape: Shape,
    /// The length of lists.
    pub relays: Option<u16>,
    /// The number of stripes or blocks.
    pub parts: Option<u32>,
    /// How many workers there are to share the job, or 0 if that is unknown.
    pub workers: u32,
    /// How many cores those workers have between them if they share a machine, and else 0.
    pub cores: u32,
    /// The network. Without it a planner can bound only the liars' share of a job's claimants, and
    /// does not know that the chain takes votes.
    pub census: Option<Census>,
}

/// What a network is like when a job is planned for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// The version of the chain's rules.
    pub rules: u16,
    /// The workers of which `tolerate` is a share, whether they are live or not.
    pub registered: u32,
    /// How many of them are known to lie, as a devnet's own do. Unless a job names its number of
    /// liars, it withstands at least these.
    pub known_liars: u32,
    /// The least and the greatest weight that a claimant may have.
    pub weights: (u16, u16),
    /// Whether one producer makes the beacon. With validators no promise rests on chance.
    pub lone_producer: bool,
    /// How many of the live workers may be of release 1, which has only the first sandbox.
    pub old_workers: u32,
    /// The chain's limit on the tasks of one graph.
    pub graph_tasks: u64,
    /// Its limit on their inputs and witnesses.
    pub graph_edges: u64,
    /// Its limit on the size of a transaction.
    pub transaction_bytes: u64,
}

impl Census {
    /// So many equal workers around one producer, under the newest rules.
    pub fn new(registered: u32) -> Self {
        let Limits { graph_tasks, graph_edges, .. } = Limits::default();
        Self {
            graph_tasks,
            graph_edges,
            transaction_bytes: 8 << 20,
            rules: RULES_VERSION,
            registered,
            known_liars: 0,
            weights: (1, 1),
            lone_producer: true,
            old_workers: 0,
        }
    }
}

impl Layout {
    /// The cores, if they are what bounds the work. More parts than that would only move more data.
    pub(crate) fn scarce_cores(&self) -> Option<u32> {
        Some(self.cores).filter(|cores| (1..self.workers).contains(cores))
    }
}

/// A planned job: what goes on chain, and the bytes that the source serves.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plan {
    /// The tasks, with the digests of `inputs`.
    pub graph: Graph,
    /// What [`Workload::open`](crate::Workload::open) reads.
    pub spec: Bytes,
    /// The job's inputs, in the order of the graph's.
    pub inputs: Vec<Bytes>,
    /// The inputs that stay on disk, by their places, at which `inputs` holds no bytes.
    /// [`Workload::plan`](crate::Workload::plan) leaves none there.
    pub stored: BTreeMap<u32, Stored>,
    /// What a worker must offer.
    pub needs: Needs,
    /// How long the heaviest task should take on one ordinary core, with its checks and no margin.
    pub task_ms: u64,
    /// How long it may take on that core, if the planner knows only a limit on its work. Else 0.
    pub slowest_task_ms: u64,
    /// The most that one task fetches, as far as the planner can tell.
    pub task_input_bytes: u64,
    /// No honest output or failure report is larger.
    pub max_output_bytes: u64,
    /// How many claimants the job's lists or votes need, or 0 without either.
    pub min_claimants: u32,
    /// How many list starts the promised risk allows for, or 0 without lists.
    pub max_list_starts: u64,
    /// What the readers skipped or inferred, for the user to see.
    pub notes: Vec<String>,
    /// What the job's votes must withstand, if it is voted.
    pub bound: Option<Bound>,
    /// What it was planned for, where the risk depends on that.
    pub(crate) layout: Layout,
}
