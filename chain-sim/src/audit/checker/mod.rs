//! A second opinion on the schedule, which shares no scheduling code with the contract.
//!
//! A replay shows only that the producer ran the contract. This checker follows the events that the
//! contract reports and tests them against `docs/protocol.md`: every assignment was executable and
//! drawn by the beacon, every reply was signed by its assignee, every rollback was the right
//! closure, and no executable task was left out. Deadlines, limits and digests are left to the
//! replay. Where the contract walks the graph, the checker tests a condition on each task.
//!
//! `schedule` and `draws` follow a job of rules 1, and `votes` a voted one.

mod claimants;
mod dice;
mod draws;
mod node;
mod schedule;
mod table;
mod testimony;
#[cfg(test)]
mod tests;
mod votes;

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{Address, Event, JobId};

use crate::block::Block;
use crate::chain::Receipt;
use crate::genesis::Genesis;
use crate::violation::Violation;
use schedule::Schedule;
use table::Table;
use testimony::Testimony;
use votes::VotedJob;

/// A rule of `docs/protocol.md`, and how it is broken.
type Fault = (&'static str, String);

/// Fails with a rule and a formatted message unless the condition holds.
macro_rules! require {
    ($holds:expr, $rule:literal, $($message:tt)+) => {
        if !$holds {
            return Err(($rule, format!($($message)+)));
        }
    };
}
use require;

/// A running job.
struct Job {
    target: Address,
    scheme: Scheme,
}

enum Scheme {
    Dealt(Box<Schedule>),
    Voted(Box<VotedJob>),
}

pub(super) struct Checker {
    table: Table,
    jobs: BTreeMap<JobId, Job>,
    /// The jobs to look at when the block ends: those with an event, or with work left over.
    watched: BTreeSet<JobId>,
}

impl Checker {
    pub(super) fn new(genesis: &Genesis) -> Self {
        let table = Table::new(&genesis.params);
        Self { table, jobs: BTreeMap::new(), watched: BTreeSet::new() }
    }

    pub(super) fn check(&mut self, block: &Block, receipt: &Receipt) -> Result<(), Violation> {
        (self.table.beacon, self.table.proposer) = (receipt.beacon, block.proposer);
        let mut testimony = Testimony::new(block, &receipt.refusals);
        let followed =
            receipt.events.iter().try_for_each(|event| self.follow(event, &mut testimony));
        followed
            .and_then(|()| self.end_block())
            .map_err(|(rule, message)| Violation::new(block.height, rule, message))
    }

    fn follow(&mut self, event: &Event, testimony: &mut Testimony<'_>) -> Result<(), Fault> {
        let job = event.job().and_then(|id| self.jobs.get(&id));
        testimony.backs(event, self.table.operator, job)?;
        self.table.follow(event)?;
        let Some(id) = event.job() else { return Ok(()) };
        if let Event::Submitted { source, .. } = *event {
            let (submission, bound) = testimony.next_submission(source)?;
            let scheme = match bound {
                None => Schedule::new(id, submission).map(Box::new).map(Scheme::Dealt),
                Some(bound) => VotedJob::new(id, submission, bound, &self.table)
                    .map(Box::new)
                    .map(Scheme::Voted),
            };
            let scheme = scheme.map_err(in_job(id))?;
            self.jobs.insert(id, Job { target: submission.target, scheme });
        }
        let job =
            self.jobs.get_mut(&id).ok_or_else(|| ("R6", format!("job {id} is not running")))?;
        let followed = match &mut job.scheme {
            Scheme::Dealt(schedule) => schedule.follow(event, &self.table),
            Scheme::Voted(votes) => votes.follow(event, &self.table),
        };
        followed.map_err(in_job(id))?;
        if matches!(event, Event::Ended(_)) {
            self.jobs.remove(&id);
        }
        self.watched.insert(id);
        Ok(())
    }

    fn end_block(&mut self) -> Result<(), Fault> {
        for id in std::mem::take(&mut self.watched) {
            let Some(job) = self.jobs.get_mut(&id) else { continue };
            let goes_on = match &mut job.scheme {
                Scheme::Dealt(job) => job.end_block(&self.table).map(|()| job.awaits_beacon()),
                Scheme::Voted(job) => job.end_block(&self.table).map(|()| job.awaits_block()),
            };
            self.watched.extend(goes_on.map_err(in_job(id))?.then_some(id));
        }
        Ok(())
    }
}

fn in_job(job: JobId) -> impl Fn(Fault) -> Fault {
    move |(rule, message)| (rule, format!("job {job}: {message}"))
}
