//! A job that is under way.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::anyhow;
use futures::FutureExt;
use futures::channel::oneshot;
use proctor_workloads::MemoryFolder;
use tokio::sync::watch;

use crate::event::Queue;
use crate::session::{self, Outcome};
use crate::{Error, Events, Files, Job, Network, Report, Result};

/// Longer than it takes to cancel a job on a chain that is out of reach.
const CANCEL_PATIENCE: Duration = Duration::from_secs(15);

/// A job that runs in the background. [Wait](Self::wait) for it, or `.await` it on any runtime.
/// Dropping it cancels the job, and blocks for the moment that this takes.
///
/// ```
/// # use proctor::{Devnet, Event, Job};
/// # let devnet = Devnet::start()?;
/// let submission = devnet.network().submit(Job::matmul([[6]], [[7]]));
/// for event in submission.events() {
///     if let Event::Progress(progress) = event {
///         println!("{} of {} tasks", progress.done, progress.total);
///     }
/// }
/// assert_eq!(submission.wait()?.output, [[42]].into());
/// # Ok::<(), proctor::Error>(())
/// ```
#[must_use = "dropping it cancels the job"]
pub struct Submission<T> {
    outcome: oneshot::Receiver<Outcome>,
    queue: Queue,
    /// Keeps the events for a reader that is yet to come, until the job is waited for.
    unread: Option<Events>,
    canceller: Canceller,
    memory: MemoryFolder,
    collect: fn(Files) -> Result<T>,
}

/// A job's result, and what it took.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finished<T> {
    /// The result. If a job file [keeps going](crate::JobFile::keep_going), it lacks that of each
    /// task in [`Report::failed`], and of those that read them.
    pub output: T,
    /// The figures, and the promise under which the result was made.
    pub report: Report,
    /// If tasks have failed: what is kept of the others, and how to carry on.
    pub advice: Option<String>,
}

/// Cancels a job from anywhere, such as a signal handler's thread.
#[derive(Clone, Debug)]
pub struct Canceller(watch::Sender<u32>);

impl Canceller {
    /// Ends the job on chain, which takes a few seconds at most. A job that has finished already
    /// cannot be delivered again, so its file is still written unless this is called once more.
    pub fn cancel(&self) {
        self.0.send_modify(|calls| *calls = calls.saturating_add(1));
    }
}

impl<T> Submission<T> {
    pub(crate) fn start(network: Network, job: Job<T>) -> Self {
        let (queue, cancellations) = (Queue::default(), watch::Sender::new(0));
        let (unread, settings) = (Some(queue.reader()), job.settings(network));
        let outcome = session::start(job.work, settings, queue.clone(), cancellations.clone());
        let (canceller, memory, collect) = (Canceller(cancellations), job.memory, job.collect);
        Self { outcome, queue, unread, canceller, memory, collect }
    }

    /// What happens to the job, from its start to its end. The iterator may go to another thread.
    ///
    /// No result is left out, so the job pauses while 1 MiB of events waits to be read. Waiting for
    /// the job drops the events of which no iterator is left.
    pub fn events(&self) -> Events {
        self.queue.reader()
    }

    /// The way to cancel the job while this is being waited for.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// Blocks until the job has ended and its result is written. An iterator of its
    /// [events](Self::events) that is kept and not read would hold it up for ever.
    pub fn wait(mut self) -> Result<Finished<T>> {
        self.unread = None;
        self.queue.await_close(Duration::MAX);
        let outcome = self.outcome.try_recv().ok().flatten();
        self.finish(outcome)
    }

    fn finish(&self, outcome: Option<Outcome>) -> Result<Finished<T>> {
        let lost = || Err(Error::new(anyhow!("the job's thread has panicked")));
        let (report, advice) = outcome.unwrap_or_else(lost)?;
        Ok(Finished { output: (self.collect)(self.memory.take())?, report, advice })
    }
}

impl<T> Future for Submission<T> {
    type Output = Result<Finished<T>>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.unread = None;
        let outcome = ready!(self.outcome.poll_unpin(context));
        Poll::Ready(self.finish(outcome.ok()))
    }
}

/// A process that exits next must leave neither a job on chain nor a temporary file.
impl<T> Drop for Submission<T> {
    fn drop(&mut self) {
        session::cancel_once(&self.canceller.0);
        self.queue.await_close(CANCEL_PATIENCE);
    }
}

impl<T> fmt::Debug for Submission<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Submission").finish_non_exhaustive()
    }
}
