//! Claims, misses and pauses (R7, R8, R22, R23, R51).

use std::collections::BTreeSet;

use super::flow::Mark;
use super::late::Delay;
use super::wavefront::Setback;
use super::{Job, Open, Turn};
use crate::pool::Standing;
use crate::roster::{Roster, WorkerId};
use crate::{AttemptId, Event, Refusal};

/// A pause stops growing after this many further misses.
const MAX_PAUSE_DOUBLINGS: u32 = 6;

part! {
    /// The wait for claims before a job's first draw.
    pub(super) struct Window {
        pub(super) closes_ms: u64,
        awaited: BTreeSet<WorkerId>,
        /// With nobody to wait for, closing early would hand the job to the fastest claimant.
        runs_its_time: bool,
    }
}

/// What a lapsed claimant's pause is a multiple of.
#[derive(Clone, Copy)]
pub(super) enum Pause {
    Missed {
        allowance_ms: u64,
    },
    Overtaken {
        ran_ms: u64,
    },
    /// A lost link silences an honest worker too, and costs the job little.
    None,
}

impl Window {
    pub(super) fn new(roster: &Roster, closes_ms: u64) -> Self {
        Self { closes_ms, awaited: roster.live.clone(), runs_its_time: roster.live.is_empty() }
    }
}

impl Job {
    /// R7.
    pub(crate) fn claim(
        &mut self,
        worker: WorkerId,
        weight: u16,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        if matches!(self.pool.standing(worker), Standing::Active | Standing::Paused) {
            return Err(Refusal::AlreadyClaimed);
        }
        if self.votes.barred.contains(&worker) {
            return Err(Refusal::NotClaimed);
        }
        self.wake_stalled();
        let entry = self.pool.update(worker, |entry| {
            let paused = entry.paused_until_ms > turn.now_ms;
            entry.standing = if paused { Standing::Paused } else { Standing::Active };
            entry.weight = weight;
        });
        turn.roster.make_live(worker);
        self.stop_awaiting(worker);
        self.open_lane(worker, turn);
        let paused = entry.standing == Standing::Paused;
        turn.emit(worker, |worker| Event::Claimed { job: self.id, worker, paused });
        Ok(())
    }

    /// R7.
    pub(crate) fn withdraw(
        &mut self,
        worker: WorkerId,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        if self.pool.entry(worker).is_some_and(|entry| entry.standing == Standing::Out) {
            return Err(Refusal::NotClaimed);
        }
        turn.roster.make_live(worker);
        self.dismiss(worker, turn);
        Ok(())
    }

    /// R3: the worker has left the network.
    pub(crate) fn part_with(&mut self, worker: WorkerId, turn: &mut Turn<'_>) {
        self.stop_awaiting(worker);
        if self.pool.standing(worker) != Standing::Out {
            self.dismiss(worker, turn);
        }
    }

    pub(crate) fn reweigh(&mut self, worker: WorkerId, weight: u16) {
        if self.pool.standing(worker) != Standing::Out {
            self.pool.update(worker, |entry| entry.weight = weight);
        }
    }

    fn dismiss(&mut self, worker: WorkerId, turn: &mut Turn<'_>) {
        self.pool.update(worker, |entry| entry.standing = Standing::Out);
        self.stop_awaiting(worker);
        turn.emit(worker, |worker| Event::Withdrew { job: self.id, worker });
        // R45: or a liar could take and withdraw until the job has used up its draws.
        self.head_draws += u64::from(self.has_lane_work(worker));
        self.dismiss_assignments(worker, turn);
    }

    fn stop_awaiting(&mut self, worker: WorkerId) {
        if let Some(window) = &mut self.window {
            window.awaited.remove(&worker);
        }
    }

    /// Reopens the tasks of a worker that is no longer a claimant, overdue ones first. Those and
    /// the oldest of the rest have spent their asks, or a liar could withdraw and claim for ever.
    pub(super) fn dismiss_assignments(&mut self, worker: WorkerId, turn: &mut Turn<'_>) {
        let mut attempts: Vec<_> = self.overdue_of(worker).collect();
        let spent = attempts.len() + 1;
        attempts.extend(turn.roster[worker].queued_in(self.id));
        self.take_back(attempts, spent, turn);
        self.mark(worker, Mark::Absent);
    }

    /// R39: all but the first `spent` get their asks back.
    pub(super) fn take_back(
        &mut self,
        attempts: Vec<AttemptId>,
        spent: usize,
        turn: &mut Turn<'_>,
    ) {
        for (place, attempt) in attempts.into_iter().enumerate() {
            let Some(open) = self.cancel_attempt(attempt, turn) else { continue };
            if place >= spent {
                self.refund(attempt.task, &open);
            }
            // R45: or honest workers that come and go with long lanes would spend the budget.
            if !self.is_voted() && self.stays_open(&open) && open.late.is_none() {
                self.head_draws -= 1;
            }
            self.set_back(attempt.task, Setback::Abandoned, turn);
        }
    }

