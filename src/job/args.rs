//! The flags of every job.

use std::path::PathBuf;
use std::thread::available_parallelism;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use proctor_contract::{Address, Policy, WorkerStatus};
use proctor_node::Reader;
use proctor_worker::{DevnetConfig, JobOptions, Recipient};
use proctor_workloads::{Census, Destination, Layout, Shape};

use super::ReportArgs;
use crate::connection::ListenArgs;
use crate::devnet::CrewArgs;
use crate::process::block_on;

/// Flatten this last, as it sets the heading of the flags that follow it.
#[derive(clap::Args)]
pub(crate) struct JobArgs {
    /// The preset for the task graph
    #[arg(long, value_parser = shape(), default_value = "lean", help_heading = "Schedule")]
    shape: Shape,
    /// The length of the lists of relays; `run` then uses lists in place of votes
    #[arg(long, value_name = "L", help_heading = "Schedule")]
    relays: Option<u16>,
    /// The number of stripes of a product, or of blocks of a sort
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    #[arg(help_heading = "Schedule")]
    parts: Option<u32>,
    /// Whether work moves to free workers, and what a Reject does in a job without votes
    #[arg(long, value_parser = policy(), default_value = "auto", help_heading = "Schedule")]
    policy: Policy,
    /// Seconds allowed for any run and any fetch, beyond the estimate; raise it for slow links
    /// [default: 5; on a devnet 0.3, or 30 on an embedded one with no liar]
    #[arg(long = "slack", value_name = "SECONDS", value_parser = milliseconds)]
    #[arg(allow_negative_numbers = true, help_heading = "Schedule")]
    slack_ms: Option<u64>,
    /// How long a job outlives this process when that goes silent [default: 60]
    #[arg(long = "lease", value_name = "SECONDS", value_parser = milliseconds)]
    #[arg(allow_negative_numbers = true, help_heading = "Schedule")]
    lease_ms: Option<u64>,

    #[command(flatten, next_help_heading = "Embedded devnet")]
    pub(super) crew: CrewArgs,
    /// Where it keeps chain.log [default: a new folder under your state directory]
    #[arg(long, value_name = "DIR", help_heading = "Embedded devnet")]
    pub(super) dir: Option<PathBuf>,

    /// Use this node in place of an embedded devnet; name several to fail over between them
    #[arg(long = "node", value_name = "URL", value_delimiter = ',')]
    #[arg(conflicts_with_all = ["crew", "dir"], help_heading = "Running network")]
    pub(super) nodes: Vec<String>,
    /// The submitter's key; a devnet needs none
    #[arg(long, value_name = "FILE", help_heading = "Running network")]
    pub(crate) key: Option<PathBuf>,
    /// Deliver to this account, whose owner runs `proctor receive`
    #[arg(long, value_name = "ADDRESS", requires = "nodes", help_heading = "Running network")]
    pub(crate) target: Option<Address>,
    #[command(flatten, next_help_heading = "Running network")]
    listen: ListenArgs,

    #[command(flatten, next_help_heading = "Logging")]
    pub(crate) report: ReportArgs,
}

impl JobArgs {
    /// What the flags say of how a job is submitted.
    pub(crate) fn options(&self, recipient: Recipient) -> JobOptions {
        let mut options = JobOptions::new(recipient);
        (options.policy, options.base_ms) = (self.policy, self.slack_ms);
        (options.listen, options.lease_ms) = (self.listen.listen(), self.lease_ms);
        options
    }

