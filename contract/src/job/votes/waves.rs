//! Whom a voted job asks next, and what it does when nobody is left (R34 to R44, R52, R53).

use std::collections::BTreeSet;

use super::ballot::{Ballot, MAX_ASKS, Outcome, Poll};
use super::load_of;
use crate::job::dealing::{Pick, Seat};
use crate::job::{Job, Turn, attempts_of};
use crate::pool::Standing;
use crate::roster::WorkerId;
use crate::{Bound, Ending, Event, Kind, Promise, TaskId};

/// What an executable task needs.
enum Wave {
    Seat(Pick),
    /// The replies that it awaits may be enough (R52).
    Nothing,
    /// It has nobody to ask (R44).
    Stall,
}

impl Job {
    /// R38: seats a wave for each executable task, as far as the job's load and window allow. With
    /// the seats come the claimants from whom their tickets are drawn.
    pub(in crate::job) fn seat_waves(
        &mut self,
        bound: Bound,
        draws_tickets: bool,
        turn: &mut Turn<'_>,
    ) -> (Vec<Seat>, Vec<WorkerId>) {
        let liars = self.liars().max(bound.liars_among(turn.roster.counted.len() as u32));
        let is_first = self.votes.promise.is_none() && self.wiring.has_votes;
        let needed = self.claimants_needed.max(if is_first { liars + 1 } else { 1 });
        let waits = !(self.ready.is_empty() && self.votes.stalled.is_empty());
        if waits && self.pool.all.workers() < needed {
            self.starve(Some(Ending::TooFewClaimants { needed }), turn);
            return Default::default();
        }
        if !self.ready.is_empty() {
            self.raise_bound(liars, bound, turn);
        }
        let claimants = if draws_tickets { self.pool.active.workers() } else { 0 };
        let weight = Bound::ticket_weight(claimants, liars);
        let (mut seats, mut load) = (Vec::new(), self.votes.load);
        let (mut window, mut in_window) = (None, 0);
        while load < self.wiring.load_limit
            && let Some(task) = self.ready.pop_first()
        {
            let mut wave = self.next_wave(task, weight);
            if matches!(wave, Wave::Seat(Pick::Tickets { .. })) {
                let window = window.get_or_insert_with(|| self.ticket_window());
                if in_window >= window.size {
                    self.ready.insert(task);
                    if in_window > 0 {
                        self.ask_for_block();
                    }
                    break;
                }
                let weight = Bound::ticket_weight(window.claimants.len() as u32, liars);
                wave = self.next_wave(task, weight);
                if let Wave::Seat(pick) = &wave {
                    in_window += u64::from(pick.workers());
                }
            }
            let pick = match wave {
                Wave::Seat(pick) => pick,
                Wave::Nothing => continue,
                Wave::Stall => {
                    self.stall(task, turn);
                    continue;
                }
            };
            load += u64::from(pick.workers()) * load_of(self.task(task));
            self.at_mut(task).seated = true;
            seats.push(Seat { task, pick });
        }
        let hopeless = self.votes.stalled.iter().find(|task| !self.has_attempts(**task));
        self.starve(hopeless.map(|task| self.why_hopeless(*task)), turn);
        (seats, window.map(|window| window.claimants).unwrap_or_default())
    }

    /// R34.
    fn raise_bound(&mut self, liars: u32, bound: Bound, turn: &mut Turn<'_>) {
        if self.votes.promise.is_none_or(|promise| promise.latest_liars < liars) {
            let first = Promise { liars, latest_liars: liars, lead: bound.lead, lead_seals: 0 };
            self.votes.promise.get_or_insert(first).latest_liars = liars;
            turn.events.push(Event::Bounded { job: self.id, liars });
        }
    }

    /// R38, where a ticket would have this `weight`.
    fn next_wave(&self, task: TaskId, weight: u32) -> Wave {
        let blank = Ballot::default();
        let ballot = self.votes.ballots.get(&task).unwrap_or(&blank);
        let poll = ballot.question();
        let most = (self.wiring.load_limit / load_of(self.task(task))).min(u32::MAX.into()) as u32;
        let is_voted = matches!(self.task(task).kind, Kind::Voted { .. }) || !poll.votes.is_empty();
        if !is_voted || self.at(task).sealed.is_some() {
            return self.pick(task, poll, poll.drawn.clamp(1, most));
        }
        let (mut best, lead) = (ballot.best(poll), self.bound.map_or(0, |bound| bound.lead));
        let awaited = self.open.range(attempts_of(task)).filter(|(_, open)| open.late.is_none());
        for (_, open) in awaited.clone() {
            best = ballot.with_backer(best, open.worker);
        }
        if awaited.count() > 0 && best.majority(self.liars(), lead).is_some() {
            return Wave::Nothing;
        }
        let unasked = |worker: &WorkerId| {
            self.pool.standing(*worker) == Standing::Active
                && !poll.asked.contains_key(worker)
                && self.may_ask(task, *worker)
        };
        let holders = ballot.tickets.keys().copied().filter(unasked);
        let holders: Vec<WorkerId> = holders.take(most as usize).collect();
        if !holders.is_empty() {
            return Wave::Seat(Pick::Named(holders));
        }
        let by_count = (self.liars() + 1).saturating_sub(best.backers).max(1);
        let missing = (i128::from(lead) - best.lead).max(1).unsigned_abs();
        let by_lead = (weight > 0).then(|| missing.div_ceil(weight.into()));
        match by_lead.filter(|tickets| *tickets < by_count.into()) {
            Some(tickets) => Wave::Seat(Pick::Tickets { count: most.min(tickets as u32), weight }),
            None => self.pick(task, poll, by_count.min(most)),
        }
    }