    /// R22.
    pub(super) fn time_out(&mut self, attempt: AttemptId, turn: &mut Turn<'_>) -> Option<Open> {
        let open = self.close(attempt, turn)?;
        turn.emit(open.worker, |worker| Event::TimedOut { attempt, worker });
        Some(open)
    }

    /// The allowance of an attempt whose times have stretched as far as they can.
    pub(super) fn longest_ms(&self) -> u64 {
        let terms = &self.submission.terms;
        (terms.run_ms + terms.fetch_ms) * u64::from(terms.max_stretch)
    }

    /// R22, R23 and R42.
    pub(crate) fn miss(&mut self, attempt: AttemptId, turn: &mut Turn<'_>) {
        let Some(&open) = self.open.get(&(attempt.task, attempt.number)) else { return };
        if let Some(due_ms) = self.reprieve_ms(attempt, &open).filter(|ms| *ms > turn.now_ms) {
            return turn.roster.postpone(open.worker, due_ms);
        }
        let running = self.running_of(open.worker);
        if self.stays_open(&open) {
            self.leave_open(attempt, Delay::Deadline, turn);
        } else {
            self.time_out(attempt, turn);
            self.set_back(attempt.task, Setback::Missed, turn);
        }
        self.lapse(open.worker, running, Pause::Missed { allowance_ms: open.allowance_ms }, turn);
    }

    /// What follows from any miss, for a worker whose `running` attempts stay open (R51).
    pub(super) fn lapse(
        &mut self,
        worker: WorkerId,
        running: Vec<AttemptId>,
        pause: Pause,
        turn: &mut Turn<'_>,
    ) {
        self.tally.timeouts += 1;
        turn.roster[worker].credit.misses += 1;
        running.into_iter().for_each(|attempt| self.leave_open(attempt, Delay::Miss, turn));
        self.take_back(turn.roster[worker].queued_in(self.id), 0, turn);
        self.excuse(worker);
        self.mark(worker, Mark::Absent);

        let terms = &self.submission.terms;
        if terms.pause_factor == 0 {
            return;
        }
        let longest_ms = self.longest_ms();
        let entry = self.pool.update(worker, |entry| {
            entry.missed_longest =
                matches!(pause, Pause::Missed { allowance_ms } if allowance_ms == longest_ms);
            if let Pause::Missed { allowance_ms: ms } | Pause::Overtaken { ran_ms: ms } = pause {
                let factor = u64::from(terms.pause_factor) << entry.misses.min(MAX_PAUSE_DOUBLINGS);
                entry.paused_until_ms = turn.now_ms.saturating_add(factor.saturating_mul(ms));
                entry.misses += 1;
            }
            if entry.standing != Standing::Lapsed {
                (entry.standing, entry.lapsed_ms) = (Standing::Lapsed, turn.now_ms);
            }
        });
        let until_ms = entry.paused_until_ms;
        turn.emit(worker, |worker| Event::Lapsed { job: self.id, worker, until_ms });
    }

    /// R25: whether a claimant has had the time to claim again after a miss, and has not.
    pub(super) fn seems_gone(&self, worker: WorkerId, now_ms: u64) -> bool {
        self.pool.entry(worker).is_some_and(|entry| {
            entry.standing == Standing::Lapsed
                && now_ms.saturating_sub(entry.lapsed_ms) > self.submission.terms.fetch_ms
        })
    }

    /// R23: ends the pauses that are over.
    pub(super) fn end_pauses(&mut self, turn: &mut Turn<'_>) {
        let over = self.pool.pauses().take_while(|(until_ms, _)| *until_ms <= turn.now_ms);
        self.resume(over.map(|(_, worker)| worker).collect(), turn);
    }

    /// R23: a pause protects the job from a slow worker, so it has no use while there is no other.
    pub(super) fn cut_pauses_short(&mut self, turn: &mut Turn<'_>) {
        let may_do_better =
            |worker: &WorkerId| self.pool.entry(*worker).is_some_and(|entry| !entry.missed_longest);
        let paused = self.pool.pauses().map(|(_, worker)| worker);
        self.resume(paused.filter(may_do_better).collect(), turn);
    }

    fn resume(&mut self, workers: Vec<WorkerId>, turn: &mut Turn<'_>) {
        for worker in workers {
            self.pool.update(worker, |entry| entry.standing = Standing::Active);
            turn.emit(worker, |worker| Event::Resumed { job: self.id, worker });
        }
    }

    /// R8.
    pub(super) fn close_window(&mut self, turn: &mut Turn<'_>) {
        let over = |window: &mut Window| {
            window.closes_ms <= turn.now_ms || (window.awaited.is_empty() && !window.runs_its_time)
        };
        let Some(window) = self.window.take_if(over) else { return };
        for absent in &window.awaited {
            turn.roster.live.remove(absent);
        }
        turn.events.push(Event::DrawsOpened { job: self.id });
    }
}
