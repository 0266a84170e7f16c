//! Attempts that are slower than their peers, and workers that are overtaken or silent (R46, R50,
//! R51).

use super::Lane;
use crate::job::claims::Pause;
use crate::job::late::Delay;
use crate::job::{Job, Open, OpenKey, Turn, attempts_of};
use crate::pool::Standing;
use crate::roster::WorkerId;
use crate::{AttemptId, Event, TaskId};

impl Job {
    /// R50: makes the due attempts overdue. Tells when the next is due, if that would matter.
    pub(super) fn find_overdue(&mut self, turn: &mut Turn<'_>) -> Option<u64> {
        let pace = &self.flow.as_ref()?.pace;
        if self.awaits_window() || pace.next_due_ms().and(self.free_claimants().next()).is_none() {
            return None;
        }
        for key in pace.due(turn.now_ms) {
            let lane = self.open.get(&key).and_then(|open| self.lane(open.worker));
            let waiting = lane.into_iter().flat_map(|lane| lane.fixed.values().copied());
            for attempt in self.outside_lists([key].into_iter().chain(waiting)) {
                self.leave_open(attempt, Delay::Pace, turn);
            }
            self.ask_for_block();
        }
        self.flow.as_ref()?.pace.next_due_ms()
    }

    /// R50: until when the measured times put off the deadline of a running attempt.
    pub(in crate::job) fn reprieve_ms(&self, attempt: AttemptId, open: &Open) -> Option<u64> {
        let (_, started_ms) = *self.lane(open.worker)?.running.get(&open.place)?;
        let (peers, clock) = open.clock((attempt.task, attempt.number), started_ms)?;
        let due_ms = self.flow.as_ref()?.pace.due_ms(peers, &clock)?;
        Some(due_ms.min(started_ms.saturating_add(self.longest_ms())))
    }

    fn outside_lists(&self, keys: impl Iterator<Item = OpenKey>) -> Vec<AttemptId> {
        keys.filter(|key| self.open.get(key).is_some_and(|open| !open.in_list))
            .map(|(task, number)| self.attempt(task, number))
            .collect()
    }

    /// R51: the attempts that a miss of `worker` leaves open.
    pub(in crate::job) fn running_of(&self, worker: WorkerId) -> Vec<AttemptId> {
        let running = self.lane(worker).into_iter().flat_map(|lane| lane.running.values());
        self.outside_lists(running.map(|(key, _)| *key))
    }

    /// R51: the attempt `number` has brought the task's result.
    pub(in crate::job) fn overtake(&mut self, task: TaskId, number: u32, turn: &mut Turn<'_>) {
        let earlier = self.open.range(attempts_of(task)).take_while(|(key, _)| key.1 < number);
        let slow = earlier.filter(|(_, open)| open.late.is_some_and(|late| !late.missed));
        for (number, open) in slow.map(|(key, open)| (key.1, *open)).collect::<Vec<_>>() {
            let started_ms = self.lane(open.worker).and_then(|lane| lane.started_ms(open.place));
            let pause = Pause::Overtaken { ran_ms: started_ms.map_or(0, |ms| turn.now_ms - ms) };
            let (attempt, running) = (self.attempt(task, number), self.running_of(open.worker));
            self.close(attempt, turn);
            turn.emit(open.worker, |worker| Event::Overtaken { attempt, worker });
            self.lapse(open.worker, running, pause, turn);
        }
    }

    /// R51: as [`overtake`](Self::overtake), for a Done that nobody has checked yet. A liar that
    /// answers at once would otherwise have every honest worker paused.
    pub(in crate::job) fn overtake_unchecked(
        &mut self,
        (task, number): OpenKey,
        worker: WorkerId,
        turn: &mut Turn<'_>,
    ) {
        if self.lane(worker).is_some_and(|lane| lane.stood > 0) {
            self.overtake(task, number, turn);
        }
    }

    /// R46.
    pub(crate) fn note_silence(&mut self, worker: WorkerId, turn: &mut Turn<'_>) {
        if self.flow.is_some() && self.pool.standing(worker) != Standing::Out {
            // One whose claim does not lapse has no way to claim again.
            let lapses = self.submission.terms.pause_factor > 0;
            self.change_lane(worker, turn, |lane| lane.silent = lapses);
            self.lapse(worker, self.running_of(worker), Pause::None, turn);
            self.wake_stalled();
        }
    }

    /// R44: whether a reply may still be hoped for from `worker`.
    pub(in crate::job) fn shows_life(&self, worker: WorkerId) -> bool {
        !self.lane(worker).is_some_and(|Lane { silent, .. }| *silent)
    }
}
