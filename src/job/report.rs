//! A command's closing summary, and the same as JSON.

use std::path::{Path, PathBuf};
use std::time::Duration;

use proctor_contract::{Address, Ending, Figures, JobStatus, Tally};
use proctor_workloads::Destination;
use serde::Serialize;
use serde_json::{Value, json};

use super::events::{Events, Failure};
use super::network::ChainFigures;
use super::totals::Totals;
use super::{Promise, work};
use crate::exit::bad_input;
use crate::side_file::{is_stdout, probe_side_file};
use crate::terminal::{bytes, count};

#[derive(Clone, clap::Args)]
pub(crate) struct ReportArgs {
    /// Write the job's figures to this file as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Write progress, results and failures to this file as JSON Lines; - is standard output
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// Show no progress and no closing summary
    #[arg(short, long)]
    pub(super) quiet: bool,
}

impl ReportArgs {
    pub(super) fn has_events_on_stdout(&self) -> bool {
        self.events.as_deref().is_some_and(is_stdout)
    }

    /// Whether the report or the events could be the file at `path`, by its name alone.
    pub(crate) fn may_name(&self, path: &Path) -> bool {
        self.report.iter().chain(&self.events).any(|own| own.file_name() == path.file_name())
    }

    /// Fails if the events cannot be written, or would spoil the command's own files.
    pub(super) fn open_events(
        &self,
        inputs: &[PathBuf],
        result: Option<&Destination>,
    ) -> anyhow::Result<Events> {
        let others = || path_of(result).into_iter().chain(&self.report);
        if self.has_events_on_stdout() {
            // To them, `-` is the name of a file.
            let is_shared = others().any(|path| path.is_absolute() && is_stdout(path));
            if is_shared || result == Some(&Destination::Stdout) {
                return Err(bad_input(
                    "--events needs standard output for itself: name a file for it, or with -o \
                     for the result",
                ));
            }
        } else if let Some(file) = &self.events {
            probe_side_file("--events", file, inputs.iter().chain(others()))?;
        }
        Events::open(self.events.as_deref())
    }

    /// Fails now if the report could not be written later, or would replace the job's own files.
    pub(super) fn probe(
        &self,
        inputs: &[PathBuf],
        result: Option<&Destination>,
    ) -> anyhow::Result<()> {
        let kept = || inputs.iter().chain(path_of(result));
        self.report.iter().try_for_each(|file| probe_side_file("--report", file, kept()))
    }

    pub(super) fn write(&self, report: &ReportJson) -> anyhow::Result<()> {
        let Some(path) = self.report.clone() else { return Ok(()) };
        Ok(Destination::Path(path).write(|file| {
            serde_json::to_writer_pretty(&mut *file, report)?;
            writeln!(file)
        })?)
    }
}

fn path_of(result: Option<&Destination>) -> Option<&PathBuf> {
    if let Some(Destination::Path(path)) = result { Some(path) } else { None }
}

/// The failures stay out of the [`Value`], which would take many times their size.
#[derive(Serialize)]
pub(super) struct ReportJson {
    #[serde(flatten)]
    figures: Value,
    failed: Vec<Failure>,
}

pub(super) struct Report {
    pub(super) totals: Totals,
    pub(super) reused: u64,
    pub(super) failed: Vec<Failure>,
    /// `None` if the command met no network.
    pub(super) chain: Option<ChainFigures>,
    pub(super) elapsed: Duration,
}

