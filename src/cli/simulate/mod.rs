//! `proctor simulate`.

mod file;
mod graph;
mod report;
mod timing;

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use proctor::chain::LOG_FILE;
use proctor::chain::simulation::{
    Scenario, SimulationError, Strategy, Timing, Trial, sweep, sweep_timed, sweep_voted,
};
use proctor::contract::{Graph, Kind, Policy};
use proctor::workloads::transform;

use self::timing::TimingArgs;
use crate::exit::bad_input;
use crate::{job, terminal};

/// Bounds the memory that the results of trials or cases take.
const MAX_RUNS: i64 = 1_000_000;
const TIMED_WORKERS: u32 = 10;

#[derive(clap::Args)]
#[command(after_help = graph::HELP)]
#[command(group = clap::ArgGroup::new("churning").args(["liars", "timed"]).multiple(true))]
pub(crate) struct Args {
    /// The task graph, such as path:1000; see below
    #[arg(long, value_name = "G", required_unless_present = "sweep")]
    graph: Option<String>,
    /// In place of one graph, run N random jobs with random faults, and audit each one's chain
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_RUNS))]
    #[arg(conflicts_with_all = ["graph", "Setting", "TimingArgs"])]
    sweep: Option<u32>,
    /// With --sweep, run voted jobs, each with no more liars than its bound
    #[arg(long, conflicts_with = "graph")]
    voted: bool,
    /// Run in milliseconds, on workers that have speeds and queues; also with --sweep
    #[arg(long, conflicts_with_all = ["crash", "slow", "lapse"], help_heading = "Time")]
    timed: bool,
    /// The seed of the first trial; each further one takes the next
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    setting: Setting,
    #[command(flatten)]
    timing: TimingArgs,
}

/// All that a sweep chooses for itself.
#[derive(clap::Args)]
struct Setting {
    /// How many times to run the job
    #[arg(long, value_name = "N", default_value_t = 20)]
    #[arg(value_parser = value_parser!(u32).range(1..=MAX_RUNS))]
    trials: u32,
    /// Give up a trial after this many rounds [default: 20000, or 100 for each level; with --timed
    /// a round is a second, and the default is 1000000]
    #[arg(long, value_name = "N")]
    max_rounds: Option<u64>,
    /// Run the first trial on a signed chain, and write DIR/chain.log for `proctor audit`
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,

    /// What a Reject does, and whether work moves
    #[arg(long, value_parser = job::policy(), default_value = "auto", help_heading = "Schedule")]
    policy: Policy,
    /// Whether to change the graph first
    #[arg(long, value_enum, default_value = "lean", help_heading = "Schedule")]
    shape: Shape,
    /// With --shape paper, the length of both lists [default: log n, and span + log n]
    #[arg(long, value_name = "L", help_heading = "Schedule")]
    relays: Option<u16>,
    /// Nobody can check a task's result alone, so L relays must confirm it
    #[arg(long, value_name = "L", help_heading = "Schedule")]
    listed: Option<u16>,
    /// A worker may claim that a task fails, and L relays must confirm that
    #[arg(long, value_name = "L", conflicts_with = "listed", help_heading = "Schedule")]
    fallible: Option<u16>,
    /// Let claims lapse and deadlines stretch as in a real job, so that the silent are drawn less
    #[arg(long, help_heading = "Schedule")]
    lapse: bool,
    /// Deal each draw N blocks after it is frozen, as a chain of validators does
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Schedule")]
    draw_delay: u16,

    /// Seal each task by votes that withstand N lying workers
    #[arg(long, value_name = "N", help_heading = "Votes")]
    #[arg(conflicts_with_all = ["shape", "relays", "listed", "fallible"])]
    liars: Option<u32>,
    /// The accepted chance of any wrong seal in the job
    #[arg(long, value_name = "R", default_value = "1e-6", value_parser = share)]
    #[arg(requires = "liars", allow_negative_numbers = true, help_heading = "Votes")]
    risk: f64,
    /// Each task has a check, so one worker runs it and the others vote on its claim
    #[arg(long, requires = "liars", help_heading = "Votes")]
    checked: bool,
    /// The share of the time that an honest worker is away, up to 0.8
    #[arg(long, value_name = "P", default_value = "0", value_parser = share)]
    #[arg(requires = "churning", allow_negative_numbers = true, help_heading = "Workers")]
    churn: f64,

