//! A second opinion on the schedule, which shares no scheduling code with the contract.
//!
//! A replay shows only that the producer ran the contract. This checker follows the events that the
//! contract reports and tests them against `docs/protocol.md`: every assignment was executable and
//! drawn by the beacon, every reply was signed by its assignee, every rollback was the right
//! closure, and no executable task was left out. Deadlines, limits and digests are left to the
//! replay. Where the contract walks the graph, the checker tests a condition on each task.

mod draws;
mod node;
mod schedule;
mod testimony;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use proctor_contract::{Address, Digest, Event, JobId};

use crate::block::Block;
use crate::chain::Receipt;
use crate::genesis::Genesis;
use crate::violation::Violation;
use schedule::Schedule;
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

/// What a draw needs from outside its job.
struct Table {
    operator: Option<Address>,
    draw_delay: usize,
    weights: HashMap<Address, u16>,
    /// Each worker's place in the order of first registration.
    ranks: HashMap<Address, usize>,
    /// Of the block that is being checked.
    beacon: Digest,
    proposer: u16,
}

impl Table {
    fn weight(&self, worker: &Address) -> usize {
        self.operator.map_or(1, |_| self.weights.get(worker).copied().unwrap_or(0).into())
    }
}

pub(super) struct Checker {
    table: Table,
    jobs: BTreeMap<JobId, Schedule>,
    /// The jobs to look at when the block ends: those with an event, or with a frozen draw.
    watched: BTreeSet<JobId>,
}

impl Checker {
    pub(super) fn new(genesis: &Genesis) -> Self {
        let table = Table {
            operator: genesis.params.operator,
            draw_delay: genesis.params.draw_delay.into(),
            weights: HashMap::new(),
            ranks: HashMap::new(),
            beacon: Digest::default(),
            proposer: 0,
        };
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
        let target = event.job().and_then(|job| self.jobs.get(&job)).map(Schedule::target);
        testimony.backs(event, self.table.operator, target)?;
        match *event {
            Event::Admitted { account, weight, .. } => {
                self.table.weights.insert(account, weight);
            }
            Event::Registered { worker } => {
                let next = self.table.ranks.len();
                self.table.ranks.entry(worker).or_insert(next);
            }
            Event::Submitted { job, source, .. } => {
                self.jobs.insert(job, Schedule::new(job, testimony.next_submission(source)?));
            }
            _ => {}
        }
        let Some(job) = event.job() else { return Ok(()) };
        let schedule =
            self.jobs.get_mut(&job).ok_or_else(|| ("R6", format!("job {job} is not running")))?;
        schedule.follow(event, &self.table).map_err(in_job(job))?;
        if matches!(event, Event::Ended(_)) {
            self.jobs.remove(&job);
        }
        self.watched.insert(job);
        Ok(())
    }

    fn end_block(&mut self) -> Result<(), Fault> {
        for job in std::mem::take(&mut self.watched) {
            let Some(schedule) = self.jobs.get_mut(&job) else { continue };
            schedule.end_block(&self.table).map_err(in_job(job))?;
            self.watched.extend(schedule.awaits_beacon().then_some(job));
        }
        Ok(())
    }
}

fn in_job(job: JobId) -> impl Fn(Fault) -> Fault {
    move |(rule, message)| (rule, format!("job {job}: {message}"))
}
