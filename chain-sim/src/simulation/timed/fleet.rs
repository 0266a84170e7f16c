//! What a seed settles before a trial starts: the machines, their absences and the tasks' lengths.
//! None of it depends on the schedule, so two policies meet the same fleet.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::Timing;
use crate::simulation::opening::ROUND_MS;
use crate::simulation::{Random, Scenario};

#[derive(Clone)]
pub(super) struct Machine {
    /// That of each slot. The slowest machine has 1.
    pub(super) speed: f64,
    pub(super) slots: u16,
    /// The one that it is in, or else the next.
    pub(super) absence: Option<Absence>,
    random: Random,
}

#[derive(Clone, Copy)]
pub(super) struct Absence {
    pub(super) from_ms: u64,
    pub(super) until_ms: u64,
    /// Whether the worker goes without a word.
    pub(super) is_crash: bool,
}

/// The workers' machines, in the order of their accounts.
pub(super) fn machines(scenario: &Scenario, timing: &Timing, random: &mut Random) -> Vec<Machine> {
    let steps = f64::from(scenario.workers.max(2) - 1);
    let speed = |step: u32| match f64::from(step) / steps {
        share if timing.log_speeds => timing.speeds.powf(share),
        share => 1.0 + share * (timing.speeds - 1.0),
    };
    let mut speeds: Vec<f64> = (0..scenario.workers).map(speed).collect();
    speeds.shuffle(random);
    let sizes = speeds.into_iter().zip(timing.slots.iter().copied().cycle());
    let machine = |(place, (speed, slots))| {
        let mut machine = Machine { speed, slots, absence: None, random: Random::from_rng(random) };
        if scenario.churn > 0.0 && place >= scenario.liars() + scenario.steady {
            if machine.random.random_bool(scenario.churn) {
                machine.go_at(0, timing);
            } else {
                machine.stay_from(0, scenario, timing);
            }
        }
        machine
    };
    (0..).zip(sizes).map(machine).collect()
}

/// Each task's length at speed 1.
pub(super) fn lengths_ms(scenario: &Scenario, timing: &Timing, random: &mut Random) -> Vec<f64> {
    let tasks = scenario.graph.tasks.iter();
    let shares: Vec<f64> = tasks.map(|_| timing.lengths.powf(random.random())).collect();
    let unit_ms = timing.task_ms as f64 * shares.len() as f64 / shares.iter().sum::<f64>();
    shares.into_iter().map(|share| share * unit_ms).collect()
}

impl Machine {
    /// Plans the next absence of a machine that is there from `now_ms` on.
    pub(super) fn stay_from(&mut self, now_ms: u64, scenario: &Scenario, timing: &Timing) {
        let mean_ms = timing.away_ms as f64 * (1.0 - scenario.churn) / scenario.churn;
        let from_ms = now_ms.saturating_add(self.exponential_ms(mean_ms));
        self.absence = None;
        if from_ms / ROUND_MS < scenario.calm_round.min(scenario.max_rounds) {
            self.go_at(from_ms, timing);
        }
    }

    fn go_at(&mut self, from_ms: u64, timing: &Timing) {
        let until_ms = from_ms + self.exponential_ms(timing.away_ms as f64);
        self.absence = Some(Absence { from_ms, until_ms, is_crash: self.random.random() });
    }

    fn exponential_ms(&mut self, mean_ms: f64) -> u64 {
        ((-mean_ms * (1.0 - self.random.random::<f64>()).ln()) as u64).max(1)
    }
}