    /// The share of workers that lie, such as 0.1 or 1/12 [default: 0, or as many as --liars]
    #[arg(long, value_name = "B", value_parser = share)]
    #[arg(allow_negative_numbers = true, help_heading = "Workers")]
    beta: Option<f64>,
    /// How they lie; wait to stall need --liars, and those after them --timed [default: reject,
    /// collude with --liars, or hoard with --timed]
    #[arg(long, value_parser = strategy(), help_heading = "Workers")]
    strategy: Option<Strategy>,
    /// The size of the pool [default: so large that draws are close to independent, ten times
    /// --liars, or 10 with --timed]
    #[arg(long, value_name = "N", help_heading = "Workers")]
    workers: Option<u32>,
    /// The chance that an honest worker crashes over a task, and loses all that it holds
    #[arg(long, value_name = "P", default_value = "0", value_parser = share)]
    #[arg(help_heading = "Workers")]
    crash: f64,
    /// The chance that an honest worker misses a deadline; above 0, liars always answer sooner
    #[arg(long, value_name = "P", default_value = "0", value_parser = share)]
    #[arg(help_heading = "Workers")]
    slow: f64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Shape {
    /// Schedule the graph as it is given
    Lean,
    /// Level it with relays, and add the paper's initial and final lists
    Paper,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let Args { graph, sweep: cases, voted, timed, seed, json, setting, timing } = args;
    if let Some(cases) = cases {
        let found = match (timed, voted) {
            (true, _) => sweep_timed(seed, cases, voted),
            (false, true) => sweep_voted(seed, cases),
            (false, false) => sweep(seed, cases),
        };
        report::sweep(&found, json)?;
        let flag = |is_set, flag| if is_set { flag } else { "" };
        let flags = ["--sweep 1", flag(voted, " --voted"), flag(timed, " --timed")].concat();
        anyhow::ensure!(found.failures.is_empty(), "repeat a failed case with {flags} --seed N");
        return Ok(());
    }
    let graph = graph::named(&graph.unwrap_or_default())?;
    let scenario = setting.scenario(graph, timed.then(|| timing.into()))?;
    let (mut trials, mut chain_bytes) = (Vec::new(), None);
    if let Some(dir) = &setting.dir {
        let (trial, size_bytes) = record(&scenario, seed, dir)?;
        (trials, chain_bytes) = (vec![trial], Some(size_bytes));
        say!("To check the first trial's chain: proctor audit {}", terminal::quoted(dir));
    }
    let recorded = trials.len() as u32;
    let rest = scenario.trials(seed.wrapping_add(recorded.into()), setting.trials - recorded);
    trials.extend(rest.map_err(blame)?);
    Ok(report::trials(&scenario, &trials, chain_bytes, json)?)
}

impl Setting {
    fn scenario(&self, graph: Graph, timing: Option<Timing>) -> anyhow::Result<Scenario> {
        let mut scenario = match self.liars {
            Some(liars) => self.voted(graph, liars)?,
            None => Scenario::new(self.reshape(graph)?, self.beta.unwrap_or(0.0)),
        };
        if let Some(timing) = timing {
            scenario = scenario.timed(timing);
            if self.liars.is_none() {
                scenario.workers = TIMED_WORKERS;
            }
        }
        scenario.policy = self.policy;
        scenario.strategy = self.strategy.unwrap_or(scenario.strategy);
        (scenario.crash, scenario.slow, scenario.churn) = (self.crash, self.slow, self.churn);
        (scenario.lapses, scenario.draw_delay) = (self.lapse, self.draw_delay);
        scenario.workers = self.workers.unwrap_or(scenario.workers);
        scenario.max_rounds = self.max_rounds.unwrap_or(scenario.max_rounds);
        Ok(scenario)
    }

