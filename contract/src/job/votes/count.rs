//! Counting votes: seals, dropped claims and bars (R37, R40, R41).

use std::sync::Arc;

use super::ballot::{Ballot, Outcome, Poll};
use crate::job::flow::Mark;
use crate::job::{Holding, Job, Merit, Turn, attempts_of};
use crate::pool::Standing;
use crate::roster::WorkerId;
use crate::{AttemptId, Blob, Ending, Event, Kind, Majority, TaskId};

/// An outcome that has a majority.
struct Decision {
    outcome: Outcome,
    by: Majority,
    /// Each with the number of its vote's attempt, ascending.
    backers: Vec<(u32, WorkerId)>,
    others: Vec<(u32, WorkerId)>,
}

impl Job {
    /// R37: draws the consequences of all that has happened since the last count.
    pub(in crate::job) fn count_votes(&mut self, turn: &mut Turn<'_>) {
        while self.failure.is_none()
            && self.ending.is_none()
            && let Some(task) = self.votes.uncounted.pop_first()
        {
            match self.decision(task) {
                Some(Decision { outcome: Outcome::No, .. }) => self.drop_claim(task, turn),
                Some(decision) => self.seal_by_votes(task, decision, turn),
                None => self.finish_if_supplied(task, turn),
            }
            self.requeue(task);
        }
    }

    fn decision(&self, task: TaskId) -> Option<Decision> {
        let (ballot, promise) = (self.votes.ballots.get(&task)?, self.votes.promise?);
        let Ballot { runs, claim, .. } = ballot;
        let decide = |poll: &Poll| {
            let (outcome, by) =
                ballot.support(poll).into_iter().find_map(|(outcome, support)| {
                    Some((outcome, support.majority(promise.latest_liars, promise.lead)?))
                })?;
            let voters = |backs: bool| {
                let votes =
                    poll.votes.iter().filter(|(_, vote)| (vote.outcome == *outcome) == backs);
                let mut voters: Vec<_> =
                    votes.map(|(worker, vote)| (vote.number, *worker)).collect();
                voters.sort_unstable();
                voters
            };
            Some(Decision {
                outcome: outcome.clone(),
                by,
                backers: voters(true),
                others: voters(false),
            })
        };
        let polls = claim.iter().map(|claim| &claim.poll).chain([runs]);
        polls.filter_map(decide).min_by(|one, other| one.outcome.cmp(&other.outcome))
    }

    fn seal_by_votes(&mut self, task: TaskId, decision: Decision, turn: &mut Turn<'_>) {
        let Decision { outcome, by, backers, others } = decision;
        let Some(&(number, last)) = backers.last() else { return };
        let (blobs, failed): (Arc<[Blob]>, _) = match outcome {
            Outcome::Done(outputs) => (outputs, false),
            Outcome::Failed(report) => ([report].into(), true),
            Outcome::No => return,
        };
        let attempt = self.attempt(task, number);
        turn.emit(last, |worker| Event::Decided { attempt, worker, failed, by });
        if let Some(promise) = self.votes.promise.as_mut().filter(|_| by == Majority::Lead) {
            promise.lead_seals += 1;
        }
        backers.iter().for_each(|(_, backer)| self.mark(*backer, Mark::Stood));
        self.overtake(task, number, turn);
        self.halt(task, turn);
        self.votes.ballots.remove(&task);
        // A check may accept several outputs, so only a Voted task's votes prove anything.
        if matches!(self.task(task).kind, Kind::Voted { .. }) {
            for (number, worker) in others {
                self.bar(self.attempt(task, number), worker, turn);
            }
        }
        let member = |(number, worker)| {
            let (blobs, merit) = (blobs.clone(), Merit::Lasting);
            Holding { number, worker, blobs, merit, awaits_verdict: false }
        };
        self.at_mut(task).list = backers.into_iter().map(member).collect();
        if failed {
            self.failure = Some(task);
        } else {
            self.seal(task);
        }
    }

    /// R40: the task needs a new head. Its tickets stay.
    pub(super) fn drop_claim(&mut self, task: TaskId, turn: &mut Turn<'_>) {
        let Some((number, head)) =
            self.ballot_mut(task).claim.take().map(|claim| (claim.number, claim.head))
        else {
            return;
        };
        let attempt = self.attempt(task, number);
        turn.roster[head].credit.rejects_received += 1;
        turn.emit(head, |worker| Event::ClaimDropped { attempt, worker });
        self.mark(head, Mark::Refused);
        self.tally.rollbacks += 1;
        self.at_mut(task).seated = false;
        let checks = self.open.range(attempts_of(task)).filter(|(_, open)| open.position > 0);
        for number in checks.map(|((_, number), _)| *number).collect::<Vec<_>>() {
            self.cancel_attempt(self.attempt(task, number), turn);
        }
    }

    /// R41: `attempt` is the vote that proves `worker` wrong.
    pub(super) fn bar(&mut self, attempt: AttemptId, worker: WorkerId, turn: &mut Turn<'_>) {
        if !self.votes.barred.insert(worker) {
            return;
        }
        turn.roster[worker].credit.barred += 1;
        turn.emit(worker, |worker| Event::Barred { attempt, worker });
        self.pool.update(worker, |entry| entry.standing = Standing::Out);
        self.dismiss_assignments(worker, turn);
        let liars = self.liars();
        if self.votes.barred.len() > liars as usize {
            self.end(Ending::BoundBroken { liars });
        }
    }
}
