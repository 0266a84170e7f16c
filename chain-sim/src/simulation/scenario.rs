//! What to simulate.

use std::io::{self, Write};

use proctor_contract::{
    Blob, Bound, Digest, Graph, Input, Kind, Limits, Policy, Refusal, Task, TaskId,
};
use rayon::prelude::*;

use super::opening::MAX_ROUNDS;
use super::{Strategy, Timing, Trial, rounds, timed, voting};
use crate::{GenesisError, Violation};

/// Makes whole numbers of liars of the paper's shares 1/12 and 1/200, and of every percentage.
const POOL_UNIT: u32 = 2_400;

/// A worker that comes back stays for at least a round.
const MAX_CHURN: f64 = 0.8;

/// Over eleven days.
const TIMED_ROUNDS: u64 = 1_000_000;

/// Trials of a larger graph run one at a time, so that memory does not grow with the cores.
const MAX_PARALLEL_TASKS: usize = 50_000;

/// A setting's name and value, and the least and the most that it may be.
pub(super) type Range = (&'static str, f64, f64, f64);

/// One job, and the workers that it meets.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The job's graph.
    pub graph: Graph,
    /// How it is scheduled.
    pub policy: Policy,
    /// What the job must withstand, if it is voted. Its deadline is then four rounds, and its
    /// claims always lapse.
    pub bound: Option<Bound>,
    /// With this, time runs in milliseconds and a round is a second. The job has the deadlines and
    /// pauses of a real one, so `crash`, `slow` and `lapses` do not apply.
    pub timing: Option<Timing>,
    /// The size of the pool.
    pub workers: u32,
    /// The share of the pool that lies, rounded to whole workers.
    pub beta: f64,
    /// How they lie.
    pub strategy: Strategy,
    /// The chance that an honest worker crashes over a task, and so loses all that it holds.
    pub crash: f64,
    /// The chance that an honest worker is too slow for a deadline. Above zero, a deadline is four
    /// rounds: liars answer in the first, and honest workers in a later one.
    pub slow: f64,
    /// The share of the time that an honest worker is away, up to 0.8. In a timed job it crashes or
    /// leaves. In another voted job it sleeps, withdraws or leaves, and is back within 15 rounds.
    pub churn: f64,
    /// Whether claims lapse and deadlines stretch, as in a real job. That changes the liars' share
    /// of the draws as the job goes on.
    pub lapses: bool,
    /// The genesis's draw delay. A chain that is written has as many validators, or one.
    pub draw_delay: u16,
    /// A trial that takes longer counts as unfinished.
    pub max_rounds: u64,
    /// The job's limit of draws.
    pub max_draws: u32,
    /// A task that truly fails.
    pub(super) failing: Option<TaskId>,
    /// The round from which honest workers do not crash, go or miss deadlines.
    pub(super) calm_round: u64,
    /// Whether the target judges a delivery only in the round after it.
    pub(super) slow_target: bool,
    /// How many honest workers of a voted or timed job never go or crash.
    pub(super) steady: u32,
    /// The workers' weights, liars first. Without any the chain has no operator.
    pub(super) weights: Vec<u16>,
}

