//! Runs blocking work off the async threads, a bounded number of pieces at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use proctor_contract::JobId;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::places::Places;

/// The number of cores that this process may use.
pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get().try_into().unwrap_or(1))
}

/// Runs `work` on a blocking thread, and turns a panic into an error.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|failure| Error::Panic(failure.to_string()))?
}

/// One assignment's right to the CPU. Dropping it asks the running work to stop.
pub(crate) struct Turn {
    slots: Arc<Places>,
    job: JobId,
    /// Fires when the assignment is the oldest open one, which is when its deadline starts to run.
    oldest: CancellationToken,
    stop: Arc<AtomicBool>,
    lane: Arc<Mutex<()>>,
}

/// The right to run a turn's next piece of work. The queue sets memory aside for one, however many
/// inputs an assignment has to check.
pub(crate) struct Lane<'a> {
    turn: &'a Turn,
    sole: OwnedMutexGuard<()>,
}

impl Turn {
    pub(crate) fn new(slots: Arc<Places>, job: JobId, oldest: CancellationToken) -> Self {
        Self { slots, job, oldest, stop: Arc::default(), lane: Arc::default() }
    }

    /// The flag that a workload watches.
    pub(crate) fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// Waits until no other work of this turn is under way.
    pub(crate) async fn lane(&self) -> Lane<'_> {
        Lane { turn: self, sole: self.lane.clone().lock_owned().await }
    }

    /// [`Lane::run`], for work that has nothing to load first.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, proctor_workloads::Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.lane().await.run(work).await
    }
}

impl Lane<'_> {
    /// Runs `work` in a free slot. The oldest assignment never waits for one: later assignments
    /// whose inputs came sooner must not make it miss its deadline.
    pub(crate) async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce() -> Result<T, proctor_workloads::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let Self { turn, sole } = self;
        let slot = tokio::select! {
            biased;
            slot = turn.slots.take(turn.job) => slot,
            () = turn.oldest.cancelled() => None,
        };
        blocking(move || {
            let _held = (slot, sole);
            Ok(work()?)
        })
        .await
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}
