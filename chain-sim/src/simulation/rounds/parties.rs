//! What the workers and the target do when their time has come.

use std::collections::{HashMap, HashSet};

use proctor_contract::{Address, AttemptId, Blob, Delivery, Duty, Offer, Operation, TaskId};
use rand::RngExt;

use super::Game;
use crate::simulation::adversary::{Adversary, Sight};
use crate::simulation::board::Board;
use crate::simulation::honest;
use crate::simulation::ledger::Account;
use crate::simulation::opening::{FIRST_WORKER, JOB, Outbox, SLOW_DEADLINE_ROUNDS, SOURCE, TARGET};

/// Something that a party will do in a later round.
pub(super) enum Errand {
    Answer(Account, AttemptId),
    Claim(Account),
    Judge(Box<Delivery>),
    Retry { pass: u32 },
}

/// Who serves what.
pub(super) struct Network {
    pub(super) accounts: HashMap<Address, Account>,
    pub(super) first_honest: Account,
    /// What each honest worker holds. Where none crashes there are no stores: each holds all that
    /// it has declared.
    pub(super) stores: Vec<HashSet<Blob>>,
    pub(super) adversary: Adversary,
}

impl Network {
    pub(super) fn lies(&self, account: Account) -> bool {
        (FIRST_WORKER..self.first_honest).contains(&account)
    }

    fn fetch(&mut self, offer: &Offer, from: Option<TaskId>, board: &Board) -> bool {
        match self.accounts[&offer.holder] {
            SOURCE => true,
            liar if self.lies(liar) => self.adversary.serves(&offer.blob, from, board),
            worker => self.stores.get(worker).is_none_or(|store| store.contains(&offer.blob)),
        }
    }
}

impl Game<'_> {
    /// In how many rounds `worker` answers, unless it is too slow for its deadline.
    pub(super) fn pace(&mut self, worker: Account) -> Option<u64> {
        if self.scenario.slow == 0.0 || self.network.lies(worker) {
            return Some(1);
        }
        let delay_rounds = self.random.random_range(2..=SLOW_DEADLINE_ROUNDS);
        (!self.is_struck_by(self.scenario.slow)).then_some(delay_rounds)
    }

    fn is_struck_by(&mut self, chance: f64) -> bool {
        let rough = chance > 0.0 && self.trial.rounds < self.scenario.calm_round;
        rough && self.random.random_bool(chance)
    }

    pub(super) fn run_errands(&mut self) -> Outbox {
        let mut outbox = Outbox::new();
        for errand in self.errands.remove(&self.trial.rounds).unwrap_or_default() {
            match errand {
                Errand::Answer(worker, attempt) => self.answer(worker, attempt, &mut outbox),
                Errand::Claim(worker) => outbox.push((worker, Operation::Claim { job: JOB })),
                Errand::Judge(delivery) => outbox.extend(self.judge(&delivery)),
                Errand::Retry { pass } => {
                    outbox.push((TARGET, Operation::Retry { job: JOB, pass }))
                }
            }
        }
        if self.judges_early {
            let verdicts: Outbox = outbox.iter().filter_map(|sent| self.prejudge(sent)).collect();
            outbox.extend(verdicts);
        }
        outbox
    }

    fn answer(&mut self, worker: Account, attempt: AttemptId, outbox: &mut Outbox) {
        let (oracle, board) = (&self.oracle, &self.board);
        let is_initial = |task: TaskId| {
            let mut inputs = self.scenario.graph.tasks[task.index()].inputs.iter();
            inputs.all(|input| input.task().is_none()) && board.card(task).position == 0
        };
        let reads_source = u64::from(is_initial(attempt.task));
        if self.network.lies(worker) {
            self.trial.source_sends += reads_source;
            let replies = self.network.adversary.reply(attempt, Sight { oracle, board });
            return outbox.extend(replies.into_iter().map(|reply| (worker, reply)));
        }
        let Some(assignment) = self.ledger.state().assignment(attempt) else { return };
        if self.is_struck_by(self.scenario.crash) {
            return self.network.stores[worker].clear();
        }
        let mut fetch = |offer: &Offer, from| self.network.fetch(offer, from, &self.board);
        let (reply, is_copy) = honest::reply(&assignment, &self.oracle, &mut fetch);
        if let Operation::Done { outputs, .. } | Operation::Fail { outputs, .. } = &reply {
            if let Some(store) = self.network.stores.get_mut(worker) {
                store.extend(outputs);
            }
            let first = &mut self.first_done_rounds[attempt.task.index()];
            *first = self.trial.rounds.min(*first);
            // In a pass a relay is offered its own earlier holders first.
            let relays_again = assignment.duty == Duty::Relay && *first < self.trial.rounds;
            if !(is_copy || relays_again && self.board.in_pass) {
                self.trial.honest_executions += 1;
                self.trial.source_sends += reads_source;
            }
        }
        outbox.push((worker, reply));
    }

    fn judge(&mut self, delivery: &Delivery) -> Option<(Account, Operation)> {
        let attempt = delivery.attempt;
        if delivery.failed {
            return Some((TARGET, Operation::Accept { attempt }));
        }
        let mut fetch = |offer: &Offer, from| self.network.fetch(offer, from, &self.board);
        let obtain = |wanted| honest::obtain(wanted, &self.oracle, &mut fetch);
        let results = delivery.outputs.iter().map(obtain).collect();
        self.verdict(attempt, results)
    }

    /// The verdict on a reply that will be a delivery once it is in a block.
    fn prejudge(&mut self, (worker, reply): &(Account, Operation)) -> Option<(Account, Operation)> {
        let Operation::Done { attempt, outputs } = reply else { return None };
        if !self.board.readers(attempt.task).is_empty() {
            return None;
        }
        let holder = self.ledger.addresses[*worker];
        let obtain = |(port, right): (usize, Blob)| {
            let offer = Offer { holder, blob: outputs[port] };
            (offer.blob == right && self.network.fetch(&offer, None, &self.board)).then_some(right)
        };
        let results = self.oracle.right_results(attempt.task).map(obtain).collect();
        self.verdict(*attempt, results)
    }

    /// `results` are the blobs that came and passed the target's checks, if all did.
    fn verdict(
        &mut self,
        attempt: AttemptId,
        results: Option<Vec<Blob>>,
    ) -> Option<(Account, Operation)> {
        if !self.lacking.contains(&attempt.task) {
            return None;
        }
        self.trial.target_receives += 1;
        let Some(results) = results else {
            return Some((TARGET, Operation::RejectOutput { attempt }));
        };
        let right = self.oracle.right_results(attempt.task).map(|(_, blob)| blob).eq(results);
        self.trial.wrong_acceptances += u64::from(!right);
        self.lacking.remove(&attempt.task);
        Some((TARGET, Operation::Accept { attempt }))
    }
}
