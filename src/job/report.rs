//! A job's closing summary, and the same as JSON.

use std::path::PathBuf;
use std::time::Duration;

use proctor_contract::{Ending, Summary, Tally};
use proctor_worker::Traffic;
use proctor_workloads::Destination;
use serde_json::{Value, json};

use super::network::ChainFigures;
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
    pub(super) summary: Summary,
    pub(super) traffic: Traffic,
    pub(super) chain: ChainFigures,
    pub(super) elapsed: Duration,
}

impl Report {
    fn json(&self) -> Value {
        let Self { summary, traffic, chain, elapsed } = self;
        let (tally, end) = (&summary.tally, chain.end.as_ref());
        json!({
            "job": summary.job,
            "ending": summary.ending,
            "tasks": summary.tasks,
            "assignments": tally.assignments,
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
        let Self { summary, chain, .. } = self;
        let tally = &summary.tally;
        let verb =
            if summary.ending == Some(Ending::Finished) { "finished in" } else { "ended after" };
        let crew = chain.crew.as_ref().map(|(crew, _)| crew.clone());
        let crew = crew.unwrap_or_else(|| count(summary.claimants, "worker"));
        say!("Job {} {verb} {:.2} s on {crew}.", summary.job, self.elapsed.as_secs_f64());

        let mut work = vec![count(summary.tasks, "task"), count(tally.assignments, "assignment")];
        work.extend((tally.passes > 0).then(|| count(tally.passes, "copying pass")));
        say!("  Work    {}", work.join(", "));
        match caught(tally) {
            nothing if nothing.is_empty() => say!("  Caught  nothing"),
            caught => say!("  Caught  {}", caught.join(", ")),
        }
        if let Some((head, log_bytes)) = &chain.end {
            let (blocks, log) = (count(head.height, "block"), bytes(*log_bytes));
            say!(
                "  Chain   {blocks}, {log}; the job's {} of data stayed off it",
                bytes(tally.data_bytes)
            );
        }
        say!("  Audit   proctor audit {}", chain.location);
    }
}

/// The misbehaviour that a job has met, in words.
pub(crate) fn caught(tally: &Tally) -> Vec<String> {
    let counts = [
        (tally.rejects + tally.output_rejects, "reject"),
        (tally.rollbacks, "rollback"),
        (tally.timeouts, "missed deadline"),
        (tally.bounced, "false digest"),
    ];
    counts.into_iter().filter(|(number, _)| *number > 0).map(|(n, noun)| count(n, noun)).collect()
}
