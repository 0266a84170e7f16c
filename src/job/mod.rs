//! What `matmul`, `sort` and `run` share: their flags, and taking a plan to its result.

mod args;
mod compiling;
mod interrupt;
mod network;
mod progress;
mod promise;
mod report;
mod shortage;
pub(crate) mod work;

pub(crate) use self::args::{JobArgs, policy};
pub(crate) use self::network::Network;
pub(crate) use self::promise::Promise;
pub(crate) use self::report::{ReportArgs, caught_in};
pub(crate) use self::shortage::shortage;

use std::io::Write;
use std::path::PathBuf;
use std::pin::pin;
use std::time::Instant;

use anyhow::anyhow;
use futures::future::OptionFuture;
use proctor_chain_sim::TransactionError;
use proctor_contract::{Ending, Refusal, Summary};
use proctor_node::ClientError;
use proctor_worker::{Error, Job, JobOptions, Recipient};
use proctor_workloads::wasm::{Module, Outline};
use proctor_workloads::{Destination, Layout, Plan};

use self::interrupt::{cancel_if_submitted, wind_up};
use self::report::Report;
use crate::exit::{bad_input, is_closed_pipe};
use crate::process::{block_on, interrupted};
use crate::terminal::count;

/// A plan, with what is known of it beside.
pub(crate) struct Order {
    pub(crate) plan: Plan,
    /// For a job of `run`.
    pub(crate) outline: Option<Outline>,
    /// The workers that it was planned for, if an embedded devnet must grow to that.
    pub(crate) workers: Option<u32>,
    pub(crate) slow_modules: Vec<Module>,
    /// The folder for what its tasks print.
    pub(crate) logs: Option<PathBuf>,
}

impl From<Plan> for Order {
    fn from(plan: Plan) -> Self {
        Self { plan, outline: None, workers: None, slow_modules: Vec::new(), logs: None }
    }
}

/// Plans a job, runs it on the network that `args` names and writes its result to `destination`,
/// which `--target` overrides. Nothing is submitted or created unless `plan` succeeds.
pub(crate) fn run<T: Into<Order>, E: Into<anyhow::Error>>(
    args: &JobArgs,
    inputs: &[PathBuf],
    destination: Destination,
    plan: impl FnOnce(&Layout) -> Result<T, E>,
) -> anyhow::Result<()> {
    let started = Instant::now();
    args.report.probe(inputs, &destination)?;
    args.crew.note_idle_strategy();
    block_on(async {
        let mut layout = args.layout();
        let mut joined = None;
        if !args.nodes.is_empty() {
            let network = Network::join(&args.nodes, args.key.as_deref()).await?;
            layout = args.layout_of(network.client.reader()).await?;
            joined = Some(network);
        }
        // This blocks only the main thread. The runtime's own threads keep the connection alive.
        let Order { plan, outline, workers, slow_modules, logs } =
            plan(&layout).map_err(Into::into)?.into();
        plan.notes.iter().for_each(|note| say!("note: {note}"));
        layout.workers = workers.unwrap_or(layout.workers);
        shortage::require(args, &plan, &layout)?;
        compiling::prepare(&slow_modules, args)?;

        let mut interrupted = interrupted()?;
        let network = match joined {
            Some(network) => network.with_excuse(compiling::excuse(&slow_modules)),
            None => Network::embed(args, layout.workers, outline.is_some()).await?,
        };
        let writes_file = args.target.is_none() && destination != Destination::Stdout;
        let recipient = args.target.map_or(Recipient::Here(destination), Recipient::Other);
        let (needs, starters) = (plan.needs, plan.min_claimants);
        let job = {
            let mut submitting = pin!(submit(&network, args, plan, recipient, logs));
            tokio::select! {
                biased;
                job = &mut submitting => job?,
                () = &mut interrupted => return Err(cancel_if_submitted(submitting).await),
            }
        };
        if args.target.is_some() {
            let (job, node) = (job.id(), args.nodes.join(","));
            let _ = writeln!(std::io::stdout(), "{job}");
            say!("Job {job} is submitted. This process serves its data until the target has run");
            say!("  proctor receive {job} -o OUT --node {node} --key FILE");
        }
        let outcome =
            follow(network, job, outline, &args.report, started, interrupted, writes_file).await;
        if let Some(Error::Ended { ending: Ending::TooFewClaimants { needed }, .. }) =
            outcome.as_ref().err().and_then(|error| error.downcast_ref())
        {
            say!("note: {}", shortage::why_too_few(*needed, starters, &needs, &layout));
        }
        outcome
    })
}

async fn submit(
    network: &Network,
    args: &JobArgs,
    plan: Plan,
    recipient: Recipient,
    logs: Option<PathBuf>,
) -> anyhow::Result<Job> {
    let mut options = JobOptions::new(recipient);
    options.logs = logs;
    options.policy = args.policy;
    options.base_ms = args.slack_ms.or(network.base_ms());
    options.listen = args.listen.listen();
    tracing::info!("submitting {}", count(plan.graph.tasks.len() as u64, "task"));
    Job::submit(&network.client, &network.key, plan, options).await.map_err(|error| match error {
        Error::Client(
            ClientError::Refused(Refusal::NotAdmittedToSubmit)
            | ClientError::NotTaken(TransactionError::UnknownSender),
        ) => bad_input(format!(
            "this key is not admitted as a submitter: ask the operator to admit {}",
            network.key.address()
        )),
        Error::Client(refusal @ (ClientError::Refused(_) | ClientError::NotTaken(_))) => {
            bad_input(format!("the job was refused: {refusal}"))
        }
        other => other.into(),
    })
}

/// Shows the job's progress until it ends or is interrupted, and then reports on it.
pub(crate) async fn follow(
    network: Network,
    mut job: Job,
    outline: Option<Outline>,
    args: &ReportArgs,
    started: Instant,
    interrupted: impl Future<Output = ()>,
    writes_file: bool,
) -> anyhow::Result<()> {
    let shown = progress::show(job.progress(), args.quiet, network.excuse());
    let outcome = tokio::select! {
        outcome = job.wait() => Some(outcome.map_err(anyhow::Error::from)),
        () = interrupted => None,
        () = network.halted() => Some(Err(anyhow!("the devnet's node has stopped"))),
        never = shown => match never {},
    };
    let is_interrupted = outcome.is_none();
    // Of a job that has gone wrong in another way, the roles have made an end themselves.
    let outcome = match outcome {
        Some(outcome) => outcome,
        None => wind_up(&mut job, writes_file).await,
    };
    let (summary, traffic) = (job.summary(), job.traffic());
    drop(job);
    let is_told = |summary: &Summary| is_interrupted || summary.ending.is_some();
    let summary = summary.filter(is_told).filter(|_| !outcome.as_ref().is_err_and(is_closed_pipe));
    let status = OptionFuture::from(summary.map(|summary| network.status_of(summary))).await;
    let chain = network.leave().await?;
    let Some(status) = status else { return outcome };
    let report = Report { status, outline, traffic, chain, elapsed: started.elapsed() };
    outcome.and(args.deliver(&report))
}