    /// R39: whether the task's present question may be put to `worker`.
    pub(in crate::job) fn may_ask(&self, task: TaskId, worker: WorkerId) -> bool {
        let is_done = |poll: &Poll| {
            poll.votes.contains_key(&worker)
                || poll.asked.get(&worker).is_some_and(|asks| asks.spent >= MAX_ASKS)
        };
        !self.votes.ballots.get(&task).map(Ballot::question).is_some_and(is_done)
            && !self.open.range(attempts_of(task)).any(|(_, open)| open.worker == worker)
    }

    /// R39: up to `wanted` of those that have been asked least often.
    fn pick(&self, task: TaskId, poll: &Poll, wanted: u32) -> Wave {
        let busy = self.open.range(attempts_of(task)).map(|(_, open)| open.worker);
        let mut skipped: BTreeSet<WorkerId> =
            poll.asked.keys().chain(poll.votes.keys()).copied().chain(busy).collect();
        let by_times = |workers: &mut dyn Iterator<Item = WorkerId>| -> BTreeSet<_> {
            let times = |worker| poll.asked.get(&worker).map_or(0, |asks| asks.times);
            let askable = workers.filter(|worker| self.may_ask(task, *worker));
            askable.map(|worker| (times(worker), worker)).collect()
        };
        let mut found = self.pool.active.workers_outside(&skipped);
        if found < wanted {
            let is_active = |worker: &WorkerId| self.pool.standing(*worker) == Standing::Active;
            let mut admitted_times = 0;
            for (times, worker) in by_times(&mut poll.asked.keys().copied().filter(is_active)) {
                if found >= wanted && times > admitted_times {
                    break;
                }
                skipped.remove(&worker);
                (found, admitted_times) = (found + 1, times);
            }
        }
        if found > 0 {
            return Wave::Seat(Pick::Dealt { workers: found.min(wanted), skipped });
        }
        // A pause protects the job from a slow worker, so it has no use while there is no other.
        let paused = by_times(&mut self.pool.pauses().map(|(_, worker)| worker)).into_iter();
        let paused: Vec<WorkerId> =
            paused.map(|(_, worker)| worker).take(wanted as usize).collect();
        if paused.is_empty() { Wave::Stall } else { Wave::Seat(Pick::Named(paused)) }
    }

    /// R36.
    pub(in crate::job) fn hand_ticket(
        &mut self,
        task: TaskId,
        worker: WorkerId,
        weight: u32,
        turn: &mut Turn<'_>,
    ) {
        *self.ballot_mut(task).tickets.entry(worker).or_default() += u64::from(weight);
        turn.emit(worker, |worker| Event::Ticket { job: self.id, task, worker, weight });
    }

    /// R50: whether tasks are left to seat, and the load allows it. At its limit, only attempts that
    /// become overdue or close can make room.
    pub(in crate::job) fn awaits_window(&self) -> bool {
        self.is_voted() && !self.ready.is_empty() && self.votes.load < self.wiring.load_limit
    }

    /// R44: an executable task has nobody to ask.
    fn stall(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        let is_held = !self.at(task).holders.is_empty() && !self.wiring.is_final(task);
        let claim = self.votes.ballots.get(&task).and_then(|ballot| ballot.claim.as_ref());
        let mut votes = claim.into_iter().flat_map(|claim| claim.poll.votes.values());
        let is_opposed = votes.any(|vote| vote.outcome == Outcome::No);
        if self.has_attempts(task) || !(is_held || is_opposed) {
            self.votes.stalled.insert(task);
        } else if is_opposed {
            self.drop_claim(task, turn);
            self.requeue(task);
        } else {
            // The Reject may have been false, so its readers try the holders that there are.
            self.ballot_mut(task).exhausted = true;
            self.finish(task);
        }
    }

    /// R44: a new claimant may be the one that a stalled task lacks.
    pub(in crate::job) fn wake_stalled(&mut self) {
        self.ready.append(&mut self.votes.stalled);
    }

    /// Whether the task has an open attempt that may still be answered.
    fn has_attempts(&self, task: TaskId) -> bool {
        self.open.range(attempts_of(task)).any(|(_, open)| self.shows_life(open.worker))
    }

    /// R44.
    fn why_hopeless(&self, task: TaskId) -> Ending {
        if self.at(task).sealed.is_some() && self.wiring.is_final(task) {
            return Ending::OutputLost { task };
        }
        let ballot = self.votes.ballots.get(&task);
        // Among more than f that lack an input, one is honest.
        let lacking = ballot.filter(|ballot| ballot.lacking.len() > self.liars() as usize);
        let lacked = |input: &&TaskId| {
            let all = lacking.into_iter().flat_map(|ballot| ballot.lacking.values());
            all.filter(|other| other == input).count()
        };
        if let Some(&task) = lacking.and_then(|ballot| ballot.lacking.values().max_by_key(lacked)) {
            return Ending::OutputLost { task };
        }
        let needs_votes = !matches!(self.task(task).kind, Kind::Fallible { .. })
            || ballot.is_some_and(|ballot| !ballot.runs.votes.is_empty());
        let needed = if needs_votes { self.liars() + 1 } else { 1 };
        if self.pool.active.workers() + (self.pool.pauses().count() as u32) < needed {
            Ending::TooFewClaimants { needed }
        } else if needs_votes {
            Ending::Undecided { task, needed }
        } else {
            Ending::NoHonestWorker
        }
    }
}
