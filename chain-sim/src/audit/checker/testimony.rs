//! What accounts signed in a block. An event that speaks for an account needs its word.

use std::collections::{HashSet, VecDeque};

use proctor_contract::{
    Address, AttemptId, Blob, Bound, Event, JobId, Operation, Submission, TaskId, Trouble,
};

use super::job::Job;
use super::promises::Promises;
use super::{Fault, require};
use crate::block::Block;
use crate::chain::Refused;

/// An operation, cut down to what the schedule depends on.
#[derive(PartialEq, Eq, Hash)]
enum Word<'a> {
    Admit(Address, u16),
    Register,
    Leave,
    Rest,
    Claim(JobId),
    Withdraw(JobId),
    /// Any Done or Fail.
    Reply(AttemptId),
    Done(AttemptId, &'a [Blob]),
    Fail(AttemptId, &'a [Blob]),
    Reject(AttemptId, &'a [TaskId]),
    Accept(AttemptId),
    RejectOutput(AttemptId),
    Retry(JobId, u32),
    Watch(JobId),
}

/// A submission, with its bound if it is voted.
type Submitted<'a> = (&'a Submission, Option<Bound>);

#[derive(Default)]
pub(super) struct Testimony<'a> {
    words: HashSet<(Address, Word<'a>)>,
    submissions: VecDeque<(Address, Submitted<'a>)>,
    /// Each with its sender, in the block's order.
    upgrades: VecDeque<(Address, u16)>,
    rests: VecDeque<(Address, Trouble)>,
}

impl<'a> Testimony<'a> {
    /// Gathers the operations that were not refused, and shows them to the `promises`.
    pub(super) fn new(block: &'a Block, refusals: &[Refused], promises: &mut Promises) -> Self {
        let mut refusals = refusals.iter().map(|r| (r.transaction, r.operation)).peekable();
        let mut testimony = Self::default();
        for (outer, transaction) in (0..).zip(&block.transactions) {
            for (inner, operation) in (0..).zip(transaction.operations()) {
                if refusals.next_if_eq(&(outer, inner)).is_none() {
                    testimony.hear(transaction.sender(), operation);
                    promises.hear(transaction.sender(), operation, block.time_ms);
                }
            }
        }
        testimony
    }

    fn hear(&mut self, sender: Address, operation: &'a Operation) {
        let word = match *operation {
            Operation::Submit(ref job) => return self.submissions.push_back((sender, (job, None))),
            Operation::SubmitVoted { ref submission, bound } => {
                return self.submissions.push_back((sender, (submission, Some(bound))));
            }
            Operation::Upgrade { rules } => return self.upgrades.push_back((sender, rules)),
            Operation::Admit { account, weight, .. } => Word::Admit(account, weight),
            Operation::Register { .. } => Word::Register,
            Operation::Leave => Word::Leave,
            Operation::Rest { trouble } => {
                self.rests.push_back((sender, trouble));
                Word::Rest
            }
            Operation::Claim { job } => Word::Claim(job),
            Operation::Withdraw { job } => Word::Withdraw(job),
            Operation::Done { attempt, ref outputs } => Word::Done(attempt, outputs),
            Operation::Fail { attempt, ref outputs } => Word::Fail(attempt, outputs),
            Operation::Reject { attempt, ref inputs } => Word::Reject(attempt, inputs),
            Operation::Accept { attempt } => Word::Accept(attempt),
            Operation::RejectOutput { attempt } => Word::RejectOutput(attempt),
            Operation::Retry { job, pass } => Word::Retry(job, pass),
            Operation::Watch { job } => Word::Watch(job),
            _ => return,
        };
        if let Word::Done(attempt, _) | Word::Fail(attempt, _) = word {
            self.words.insert((sender, Word::Reply(attempt)));
        }
        self.words.insert((sender, word));
    }

    pub(super) fn next_submission(&mut self, source: Address) -> Result<Submitted<'a>, Fault> {
        let signed = self.submissions.pop_front().filter(|(sender, _)| *sender == source);
        signed.map(|(_, job)| job).ok_or_else(|| ("R4", format!("{source:?} submitted no job")))
    }

    /// Checks that `event` was asked for by the one account that may ask for it.
    pub(super) fn backs(
        &mut self,
        event: &Event,
        operator: Option<Address>,
        job: Option<&Job>,
    ) -> Result<(), Fault> {
        let target = job.map(|job| job.target);
        let said =
            |who: Option<Address>, word| who.is_some_and(|who| self.words.contains(&(who, word)));
        match *event {
            Event::Admitted { account, weight, .. } => {
                let signed = said(operator, Word::Admit(account, weight));
                require!(signed, "R2", "the operator did not give {account:?} that weight");
            }
            Event::Registered { worker } => {
                require!(said(Some(worker), Word::Register), "R3", "{worker:?} did not register");
            }
            Event::Left { worker } => {
                let signed =
                    said(Some(worker), Word::Leave) || said(operator, Word::Admit(worker, 0));
                require!(signed, "R3", "{worker:?} did not leave");
            }
            Event::Resting { worker, trouble } => {
                let signed = self.rests.pop_front() == Some((worker, trouble));
                require!(signed, "R46", "{worker:?} did not say that it rests for that reason");
            }
            Event::Upgraded { rules } => {
                let signed = self.upgrades.pop_front().is_some_and(|(sender, asked)| {
                    asked == rules && operator.is_none_or(|operator| operator == sender)
                });
                require!(signed, "R32", "the operator did not ask for rules {rules}");
            }
            Event::Claimed { job, worker, .. } => {
                let signed = said(Some(worker), Word::Claim(job));
                require!(signed, "R7", "{worker:?} did not claim job {job}");
            }
            Event::Withdrew { job, worker } => {
                let signed = said(Some(worker), Word::Withdraw(job))
                    || said(Some(worker), Word::Leave)
                    || said(Some(worker), Word::Rest)
                    || said(operator, Word::Admit(worker, 0));
                require!(signed, "R7", "{worker:?} did not withdraw from job {job}");
            }
            Event::Done { attempt, worker, ref outputs, failed } => {
                // A relay confirms a list's failure with a Done. A vote is what its worker signed.
                let has_lists = job.is_some_and(|job| job.has_lists);
                let signed = (failed && said(Some(worker), Word::Fail(attempt, outputs)))
                    || ((!failed || has_lists) && said(Some(worker), Word::Done(attempt, outputs)));
                require!(signed, "R14", "{worker:?} signed no such Done for {attempt}");
            }
            Event::Bounced { attempt, worker } => {
                let signed = said(Some(worker), Word::Reply(attempt));
                require!(signed, "R14", "{worker:?} signed no Done for {attempt}");
            }
            Event::Rejected { attempt, worker, ref inputs } => {
                let signed = said(Some(worker), Word::Reject(attempt, inputs));
                require!(signed, "R16", "{worker:?} signed no such Reject for {attempt}");
            }
            Event::Accepted { attempt, .. } => {
                let signed = said(target, Word::Accept(attempt));
                require!(signed, "R18", "the target did not accept {attempt}");
            }
            Event::OutputRejected { attempt, .. } => {
                let signed = said(target, Word::RejectOutput(attempt));
                require!(signed, "R18", "the target did not reject {attempt}");
            }
            Event::Watched { job } => {
                require!(
                    said(target, Word::Watch(job)),
                    "R54",
                    "the target does not watch job {job}"
                );
            }
            Event::PassStarted { job, pass: pass @ 2.., .. } => {
                let signed = said(target, Word::Retry(job, pass - 1));
                require!(signed, "R28", "the target did not ask for pass {pass} of job {job}");
            }
            _ => {}
        }
        Ok(())
    }
}
