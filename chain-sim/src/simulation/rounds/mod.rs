//! One trial of a job without votes: the parties, their clock, and the blocks that they fill.
//!
//! A round is one block of replies. Whatever follows from it without any work, such as a delayed
//! draw or the target's Retry, gets further blocks with the same time.

mod parties;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io::Write;

use proctor_contract::{AttemptId, Ending, Event, Kind, Notice, Operation, TaskId};
use rand::SeedableRng;

use self::parties::{Errand, Network};
use super::adversary::{Adversary, Sight};
use super::board::Board;
use super::ledger::Ledger;
use super::opening::{self, JOB, Outbox, ROUND_MS};
use super::oracle::Oracle;
use super::{Random, Scenario, SimulationError, Strategy, Trial};

pub(super) fn play(
    scenario: &Scenario,
    seed: u64,
    log: Option<&mut dyn Write>,
) -> Result<Trial, SimulationError> {
    let mut random = Random::seed_from_u64(seed);
    let ledger = opening::open(scenario, &mut random, log.map(|log| log as &mut dyn Write))?;
    let mut game = Game::new(scenario, ledger, random);
    let claim = |worker| (worker, Operation::Claim { job: JOB });
    game.settle(scenario.worker_accounts().map(claim).collect())?;
    while game.trial.ending.is_none() && game.trial.rounds < scenario.max_rounds {
        game.play_round()?;
    }
    Ok(game.trial)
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
            first_honest: scenario.first_honest(),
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
            let (events, refused) =
                self.ledger.post(self.scenario, self.trial.rounds * ROUND_MS, outbox)?;
            self.trial.honest_refusals += refused;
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
                let right = self.oracle.truth(task);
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
