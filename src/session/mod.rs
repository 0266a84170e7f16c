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

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Instant;

use anyhow::anyhow;
use futures::channel::oneshot;
use futures::future::OptionFuture;
use proctor_workloads::Layout;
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
use crate::event::Queue;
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
    work: Work,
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
        *self.advice() = Some(advice);
    }

    fn advice(&self) -> MutexGuard<'_, Option<String>> {
        self.advice.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn conduct(self: Arc<Self>, work: Work, runtime: &Handle) {
        runtime.spawn(self.clone().close_when_cancelled());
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

    /// Reading, planning and writing cannot be stopped halfway, so the session closes under them.
    async fn close_when_cancelled(self: Arc<Self>) {
        let mut answered = 0;
        loop {
            self.cancelled_after(answered).await;
            self.reporter.queue.hurry();
            let mut state = self.state.lock().await;
            if state.answered == answered {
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
        let advice = self.advice().take();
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
        self.reporter.queue.close();
        drop(waiter.send(outcome));
    }

    fn error(&self, cause: anyhow::Error, report: Option<Report>, advice: Option<String>) -> Error {
        let mut error = Error::new(cause);
        if error.kind() != ErrorKind::ClosedPipe {
            (error.report, error.advice) = (report.map(Box::new), advice);
        }
        if self.cancellation_count() > 0 { error.cancelled() } else { error }
    }
}

/// The reader of the events must not wait for ever after a panic.
impl Drop for Session {
    fn drop(&mut self) {
        self.reporter.queue.close();
    }
}
