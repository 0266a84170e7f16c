//! The Heartbeats that workers owe (R46).

use std::collections::{BTreeSet, HashMap, VecDeque};

use proctor_contract::{Address, Event, Operation};

use super::{Fault, require};

#[derive(Default)]
struct Promiser {
    /// The slots and the `silence_ms` of its last Heartbeat.
    pulse: Option<(u16, u32)>,
    /// The moving jobs in which it has an open attempt.
    busy_jobs: usize,
    silent_ms: Option<u64>,
}

#[derive(Default)]
pub(super) struct Promises {
    workers: HashMap<Address, Promiser>,
    silences: BTreeSet<(u64, Address)>,
    /// The present block's Heartbeats that change an offer, and still lack their event.
    offers: VecDeque<(Address, u16)>,
}

impl Promises {
    /// Takes in an operation that was not refused. Most Heartbeats have no event.
    pub(super) fn hear(&mut self, sender: Address, operation: &Operation, now_ms: u64) {
        let pulse = match *operation {
            Operation::Heartbeat { slots, silence_ms } => Some((slots, silence_ms)),
            Operation::Register { .. } => None,
            _ => return,
        };
        let before = std::mem::replace(&mut self.workers.entry(sender).or_default().pulse, pulse);
        let [before, slots] = [before, pulse].map(|pulse| pulse.map(|(slots, _)| slots));
        self.offers.extend(slots.filter(|_| slots != before).map(|slots| (sender, slots)));
        self.restart(sender, now_ms);
    }

    /// The worker has come to have an open attempt in one moving job, or has none left there.
    pub(super) fn set_busy(&mut self, worker: Address, busy: bool, now_ms: u64) {
        let promiser = self.workers.entry(worker).or_default();
        promiser.busy_jobs = if busy { promiser.busy_jobs + 1 } else { promiser.busy_jobs - 1 };
        if promiser.busy_jobs == usize::from(busy) {
            self.restart(worker, now_ms);
        }
    }

    fn restart(&mut self, worker: Address, now_ms: u64) {
        let promiser = self.workers.entry(worker).or_default();
        if let Some(silent_ms) = promiser.silent_ms {
            self.silences.remove(&(silent_ms, worker));
        }
        let pulse = promiser.pulse.filter(|_| promiser.busy_jobs > 0);
        promiser.silent_ms = pulse.map(|(_, silence_ms)| now_ms.saturating_add(silence_ms.into()));
        self.silences.extend(promiser.silent_ms.map(|silent_ms| (silent_ms, worker)));
    }

    pub(super) fn follow(&mut self, event: &Event, now_ms: u64) -> Result<(), Fault> {
        match *event {
            Event::SlotsOffered { worker, slots } => {
                let signed = self.offers.pop_front() == Some((worker, slots));
                require!(signed, "R46", "{worker:?} made no new offer of {slots} slots");
            }
            Event::Silent { worker } => {
                let silent_ms = self.workers.get_mut(&worker).and_then(|it| it.silent_ms.take());
                let broken = silent_ms.filter(|silent_ms| *silent_ms <= now_ms);
                let broken = broken.is_some_and(|ms| self.silences.remove(&(ms, worker)));
                require!(broken, "R46", "{worker:?} is called silent, and has broken no promise");
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn end_block(&self, now_ms: u64) -> Result<(), Fault> {
        if let Some((worker, slots)) = self.offers.front() {
            return Err(("R46", format!("{worker:?}'s offer of {slots} slots is left out")));
        }
        if let Some((silent_ms, worker)) = self.silences.first() {
            require!(*silent_ms > now_ms, "R46", "{worker:?} is silent, and is not called so");
        }
        Ok(())
    }
}
