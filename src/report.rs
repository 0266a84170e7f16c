//! What a submission took and promises, in figures and in words.

use std::fmt;
use std::time::Duration;

use proctor_contract::{Address, Digest, Ending, Figures, JobId, Tally};
use proctor_workloads::wasm::printable;
use serde::Serialize;

use crate::Failure;
use crate::figures::{caught_in, work_in_words};
use crate::promise::Promise;
use crate::session::{ChainFigures, Totals};
use crate::words::{bytes, count};

const MOST_EXPLAINED: usize = 5;
const MOST_NAMED: usize = 50;

/// The figures of all the jobs that a submission took. It is displayed as the `proctor` command's
/// closing summary, and serialised as its `--report`. A figure is `None` if the node did not tell.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The last job, if one was needed.
    pub job: Option<JobId>,
    /// All the jobs.
    pub jobs: Vec<JobId>,
    /// How the last one ended, if that was seen.
    pub ending: Option<Ending>,
    /// The tasks of the jobs.
    pub tasks: u64,
    /// The results that came from a journal or a cache.
    pub reused: u64,
    /// The tasks that have failed, in the order of their names.
    pub failed: Vec<Failure>,
    /// How often a worker was drawn.
    pub assignments: u64,
    /// Replies by workers that were asked to run a task.
    pub executions: Option<u64>,
    /// Votes on another's result.
    pub checks: Option<u64>,
    /// Replies by the relays of a list.
    pub confirmations: Option<u64>,
    /// Assignments that moved to a free worker.
    pub moves: Option<u64>,
    /// Attempts that took so long that another worker was asked too.
    pub overdue: Option<u64>,
    /// The result is right unless more workers than this lie. `None` if no bound is needed or known.
    pub liars: Option<u32>,
    /// The chance that it is wrong all the same.
    pub risk: Option<f64>,
    /// The workers that voted against a sealed result.
    pub barred: Option<Vec<Address>>,
    /// Results that a reader refused.
    pub rejects: u64,
    /// Missed deadlines.
    pub timeouts: u64,
    /// How often work was rolled back.
    pub rollbacks: u64,
    /// Copying passes.
    pub passes: u32,
    /// The chain's height at the end.
    pub blocks: Option<u64>,
    /// The hash of its last block.
    pub head: Option<Digest>,
    /// The size of its log.
    pub chain_bytes: Option<u64>,
    /// The data that stayed off it.
    pub data_bytes: u64,
    /// What this process has served.
    pub source_bytes_sent: u64,
    /// What the workers of a standalone devnet have served.
    pub worker_bytes_sent: Option<u64>,
    /// What this process has fetched.
    pub target_bytes_received: u64,
    /// The time that it all took.
    pub seconds: f64,
    #[serde(skip)]
    skipped: u64,
    #[serde(skip)]
    summary: String,
}

impl Report {
    /// Names the tasks that have failed, if any have, and gives the first few reasons in full.
    pub fn failures_in_words(&self) -> Option<String> {
        failures_in_words(&self.failed, self.skipped)
    }

