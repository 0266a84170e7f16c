//! A running job: the scheme that draws its tasks, and then its round of moves.

use std::collections::VecDeque;

use proctor_contract::{Address, Bound, Event, JobId, Submission};

use super::Fault;
use super::claimants::Claimants;
use super::lanes::{Lanes, Lateness, Place};
use super::moves::{Round, expect, is_of_round};
use super::promises::Promises;
use super::schedule::Schedule;
use super::table::{Rank, Table};
use super::votes::VotedJob;

/// What differs between jobs with and without votes.
pub(super) trait Scheme: Send + Sync {
    /// Takes any event up to the end of the block's draw.
    fn follow(&mut self, event: &Event, table: &Table) -> Result<(), Fault>;
    /// Checks that the block has left nothing out up to there.
    fn end_draw(&mut self, table: &Table) -> Result<(), Fault>;
    /// Whether the next block has work for the job, even if it is empty.
    fn awaits_block(&self) -> bool;

    fn claimants(&self) -> &Claimants;
    fn lanes(&self) -> &Lanes;
    fn lanes_mut(&mut self) -> &mut Lanes;
    /// R46 and R51: calls for what follows when a claimant is silent.
    fn silence(&mut self, worker: Rank);

    /// Whether the job moves, and no failure has halted it.
    fn may_move(&self) -> bool;
    /// R48: whether `taker` may have this loose attempt.
    fn may_take(&self, place: Place, taker: Rank) -> bool;
    /// Moves it, and gives the new attempt's number and position.
    fn hand_over(&mut self, place: Place, taker: Rank, table: &Table) -> (u32, u16);
    /// R50: whether tasks are left to seat, and the load allows it.
    fn has_tasks_to_seat(&mut self) -> bool;
    /// R42: makes an open attempt overdue.
    fn leave_open(&mut self, place: Place, why: Lateness, table: &Table);
}

pub(super) struct Job {
    id: JobId,
    pub(super) target: Address,
    pub(super) has_lists: bool,
    scheme: Box<dyn Scheme>,
    /// Whether the present block may draw for it. An idle job costs a block only this test and the
    /// next.
    watched: bool,
    /// Whether its last round left the next draw something to do.
    asks_for_block: bool,
    /// From when on a round may have events, although nothing has happened.
    alarm_ms: Option<u64>,
    /// The events of the present block's round that have still to come, once it has begun.
    round: Option<VecDeque<Event>>,
}

impl Job {
    pub(super) fn new(
        id: JobId,
        submission: &Submission,
        bound: Option<Bound>,
        table: &Table,
    ) -> Result<Self, Fault> {
        let scheme: Box<dyn Scheme> = match bound {
            None => Box::new(Schedule::new(id, submission, table)?),
            Some(bound) => Box::new(VotedJob::new(id, submission, bound, table)?),
        };
        let (target, has_lists) = (submission.target, bound.is_none());
        Ok(Self {
            id,
            target,
            has_lists,
            scheme,
            watched: true,
            asks_for_block: false,
            alarm_ms: None,
            round: None,
        })
    }

    pub(super) fn follow(
        &mut self,
        event: &Event,
        table: &Table,
        promises: &mut Promises,
    ) -> Result<(), Fault> {
        self.watched = true;
        if self.round.is_some() || is_of_round(event) {
            expect(Some(event), self.round(table)?.pop_front().as_ref())?;
        } else {
            self.scheme.follow(event, table)?;
        }
        let lanes = self.scheme.lanes_mut();
        if matches!(event, Event::Ended(_)) {
            lanes.stop_moving();
        }
        for (worker, busy) in lanes.busy.drain(..) {
            promises.set_busy(table.address(worker), busy, table.now_ms);
        }
        Ok(())
    }

    /// R46.
    pub(super) fn silence(&mut self, worker: Rank) {
        if self.scheme.lanes().is_moving() && self.scheme.claimants().presence(worker).is_some() {
            self.watched = true;
            self.scheme.silence(worker);
        }
    }

    /// The first call in a block ends the draw, and works the round out.
    fn round(&mut self, table: &Table) -> Result<&mut VecDeque<Event>, Fault> {
        if self.round.is_none() {
            if self.watched {
                self.scheme.end_draw(table)?;
            }
            let (events, alarm_ms) = Round::play(self.id, &mut *self.scheme, table);
            // The next block draws the tasks of overdue attempts, and moves may open the window.
            self.asks_for_block = events.iter().any(|event| matches!(event, Event::Overdue { .. }))
                || (!events.is_empty() && self.scheme.has_tasks_to_seat());
            (self.round, self.alarm_ms) = (Some(events), alarm_ms);
        }
        Ok(self.round.get_or_insert_default())
    }

    pub(super) fn end_block(&mut self, table: &Table) -> Result<(), Fault> {
        if self.watched || self.alarm_ms.is_some_and(|alarm_ms| alarm_ms <= table.now_ms) {
            expect(None, self.round(table)?.front())?;
            (self.round, self.watched) = (None, self.asks_for_block || self.scheme.awaits_block());
        }
        Ok(())
    }
}
