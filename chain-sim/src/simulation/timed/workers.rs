//! Honest workers, which work through their assignments in order, show life, and come and go.

use std::collections::{HashSet, VecDeque};

use proctor_contract::{Assignment, AttemptId, Blob, Duty, Notice, Offer, Operation, Policy};
use rand::RngExt;

use super::fleet::Machine;
use super::{Action, Game, LATENCY_MS, serves};
use crate::simulation::honest;
use crate::simulation::ledger::Account;
use crate::simulation::opening::{FIRST_WORKER, JOB};

/// The shortest silence that a worker announces. It beats three times in that time.
const SILENCE_MS: u64 = 3_500;
/// A worker announces a longer silence once its oldest task has run for this many of them.
const SILENCES_PER_TASK: u64 = 8;
/// No two runs of a task take the same time: each is off by up to this share.
const JITTER: f64 = 0.1;

pub(super) struct Worker {
    machine: Machine,
    is_away: bool,
    /// Whether it has claimed the job since it last lapsed or left.
    has_claimed: bool,
    is_barred: bool,
    /// Whether its next Heartbeat is planned.
    is_beating: bool,
    waiting: VecDeque<Assignment>,
    /// Oldest first.
    started: Vec<Started>,
    store: HashSet<Blob>,
}

struct Started {
    assignment: Assignment,
    reply: Operation,
    /// Copying outputs takes no slot, and nor does waiting for an input that never comes.
    takes_slot: bool,
    from_ms: u64,
    until_ms: u64,
}

impl Worker {
    pub(super) fn new(machine: Machine) -> Self {
        Self {
            machine,
            is_away: true,
            has_claimed: false,
            is_barred: false,
            is_beating: false,
            waiting: VecDeque::new(),
            started: Vec::new(),
            store: HashSet::new(),
        }
    }

    pub(super) fn holds(&self, blob: &Blob) -> bool {
        self.store.contains(blob)
    }

    fn next_to_start(&mut self) -> Option<Assignment> {
        let running = self.started.iter().filter(|started| started.takes_slot).count();
        let is_free = !self.is_away && running < self.machine.slots.into();
        is_free.then(|| self.waiting.pop_front()).flatten()
    }
}

