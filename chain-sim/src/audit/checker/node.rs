//! What the checker knows of one task.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Address, Graph, Input, Kind};

/// An attempt's number and its assignee.
pub(super) type Member = (u32, Address);

pub(super) struct Node {
    pub(super) kind: Kind,
    pub(super) predecessors: Vec<usize>,
    pub(super) successors: Vec<usize>,
    pub(super) unfinished_predecessors: usize,
    /// The target counts as the reader of a final task.
    pub(super) needed_readers: usize,
    pub(super) finished: bool,
    pub(super) attempts: u32,
    pub(super) open: BTreeMap<u32, Address>,
    /// The newest.
    pub(super) holder: Option<Member>,
    pub(super) list: Vec<Member>,
    pub(super) sealed: bool,
    /// A relay gave up, and the member before it has not been struck yet.
    pub(super) owes_strike: bool,
    pub(super) seated: bool,
    /// Draws against this pass's quota, and who got them.
    pub(super) drawn: u64,
    pub(super) tried: Vec<Address>,
}

impl Node {
    pub(super) fn is_executable(&self) -> bool {
        let idle = !self.finished && !self.seated && self.open.is_empty();
        idle && self.needed_readers > 0 && self.unfinished_predecessors == 0
    }

    pub(super) fn is_unsealed_listed(&self) -> bool {
        matches!(self.kind, Kind::Listed { .. }) && !self.sealed
    }

    pub(super) fn list_is_full(&self) -> bool {
        self.kind.relays().is_some_and(|relays| self.list.len() > relays.into())
    }
}

/// The tasks of a graph that nobody has worked on. Even the edges are read without the contract's
/// help.
pub(super) fn nodes(graph: &Graph) -> Vec<Node> {
    let mut nodes: Vec<Node> = Vec::with_capacity(graph.tasks.len());
    for (index, task) in graph.tasks.iter().enumerate() {
        let mut predecessors = BTreeSet::new();
        for input in &task.inputs {
            if let Input::Output { task, .. } = input
                && let Some(earlier) = nodes.get_mut(task.index())
                && predecessors.insert(task.index())
            {
                earlier.successors.push(index);
                earlier.needed_readers = earlier.successors.len();
            }
        }
        nodes.push(Node {
            kind: task.kind,
            unfinished_predecessors: predecessors.len(),
            predecessors: predecessors.into_iter().collect(),
            successors: Vec::new(),
            needed_readers: 1,
            finished: false,
            attempts: 0,
            open: BTreeMap::new(),
            holder: None,
            list: Vec::new(),
            sealed: false,
            owes_strike: false,
            seated: false,
            drawn: 0,
            tried: Vec::new(),
        });
    }
    nodes
}
