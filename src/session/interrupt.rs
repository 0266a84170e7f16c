//! What cancelling does to a job, at each point of its life.

use std::time::Duration;

use anyhow::anyhow;
use proctor_contract::{Ending, Summary};
use proctor_worker::Job;

use super::Session;
use crate::Event;

/// How long a submission that is under way may take to show whether it made a job.
const SUBMISSION_PATIENCE: Duration = Duration::from_secs(5);
const NOTICE_PATIENCE: Duration = Duration::from_secs(1);

/// A transaction cannot be taken back, so its job is awaited in order to be cancelled.
pub(super) async fn await_submission(
    submitting: impl Future<Output = anyhow::Result<Job>>,
) -> anyhow::Result<Job> {
    let submitted = tokio::time::timeout(SUBMISSION_PATIENCE, submitting).await;
    submitted
        .map_err(|_| anyhow!("interrupted; if the job reached the chain, it ends with its lease"))?
}

pub(super) async fn cancel(job: &Job) -> anyhow::Error {
    job.cancel().await;
    cancelled(job)
}

impl Session {
    /// Cancels a running job. A finished one cannot be delivered again, so its file is written first.
    pub(super) async fn wind_up(&self, job: &mut Job, writes_file: bool) -> anyhow::Result<()> {
        let has_finished = |job: &Job| job.summary().as_ref().is_some_and(has_finished);
        if !has_finished(job) {
            job.cancel().await;
            // The job may have finished just before the Cancel, and the notice of it comes after.
            let mut progress = job.progress();
            let ended = progress.wait_for(|it| it.as_ref().is_some_and(|it| it.ending.is_some()));
            drop(tokio::time::timeout(NOTICE_PATIENCE, ended).await);
        }
        if !has_finished(job) {
            return Err(cancelled(job));
        }
        let id = job.id();
        if writes_file {
            self.reporter.tell(Event::TooLateToCancel(id));
            tokio::select! {
                outcome = job.wait() => return Ok(outcome?),
                () = self.cancelled_after(1) => {}
            }
        }
        Err(anyhow!("interrupted after job {id} had finished"))
    }
}

pub(super) fn has_finished(summary: &Summary) -> bool {
    summary.ending == Some(Ending::Finished)
}

fn cancelled(job: &Job) -> anyhow::Error {
    anyhow!("interrupted, so job {} is cancelled", job.id())
}
