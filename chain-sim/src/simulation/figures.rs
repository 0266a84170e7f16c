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
    /// Sets of replies, each with the target's verdicts on them.
    pub rounds: u64,
    /// Assignments.
    pub draws: u64,
    /// Tasks that an honest worker ran, relayed or confirmed in a list, rather than copied.
    pub honest_executions: u64,
    /// Claims that an honest worker checked for a vote.
    pub honest_checks: u64,
    /// Fetches from the source for initial tasks. A liar is taken to fetch every time, and so is
    /// everyone in a voted job.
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
}

/// The further figures of a voted job.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct VoteMeans {
    /// [`Bound::liars`].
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
            votes: self.bound.map(|bound| VoteMeans {
                bound: bound.liars,
                honest_checks_per_task: mean(|trial| trial.honest_checks, tasks.len()),
                seals: total(|trial| trial.seals),
                lead_seals: total(|trial| trial.lead_seals),
                wrong_trials: total(|trial| (trial.wrong_seals > 0).into()),
                barred: mean(|trial| trial.barred, 1),
                honest_barred: total(|trial| trial.honest_barred),
            }),
        }
    }
}
