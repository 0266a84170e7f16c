//! Carrying on after a job was lost to its lease, as when the submitter's machine has slept.

use std::convert::Infallible;
use std::time::{Duration, SystemTime};

use proctor_contract::Ending;
use proctor_worker::{Error, Recipient};
use proctor_workloads::Layout;

use super::{Order, Session};

/// So many jobs in a row may be lost with nothing gained. Then the lease is simply too short.
const MOST_LOSSES: u32 = 4;

const TICK: Duration = Duration::from_millis(500);
/// No job runs out of patience with its source in less.
const ABSENCE: Duration = Duration::from_secs(3);

/// Notices that this process has not run for a while. A monotonic clock may stand still in sleep.
pub(super) struct AbsenceClock {
    ticked: SystemTime,
    was_away: bool,
}

impl AbsenceClock {
    pub(super) fn new() -> Self {
        Self { ticked: SystemTime::now(), was_away: false }
    }

    pub(super) async fn keep_ticking(&mut self) -> Infallible {
        loop {
            tokio::time::sleep(TICK).await;
            self.was_away();
        }
    }

    pub(super) fn was_away(&mut self) -> bool {
        let ticked = std::mem::replace(&mut self.ticked, SystemTime::now());
        self.was_away |= ticked.elapsed().is_ok_and(|gap| gap >= ABSENCE);
        self.was_away
    }
}

#[derive(Default)]
pub(super) struct Losses {
    in_a_row: u32,
    /// The tasks that were done or failed at the latest loss.
    named: u64,
}

impl Session {
    /// Whether `error` is that of a job which this process has lost by its silence, so that another
    /// is to be submitted. It tells the user so, or why not.
    pub(crate) fn carries_on_after(&self, error: &anyhow::Error) -> bool {
        let Some(Error::Ended { job, ending }) = error.downcast_ref() else { return false };
        let is_lost = match ending {
            Ending::SourceGone => true,
            Ending::TargetGone => self.settings.target.is_none(),
            Ending::Cancelled | Ending::Revoked | Ending::BoundBroken { .. } => false,
            // Workers that get no input from the source may all give up before its lease ends.
            _ => self.state.blocking_lock().was_away,
        };
        if !is_lost {
            return false;
        }
        let (losses, named) = (&mut self.state.blocking_lock().losses, self.reporter.named());
        let in_a_row = if named > losses.named { 1 } else { losses.in_a_row + 1 };
        *losses = Losses { in_a_row, named };
        if in_a_row >= MOST_LOSSES {
            self.reporter
                .note(format!("{in_a_row} jobs in a row were lost to their lease; raise --lease"));
            return false;
        }
        self.reporter.note(format!(
            "job {job} ended while this process was silent, so a new job carries on"
        ));
        true
    }

    /// Plans one job and takes it to its result. Nothing is submitted unless `plan` succeeds.
    pub(crate) fn run_plan<T: Into<Order>, E: Into<anyhow::Error>>(
        &self,
        plan: impl FnOnce(&Layout) -> Result<T, E>,
    ) -> anyhow::Result<()> {
        let mut order: Order = plan(&self.layout()?).map_err(Into::into)?.into();
        let here = Recipient::Here(self.settings.destination.clone());
        let recipient = self.settings.target.map_or(here, Recipient::Other);
        loop {
            // An input may be a pipe, which cannot be read again. The clone shares its bytes.
            let mut spare = Some(order.clone());
            let followed =
                self.run_job_and(order, self.settings.options(recipient.clone()), || spare = None);
            match (followed.and_then(|followed| followed.conclude(self)), spare) {
                (Err(error), Some(spare)) if self.carries_on_after(&error) => order = spare,
                (outcome, _) => return outcome,
            }
        }
    }
}
