//! What a user sees of a running job: a bar on a terminal, and anywhere what the job waits for.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use proctor::workloads::wasm::printable;
use proctor::{Event, Failure, JobId, Progress};

use super::{ReportArgs, ResultPlace};
use crate::terminal::{bytes, count, duration};

const TEMPLATE: &str = "[{bar:20}] {msg}";
const CLOCK_FRAME: Duration = Duration::from_millis(250);
const MOST_FAILURES_SHOWN: usize = 5;

pub(super) struct Screen {
    is_quiet: bool,
    has_stdout: bool,
    /// The nodes at which a separate target is to receive the job.
    target_nodes: Option<String>,
    /// That of the running job, or the clock of a compilation. It is cleared when it is dropped.
    bar: ProgressBar,
    job: Option<JobId>,
    progress: Option<Progress>,
    remark: Option<String>,
    failures_shown: usize,
}

impl Screen {
    pub(super) fn new(args: &ReportArgs, result: &ResultPlace) -> Self {
        let nodes = if let ResultPlace::Target(nodes) = result { Some(nodes) } else { None };
        Self {
            is_quiet: args.quiet,
            has_stdout: !args.has_events_on_stdout(),
            target_nodes: nodes.map(|nodes| nodes.join(",")),
            bar: ProgressBar::hidden(),
            job: None,
            progress: None,
            remark: None,
            failures_shown: 0,
        }
    }

    pub(super) fn show(&mut self, event: &Event) {
        match event {
            Event::Note(note) => self.bar.suspend(|| say!("note: {note}")),
            Event::Compiling { name, size_bytes, cache, .. } if !self.is_quiet => {
                self.bar = compiling(name, *size_bytes, cache.as_deref());
            }
            Event::Job(job) => self.begin(*job),
            Event::Compiled | Event::Settled(_) => {
                self.bar.finish_and_clear();
                (self.bar, self.job) = (ProgressBar::hidden(), None);
            }
            Event::Progress(progress) => {
                self.progress = Some(*progress);
                self.redraw();
            }
            Event::Remark(remark) => {
                self.remark.clone_from(remark);
                self.redraw();
            }
            Event::Waiting { message, .. } if self.bar.is_hidden() && !self.is_quiet => {
                say!("{message}");
            }
            Event::Failed(failure) => self.name(failure),
            Event::TooLateToCancel(job) => say!(
                "Job {job} has finished, and its result is being written. Ctrl-C again gives it up."
            ),
            _ => {}
        }
    }

    pub(super) fn holds_stdout(&self) -> bool {
        self.has_stdout && !self.bar.is_hidden()
    }

    fn begin(&mut self, job: JobId) {
        if let Some(node) = &self.target_nodes {
            if self.has_stdout {
                let _ = writeln!(io::stdout(), "{job}");
            }
            say!("Job {job} is submitted. This process serves its data until the target has run");
            say!("  proctor receive {job} -o OUT --node {node} --key FILE");
        }
        if !self.is_quiet {
            self.bar = styled(ProgressBar::new(0), TEMPLATE);
        }
        (self.job, self.remark) = (Some(job), None);
    }

    fn name(&mut self, failure: &Failure) {
        if self.failures_shown < MOST_FAILURES_SHOWN && !self.bar.is_hidden() {
            let reason = failure.reason.lines().next().unwrap_or_default();
            self.bar.println(printable(&format!("Failed {}: {reason}", failure.task)));
            self.failures_shown += 1;
        }
    }

    fn redraw(&self) {
        let Some((job, progress)) = self.job.zip(self.progress) else { return };
        let remark = self.remark.as_ref().map(|remark| format!("\n{remark}")).unwrap_or_default();
        self.bar.set_message(format!("Job {job}: {}{remark}", in_words(&progress)));
        self.bar.update(|state| {
            state.set_len(progress.total);
            state.set_pos(progress.settled());
        });
    }
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar());
    bar.with_style(style.progress_chars("=> ")).with_finish(ProgressFinish::AndClear)
}

/// Returns a clock that runs on a terminal.
fn compiling(name: &str, size_bytes: u64, cache: Option<&Path>) -> ProgressBar {
    let once = cache.map(|it| format!(" This happens once: the code is kept in {}.", it.display()));
    say!("Compiling {name} ({}).{}", bytes(size_bytes), once.unwrap_or_default());
    let clock = styled(ProgressBar::new_spinner(), "{spinner} {elapsed}");
    clock.enable_steady_tick(CLOCK_FRAME);
    clock
}

/// `120/1,000 tasks, 2 failed, 4.0/s, 3 min 40 s left`.
fn in_words(progress: &Progress) -> String {
    let Progress { done, failed, skipped, total, rate, seconds_left, .. } = *progress;
    let mut words = vec![format!("{}/{}", HumanCount(done), count(total, "task"))];
    words.extend((failed > 0).then(|| format!("{} failed", HumanCount(failed))));
    words.extend((skipped > 0).then(|| format!("{} skipped", HumanCount(skipped))));
    words.extend(rate.map(|rate| match rate {
        10.0.. => format!("{}/s", HumanCount(rate.round() as u64)),
        1.0.. => format!("{rate:.1}/s"),
        _ if rate * 60.0 >= 1.0 => format!("{:.1}/min", rate * 60.0),
        _ => format!("{:.1}/h", rate * 3600.0),
    }));
    let left = seconds_left.and_then(|it| Duration::try_from_secs_f64(it.ceil()).ok());
    words.extend(left.filter(|it| !it.is_zero()).map(|it| format!("{} left", duration(it))));
    words.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_has_the_counts_the_rate_and_the_time_left() {
        let mut progress = Progress::default();
        progress.total = 1000;
        assert_eq!(in_words(&progress), "0/1,000 tasks");
        (progress.done, progress.failed) = (120, 2);
        (progress.rate, progress.seconds_left) = (Some(4.0), Some(219.5));
        assert_eq!(in_words(&progress), "120/1,000 tasks, 2 failed, 4.0/s, 3 min 40 s left");
        (progress.rate, progress.seconds_left) = (Some(0.01), Some(87_800.0));
        assert_eq!(in_words(&progress), "120/1,000 tasks, 2 failed, 36.0/h, 24 h 23 min left");
    }
}
