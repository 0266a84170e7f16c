//! A job's closing summary, and the same as JSON.

use std::path::PathBuf;
use std::time::Duration;

use proctor_contract::{Address, Ending, JobStatus, Tally};
use proctor_worker::Traffic;
use proctor_workloads::Destination;
use proctor_workloads::wasm::Outline;
use serde_json::{Value, json};

use super::network::ChainFigures;
use super::{Promise, work};
use crate::side_file::probe_side_file;
use crate::terminal::{bytes, count};

#[derive(clap::Args)]
pub(crate) struct ReportArgs {
    /// Write the job's figures to this file as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Show no progress and no closing summary
    #[arg(short, long)]
    pub(super) quiet: bool,
}

impl ReportArgs {
    fn destination(&self) -> Option<Destination> {
        self.report.clone().map(Destination::Path)
    }

    /// Fails now if the report could not be written later, or would replace the job's own files.
    pub(crate) fn probe(&self, inputs: &[PathBuf], result: &Destination) -> anyhow::Result<()> {
        let result = if let Destination::Path(path) = result { Some(path) } else { None };
        let probe = |file: &PathBuf| probe_side_file("--report", file, inputs.iter().chain(result));
        self.report.iter().try_for_each(probe)
    }

    pub(super) fn deliver(&self, report: &Report) -> anyhow::Result<()> {
        if !self.quiet {
            report.print();
        }
        if let Some(destination) = self.destination() {
            destination.write(|file| writeln!(file, "{:#}", report.json()))?;
        }
        Ok(())
    }
}

pub(super) struct Report {
    pub(super) status: JobStatus,
    pub(super) outline: Option<Outline>,
    pub(super) traffic: Traffic,
    pub(super) chain: ChainFigures,
    pub(super) elapsed: Duration,
}

impl Report {
    fn json(&self) -> Value {
        let Self { status, outline, traffic, chain, elapsed } = self;
        let (summary, end) = (&status.summary, chain.end.as_ref());
        let (tally, figures) = (&summary.tally, work::figures(status, outline.as_ref()));
        let (liars, risk) =
            Promise::kept(status, outline.as_ref()).and_then(Promise::bound).unzip();
        json!({
            "job": summary.job,
            "ending": summary.ending,
            "tasks": summary.tasks,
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
            "source_bytes_sent": traffic.sent_bytes,
            "worker_bytes_sent": chain.crew.as_ref().map(|(_, sent_bytes)| sent_bytes),
            "target_bytes_received": traffic.received_bytes,
            "seconds": elapsed.as_secs_f64(),
        })
    }

    fn print(&self) {
        let Self { status, outline, chain, .. } = self;
        let (summary, tally) = (&status.summary, &status.summary.tally);
        let verb =
            if summary.ending == Some(Ending::Finished) { "finished in" } else { "ended after" };
        let crew = chain.crew.as_ref().map(|(crew, _)| crew.clone());
        // A barred worker is no longer a claimant.
        let barred = status.figures.as_ref().map_or(0, |figures| figures.barred.len() as u64);
        let crew = crew.unwrap_or_else(|| count(u64::from(summary.claimants) + barred, "worker"));
        say!("Job {} {verb} {:.2} s on {crew}.", summary.job, self.elapsed.as_secs_f64());

        let work = work::in_words(status, outline.as_ref());
        say!("  Work     {}, {work}", count(summary.tasks, "task"));
        say!("  Caught   {}", caught_in(status));
        if matches!(summary.ending, Some(Ending::Finished | Ending::TaskFailed { .. }))
            && let Some(promise) = Promise::kept(status, outline.as_ref())
        {
            say!("  Promise  {promise}");
        }
        if let Some((head, log_bytes)) = &chain.end {
            let (blocks, log) = (count(head.height, "block"), bytes(*log_bytes));
            say!(
                "  Chain    {blocks}, {log}; the job's {} of data stayed off it",
                bytes(tally.data_bytes)
            );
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
