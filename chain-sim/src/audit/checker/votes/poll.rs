//! One question to the workers, and how its answers add up (R35, R36, R39).

use std::collections::BTreeMap;

use proctor_contract::Blob;

use crate::audit::checker::table::Rank;

/// R39.
pub(super) const ASKS: u32 = 5;

/// The derived order is that of R37.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Outcome {
    Outputs(Vec<Blob>),
    Failure(Blob),
    No,
}

/// An attempt's number and its assignee.
pub(super) type Voter = (u32, Rank);

/// The weight of each worker's tickets on one task, together.
pub(super) type Tickets = BTreeMap<Rank, u64>;

#[derive(Clone, Copy, Default)]
pub(super) struct Asked {
    pub(super) assignments: u64,
    pub(super) spent: u32,
}

#[derive(Default)]
pub(super) struct Poll {
    pub(super) assignments: u64,
    pub(super) asked: BTreeMap<Rank, Asked>,
    /// Each with the number of the attempt that cast it.
    pub(super) votes: BTreeMap<Rank, (u32, Outcome)>,
}

impl Poll {
    pub(super) fn asked(&self, worker: Rank) -> Asked {
        self.asked.get(&worker).copied().unwrap_or_default()
    }

    /// Each outcome that has a vote, in the order of R37, with its backers.
    pub(super) fn backers(&self) -> BTreeMap<&Outcome, Vec<Voter>> {
        let mut backers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (worker, (number, outcome)) in &self.votes {
            backers.entry(outcome).or_default().push((*number, *worker));
        }
        backers
    }
}

/// R36: the lead of whatever has these backers.
pub(super) fn lead(tickets: &Tickets, backers: &[Voter]) -> i128 {
    let weight = |weight: &u64| i128::from(*weight);
    let own: i128 = backers.iter().filter_map(|(_, worker)| tickets.get(worker)).map(weight).sum();
    let others = tickets.values().map(weight).sum::<i128>() - own;
    own - others
}
