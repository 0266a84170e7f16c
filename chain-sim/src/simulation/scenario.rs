//! What to simulate, and what came of it.

use std::io::{self, Write};

use proctor_contract::{
    Blob, Digest, Ending, Graph, Input, Kind, Limits, Policy, Refusal, Task, TaskId,
};
use rayon::prelude::*;
use serde::Serialize;

use super::adversary::Strategy;
use super::rounds;
use crate::{GenesisError, Violation};

/// Makes whole numbers of liars of the paper's shares 1/12 and 1/200, and of every percentage.
const POOL_UNIT: u32 = 2_400;

/// Trials of a larger graph run one at a time, so that memory does not grow with the cores.
const MAX_PARALLEL_TASKS: usize = 50_000;

/// One job, and the workers that it meets.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The job's graph.
    pub graph: Graph,
    /// How it is scheduled.
    pub policy: Policy,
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
    /// The round from which honest workers neither crash nor miss deadlines.
    pub(super) calm_round: u64,
    /// Whether the target judges a delivery only in the round after it.
    pub(super) slow_target: bool,
}

/// Why a scenario could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum SimulationError {
    #[error("`{name}` is {found}, and must be from {min} to {max}")]
    Range { name: &'static str, found: f64, min: f64, max: f64 },
    #[error("the contract refuses the job: {0}")]
    Refused(#[from] Refusal),
    #[error("no chain has these settings: {0}")]
    Genesis(#[from] GenesisError),
    #[error("the chain refuses a block: {0}")]
    Block(#[from] Violation),
    #[error("the chain could not be written: {0}")]
    Write(#[from] io::Error),
}

/// What happened in one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trial {
    /// `None` if the job was still running after the last round.
    pub ending: Option<Ending>,
    /// Sets of replies, each with the target's verdicts on them.
    pub rounds: u64,
    /// Assignments.
    pub draws: u64,
    /// Tasks that an honest worker ran, relayed or confirmed, rather than copied.
    pub honest_executions: u64,
    /// Fetches from the source for initial tasks. A liar is taken to fetch every time.
    pub source_sends: u64,
    /// Deliveries that the target judged.
    pub target_receives: u64,
    /// Lists that were started.
    pub list_starts: u64,
    /// Lists that agreed on a wrong outcome.
    pub wrong_seals: u64,
    /// Wrong outputs and false failures that the target accepted, and outputs that it lacks
    /// although the job counts as finished.
    pub wrong_acceptances: u64,
    /// Operations of honest parties that the contract refused although they were due.
    pub(super) honest_refusals: u64,
    /// The round in which the last pass of policy `auto` began.
    pub(super) last_pass_round: Option<u64>,
}

/// Figures over many trials. Each is a mean unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Means {
    /// The tasks in the graph.
    pub tasks: u64,
    /// The tasks on its longest path.
    pub levels: u64,
    /// The share of trials in which the target accepted every output.
    pub finished: f64,
    /// [`Trial::rounds`].
    pub rounds: f64,
    /// [`Trial::draws`].
    pub draws_per_task: f64,
    /// [`Trial::honest_executions`].
    pub honest_executions_per_task: f64,
    /// [`Trial::source_sends`], for each initial task.
    pub source_sends_per_input: f64,
    /// [`Trial::target_receives`], for each final task.
    pub target_receives_per_output: f64,
    /// The rounds of the slowest trial.
    pub max_rounds: u64,
    /// [`Trial::list_starts`], in all trials together.
    pub list_starts: u64,
    /// [`Trial::wrong_seals`], in all trials together.
    pub wrong_seals: u64,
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
            workers: (wanted as u32).clamp(1, Self::MAX_WORKERS).next_multiple_of(POOL_UNIT),
            beta,
            strategy: Strategy::Reject,
            crash: 0.0,
            slow: 0.0,
            lapses: false,
            draw_delay: 0,
            max_rounds: (100 * widths.len() as u64).clamp(20_000, rounds::MAX_ROUNDS),
            max_draws: 50_000_000,
            failing: None,
            calm_round: u64::MAX,
            slow_target: false,
        }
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
        self.check()?;
        rounds::play(self, seed, None)
    }

    /// Runs one trial on a chain with real keys, signatures and beacons, and writes its log.
    pub fn record(&self, seed: u64, log: &mut dyn Write) -> Result<Trial, SimulationError> {
        self.check()?;
        rounds::play(self, seed, Some(log))
    }

    /// Runs `count` trials, with the seeds from `first_seed` on.
    pub fn trials(&self, first_seed: u64, count: u32) -> Result<Vec<Trial>, SimulationError> {
        let run = |number: u32| self.run(first_seed.wrapping_add(number.into()));
        if self.graph.tasks.len() > MAX_PARALLEL_TASKS {
            return (0..count).map(run).collect();
        }
        (0..count).into_par_iter().map(run).collect()
    }

    /// Sums up `trials` of this scenario, to three decimals.
    pub fn means(&self, trials: &[Trial]) -> Means {
        let tasks = &self.graph.tasks;
        let initial = tasks.iter().filter(|task| task.predecessors().is_empty()).count();
        let last = self.graph.successors().iter().filter(|readers| readers.is_empty()).count();
        let total = |figure: fn(&Trial) -> u64| trials.iter().map(figure).sum::<u64>();
        let mean = |figure, per: usize| {
            (total(figure) as f64 * 1e3 / (per * trials.len()).max(1) as f64).round() / 1e3
        };
        Means {
            tasks: tasks.len() as u64,
            levels: self.graph.levels().into_iter().max().map_or(0, |last| u64::from(last) + 1),
            finished: mean(|trial| (trial.ending == Some(Ending::Finished)).into(), 1),
            rounds: mean(|trial| trial.rounds, 1),
            draws_per_task: mean(|trial| trial.draws, tasks.len()),
            honest_executions_per_task: mean(|trial| trial.honest_executions, tasks.len()),
            source_sends_per_input: mean(|trial| trial.source_sends, initial),
            target_receives_per_output: mean(|trial| trial.target_receives, last),
            max_rounds: trials.iter().map(|trial| trial.rounds).max().unwrap_or(0),
            list_starts: total(|trial| trial.list_starts),
            wrong_seals: total(|trial| trial.wrong_seals),
        }
    }

    /// How many of the workers lie.
    pub fn liars(&self) -> u32 {
        (self.beta * f64::from(self.workers)).round() as u32
    }

    fn check(&self) -> Result<(), SimulationError> {
        for (name, found, min, max) in [
            ("beta", self.beta, 0.0, 1.0),
            ("crash", self.crash, 0.0, 1.0),
            ("slow", self.slow, 0.0, 1.0),
            ("workers", self.workers.into(), 1.0, Self::MAX_WORKERS.into()),
            ("draw_delay", self.draw_delay.into(), 0.0, 16.0),
            ("max_rounds", self.max_rounds as f64, 1.0, rounds::MAX_ROUNDS as f64),
        ] {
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
