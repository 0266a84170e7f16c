//! Writes what a job's tasks print. A log that cannot be had or written costs a warning, not the job.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use proctor_contract::{Delivery, Origin};
use proctor_workloads::{Outcome, Workload};

use super::target::slot;
use crate::Error;
use crate::cpu::{Turn, blocking};
use crate::supply::{Errand, Setback, Supply};

/// A full disk or a holder that has left may cost thousands of logs.
const MAX_WARNINGS: u32 = 5;

pub(super) struct Logs {
    folder: PathBuf,
    warnings: AtomicU32,
}

impl Logs {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self { folder, warnings: AtomicU32::new(0) }
    }

    /// Fetches and writes the logs of a task that the target is shown.
    pub(super) async fn fetch(
        &self,
        supply: &Supply,
        shown: &Delivery,
        turn: &Turn,
    ) -> Result<(), Error> {
        let time = Duration::from_millis(shown.fetch_ms);
        match self.obtain(Errand { supply, peers: &shown.peers, turn, time }, shown).await {
            Ok(true) => {}
            Ok(false) | Err(Setback::Source) => {
                self.warn(format_args!(
                    "no worker handed over the logs of task {}",
                    shown.attempt.task
                ));
            }
            Err(Setback::Fatal(error)) => return Err(error),
        }
        Ok(())
    }

    async fn obtain(&self, errand: Errand<'_>, shown: &Delivery) -> Result<bool, Setback> {
        let workload = errand.workload().await?;
        let Some(mut wanted) = shown.outputs.last().cloned() else { return Ok(true) };
        let Some(slot) = slot(&wanted.origin).filter(|it| Some(it.port) == workload.log_port())
        else {
            return Ok(true);
        };
        // No check can tell more about a log than its digest does.
        wanted.origin = Origin::Sealed(slot);
        let Some(held) = errand.obtain(&[wanted]).await?.pop().flatten() else { return Ok(false) };
        self.write(workload, slot.step, Outcome::Done(vec![held.bytes])).await?;
        Ok(true)
    }

    pub(super) async fn write(
        &self,
        workload: Arc<dyn Workload>,
        step: u32,
        outcome: Outcome,
    ) -> Result<(), Error> {
        let folder = self.folder.clone();
        if let Err(cause) =
            blocking(move || Ok(workload.write_logs(step, &outcome, &folder))).await?
        {
            self.warn(format_args!("a log is not written: {cause}"));
        }
        Ok(())
    }

    fn warn(&self, trouble: std::fmt::Arguments<'_>) {
        match self.warnings.fetch_add(1, Ordering::Relaxed) {
            ..MAX_WARNINGS => tracing::warn!("{trouble}"),
            MAX_WARNINGS => tracing::warn!("more logs are missing"),
            _ => {}
        }
    }
}
