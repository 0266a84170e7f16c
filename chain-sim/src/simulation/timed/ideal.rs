//! The yardstick of a timed trial: everyone is honest, and no slot is ever idle or works in vain.

use std::collections::BTreeSet;

use proctor_contract::{Bound, Kind};

use super::Timing;
use super::fleet::Machine;
use crate::simulation::Scenario;

pub(super) struct Ideal {
    pub(super) elapsed_ms: f64,
    pub(super) executions: f64,
}

/// What a job asks for: so much once, and so much for each worker that votes on a task.
#[derive(Default)]
struct Demand {
    once: f64,
    per_voter: f64,
}

impl Demand {
    fn add(&mut self, kind: Kind, amount: f64) {
        match kind {
            Kind::Listed { relays, .. } => self.once += amount * (1.0 + f64::from(relays)),
            _ if kind.needs_votes() => self.per_voter += amount,
            _ => self.once += amount,
        }
    }

    fn with(&self, voters: f64) -> f64 {
        self.once + self.per_voter * voters
    }
}

/// Spends the summed speed of the machines that are there at each time on the executions that the
/// job needs. It knows no latency, and no task waits for another.
pub(super) fn ideal(
    scenario: &Scenario,
    timing: &Timing,
    mut machines: Vec<Machine>,
    lengths_ms: &[f64],
) -> Ideal {
    let (mut work_ms, mut executions) = (Demand::default(), Demand::default());
    for (task, length_ms) in scenario.graph.tasks.iter().zip(lengths_ms) {
        work_ms.add(task.kind, *length_ms);
        executions.add(task.kind, 1.0);
    }
    let power = |machine: &Machine| machine.speed * f64::from(machine.slots);
    let (mut speed, mut present) = (machines.iter().map(power).sum::<f64>(), scenario.workers);
    let departure = |(place, machine): (usize, &Machine)| Some((machine.absence?.from_ms, place));
    let mut changes: BTreeSet<_> = machines.iter().enumerate().filter_map(departure).collect();
    let (mut ideal, mut share_left) = (Ideal { elapsed_ms: 0.0, executions: 0.0 }, 1.0);
    loop {
        let change = changes.pop_first();
        let change_ms = change.map_or(f64::INFINITY, |(at_ms, _)| at_ms as f64);
        let voters = scenario.bound.map_or(0.0, |bound| voters(bound, present));
        let share_per_ms = if present == 0 { 0.0 } else { speed / work_ms.with(voters) };
        let end_ms = ideal.elapsed_ms + share_left / share_per_ms;
        let share = share_per_ms * (change_ms.min(end_ms) - ideal.elapsed_ms);
        ideal.executions += share * executions.with(voters);
        (ideal.elapsed_ms, share_left) = (change_ms.min(end_ms), share_left - share);
        let Some((at_ms, place)) = change.filter(|_| change_ms < end_ms) else { return ideal };
        let machine = &mut machines[place];
        if let Some(absence) = machine.absence.filter(|absence| absence.from_ms == at_ms) {
            (speed, present) = (speed - power(machine), present - 1);
            changes.insert((absence.until_ms, place));
        } else {
            (speed, present) = (speed + power(machine), present + 1);
            machine.stay_from(at_ms, scenario, timing);
            changes.extend(departure((place, machine)));
        }
    }
}

/// The mean number of honest workers that a seal takes among so many `claimants` (R38).
fn voters(bound: Bound, claimants: u32) -> f64 {
    let (liars, pool) = (bound.liars_among(claimants), f64::from(claimants));
    match Bound::ticket_weight(claimants, liars) {
        // Tickets are drawn with replacement, and a worker that holds several runs the task once.
        weight if weight > 0 && bound.lead.div_ceil(weight) <= liars => {
            pool * (1.0 - (1.0 - 1.0 / pool).powf(bound.lead.div_ceil(weight).into()))
        }
        _ => f64::from(liars) + 1.0,
    }
}
