//! `proctor devnet`, and the arguments that it shares with a job's embedded devnet.

use std::io::Write;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use proctor::internal::state_dir;
use proctor::node::DEFAULT_PORT;
use proctor::{Devnet, DevnetOptions, Strategy};
use tokio::task::spawn_blocking;

use crate::process::{block_on, interrupted};
use crate::terminal::quoted;

/// The workers of a devnet.
#[derive(clap::Args)]
#[group(id = "crew")]
pub(crate) struct CrewArgs {
    /// How many workers there are [default: 4, or as many as a job needs]
    #[arg(long, value_name = "N")]
    workers: Option<u32>,
    /// The share of them that lie, from 0 to 1 [default: 0]
    #[arg(long, value_name = "F", value_parser = share, allow_negative_numbers = true)]
    byzantine: Option<f64>,
    /// How they lie [default: mixed]
    #[arg(long, value_name = "S", value_parser = strategy())]
    strategy: Option<Strategy>,
}

impl CrewArgs {
    pub(crate) fn note_idle_strategy(&self) {
        if self.strategy.is_some() && self.byzantine.is_none() {
            say!("note: without --byzantine no worker lies, so --strategy has no effect");
        }
    }

    pub(crate) fn options(&self) -> DevnetOptions {
        let options =
            Devnet::options().workers(self.workers).byzantine(self.byzantine.unwrap_or(0.0));
        options.strategy(self.strategy.unwrap_or_default())
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("expected a share from 0 to 1, such as 0.25")
}

pub(crate) fn strategy() -> impl TypedValueParser<Value = Strategy> {
    let names = Strategy::ALL.iter().map(|strategy| strategy.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Strategy>())
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    crew: CrewArgs,
    /// How many tasks each worker computes at once, even if its share of the cores is less
    #[arg(long, value_name = "N", default_value_t = 1)]
    min_slots: u32,
    /// Where the chain is kept and carried on [default: under your state directory]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// The port for JSON-RPC, the explorer and metrics; 0 picks a free one
    #[arg(long, value_name = "P", default_value_t = DEFAULT_PORT)]
    port: u16,
    /// How many validators vote on blocks, on the ports from P up; more than 1 takes a build with
    /// the feature `bft`
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=32))]
    validators: u16,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let name =
        if args.validators == 1 { "devnet".into() } else { format!("devnet-{}", args.validators) };
    let dir = args.dir.unwrap_or_else(|| state_dir().join(name));
    let options = args.crew.options().dir(dir).validators(args.validators).port(args.port);
    let options = options.min_slots(args.min_slots);
    args.crew.note_idle_strategy();
    block_on(async {
        let mut interrupted = interrupted()?;
        let devnet = tokio::select! {
            () = &mut interrupted => return Ok(()),
            devnet = spawn_blocking(move || options.start()) => devnet??,
        };
        let url = devnet.url();
        say!("A devnet of {devnet} is ready. Ctrl-C stops it.");
        if args.validators > 1 {
            let urls = devnet.urls();
            say!("  Nodes     {} validators at {}", urls.len(), urls.join(","));
        }
        say!("  Explorer  {url}");
        say!("  Submit    proctor matmul A.csv B.csv -o C.csv --node {url}");
        say!("  Audit     proctor audit {}", quoted(devnet.dir()));
        // A script may read the address from here, or may have closed this stream.
        let _ = writeln!(std::io::stdout(), "{url}");
        tokio::select! {
            () = interrupted => {}
            () = devnet.halted() => {}
        }
        Ok(devnet.stop()?)
    })
}
