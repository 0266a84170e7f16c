//! What a command asks of results, and how much of its risk is left.

use std::collections::BTreeSet;

use crate::journal::{Promise, Terms};
use crate::wasm::spec::Limits;

/// One budget of risk covers all the jobs of a command, and the results that it reuses.
#[derive(Clone, Debug)]
pub(super) struct Demand {
    liars: u32,
    risk: f64,
    /// With `--relays`, the risk that lists of that length leave. The user has accepted it.
    accepted_risk: Option<f64>,
    tasks: u64,
    spent: f64,
    groups: BTreeSet<u64>,
    /// The weakest bound among reused results, and the sum of their risks.
    pub(super) reused: Option<(u32, f64)>,
}

impl Demand {
    pub(super) fn new(liars: u32, risk: f64, accepted_risk: Option<f64>, tasks: u64) -> Self {
        let (spent, groups, reused) = Default::default();
        Self { liars, risk, accepted_risk, tasks, spent, groups, reused }
    }

    /// What reusing a result with this promise would add to the command's risk.
    pub(super) fn cost(&self, promise: &Promise) -> f64 {
        if self.groups.contains(&promise.group) { 0.0 } else { promise.risk }
    }

    pub(super) fn admits(&self, promise: &Promise) -> bool {
        let is_affordable = self.spent + self.cost(promise) <= self.risk;
        promise.liars >= self.liars
            && (is_affordable || self.accepted_risk.is_some_and(|risk| promise.risk <= risk))
    }

    pub(super) fn reuse(&mut self, promise: &Promise) {
        let (cost, (liars, risk)) = (self.cost(promise), self.reused.unwrap_or((u32::MAX, 0.0)));
        self.reused = Some((liars.min(promise.liars), (risk + cost).min(1.0)));
        self.groups.extend((promise.group != 0).then_some(promise.group));
        self.spend(cost);
    }

    /// The risk of a job that runs so many `tasks` of those that are `missing`. Half of what is left
    /// stays for the jobs that may have to follow, which costs each task one bit of lead.
    pub(super) fn allowance(&self, tasks: u64, missing: u64) -> f64 {
        let each = (self.risk / self.tasks as f64).min((self.risk - self.spent) / missing as f64);
        (each / 2.0 * tasks as f64).max(f64::MIN_POSITIVE)
    }

    pub(super) fn spend(&mut self, risk: f64) {
        self.spent += risk;
    }
}

/// Whether a run within `limits` is sure to give what one under `terms` gave. A task that ends well
/// has met no limit, unless it was refused memory and carried on.
pub(super) fn holds_within(terms: &Terms, limits: &Limits) -> bool {
    limits.fuel >= terms.fuel
        && limits.output_bytes >= terms.output_bytes
        && limits.memory_bytes >= terms.memory_bytes
        && !(terms.met_memory_limit && limits.memory_bytes > terms.memory_bytes)
}
