//! Proposals that wait to be executed.

use std::collections::{BTreeMap, VecDeque};

use malachite_app::types::core::Round;
use proctor_contract::Digest;

use crate::attendance::HEIGHTS_AHEAD;
use crate::context::{Proposal, Seat};

/// Each proposer has its own room, so none can crowd out another.
const WAITING_PER_PROPOSER: usize = 4;
/// Malachite keeps two proposals of a round, which is enough to prove that the proposer lied.
const EXECUTED_PER_ROUND: usize = 2;

#[derive(Default)]
pub(crate) struct Docket {
    waiting: BTreeMap<Seat, VecDeque<Proposal>>,
    /// The blocks of the open height that have been taken out, by the round that proposed them.
    taken: BTreeMap<Round, Vec<Digest>>,
}

impl Docket {
    pub(crate) fn add(&mut self, proposal: Proposal, head: u64) {
        let waiting = self.waiting.entry(proposal.proposer).or_default();
        let is_near = (head + 1..=head + HEIGHTS_AHEAD).contains(&proposal.height.0);
        if !is_near || waiting.contains(&proposal) {
            return;
        }
        if waiting.len() == WAITING_PER_PROPOSER {
            waiting.pop_front();
        }
        waiting.push_back(proposal);
    }

    /// The proposals of `height` whose round has begun.
    pub(crate) fn due(&self, height: u64, round: Round) -> impl Iterator<Item = &Proposal> {
        let all = self.waiting.values().flatten();
        all.filter(move |proposal| proposal.height.0 == height && proposal.round <= round)
    }

    /// Removes a proposal, and tells whether it is worth executing.
    pub(crate) fn take(&mut self, proposal: &Proposal) -> bool {
        self.waiting.entry(proposal.proposer).or_default().retain(|other| other != proposal);
        let (taken, hash) = (self.taken.entry(proposal.round).or_default(), proposal.value.hash());
        let is_wanted = taken.len() < EXECUTED_PER_ROUND && !taken.contains(&hash);
        taken.extend(is_wanted.then_some(hash));
        is_wanted
    }

    /// Forgets all up to the new head.
    pub(crate) fn close(&mut self, head: u64) {
        self.taken.clear();
        for waiting in self.waiting.values_mut() {
            waiting.retain(|proposal| proposal.height.0 > head);
        }
    }
}
