//! Runs blocking work off the async threads, in slices of a bounded number of slots.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use proctor_contract::Address;
use proctor_workloads::{Context, Scheduler};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinError;

use crate::slots::{Entry, Slots};
use crate::{Error, lock};

/// Work keeps its slot for at least this long.
const SLICE: Duration = Duration::from_millis(10);

/// Paused work keeps its thread. In a pool with a limit, such as the caller's, it could keep the
/// last one from the work that has the slot. The queues bound this pool.
static THREADS: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = Builder::new_current_thread();
    builder.max_blocking_threads(usize::MAX / 2).thread_name("proctor-slot");
    builder.build().expect("a runtime with no drivers needs nothing from the system")
});

/// The number of cores that this process may use.
pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get().try_into().unwrap_or(1))
}

/// Runs `work` on a blocking thread, and turns a panic into an error.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(panicked)?
}

fn panicked(failure: JoinError) -> Error {
    Error::Panic(failure.to_string())
}

/// One assignment's right to the CPU. Dropping it asks its work to stop.
pub(crate) struct Turn {
    slicer: Arc<Slicer>,
    stop: Arc<AtomicBool>,
    lane: Arc<tokio::sync::Mutex<()>>,
}

/// What a turn's work calls to let other work run.
struct Slicer {
    slots: Arc<Mutex<Slots>>,
    entry: Entry,
    slice_began: Mutex<Instant>,
}

/// The right to run a turn's next piece of work. The queue sets memory aside for one, however many
/// inputs an assignment has to check.
pub(crate) struct Lane {
    slicer: Arc<Slicer>,
    _sole: OwnedMutexGuard<()>,
}

impl Turn {
    pub(crate) fn new(slots: Arc<Mutex<Slots>>, entry: Entry, account: Address) -> Self {
        let now = Instant::now();
        lock(&slots).open(entry, account, now);
        let slicer = Arc::new(Slicer { slots, entry, slice_began: now.into() });
        Self { slicer, stop: Arc::default(), lane: Arc::default() }
    }

    /// A context through which this turn's work is paused and stopped.
    pub(crate) fn context(&self) -> Context {
        let mut context = Context::default();
        context.stop = self.stop.clone();
        context.scheduler = Some(self.slicer.clone());
        context
    }

    /// Whether this is the oldest open assignment, for which a deadline runs.
    pub(crate) fn is_oldest(&self) -> bool {
        lock(&self.slicer.slots).oldest() == Some(self.slicer.entry)
    }

    /// Waits until no other work of this turn is under way.
    pub(crate) async fn lane(&self) -> Lane {
        let sole = self.lane.clone().lock_owned().await;
        Lane { slicer: self.slicer.clone(), _sole: sole }
    }

    /// [`Lane::run`], for work that has nothing to load first.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, proctor_workloads::Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.lane().await.run(work).await
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        // Closing wakes paused work, which must find the flag set.
        self.stop.store(true, Ordering::Relaxed);
        lock(&self.slicer.slots).close(self.slicer.entry, Instant::now());
    }
}

impl Lane {
    /// Waits for a slot, and runs `work` in it.
    pub(crate) async fn run<T: Send + 'static>(
        self,
        work: impl FnOnce() -> Result<T, proctor_workloads::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let grant = lock(&self.slicer.slots).ask(self.slicer.entry, Instant::now());
        grant.await.map_err(|_| proctor_workloads::Error::Stopped)?;
        let in_slot = move || {
            let lane = self;
            *lock(&lane.slicer.slice_began) = Instant::now();
            work()
        };
        Ok(THREADS.spawn_blocking(in_slot).await.map_err(panicked)??)
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        lock(&self.slicer.slots).end(self.slicer.entry, Instant::now());
    }
}

impl Scheduler for Slicer {
    fn give_way(&self) {
        // Held through the pause, so that work with several threads pauses in all of them.
        let mut slice_began = lock(&self.slice_began);
        if slice_began.elapsed() >= SLICE {
            let grant = lock(&self.slots).offer(self.entry, Instant::now());
            let _ = futures::executor::block_on(grant);
            *slice_began = Instant::now();
        }
    }
}
