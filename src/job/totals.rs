//! The jobs of one command, added up.

use proctor_contract::{Ending, Figures, JobId, JobStatus, Tally};
use proctor_worker::Traffic;
use proctor_workloads::wasm::Outline;

use super::{Promise, work};

#[derive(Default)]
pub(super) struct Totals {
    /// Every job, whether or not its end was seen.
    pub(super) jobs: Vec<JobId>,
    /// The latest job of which there is a status, with the counters of all.
    pub(super) sum: Option<JobStatus>,
    pub(super) tasks: u64,
    /// The most that took part in one job.
    pub(super) workers: u64,
    pub(super) traffic: Traffic,
    promise: Option<Promise>,
    /// Whether there is a job of which nobody can say what it promised.
    lacks_promise: bool,
}

impl Totals {
    pub(super) fn add(&mut self, status: &JobStatus, outline: Option<&Outline>, traffic: Traffic) {
        self.weaken(Promise::kept(status, outline));
        self.tasks += u64::from(status.summary.tasks);
        // A barred worker is no longer a claimant.
        let barred = status.figures.as_ref().map_or(0, |figures| figures.barred.len() as u64);
        self.workers = self.workers.max(u64::from(status.summary.claimants) + barred);
        self.traffic.sent_bytes += traffic.sent_bytes;
        self.traffic.received_bytes += traffic.received_bytes;

        let mut sum = JobStatus::from(status.summary.clone());
        sum.figures = work::figures(status, outline);
        if let Some(earlier) = self.sum.take() {
            add_tally(&mut sum.summary.tally, &earlier.summary.tally);
            sum.figures = earlier.figures.zip(sum.figures).map(|(a, b)| added_figures(a, b));
        }
        self.sum = Some(sum);
    }

    pub(super) fn weaken(&mut self, promise: Option<Promise>) {
        self.lacks_promise |= promise.is_none();
        self.promise = self.promise.into_iter().chain(promise).reduce(Promise::and);
    }

    pub(super) fn promise(&self) -> Option<Promise> {
        self.promise.filter(|_| !self.lacks_promise)
    }

    /// That of the last job, if it was seen. A command that needed no job has finished.
    pub(super) fn ending(&self) -> Option<Ending> {
        let Some(last) = self.jobs.last() else { return Some(Ending::Finished) };
        self.sum.as_ref().filter(|sum| sum.summary.job == *last)?.summary.ending
    }
}

/// The numbers are a node's word, so they may be as large as any.
fn add_to<const N: usize>(pairs: [(&mut u64, u64); N]) {
    pairs.into_iter().for_each(|(sum, more)| *sum = sum.saturating_add(more));
}

fn add_tally(sum: &mut Tally, more: &Tally) {
    sum.passes = sum.passes.saturating_add(more.passes);
    add_to([
        (&mut sum.assignments, more.assignments),
        (&mut sum.done, more.done),
        (&mut sum.bounced, more.bounced),
        (&mut sum.rejects, more.rejects),
        (&mut sum.output_rejects, more.output_rejects),
        (&mut sum.timeouts, more.timeouts),
        (&mut sum.rollbacks, more.rollbacks),
        (&mut sum.data_bytes, more.data_bytes),
    ]);
}

fn added_figures(mut sum: Figures, mut more: Figures) -> Figures {
    add_to([
        (&mut sum.executions, more.executions),
        (&mut sum.checks, more.checks),
        (&mut sum.confirmations, more.confirmations),
        (&mut sum.moves, more.moves),
        (&mut sum.overdue, more.overdue),
    ]);
    more.barred.retain(|worker| !sum.barred.contains(worker));
    sum.barred.append(&mut more.barred);
    sum
}
