//! A freeze: the bound, and the seat of each executable task (R34, R38, R39, R44, R52, R53).

use std::collections::BTreeSet;

use proctor_contract::Event;

use super::VotedJob;
use super::deal::{Draw, Seat};
use super::poll::{Outcome, lead};
use super::task::Task;
use crate::audit::checker::Fault;
use crate::audit::checker::claimants::Presence;
use crate::audit::checker::table::{Rank, Table};

/// The claimants at a freeze, each in the workers' order.
struct Pool {
    active: Vec<Rank>,
    paused: Vec<Rank>,
}

/// R53. In a job that does not move, all have room and the window never closes.
struct Window {
    /// The active claimants that have room.
    eligible: Vec<Rank>,
    /// For how many workers tasks may be seated in it, and have been.
    size: u64,
    used: u64,
}

impl VotedJob {
    /// R34: the bound f if it were worked out now.
    fn fresh_bound(&self, table: &Table) -> u64 {
        let share = table.network_size() * u64::from(self.bound.tolerate_ppm) / 1_000_000;
        share.max(self.bound.liars.into()).max(self.liars())
    }

    /// R34.
    pub(super) fn has_enough_claimants(&self, table: &Table) -> bool {
        let claimants = self.claimants.count() as u64;
        let awaits_quorum = self.liars.is_none() && self.needs_votes;
        claimants >= self.min_claimants.max(1)
            && !(awaits_quorum && claimants <= self.fresh_bound(table))
    }

    /// The lowest executable task that has not stalled.
    pub(super) fn first_executable(&mut self) -> Option<usize> {
        while !self.tasks[*self.candidates.first()?].is_executable(self.lanes.is_moving()) {
            self.candidates.pop_first();
        }
        self.candidates.first().copied()
    }

    pub(super) fn freeze(&mut self, table: &Table) -> Result<Option<Draw>, Fault> {
        self.awaits_window = false;
        let may_draw = self.claimants.draws_opened && self.has_enough_claimants(table);
        if !may_draw || self.first_executable().is_none() {
            return Ok(None);
        }
        let liars = self.fresh_bound(table);
        if self.liars.replace(liars) != Some(liars) {
            let liars = liars.try_into().unwrap_or(u32::MAX);
            self.due.push_back(Event::Bounded { job: self.job, liars });
        }
        let [active, paused] = [Presence::Active, Presence::Paused]
            .map(|presence| self.claimants.that_are(presence).collect::<Vec<_>>());
        let full_weight =
            if table.draw_delay == 0 { self.scale.weigh(active.len() as u64, liars) } else { 0 };
        let pool = Pool { active, paused };

        let (mut seats, mut load, mut window) = (Vec::new(), self.load, None);
        while load < self.load_limit
            && let Some(index) = self.first_executable()
        {
            let mut seat = self.seat(&self.tasks[index], &pool, full_weight);
            if let Some(Seat::Tickets { .. }) = seat {
                let window = window.get_or_insert_with(|| self.window(&pool));
                if window.used >= window.size {
                    self.awaits_window = window.used > 0;
                    break;
                }
                let weight = self.scale.weigh(window.eligible.len() as u64, liars);
                seat = self.seat(&self.tasks[index], &pool, weight);
                window.used += seat.as_ref().map_or(0, Seat::size);
            }
            self.candidates.remove(&index);
            match seat {
                None => {}
                Some(seat) if seat.size() == 0 => self.stall(index, table)?,
                Some(seat) => {
                    load += seat.size() * self.tasks[index].load;
                    self.tasks[index].seated = true;
                    seats.push((index, seat));
                }
            }
        }
        let cards = self.claimants.cards(table, |_, presence| presence == Presence::Active);
        let eligible = window.map(|window| window.eligible).unwrap_or_default();
        Ok((!seats.is_empty()).then_some(Draw { seats, cards, eligible }))
    }

    fn window(&self, pool: &Pool) -> Window {
        let (active, mut eligible) = (pool.active.len(), pool.active.clone());
        if !self.lanes.is_moving() {
            return Window { eligible, size: u64::MAX, used: 0 };
        }
        let lanes = pool.active.iter().map(|worker| &self.lanes.all[worker]);
        let full = lanes.clone().filter(|lane| lane.is_full()).count();
        let empty = lanes.filter(|lane| lane.open.is_empty()).count();
        let is_open = 3 * full <= active || 2 * empty > active;
        eligible.retain(|worker| self.lanes.all[worker].has_room());
        let size = if is_open { eligible.len().div_ceil(2) as u64 } else { 0 };
        Window { eligible, size, used: 0 }
    }

