//! Who has claimed one job, and who of them is in its draws (R7, R23).

use std::collections::BTreeMap;

use proctor_contract::Event;

use super::consequences::{Consequence, Owed};
use super::table::{Rank, Table};
use super::{Fault, require};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    Active,
    /// It missed a deadline, and has not claimed since.
    Lapsed,
    /// It has claimed again, and waits out its pause.
    Paused,
}

#[derive(Default)]
pub(super) struct Claimants {
    all: BTreeMap<Rank, Presence>,
    pub(super) draws_opened: bool,
}

impl Claimants {
    pub(super) fn follow(
        &mut self,
        event: &Event,
        owed: &mut Owed,
        table: &Table,
    ) -> Result<(), Fault> {
        match *event {
            Event::Claimed { worker, paused, .. } => {
                let presence = if paused { Presence::Paused } else { Presence::Active };
                self.all.insert(table.rank(&worker)?, presence);
            }
            Event::Withdrew { worker, .. } => self.remove(table.rank(&worker)?),
            Event::Lapsed { worker, .. } => {
                let rank = table.rank(&worker)?;
                require!(
                    owed.remove(&Consequence::Lapse(rank)),
                    "R23",
                    "{worker:?} missed nothing"
                );
                let before = self.all.insert(rank, Presence::Lapsed);
                require!(before.is_some(), "R23", "{worker:?} is no claimant");
            }
            Event::Resumed { worker, .. } => {
                let before = self.all.insert(table.rank(&worker)?, Presence::Active);
                require!(before == Some(Presence::Paused), "R23", "{worker:?} is not paused");
            }
            Event::DrawsOpened { .. } => self.draws_opened = true,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, worker: Rank) {
        self.all.remove(&worker);
    }

    pub(super) fn count(&self) -> usize {
        self.all.len()
    }

    pub(super) fn presence(&self, worker: Rank) -> Option<Presence> {
        self.all.get(&worker).copied()
    }

    /// In the workers' order.
    pub(super) fn that_are(&self, wanted: Presence) -> impl Iterator<Item = Rank> {
        self.all.iter().filter(move |(_, presence)| **presence == wanted).map(|(rank, _)| *rank)
    }

    /// R10: each one that takes part, as often as its weight.
    pub(super) fn cards(
        &self,
        table: &Table,
        takes_part: impl Fn(Rank, Presence) -> bool,
    ) -> Vec<Rank> {
        let workers = self.all.iter().filter(|(rank, presence)| takes_part(**rank, **presence));
        let weight = |rank: Rank| table.weight(&table.address(rank));
        workers.flat_map(|(rank, _)| std::iter::repeat_n(*rank, weight(*rank))).collect()
    }
}
