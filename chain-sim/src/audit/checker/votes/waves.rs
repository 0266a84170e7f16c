//! A freeze: the bound, and the seat of each executable task (R34, R38, R39, R44).

use std::collections::BTreeSet;

use proctor_contract::Event;

use super::VotedJob;
use super::deal::{Draw, Seat};
use super::poll::{Outcome, lead};
use super::task::Task;
use crate::audit::checker::claimants::Presence;
use crate::audit::checker::table::{Rank, Table};

/// The claimants at a freeze, each in the workers' order.
struct Pool {
    active: Vec<Rank>,
    paused: Vec<Rank>,
    ticket_weight: u32,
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
    fn first_executable(&mut self) -> Option<usize> {
        while !self.tasks[*self.candidates.first()?].is_executable() {
            self.candidates.pop_first();
        }
        self.candidates.first().copied()
    }

    pub(super) fn freeze(&mut self, table: &Table) -> Option<Draw> {
        if !(self.claimants.draws_opened && self.has_enough_claimants(table)) {
            return None;
        }
        self.first_executable()?;
        let liars = self.fresh_bound(table);
        if self.liars.replace(liars) != Some(liars) {
            let liars = liars.try_into().unwrap_or(u32::MAX);
            self.due.push_back(Event::Bounded { job: self.job, liars });
        }
        let [active, paused] = [Presence::Active, Presence::Paused]
            .map(|presence| self.claimants.that_are(presence).collect::<Vec<_>>());
        let ticket_weight =
            if table.draw_delay == 0 { self.scale.weigh(active.len() as u64, liars) } else { 0 };
        let pool = Pool { active, paused, ticket_weight };

        let (mut seats, mut load) = (Vec::new(), self.load);
        while load < self.load_limit
            && let Some(index) = self.first_executable()
        {
            self.candidates.remove(&index);
            let seat = self.seat(&self.tasks[index], &pool);
            load += seat.size() * self.tasks[index].load;
            if seat.size() == 0 {
                self.stall(index, table);
            } else {
                self.tasks[index].seated = true;
                seats.push((index, seat));
            }
        }
        let cards = self.claimants.cards(table, |_, presence| presence == Presence::Active);
        (!seats.is_empty()).then_some(Draw { seats, cards, active: pool.active })
    }

    /// R38, line by line.
    fn seat(&self, task: &Task, pool: &Pool) -> Seat {
        let (poll, most) = (task.present_poll(), self.load_limit / task.load);
        if task.sealed.is_some() || (!task.is_voted() && poll.votes.is_empty()) {
            return pool.ask(task, poll.assignments.max(1).min(most));
        }

        let is_owed_a_turn = |holder: &Rank| {
            pool.is_active(*holder) && task.may_ask(*holder) && poll.asked(*holder).assignments == 0
        };
        let holders = task.tickets.keys().copied().filter(is_owed_a_turn);
        let holders: Vec<Rank> = holders.take(most as usize).collect();
        if !holders.is_empty() {
            return Seat::Named(holders);
        }

        let sides = poll.backers();
        let most_backers = sides.values().map(Vec::len).max().unwrap_or(0) as u64;
        let backers = (self.liars() + 1).saturating_sub(most_backers).max(1);
        let leads = sides.values().map(|backers| lead(&task.tickets, backers));
        let best_lead = leads.fold(lead(&task.tickets, &[]), i128::max);
        let (short_by, weight) = (i128::from(self.bound.lead) - best_lead, pool.ticket_weight);
        if weight > 0 {
            let tickets = short_by.max(1).unsigned_abs().div_ceil(weight.into());
            if tickets < backers.into() {
                return Seat::Tickets { count: (tickets as u64).min(most), weight };
            }
        }
        pool.ask(task, backers.min(most))
    }

    /// R44.
    fn stall(&mut self, index: usize, table: &Table) {
        let task = &mut self.tasks[index];
        let mut votes = task.claim.iter().flat_map(|claim| claim.poll.votes.values());
        if task.open.is_empty() && votes.any(|(_, outcome)| *outcome == Outcome::No) {
            let dropped = self.drop_claim(index, table);
            self.due.extend(dropped);
        } else if task.open.is_empty() && !task.holders.is_empty() && !task.is_final() {
            task.exhausted = true;
            self.set_finished(index, true);
        } else {
            self.stalled.insert(index);
        }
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