    /// R38, line by line, with tickets of this `weight`. It is `None` if the task has no need of
    /// a seat (R52).
    fn seat(&self, task: &Task, pool: &Pool, weight: u32) -> Option<Seat> {
        let (poll, most) = (task.present_poll(), self.load_limit / task.load);
        if task.sealed.is_some() || (!task.is_voted() && poll.votes.is_empty()) {
            return Some(pool.ask(task, poll.assignments.max(1).min(most)));
        }

        let awaited = task.open.iter().filter(|(_, attempt)| !attempt.overdue);
        let awaited = Vec::from_iter(awaited.map(|(number, attempt)| (*number, attempt.worker)));
        let sides = poll.backers().into_values().chain([Vec::new()]);
        let sides = Vec::from_iter(sides.map(|backers| [backers, awaited.clone()].concat()));
        let most_backers = sides.iter().map(Vec::len).max().unwrap_or(0) as u64;
        let best_lead = sides.iter().map(|backers| lead(&task.tickets, backers)).max().unwrap_or(0);
        let backers = (self.liars() + 1).saturating_sub(most_backers);
        let short_by = i128::from(self.bound.lead) - best_lead;
        if !awaited.is_empty() && (backers == 0 || short_by <= 0) {
            return None;
        }

        let is_owed_a_turn = |holder: &Rank| {
            pool.is_active(*holder) && task.may_ask(*holder) && poll.asked(*holder).assignments == 0
        };
        let holders = task.tickets.keys().copied().filter(is_owed_a_turn);
        let holders: Vec<Rank> = holders.take(most as usize).collect();
        if !holders.is_empty() {
            return Some(Seat::Named(holders));
        }

        let backers = backers.max(1);
        if weight > 0 {
            let tickets = short_by.max(1).unsigned_abs().div_ceil(weight.into());
            if tickets < backers.into() {
                return Some(Seat::Tickets { count: (tickets as u64).min(most), weight });
            }
        }
        Some(pool.ask(task, backers.min(most)))
    }

    /// R44: whether the task has an attempt that counts as open.
    pub(super) fn hopes_for_reply(&self, task: usize) -> bool {
        self.tasks[task].open.values().any(|attempt| !self.lanes.all[&attempt.worker].silent)
    }

    /// R44.
    fn stall(&mut self, index: usize, table: &Table) -> Result<(), Fault> {
        let (is_idle, task) = (!self.hopes_for_reply(index), &mut self.tasks[index]);
        let mut votes = task.claim.iter().flat_map(|claim| claim.poll.votes.values());
        if is_idle && votes.any(|(_, outcome)| *outcome == Outcome::No) {
            let dropped = self.drop_claim(index, table);
            self.due.extend(dropped);
        } else if is_idle && !task.holders.is_empty() && !task.is_final() {
            task.exhausted = true;
            self.set_finished(index, true);
        } else {
            self.stalled.insert(index);
        }
        self.take_back_in_draw(table)
    }
}

impl Pool {
    fn is_active(&self, worker: Rank) -> bool {
        self.active.binary_search(&worker).is_ok()
    }

    /// R39: a seat of up to `wanted` workers.
    fn ask(&self, task: &Task, wanted: u64) -> Seat {
        // All others may be asked and never were, so a seat's cost does not grow with the pool.
        let poll = task.present_poll();
        let busy = task.open.values().map(|attempt| &attempt.worker);
        let involved = poll.asked.keys().chain(poll.votes.keys()).chain(busy).copied();
        let mut skipped: BTreeSet<Rank> = involved.filter(|it| self.is_active(*it)).collect();
        let assignments = |worker: &Rank| poll.asked(*worker).assignments;
        let on_offer = |skipped: &BTreeSet<Rank>| (self.active.len() - skipped.len()) as u64;

        let askable = skipped.iter().filter(|worker| task.may_ask(**worker));
        for t in askable.map(assignments).collect::<BTreeSet<u64>>() {
            if on_offer(&skipped) < wanted {
                skipped.retain(|worker| assignments(worker) > t || !task.may_ask(*worker));
            }
        }
        if on_offer(&skipped) > 0 {
            return Seat::Dealt { workers: on_offer(&skipped).min(wanted), skipped };
        }
        let mut paused = self.paused.clone();
        paused.retain(|worker| task.may_ask(*worker));
        paused.sort_by_key(assignments);
        paused.truncate(wanted as usize);
        Seat::Named(paused)
    }
}
