//! What a user sees of a running job: a bar on a terminal, and anywhere what the job waits for.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
use proctor_contract::{JobId, Summary};
use proctor_node::Reader;
use proctor_workloads::wasm::printable;
use tokio::sync::watch;
use tokio::time::sleep;

use super::Session;
use super::events::Progress;
use super::follow::Subject;
use super::report::caught;
use super::waiting::{self, Pauses};
use crate::terminal::{count, duration};

const TEMPLATE: &str = "[{bar:20}] {msg}";
const FRAME: Duration = Duration::from_millis(100);
const EXCUSE_AFTER: Duration = Duration::from_secs(2);
const MOST_FAILURES_SHOWN: usize = 5;

type Summaries = watch::Receiver<Option<Summary>>;

impl Session {
    /// Shows a job until this is dropped, which clears the bar.
    pub(super) async fn show(
        &self,
        job: JobId,
        mut summaries: Summaries,
        reader: &Reader,
        subject: &Subject,
    ) -> Infallible {
        let style = ProgressStyle::with_template(TEMPLATE).unwrap_or(ProgressStyle::default_bar());
        let bar = if self.args.quiet { ProgressBar::hidden() } else { ProgressBar::new(0) };
        let bar = bar.with_style(style.progress_chars("=> "));
        let bar = bar.with_finish(ProgressFinish::AndClear);
        let (waits, watched) = (watch::Sender::new(None), summaries.clone());
        let tell = |line: Option<String>| match line {
            Some(line) if bar.is_hidden() && !self.args.quiet => say!("{line}"),
            line => drop(waits.send_replace(line)),
        };
        let draw = async {
            loop {
                sleep(FRAME).await;
                let Some(summary) = watched.borrow().clone() else { continue };
                self.events.note_summary(&summary);
                let wait = waits.borrow().clone();
                self.draw(&bar, &summary, wait.or_else(|| remark(&summary, subject, &bar)));
            }
        };
        // The result may be going to the same terminal, so the bar must not wait for its frame.
        let all_in = |it: &Option<Summary>| it.as_ref().is_some_and(|it| it.accepted == it.outputs);
        tokio::select! {
            () = draw => {}
            () = self.explain_pauses(job, watched.clone(), reader, subject, tell) => {}
            _ = summaries.wait_for(all_in) => {}
        }
        summaries.borrow().iter().for_each(|summary| self.events.note_summary(summary));
        bar.finish_and_clear();
        std::future::pending().await
    }

    /// Calls `tell` with a line each time that the job has stood still for long, and with `None`
    /// when it moves.
    async fn explain_pauses(
        &self,
        job: JobId,
        mut summaries: Summaries,
        reader: &Reader,
        subject: &Subject,
        tell: impl Fn(Option<String>),
    ) {
        let mark = |it: &Option<Summary>| it.as_ref().map(waiting::mark);
        loop {
            let (last, mut pauses) = (mark(&summaries.borrow()), Pauses::new());
            let explain = async {
                loop {
                    let still = pauses.next().await;
                    let Some(wait) = waiting::inquire(reader, job, subject).await else { continue };
                    let words = wait.in_words(job, subject);
                    let line = format!("Job {job} has not moved for {}: {words}.", duration(still));
                    self.events.waiting(job, wait.cause(), still.as_secs(), &line);
                    tell(Some(line));
                }
            };
            tokio::select! {
                () = explain => {}
                moved = summaries.wait_for(|now| mark(now) != last) => if moved.is_err() { return },
            }
            tell(None);
        }
    }

    fn draw(&self, bar: &ProgressBar, summary: &Summary, remark: Option<String>) {
        let Some(progress) = self.events.progress().filter(|_| !bar.is_hidden()) else { return };
        while let shown @ ..MOST_FAILURES_SHOWN = self.failures_shown.load(Relaxed)
            && let Some(failure) = self.events.failure(shown)
        {
            let reason = failure.reason.lines().next().unwrap_or_default();
            bar.println(printable(&format!("Failed {}: {reason}", failure.task)));
            self.failures_shown.store(shown + 1, Relaxed);
        }
        bar.update(|state| {
            state.set_len(progress.total);
            state.set_pos(progress.settled());
        });
        let remark = remark.map(|remark| format!("\n{remark}")).unwrap_or_default();
        bar.set_message(format!("Job {}: {}{remark}", summary.job, in_words(&progress)));
    }
}

/// What is worth saying of a job that has not stood still for long.
fn remark(summary: &Summary, subject: &Subject, bar: &ProgressBar) -> Option<String> {
    let is_slow = summary.finished == 0 && bar.elapsed() >= EXCUSE_AFTER;
    match (summary.tally.assignments, &subject.excuse) {
        (0, _) => Some("waiting for workers".to_owned()),
        (_, Some(excuse)) if is_slow => Some(excuse.clone()),
        _ => Some(caught(&summary.tally).join(", ")).filter(|words| !words.is_empty()),
    }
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
        let mut progress = Progress { total: 1000, ..Progress::default() };
        assert_eq!(in_words(&progress), "0/1,000 tasks");
        (progress.done, progress.failed) = (120, 2);
        (progress.rate, progress.seconds_left) = (Some(4.0), Some(219.5));
        assert_eq!(in_words(&progress), "120/1,000 tasks, 2 failed, 4.0/s, 3 min 40 s left");
        (progress.rate, progress.seconds_left) = (Some(0.01), Some(87_800.0));
        assert_eq!(in_words(&progress), "120/1,000 tasks, 2 failed, 36.0/h, 24 h 23 min left");
    }
}
