//! What becomes of a command's tasks: counted for the bar and the report, and written to `--events`.

mod counts;
mod line;
mod sink;
#[cfg(test)]
mod tests;

pub(super) use self::counts::{Failure, Progress};

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proctor_contract::{Blob, JobId, Summary};
use proctor_workloads::Destination;
use proctor_workloads::wasm::printable;

use self::counts::Counts;
use self::line::{Line, ResultLine, VERSION};
use self::sink::{IfBehind, Sink};
use super::report::ReportJson;
use crate::exit;
use crate::terminal::count;

const MOST_EXPLAINED: usize = 5;
const MOST_NAMED: usize = 50;
const PROGRESS_PERIOD: Duration = Duration::from_millis(250);

/// Clones share the counts and the file. [`done`](Self::done) and [`failed`](Self::failed) wait for
/// a reader that is behind, so they are for a thread that may block.
#[derive(Clone, Default)]
pub(crate) struct Events {
    counts: Arc<Mutex<Counts>>,
    sink: Option<Arc<Sink>>,
}

/// A task that is done.
pub(crate) struct Done<'a> {
    pub(crate) task: &'a str,
    pub(crate) is_reused: bool,
    pub(crate) is_final: bool,
    /// The digest and the size of its result.
    pub(crate) blob: Blob,
    /// The result, which is shown only if it is final and small.
    pub(crate) bytes: Option<&'a [u8]>,
}

impl Events {
    /// How many tasks the whole command has. Until this is called, the running job's are counted.
    pub(crate) fn set_total(&self, tasks: u64) {
        self.counts().total = Some(tasks);
    }

    pub(crate) fn done(&self, done: &Done<'_>) {
        self.send(IfBehind::Wait, || {
            let bytes = done.bytes;
            let text = bytes.and_then(|bytes| str::from_utf8(bytes).ok());
            Line::Result(ResultLine {
                task: Some(done.task),
                reused: done.is_reused,
                r#final: done.is_final,
                digest: Some(done.blob.digest),
                size: Some(done.blob.size_bytes),
                text,
                base64: bytes.filter(|_| text.is_none()).map(|bytes| STANDARD.encode(bytes)),
                path: None,
            })
        });
        let mut counts = self.counts();
        counts.done += 1;
        counts.reused += u64::from(done.is_reused);
    }

    pub(crate) fn failed(&self, task: &str, reason: &str) {
        let failure = Failure { task: task.into(), reason: reason.into() };
        self.send(IfBehind::Wait, || Line::Failure(&failure));
        self.counts().add_failure(failure);
    }

    /// So many more `tasks` will not run, because an input of theirs has failed.
    pub(crate) fn skipped(&self, tasks: u64) {
        self.counts().skipped += tasks;
    }

    /// Takes back all that was said of tasks so far, except the reused results.
    pub(crate) fn void(&self, reason: &str) {
        self.send(IfBehind::Queue, || Line::Void { reason });
        let mut counts = self.counts();
        (counts.done, counts.skipped, counts.since) = (counts.reused, 0, None);
        counts.failures.clear();
    }

    /// Names the failures, if there are any, and gives the first few in full.
    pub(crate) fn failures_in_words(&self) -> Option<String> {
        let counts = self.counts();
        let mut failures = Vec::from_iter(&counts.failures);
        failures.sort();
        let mut text = format!("{} failed", count(failures.len() as u64, "task"));
        if counts.skipped > 0 {
            text += &format!(", which kept {} from running", count(counts.skipped, "other"));
        }
        for (place, Failure { task, reason }) in failures.iter().enumerate().take(MOST_NAMED) {
            let first_line = reason.lines().next().filter(|_| place >= MOST_EXPLAINED);
            text += &format!("\ntask `{}` {}", printable(task), first_line.unwrap_or(reason));
        }
        if failures.len() > MOST_NAMED {
            text += &format!("\nand {} more, which --report lists", failures.len() - MOST_NAMED);
        }
        (!failures.is_empty()).then_some(text)
    }

