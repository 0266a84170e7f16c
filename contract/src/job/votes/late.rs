//! Attempts that are past their deadline and may still be answered (R42).

use super::ballot::MAX_ASKS;
use super::load_of;
use crate::job::{Job, Open, Turn};
use crate::roster::WorkerId;
use crate::{AttemptId, Event};

impl Job {
    /// Takes an attempt out of its worker's queue, and leaves it open for the longest allowance.
    pub(in crate::job) fn leave_open(
        &mut self,
        attempt: AttemptId,
        turn: &mut Turn<'_>,
    ) -> Option<Open> {
        let (AttemptId { task, number, .. }, longest_ms) = (attempt, self.longest_ms());
        let open = self.open.get_mut(&(task, number))?;
        let closes_ms = turn.now_ms.saturating_add(longest_ms - open.allowance_ms);
        open.closes_ms = Some(closes_ms);
        let open = *open;
        turn.roster.dequeue(open.worker, open.place, turn.now_ms);
        turn.emit(open.worker, |worker| Event::Overdue { attempt, worker, missed: true });
        self.votes.overdue.insert((closes_ms, task, number));
        self.votes.load -= load_of(self.task(task));
        self.votes.uncounted.insert(task);
        Some(open)
    }

    /// The overdue attempts that `worker` may still answer.
    pub(crate) fn overdue_of(&self, worker: WorkerId) -> impl Iterator<Item = AttemptId> {
        let attempts = self.votes.overdue.iter().map(|&(_, task, number)| (task, number));
        attempts
            .filter(move |key| self.open.get(key).is_some_and(|open| open.worker == worker))
            .map(|(task, number)| self.attempt(task, number))
    }

    /// When the next overdue attempt is closed.
    pub(in crate::job) fn next_closing_ms(&self) -> Option<u64> {
        self.votes.overdue.first().map(|(closes_ms, ..)| *closes_ms)
    }

    /// A worker that has had the longest allowance is not asked that question again.
    pub(in crate::job) fn close_overdue(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(closes_ms, task, number)) = self.votes.overdue.first()
            && closes_ms <= turn.now_ms
            && let Some(open) = self.time_out(self.attempt(task, number), turn)
        {
            let poll = self.ballot_mut(task).poll_mut(open.position);
            poll.asked.entry(open.worker).or_default().spent = MAX_ASKS;
        }
    }
}
