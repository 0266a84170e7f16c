//! What a job that stands still is waiting for, as far as the node can tell.

use std::time::Duration;

use proctor_contract::{JobId, Summary, WorkerStatus};
use proctor_node::{ClientError, Reader};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::follow::Subject;
use super::shortage::room;
use crate::words::count;

const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
/// A chain that has a transaction to include makes a block in less than this.
const BLOCK_PATIENCE: Duration = Duration::from_secs(3);
/// A node that takes longer over [`inquire`] does not answer.
const LONGEST_INQUIRY: Duration = Duration::from_secs(6);

/// The job has moved when this has changed. Draws alone are no headway.
pub(super) fn mark(summary: &Summary) -> (u32, u32, u64) {
    (summary.finished, summary.accepted, summary.tally.done)
}

/// The moments at which a job that stands still is explained.
pub(super) struct Pauses {
    since: Instant,
    due: Instant,
}

impl Pauses {
    pub(super) fn new() -> Self {
        let since = Instant::now();
        Self { since, due: since + FIRST_PAUSE }
    }

    /// Waits for the next, and says for how long the job has stood still by then.
    pub(super) async fn next(&mut self) -> Duration {
        sleep_until(self.due).await;
        let still = self.since.elapsed();
        self.due = self.since + next_after(still);
        still
    }
}

fn next_after(still: Duration) -> Duration {
    still + still.min(LONGEST_PAUSE)
}

pub(super) enum Wait {
    Node,
    Blocks,
    Claimants {
        found: u32,
    },
    /// Every task is finished, and only the target's word is missing.
    Target {
        accepted: u32,
        outputs: u32,
    },
    /// The node counts a worker's assignments over all jobs, of which there may be `other_jobs`.
    Tasks {
        left: u32,
        assignments: u64,
        workers: u64,
        other_jobs: u64,
    },
}

/// `None` if the job has ended, or the node's answer tells nothing.
pub(super) async fn inquire(reader: &Reader, job: JobId, subject: &Subject) -> Option<Wait> {
    let ask = async {
        let (status, job, workers) =
            tokio::try_join!(reader.status(), reader.job(job), reader.workers())?;
        if status.pending_transactions > 0 {
            sleep(BLOCK_PATIENCE).await;
            let later = reader.status().await?;
            if later.head == status.head && later.pending_transactions > 0 {
                return Ok(Some(Wait::Blocks));
            }
        }
        let running = job.filter(|job| job.ending.is_none());
        Ok(running.map(|job| Wait::of(&job, subject, &workers, status.jobs_running)))
    };
    match timeout(LONGEST_INQUIRY, ask).await {
        Ok(Ok(wait)) => wait,
        Ok(Err(ClientError::Unreachable(_))) | Err(_) => Some(Wait::Node),
        Ok(Err(_)) => None,
    }
}

impl Wait {
    fn of(job: &Summary, subject: &Subject, workers: &[WorkerStatus], jobs_running: u64) -> Self {
        let (left, other_jobs) =
            (job.tasks.saturating_sub(job.finished), jobs_running.saturating_sub(1));
        let queues = || workers.iter().map(|worker| worker.queued).filter(|queued| *queued > 0);
        let (assignments, workers) =
            (queues().fold(0, u64::saturating_add), queues().count() as u64);
        let is_at_work = assignments > 0 && other_jobs == 0;
        if left == 0 {
            Self::Target { accepted: job.accepted, outputs: job.outputs }
        } else if job.claimants < subject.min_claimants.max(1) && !is_at_work {
            Self::Claimants { found: job.claimants }
        } else {
            Self::Tasks { left, assignments, workers, other_jobs }
        }
    }

    /// Its name in the `waiting` event.
    pub(super) fn cause(&self) -> &'static str {
        match self {
            Self::Node | Self::Blocks => "node",
            Self::Claimants { .. } => "claimants",
            Self::Target { .. } => "target",
            Self::Tasks { .. } => "tasks",
        }
    }

    pub(super) fn in_words(&self, job: JobId, subject: &Subject) -> String {
        match *self {
            Self::Node => "no node answers".into(),
            Self::Blocks => "the node answers, but its chain makes no blocks".into(),
            Self::Claimants { found } => {
                let (found, needed) = (count(found, "claimant"), subject.min_claimants.max(1));
                let room = subject.needs.map(|needs| format!("; {}", room(&needs)));
                format!("it has {found} and needs {needed}{}", room.unwrap_or_default())
            }
            Self::Target { accepted, outputs } => {
                let missing = count(outputs.saturating_sub(accepted), "result");
                let what = match (subject.has_separate_target, accepted) {
                    (false, _) => format!("this process has yet to fetch and check {missing}"),
                    (true, 0) => format!(
                        "its target has accepted nothing yet; it must run `proctor receive {}`",
                        job
                    ),
                    (true, _) => format!("its target has yet to accept {missing}"),
                };
                format!("its tasks are done, and {what}")
            }
            Self::Tasks { left, assignments: 0, .. } => format!(
                "it waits for {}, and no worker has an assignment that is still on time",
                count(left, "task")
            ),
            Self::Tasks { left, assignments, workers, other_jobs } => {
                let (left, workers) = (count(left, "task"), count(workers, "worker"));
                let mut held = count(assignments, "assignment");
                if other_jobs > 0 {
                    held += &format!(" of this and {}", count(other_jobs, "other job"));
                }
                let excuse = subject.excuse.as_ref().map(|excuse| format!("; {excuse}"));
                let excuse = excuse.unwrap_or_default();
                format!("it waits for {left}, with {held} running or queued on {workers}{excuse}")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_intervals_double_up_to_ten_minutes() {
        let moments = std::iter::successors(Some(FIRST_PAUSE), |still| Some(next_after(*still)));
        let seconds: Vec<u64> = moments.take(9).map(|still| still.as_secs()).collect();
        assert_eq!(seconds, [10, 20, 40, 80, 160, 320, 640, 1240, 1840]);
    }
}