    /// The whole result of a job is at `destination`.
    pub(crate) fn written(&self, destination: &Destination) {
        let path = if let Destination::Path(path) = destination { Some(path) } else { None };
        self.send(IfBehind::Queue, || {
            let file = path.and_then(|path| path.metadata().ok()).filter(|found| found.is_file());
            let (size, path) = (file.map(|file| file.len()), path.map(|it| it.to_string_lossy()));
            Line::Result(ResultLine { r#final: true, size, path, ..ResultLine::default() })
        });
    }
}

impl Events {
    pub(super) fn open(file: Option<&Path>) -> anyhow::Result<Self> {
        Ok(Self { sink: file.map(Sink::open).transpose()?, ..Self::default() })
    }

    pub(super) fn start(&self) {
        let release = env!("CARGO_PKG_VERSION");
        self.send(IfBehind::Queue, || Line::Start { version: VERSION, release });
    }

    pub(super) fn job(&self, job: JobId) {
        self.send(IfBehind::Queue, || Line::Job { job });
        let mut counts = self.counts();
        // A job that is submitted again starts from nothing.
        let earlier = counts.since.filter(|_| counts.total.is_some());
        counts.since = earlier.or_else(|| Some(Instant::now()));
    }

    pub(super) fn note_summary(&self, summary: &Summary) {
        self.counts().of_job = Some((summary.finished, summary.tasks));
    }

    pub(super) fn waiting(&self, job: JobId, cause: &str, seconds: u64, message: &str) {
        self.send(IfBehind::Skip, || Line::Waiting { job, cause, seconds, message });
    }

    /// Writes the progress whenever it has changed, for as long as there is a file for it.
    pub(super) async fn keep_telling(self) {
        while self.sink.is_some() {
            tokio::time::sleep(PROGRESS_PERIOD).await;
            self.tell_progress(IfBehind::Skip);
        }
    }

    /// Brings the progress up to date, and hands over the failures in the order of their names.
    pub(super) fn conclude(&self) -> Vec<Failure> {
        self.tell_progress(IfBehind::Queue);
        let mut counts = self.counts();
        (counts.total, counts.of_job) = (None, None);
        counts.failures.sort();
        std::mem::take(&mut counts.failures)
    }

    /// Writes the last line. The future completes once the reader has it.
    pub(super) fn end(
        &self,
        outcome: &anyhow::Result<()>,
        report: Option<&ReportJson>,
    ) -> impl Future<Output = ()> + use<> {
        let status = exit::code_of(outcome);
        let error = outcome.as_ref().err().filter(|_| status != 0).map(|it| format!("{it:#}"));
        self.send(IfBehind::QueueLast, || Line::End { ok: status == 0, status, error, report });
        let sink = self.sink.clone();
        async move { drop(tokio::task::spawn_blocking(|| sink.inspect(|it| it.drain())).await) }
    }

    pub(super) fn progress(&self) -> Option<Progress> {
        self.counts().progress()
    }

    /// The tasks that were named as done or failed.
    pub(super) fn named(&self) -> u64 {
        let counts = self.counts();
        counts.done + counts.failures.len() as u64
    }

    pub(super) fn reused(&self) -> u64 {
        self.counts().reused
    }

    pub(super) fn failure(&self, place: usize) -> Option<Failure> {
        self.counts().failures.get(place).cloned()
    }

    fn tell_progress(&self, if_behind: IfBehind) {
        let mut counts = self.counts();
        if let Some(progress) = counts.progress().filter(|_| counts.untimed() != counts.told)
            && self.send(if_behind, || Line::Progress(progress))
        {
            counts.told = counts.untimed();
        }
    }

    fn send<'a>(&self, if_behind: IfBehind, line: impl FnOnce() -> Line<'a>) -> bool {
        let Some(sink) = &self.sink else { return false };
        let mut text = serde_json::to_vec(&line()).expect("every key is a string");
        text.push(b'\n');
        sink.send(&text, if_behind)
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
