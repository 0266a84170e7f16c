//! `proctor status`.

use std::io::{self, Write};

use indicatif::HumanCount;
use proctor::contract::{
    Admission, Ending, JobId, JobStatus, RULES_VERSION, Summary, WorkerStatus,
};
use proctor::internal::{caught_in, promise_of, work_in_words};
use proctor::node::Reader;
use serde_json::json;

use crate::connection::NodeArgs;
use crate::exit::bad_input;
use crate::process::block_on;
use crate::terminal::{bytes, count, table};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// One job to show, in place of the whole network
    job: Option<JobId>,
    #[command(flatten)]
    nodes: NodeArgs,
    /// How many of the newest jobs to list, up to 1000
    #[arg(long, value_name = "N", default_value_t = 20, conflicts_with = "job")]
    #[arg(value_parser = clap::value_parser!(u64).range(0..=1_000))]
    jobs: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let text = block_on(async {
        let reader = Reader::connect(&args.nodes.urls).await?;
        match args.job {
            Some(job) if args.json => Ok(format!("{:#}", json!(look_up(&reader, job).await?))),
            Some(job) => Ok(job_page(&look_up(&reader, job).await?)),
            None => network_page(&reader, &args).await,
        }
    })?;
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// A job that the user named.
pub(crate) async fn look_up(reader: &Reader, job: JobId) -> anyhow::Result<JobStatus> {
    match reader.job_status(job).await? {
        Some(status) => Ok(status),
        None => {
            let jobs = count(reader.status().await?.jobs_submitted, "job");
            Err(bad_input(format!("there is no job {job}: this chain has had {jobs}")))
        }
    }
}

async fn network_page(reader: &Reader, args: &Args) -> anyhow::Result<String> {
    let (status, jobs, workers, admissions) = tokio::try_join!(
        reader.status(),
        reader.jobs(None, args.jobs),
        reader.workers(),
        reader.admissions()
    )?;
    let operator = reader.genesis().params.operator;
    if args.json {
        let mut page = json!(status);
        page["operator"] = json!(operator);
        page["jobs"] = json!(jobs);
        page["workers"] = json!(workers);
        page["admissions"] = json!(admissions);
        return Ok(format!("{page:#}"));
    }
    let (head, live) = (status.head, workers.iter().filter(|worker| worker.live).count());
    let rests: Vec<String> = workers.iter().filter_map(rest).collect();
    let overview = [
        format!("Chain     {}", status.genesis),
        format!("Head      {}", head.hash),
        format!(
            "Log       {}, {}, {}",
            count(head.height, "block"),
            count(head.transactions, "transaction"),
            bytes(status.log_bytes)
        ),
        match operator {
            Some(operator) => format!("Operator  {operator}"),
            None => "Operator  none: every key may work and submit".into(),
        },
        match status.rules {
            rules @ RULES_VERSION.. => format!("Rules     {rules}"),
            rules => format!("Rules     {rules}; `proctor upgrade` moves it to {RULES_VERSION}"),
        },
        format!("Jobs      {} running of {}", status.jobs_running, status.jobs_submitted),
        match rests.len() {
            0 => format!("Workers   {live} live of {}", workers.len()),
            resting => format!("Workers   {live} live of {}, {resting} resting", workers.len()),
        },
    ];
    let mut parts = vec![overview.join("\n")];
    parts.extend((!jobs.is_empty()).then(|| job_table(&jobs)));
    parts.extend((!workers.is_empty()).then(|| worker_table(&workers)));
    parts.extend((!rests.is_empty()).then(|| rests.join("\n")));
    parts.extend((!admissions.is_empty()).then(|| admission_table(&admissions)));
    Ok(parts.join("\n\n"))
}

fn rest(worker: &WorkerStatus) -> Option<String> {
    Some(format!("Worker {} rests: {}.", worker.address.short(), worker.resting?))
}

fn state(job: &Summary) -> &'static str {
    match job.ending {
        None if job.claimants == 0 => "unclaimed",
        None => "running",
        Some(Ending::Finished) => "finished",
        Some(Ending::Cancelled) => "cancelled",
        Some(_) => "failed",
    }
}

fn seconds(job: &Summary) -> String {
    format!("{:.2}", job.updated_ms.saturating_sub(job.submitted_ms) as f64 / 1e3)
}

fn number(number: impl Into<u64>) -> String {
    HumanCount(number.into()).to_string()
}

fn job_table(jobs: &[Summary]) -> String {
    let head = ["JOB", "STATE", "SOURCE", "DONE", "TASKS", "DRAWS", "REJECTS", "MISSES", "SECONDS"];
    let rows = jobs.iter().map(|job| {
        [
            job.job.to_string(),
            state(job).into(),
            job.source.short(),
            number(job.finished),
            number(job.tasks),
            number(job.tally.assignments),
            number(job.tally.rejects.saturating_add(job.tally.output_rejects)),
            number(job.tally.timeouts),
            seconds(job),
        ]
    });
    table(head, rows)
}

fn worker_table(workers: &[WorkerStatus]) -> String {
    let head = [
        "WORKER",
        "STATE",
        "WEIGHT",
        "QUEUED",
        "TASKS",
        "MISSES",
        "REJECTS GIVEN",
        "RECEIVED",
        "BARRED",
        "SLOTS",
    ];
    let rows = workers.iter().map(|worker| {
        let state = match worker {
            WorkerStatus { weight: 0, .. } => "revoked",
            WorkerStatus { registered: false, .. } => "left",
            WorkerStatus { resting: Some(_), .. } => "resting",
            WorkerStatus { live: false, .. } => "silent",
            _ => "live",
        };
        [
            worker.address.short(),
            state.into(),
            number(worker.weight),
            number(worker.queued),
            number(worker.credit.tasks),
            number(worker.credit.misses),
            number(worker.credit.rejects_given),
            number(worker.credit.rejects_received),
            number(worker.credit.barred),
            worker.slots.map_or("-".into(), number),
        ]
    });
    table(head, rows)
}

/// Addresses are whole here, as `proctor admit` takes them.
fn admission_table(admissions: &[Admission]) -> String {
    let rows = admissions.iter().map(|Admission { address, weight, submit, .. }| {
        [address.to_string(), if *submit { "yes" } else { "no" }.into(), number(*weight)]
    });
    table(["ADMITTED", "SUBMITS", "WEIGHT"], rows)
}

fn job_page(status: &JobStatus) -> String {
    let job = &status.summary;
    let reason = job.ending.filter(|_| state(job) == "failed").map(|ending| format!(": {ending}"));
    let mut lines = vec![
        format!("Job {}, {}{}", job.job, state(job), reason.unwrap_or_default()),
        format!("  Source   {}", job.source),
        format!("  Target   {}", job.target),
        format!("  Tasks    {} of {} done", number(job.finished), number(job.tasks)),
        format!("  Outputs  {} of {} accepted", number(job.accepted), number(job.outputs)),
        format!("  Work     {}, {}", count(job.claimants, "claimant"), work_in_words(status)),
        format!("  Caught   {}", caught_in(status)),
        format!("  Data     {}, none of it on chain", bytes(job.tally.data_bytes)),
        format!("  Time     {} s", seconds(job)),
    ];
    let has_result = matches!(job.ending, None | Some(Ending::Finished));
    let promise = promise_of(status).filter(|_| has_result);
    lines.extend(promise.map(|promise| format!("  Promise  {promise}")));
    lines.join("\n")
}
