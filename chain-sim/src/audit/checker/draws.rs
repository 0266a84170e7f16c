//! Who the beacon draws (R9 to R12, R25, R29), spelt out as plainly as the rules are.

use std::collections::{HashSet, VecDeque};

use proctor_contract::{Address, Digest};

use super::schedule::Schedule;
use super::{Fault, Table, require};
use crate::hash::sha3;

/// A draw that lacks only its beacon.
pub(super) struct Frozen {
    seats: Vec<Seat>,
    deck: Vec<Address>,
    /// The tickets of all claimants, for lists.
    everyone: Vec<Address>,
    beacon: Digest,
    contributors: HashSet<u16>,
}

struct Seat {
    task: usize,
    workers: u64,
    sampled: bool,
    barred: HashSet<Address>,
}

pub(super) fn quota(pass: u32) -> u64 {
    1 << pass.saturating_sub(1).min(32)
}

impl Schedule {
    pub(super) fn awaits_beacon(&self) -> bool {
        self.frozen.is_some()
    }

    /// What the present block has still to assign. The first call works it out.
    pub(super) fn draw(&mut self, table: &Table) -> Result<&mut VecDeque<(usize, Address)>, Fault> {
        if self.due.is_none() {
            let mut due = VecDeque::new();
            if let Some(frozen) = self.complete_draw(table)? {
                let seated = |task: usize| self.nodes[task].seated;
                due.extend(frozen.deal(self.job.0).into_iter().filter(|(task, _)| seated(*task)));
                frozen.seats.iter().for_each(|seat| self.nodes[seat.task].seated = false);
            }
            self.due = Some(due);
        }
        Ok(self.due.get_or_insert_default())
    }

    /// R12: the draw that the present block deals, with its beacon.
    fn complete_draw(&mut self, table: &Table) -> Result<Option<Frozen>, Fault> {
        if table.draw_delay == 0 {
            return Ok(self.freeze(table)?.map(|frozen| Frozen { beacon: table.beacon, ..frozen }));
        }
        self.frozen.take_if(|_| self.failed);
        Ok(self.frozen.take_if(|frozen| {
            if frozen.contributors.insert(table.proposer) {
                frozen.beacon =
                    sha3(&[&b"proctor/mix"[..], &frozen.beacon.0, &table.beacon.0].concat());
            }
            frozen.contributors.len() == table.draw_delay
        }))
    }

    /// R9: seats every executable task, if the job may draw.
    pub(super) fn freeze(&mut self, table: &Table) -> Result<Option<Frozen>, Fault> {
        let claimants = self.claimants.len();
        let enough = claimants >= self.terms.min_claimants as usize
            && claimants > self.longest_list
            && self.claimants.values().any(|(_, active)| *active);
        if !(enough && self.draws_opened) || self.failed || self.candidates.is_empty() {
            return Ok(None);
        }
        let last_pass = self.pass.as_ref().filter(|pass| pass.last);
        let deck = self.tickets(table, |worker, active| {
            last_pass.map_or(active, |pass| !pass.missed.contains(worker))
        });
        let mut dealt = deck.clone();
        dealt.dedup();
        let mut seats = Vec::new();
        while let Some(task) = self.candidates.pop_first() {
            if !self.nodes[task].is_executable() {
                continue;
            }
            require!(!self.must_start_passes(), "R28", "it draws on, where pass 1 is due");
            let seat = self.seat(task, &dealt);
            if seat.workers == 0 {
                self.set_finished(task, true);
            } else {
                self.nodes[task].seated = true;
                seats.push(seat);
            }
        }
        let everyone = self.tickets(table, |_, _| true);
        let (beacon, contributors) = Default::default();
        Ok((!seats.is_empty()).then_some(Frozen { seats, deck, everyone, beacon, contributors }))
    }

    /// R10.
    fn tickets(&self, table: &Table, takes_part: impl Fn(&Address, bool) -> bool) -> Vec<Address> {
        let workers =
            self.claimants.values().filter(|(worker, active)| takes_part(worker, *active));
        workers.flat_map(|(worker, _)| std::iter::repeat_n(*worker, table.weight(worker))).collect()
    }

    /// R25 and R29. `dealt` has each worker of the deck once.
    fn seat(&self, task: usize, dealt: &[Address]) -> Seat {
        let node = &self.nodes[task];
        let sampled = node.is_unsealed_listed() || !node.list.is_empty();
        let barred: HashSet<Address> = if sampled {
            node.list.iter().map(|(_, member)| *member).collect()
        } else {
            node.tried.iter().copied().collect()
        };
        let Some(pass) = self.pass.as_ref().filter(|_| node.list.is_empty()) else {
            return Seat { task, workers: 1, sampled, barred };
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
        Seat { task, workers, sampled, barred }
    }
}

impl Frozen {
    /// Every seat's workers, those of void seats included.
    fn deal(&self, job: u64) -> Vec<(usize, Address)> {
        let mut words = (0_u64..).flat_map(|index| {
            let parts =
                [&b"proctor/draw"[..], &self.beacon.0, &job.to_le_bytes(), &index.to_le_bytes()];
            let hash = sha3(&parts.concat()).0;
            [0, 1, 2, 3].map(|word| u64::from_le_bytes(hash.as_chunks().0[word]))
        });
        let mut below = |n: usize| {
            let word = words.next().unwrap_or_default();
            ((u128::from(word) * n as u128) >> 64) as usize
        };
        let (mut deck, mut dealt) = (Vec::new(), 0);
        let mut drawn = Vec::new();
        for seat in &self.seats {
            let mut barred = seat.barred.clone();
            let tickets = if seat.sampled { &self.everyone } else { &self.deck };
            // Only events that break some other rule can leave a seat with nobody to draw.
            let wanted =
                if tickets.iter().all(|ticket| barred.contains(ticket)) { 0 } else { seat.workers };
            while barred.len() < seat.barred.len() + wanted as usize {
                let card = if seat.sampled {
                    tickets[below(tickets.len())]
                } else {
                    if dealt == deck.len() {
                        (deck, dealt) = (tickets.clone(), 0);
                    }
                    deck.swap(dealt, dealt + below(tickets.len() - dealt));
                    dealt += 1;
                    deck[dealt - 1]
                };
                if barred.insert(card) {
                    drawn.push((seat.task, card));
                }
            }
        }
        drawn
    }
}
