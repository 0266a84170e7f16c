//! What an audit prints. The tables hold only numbers and hashes, so nothing that an account wrote
//! in a transaction can reach the terminal.

use std::cmp::Reverse;
use std::io::{self, BufWriter, Write};

use proctor::chain::{Audit, Verdict};
use proctor::contract::{Address, Credit, Ending, JobStatus, State, Trouble, WorkerStatus};
use serde::Serialize;

use super::schedule::{Absence, Assignment, Schedule};
use super::votes::{write_promise, write_tickets, write_voted_jobs};
use crate::terminal::{count, table};

/// A terminal shows this many jobs and workers. JSON has every worker.
const ROWS: usize = 40;

#[derive(Serialize)]
pub(super) struct Summary<'a> {
    #[serde(flatten)]
    verdict: &'a Verdict,
    /// Missing once a block has broken a rule, as that block may have changed the credit.
    #[serde(skip_serializing_if = "Option::is_none")]
    workers: Option<Vec<Worker>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    job: Option<&'a Schedule>,
    #[serde(skip)]
    latest_jobs: Vec<JobStatus>,
}

#[derive(Serialize)]
struct Worker {
    address: Address,
    credit: Credit,
    slots: Option<u16>,
    resting: Option<Trouble>,
}

impl<'a> Summary<'a> {
    pub(super) fn new(
        verdict: &'a Verdict,
        audit: Option<&Audit>,
        schedule: Option<&'a Schedule>,
    ) -> Self {
        let state = audit.filter(|audit| audit.violation().is_none()).map(|a| a.chain().state());
        let workers = state.map(|state| {
            let workers = state.workers().into_iter();
            workers
                .map(|WorkerStatus { address, credit, slots, resting, .. }| Worker {
                    address,
                    credit,
                    slots,
                    resting,
                })
                .collect()
        });
        let job = schedule.filter(|schedule| schedule.summary.is_some());
        let latest_jobs = state.map(latest_jobs).unwrap_or_default();
        Self { verdict, workers, job, latest_jobs }
    }

    pub(super) fn print(&self, json: bool) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if json {
            serde_json::to_writer(&mut out, self)?;
            writeln!(out)?;
        } else {
            write_verdict(&mut out, self.verdict)?;
            match self.job {
                Some(schedule) => write_schedule(&mut out, schedule)?,
                None => write_jobs(&mut out, &self.latest_jobs, self.verdict.jobs)?,
            }
            write_credit(&mut out, self.workers.as_deref().unwrap_or_default())?;
        }
        out.flush()
    }
}

fn latest_jobs(state: &State) -> Vec<JobStatus> {
    let jobs = state.summaries();
    let shown = &jobs[jobs.len().saturating_sub(ROWS)..];
    shown.iter().filter_map(|summary| state.job_status(summary.job)).collect()
}

/// One line about a followed chain that is good so far.
pub(super) fn progress(verdict: &Verdict, json: bool) -> serde_json::Result<String> {
    if json {
        return serde_json::to_string(verdict);
    }
    Ok(format!("Good up to {}: {}", verdict.head.unwrap_or_default().short(), counts(verdict)))
}

fn counts(verdict: &Verdict) -> String {
    let Verdict { blocks, transactions, assignments, jobs, .. } = *verdict;
    [(blocks, "block"), (transactions, "transaction"), (assignments, "assignment"), (jobs, "job")]
        .map(|(number, noun)| count(number, noun))
        .join(", ")
}

fn write_verdict(out: &mut impl Write, verdict: &Verdict) -> io::Result<()> {
    match &verdict.violation {
        None => writeln!(out, "The audit passes.")?,
        Some(violation) => {
            writeln!(out, "The audit FAILS at height {}.", violation.height)?;
            writeln!(out, "  Rule     {}", violation.rule)?;
        }
    }
    if let Some((genesis, head)) = verdict.genesis.zip(verdict.head) {
        writeln!(out, "  Good     {}", counts(verdict))?;
        writeln!(out, "  Genesis  {genesis}\n  Head     {head}")?;
    }
    Ok(())
}