/// Why a scenario could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum SimulationError {
    #[error("`{name}` is {found}, and must be from {min} to {max}")]
    Range { name: &'static str, found: f64, min: f64, max: f64 },
    #[error("{0} needs a voted job")]
    NeedsVotes(String),
    #[error("strategy {} needs a timed job", .0.name())]
    NeedsTiming(Strategy),
    #[error("strategy {} needs a job in rounds", .0.name())]
    NeedsRounds(Strategy),
    #[error("the contract refuses the job: {0}")]
    Refused(#[from] Refusal),
    #[error("no chain has these settings: {0}")]
    Genesis(#[from] GenesisError),
    #[error("the chain refuses a block: {0}")]
    Block(#[from] Violation),
    #[error("the chain could not be written: {0}")]
    Write(#[from] io::Error),
}

impl Scenario {
    /// The largest pool.
    pub const MAX_WORKERS: u32 = 40 * POOL_UNIT;

    /// Policy `auto` against liars that reject everything, with no other fault. The pool is so
    /// large that draws are close to independent, each adversarial with probability `beta`.
    pub fn new(graph: Graph, beta: f64) -> Self {
        let mut widths = vec![0_u32; graph.tasks.len()];
        graph.levels().into_iter().for_each(|level| widths[level as usize] += 1);
        widths.retain(|width| *width > 0);
        let widest = f64::from(widths.iter().copied().max().unwrap_or(0));
        // The smaller camp has ten workers or more, so that rounding hardly changes its share.
        let minority = beta.min(1.0 - beta);
        let wanted = (10.0 * widest).max(if minority > 0.0 { 10.0 / minority } else { 0.0 });
        Self {
            graph,
            policy: Policy::Auto,
            bound: None,
            timing: None,
            workers: (wanted as u32).clamp(1, Self::MAX_WORKERS).next_multiple_of(POOL_UNIT),
            beta,
            strategy: Strategy::Reject,
            crash: 0.0,
            slow: 0.0,
            churn: 0.0,
            lapses: false,
            draw_delay: 0,
            max_rounds: (100 * widths.len() as u64).clamp(20_000, MAX_ROUNDS),
            max_draws: 50_000_000,
            failing: None,
            calm_round: u64::MAX,
            slow_target: false,
            steady: 0,
            weights: Vec::new(),
        }
    }

    /// A voted job that withstands so many `liars` but for this `risk`, against as many that
    /// collude. They are a tenth of the pool. The graph's kinds must be those of a voted job.
    pub fn voted(graph: Graph, liars: u32, risk: f64) -> Self {
        let bits = (graph.tasks.len() as f64 / risk).log2();
        let lead = (bits * f64::from(Bound::BIT)).ceil() as u32;
        let workers = liars.saturating_mul(10).clamp(10, Self::MAX_WORKERS);
        Self {
            bound: Some(Bound::new(liars, lead.max(1))),
            workers,
            strategy: Strategy::Collude,
            ..Self::new(graph, (f64::from(liars) / f64::from(workers)).min(1.0))
        }
    }

    /// The same job in milliseconds, where any liars ask for all the work and sit on it.
    pub fn timed(self, timing: Timing) -> Self {
        Self { timing: Some(timing), strategy: Strategy::Hoard, max_rounds: TIMED_ROUNDS, ..self }
    }

    /// The limits of the simulated chain, far above those of a real one.
    pub fn limits() -> Limits {
        let mut limits = Limits::default();
        (limits.graph_tasks, limits.graph_edges) = (4_000_000, 16_000_000);
        limits.blob_bytes = u64::MAX;
        limits
    }

    /// Runs one trial on the bare contract.
    pub fn run(&self, seed: u64) -> Result<Trial, SimulationError> {
        self.play(seed, None)
    }

    /// Runs one trial on a chain with real keys, signatures and beacons, and writes its log.
    pub fn record(&self, seed: u64, log: &mut dyn Write) -> Result<Trial, SimulationError> {
        self.play(seed, Some(log))
    }

    /// Runs `count` trials, with the seeds from `first_seed` on.
    pub fn trials(&self, first_seed: u64, count: u32) -> Result<Vec<Trial>, SimulationError> {
        let run = |number: u32| self.run(first_seed.wrapping_add(number.into()));
        if self.graph.tasks.len() > MAX_PARALLEL_TASKS {
            return (0..count).map(run).collect();
        }
        (0..count).into_par_iter().map(run).collect()
    }

    /// How many of the workers lie.
    pub fn liars(&self) -> u32 {
        (self.beta * f64::from(self.workers)).round() as u32
    }

    fn play(&self, seed: u64, log: Option<&mut dyn Write>) -> Result<Trial, SimulationError> {
        self.check()?;
        if let Some(timing) = &self.timing {
            if !Strategy::TIMED.contains(&self.strategy) {
                return Err(SimulationError::NeedsRounds(self.strategy));
            }
            return timed::play(self, timing, seed, log);
        }
        if Strategy::AGAINST_TIME.contains(&self.strategy) {
            return Err(SimulationError::NeedsTiming(self.strategy));
        }
        match self.bound {
            Some(bound) => voting::play(self, bound, seed, log),
            None if self.churn > 0.0 => Err(SimulationError::NeedsVotes("churn".into())),
            None if !Strategy::ALL.contains(&self.strategy) => {
                Err(SimulationError::NeedsVotes(format!("strategy {}", self.strategy.name())))
            }
            None => rounds::play(self, seed, log),
        }
    }

    fn check(&self) -> Result<(), SimulationError> {
        let ranges = [
            ("beta", self.beta, 0.0, 1.0),
            ("crash", self.crash, 0.0, 1.0),
            ("slow", self.slow, 0.0, 1.0),
            ("churn", self.churn, 0.0, MAX_CHURN),
            ("workers", self.workers.into(), 1.0, Self::MAX_WORKERS.into()),
            ("draw_delay", self.draw_delay.into(), 0.0, 16.0),
            ("max_rounds", self.max_rounds as f64, 1.0, MAX_ROUNDS as f64),
        ];
        let timed = self.timing.iter().flat_map(Timing::ranges);
        for (name, found, min, max) in ranges.into_iter().chain(timed) {
            if !(min..=max).contains(&found) {
                return Err(SimulationError::Range { name, found, min, max });
            }
        }
        Ok(())
    }
}

/// A graph of tasks of one `kind`, from the predecessors of each. Those with none read a job input.
pub fn graph_of(kind: Kind, predecessors: impl IntoIterator<Item = Vec<u32>>) -> Graph {
    let blank = Blob { digest: Digest::default(), size_bytes: 0 };
    let mut graph = Graph { inputs: vec![blank], tasks: Vec::new() };
    for (step, earlier) in (0..).zip(predecessors) {
        let inputs = match earlier[..] {
            [] => vec![Input::Source { index: 0 }],
            _ => earlier.iter().map(|&id| Input::Output { task: TaskId(id), port: 0 }).collect(),
        };
        graph.push(Task::new(kind, step, inputs));
    }
    graph
}
