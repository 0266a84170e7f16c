//! Workers of a [`Network`] that take time: they have slots and a speed, send heartbeats, and crash.

use proctor_contract::{Address, AttemptId, Notice, Operation};
use rand::RngExt;

use super::network::{Network, register};

const SILENCE_MS: u32 = 1_500;
const HEARTBEAT_MS: u64 = 500;

pub(super) struct Machine {
    /// A worker of release 1 offers none, and sends no heartbeats.
    slots: Option<u16>,
    /// A task takes from half of this to all of it.
    task_ms: u64,
    /// It does nothing, and nothing of its reaches the chain.
    pub(super) is_down: bool,
    queue: Vec<Work>,
    heard_ms: u64,
}

struct Work {
    attempt: AttemptId,
    /// With none, it sits on the attempt until that is closed.
    replies: Vec<Operation>,
    ends_ms: Option<u64>,
}

impl Machine {
    pub(super) fn enqueue(&mut self, attempt: AttemptId, replies: Vec<Operation>) {
        self.queue.push(Work { attempt, replies, ends_ms: None });
    }

    fn heartbeat(&self) -> Option<Operation> {
        self.slots.map(|slots| Operation::Heartbeat { slots, silence_ms: SILENCE_MS })
    }
}

impl Network {
    /// Starts a worker anew, with an empty queue. It registers, and claims the jobs that run.
    pub(crate) fn boot(&mut self, worker: Address, slots: Option<u16>, task_ms: u64) {
        let machine = Machine { slots, task_ms, is_down: false, queue: Vec::new(), heard_ms: 0 };
        let jobs = self.chain.state().summaries().into_iter().filter(|job| job.ending.is_none());
        let claims = jobs.map(|summary| Operation::Claim { job: summary.job });
        for operation in [register()].into_iter().chain(machine.heartbeat()).chain(claims) {
            self.send(worker, operation);
        }
        self.machines.insert(worker, machine);
    }

    pub(crate) fn set_down(&mut self, worker: Address, is_down: bool) {
        self.machines.entry(worker).and_modify(|machine| machine.is_down = is_down);
    }

    /// Drops the work that a notice makes void.
    pub(super) fn drop_work(&mut self, notice: &Notice) {
        let is_void = |attempt @ AttemptId { job, .. }| match notice {
            Notice::Closed(closed) => *closed == attempt,
            Notice::Ended(summary) => summary.job == job,
            _ => false,
        };
        for machine in self.machines.values_mut() {
            machine.queue.retain(|work| !is_void(work.attempt));
        }
    }

    /// What the machines have to say by now.
    pub(super) fn run_machines(&mut self) -> Vec<(Address, Operation)> {
        let (now_ms, mut said) = (self.chain.head().time_ms, Vec::new());
        for (worker, machine) in self.machines.iter_mut().filter(|(_, it)| !it.is_down) {
            if !machine.queue.is_empty() && machine.heard_ms + HEARTBEAT_MS <= now_ms {
                machine.heard_ms = now_ms;
                said.extend(machine.heartbeat().map(|heartbeat| (*worker, heartbeat)));
            }
            let working = machine.queue.iter_mut().filter(|work| !work.replies.is_empty());
            for work in working.take(machine.slots.unwrap_or(1).into()) {
                let took_ms = self.rng.random_range(machine.task_ms / 2..=machine.task_ms);
                work.ends_ms.get_or_insert(now_ms + took_ms);
            }
            let ended =
                machine.queue.extract_if(.., |it| it.ends_ms.is_some_and(|ms| ms <= now_ms));
            said.extend(ended.flat_map(|work| work.replies).map(|reply| (*worker, reply)));
        }
        said
    }
}
