//! How far a command has come, and how fast.

use std::time::{Duration, Instant};

use crate::{Failure, Progress};

/// The report has the whole reason of so many failures, and the start of the others'.
const WHOLE_REASONS: usize = 1000;
const SHORT_REASON_CHARS: usize = 120;

#[derive(Default)]
pub(super) struct Counts {
    /// The command's tasks, if it names them one by one.
    pub(super) total: Option<u64>,
    /// Or else those of the running job: how many are finished, and of how many.
    pub(super) of_job: Option<(u32, u32)>,
    pub(super) done: u64,
    pub(super) reused: u64,
    pub(super) skipped: u64,
    pub(super) failures: Vec<Failure>,
    /// When the work that is counted began.
    pub(super) since: Option<Instant>,
    /// The progress that the reader of the events has.
    pub(super) told: Option<Progress>,
}

impl Counts {
    pub(super) fn add_failure(&mut self, mut failure: Failure) {
        if self.failures.len() >= WHOLE_REASONS {
            let line = failure.reason.lines().next().unwrap_or_default();
            failure.reason = line.chars().take(SHORT_REASON_CHARS).collect();
        }
        self.failures.push(failure);
    }

    /// The counts alone, once there is a total.
    pub(super) fn untimed(&self) -> Option<Progress> {
        let Self { reused, skipped, .. } = *self;
        let of_job = self.of_job.map(|(done, total)| (done.into(), total.into()));
        let (done, total) = self.total.map(|total| (self.done, total)).or(of_job)?;
        let failed = self.failures.len() as u64;
        Some(Progress { done, failed, skipped, reused, total, ..Progress::default() })
    }

    pub(super) fn progress(&self) -> Option<Progress> {
        Some(self.untimed()?.after(self.since.map(|since| since.elapsed()).unwrap_or_default()))
    }
}

impl Progress {
    /// With the rate and the time left, if the work so far has taken `elapsed`.
    pub(super) fn after(self, elapsed: Duration) -> Self {
        let run = self.done.saturating_sub(self.reused) + self.failed;
        let rate = (run > 0 && !elapsed.is_zero()).then(|| run as f64 / elapsed.as_secs_f64());
        let seconds_left = match self.total.saturating_sub(self.settled()) {
            0 => Some(0.0),
            left => rate.map(|rate| left as f64 / rate),
        };
        Self { rate, seconds_left, ..self }
    }
}
