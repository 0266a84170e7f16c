//! The flags of every job.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use proctor::internal::state_dir;
use proctor::{Address, Destination, Job, Network, Policy, Shape, Submission};

use super::{JobCommand, ReportArgs, ResultPlace};
use crate::connection::{ListenArgs, with_key};
use crate::devnet::CrewArgs;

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
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    #[arg(allow_negative_numbers = true, help_heading = "Schedule")]
    slack: Option<Duration>,
    /// How long a job outlives this process when that goes silent [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    #[arg(allow_negative_numbers = true, help_heading = "Schedule")]
    lease: Option<Duration>,

    #[command(flatten, next_help_heading = "Embedded devnet")]
    crew: CrewArgs,
    /// Where it keeps chain.log [default: a new folder under your state directory]
    #[arg(long, value_name = "DIR", help_heading = "Embedded devnet")]
    dir: Option<PathBuf>,

    /// Use this node in place of an embedded devnet; name several to fail over between them
    #[arg(long = "node", value_name = "URL", value_delimiter = ',')]
    #[arg(conflicts_with_all = ["crew", "dir"], help_heading = "Running network")]
    nodes: Vec<String>,
    /// The submitter's key; a devnet needs none
    #[arg(long, value_name = "FILE", help_heading = "Running network")]
    pub(crate) key: Option<PathBuf>,
    /// Deliver to this account, whose owner runs `proctor receive`
    #[arg(long, value_name = "ADDRESS", requires = "nodes", help_heading = "Running network")]
    target: Option<Address>,
    #[command(flatten, next_help_heading = "Running network")]
    listen: ListenArgs,

    #[command(flatten, next_help_heading = "Logging")]
    pub(crate) report: ReportArgs,
}

impl JobArgs {
    /// The command of a job that reads `inputs`. Its result is `here`, unless it has a target.
    pub(crate) fn command<'a>(
        &'a self,
        inputs: &'a [PathBuf],
        here: ResultPlace<'a>,
    ) -> JobCommand<'a> {
        let result = self.target.map_or(here, |_| ResultPlace::Target(&self.nodes));
        JobCommand { report: &self.report, inputs, result }
    }

    pub(crate) fn network(&self) -> Network {
        let network = match (&self.nodes[..], &self.dir) {
            ([], Some(dir)) => Network::standalone(self.crew.options().dir(dir)),
            ([], None) => {
                Network::standalone(self.crew.options().new_dir_in(state_dir().join("runs")))
            }
            (nodes, _) => Network::nodes(nodes),
        };
        with_key(network, self.key.as_ref()).listen(self.listen.listen())
    }

    /// `job` as the flags would have it, with its result at `destination` or with the target.
    pub(crate) fn shaped<T>(&self, job: Job<T>, destination: &Destination) -> Job<()> {
        let job = job.shape(self.shape).relays(self.relays).parts(self.parts).policy(self.policy);
        let job = job.slack(self.slack).lease(self.lease);
        match self.target {
            Some(target) => job.deliver_to(target),
            None => job.write_to(destination.clone()),
        }
    }

    pub(crate) fn submit<T>(&self, job: Job<T>, destination: &Destination) -> Submission<()> {
        self.crew.note_idle_strategy();
        self.network().submit(self.shaped(job, destination))
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|it| (0.001..=86_400.0).contains(it));
    let time = seconds.map(|it| Duration::from_millis((it * 1e3).round() as u64));
    time.ok_or("expected seconds, from 0.001 to 86400")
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
