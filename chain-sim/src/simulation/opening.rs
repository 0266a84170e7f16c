//! A trial's accounts and clock, and the blocks that register its workers and submit its job.

use std::io::Write;
use std::ops::Range;

use proctor_contract::{Address, Blob, JobId, Needs, Operation, Params, Submission, Terms};
use rand::SeedableRng;

use super::ledger::{Account, Ledger};
use super::{Random, Scenario, SimulationError};

pub(super) const ROUND_MS: u64 = 1_000;
/// No lease may be longer, and nobody renews one here.
pub(super) const MAX_ROUNDS: u64 = 30_000_000;
/// The deadline where honest workers are slow, and in every voted job.
pub(super) const SLOW_DEADLINE_ROUNDS: u64 = 4;
/// How long a voted job waits when it has nobody to ask. No honest worker is away for as long.
const PATIENCE_ROUNDS: u64 = 60;

pub(super) const JOB: JobId = JobId(1);
/// It is also the operator of a chain that has one.
pub(super) const SOURCE: Account = 0;
pub(super) const TARGET: Account = 1;
/// The liars come first, then the honest workers.
pub(super) const FIRST_WORKER: Account = 2;

pub(super) type Outbox = Vec<(Account, Operation)>;

impl Scenario {
    pub(super) fn worker_accounts(&self) -> Range<Account> {
        FIRST_WORKER..FIRST_WORKER + self.workers as usize
    }

    pub(super) fn first_honest(&self) -> Account {
        FIRST_WORKER + self.liars() as usize
    }

    pub(super) fn lies(&self, account: Account) -> bool {
        (FIRST_WORKER..self.first_honest()).contains(&account)
    }
}

/// A ledger on which the job awaits its claims.
pub(super) fn open<'a>(
    scenario: &Scenario,
    random: &mut Random,
    log: Option<&'a mut dyn Write>,
) -> Result<Ledger<'a>, SimulationError> {
    let mut params = Params::default();
    (params.limits, params.draw_delay) = (Scenario::limits(), scenario.draw_delay);
    if scenario.bound.is_none() && scenario.timing.is_none() {
        // The rules are part of a chain's id and so of its beacons, which a seed must keep fixed.
        params.rules = 1;
    }
    let workers = scenario.worker_accounts();
    let operator = (!scenario.weights.is_empty()).then_some(SOURCE);
    let mut ledger = Ledger::new(params, workers.end, operator, Random::from_rng(random), log)?;

    let mut opening = Outbox::new();
    if let Some(operator) = operator {
        let weights = workers.clone().zip(scenario.weights.iter().copied());
        opening.extend(weights.chain([(SOURCE, 0)]).map(|(account, weight)| {
            let (submit, account) = (account == SOURCE, ledger.addresses[account]);
            (operator, Operation::Admit { account, weight, submit })
        }));
    }
    opening.extend(workers.map(|worker| (worker, Operation::Register { endpoints: Vec::new() })));
    opening.push((SOURCE, submit(scenario, ledger.addresses[TARGET])));
    match ledger.block(0, &opening)?.1.pop() {
        Some((_, refusal)) => Err(refusal.into()),
        None => Ok(ledger),
    }
}

fn submit(scenario: &Scenario, target: Address) -> Operation {
    let mut graph = scenario.graph.clone();
    (0..).zip(&mut graph.tasks).for_each(|(id, task)| task.step = id);
    let spec = Blob { digest: Default::default(), size_bytes: 0 };
    let (endpoints, needs, terms) = (Vec::new(), Needs::default(), terms(scenario));
    let submission = Box::new(Submission { tag: 0, target, endpoints, spec, needs, terms, graph });
    match scenario.bound {
        Some(bound) => Operation::SubmitVoted { submission, bound },
        None => Operation::Submit(submission),
    }
}

fn terms(scenario: &Scenario) -> Terms {
    let forever_ms = (MAX_ROUNDS + 1) * ROUND_MS;
    let mut terms = Terms::default();
    terms.policy = scenario.policy;
    (terms.source_lease_ms, terms.target_lease_ms) = (forever_ms, forever_ms);
    if let Some(timing) = &scenario.timing {
        // The other times are the defaults, as in a real job that has small inputs.
        terms.run_ms = timing.run_ms;
    } else {
        let is_voted = scenario.bound.is_some();
        let deadline_rounds =
            if is_voted || scenario.slow > 0.0 { SLOW_DEADLINE_ROUNDS } else { 1 };
        (terms.run_ms, terms.fetch_ms) = (deadline_rounds * ROUND_MS, 0);
        if !(scenario.lapses || is_voted) {
            (terms.pause_factor, terms.max_stretch) = (0, 1);
        }
        terms.patience_ms = if is_voted { PATIENCE_ROUNDS * ROUND_MS } else { forever_ms };
    }
    terms.max_draws = scenario.max_draws.into();
    (terms.max_list_starts, terms.max_output_bytes) = (u64::MAX, u64::MAX);
    terms
}
