//! One submission, from its settings to its report. It may run any number of jobs on one network.

mod compiling;
mod follow;
mod interrupt;
mod lease;
mod link;
mod progress;
mod reporter;
mod settings;
mod shortage;
mod submit;
mod totals;
mod waiting;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use anyhow::{Context, anyhow};
use futures::channel::oneshot;
use futures::future::OptionFuture;
use proctor_workloads::{Destination, Layout};
use tempfile::TempDir;
use tokio::runtime::Handle;
use tokio::sync::watch;

pub(crate) use self::follow::Followed;
use self::lease::Losses;
pub(crate) use self::link::ChainFigures;
use self::link::Link;
pub(crate) use self::reporter::Reporter;
pub(crate) use self::settings::{Schedule, Settings};
pub(crate) use self::shortage::shortage;
pub(crate) use self::submit::Order;
pub(crate) use self::totals::Totals;
use crate::error::kind_of;
use crate::event::Queue;
use crate::journal::JournalPlace;
use crate::promise::Promise;
use crate::runtime::Runtime;
use crate::work::Work;
use crate::{Error, ErrorKind, Report, Result};

/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

/// The report, and what to do about tasks that have failed.
pub(crate) type Outcome = Result<(Report, Option<String>)>;

/// Its methods block, so they are for the thread that does the [`Work`].
pub(crate) struct Session {
    pub(crate) settings: Settings,
    /// Where to say what becomes of each task. The report's `reused` and `failed` come from there.
    pub(crate) reporter: Reporter,
    runtime: Handle,
    /// Held for as long as a job runs, so that only the job answers a cancellation meanwhile.
    state: tokio::sync::Mutex<State>,
    /// How often it has been cancelled.
    cancellations: watch::Sender<u32>,
    advice: Mutex<Option<String>>,
    /// They go when the session closes, though its work may then still be under way.
    temporary_folders: Mutex<Option<Vec<Arc<TempDir>>>>,
    started: Instant,
}

#[derive(Default)]
struct State {
    link: Option<Link>,
    /// A running network, as it was last seen.
    layout: Option<Layout>,
    totals: Totals,
    losses: Losses,
    /// Whether this process was paused or asleep during the latest job.
    was_away: bool,
    /// How many cancellations a job has dealt with.
    answered: u32,
    /// Taken when the session closes.
    waiter: Option<oneshot::Sender<Outcome>>,
}

/// Does `work` on a thread of its own, and then leaves the network and reports on all its jobs.
pub(crate) fn start(
    mut work: Work,
    settings: Settings,
    queue: Queue,
    cancellations: watch::Sender<u32>,
) -> oneshot::Receiver<Outcome> {
    let (waiter, outcome) = oneshot::channel();
    let (reporter, started) = (Reporter::new(queue.clone()), Instant::now());
    let start = || {
        let runtime = Runtime::new()?;
        let session = Arc::new(Session {
            settings,
            reporter,
            runtime: runtime.handle().clone(),
            state: State { waiter: Some(waiter), ..State::default() }.into(),
            cancellations,
            advice: Mutex::default(),
            temporary_folders: Some(Vec::from_iter(work.take_folder())).into(),
            started,
        });
        let thread = thread::Builder::new().name("proctor job".into()).stack_size(STACK_BYTES);
        thread.spawn(move || session.conduct(work, runtime.handle()))
    };
    let Err(cause) = start() else { return outcome };
    let (waiter, outcome) = oneshot::channel();
    drop(waiter.send(Err(Error::new(anyhow!("cannot start the job's threads: {cause}")))));
    queue.close();
    outcome
}

impl Session {
    /// Weakens the promise by that of results which are reused.
    pub(crate) fn rely_on(&self, promise: Promise) {
        self.state.blocking_lock().totals.weaken(Some(promise));
    }

    /// Sets what is said of carrying on, should anything fail.
    pub(crate) fn advise(&self, advice: String) {
        *lock(&self.advice) = Some(advice);
    }

