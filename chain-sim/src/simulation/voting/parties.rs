//! The honest workers of a voted job, who come and go, and its target.

use std::collections::HashSet;

use proctor_contract::{AttemptId, Blob, Delivery, Duty, Event, Offer, Operation, TaskId};
use rand::RngExt;

use super::Game;
use super::coalition::Coalition;
use crate::simulation::honest;
use crate::simulation::ledger::Account;
use crate::simulation::opening::{JOB, MAX_ROUNDS, Outbox, SLOW_DEADLINE_ROUNDS, SOURCE, TARGET};

/// A worker that goes is back within this time, and in half of it on average.
const MAX_AWAY_ROUNDS: u64 = 16;
/// A slow worker's reply takes at most this long, which is less than the longest allowance.
const MAX_LATE_ROUNDS: u64 = 20;

/// Something that an honest party will do in a later round.
pub(super) enum Action {
    Answer(Account, AttemptId),
    Claim(Account),
    Go(Account),
    Return(Account),
    Judge(Box<Delivery>),
}

/// How a worker has gone.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Absence {
    /// Without a word. It keeps its blobs, and answers late.
    Asleep,
    Withdrawn,
    Left,
}

#[derive(Clone, Default)]
pub(super) struct Worker {
    absence: Option<Absence>,
    /// Whether it has claimed the job since it last lapsed or withdrew.
    has_claimed: bool,
    barred: bool,
    store: HashSet<Blob>,
    /// The assignments that fell due while it was away.
    backlog: Vec<AttemptId>,
}

