//! What a job's draws need from outside the job: the accounts, the rules and the present beacon.

use std::collections::{HashMap, HashSet};

use proctor_contract::{Address, Digest, Event, Params};

use super::{Fault, require};

/// A worker's place in the order of first registration.
pub(super) type Rank = usize;

pub(super) struct Table {
    pub(super) operator: Option<Address>,
    pub(super) draw_delay: usize,
    pub(super) rules: u16,
    weights: HashMap<Address, u16>,
    ranks: HashMap<Address, Rank>,
    workers: Vec<Address>,
    /// Those that make up the N of R34.
    counted: HashSet<Address>,
    /// What each has offered since it registered (R46).
    slots: HashMap<Address, u16>,
    /// Of the block that is being checked.
    pub(super) now_ms: u64,
    pub(super) beacon: Digest,
    pub(super) proposer: u16,
}

impl Table {
    pub(super) fn new(params: &Params) -> Self {
        Self {
            operator: params.operator,
            draw_delay: params.draw_delay.into(),
            rules: params.rules,
            weights: HashMap::new(),
            ranks: HashMap::new(),
            workers: Vec::new(),
            counted: HashSet::new(),
            slots: HashMap::new(),
            now_ms: 0,
            beacon: Digest::default(),
            proposer: 0,
        }
    }

    pub(super) fn follow(&mut self, event: &Event) -> Result<(), Fault> {
        match *event {
            Event::Admitted { account, weight, .. } => {
                self.weights.insert(account, weight);
                if weight > 0 && self.ranks.contains_key(&account) {
                    self.counted.insert(account);
                } else {
                    self.counted.remove(&account);
                }
            }
            Event::Registered { worker } => {
                require!(self.weight(&worker) > 0, "R3", "{worker:?} registers without a weight");
                if *self.ranks.entry(worker).or_insert(self.workers.len()) == self.workers.len() {
                    self.workers.push(worker);
                }
                self.counted.insert(worker);
                self.slots.remove(&worker);
            }
            Event::SlotsOffered { worker, slots } => {
                self.slots.insert(worker, slots);
            }
            Event::Left { worker } if self.operator.is_none() => {
                self.counted.remove(&worker);
            }
            Event::Upgraded { rules } => {
                require!(rules > self.rules, "R32", "rules {rules} are not newer than the chain's");
                self.rules = rules;
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn weight(&self, worker: &Address) -> usize {
        self.operator.map_or(1, |_| self.weights.get(worker).copied().unwrap_or(0).into())
    }

    pub(super) fn rank(&self, worker: &Address) -> Result<Rank, Fault> {
        let rank = self.ranks.get(worker).copied();
        rank.ok_or_else(|| ("R7", format!("{worker:?} never registered")))
    }

    pub(super) fn address(&self, worker: Rank) -> Address {
        self.workers[worker]
    }

    pub(super) fn slots(&self, worker: Rank) -> Option<u16> {
        self.slots.get(&self.address(worker)).copied()
    }

    /// The N of R34.
    pub(super) fn network_size(&self) -> u64 {
        self.counted.len() as u64
    }
}
