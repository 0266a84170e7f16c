//! Who the beacon draws in a job without votes (R9 to R12, R25, R29).

use std::collections::{HashSet, VecDeque};

use proctor_contract::{Address, JobId};

use super::claimants::Presence;
use super::dice::{Deck, Dice, Mix};
use super::schedule::Schedule;
use super::table::{Rank, Table};
use super::{Fault, require};

/// A draw that lacks only its beacon.
pub(super) struct Frozen {
    seats: Vec<Seat>,
    deck: Vec<Rank>,
    /// The tickets of all claimants, for lists.
    everyone: Vec<Rank>,
    mix: Mix,
}

struct Seat {
    task: usize,
    workers: u64,
    sampled: bool,
    barred: HashSet<Rank>,
}

pub(super) fn quota(pass: u32) -> u64 {
    1 << pass.saturating_sub(1).min(32)
}

impl Schedule {
    /// What the present block has still to assign. The first call works it out.
    pub(super) fn draw(&mut self, table: &Table) -> Result<&mut VecDeque<(usize, Address)>, Fault> {
        if self.due.is_none() {
            let mut due = VecDeque::new();
            if let Some(frozen) = self.complete_draw(table)? {
                let seated = |task: usize| self.nodes[task].seated;
                let drawn = frozen.deal(self.job).into_iter().filter(|(task, _)| seated(*task));
                due.extend(drawn.map(|(task, worker)| (task, table.address(worker))));
                frozen.seats.iter().for_each(|seat| self.nodes[seat.task].seated = false);
            }
            self.due = Some(due);
        }
        Ok(self.due.get_or_insert_default())
    }

    /// R12: the draw that the present block deals, with its beacon.
    fn complete_draw(&mut self, table: &Table) -> Result<Option<Frozen>, Fault> {
        if table.draw_delay == 0 {
            let mut frozen = self.freeze(table)?;
            frozen.iter_mut().for_each(|frozen| frozen.mix.beacon = table.beacon);
            return Ok(frozen);
        }
        self.frozen.take_if(|_| self.failed);
        Ok(self.frozen.take_if(|frozen| frozen.mix.completes(table)))
    }

    /// R9: seats every executable task, if the job may draw.
    pub(super) fn freeze(&mut self, table: &Table) -> Result<Option<Frozen>, Fault> {
        let claimants = self.claimants.count();
        let enough = claimants >= self.terms.min_claimants as usize
            && claimants > self.longest_list
            && self.claimants.that_are(Presence::Active).next().is_some();
        if !(enough && self.claimants.draws_opened) || self.failed || self.candidates.is_empty() {
            return Ok(None);
        }
        let last_pass = self.pass.as_ref().filter(|pass| pass.last);
        let deck = self.claimants.cards(table, |worker, presence| {
            last_pass.map_or(presence == Presence::Active, |pass| !pass.missed.contains(&worker))
        });
        let mut dealt = deck.clone();
        dealt.dedup();
        let (mut seats, mut passed_over) = (Vec::new(), Vec::new());
        while let Some(task) = self.candidates.pop_first() {
            if !self.nodes[task].is_executable() {
                continue;
            }
            require!(!self.must_start_passes(), "R28", "it draws on, where pass 1 is due");
            let seat = self.seat(task, &dealt, table)?;
            if seat.workers == 0 && self.pass.is_none() {
                passed_over.push(task);
            } else if seat.workers == 0 {
                self.set_finished(task, true);
            } else {
                self.nodes[task].seated = true;
                seats.push(seat);
            }
        }
        self.candidates.extend(passed_over);
        let everyone = self.claimants.cards(table, |_, _| true);
        Ok((!seats.is_empty()).then_some(Frozen { seats, deck, everyone, mix: Mix::default() }))
    }

    /// R25, R29 and R45. `dealt` has each worker of the deck once.
    fn seat(&self, task: usize, dealt: &[Rank], table: &Table) -> Result<Seat, Fault> {
        let node = &self.nodes[task];
        let sampled = node.is_unsealed_listed() || !node.list.is_empty();
        let barred: HashSet<Rank> = if sampled {
            node.list.iter().map(|(_, member)| table.rank(member)).collect::<Result<_, _>>()?
        } else {
            let overdue = node.open.values().map(|(worker, _)| worker);
            node.tried.iter().chain(overdue).copied().collect()
        };
        let Some(pass) = self.pass.as_ref().filter(|_| node.list.is_empty()) else {
            let workers = (sampled || dealt.iter().any(|worker| !barred.contains(worker))).into();
            return Ok(Seat { task, workers, sampled, barred });
        };
        let rest = if pass.last { u64::MAX } else { quota(pass.number).saturating_sub(node.drawn) };
        let workers = if node.predecessors.iter().any(|task| self.nodes[*task].holder.is_none()) {
            0
        } else if sampled {
            u64::from(node.drawn < quota(pass.number) + 3)
        } else {
            let may_fail = node.kind.relays().is_some() && !node.sealed;
            let wave = rest.min(if may_fail { 1 } else { node.drawn.max(1) });
            let others = dealt.iter().filter(|worker| !barred.contains(worker));
            others.take(wave as usize).count() as u64
        };
        Ok(Seat { task, workers, sampled, barred })
    }
}

impl Frozen {
    /// Every seat's workers, those of void seats included.
    fn deal(&self, job: JobId) -> Vec<(usize, Rank)> {
        let (mut dice, mut deck) = (Dice::new(self.mix.beacon, job), Deck::new(&self.deck));
        let mut drawn = Vec::new();
        for seat in &self.seats {
            let mut barred = seat.barred.clone();
            let tickets = if seat.sampled { &self.everyone } else { &self.deck };
            // Only events that break some other rule can leave a seat with nobody to draw.
            let wanted =
                if tickets.iter().all(|ticket| barred.contains(ticket)) { 0 } else { seat.workers };
            while barred.len() < seat.barred.len() + wanted as usize {
                let card = if seat.sampled {
                    tickets[dice.below(tickets.len())]
                } else {
                    deck.take(&mut dice)
                };
                if barred.insert(card) {
                    drawn.push((seat.task, card));
                }
            }
        }
        drawn
    }
}
