//! The machines and the task lengths of a job that is simulated in milliseconds.

use proctor_contract::Operation;

use crate::simulation::scenario::Range;

const DAY_MS: f64 = 86_400_000.0;
const MAX_SPREAD: f64 = 1e6;

/// Gives a job's tasks lengths, and its workers speeds and slots.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The mean length of a task on the slowest worker.
    pub task_ms: u64,
    /// The ratio of the longest task to the shortest. Lengths are log-uniform between them.
    pub lengths: f64,
    /// The ratio of the fastest worker to the slowest. Speeds are evenly spaced between them.
    pub speeds: f64,
    /// Whether it is the speeds' logarithms that are evenly spaced, so that more workers are slow.
    pub log_speeds: bool,
    /// How many tasks a worker runs at once. The workers take these numbers in turn.
    pub slots: Vec<u16>,
    /// The mean length of an absence.
    pub away_ms: u64,
    /// The job's [`run_ms`](proctor_contract::Terms::run_ms).
    pub run_ms: u64,
}

impl Default for Timing {
    /// Equal tasks of ten seconds, on equal workers with one slot. The time to run is what a
    /// voted job with the default fuel gets.
    fn default() -> Self {
        Self {
            task_ms: 10_000,
            lengths: 1.0,
            speeds: 1.0,
            log_speeds: false,
            slots: vec![1],
            away_ms: 30_000,
            run_ms: 255_000,
        }
    }
}

impl Timing {
    pub(in crate::simulation) fn ranges(&self) -> [Range; 7] {
        let slots = |found: Option<&u16>| {
            ("slots", found.map_or(0.0, |slots| (*slots).into()), 1.0, Operation::MAX_SLOTS.into())
        };
        [
            ("task_ms", self.task_ms as f64, 1.0, DAY_MS),
            ("lengths", self.lengths, 1.0, MAX_SPREAD),
            ("speeds", self.speeds, 1.0, MAX_SPREAD),
            slots(self.slots.iter().min()),
            slots(self.slots.iter().max()),
            ("away_ms", self.away_ms as f64, 1_000.0, DAY_MS),
            ("run_ms", self.run_ms as f64, 1.0, 7.0 * DAY_MS),
        ]
    }
}
