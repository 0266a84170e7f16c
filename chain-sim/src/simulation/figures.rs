//! What came of a trial, and of many.

use proctor_contract::Ending;
use serde::Serialize;

use super::Scenario;

/// What happened in one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trial {
    /// `None` if the job was still running after the last round.
    pub ending: Option<Ending>,
    /// Sets of replies, each with the target's verdicts on them. In a timed job, seconds.
    pub rounds: u64,
    /// Assignments.
    pub draws: u64,
    /// Tasks that an honest worker ran, relayed or confirmed in a list, rather than copied. In
    /// a timed job, those that it started count too.
    pub honest_executions: u64,
    /// Claims that an honest worker checked for a vote.
    pub honest_checks: u64,
    /// Fetches from the source for initial tasks. A liar is taken to fetch every time, and so is
    /// everyone in a voted or timed job.
    pub source_sends: u64,
    /// Deliveries that the target judged.
    pub target_receives: u64,
    /// Lists that were started.
    pub list_starts: u64,
    /// Outcomes that votes sealed.
    pub seals: u64,
    /// Those of them that were sealed by a lead in tickets.
    pub lead_seals: u64,
    /// Lists or votes that agreed on a wrong outcome.
    pub wrong_seals: u64,
    /// Workers that were barred.
    pub barred: u64,
    /// Honest workers among those.
    pub honest_barred: u64,
    /// Wrong outputs and false failures that the target accepted, and outputs that it lacks
    /// although the job counts as finished.
    pub wrong_acceptances: u64,
    /// The time of a timed job's last block.
    pub elapsed_ms: u64,
    /// The time that a timed job would take if everyone were honest, and no slot were ever idle or
    /// worked in vain.
    pub ideal_ms: u64,
    /// The executions and checks of that ideal.
    pub needed_executions: u64,
    /// Assignments that were moved to a free worker. Each is also a draw.
    pub moves: u64,
    /// Lapses of honest workers' claims, in a voted or timed job.
    pub honest_lapses: u64,
    /// Operations of honest parties that the contract refused although they were due.
    pub(super) honest_refusals: u64,
    /// Sealed outputs that pass their check, and that no honest worker could make again.
    pub(super) variant_seals: u64,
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
    /// `None` unless the job is voted.
    #[serde(flatten)]
    pub votes: Option<VoteMeans>,
    /// `None` unless the job is timed.
    #[serde(flatten)]
    pub times: Option<TimeMeans>,
}

/// The further figures of a timed job.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TimeMeans {
    /// [`Trial::elapsed_ms`].
    pub seconds: f64,
    /// [`Trial::ideal_ms`].
    pub ideal_seconds: f64,
    /// A trial's time over its ideal.
    pub times_ideal: f64,
    /// That ratio in the trial where it is highest.
    pub max_times_ideal: f64,
    /// What honest workers started beyond [`Trial::needed_executions`], as a share of those.
    pub extra_executions: f64,
    /// [`Trial::moves`].
    pub moves_per_task: f64,
    /// [`Trial::honest_lapses`].
    pub honest_lapses: f64,
}

/// The further figures of a voted job.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct VoteMeans {
    /// [`Bound::liars`](proctor_contract::Bound::liars).
    pub bound: u32,
    /// [`Trial::honest_checks`].
    pub honest_checks_per_task: f64,
    /// [`Trial::seals`], in all trials together.
    pub seals: u64,
    /// [`Trial::lead_seals`], in all trials together.
    pub lead_seals: u64,
    /// The trials that had a wrong seal.
    pub wrong_trials: u64,
    /// [`Trial::barred`].
    pub barred: f64,
    /// [`Trial::honest_barred`], in all trials together.
    pub honest_barred: u64,
}

impl Scenario {
    /// Sums up `trials` of this scenario, to three decimals.
    pub fn means(&self, trials: &[Trial]) -> Means {
        let tasks = &self.graph.tasks;
        let initial = tasks.iter().filter(|task| task.predecessors().is_empty()).count();
        let last = self.graph.successors().iter().filter(|readers| readers.is_empty()).count();
        let total = |figure: fn(&Trial) -> u64| trials.iter().map(figure).sum::<u64>();
        let mean = |figure, per: usize| ratio(total(figure) as f64, (per * trials.len()) as u64);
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
            votes: self.bound.map(|bound| VoteMeans {
                bound: bound.liars,
                honest_checks_per_task: mean(|trial| trial.honest_checks, tasks.len()),
                seals: total(|trial| trial.seals),
                lead_seals: total(|trial| trial.lead_seals),
                wrong_trials: total(|trial| (trial.wrong_seals > 0).into()),
                barred: mean(|trial| trial.barred, 1),
                honest_barred: total(|trial| trial.honest_barred),
            }),
            times: self.timing.as_ref().map(|_| {
                let needed = total(|trial| trial.needed_executions);
                let started = total(|trial| trial.honest_executions + trial.honest_checks);
                let slowdown = |trial: &Trial| ratio(trial.elapsed_ms as f64, trial.ideal_ms);
                TimeMeans {
                    seconds: mean(|trial| trial.elapsed_ms, 1_000),
                    ideal_seconds: mean(|trial| trial.ideal_ms, 1_000),
                    times_ideal: ratio(trials.iter().map(slowdown).sum(), trials.len() as u64),
                    max_times_ideal: trials.iter().map(slowdown).fold(0.0, f64::max),
                    extra_executions: ratio(started as f64 - needed as f64, needed),
                    moves_per_task: mean(|trial| trial.moves, tasks.len()),
                    honest_lapses: mean(|trial| trial.honest_lapses, 1),
                }
            }),
        }
    }
}

/// To three decimals.
fn ratio(above: f64, below: u64) -> f64 {
    (above * 1e3 / below.max(1) as f64).round() / 1e3
}
