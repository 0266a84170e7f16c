//! What the scripted workers and target of a [`Network`] do in a voted job.

use proctor_contract::{
    Address, Assignment, Blob, Delivery, Duty, Offer, Operation, Origin, TaskId, Wanted,
};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::network::{Network, best, good, is_good, outputs};

/// The step that fails for everyone who runs it.
pub(crate) const FAILING_STEP: u32 = u32::MAX;

/// One way for a liar to answer an assignment.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lie {
    /// The honest answer, by which it becomes a holder.
    Blend,
    /// The wrong output that all liars agree on.
    Collude,
    Garble,
    Oversize,
    Fail,
    Reject,
    Silence,
    /// Withdraw, and Claim again.
    Flee,
}

impl Lie {
    pub(crate) const ALL: [Self; 8] = [
        Self::Blend,
        Self::Collude,
        Self::Garble,
        Self::Oversize,
        Self::Fail,
        Self::Reject,
        Self::Silence,
        Self::Flee,
    ];
}

pub(crate) struct Voters {
    /// What a liar picks from, each time anew.
    pub(crate) lies: Vec<Lie>,
    /// The chance that a reply is held back, mostly until it is overdue.
    pub(crate) slowness: f64,
    /// The chance that a fetch from an honest holder fails.
    pub(crate) loss: f64,
    /// The chance that a fetch from a liar does.
    pub(crate) withholding: f64,
}

impl Default for Voters {
    fn default() -> Self {
        Self { lies: vec![Lie::Collude], slowness: 0.0, loss: 0.0, withholding: 0.0 }
    }
}

impl Network {
    pub(super) fn delay_ms(&mut self) -> u64 {
        if self.rng.random_bool(self.voters.slowness) { self.rng.random_range(1..3_000) } else { 0 }
    }

    pub(super) fn vote(&mut self, worker: Address, assignment: &Assignment) -> Vec<Operation> {
        let (attempt, job) = (assignment.attempt, assignment.attempt.job);
        let lie = self.voters.lies.choose(&mut self.rng).filter(|_| self.accounts[&worker].1);
        let mut outputs = outputs(assignment);
        match lie.copied().unwrap_or(Lie::Blend) {
            Lie::Blend => return vec![self.honest_vote(assignment)],
            Lie::Collude => outputs[0].digest.0[0] = 1,
            Lie::Garble => outputs[0].digest.0[0] = self.rng.random_range(2..=255),
            Lie::Oversize => outputs[0].size_bytes = u64::MAX,
            Lie::Fail => return vec![fail(assignment, good(0, 9))],
            Lie::Reject => return vec![reject(assignment, |_| self.rng.random_bool(0.7))],
            Lie::Silence => return Vec::new(),
            Lie::Flee => return vec![Operation::Withdraw { job }, Operation::Claim { job }],
        }
        vec![Operation::Done { attempt, outputs }]
    }

    fn honest_vote(&mut self, assignment: &Assignment) -> Operation {
        let attempt = assignment.attempt;
        let lacking = reject(assignment, |wanted| !self.obtains(wanted));
        if matches!(&lacking, Operation::Reject { inputs, .. } if !inputs.is_empty()) {
            return lacking;
        }
        let fails = assignment.step == FAILING_STEP;
        if let Duty::Confirm { claim, .. } = &assignment.duty {
            if fails || !claim.iter().all(|offer| is_good(&offer.blob) && self.is_served(offer)) {
                return lacking;
            }
        } else if fails {
            return fail(assignment, good(FAILING_STEP, 0));
        }
        Operation::Done { attempt, outputs: outputs(assignment) }
    }

    pub(super) fn judge(&mut self, delivery: &Delivery) -> Operation {
        let attempt = delivery.attempt;
        if delivery.failed || delivery.outputs.iter().all(|wanted| self.obtains(wanted)) {
            Operation::Accept { attempt }
        } else {
            Operation::RejectOutput { attempt }
        }
    }

    /// Whatever is sealed passes, right or wrong.
    fn obtains(&mut self, wanted: &Wanted) -> bool {
        let passes = |blob| !matches!(wanted.origin, Origin::Unsealed { .. }) || is_good(blob);
        wanted.offers.iter().any(|offer| passes(&offer.blob) && self.is_served(offer))
    }

    fn is_served(&mut self, offer: &Offer) -> bool {
        let lies = self.accounts[&offer.holder].1;
        !self.rng.random_bool(if lies { self.voters.withholding } else { self.voters.loss })
    }
}

fn fail(assignment: &Assignment, report: Blob) -> Operation {
    let outputs = [report].into_iter().chain(assignment.inputs.iter().map(best)).collect();
    Operation::Fail { attempt: assignment.attempt, outputs }
}

fn reject(assignment: &Assignment, mut blames: impl FnMut(&Wanted) -> bool) -> Operation {
    let blamed = assignment.inputs.iter().filter(|wanted| blames(wanted));
    let mut inputs: Vec<TaskId> = blamed.filter_map(|wanted| wanted.from).collect();
    inputs.sort_unstable();
    inputs.dedup();
    Operation::Reject { attempt: assignment.attempt, inputs }
}