    /// `destination`, unless the result goes to another party.
    pub(crate) fn here<'a>(&self, destination: &'a Destination) -> Option<&'a Destination> {
        self.target.is_none().then_some(destination)
    }

    fn wishes(&self) -> Layout {
        let mut layout = Layout::default();
        (layout.shape, layout.relays, layout.parts) = (self.shape, self.relays, self.parts);
        layout
    }

    /// The user's wishes for the graph, on the embedded devnet that the flags describe.
    pub(crate) fn layout(&self) -> Layout {
        self.layout_on(&self.crew.config(PathBuf::new()))
    }

    /// The same on this devnet.
    pub(crate) fn layout_on(&self, devnet: &DevnetConfig) -> Layout {
        let (mut layout, mut census) = (self.wishes(), Census::new(devnet.workers));
        census.known_liars = devnet.liars();
        (layout.workers, layout.census) = (devnet.workers, Some(census));
        layout.cores = available_parallelism().map_or(0, |cores| cores.get() as u32);
        layout
    }

    /// The same on a running network.
    pub(super) async fn layout_of(&self, reader: &Reader) -> anyhow::Result<Layout> {
        let (status, workers, admissions) =
            tokio::try_join!(reader.status(), reader.workers(), reader.admissions())?;
        let params = &reader.genesis().params;
        // As R34 counts them: an admitted worker that has left may come back.
        let is_counted = |worker: &&WorkerStatus| match params.operator {
            Some(_) => worker.weight > 0,
            None => worker.registered,
        };
        let mut census = Census::new(workers.iter().filter(is_counted).count() as u32);
        // A key that is admitted may register and claim at any time.
        let weights = || admissions.iter().map(|one| one.weight).filter(|weight| *weight > 0);
        (census.rules, census.known_liars) = (status.rules, status.known_liars);
        census.weights = weights().min().zip(weights().max()).unwrap_or(census.weights);
        (census.graph_tasks, census.graph_edges) =
            (params.limits.graph_tasks, params.limits.graph_edges);
        census.transaction_bytes = reader.genesis().limits.transaction_bytes;
        census.lone_producer = params.draw_delay == 0;
        let mut layout = self.wishes();
        layout.workers = workers.iter().filter(|worker| worker.live).count() as u32;
        // Only a worker of release 2 says how many slots it has.
        census.old_workers =
            workers.iter().filter(|it| it.live && it.slots.is_none()).count() as u32;
        layout.census = Some(census);
        Ok(layout)
    }

    /// The layout for a dry run, which needs no key and no node that is up.
    pub(crate) fn foresee(&self) -> anyhow::Result<Layout> {
        if self.nodes.is_empty() {
            return Ok(self.layout());
        }
        block_on(async {
            match Reader::connect(&self.nodes).await {
                Ok(reader) => self.layout_of(&reader).await,
                Err(cause) => {
                    say!("note: this is the plan for a devnet, not for your network: {cause}");
                    Ok(self.layout())
                }
            }
        })
    }

    /// The crew of the embedded devnet, if there will be one.
    pub(crate) fn devnet(&self) -> Option<DevnetConfig> {
        self.nodes.is_empty().then(|| self.crew.config(PathBuf::new()))
    }

    /// Whether there will be an embedded devnet that grows to what the job needs.
    pub(crate) fn sizes_itself(&self) -> bool {
        self.nodes.is_empty() && self.crew.workers.is_none()
    }
}

fn milliseconds(seconds: &str) -> Result<u64, &'static str> {
    let seconds = seconds.parse::<f64>().ok().filter(|it| (0.001..=86_400.0).contains(it));
    seconds.map(|it| (it * 1e3).round() as u64).ok_or("expected seconds, from 0.001 to 86400")
}

fn shape() -> impl TypedValueParser<Value = Shape> {
    PossibleValuesParser::new([
        PossibleValue::new("lean").help("No lists where the target's check makes them needless"),
        PossibleValue::new("paper").help("The paper's graph, with its lists of relays"),
    ])
    .map(|name| if name == "paper" { Shape::Paper } else { Shape::Lean })
}

pub(crate) fn policy() -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new([
        PossibleValue::new("auto")
            .help("Move work; roll back while that is cheap, then add holders"),
        PossibleValue::new("rollback").help("Move nothing and always roll back, as the paper does"),
    ])
    .map(|name| if name == "rollback" { Policy::Rollback } else { Policy::Auto })
}
