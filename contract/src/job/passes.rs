//! Policy `auto` after its budget of rollbacks: passes that add holders (R28, R29).

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Job, Merit, Turn};
use crate::draw::Tickets;
use crate::roster::WorkerId;
use crate::{Address, Ending, Event, Policy, Refusal, TaskId};

/// However small the pool, a job has this many passes, so that deadlines have time to stretch.
const MIN_PASSES: u32 = 5;

/// An unsealed list gets this many heads beyond the quota, as one false Reject would end its pass.
const SPARE_HEADS: u32 = 3;

part! {
    pub(super) struct Pass {
        number: u32,
        last: bool,
        ended: bool,
        /// The claimants that missed a deadline in the last pass.
        excused: BTreeSet<WorkerId>,
    }
}

/// The draws that one task gets in a pass.
fn quota(pass: u32) -> u32 {
    1u32.checked_shl(pass - 1).unwrap_or(u32::MAX)
}

impl Job {
    /// R28.
    pub(super) fn weigh_budget(&mut self, turn: &mut Turn<'_>) {
        // R45: one liar may take every task by moves, and have each rolled back once.
        let tasks = self.tasks.len() as u64;
        let spent = self.head_draws >= 2 * tasks + 16 + self.figures.moves.min(tasks);
        if spent && self.pass.is_none() && self.submission.terms.policy == Policy::Auto {
            // From here on a Reject proves nothing, so neither does the lack of one (R30).
            for at in self.tasks.iter_mut().filter(|at| at.needed_by > 0) {
                if let Some(holding) = at.holders.last_mut().filter(|h| h.merit == Merit::Standing)
                {
                    holding.merit = Merit::None;
                }
            }
            self.stop_moving(turn);
            self.start_pass(1, turn);
        }
    }

    fn start_pass(&mut self, number: u32, turn: &mut Turn<'_>) {
        let last = number >= MIN_PASSES && quota(number) >= self.pool.all.workers();
        self.pass = Some(Pass { number, last, ended: false, excused: BTreeSet::new() });
        self.tally.passes = number;
        turn.events.push(Event::PassStarted { job: self.id, pass: number, last });
        self.ready.clear();
        self.remaining = 0;
        for task in (0..self.tasks.len() as u32).map(TaskId) {
            let missing = self.wiring.predecessors(task).len() as u32;
            let at = self.at_mut(task);
            (at.missing, at.finished, at.drawn) = (missing, false, 0);
            at.tried.clear();
            self.remaining += u32::from(self.at(task).needed_by > 0);
            self.requeue(task);
        }
    }

    pub(super) fn in_last_pass(&self) -> bool {
        self.pass.as_ref().is_some_and(|pass| pass.last)
    }

    /// R29: the last pass waits for each claimant at full length, but only once.
    pub(super) fn excuse(&mut self, worker: WorkerId) {
        if let Some(pass) = self.pass.as_mut().filter(|pass| pass.last) {
            pass.excused.insert(worker);
        }
    }

    /// The tickets that are dealt (R10, R29).
    pub(super) fn deck(&self) -> Arc<Tickets> {
        let Some(pass) = self.pass.as_ref().filter(|pass| pass.last) else {
            return Arc::clone(&self.pool.active);
        };
        let mut tickets = Arc::clone(&self.pool.all);
        pass.excused.iter().for_each(|worker| Arc::make_mut(&mut tickets).set(*worker, 0));
        tickets
    }

    /// R29: how many workers an executable task gets now. With none, it is through for this pass.
    pub(super) fn wave(&self, task: TaskId, deck: &Tickets) -> u32 {
        let at = self.at(task);
        let Some(pass) = self.pass.as_ref().filter(|_| at.list.is_empty()) else { return 1 };
        let unheld = |predecessor: &TaskId| self.at(*predecessor).holders.is_empty();
        if self.wiring.predecessors(task).iter().any(unheld) {
            return 0;
        }
        if self.needs_list(task) {
            return u32::from(at.drawn < quota(pass.number).saturating_add(SPARE_HEADS));
        }
        if !pass.last && at.drawn >= quota(pass.number) {
            return 0;
        }
        let doubling = if self.may_fail(task) { 1 } else { at.drawn.max(1) };
        let left = if pass.last { u32::MAX } else { quota(pass.number) - at.drawn };
        doubling.min(left).min(deck.workers_outside(&at.tried))
    }

    /// R28.
    pub(super) fn end_pass(&mut self, turn: &mut Turn<'_>) {
        if let Some(pass) = self.pass.as_mut().filter(|pass| !pass.ended && self.remaining == 0) {
            pass.ended = true;
            turn.events.push(Event::PassEnded { job: self.id, pass: pass.number });
        }
    }

    /// The pass that awaits the target's word.
    pub(crate) fn ended_pass(&self) -> Option<u32> {
        self.pass.as_ref().filter(|pass| pass.ended).map(|pass| pass.number)
    }

    /// R28.
    pub(crate) fn retry(
        &mut self,
        sender: &Address,
        pass: u32,
        turn: &mut Turn<'_>,
    ) -> Result<(), Refusal> {
        self.require_target(sender)?;
        if self.ended_pass() != Some(pass) {
            return Err(Refusal::WrongPass);
        }
        if self.in_last_pass() {
            self.end(Ending::NoHonestWorker);
        } else {
            self.start_pass(pass + 1, turn);
        }
        Ok(())
    }
}