fn write_jobs(out: &mut impl Write, shown: &[JobStatus], all: u64) -> io::Result<()> {
    if shown.is_empty() {
        return Ok(());
    }
    let row = |JobStatus { summary: job, .. }: &JobStatus| {
        let outcome = match job.ending {
            None => "running".into(),
            Some(Ending::Finished) => "finished".into(),
            Some(ending) => format!("ended: {ending}"),
        };
        let tally = job.tally;
        [
            job.job.to_string(),
            job.tasks.to_string(),
            tally.assignments.to_string(),
            (tally.rejects + tally.output_rejects).to_string(),
            tally.timeouts.to_string(),
            tally.rollbacks.to_string(),
            outcome,
        ]
    };
    let header = ["JOB", "TASKS", "ASSIGNMENTS", "REJECTS", "TIMEOUTS", "ROLLBACKS", "OUTCOME"];
    writeln!(out, "\n{}", table(header, shown.iter().map(row)))?;
    if let rest @ 1.. = all.saturating_sub(shown.len() as u64) {
        writeln!(out, "and {}; --job shows any", count(rest, "other job"))?;
    }
    write_voted_jobs(out, shown)
}

fn write_schedule(out: &mut impl Write, schedule: &Schedule) -> io::Result<()> {
    let status = schedule.status();
    write_jobs(out, status.as_slice(), 1)?;
    status.iter().try_for_each(|status| write_promise(out, status))?;
    let ended = schedule.summary.as_ref().is_some_and(|job| job.ending.is_some());
    let row = |assignment: &Assignment| {
        let role = match (assignment.position, assignment.pass) {
            (0, 0) => "run".into(),
            (0, pass) => format!("pass {pass}"),
            _ if schedule.is_voted => "check".into(),
            (position, _) => format!("relay {position}"),
        };
        let mut steps: Vec<String> = assignment.history.iter().map(ToString::to_string).collect();
        if assignment.is_unanswered() {
            steps.push(if ended { "void: the job ended" } else { "open" }.into());
        }
        let history = steps.join(", ");
        let Assignment { height, task, attempt, worker, .. } = assignment;
        [height.to_string(), task.to_string(), attempt.to_string(), worker.short(), role, history]
    };
    let header = ["BLOCK", "TASK", "ATTEMPT", "WORKER", "ROLE", "WHAT FOLLOWED, AT WHICH BLOCK"];
    writeln!(out, "\n{}", table(header, schedule.assignments.iter().map(row)))?;
    write_absences(out, &schedule.absences)?;
    write_tickets(out, &schedule.tickets)
}

fn write_absences(out: &mut impl Write, absences: &[Absence]) -> io::Result<()> {
    if absences.is_empty() {
        return Ok(());
    }
    let row = |Absence { height, worker, resting }: &Absence| {
        let what = resting.map_or("fell silent".into(), |trouble| format!("rested: {trouble}"));
        [height.to_string(), worker.short(), what]
    };
    writeln!(out, "\n{}", table(["BLOCK", "WORKER", "ABSENCE"], absences.iter().map(row)))
}

fn write_credit(out: &mut impl Write, workers: &[Worker]) -> io::Result<()> {
    if workers.is_empty() {
        return Ok(());
    }
    let mut busiest: Vec<&Worker> = workers.iter().collect();
    busiest.sort_by_key(|worker| Reverse(worker.credit.tasks));
    let row = |Worker { address, credit, .. }: &Worker| {
        let numbers = [credit.tasks, credit.misses, credit.rejects_given, credit.rejects_received];
        let [tasks, misses, given, received] = numbers.map(|number| number.to_string());
        [address.short(), tasks, misses, given, received, credit.barred.to_string()]
    };
    let header = ["WORKER", "TASKS", "MISSES", "REJECTS GIVEN", "REJECTS RECEIVED", "BARS"];
    writeln!(out, "\n{}", table(header, busiest.into_iter().take(ROWS).map(row)))?;
    match workers.len().saturating_sub(ROWS) {
        0 => Ok(()),
        rest => writeln!(out, "and {}; --json shows all", count(rest as u64, "other worker")),
    }
}
