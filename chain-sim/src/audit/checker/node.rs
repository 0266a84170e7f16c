//! What the checker knows of one task.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Address, Graph, Input, Kind};

use super::lanes::Key;
use super::table::Rank;

/// An attempt's number and its assignee.
pub(super) type Member = (u32, Address);

pub(super) struct Node {
    pub(super) kind: Kind,
    pub(super) predecessors: Vec<usize>,
    pub(super) successors: Vec<usize>,
    pub(super) depth: u32,
    pub(super) unfinished_predecessors: usize,
    /// The target counts as the reader of a final task.
    pub(super) needed_readers: usize,
    pub(super) finished: bool,
    pub(super) attempts: u32,
    pub(super) open: BTreeMap<u32, Key>,
    /// How many of those are not overdue.
    pub(super) awaited: usize,
    /// The `t` of R20.
    pub(super) deadlines: u32,
    /// The newest.
    pub(super) holder: Option<Member>,
    pub(super) list: Vec<Member>,
    pub(super) sealed: bool,
    /// A relay gave up, and the member before it has not been struck yet.
    pub(super) owes_strike: bool,
    pub(super) seated: bool,
    /// Draws against this pass's quota, and who got them.
    pub(super) drawn: u64,
    pub(super) tried: Vec<Rank>,
}

impl Node {
    pub(super) fn is_executable(&self) -> bool {
        let idle = !self.finished && !self.seated && self.awaited == 0;
        idle && self.needed_readers > 0 && self.unfinished_predecessors == 0
    }

    pub(super) fn is_unsealed_listed(&self) -> bool {
        matches!(self.kind, Kind::Listed { .. }) && !self.sealed
    }

    pub(super) fn list_is_full(&self) -> bool {
        self.kind.relays().is_some_and(|relays| self.list.len() > relays.into())
    }
}

/// A task's place in its graph. Both lists ascend.
pub(super) struct Edges {
    pub(super) predecessors: Vec<usize>,
    pub(super) successors: Vec<usize>,
    /// R50.
    pub(super) depth: u32,
}

/// Even these are read without the contract's help.
pub(super) fn edges(graph: &Graph) -> Vec<Edges> {
    let mut edges: Vec<Edges> = Vec::with_capacity(graph.tasks.len());
    for (index, task) in graph.tasks.iter().enumerate() {
        let (mut predecessors, mut depth) = (BTreeSet::new(), 0);
        for input in &task.inputs {
            if let Input::Output { task, .. } = input
                && let Some(earlier) = edges.get_mut(task.index())
                && predecessors.insert(task.index())
            {
                earlier.successors.push(index);
                depth = depth.max(earlier.depth + 1);
            }
        }
        let predecessors = predecessors.into_iter().collect();
        edges.push(Edges { predecessors, successors: Vec::new(), depth });
    }
    edges
}

/// The tasks of a graph that nobody has worked on.
pub(super) fn nodes(graph: &Graph) -> Vec<Node> {
    let tasks = graph.tasks.iter().zip(edges(graph));
    let nodes = tasks.map(|(task, Edges { predecessors, successors, depth })| Node {
        kind: task.kind,
        unfinished_predecessors: predecessors.len(),
        needed_readers: successors.len().max(1),
        predecessors,
        successors,
        depth,
        finished: false,
        attempts: 0,
        open: BTreeMap::new(),
        awaited: 0,
        deadlines: 0,
        holder: None,
        list: Vec::new(),
        sealed: false,
        owes_strike: false,
        seated: false,
        drawn: 0,
        tried: Vec::new(),
    });
    nodes.collect()
}
