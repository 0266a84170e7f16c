//! The finished set and the tasks that are executable beyond it (R9, R17, R19).

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Job, Merit, Open, Turn, attempts_of};
use crate::{AttemptId, Event, Policy, TaskId};

/// Why an attempt brought no result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Setback {
    Bounced,
    Rejected,
    Missed,
    /// Its worker withdrew, or missed another deadline.
    Abandoned,
}

impl Job {
    /// Whether a Reject prunes (R17). In passes and in voted jobs it adds holders instead.
    pub(super) fn rolls_back(&self) -> bool {
        self.pass.is_none() && !self.is_voted()
    }

    /// R9: lets a task wait for a draw if it is executable.
    pub(super) fn requeue(&mut self, task: TaskId) {
        let at = self.at(task);
        let wanted = at.needed_by > 0 && !at.finished && self.failure.is_none();
        let is_idle = || self.tops_up(task) || !self.awaits_reply(task);
        if wanted && !at.seated && at.missing == 0 && is_idle() {
            self.ready.insert(task);
            self.votes.unstall(task);
        }
    }

    /// Whether the task has an open assignment that is not overdue.
    pub(super) fn awaits_reply(&self, task: TaskId) -> bool {
        self.open.range(attempts_of(task)).any(|(_, open)| open.late.is_none())
    }

    pub(super) fn finish(&mut self, task: TaskId) {
        self.at_mut(task).finished = true;
        self.remaining -= 1;
        for &successor in Arc::clone(&self.wiring).successors(task) {
            self.at_mut(successor).missing -= 1;
            self.requeue(successor);
        }
    }

    pub(super) fn close(&mut self, attempt: AttemptId, turn: &mut Turn<'_>) -> Option<Open> {
        let open = self.release(attempt, turn)?;
        if self.is_voted() {
            self.votes.note_change(attempt.task);
        }
        Some(open)
    }

    /// Closes an attempt with no change to its task, as another takes its place.
    pub(super) fn release(&mut self, attempt: AttemptId, turn: &mut Turn<'_>) -> Option<Open> {
        let key @ (task, number) = (attempt.task, attempt.number);
        let open = self.open.remove(&key)?;
        turn.roster.dequeue(open.worker, open.place, turn.now_ms);
        self.leave_lane(key, &open, turn);
        match open.late {
            Some(late) => _ = self.overdue.remove(&(late.closes_ms, task, number)),
            None if self.is_voted() => self.note_unawaited(task),
            None => {}
        }
        Some(open)
    }

    pub(super) fn cancel_attempt(
        &mut self,
        attempt: AttemptId,
        turn: &mut Turn<'_>,
    ) -> Option<Open> {
        let open = self.close(attempt, turn)?;
        turn.emit(open.worker, |worker| Event::Cancelled { attempt, worker });
        Some(open)
    }

    /// R20 and R26: what follows for a task when one of its attempts has closed in vain.
    pub(super) fn set_back(&mut self, task: TaskId, setback: Setback, turn: &mut Turn<'_>) {
        if setback != Setback::Bounced {
            self.strike_last(task, turn);
        }
        let at = self.at_mut(task);
        // The members of a list share one deadline, so it changes only between lists.
        if at.list.is_empty() && setback != Setback::Abandoned {
            at.failures = at.failures.saturating_add(1);
            at.timeouts = at.timeouts.saturating_add(u8::from(setback == Setback::Missed));
        }
        self.requeue(task);
    }

    /// Takes back a task's open assignments and its place in the next draw.
    pub(super) fn halt(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        self.unseat(task);
        while let Some((&(_, number), _)) = self.open.range(attempts_of(task)).next() {
            self.cancel_attempt(self.attempt(task, number), turn);
        }
        self.forget_times(task);
    }

    pub(super) fn unseat(&mut self, task: TaskId) {
        self.ready.remove(&task);
        self.votes.unstall(task);
        self.at_mut(task).seated = false;
    }

    /// As [`halt`](Self::halt), and its unsealed list or its ballot goes too.
    fn abandon(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        self.halt(task, turn);
        self.votes.forget(task);
        while !self.at(task).list.is_empty() {
            self.strike_last(task, turn);
        }
    }

    /// R17: rolls back the accused tasks and all that they reach, in ascending order.
    pub(crate) fn prune(&mut self, turn: &mut Turn<'_>) {
        let mut reached: BTreeSet<TaskId> = self.accused.drain(..).collect();
        if self.failure.is_some() {
            return;
        }
        let wiring = Arc::clone(&self.wiring);
        while let Some(task) = reached.pop_first() {
            if self.at(task).needed_by == 0 {
                continue;
            }
            self.abandon(task, turn);
            if self.at(task).finished {
                self.roll_back(task, turn);
                for &successor in wiring.successors(task) {
                    self.at_mut(successor).missing += 1;
                    reached.insert(successor);
                }
            }
            self.requeue(task);
        }
    }

    fn roll_back(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        self.remaining += 1;
        self.tally.rollbacks += 1;
        // Old holders matter only to a pass, to a sealed digest and to a late Accept.
        let forget = self.submission.terms.policy == Policy::Rollback
            && self.at(task).sealed.is_none()
            && !self.wiring.is_final(task);
        let (job, at) = (self.id, self.at_mut(task));
        at.finished = false;
        if let Some(holding) = at.holders.last_mut() {
            holding.awaits_verdict = false;
            if holding.merit == Merit::Standing {
                holding.merit = Merit::None;
            }
            let attempt = AttemptId { job, task, number: holding.number };
            turn.emit(holding.worker, |worker| Event::RolledBack { attempt, worker });
        }
        if forget {
            at.holders.clear();
        }
    }

    /// R19: the target has `output`, so the tasks that only it needed are never drawn again.
    pub(super) fn retire(&mut self, output: TaskId, turn: &mut Turn<'_>) {
        let mut released = vec![output];
        while let Some(task) = released.pop() {
            self.at_mut(task).needed_by -= 1;
            if self.at(task).needed_by == 0 {
                self.remaining -= u32::from(!self.at(task).finished);
                self.abandon(task, turn);
                released.extend(self.wiring.predecessors(task));
            }
        }
    }
}
