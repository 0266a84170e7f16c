//! How a lie stands on each task, as the liars work it out from the events.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Bound, Event, TaskId};

use crate::simulation::ledger::Account;

#[derive(Default)]
struct Ballot {
    /// The weight of all tickets, honest or not.
    weight: i64,
    /// The weight of each liar's tickets.
    tickets: BTreeMap<Account, i64>,
    /// The liars that have backed the lie.
    backers: BTreeSet<Account>,
}

/// What a lie would come to if every liar that can still back it did so now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Prospect {
    /// Honest workers hold most of the tickets' weight, or there are no tickets.
    Behind,
    /// Further tickets are at least as close to sealing the lie as the truth.
    Ahead,
    Sealed,
}

pub(super) struct Ballots {
    open: BTreeMap<TaskId, Ballot>,
    sealed: BTreeSet<TaskId>,
    liars: u32,
    lead: i64,
}

impl Ballots {
    pub(super) fn new(bound: Bound) -> Self {
        let (liars, lead) = (bound.liars, bound.lead.into());
        Self { open: BTreeMap::new(), sealed: BTreeSet::new(), liars, lead }
    }

    pub(super) fn note(&mut self, event: &Event, liar: Option<Account>) {
        match *event {
            Event::Bounded { liars, .. } => self.liars = liars,
            Event::Ticket { task, weight, .. } => {
                let ballot = self.open.entry(task).or_default();
                ballot.weight += i64::from(weight);
                if let Some(liar) = liar {
                    *ballot.tickets.entry(liar).or_default() += i64::from(weight);
                }
            }
            Event::ClaimDropped { attempt, .. } => {
                self.open.entry(attempt.task).or_default().backers.clear();
            }
            Event::Decided { attempt, .. } => {
                self.open.remove(&attempt.task);
                self.sealed.insert(attempt.task);
            }
            _ => {}
        }
    }

    pub(super) fn back(&mut self, task: TaskId, liar: Account) {
        self.open.entry(task).or_default().backers.insert(liar);
    }

    pub(super) fn is_sealed(&self, task: TaskId) -> bool {
        self.sealed.contains(&task)
    }

    /// `asked` are the liars that have an open attempt at `task`.
    pub(super) fn prospect(&self, task: TaskId, asked: &[Account]) -> Prospect {
        let blank = Ballot::default();
        let ballot = self.open.get(&task).unwrap_or(&blank);
        let backers: BTreeSet<&Account> = ballot.backers.iter().chain(asked).collect();
        let backing: i64 = backers.iter().filter_map(|liar| ballot.tickets.get(liar)).sum();
        let lead = 2 * backing - ballot.weight;
        if backers.len() > self.liars as usize || lead >= self.lead {
            Prospect::Sealed
        } else if lead >= 0 && ballot.weight > 0 {
            Prospect::Ahead
        } else {
            Prospect::Behind
        }
    }

    /// Whether every task that has tickets has more of their weight in honest hands.
    pub(super) fn are_all_behind(&self) -> bool {
        let mut drawn = self.open.values().filter(|ballot| ballot.weight > 0).peekable();
        drawn.peek().is_some()
            && drawn.all(|ballot| 2 * ballot.tickets.values().sum::<i64>() < ballot.weight)
    }
}
