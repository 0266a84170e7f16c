//! What the checker knows of one task of a voted job.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Blob, Graph, Kind};

use super::poll::{ASKS, Poll, Tickets, Voter};
use crate::audit::checker::lanes::Key;
use crate::audit::checker::node::{Edges, edges};
use crate::audit::checker::table::Rank;
use crate::audit::checker::{Fault, require};

#[derive(Clone, Copy)]
pub(super) struct Attempt {
    pub(super) worker: Rank,
    /// How many assignments of the job came before.
    pub(super) serial: u64,
    /// Whether it has position 1.
    pub(super) judges_claim: bool,
    pub(super) overdue: bool,
}

impl Attempt {
    pub(super) fn key(self) -> Key {
        (self.worker, self.serial)
    }
}

/// R40.
pub(super) struct Claim {
    pub(super) head: Voter,
    pub(super) outputs: Vec<Blob>,
    pub(super) poll: Poll,
}

pub(super) struct Task {
    pub(super) kind: Kind,
    /// R38: of one assignment.
    pub(super) load: u64,
    pub(super) predecessors: Vec<usize>,
    pub(super) successors: Vec<usize>,
    pub(super) depth: u32,
    pub(super) unfinished_predecessors: usize,
    /// The target counts as the reader of a final task.
    pub(super) needed_readers: usize,
    pub(super) finished: bool,
    pub(super) seated: bool,
    pub(super) attempts: u32,
    pub(super) open: BTreeMap<u32, Attempt>,
    /// The `t` of R20.
    pub(super) deadlines: u32,
    pub(super) tickets: Tickets,
    /// "What does it give?"
    pub(super) poll: Poll,
    pub(super) claim: Option<Box<Claim>>,
    pub(super) sealed: Option<Vec<Blob>>,
    pub(super) holders: BTreeSet<Voter>,
    /// Leaving aside the backers of a seal.
    pub(super) newest_holder: Option<Voter>,
    /// The numbers of the attempts that await the target's verdict.
    pub(super) deliveries: BTreeSet<u32>,
    /// Since holders were last wanted.
    pub(super) gained_holder: bool,
    pub(super) exhausted: bool,
}

impl Task {
    pub(super) fn is_voted(&self) -> bool {
        matches!(self.kind, Kind::Voted { .. })
    }

    pub(super) fn is_fallible(&self) -> bool {
        matches!(self.kind, Kind::Fallible { .. })
    }

    pub(super) fn is_final(&self) -> bool {
        self.successors.is_empty()
    }

    pub(super) fn awaits_reply(&self) -> bool {
        self.open.values().any(|attempt| !attempt.overdue)
    }

    pub(super) fn is_unsealed_voted(&self) -> bool {
        self.is_voted() && self.sealed.is_none()
    }

    /// R49.
    pub(super) fn unsealed_holder(&self) -> Option<Rank> {
        self.newest_holder.filter(|_| self.sealed.is_none()).map(|(_, holder)| holder)
    }

    /// Whether it could be assigned, whatever attempts are open.
    pub(super) fn is_ready(&self) -> bool {
        let idle = !self.finished && !self.seated;
        idle && self.needed_readers > 0 && self.unfinished_predecessors == 0
    }

    /// R9, R38 and R52.
    pub(super) fn is_executable(&self, moving: bool) -> bool {
        self.is_ready() && ((moving && self.is_unsealed_voted()) || !self.awaits_reply())
    }

    /// R38.
    pub(super) fn present_poll(&self) -> &Poll {
        self.claim.as_ref().map_or(&self.poll, |claim| &claim.poll)
    }

    /// The poll that an attempt belongs to, unless that went with its claim.
    pub(super) fn poll_of(&mut self, attempt: Attempt) -> Option<&mut Poll> {
        if attempt.judges_claim {
            self.claim.as_mut().map(|claim| &mut claim.poll)
        } else {
            Some(&mut self.poll)
        }
    }

    /// R39.
    pub(super) fn may_ask(&self, worker: Rank) -> bool {
        let poll = self.present_poll();
        !poll.votes.contains_key(&worker)
            && poll.asked(worker).spent < ASKS
            && self.open.values().all(|attempt| attempt.worker != worker)
    }

    /// Once a task is sealed or retired, its votes and tickets have no more use.
    pub(super) fn close_polls(&mut self) {
        (self.tickets, self.poll, self.claim) = Default::default();
        self.seated = false;
    }
}

/// The tasks of a graph that nobody has worked on, if R33 allows them.
pub(super) fn tasks(graph: &Graph) -> Result<Vec<Task>, Fault> {
    let mut tasks: Vec<Task> = Vec::with_capacity(graph.tasks.len());
    for (task, Edges { predecessors, successors, depth }) in graph.tasks.iter().zip(edges(graph)) {
        let allowed = match task.kind {
            Kind::Voted { .. } | Kind::Checked { .. } => {
                !predecessors.iter().any(|input| tasks[*input].is_fallible())
            }
            Kind::Fallible { relays, .. } => relays == 0,
            _ => false,
        };
        require!(allowed, "R33", "a voted job cannot have task {}", tasks.len());
        tasks.push(Task {
            kind: task.kind,
            load: (1 + task.inputs.len() + task.witnesses.len()) as u64,
            unfinished_predecessors: predecessors.len(),
            needed_readers: successors.len().max(1),
            predecessors,
            successors,
            depth,
            finished: false,
            seated: false,
            attempts: 0,
            open: BTreeMap::new(),
            deadlines: 0,
            tickets: Tickets::new(),
            poll: Poll::default(),
            claim: None,
            sealed: None,
            holders: BTreeSet::new(),
            newest_holder: None,
            deliveries: BTreeSet::new(),
            gained_holder: false,
            exhausted: false,
        });
    }
    Ok(tasks)
}
