//! One trial in milliseconds, where workers have speeds and queues: its clock and its blocks.
//!
//! Honest parties hear the contract's notices and answer them, each after a latency. A round is a
//! second here, and serves only to bound the trial.

mod fleet;
mod ideal;
mod liars;
#[cfg(test)]
mod tests;
mod timing;
mod workers;

use std::collections::{BTreeMap, HashMap};
use std::io::Write;

use proctor_contract::{Address, AttemptId, Audience, Event, Notice, Offer, Operation};
use rand::SeedableRng;

use self::liars::Liars;
pub use self::timing::Timing;
use self::workers::Worker;
use super::ledger::{Account, Ledger};
use super::opening::{self, FIRST_WORKER, Outbox, ROUND_MS, SOURCE, TARGET};
use super::oracle::Oracle;
use super::referee::Referee;
use super::{Random, Scenario, SimulationError, Trial};

/// Blocks have times that are multiples of this.
const BLOCK_MS: u64 = 10;
/// From the node to an honest party, and again for the way back.
const LATENCY_MS: u64 = 25;

pub(super) fn play(
    scenario: &Scenario,
    timing: &Timing,
    seed: u64,
    log: Option<&mut dyn Write>,
) -> Result<Trial, SimulationError> {
    let mut random = Random::seed_from_u64(seed);
    let ledger = opening::open(scenario, &mut random, log.map(|log| log as &mut dyn Write))?;
    let machines = fleet::machines(scenario, timing, &mut random);
    let lengths_ms = fleet::lengths_ms(scenario, timing, &mut random);
    let ideal = ideal::ideal(scenario, timing, machines.clone(), &lengths_ms);
    let mut game = Game {
        accounts: ledger.addresses.iter().copied().zip(0..).collect(),
        workers: machines.into_iter().map(Worker::new).collect(),
        liars: Liars::new(scenario, Random::from_rng(&mut random)),
        oracle: Oracle::new(&scenario.graph, scenario.failing),
        referee: Referee::new(&scenario.graph),
        now_ms: 0,
        judged_ms: 0,
        actions: BTreeMap::new(),
        mail: BTreeMap::new(),
        trial: Trial {
            ideal_ms: ideal.elapsed_ms.ceil() as u64,
            needed_executions: ideal.executions.round() as u64,
            ..Trial::default()
        },
        scenario,
        timing,
        lengths_ms,
        ledger,
        random,
    };
    game.gather_liars();
    game.gather_workers();
    let last_ms = scenario.max_rounds * ROUND_MS;
    while game.trial.ending.is_none() && game.trial.elapsed_ms < last_ms {
        game.step(last_ms)?;
    }
    Ok(game.trial)
}

struct Game<'a> {
    scenario: &'a Scenario,
    timing: &'a Timing,
    ledger: Ledger<'a>,
    oracle: Oracle<'a>,
    referee: Referee,
    accounts: HashMap<Address, Account>,
    /// From [`FIRST_WORKER`] on. Only the entries of honest workers are used.
    workers: Vec<Worker>,
    liars: Liars,
    lengths_ms: Vec<f64>,
    random: Random,
    now_ms: u64,
    /// When the target will have judged every delivery so far.
    judged_ms: u64,
    actions: BTreeMap<u64, Vec<(Account, Action)>>,
    /// The operations on their way, by the time of the block that will hold them.
    mail: BTreeMap<u64, Outbox>,
    trial: Trial,
}

/// Something that a party will do later.
enum Action {
    Hear(Notice),
    Work,
    Finish(AttemptId),
    Beat,
    Go,
    Return,
    /// A liar's Heartbeat.
    Feign,
    /// A liar's reply, just inside its deadline.
    Relent(AttemptId),
}

