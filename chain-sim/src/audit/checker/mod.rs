//! A second opinion on the schedule, which shares no scheduling code with the contract.
//!
//! A replay shows only that the producer ran the contract. This checker follows the events that the
//! contract reports and tests them against `docs/protocol.md`: every assignment was executable and
//! drawn by the beacon, every reply was signed by its assignee, every rollback was the right
//! closure, and no executable task was left out. Deadlines, limits and digests are left to the
//! replay. Where the contract walks the graph, the checker tests a condition on each task.
//!
//! `schedule` and `draws` follow a job without votes, and `votes` a voted one. What the two share
//! when they move is in `lanes`, `times` and `moves`.

mod claimants;
mod consequences;
mod dice;
mod draws;
mod job;
mod lanes;
mod moves;
mod node;
mod promises;
mod schedule;
mod table;
mod testimony;
#[cfg(test)]
mod tests;
mod times;
mod votes;

use std::collections::BTreeMap;

use proctor_contract::{Event, JobId};

use crate::block::Block;
use crate::chain::Receipt;
use crate::genesis::Genesis;
use crate::violation::Violation;
use job::Job;
use promises::Promises;
use table::Table;
use testimony::Testimony;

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

pub(super) struct Checker {
    table: Table,
    promises: Promises,
    jobs: BTreeMap<JobId, Job>,
}

impl Checker {
    pub(super) fn new(genesis: &Genesis) -> Self {
        let table = Table::new(&genesis.params);
        Self { table, promises: Promises::default(), jobs: BTreeMap::new() }
    }

    pub(super) fn check(&mut self, block: &Block, receipt: &Receipt) -> Result<(), Violation> {
        (self.table.beacon, self.table.proposer) = (receipt.beacon, block.proposer);
        self.table.now_ms = block.time_ms;
        let mut testimony = Testimony::new(block, &receipt.refusals, &mut self.promises);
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
        self.promises.follow(event, self.table.now_ms)?;
        if let Event::Silent { worker } = event {
            let worker = self.table.rank(worker)?;
            self.jobs.values_mut().for_each(|job| job.silence(worker));
        }
        let Some(id) = event.job() else { return Ok(()) };
        if let Event::Submitted { source, .. } = *event {
            let (submission, bound) = testimony.next_submission(source)?;
            self.jobs.insert(id, Job::new(id, submission, bound, &self.table).map_err(in_job(id))?);
        }
        let job =
            self.jobs.get_mut(&id).ok_or_else(|| ("R6", format!("job {id} is not running")))?;
        job.follow(event, &self.table, &mut self.promises).map_err(in_job(id))?;
        if matches!(event, Event::Ended(_)) {
            self.jobs.remove(&id);
        }
        Ok(())
    }

    fn end_block(&mut self) -> Result<(), Fault> {
        for (id, job) in &mut self.jobs {
            job.end_block(&self.table).map_err(in_job(*id))?;
        }
        self.promises.end_block(self.table.now_ms)
    }
}

fn in_job(job: JobId) -> impl Fn(Fault) -> Fault {
    move |(rule, message)| (rule, format!("job {job}: {message}"))
}
