//! The jobs of one submission, added up.

use proctor_contract::{Ending, Figures, JobId, JobStatus, Tally};
use proctor_worker::Traffic;
use proctor_workloads::wasm::Outline;

use crate::figures::figures;
use crate::promise::Promise;

#[derive(Default)]
pub(crate) struct Totals {
    /// Every job, whether or not its end was seen.
    pub(crate) jobs: Vec<JobId>,
    /// The latest job of which there is a status, with the counters of all.
    pub(crate) sum: Option<JobStatus>,
    pub(crate) tasks: u64,
    /// The most that took part in one job.
    pub(crate) workers: u64,
    pub(crate) traffic: Traffic,
    promise: Option<Promise>,
    /// Whether there is a job of which nobody can say what it promised.
    lacks_promise: bool,
}

impl Totals {
    pub(crate) fn add(&mut self, status: &JobStatus, outline: Option<&Outline>, traffic: Traffic) {
        self.weaken(Promise::kept(status, outline));
        self.tasks += u64::from(status.summary.tasks);
        // A barred worker is no longer a claimant.
        let barred = status.figures.as_ref().map_or(0, |figures| figures.barred.len() as u64);
        self.workers = self.workers.max(u64::from(status.summary.claimants) + barred);
        self.traffic.sent_bytes += traffic.sent_bytes;
        self.traffic.received_bytes += traffic.received_bytes;

        let mut sum = JobStatus::from(status.summary.clone());
        sum.figures = figures(status, outline);
        if let Some(earlier) = self.sum.take() {
            add_tally(&mut sum.summary.tally, &earlier.summary.tally);
            sum.figures = earlier.figures.zip(sum.figures).map(|(a, b)| added_figures(a, b));
        }
        self.sum = Some(sum);
    }

    pub(crate) fn weaken(&mut self, promise: Option<Promise>) {
        self.lacks_promise |= promise.is_none();
        self.promise = self.promise.into_iter().chain(promise).reduce(Promise::and);
    }

    pub(crate) fn promise(&self) -> Option<Promise> {
        self.promise.filter(|_| !self.lacks_promise)
    }

    /// That of the last job, if it was seen. A command that needed no job has finished.
    pub(crate) fn ending(&self) -> Option<Ending> {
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

#[cfg(test)]
mod tests {
    use proctor_contract::Address;
    use serde_json::json;

    use super::*;
    use crate::Report;

    /// A voted job of ten tasks, each of which a lead of 20 bits has sealed.
    fn status(job: u64, liars: u32, barred: &[u8], ending: &str) -> JobStatus {
        let (mut tally, mut figures) = (Tally::default(), Figures::default());
        (tally.assignments, figures.executions) = (20, 19);
        figures.barred = barred.iter().map(|byte| Address([*byte; 32])).collect();
        let lead = 20 * proctor_contract::Bound::BIT;
        let promise =
            json!({"liars": liars, "latest_liars": liars, "lead": lead, "lead_seals": 10});
        figures.promise = serde_json::from_value(promise).unwrap();
        let status = json!({
            "job": job, "source": Address::default(), "target": Address::default(), "tag": 0,
            "workload": 3, "tasks": 10, "finished": 10, "outputs": 1, "accepted": 1, "claimants": 4,
            "tally": tally, "submitted_ms": 0, "updated_ms": 0, "ending": {"type": ending},
            "figures": figures,
        });
        serde_json::from_value(status).unwrap()
    }

    fn assert_report(totals: Totals, expected: &serde_json::Value) {
        let (failed, chain, elapsed) = Default::default();
        let report = json!(Report::new(&totals, (0, 0), failed, chain, elapsed));
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(report.get(key), Some(value), "{key}");
        }
    }

    #[test]
    fn jobs_add_up_and_the_weakest_promise_counts() {
        let mut totals = Totals::default();
        for status in [status(3, 2, &[1, 2], "source_gone"), status(5, 3, &[2, 3], "finished")] {
            totals.jobs.push(status.summary.job);
            totals.add(&status, None, Traffic::default());
        }
        assert_eq!(totals.promise().and_then(Promise::bound).unwrap().0, 2);
        totals.weaken(Some(Promise::Bounded { liars: 1, risk: 0.5, is_checked: false }));
        let expected = json!({
            "job": 5, "jobs": [3, 5], "ending": {"type": "finished"}, "tasks": 20,
            "assignments": 40, "executions": 38, "barred": ([1, 2, 3].map(|it| Address([it; 32]))),
            "liars": 1, "risk": 0.5 + 20.0 / f64::from(1 << 20),
        });
        assert_report(totals, &expected);
    }

    #[test]
    fn a_command_with_no_job_has_finished_but_not_one_whose_last_was_lost_from_sight() {
        let expected = json!({
            "job": null, "jobs": [], "ending": {"type": "finished"}, "tasks": 0, "executions": 0,
            "barred": [], "reused": 0, "failed": [], "blocks": null,
        });
        assert_report(Totals::default(), &expected);
        let mut totals = Totals { jobs: vec![JobId(1), JobId(2)], ..Totals::default() };
        totals.add(&status(1, 1, &[], "finished"), None, Traffic::default());
        assert_report(totals, &json!({"job": 2, "ending": null}));
    }
}