    fn voted(&self, mut graph: Graph, liars: u32) -> anyhow::Result<Scenario> {
        for task in &mut graph.tasks {
            // A voted task cannot pass its inputs on, so it computes all that its readers take.
            let outputs = u8::try_from(task.ports())
                .map_err(|_| bad_input("a voted task has at most 255 outputs"))?;
            task.kind =
                if self.checked { Kind::Checked { outputs } } else { Kind::Voted { outputs } };
        }
        let mut scenario = Scenario::voted(graph, liars, self.risk);
        let workers = self.workers.unwrap_or(scenario.workers);
        if (1..=liars).contains(&workers) {
            let needed = u64::from(liars) + 1;
            let cause =
                format!("--liars {liars} needs {needed} workers, and the pool has {workers}");
            return Err(bad_input(cause));
        }
        scenario.beta =
            self.beta.unwrap_or(f64::from(liars) / f64::from(workers.max(liars).max(1)));
        Ok(scenario)
    }

    fn reshape(&self, mut graph: Graph) -> anyhow::Result<Graph> {
        for task in graph.tasks.iter_mut().filter(|task| task.kind != Kind::Relay) {
            let outputs = u8::try_from(task.kind.outputs())?;
            let listed = self.listed.map(|relays| Kind::Listed { outputs, relays });
            let fallible = self.fallible.map(|relays| Kind::Fallible { outputs, relays });
            task.kind = listed.or(fallible).unwrap_or(task.kind);
        }
        match (self.shape, self.relays) {
            (Shape::Paper, relays) => Ok(transform::paper(&graph, relays, &Scenario::limits())?),
            (Shape::Lean, None) => Ok(graph),
            (Shape::Lean, Some(_)) => Err(bad_input("--relays needs --shape paper")),
        }
    }
}

/// Runs one trial into a log that appears whole, and never in place of another. Gives its size.
fn record(scenario: &Scenario, seed: u64, dir: &Path) -> anyhow::Result<(Trial, u64)> {
    let path = dir.join(LOG_FILE);
    if path.exists() {
        return Err(bad_input(format!("{} exists already; name another --dir", path.display())));
    }
    let create = |name: &Path| fs::File::create_new(name);
    let file = fs::create_dir_all(dir)
        .and_then(|()| tempfile::Builder::new().make_in(dir, create))
        .map_err(|cause| bad_input(format!("{}: cannot be written: {cause}", path.display())))?;
    let mut log = BufWriter::new(file);
    let trial = scenario.record(seed, &mut log).map_err(blame)?;
    let keep = move || -> io::Result<u64> {
        log.flush()?;
        log.get_ref().as_file().sync_data()?;
        Ok(log.into_inner()?.persist_noclobber(dir.join(LOG_FILE))?.metadata()?.len())
    };
    Ok((trial, keep().with_context(|| path.display().to_string())?))
}

fn blame(error: SimulationError) -> anyhow::Error {
    match error {
        SimulationError::Range { name, found, min, max } => {
            let flag = name.replace('_', "-");
            bad_input(format!("--{flag} must be from {min} to {max}, not {found}"))
        }
        SimulationError::NeedsVotes(what) => bad_input(format!("--{what} needs --liars")),
        SimulationError::NeedsTiming(strategy) => {
            bad_input(format!("--strategy {} needs --timed", strategy.name()))
        }
        SimulationError::NeedsRounds(strategy) => {
            let names = Vec::from_iter(Strategy::TIMED.iter().map(|each| each.name())).join(", ");
            bad_input(format!("--timed has no strategy {}; it has {names}", strategy.name()))
        }
        SimulationError::Refused(_) => bad_input(error),
        _ => anyhow::Error::msg(error),
    }
}

/// A number from 0 to 1, which may be written as a fraction.
fn share(text: &str) -> Result<f64, &'static str> {
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let value = above.parse::<f64>().ok().zip(below.parse::<f64>().ok());
    (value.map(|(above, below)| above / below))
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a number from 0 to 1, such as 0.1 or 1/12")
}

fn strategy() -> impl TypedValueParser<Value = Strategy> {
    let value = |each: &Strategy| PossibleValue::new(each.name()).help(each.description());
    let all = || Strategy::ALL.iter().chain(Strategy::AGAINST_VOTES).chain(Strategy::AGAINST_TIME);
    PossibleValuesParser::new(all().map(value)).try_map(move |name| {
        all().copied().find(|each| each.name() == name).ok_or("no such strategy")
    })
}
