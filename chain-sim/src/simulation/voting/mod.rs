//! One trial of a voted job: the parties' clock, and the blocks that they fill.
//!
//! As in any trial, a round is one block of replies, and further blocks with the same time for
//! what follows without work. The liars move in the round after anything has happened.

mod ballots;
mod coalition;
mod moves;
mod parties;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::Write;

use proctor_contract::{Address, Bound, Event, Notice};
use rand::SeedableRng;

use self::coalition::Coalition;
use self::parties::{Action, Worker};
use super::ledger::{Account, Ledger};
use super::opening::{self, Outbox, ROUND_MS, SLOW_DEADLINE_ROUNDS};
use super::oracle::Oracle;
use super::referee::Referee;
use super::{Random, Scenario, SimulationError, Trial};

/// A job that asks for more beacons than this without any reply is stuck.
const MAX_BLOCKS_IN_ROUND: u32 = 10_000;

pub(super) fn play(
    scenario: &Scenario,
    bound: Bound,
    seed: u64,
    log: Option<&mut dyn Write>,
) -> Result<Trial, SimulationError> {
    let mut random = Random::seed_from_u64(seed);
    let ledger = opening::open(scenario, &mut random, log.map(|log| log as &mut dyn Write))?;
    let mut game = Game {
        accounts: ledger.addresses.iter().copied().zip(0..).collect(),
        workers: vec![Worker::default(); ledger.addresses.len()],
        coalition: Coalition::new(scenario, bound, Random::from_rng(&mut random)),
        oracle: Oracle::new(&scenario.graph, scenario.failing),
        referee: Referee::new(&scenario.graph),
        actions: BTreeMap::new(),
        liars_rounds: BTreeSet::new(),
        trial: Trial::default(),
        scenario,
        ledger,
        random,
    };
    let claims = game.gather();
    game.settle(claims)?;
    while game.trial.ending.is_none() && game.trial.rounds < scenario.max_rounds {
        game.play_round()?;
    }
    Ok(game.trial)
}

struct Game<'a> {
    scenario: &'a Scenario,
    ledger: Ledger<'a>,
    oracle: Oracle<'a>,
    accounts: HashMap<Address, Account>,
    /// By account. Only the entries of honest workers are used.
    workers: Vec<Worker>,
    coalition: Coalition,
    referee: Referee,
    random: Random,
    /// What honest parties will do, by round.
    actions: BTreeMap<u64, Vec<Action>>,
    /// The rounds in which the liars may want to move.
    liars_rounds: BTreeSet<u64>,
    trial: Trial,
}

impl Game<'_> {
    /// Plays the next round in which anything happens.
    fn play_round(&mut self) -> Result<(), SimulationError> {
        let deadline = self.ledger.state().next_deadline_ms().map(|ms| ms.div_ceil(ROUND_MS));
        let planned = self.actions.keys().next().into_iter().chain(self.liars_rounds.first());
        let (earliest, latest) = (self.trial.rounds + 1, self.scenario.max_rounds);
        let round = planned.copied().chain(deadline).fold(latest, u64::min).max(earliest);
        self.trial.rounds = round;
        let mut outbox = self.act();
        if self.liars_rounds.remove(&round) {
            outbox.extend(self.coalition.moves(round, self.ledger.state(), &self.oracle));
        }
        self.settle(outbox)
    }

    /// Makes blocks until nothing more happens in this round.
    fn settle(&mut self, mut outbox: Outbox) -> Result<(), SimulationError> {
        for _ in 0..MAX_BLOCKS_IN_ROUND {
            let (events, refused) =
                self.ledger.post(self.scenario, self.trial.rounds * ROUND_MS, outbox)?;
            self.trial.honest_refusals += refused;
            events.iter().for_each(|event| self.observe(event));
            self.deliver(events);
            outbox = self.act();
            let rests = outbox.is_empty() && !self.ledger.state().awaits_beacon();
            if rests || self.trial.ending.is_some() {
                return Ok(());
            }
        }
        self.trial.rounds = self.scenario.max_rounds;
        Ok(())
    }

    fn schedule(&mut self, delay_rounds: u64, action: Action) {
        self.actions.entry(self.trial.rounds + delay_rounds).or_default().push(action);
    }

    fn observe(&mut self, event: &Event) {
        let named = match *event {
            Event::Ticket { worker, .. }
            | Event::Lapsed { worker, .. }
            | Event::Withdrew { worker, .. }
            | Event::Claimed { worker, .. } => Some(worker),
            _ => event.attempt().map(|(_, worker)| worker),
        };
        let named = named.map(|address| self.accounts[&address]);
        let (liar, round) =
            (named.filter(|account| self.scenario.lies(*account)), self.trial.rounds);
        self.referee.note(event, liar.is_some(), &self.oracle, &mut self.trial);
        self.coalition.note(event, liar, round);
        self.liars_rounds.insert(round + 1);
        match (event, named) {
            (Event::Assigned { .. }, _) if liar.is_some() => {
                self.liars_rounds.insert(round + SLOW_DEADLINE_ROUNDS);
            }
            (_, Some(worker)) if liar.is_none() => self.hear(worker, event),
            _ => {}
        }
    }

    /// Hands the target the deliveries that follow from a block's events.
    fn deliver(&mut self, mut events: Vec<Event>) {
        events.retain(|event| match *event {
            Event::Decided { failed: true, .. } => true,
            Event::Done { attempt, .. } | Event::Decided { attempt, .. } => {
                self.referee.target_lacks(attempt.task)
            }
            _ => false,
        });
        for (_, notice) in self.ledger.state().notices(&events) {
            if let Notice::Delivered(delivery) = notice {
                self.schedule(self.scenario.slow_target.into(), Action::Judge(delivery));
            }
        }
    }
}
