//! The rules of moving jobs, and what the rig needs to play them.

mod heartbeats;
mod moves;
mod stragglers;
mod waves;

use super::votes::{CHECKED, RIGHT, VOTED, WRONG, against, single, sweep};
use super::*;

const ALLOWANCE_MS: u64 = 100_000;
/// What R50 adds to twice the usual time.
const GRACE_MS: u64 = 100;
/// Longer than any test that is not about silence.
const LONGEST_SILENCE_MS: u32 = 120_000;

fn moving() -> Terms {
    Terms { policy: Policy::Auto, run_ms: ALLOWANCE_MS - GRACE_MS, fetch_ms: GRACE_MS, ..terms() }
}

impl Rig {
    /// Workers that have offered one slot each.
    fn offering(workers: u8) -> Self {
        let mut rig = Self::new(Params::default(), workers);
        rig.play((0..workers).map(|number| heartbeat(number, 1, LONGEST_SILENCE_MS)));
        rig
    }

    /// Submits a job without votes, which every registered worker claims.
    fn deal(mut self, graph: Graph, terms: Terms) -> Self {
        let claims = (0..self.state.workers().len() as u8).map(claim);
        self.play([submit(0, graph, terms)].into_iter().chain(claims));
        self
    }

    fn join(&mut self, number: u8, slots: u16) -> String {
        self.play([register(number), heartbeat(number, slots, LONGEST_SILENCE_MS), claim(number)])
    }

    /// The tasks at which a worker has an open attempt, in the order of their assignment.
    fn lane(&self, number: u8) -> Vec<u32> {
        let assigned = self.history.iter().filter(|event| matches!(event, Event::Assigned { .. }));
        let attempts = assigned.filter_map(Event::attempt).map(|(attempt, _)| attempt);
        let own = attempts.filter(|attempt| self.open.get(attempt) == Some(&worker(number)));
        own.map(|attempt| attempt.task.0).collect()
    }

    /// The worker says Done on its oldest attempt, this much later.
    #[track_caller]
    fn work(&mut self, number: u8, elapsed_ms: u64) -> String {
        self.now_ms += elapsed_ms;
        self.play([self.vote(number, self.lane(number)[0], RIGHT)])
    }

    /// As [`work`](Self::work), and the target accepts the result in the same block.
    #[track_caller]
    fn work_well(&mut self, number: u8, elapsed_ms: u64) -> String {
        self.now_ms += elapsed_ms;
        let task = self.lane(number)[0];
        let attempt = self.question(number, task).attempt;
        self.play([self.vote(number, task, RIGHT), (TARGET, Operation::Accept { attempt })])
    }

    /// The next block that the contract asks for, and how much later it is.
    #[track_caller]
    fn idle(&mut self) -> (u64, String) {
        let due_ms = self.state.next_deadline_ms().unwrap();
        let elapsed_ms = if self.state.awaits_beacon() { 0 } else { due_ms - self.now_ms };
        (elapsed_ms, self.wait(elapsed_ms))
    }

    fn lapses(&self) -> Vec<(u8, u64)> {
        let lapse = |event: &Event| match *event {
            Event::Lapsed { worker, until_ms, .. } => Some((worker.0[0], until_ms)),
            _ => None,
        };
        self.history.iter().filter_map(lapse).collect()
    }
}
