//! What accounts signed in a block. An event that speaks for an account needs its word.

use std::collections::{HashSet, VecDeque};

use proctor_contract::{Address, AttemptId, Event, JobId, Operation, Submission, TaskId};

use super::{Fault, require};
use crate::block::Block;
use crate::chain::Refused;

/// An operation, cut down to what the schedule depends on.
#[derive(PartialEq, Eq, Hash)]
enum Word<'a> {
    Admit(Address, u16),
    Register,
    Leave,
    Claim(JobId),
    Withdraw(JobId),
    Done(AttemptId),
    Reject(AttemptId, &'a [TaskId]),
    Accept(AttemptId),
    RejectOutput(AttemptId),
    Retry(JobId, u32),
}

pub(super) struct Testimony<'a> {
    words: HashSet<(Address, Word<'a>)>,
    submissions: VecDeque<(Address, &'a Submission)>,
}

impl<'a> Testimony<'a> {
    /// Gathers the operations that were not refused.
    pub(super) fn new(block: &'a Block, refusals: &[Refused]) -> Self {
        let mut refusals = refusals.iter().map(|r| (r.transaction, r.operation)).peekable();
        let mut testimony = Self { words: HashSet::new(), submissions: VecDeque::new() };
        for (outer, transaction) in (0..).zip(&block.transactions) {
            for (inner, operation) in (0..).zip(transaction.operations()) {
                if refusals.next_if_eq(&(outer, inner)).is_none() {
                    testimony.hear(transaction.sender(), operation);
                }
            }
        }
        testimony
    }

    fn hear(&mut self, sender: Address, operation: &'a Operation) {
        let word = match *operation {
            Operation::Submit(ref job) => return self.submissions.push_back((sender, job)),
            Operation::Admit { account, weight, .. } => Word::Admit(account, weight),
            Operation::Register { .. } => Word::Register,
            Operation::Leave => Word::Leave,
            Operation::Claim { job } => Word::Claim(job),
            Operation::Withdraw { job } => Word::Withdraw(job),
            Operation::Done { attempt, .. } | Operation::Fail { attempt, .. } => {
                Word::Done(attempt)
            }
            Operation::Reject { attempt, ref inputs } => Word::Reject(attempt, inputs),
            Operation::Accept { attempt } => Word::Accept(attempt),
            Operation::RejectOutput { attempt } => Word::RejectOutput(attempt),
            Operation::Retry { job, pass } => Word::Retry(job, pass),
            _ => return,
        };
        self.words.insert((sender, word));
    }

    pub(super) fn next_submission(&mut self, source: Address) -> Result<&'a Submission, Fault> {
        let signed = self.submissions.pop_front().filter(|(sender, _)| *sender == source);
        signed.map(|(_, job)| job).ok_or_else(|| ("R4", format!("{source:?} submitted no job")))
    }

    /// Checks that `event` was asked for by the one account that may ask for it.
    pub(super) fn backs(
        &self,
        event: &Event,
        operator: Option<Address>,
        target: Option<Address>,
    ) -> Result<(), Fault> {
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
            Event::Claimed { job, worker, .. } => {
                let signed = said(Some(worker), Word::Claim(job));
                require!(signed, "R7", "{worker:?} did not claim job {job}");
            }
            Event::Withdrew { job, worker } => {
                let signed = said(Some(worker), Word::Withdraw(job))
                    || said(Some(worker), Word::Leave)
                    || said(operator, Word::Admit(worker, 0));
                require!(signed, "R7", "{worker:?} did not withdraw from job {job}");
            }
            Event::Done { attempt, worker, .. } | Event::Bounced { attempt, worker } => {
                let signed = said(Some(worker), Word::Done(attempt));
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
            Event::PassStarted { job, pass: pass @ 2.., .. } => {
                let signed = said(target, Word::Retry(job, pass - 1));
                require!(signed, "R28", "the target did not ask for pass {pass} of job {job}");
            }
            _ => {}
        }
        Ok(())
    }
}
