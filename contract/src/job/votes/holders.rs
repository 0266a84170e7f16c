//! More holders for an output that could not be had, or that failed its readers' check (R43).

use std::sync::Arc;

use super::ballot::Asks;
use crate::job::{Holding, Job, Merit, Open, Turn};
use crate::{Event, TaskId};

impl Job {
    /// The assignee of `open` has rejected `inputs`.
    pub(super) fn want_inputs(
        &mut self,
        task: TaskId,
        open: &Open,
        inputs: &[TaskId],
        turn: &mut Turn<'_>,
    ) {
        let is_exhausted =
            |input: &TaskId| self.votes.ballots.get(input).is_some_and(|ballot| ballot.exhausted);
        match inputs.first().filter(|_| inputs.iter().all(is_exhausted)) {
            Some(&input) => drop(self.ballot_mut(task).lacking.insert(open.worker, input)),
            None => self.refund(task, open),
        }
        inputs.iter().for_each(|input| self.want_holders(*input, turn));
    }

    /// The target has rejected a delivery. Another that it has yet to judge may be good.
    pub(in crate::job) fn want_output(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        if !self.at(task).holders.iter().any(|holding| holding.awaits_verdict) {
            self.want_holders(task, turn);
        }
    }

    fn want_holders(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        let (at, ballot) =
            (&mut self.tasks[task.index()], self.votes.ballots.entry(task).or_default());
        for holding in &mut at.holders {
            // Those who hold it already are asked after those who do not.
            ballot.runs.asked.entry(holding.worker).or_insert(Asks { times: 1, spent: 0 });
            if holding.merit == Merit::Standing {
                holding.merit = Merit::None;
            }
        }
        ballot.supplied = false;
        self.votes.uncounted.insert(task);
        if !std::mem::take(&mut at.finished) {
            return;
        }
        self.remaining += 1;
        turn.events.push(Event::HoldersWanted { job: self.id, task });
        for &successor in Arc::clone(&self.wiring).successors(task) {
            self.at_mut(successor).missing += 1;
            self.ready.remove(&successor);
            self.votes.unstall(successor);
        }
    }

    /// A Done that is no vote: of a sealed task, or of one that its readers check.
    pub(super) fn supply(&mut self, task: TaskId, holding: Holding) {
        self.hold(task, holding);
        self.ballot_mut(task).supplied = true;
    }

    /// The whole wave is awaited, or a liar's quick Done would keep the honest from ever holding.
    pub(super) fn finish_if_supplied(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        let supplied = self.votes.ballots.get(&task).is_some_and(|ballot| ballot.supplied);
        if supplied && !self.at(task).finished && !self.awaits_reply(task) {
            if let Some(&Holding { number, worker, .. }) = self.at(task).holders.last() {
                self.overtake_unchecked((task, number), worker, turn);
            }
            self.unseat(task);
            self.finish(task);
        }
    }
}