impl Game<'_> {
    /// Every worker claims the job, and those that start it away go at once.
    pub(super) fn gather(&mut self) -> Outbox {
        let mut outbox = Outbox::new();
        for worker in self.scenario.worker_accounts() {
            self.claim(worker, &mut outbox);
            if self.is_steady(worker) || self.scenario.churn == 0.0 {
                continue;
            }
            if self.random.random_bool(self.scenario.churn) {
                self.go(worker, &mut outbox);
            } else {
                self.plan_departure(worker);
            }
        }
        outbox
    }

    /// What an honest worker makes of an event that names it.
    pub(super) fn hear(&mut self, worker: Account, event: &Event) {
        match *event {
            Event::Assigned { attempt, .. } => {
                let delay_rounds = self.pace();
                self.schedule(delay_rounds, Action::Answer(worker, attempt));
            }
            Event::Lapsed { .. } => {
                self.workers[worker].has_claimed = false;
                self.schedule(1, Action::Claim(worker));
            }
            Event::Barred { .. } => self.workers[worker].barred = true,
            _ => {}
        }
    }

    /// Does what is due in this round.
    pub(super) fn act(&mut self) -> Outbox {
        let mut outbox = Outbox::new();
        for action in self.actions.remove(&self.trial.rounds).unwrap_or_default() {
            match action {
                Action::Answer(worker, attempt) => self.answer(worker, attempt, &mut outbox),
                Action::Claim(worker) => self.claim(worker, &mut outbox),
                Action::Go(worker) => self.go(worker, &mut outbox),
                Action::Return(worker) => self.come_back(worker, &mut outbox),
                Action::Judge(delivery) => outbox.extend(self.judge(&delivery)),
            }
        }
        outbox
    }

    /// Whether a worker never goes or crashes, as no liar does.
    fn is_steady(&self, worker: Account) -> bool {
        worker < self.scenario.first_honest() + self.scenario.steady as usize
    }

    fn is_struck_by(&mut self, chance: f64) -> bool {
        self.trial.rounds < self.scenario.calm_round && self.random.random_bool(chance)
    }

    /// In how many rounds an honest worker answers.
    fn pace(&mut self) -> u64 {
        if self.scenario.slow == 0.0 {
            1
        } else if self.is_struck_by(self.scenario.slow) {
            self.random.random_range(SLOW_DEADLINE_ROUNDS + 1..=MAX_LATE_ROUNDS)
        } else {
            self.random.random_range(2..=SLOW_DEADLINE_ROUNDS)
        }
    }

    fn claim(&mut self, account: Account, outbox: &mut Outbox) {
        let worker = &mut self.workers[account];
        if worker.absence.is_none() && !worker.has_claimed && !worker.barred {
            worker.has_claimed = true;
            outbox.push((account, Operation::Claim { job: JOB }));
        }
    }

    fn plan_departure(&mut self, worker: Account) {
        let churn = self.scenario.churn;
        let longest = (MAX_AWAY_ROUNDS as f64 * (1.0 - churn) / churn).round() as u64;
        let stay_rounds = self.random.random_range(1..longest.clamp(2, MAX_ROUNDS));
        if self.trial.rounds + stay_rounds < self.scenario.calm_round {
            self.schedule(stay_rounds, Action::Go(worker));
        }
    }

    fn go(&mut self, account: Account, outbox: &mut Outbox) {
        let worker = &mut self.workers[account];
        let (absence, farewell) = match self.random.random_range(0..4) {
            0 if !worker.barred => (Absence::Withdrawn, Some(Operation::Withdraw { job: JOB })),
            1 => (Absence::Left, Some(Operation::Leave)),
            _ => (Absence::Asleep, None),
        };
        worker.absence = Some(absence);
        if let Some(farewell) = farewell {
            (worker.has_claimed, worker.store) = (false, HashSet::new());
            outbox.push((account, farewell));
        }
        let away_rounds = self.random.random_range(1..MAX_AWAY_ROUNDS);
        self.schedule(away_rounds, Action::Return(account));
    }

    fn come_back(&mut self, worker: Account, outbox: &mut Outbox) {
        if self.workers[worker].absence.take() == Some(Absence::Left) {
            outbox.push((worker, Operation::Register { endpoints: Vec::new() }));
        }
        self.claim(worker, outbox);
        for attempt in std::mem::take(&mut self.workers[worker].backlog) {
            self.answer(worker, attempt, outbox);
        }
        self.plan_departure(worker);
    }

    fn answer(&mut self, worker: Account, attempt: AttemptId, outbox: &mut Outbox) {
        if self.workers[worker].absence.is_some() {
            return self.workers[worker].backlog.push(attempt);
        }
        let Some(assignment) = self.ledger.state().assignment(attempt) else { return };
        if !self.is_steady(worker) && self.is_struck_by(self.scenario.crash) {
            return self.workers[worker].store.clear();
        }
        let mut fetch = |offer: &Offer, from| {
            let holder = self.accounts[&offer.holder];
            serves(&self.workers, &mut self.coalition, (holder, worker), offer, from)
        };
        let (reply, is_copy) = honest::reply(&assignment, &self.oracle, &mut fetch);
        if let Operation::Done { outputs, .. } | Operation::Fail { outputs, .. } = &reply {
            self.workers[worker].store.extend(outputs);
        }
        let has_inputs = !matches!(&reply, Operation::Reject { inputs, .. } if !inputs.is_empty());
        if has_inputs && !is_copy {
            let is_check = matches!(assignment.duty, Duty::Confirm { .. });
            self.trial.honest_checks += u64::from(is_check);
            self.trial.honest_executions += u64::from(!is_check);
        }
        outbox.push((worker, reply));
    }

    fn judge(&mut self, delivery: &Delivery) -> Option<(Account, Operation)> {
        let mut fetch = |offer: &Offer, from| {
            let holder = self.accounts[&offer.holder];
            serves(&self.workers, &mut self.coalition, (holder, TARGET), offer, from)
        };
        Some((TARGET, self.referee.judge(delivery, &self.oracle, &mut fetch, &mut self.trial)?))
    }
}

/// Whether `holder` hands the bytes of its offer to `asker`, who would blame the task `from`.
fn serves(
    workers: &[Worker],
    coalition: &mut Coalition,
    (holder, asker): (Account, Account),
    offer: &Offer,
    from: Option<TaskId>,
) -> bool {
    match holder {
        SOURCE => true,
        liar if coalition.includes(liar) => coalition.serves(asker, &offer.blob, from),
        honest => workers[honest].absence.is_none() && workers[honest].store.contains(&offer.blob),
    }
}