    /// Where the journal goes of the command that names this `file`, and perhaps a `detail`.
    pub(crate) fn journal_place(&self, file: &Path, detail: &str) -> anyhow::Result<JournalPlace> {
        let destination = &self.settings.destination;
        if !matches!(destination, Destination::Memory(_)) {
            return Ok(JournalPlace::new(destination, file, detail));
        }
        let mut folders = lock(&self.temporary_folders);
        let (folders, folder) = (folders.as_mut().context("interrupted")?, tempfile::tempdir()?);
        let place = JournalPlace::temporary(folder.path());
        folders.push(folder.into());
        Ok(place)
    }

    fn conduct(self: Arc<Self>, work: Work, runtime: &Handle) {
        runtime.spawn(self.clone().close_when_cancelled());
        let (halt, cancellations) =
            (self.settings.network.halt.clone(), self.cancellations.clone());
        runtime.spawn(async move {
            halt.wait().await;
            cancel_once(&cancellations);
        });
        runtime.spawn(self.reporter.clone().keep_telling());
        let outcome = work.perform(&self);
        runtime.block_on(async { self.close(&mut *self.state.lock().await, outcome).await });
    }

    /// Completes once there have been more than so many cancellations, however long ago.
    async fn cancelled_after(&self, earlier: u32) {
        drop(self.cancellations.subscribe().wait_for(|calls| *calls > earlier).await);
    }

    async fn cancelled(&self) {
        self.cancelled_after(0).await;
    }

    fn cancellation_count(&self) -> u32 {
        *self.cancellations.borrow()
    }

    /// A job has dealt with all cancellations so far.
    fn answer(&self, state: &mut State) {
        state.answered = self.cancellation_count();
    }

    /// Reading, planning and writing cannot be stopped halfway, so the session closes under them.
    async fn close_when_cancelled(self: Arc<Self>) {
        let mut answered = 0;
        loop {
            self.cancelled_after(answered).await;
            self.reporter.queue.hurry();
            let mut state = self.state.lock().await;
            if self.cancellation_count() > state.answered {
                return self.close(&mut state, Err(anyhow!("interrupted"))).await;
            }
            answered = state.answered;
        }
    }

    /// Only the first call counts.
    async fn close(&self, state: &mut State, outcome: anyhow::Result<()>) {
        let Some(waiter) = state.waiter.take() else { return };
        let (reused, skipped, failed) = self.reporter.conclude();
        let chain = OptionFuture::from(state.link.take().map(Link::leave)).await.transpose();
        let totals = std::mem::take(&mut state.totals);
        let has_news = totals.sum.is_some() || reused > 0 || !failed.is_empty();
        let elapsed = self.started.elapsed();
        let report =
            chain.map(|chain| Report::new(&totals, (reused, skipped), failed, chain, elapsed));
        let advice = lock(&self.advice).take();
        lock(&self.temporary_folders).take();
        let outcome = match (outcome, report) {
            (Ok(()), Ok(report)) => {
                let advice = advice.filter(|_| !report.failed.is_empty());
                Ok((report, advice))
            }
            (Err(cause), report) => {
                Err(self.error(cause, report.ok().filter(|_| has_news), advice))
            }
            (_, Err(cause)) => Err(self.error(cause, None, advice)),
        };
        drop(waiter.send(outcome));
        self.reporter.queue.close();
    }

    fn error(&self, cause: anyhow::Error, report: Option<Report>, advice: Option<String>) -> Error {
        let has_halted =
            self.settings.network.halt.is_set() && kind_of(&cause) == ErrorKind::Failed;
        let mut error =
            Error::new(if has_halted { anyhow!("the job's devnet has stopped") } else { cause });
        if error.kind() != ErrorKind::ClosedPipe {
            (error.report, error.advice) = (report.map(Box::new), advice);
        }
        if self.cancellation_count() > 0 && !has_halted { error.cancelled() } else { error }
    }
}

/// The reader of the events must not wait for ever after a panic.
impl Drop for Session {
    fn drop(&mut self) {
        self.reporter.queue.close();
    }
}

/// Cancels, unless that is done: a second cancellation would give up a finished job's file.
pub(crate) fn cancel_once(cancellations: &watch::Sender<u32>) {
    cancellations.send_modify(|calls| *calls = (*calls).max(1));
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
