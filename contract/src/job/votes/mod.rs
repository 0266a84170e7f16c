//! Voted jobs, the rules from R33 on. This file takes their replies; the files beside it count the
//! votes, ask for more, and find holders.

mod ballot;
mod count;
mod holders;
mod waves;

use std::collections::{BTreeMap, BTreeSet};

use self::ballot::{Ballot, Claim, MAX_ASKS, Outcome, Poll, Vote};
use super::{Holding, Job, Open, Turn};
use crate::roster::WorkerId;
use crate::{Blob, Kind, Promise, Task, TaskId};

part! {
    /// What a voted job keeps beside the progress of its tasks. It stays empty in any other job.
    #[derive(Default)]
    pub(super) struct Votes {
        /// `None` until the first draw.
        pub(super) promise: Option<Promise>,
        pub(super) barred: BTreeSet<WorkerId>,
        ballots: BTreeMap<TaskId, Ballot>,
        /// The tasks that have changed since the last count.
        uncounted: BTreeSet<TaskId>,
        /// The executable tasks that have nobody to ask.
        stalled: BTreeSet<TaskId>,
        /// Of the open assignments that are not overdue.
        load: u64,
    }
}

impl Votes {
    /// Whether the next block has votes to count, even if it is empty.
    pub(super) fn awaits_count(&self) -> bool {
        !self.uncounted.is_empty()
    }

    pub(super) fn note_change(&mut self, task: TaskId) {
        self.uncounted.insert(task);
    }

    pub(super) fn unstall(&mut self, task: TaskId) {
        self.stalled.remove(&task);
    }

    /// Drops the ballot of a task that is no longer needed.
    pub(super) fn forget(&mut self, task: TaskId) {
        self.ballots.remove(&task);
    }

    /// After a confirmed failure nothing is counted or asked.
    pub(super) fn stop(&mut self) {
        self.uncounted.clear();
        self.stalled.clear();
    }
}

/// R38: what one assignment of `task` adds to a block's notices.
pub(super) fn load_of(task: &Task) -> u64 {
    (1 + task.inputs.len() + task.witnesses.len()) as u64
}

impl Job {
    pub(crate) fn is_voted(&self) -> bool {
        self.bound.is_some()
    }

    pub(crate) fn has_lead_seal(&self) -> bool {
        self.votes.promise.is_some_and(|promise| promise.lead_seals > 0)
    }

    /// The bound f at the latest draw.
    pub(super) fn liars(&self) -> u32 {
        self.votes.promise.map_or(0, |promise| promise.latest_liars)
    }

    fn ballot_mut(&mut self, task: TaskId) -> &mut Ballot {
        self.votes.ballots.entry(task).or_default()
    }

    /// The head and outputs of the claim that a Checked task's voters judge.
    pub(super) fn claim_on(&self, task: TaskId) -> Option<(WorkerId, &[Blob])> {
        let claim = self.votes.ballots.get(&task)?.claim.as_ref()?;
        Some((claim.head, &claim.outputs))
    }

    pub(super) fn holds_ticket(&self, task: TaskId, worker: WorkerId) -> bool {
        self.votes.ballots.get(&task).is_some_and(|ballot| ballot.tickets.contains_key(&worker))
    }

    /// Counts an assignment that a draw makes.
    pub(super) fn note_drawn(&mut self, task: TaskId, position: u16) {
        self.ballot_mut(task).poll_mut(position).drawn += 1;
    }

    /// Keeps the books on a new assignment.
    pub(super) fn note_asked(&mut self, task: TaskId, open: &Open) {
        self.votes.load += load_of(self.task(task));
        let ballot = self.ballot_mut(task);
        ballot.exhausted = false;
        let asks = ballot.poll_mut(open.position).asked.entry(open.worker).or_default();
        (asks.times, asks.spent) = (asks.times + 1, asks.spent + 1);
    }

    /// Keeps the books on an assignment that has closed in time, or become overdue.
    pub(super) fn note_unawaited(&mut self, task: TaskId) {
        self.votes.load -= load_of(self.task(task));
    }

    /// R42: a worker that has had the longest allowance is not asked that question again.
    pub(super) fn spend_asks(&mut self, task: TaskId, open: &Open) {
        let poll = self.ballot_mut(task).poll_mut(open.position);
        poll.asked.entry(open.worker).or_default().spent = MAX_ASKS;
    }

    /// R39: an assignment that came to nothing through no fault of its worker uses no ask up.
    pub(super) fn refund(&mut self, task: TaskId, open: &Open) {
        let poll = self.votes.ballots.get_mut(&task).map(|ballot| ballot.poll_mut(open.position));
        if let Some(asks) = poll.and_then(|poll| poll.asked.get_mut(&open.worker)) {
            asks.spent = asks.spent.saturating_sub(1);
        }
    }

    /// R35, R40 and R43: a Done or Fail that has passed the checks of R15.
    pub(super) fn cast(&mut self, task: TaskId, reply: Holding, failed: bool, turn: &mut Turn<'_>) {
        let (Holding { number, worker, .. }, kind) = (&reply, self.task(task).kind);
        let (number, worker) = (*number, *worker);
        if failed {
            let vote = Vote { number, outcome: Outcome::Failed(reply.blobs[0]) };
            self.ballot_mut(task).runs.votes.insert(worker, vote);
            return;
        }
        match (&self.at(task).sealed, kind) {
            (Some(sealed), _) if *sealed != reply.blobs => {
                return self.bar(self.attempt(task, number), worker, turn);
            }
            (Some(_), _) | (None, Kind::Fallible { .. }) => return self.supply(task, reply),
            _ => {}
        }
        let outputs = &reply.blobs[..kind.outputs() as usize];
        let vote = Vote { number, outcome: Outcome::Done(outputs.into()) };
        if matches!(kind, Kind::Voted { .. }) {
            self.ballot_mut(task).runs.votes.insert(worker, vote);
            return;
        }
        if self.claim_on(task).is_none() {
            // A seat in a frozen draw was made to ask for a head.
            self.at_mut(task).seated = false;
        }
        let first =
            || Claim { head: worker, number, outputs: outputs.into(), poll: Poll::default() };
        let claim = self.ballot_mut(task).claim.get_or_insert_with(first);
        if *claim.outputs == *outputs {
            claim.poll.votes.insert(worker, vote);
        }
    }

    /// R40 and R43: a Reject is a vote only where it answers a claim and names no input.
    pub(super) fn weigh_reject(
        &mut self,
        (task, number): (TaskId, u32),
        open: &Open,
        inputs: &[TaskId],
        turn: &mut Turn<'_>,
    ) {
        if !inputs.is_empty() {
            self.want_inputs(task, open, inputs, turn);
        } else if open.position > 0 {
            let vote = Vote { number, outcome: Outcome::No };
            self.ballot_mut(task).poll_mut(open.position).votes.insert(open.worker, vote);
        }
    }
}