impl Game<'_> {
    /// Those that are there claim the job, and the others come as newcomers.
    pub(super) fn gather_workers(&mut self) {
        for account in self.scenario.first_honest()..self.scenario.worker_accounts().end {
            match self.worker(account).machine.absence {
                Some(absence) if absence.from_ms == 0 => {
                    self.schedule(absence.until_ms, account, Action::Return);
                }
                _ => self.arrive(account),
            }
        }
    }

    /// One that is away keeps up with its notices too, as it gets those that stand on its return.
    pub(super) fn hear(&mut self, account: Account, notice: Notice) {
        let worker = self.worker(account);
        match notice {
            Notice::Assigned(assignment) => worker.waiting.push_back(*assignment),
            Notice::Closed(attempt) => {
                worker.started.retain(|started| started.assignment.attempt != attempt);
                worker.waiting.retain(|waiting| waiting.attempt != attempt);
            }
            Notice::Lapsed(_) => worker.has_claimed = false,
            Notice::Barred(_) => worker.is_barred = true,
            _ => {}
        }
        self.claim(account);
        // It reads all the notices of a block before it starts anything.
        self.schedule(0, account, Action::Work);
    }

    /// Fills the free slots.
    pub(super) fn work(&mut self, account: Account) {
        while let Some(assignment) = self.worker(account).next_to_start() {
            self.start(account, assignment);
        }
        let worker = self.worker(account);
        if !worker.started.is_empty() && !std::mem::replace(&mut worker.is_beating, true) {
            self.schedule(SILENCE_MS / 3, account, Action::Beat);
        }
    }

    pub(super) fn finish(&mut self, account: Account, attempt: AttemptId) {
        let (now_ms, worker) = (self.now_ms, self.worker(account));
        let is_over = |it: &Started| it.assignment.attempt == attempt && it.until_ms == now_ms;
        let Some(place) = worker.started.iter().position(is_over) else { return };
        let reply = worker.started.remove(place).reply;
        if let Operation::Done { outputs, .. } | Operation::Fail { outputs, .. } = &reply {
            worker.store.extend(outputs);
        }
        self.send(LATENCY_MS, account, reply);
        self.work(account);
    }

    pub(super) fn beat(&mut self, account: Account) {
        let (now_ms, worker) = (self.now_ms, self.worker(account));
        worker.is_beating = !worker.started.is_empty();
        let Some(oldest) = worker.started.first() else { return };
        let longest_ms = u64::from(*Operation::SILENCE_MS.end());
        let silence_ms =
            ((now_ms - oldest.from_ms) / SILENCES_PER_TASK).clamp(SILENCE_MS, longest_ms);
        self.send_heartbeat(account, silence_ms);
        self.schedule(silence_ms / 3, account, Action::Beat);
    }

    /// Either way it loses its blobs and the work that it had begun.
    pub(super) fn go(&mut self, account: Account) {
        let worker = self.worker(account);
        let Some(absence) = worker.machine.absence else { return };
        (worker.is_away, worker.store) = (true, HashSet::new());
        while let Some(started) = worker.started.pop() {
            worker.waiting.push_front(started.assignment);
        }
        if !absence.is_crash {
            worker.has_claimed = false;
            self.send(LATENCY_MS, account, Operation::Leave);
        }
        self.schedule(absence.until_ms - absence.from_ms, account, Action::Return);
    }

    pub(super) fn come_back(&mut self, account: Account) {
        let (now_ms, scenario, timing) = (self.now_ms, self.scenario, self.timing);
        self.worker(account).machine.stay_from(now_ms, scenario, timing);
        self.send(LATENCY_MS, account, Operation::Register { endpoints: Vec::new() });
        self.arrive(account);
    }

    fn worker(&mut self, account: Account) -> &mut Worker {
        &mut self.workers[account - FIRST_WORKER]
    }

    fn arrive(&mut self, account: Account) {
        self.worker(account).is_away = false;
        if let Some(absence) = self.worker(account).machine.absence {
            self.schedule(absence.from_ms - self.now_ms, account, Action::Go);
        }
        self.send_heartbeat(account, SILENCE_MS);
        self.claim(account);
        self.work(account);
    }

    fn claim(&mut self, account: Account) {
        let worker = self.worker(account);
        if !(worker.is_away || worker.has_claimed || worker.is_barred) {
            worker.has_claimed = true;
            self.send(LATENCY_MS, account, Operation::Claim { job: JOB });
        }
    }

    fn send_heartbeat(&mut self, account: Account, silence_ms: u64) {
        // It binds only in a job that moves.
        if self.scenario.policy == Policy::Auto {
            let (slots, silence_ms) = (self.worker(account).machine.slots, silence_ms as u32);
            self.send(LATENCY_MS, account, Operation::Heartbeat { slots, silence_ms });
        }
    }

    fn start(&mut self, account: Account, assignment: Assignment) {
        let mut fetch = |offer: &Offer, _| {
            serves(&self.workers, &self.liars, self.accounts[&offer.holder], offer)
        };
        let (reply, is_copy) = honest::reply(&assignment, &self.oracle, &mut fetch);
        let lacks_input = matches!(&reply, Operation::Reject { inputs, .. } if !inputs.is_empty());
        let (attempt, takes_slot) = (assignment.attempt, !(is_copy || lacks_input));
        let busy_ms = if takes_slot {
            let is_check = matches!(assignment.duty, Duty::Confirm { .. });
            self.trial.honest_checks += u64::from(is_check);
            self.trial.honest_executions += u64::from(!is_check);
            let luck = 1.0 + self.random.random_range(-JITTER..JITTER);
            let length_ms = self.lengths_ms[attempt.task.index()] * luck;
            (length_ms / self.worker(account).machine.speed).ceil() as u64
        } else if lacks_input {
            assignment.fetch_ms
        } else {
            LATENCY_MS
        };
        let (from_ms, until_ms) = (self.now_ms, self.now_ms + busy_ms);
        let started = Started { assignment, reply, takes_slot, from_ms, until_ms };
        self.worker(account).started.push(started);
        self.schedule(busy_ms, account, Action::Finish(attempt));
    }
}
