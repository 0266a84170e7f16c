//! One trial: the parties, their clock, and the blocks that they fill.
//!
//! A round is one block of replies. Whatever follows from it without any work, such as a delayed
//! draw or the target's Retry, gets further blocks with the same time.

mod parties;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io::Write;

use proctor_contract::{
    Address, AttemptId, Blob, Ending, Event, JobId, Kind, Needs, Notice, Operation, Params,
    Refusal, Submission, TaskId, Terms,
};
use rand::SeedableRng;

use self::parties::{Errand, Network};
use super::adversary::{Adversary, Sight};
use super::board::Board;
use super::ledger::{Account, Ledger};
use super::oracle::Oracle;
use super::{Random, Scenario, SimulationError, Strategy, Trial};

const ROUND_MS: u64 = 1_000;
/// No lease may be longer, and nobody renews one here.
pub(super) const MAX_ROUNDS: u64 = 30_000_000;
/// The deadline where honest workers are slow.
const SLOW_DEADLINE_ROUNDS: u64 = 4;

const JOB: JobId = JobId(1);
const SOURCE: Account = 0;
const TARGET: Account = 1;
/// The liars come first, then the honest workers.
const FIRST_WORKER: Account = 2;

type Outbox = Vec<(Account, Operation)>;

pub(super) fn play(
    scenario: &Scenario,
    seed: u64,
    log: Option<&mut dyn Write>,
) -> Result<Trial, SimulationError> {
    let mut random = Random::seed_from_u64(seed);
    let mut params = Params::default();
    (params.limits, params.draw_delay) = (Scenario::limits(), scenario.draw_delay);
    let workers = FIRST_WORKER..FIRST_WORKER + scenario.workers as usize;
    let log = log.map(|log| log as &mut dyn Write);
    let mut ledger = Ledger::new(params, workers.end, Random::from_rng(&mut random), log)?;

    let register = |worker| (worker, Operation::Register { endpoints: Vec::new() });
    let mut opening: Outbox = workers.clone().map(register).collect();
    opening.push((SOURCE, submit(scenario, ledger.addresses[TARGET])));
    if let Some((_, refusal)) = ledger.block(0, &opening)?.1.pop() {
        return Err(refusal.into());
    }
    drop(opening);

    let mut game = Game::new(scenario, ledger, random);
    game.settle(workers.map(|worker| (worker, Operation::Claim { job: JOB })).collect())?;
    while game.trial.ending.is_none() && game.trial.rounds < scenario.max_rounds {
        game.play_round()?;
    }
    Ok(game.trial)
}

fn submit(scenario: &Scenario, target: Address) -> Operation {
    let mut graph = scenario.graph.clone();
    (0..).zip(&mut graph.tasks).for_each(|(id, task)| task.step = id);
    let deadline_ms = ROUND_MS * if scenario.slow > 0.0 { SLOW_DEADLINE_ROUNDS } else { 1 };
    let mut terms = Terms::default();
    (terms.policy, terms.run_ms, terms.fetch_ms) = (scenario.policy, deadline_ms, 0);
    if !scenario.lapses {
        (terms.pause_factor, terms.max_stretch) = (0, 1);
    }
    let forever_ms = (MAX_ROUNDS + 1) * ROUND_MS;
    (terms.source_lease_ms, terms.target_lease_ms) = (forever_ms, forever_ms);
    (terms.patience_ms, terms.max_draws) = (forever_ms, scenario.max_draws.into());
    (terms.max_list_starts, terms.max_output_bytes) = (u64::MAX, u64::MAX);
    let spec = Blob { digest: Default::default(), size_bytes: 0 };
    let (endpoints, needs) = (Vec::new(), Needs::default());
    Operation::Submit(Box::new(Submission { tag: 0, target, endpoints, spec, needs, terms, graph }))
}

struct Game<'a> {
    scenario: &'a Scenario,
    ledger: Ledger<'a>,
    oracle: Oracle<'a>,
    board: Board,
    network: Network,
    random: Random,
    /// By round.
    errands: BTreeMap<u64, Vec<Errand>>,
    /// The final tasks whose outputs the target lacks.
    lacking: BTreeSet<TaskId>,
    /// Whether the target's verdict follows a Done into its block, as it does in the paper's
    /// rounds. With lists or malformed replies, only the contract can say what is a delivery.
    judges_early: bool,
    /// For each task, the round in which an honest worker first finished it.
    first_done_rounds: Vec<u64>,
    trial: Trial,
}

impl<'a> Game<'a> {
    fn new(scenario: &'a Scenario, ledger: Ledger<'a>, mut random: Random) -> Self {
        let graph = &scenario.graph;
        let (oracle, board) = (Oracle::new(graph, scenario.failing), Board::new(graph));
        let sight = Sight { oracle: &oracle, board: &board };
        let stores = if scenario.crash > 0.0 { ledger.addresses.len() } else { 0 };
        let network = Network {
            accounts: ledger.addresses.iter().copied().zip(0..).collect(),
            first_honest: FIRST_WORKER + scenario.liars() as usize,
            stores: vec![HashSet::new(); stores],
            adversary: Adversary::new(scenario.strategy, Random::from_rng(&mut random), sight),
        };
        let has_lists = graph.tasks.iter().any(|task| task.kind.relays().is_some());
        Self {
            lacking: graph
                .iter()
                .map(|(id, _)| id)
                .filter(|id| board.readers(*id).is_empty())
                .collect(),
            judges_early: !has_lists
                && !scenario.slow_target
                && scenario.strategy != Strategy::Erratic,
            first_done_rounds: vec![u64::MAX; graph.tasks.len()],
            errands: BTreeMap::new(),
            trial: Trial::default(),
            scenario,
            ledger,
            oracle,
            board,
            network,
            random,
        }
    }

