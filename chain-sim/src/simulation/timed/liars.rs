//! Liars that are after a job's time. They ask for all the work, see every block and every reply on
//! its way with no latency, and know each right output without working.

use std::collections::{BTreeMap, VecDeque};

use proctor_contract::{Assignment, AttemptId, Blob, Event, Operation};
use rand::RngExt;

use super::{Action, BLOCK_MS, Game};
use crate::simulation::ledger::Account;
use crate::simulation::opening::{FIRST_WORKER, JOB, Outbox};
use crate::simulation::oracle::{Oracle, is_forged};
use crate::simulation::{Random, Scenario, Strategy, honest};

/// The right answers with which [`Strategy::Bait`] earns its trust, at first and after each lapse.
const BAIT_ANSWERS: u32 = 32;

pub(super) struct Liars {
    strategy: Strategy,
    random: Random,
    members: BTreeMap<Account, Liar>,
    /// The right replies that are held back although they are overdue.
    overdue: BTreeMap<AttemptId, (Account, Operation)>,
}

#[derive(Default)]
struct Liar {
    /// The attempts that it means to answer at the last moment, in the order of R21.
    queue: VecDeque<Held>,
    answers: u32,
}

struct Held {
    attempt: AttemptId,
    allowance_ms: u64,
    reply: Operation,
}

impl Liars {
    pub(super) fn new(scenario: &Scenario, random: Random) -> Self {
        let members = (FIRST_WORKER..scenario.first_honest()).map(|liar| (liar, Liar::default()));
        let (strategy, overdue) = (scenario.strategy, BTreeMap::new());
        Self { strategy, random, members: members.collect(), overdue }
    }

    /// Whether `holder` is a liar that hands over `blob`. One that wants its results to stand must.
    pub(super) fn serves(&self, holder: Account, blob: &Blob) -> bool {
        self.members.contains_key(&holder)
            && match self.strategy {
                Strategy::Dawdle | Strategy::Bait => true,
                Strategy::Erratic => holder.is_multiple_of(2),
                _ => is_forged(blob),
            }
    }

    /// Slips each overdue reply into the block that holds an honest one, so as not to be overtaken.
    pub(super) fn forestall(&mut self, outbox: &mut Outbox) {
        let mut replies = Outbox::new();
        for (_, operation) in &*outbox {
            if let Operation::Done { attempt, .. } = *operation {
                let earlier = AttemptId { number: 0, ..attempt }..attempt;
                replies.extend(self.overdue.extract_if(earlier, |_, _| true).map(|(_, held)| held));
            }
        }
        outbox.append(&mut replies);
    }

    fn member(&mut self, liar: Account) -> &mut Liar {
        self.members.entry(liar).or_default()
    }

    /// The strategy for the next move.
    fn choose(&mut self) -> Strategy {
        match self.strategy {
            Strategy::Erratic => {
                Strategy::TIMED[self.random.random_range(0..Strategy::TIMED.len())]
            }
            strategy => strategy,
        }
    }
}

impl Game<'_> {
    pub(super) fn gather_liars(&mut self) {
        for liar in FIRST_WORKER..self.scenario.first_honest() {
            self.feign(liar);
            self.send(0, liar, Operation::Claim { job: JOB });
        }
    }

    /// A silent liar offers nothing, and so owes no Heartbeat.
    pub(super) fn feign(&mut self, liar: Account) {
        let silence_ms = *Operation::SILENCE_MS.end();
        let slots = match self.liars.choose() {
            Strategy::Silent => return,
            Strategy::Erratic => 1,
            _ => Operation::MAX_SLOTS,
        };
        self.send(0, liar, Operation::Heartbeat { slots, silence_ms });
        self.schedule(u64::from(silence_ms) / 2, liar, Action::Feign);
    }

    /// What a liar makes of an event that names it.
    pub(super) fn scheme(&mut self, liar: Account, event: &Event) {
        match (event, event.attempt()) {
            (Event::Lapsed { .. }, _) => {
                self.liars.member(liar).answers = 0;
                self.send(0, liar, Operation::Claim { job: JOB });
            }
            (Event::Assigned { attempt, .. }, _) => {
                if let Some(assignment) = self.ledger.state().assignment(*attempt) {
                    self.take(liar, &assignment);
                }
            }
            (Event::Overdue { attempt, .. }, _) => {
                if let Some(reply) = self.release(liar, *attempt) {
                    self.liars.overdue.insert(*attempt, (liar, reply));
                }
            }
            (_, Some((attempt, _))) => {
                self.release(liar, attempt);
                self.liars.overdue.remove(&attempt);
            }
            _ => {}
        }
    }

    /// Sends the reply to an attempt whose deadline is about to pass, unless it is overdue already.
    pub(super) fn relent(&mut self, liar: Account, attempt: AttemptId) {
        let oldest = self.liars.member(liar).queue.front().filter(|held| held.attempt == attempt);
        if let Some(reply) = oldest.map(|held| held.reply.clone()) {
            self.send(0, liar, reply);
        }
    }

    fn take(&mut self, liar: Account, assignment: &Assignment) {
        let Assignment { attempt, allowance_ms, .. } = *assignment;
        let (right, _) = honest::reply(assignment, &self.oracle, &mut |_, _| true);
        let (strategy, member) = (self.liars.choose(), self.liars.member(liar));
        let reply = match strategy {
            Strategy::Rush => forge(right, assignment, &self.oracle),
            Strategy::Reject => {
                let inputs = self.oracle.graph.tasks[attempt.task.index()].predecessors();
                Operation::Reject { attempt, inputs }
            }
            Strategy::Bait if member.answers < BAIT_ANSWERS => {
                member.answers += 1;
                right
            }
            Strategy::Dawdle => {
                member.queue.push_back(Held { attempt, allowance_ms, reply: right });
                if member.queue.len() == 1 {
                    self.watch_deadline(liar);
                }
                return;
            }
            _ => return,
        };
        self.send(0, liar, reply);
    }

    /// Takes an attempt out of its liar's queue, and gives the reply that was held for it.
    fn release(&mut self, liar: Account, attempt: AttemptId) -> Option<Operation> {
        let queue = &mut self.liars.member(liar).queue;
        let place = queue.iter().position(|held| held.attempt == attempt)?;
        let held = queue.remove(place)?;
        if place == 0 {
            self.watch_deadline(liar);
        }
        Some(held.reply)
    }

    /// The time of a liar's oldest attempt starts now (R21).
    fn watch_deadline(&mut self, liar: Account) {
        let Some(oldest) = self.liars.member(liar).queue.front() else { return };
        let (attempt, delay_ms) =
            (oldest.attempt, oldest.allowance_ms.saturating_sub(2 * BLOCK_MS));
        self.schedule(delay_ms, liar, Action::Relent(attempt));
    }
}

/// The Done that all liars send in place of the `right` one.
fn forge(mut right: Operation, assignment: &Assignment, oracle: &Oracle<'_>) -> Operation {
    if let Operation::Done { outputs, .. } = &mut right {
        let task = assignment.attempt.task;
        let forged = oracle.forge(task, &Vec::from_iter(oracle.right_inputs(task)), false);
        outputs.iter_mut().zip(forged.blobs).for_each(|(output, lie)| *output = lie);
    }
    right
}