    /// There is no `chain` if no network was met.
    pub(crate) fn new(
        totals: &Totals,
        (reused, skipped): (u64, u64),
        failed: Vec<Failure>,
        chain: Option<ChainFigures>,
        elapsed: Duration,
    ) -> Self {
        let (tally, figures) = match &totals.sum {
            Some(sum) => (sum.summary.tally, sum.figures.clone()),
            None => (Tally::default(), Some(Figures::default())),
        };
        let (chain, seconds) = (chain.as_ref(), elapsed.as_secs_f64());
        let end = chain.and_then(|chain| chain.end.as_ref());
        let (liars, risk) = totals.promise().and_then(Promise::bound).unzip();
        Self {
            job: totals.jobs.last().copied(),
            jobs: totals.jobs.clone(),
            ending: totals.ending(),
            tasks: totals.tasks,
            reused,
            failed,
            assignments: tally.assignments,
            executions: figures.as_ref().map(|figures| figures.executions),
            checks: figures.as_ref().map(|figures| figures.checks),
            confirmations: figures.as_ref().map(|figures| figures.confirmations),
            moves: figures.as_ref().map(|figures| figures.moves),
            overdue: figures.as_ref().map(|figures| figures.overdue),
            liars,
            risk,
            barred: figures.map(|figures| figures.barred),
            rejects: tally.rejects.saturating_add(tally.output_rejects),
            timeouts: tally.timeouts,
            rollbacks: tally.rollbacks,
            passes: tally.passes,
            blocks: end.map(|(head, _)| head.height),
            head: end.map(|(head, _)| head.hash),
            chain_bytes: end.map(|(_, log_bytes)| *log_bytes),
            data_bytes: tally.data_bytes,
            source_bytes_sent: totals.traffic.sent_bytes,
            worker_bytes_sent: chain.and_then(|chain| Some(chain.crew.as_ref()?.1)),
            target_bytes_received: totals.traffic.received_bytes,
            seconds,
            skipped,
            summary: summary(totals, reused, chain, seconds).join("\n"),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary)
    }
}

fn headline(totals: &Totals, chain: Option<&ChainFigures>, seconds: f64) -> String {
    let jobs = match totals.jobs[..] {
        [] => return format!("No job was run, in {seconds:.2} s."),
        [only] => format!("Job {only}"),
        [.., last] => format!("{}, up to job {last},", count(totals.jobs.len() as u64, "job")),
    };
    let verb =
        if totals.ending() == Some(Ending::Finished) { "finished in" } else { "ended after" };
    let crew = chain.and_then(|chain| Some(chain.crew.as_ref()?.0.clone()));
    let crew = crew.unwrap_or_else(|| count(totals.workers, "worker"));
    format!("{jobs} {verb} {seconds:.2} s on {crew}.")
}

fn summary(
    totals: &Totals,
    reused: u64,
    chain: Option<&ChainFigures>,
    seconds: f64,
) -> Vec<String> {
    let mut lines = vec![headline(totals, chain, seconds)];
    if reused > 0 {
        lines.push(format!("  Reused   {}", count(reused, "result")));
    }
    if let Some(sum) = &totals.sum {
        lines.push(format!("  Work     {}, {}", count(totals.tasks, "task"), work_in_words(sum)));
        lines.push(format!("  Caught   {}", caught_in(sum)));
    }
    if matches!(totals.ending(), Some(Ending::Finished | Ending::TaskFailed { .. })) {
        lines.extend(totals.promise().map(|promise| format!("  Promise  {promise}")));
    }
    let Some((chain, sum)) = chain.zip(totals.sum.as_ref()) else { return lines };
    if let Some((head, log_bytes)) = &chain.end {
        let (blocks, log) = (count(head.height, "block"), bytes(*log_bytes));
        let whose = if totals.jobs.len() == 1 { "job's" } else { "jobs'" };
        let data = bytes(sum.summary.tally.data_bytes);
        lines.push(format!("  Chain    {blocks}, {log}; the {whose} {data} of data stayed off it"));
    }
    lines.extend(chain.location.iter().map(|place| format!("  Audit    proctor audit {place}")));
    lines
}

/// For `failures` in the order of their names, which have kept so many tasks from running.
pub(crate) fn failures_in_words(failures: &[Failure], skipped: u64) -> Option<String> {
    let mut text = format!("{} failed", count(failures.len() as u64, "task"));
    if skipped > 0 {
        text += &format!(", which kept {} from running", count(skipped, "other"));
    }
    for (place, Failure { task, reason }) in failures.iter().enumerate().take(MOST_NAMED) {
        let first_line = reason.lines().next().filter(|_| place >= MOST_EXPLAINED);
        text += &format!("\ntask `{}` {}", printable(task), first_line.unwrap_or(reason));
    }
    if failures.len() > MOST_NAMED {
        text += &format!("\nand {} more, which --report lists", failures.len() - MOST_NAMED);
    }
    (!failures.is_empty()).then_some(text)
}