    /// Plays the next round in which anything happens.
    fn play_round(&mut self) -> Result<(), SimulationError> {
        let deadline = self.ledger.state().next_deadline_ms().map(|ms| ms.div_ceil(ROUND_MS));
        let next = self.errands.keys().next().copied().into_iter().chain(deadline).min();
        let (earliest, latest) = (self.trial.rounds + 1, self.scenario.max_rounds);
        self.trial.rounds = next.unwrap_or(latest).clamp(earliest, latest);
        let outbox = self.run_errands();
        self.settle(outbox)
    }

    /// Makes blocks until nothing more happens in this round.
    fn settle(&mut self, mut outbox: Outbox) -> Result<(), SimulationError> {
        loop {
            outbox.sort_by_key(|(account, _)| *account);
            let (events, refusals) = self.ledger.block(self.trial.rounds * ROUND_MS, &outbox)?;
            for (index, refusal) in refusals {
                let (account, operation) = &outbox[index];
                let excused = self.network.lies(*account) || is_overtaken(operation, &refusal);
                self.trial.honest_refusals += u64::from(!excused);
            }
            self.network.adversary.reconsider();
            events.iter().for_each(|event| self.observe(event));
            outbox = self.run_errands();
            if self.trial.ending.is_some() {
                return Ok(());
            }
            if outbox.is_empty() && !self.ledger.state().awaits_beacon() {
                return Ok(());
            }
        }
    }

    fn schedule(&mut self, delay_rounds: u64, errand: Errand) {
        self.errands.entry(self.trial.rounds + delay_rounds).or_default().push(errand);
    }

    fn observe(&mut self, event: &Event) {
        self.count(event);
        self.board.note(event);
        let target_delay = self.scenario.slow_target.into();
        match *event {
            Event::Assigned { attempt, worker, .. } => {
                let worker = self.network.accounts[&worker];
                if let Some(delay_rounds) = self.pace(worker) {
                    self.schedule(delay_rounds, Errand::Answer(worker, attempt));
                }
            }
            Event::Lapsed { worker, .. } | Event::Withdrew { worker, .. } => {
                self.schedule(1, Errand::Claim(self.network.accounts[&worker]));
            }
            Event::Done { attempt, failed, .. }
                if !self.judges_early && (failed || self.lacking.contains(&attempt.task)) =>
            {
                for (_, notice) in self.ledger.state().notices(std::slice::from_ref(event)) {
                    if let Notice::Delivered(delivery) = notice {
                        self.schedule(target_delay, Errand::Judge(delivery));
                    }
                }
            }
            Event::PassEnded { pass, .. } => self.schedule(target_delay, Errand::Retry { pass }),
            _ => {}
        }
    }

    /// Keeps the trial's figures. The board has yet to note `event`.
    fn count(&mut self, event: &Event) {
        let trial = &mut self.trial;
        match *event {
            Event::Assigned { attempt: AttemptId { task, .. }, position, .. } => {
                trial.draws += 1;
                let listed = self.board.needs_list(task, self.oracle.kind(task));
                trial.list_starts += u64::from(listed && position == 0);
            }
            Event::Done { attempt: AttemptId { task, .. }, failed: true, .. } => {
                let fallible = matches!(self.oracle.kind(task), Kind::Fallible { .. });
                trial.list_starts += u64::from(fallible && self.board.card(task).position == 0);
            }
            Event::Sealed { task, failed, .. } => {
                let right = self.oracle.run(task, &Vec::from_iter(self.oracle.right_inputs(task)));
                let same = self.board.card(task).blobs.starts_with(&right.blobs);
                trial.wrong_seals += u64::from(!same || failed != right.failed);
            }
            Event::PassStarted { last: true, .. } => trial.last_pass_round = Some(trial.rounds),
            Event::Ended(ref summary) => {
                trial.ending = summary.ending;
                trial.wrong_acceptances += match summary.ending {
                    Some(Ending::Finished) => self.lacking.len() as u64,
                    Some(Ending::TaskFailed { task }) => {
                        (self.scenario.failing != Some(task)).into()
                    }
                    _ => 0,
                };
            }
            _ => {}
        }
    }
}

/// Whether an honest party could not have known that its operation comes too late.
fn is_overtaken(operation: &Operation, refusal: &Refusal) -> bool {
    matches!(
        (operation, refusal),
        (_, Refusal::JobEnded { .. })
            | (Operation::Accept { .. } | Operation::RejectOutput { .. }, Refusal::NotDelivered)
    )
}
