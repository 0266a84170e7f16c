//! What is told of a running job beside its counts: what it has caught, and what it waits for.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use proctor_contract::{JobId, Summary};
use proctor_node::Reader;
use tokio::sync::watch;
use tokio::time::sleep;

use super::follow::Subject;
use super::waiting::{self, Pauses};
use super::{Reporter, Session};
use crate::Event;
use crate::event::IfBehind;
use crate::figures::caught;
use crate::words::duration;

const FRAME: Duration = Duration::from_millis(100);
const EXCUSE_AFTER: Duration = Duration::from_secs(2);

type Summaries = watch::Receiver<Option<Summary>>;

/// Says that a job is settled when it is dropped, however the job ends.
struct Unsettled<'a>(&'a Reporter, JobId);

impl Drop for Unsettled<'_> {
    fn drop(&mut self) {
        self.0.tell(Event::Settled(self.1));
    }
}

impl Session {
    /// Tells of a job until this is dropped.
    pub(super) fn show(
        &self,
        job: JobId,
        mut summaries: Summaries,
        reader: &Reader,
        subject: &Subject,
    ) -> impl Future<Output = Infallible> {
        let unsettled = Unsettled(&self.reporter, job);
        async move {
            let (waits, watched) = (watch::Sender::new(None), summaries.clone());
            let is_settled = |it: &Summary| it.accepted == it.outputs || it.ending.is_some();
            tokio::select! {
                () = self.keep_remarking(watched.clone(), &waits, subject) => {}
                () = self.explain_pauses(job, watched, reader, subject, &waits) => {}
                _ = summaries.wait_for(|it| it.as_ref().is_some_and(is_settled)) => {}
            }
            summaries.borrow().iter().for_each(|summary| self.reporter.note_summary(summary));
            // The result may be going to the terminal that shows the progress.
            drop(unsettled);
            std::future::pending().await
        }
    }

    async fn keep_remarking(
        &self,
        summaries: Summaries,
        waits: &watch::Sender<Option<String>>,
        subject: &Subject,
    ) {
        let (began, mut told) = (Instant::now(), None);
        loop {
            sleep(FRAME).await;
            let Some(summary) = summaries.borrow().clone() else { continue };
            self.reporter.note_summary(&summary);
            let now = waits.borrow().clone().or_else(|| remark(&summary, subject, began.elapsed()));
            if now != told && self.reporter.queue.send(Event::Remark(now.clone()), IfBehind::Skip) {
                told = now;
            }
        }
    }

    /// Tells of each time that the job has stood still for long. `waits` has the latest such line
    /// until the job moves.
    async fn explain_pauses(
        &self,
        job: JobId,
        mut summaries: Summaries,
        reader: &Reader,
        subject: &Subject,
        waits: &watch::Sender<Option<String>>,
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
                    let (cause, seconds, message) = (wait.cause(), still.as_secs(), line.clone());
                    let waiting = Event::Waiting { job, cause, seconds, message };
                    self.reporter.queue.send(waiting, IfBehind::Skip);
                    waits.send_replace(Some(line));
                }
            };
            tokio::select! {
                () = explain => {}
                moved = summaries.wait_for(|now| mark(now) != last) => if moved.is_err() { return },
            }
            waits.send_replace(None);
        }
    }
}

/// What is worth saying of a job that has not stood still for long.
fn remark(summary: &Summary, subject: &Subject, elapsed: Duration) -> Option<String> {
    let is_slow = summary.finished == 0 && elapsed >= EXCUSE_AFTER;
    match (summary.tally.assignments, &subject.excuse) {
        (0, _) => Some("waiting for workers".to_owned()),
        (_, Some(excuse)) if is_slow => Some(excuse.clone()),
        _ => Some(caught(&summary.tally).join(", ")).filter(|words| !words.is_empty()),
    }
}
