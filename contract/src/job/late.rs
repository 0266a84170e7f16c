//! Attempts that are late and may still be answered (R42).

use super::wavefront::Setback;
use super::{Job, Open, Turn};
use crate::roster::WorkerId;
use crate::{AttemptId, Event};

/// Why an attempt is overdue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delay {
    /// It has had its allowance.
    Deadline,
    /// Its worker has missed in another way (R51).
    Miss,
    /// It takes longer than its peers did (R50).
    Pace,
}

part! {
    /// What is known of an overdue attempt.
    #[derive(Copy)]
    pub(super) struct Late {
        /// When it is closed for good.
        pub(super) closes_ms: u64,
        pub(super) missed: bool,
    }
}

impl Job {
    /// Whether this attempt outlasts its deadline.
    pub(super) fn stays_open(&self, open: &Open) -> bool {
        self.is_voted() || (self.flow.is_some() && !open.in_list)
    }

    /// Takes an attempt out of its worker's queue, and leaves it open for the longest allowance.
    pub(super) fn leave_open(&mut self, attempt: AttemptId, delay: Delay, turn: &mut Turn<'_>) {
        let (AttemptId { task, number, .. }, longest_ms) = (attempt, self.longest_ms());
        let open = self.open.get_mut(&(task, number));
        let Some(open) = open.filter(|open| open.late.is_none()) else { return };
        let used_ms = if delay == Delay::Deadline { open.allowance_ms } else { 0 };
        let closes_ms = turn.now_ms.saturating_add(longest_ms - used_ms);
        let missed = delay != Delay::Pace;
        open.late = Some(Late { closes_ms, missed });
        let open = *open;
        turn.roster.dequeue(open.worker, open.place, turn.now_ms);
        turn.emit(open.worker, |worker| Event::Overdue { attempt, worker, missed });
        self.overdue.insert((closes_ms, task, number));
        self.figures.overdue += 1;
        self.stop_timing((task, number), &open, turn.now_ms);
        if self.is_voted() {
            self.note_unawaited(task);
            self.votes.note_change(task);
        } else {
            self.head_draws -= 1;
        }
        self.set_back(task, Setback::Missed, turn);
    }

    /// The overdue attempts that `worker` may still answer.
    pub(crate) fn overdue_of(&self, worker: WorkerId) -> impl Iterator<Item = AttemptId> {
        let attempts = self.overdue.iter().map(|&(_, task, number)| (task, number));
        attempts
            .filter(move |key| self.open.get(key).is_some_and(|open| open.worker == worker))
            .map(|(task, number)| self.attempt(task, number))
    }

    /// When the next overdue attempt is closed.
    pub(super) fn next_closing_ms(&self) -> Option<u64> {
        self.overdue.first().map(|(closes_ms, ..)| *closes_ms)
    }

    /// Times out the overdue attempts that have had the longest allowance.
    pub(super) fn close_overdue(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(closes_ms, task, number)) = self.overdue.first()
            && closes_ms <= turn.now_ms
            && let Some(open) = self.time_out(self.attempt(task, number), turn)
        {
            if self.is_voted() {
                self.spend_asks(task, &open);
            } else {
                self.head_draws += 1;
            }
        }
    }
}