impl Game<'_> {
    /// Does whichever comes first: the parties' next actions, or the next block.
    fn step(&mut self, last_ms: u64) -> Result<(), SimulationError> {
        let state = self.ledger.state();
        let due_ms = if state.awaits_beacon() { Some(0) } else { state.next_deadline_ms() };
        let wanted_ms = self.mail.keys().next().copied().into_iter().chain(due_ms);
        let block_ms = self.block_after(wanted_ms.fold(last_ms, u64::min));
        match self.actions.first_entry().filter(|first| *first.key() < block_ms) {
            Some(first) => {
                let (at_ms, actions) = first.remove_entry();
                self.now_ms = at_ms;
                actions.into_iter().for_each(|(account, action)| self.act(account, action));
                Ok(())
            }
            None => self.make_block(block_ms),
        }
    }

    /// The first time from `time_ms` on that a further block can have.
    fn block_after(&self, time_ms: u64) -> u64 {
        time_ms.max(self.trial.elapsed_ms + 1).next_multiple_of(BLOCK_MS)
    }

    fn schedule(&mut self, delay_ms: u64, account: Account, action: Action) {
        self.actions.entry(self.now_ms + delay_ms).or_default().push((account, action));
    }

    fn send(&mut self, delay_ms: u64, account: Account, operation: Operation) {
        let block_ms = self.block_after(self.now_ms + delay_ms);
        self.mail.entry(block_ms).or_default().push((account, operation));
    }

    fn act(&mut self, account: Account, action: Action) {
        match action {
            Action::Hear(notice) if account == TARGET => self.judge(notice),
            Action::Hear(notice) => self.hear(account, notice),
            Action::Work => self.work(account),
            Action::Finish(attempt) => self.finish(account, attempt),
            Action::Beat => self.beat(account),
            Action::Go => self.go(account),
            Action::Return => self.come_back(account),
            Action::Feign => self.feign(account),
            Action::Relent(attempt) => self.relent(account, attempt),
        }
    }

    fn make_block(&mut self, time_ms: u64) -> Result<(), SimulationError> {
        self.now_ms = time_ms;
        (self.trial.elapsed_ms, self.trial.rounds) = (time_ms, time_ms.div_ceil(ROUND_MS));
        let mut outbox = self.mail.remove(&time_ms).unwrap_or_default();
        self.liars.forestall(&mut outbox);
        let (events, refused) = self.ledger.post(self.scenario, time_ms, outbox)?;
        self.trial.honest_refusals += refused;
        for event in &events {
            let named = match *event {
                Event::Lapsed { worker, .. } => Some(worker),
                _ => event.attempt().map(|(_, worker)| worker),
            };
            let named = named.map(|address| self.accounts[&address]);
            let liar = named.filter(|account| self.scenario.lies(*account));
            self.referee.note(event, liar.is_some(), &self.oracle, &mut self.trial);
            if let Some(liar) = liar {
                self.scheme(liar, event);
            }
        }
        for (audience, notice) in self.ledger.state().notices(&events) {
            let Audience::Account(address) = audience else { continue };
            let account = self.accounts[&address];
            let is_idle_talk = matches!(notice, Notice::Introduced(_) | Notice::Progress(_));
            if !(is_idle_talk || account == SOURCE || self.scenario.lies(account)) {
                self.schedule(LATENCY_MS, account, Action::Hear(notice));
            }
        }
        Ok(())
    }

    /// The target's answer to a notice. It waits out its time to fetch before it rejects an output.
    fn judge(&mut self, notice: Notice) {
        let (wait_ms, operation) = match notice {
            Notice::Delivered(delivery) => {
                let mut fetch = |offer: &Offer, _| {
                    serves(&self.workers, &self.liars, self.accounts[&offer.holder], offer)
                };
                match self.referee.judge(&delivery, &self.oracle, &mut fetch, &mut self.trial) {
                    Some(verdict @ Operation::Accept { .. }) => (0, verdict),
                    Some(verdict) => (delivery.fetch_ms, verdict),
                    None => return,
                }
            }
            Notice::PassEnded { job, pass } => {
                (self.judged_ms.saturating_sub(self.now_ms), Operation::Retry { job, pass })
            }
            _ => return,
        };
        self.judged_ms = self.judged_ms.max(self.now_ms + wait_ms);
        self.send(wait_ms + LATENCY_MS, TARGET, operation);
    }
}

/// Whether `holder` hands over the bytes of its offer.
fn serves(workers: &[Worker], liars: &Liars, holder: Account, offer: &Offer) -> bool {
    holder == SOURCE
        || liars.serves(holder, &offer.blob)
        || workers[holder - FIRST_WORKER].holds(&offer.blob)
}
