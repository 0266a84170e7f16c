//! What becomes of a submission's tasks: counted for the report, and told as events.

mod counts;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use proctor_contract::{JobId, Summary};

use self::counts::Counts;
use crate::event::{IfBehind, Queue};
use crate::report::failures_in_words;
use crate::{Done, Event, Failure};

const PROGRESS_PERIOD: Duration = Duration::from_millis(250);

/// Clones share the counts and the queue. [`done`](Self::done) and [`failed`](Self::failed) wait for
/// a reader that is behind, so they are for a thread that may block.
#[derive(Clone, Default)]
pub(crate) struct Reporter {
    counts: Arc<Mutex<Counts>>,
    pub(super) queue: Queue,
}

impl Reporter {
    pub(super) fn new(queue: Queue) -> Self {
        Self { queue, ..Self::default() }
    }

    /// For an event of which there are few.
    pub(crate) fn tell(&self, event: Event) {
        self.queue.send(event, IfBehind::Queue);
    }

    pub(crate) fn note(&self, note: impl Into<String>) {
        self.tell(Event::Note(note.into()));
    }

    /// How many tasks there are in all. Until this is called, the running job's are counted.
    pub(crate) fn set_total(&self, tasks: u64) {
        self.counts().total = Some(tasks);
    }

    pub(crate) fn done(&self, done: Done) {
        let is_reused = done.is_reused;
        self.queue.send(Event::Done(done), IfBehind::Wait);
        let mut counts = self.counts();
        counts.done += 1;
        counts.reused += u64::from(is_reused);
    }

    pub(crate) fn failed(&self, task: &str, reason: &str) {
        let failure = Failure { task: task.into(), reason: reason.into() };
        self.queue.send(Event::Failed(failure.clone()), IfBehind::Wait);
        self.counts().add_failure(failure);
    }

    /// So many more `tasks` will not run, because an input of theirs has failed.
    pub(crate) fn skipped(&self, tasks: u64) {
        self.counts().skipped += tasks;
    }

    /// Takes back all that was said of tasks so far, except the reused results.
    pub(crate) fn void(&self, reason: String) {
        self.tell(Event::Void { reason });
        let mut counts = self.counts();
        (counts.done, counts.skipped, counts.since) = (counts.reused, 0, None);
        counts.failures.clear();
    }

    pub(crate) fn failures_in_words(&self) -> Option<String> {
        let mut counts = self.counts();
        counts.failures.sort();
        failures_in_words(&counts.failures, counts.skipped)
    }

    pub(super) fn job(&self, job: JobId) {
        self.tell(Event::Job(job));
        let mut counts = self.counts();
        // A job that is submitted again starts from nothing.
        let earlier = counts.since.filter(|_| counts.total.is_some());
        counts.since = earlier.or_else(|| Some(Instant::now()));
    }

    pub(super) fn note_summary(&self, summary: &Summary) {
        self.counts().of_job = Some((summary.finished, summary.tasks));
    }

    /// Tells the progress whenever it has changed.
    pub(super) async fn keep_telling(self) {
        loop {
            tokio::time::sleep(PROGRESS_PERIOD).await;
            self.tell_progress(IfBehind::Skip);
        }
    }

    /// Brings the progress up to date. Returns how many tasks were reused and skipped, and the
    /// failures in the order of their names.
    pub(super) fn conclude(&self) -> (u64, u64, Vec<Failure>) {
        self.tell_progress(IfBehind::Queue);
        let mut counts = self.counts();
        (counts.total, counts.of_job) = (None, None);
        counts.failures.sort();
        (counts.reused, counts.skipped, std::mem::take(&mut counts.failures))
    }

    /// The tasks that were named as done or failed.
    pub(super) fn named(&self) -> u64 {
        let counts = self.counts();
        counts.done + counts.failures.len() as u64
    }

    fn tell_progress(&self, if_behind: IfBehind) {
        let mut counts = self.counts();
        if let Some(progress) = counts.progress().filter(|_| counts.untimed() != counts.told)
            && self.queue.send(Event::Progress(progress), if_behind)
        {
            counts.told = counts.untimed();
        }
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        super::lock(&self.counts)
    }
}