impl Report {
    pub(super) fn into_json(self) -> ReportJson {
        let Self { totals, reused, failed, chain, elapsed } = self;
        let (tally, figures) = match &totals.sum {
            Some(sum) => (sum.summary.tally, sum.figures.clone()),
            None => (Tally::default(), Some(Figures::default())),
        };
        let end = chain.as_ref().and_then(|chain| chain.end.as_ref());
        let crew = chain.as_ref().and_then(|chain| chain.crew.as_ref());
        let (liars, risk) = totals.promise().and_then(Promise::bound).unzip();
        let figures = json!({
            "job": totals.jobs.last(),
            "jobs": totals.jobs,
            "ending": totals.ending(),
            "tasks": totals.tasks,
            "reused": reused,
            "assignments": tally.assignments,
            "executions": figures.as_ref().map(|figures| figures.executions),
            "checks": figures.as_ref().map(|figures| figures.checks),
            "confirmations": figures.as_ref().map(|figures| figures.confirmations),
            "moves": figures.as_ref().map(|figures| figures.moves),
            "overdue": figures.as_ref().map(|figures| figures.overdue),
            "liars": liars,
            "risk": risk,
            "barred": figures.map(|figures| figures.barred),
            "rejects": tally.rejects + tally.output_rejects,
            "timeouts": tally.timeouts,
            "rollbacks": tally.rollbacks,
            "passes": tally.passes,
            "blocks": end.map(|(head, _)| head.height),
            "head": end.map(|(head, _)| head.hash),
            "chain_bytes": end.map(|(_, log_bytes)| log_bytes),
            "data_bytes": tally.data_bytes,
            "source_bytes_sent": totals.traffic.sent_bytes,
            "worker_bytes_sent": crew.map(|(_, sent_bytes)| sent_bytes),
            "target_bytes_received": totals.traffic.received_bytes,
            "seconds": elapsed.as_secs_f64(),
        });
        ReportJson { figures, failed }
    }

    fn headline(&self) -> String {
        let (totals, seconds) = (&self.totals, self.elapsed.as_secs_f64());
        let jobs = match totals.jobs[..] {
            [] => return format!("No job was run, in {seconds:.2} s."),
            [only] => format!("Job {only}"),
            [.., last] => format!("{}, up to job {last},", count(totals.jobs.len() as u64, "job")),
        };
        let verb =
            if totals.ending() == Some(Ending::Finished) { "finished in" } else { "ended after" };
        let crew = self.chain.as_ref().and_then(|chain| Some(chain.crew.as_ref()?.0.clone()));
        let crew = crew.unwrap_or_else(|| count(totals.workers, "worker"));
        format!("{jobs} {verb} {seconds:.2} s on {crew}.")
    }

    pub(super) fn print(&self) {
        let Self { totals, reused, chain, .. } = self;
        say!("{}", self.headline());
        if *reused > 0 {
            say!("  Reused   {}", count(*reused, "result"));
        }
        if let Some(sum) = &totals.sum {
            say!("  Work     {}, {}", count(totals.tasks, "task"), work::in_words(sum, None));
            say!("  Caught   {}", caught_in(sum));
        }
        if matches!(totals.ending(), Some(Ending::Finished | Ending::TaskFailed { .. }))
            && let Some(promise) = totals.promise()
        {
            say!("  Promise  {promise}");
        }
        let Some((chain, sum)) = chain.as_ref().zip(totals.sum.as_ref()) else { return };
        if let Some((head, log_bytes)) = &chain.end {
            let (blocks, log) = (count(head.height, "block"), bytes(*log_bytes));
            let whose = if totals.jobs.len() == 1 { "job's" } else { "jobs'" };
            let data = bytes(sum.summary.tally.data_bytes);
            say!("  Chain    {blocks}, {log}; the {whose} {data} of data stayed off it");
        }
        say!("  Audit    proctor audit {}", chain.location);
    }
}

/// The misbehaviour that a job has met, in words.
pub(super) fn caught(tally: &Tally) -> Vec<String> {
    let counts = [
        (tally.rejects + tally.output_rejects, "reject"),
        (tally.rollbacks, "rollback"),
        (tally.timeouts, "missed deadline"),
        (tally.bounced, "false digest"),
    ];
    counts.into_iter().filter(|(number, _)| *number > 0).map(|(n, noun)| count(n, noun)).collect()
}

/// As [`caught`], with the workers that the job has barred.
pub(crate) fn caught_in(status: &JobStatus) -> String {
    /// The report and `proctor status JOB --json` have them all.
    const MOST_NAMED: usize = 4;
    let mut words = caught(&status.summary.tally);
    if let Some(barred) = status.figures.as_ref().map(|it| &it.barred).filter(|it| !it.is_empty()) {
        let mut names: Vec<String> = barred.iter().take(MOST_NAMED).map(Address::short).collect();
        names.extend((barred.len() > MOST_NAMED).then(|| "...".into()));
        let workers = count(barred.len() as u64, "worker");
        words.insert(0, format!("{workers} barred for a wrong result ({})", names.join(", ")));
    }
    if words.is_empty() { "nothing".into() } else { words.join(", ") }
}
