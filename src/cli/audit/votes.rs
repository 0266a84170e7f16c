//! What an audit prints only of voted jobs: their bounds, their bars and their tickets.

use std::io::{self, Write};

use proctor::contract::{Address, Bound, Ending, Figures, JobStatus, Promise};

use super::schedule::Ticket;
use crate::terminal::{count, table};

fn votes_of(job: &JobStatus) -> Option<(&Figures, Promise)> {
    let figures = job.figures.as_ref()?;
    Some((figures, figures.promise?))
}

fn bits(weight: u32) -> String {
    format!("{:.2}", f64::from(weight) / f64::from(Bound::BIT))
}

/// A row for each of `jobs` that is voted and has been drawn.
pub(super) fn write_voted_jobs(out: &mut impl Write, jobs: &[JobStatus]) -> io::Result<()> {
    let row = |job: &JobStatus| {
        let (figures, promise) = votes_of(job)?;
        Some([
            job.summary.job.to_string(),
            promise.liars.to_string(),
            figures.executions.to_string(),
            figures.checks.to_string(),
            promise.lead_seals.to_string(),
            figures.barred.len().to_string(),
        ])
    };
    let mut rows = jobs.iter().filter_map(row).peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    let header = ["VOTED JOB", "LIARS", "EXECUTIONS", "CHECKS", "SEALS BY LEAD", "BARRED"];
    writeln!(out, "\n{}", table(header, rows))
}

/// What the job's seals are worth, and whom it barred.
pub(super) fn write_promise(out: &mut impl Write, job: &JobStatus) -> io::Result<()> {
    let Some((figures, promise)) = votes_of(job) else { return Ok(()) };
    let liars = count(promise.liars, "liar");
    if matches!(job.summary.ending, Some(Ending::BoundBroken { .. })) {
        writeln!(out, "\nIts bound proved false, so its seals are void.")?;
    } else if promise.latest_liars > promise.liars {
        let latest = promise.latest_liars;
        writeln!(out, "\nIts seals withstand {liars}. The bound later rose to {latest}.")?;
    } else {
        writeln!(out, "\nIts seals withstand {liars}.")?;
    }
    if promise.lead_seals > 0 {
        let lead = bits(promise.lead);
        writeln!(
            out,
            "A seal by lead takes {lead} bits. Within the bound, that leaves a wrong outcome a \
             chance of about 2^-{lead} or less for each task."
        )?;
    }
    if !figures.barred.is_empty() {
        let barred: Vec<String> = figures.barred.iter().map(Address::short).collect();
        writeln!(out, "Barred for voting against a seal: {}", barred.join(", "))?;
    }
    Ok(())
}

pub(super) fn write_tickets(out: &mut impl Write, tickets: &[Ticket]) -> io::Result<()> {
    if tickets.is_empty() {
        return Ok(());
    }
    let row = |Ticket { height, task, worker, weight }: &Ticket| {
        [height.to_string(), task.to_string(), worker.short(), bits(*weight)]
    };
    writeln!(
        out,
        "\n{}",
        table(["BLOCK", "TASK", "TICKET HOLDER", "BITS"], tickets.iter().map(row))
    )
}
