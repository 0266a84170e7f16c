//! What `matmul`, `sort`, `run` and `receive` share: their flags, and showing a job to its end.

mod args;
mod event_file;
mod line;
mod report;
mod screen;

use std::convert::Infallible;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use proctor::{Canceller, Destination, Events, Finished, Report, Submission};
use tokio::sync::watch;
use tokio::task::spawn_blocking;

pub(crate) use self::args::{JobArgs, policy};
use self::event_file::EventFile;
pub(crate) use self::report::ReportArgs;
use self::screen::Screen;
use crate::exit::with_last_line;
use crate::process::{block_on, interrupted};

/// After Ctrl-C, the reader of the events has this long to take the rest.
const READER_PATIENCE: Duration = Duration::from_secs(2);

/// A command that runs a job.
pub(crate) struct JobCommand<'a> {
    pub(crate) report: &'a ReportArgs,
    /// The files that neither the report nor the events may replace.
    pub(crate) inputs: &'a [PathBuf],
    pub(crate) result: ResultPlace<'a>,
}

pub(crate) enum ResultPlace<'a> {
    /// One result, which is told of once it is written.
    Whole(&'a Destination),
    /// Those of a job file's tasks, which are told of one by one.
    Tasks(&'a Destination),
    /// With a separate target, who is to be told of these nodes.
    Target(&'a [String]),
}

/// How a command has gone.
struct Conclusion {
    outcome: anyhow::Result<()>,
    report: Option<Report>,
    advice: Option<String>,
}

impl JobCommand<'_> {
    /// Shows the job that `submit` starts, cancels it on Ctrl-C, and reports on it.
    pub(crate) fn conduct(
        self,
        submit: impl FnOnce() -> anyhow::Result<Submission<()>>,
    ) -> anyhow::Result<()> {
        let destination = self.result.destination();
        let mut file = self.report.open_events(self.inputs, destination)?;
        block_on(async {
            let signal = interrupted()?;
            file.start();
            let submission = self.report.probe(self.inputs, destination).and_then(|()| submit());
            let (events, canceller) =
                submission.as_ref().ok().map(|it| (it.events(), it.canceller())).unzip();
            let was_interrupted = watch::Sender::new(false);
            tokio::spawn(cancel_on(signal, canceller, was_interrupted.clone()));
            let screen = Screen::new(self.report, &self.result);
            let shown = spawn_blocking(|| show(events, screen, file));
            let conclusion = match submission {
                Ok(submission) => Conclusion::of(submission.await),
                Err(error) => Conclusion { outcome: Err(error), report: None, advice: None },
            };
            self.conclude(conclusion, async { shown.await.ok() }, was_interrupted).await
        })
    }

    async fn conclude(
        &self,
        Conclusion { outcome, report, advice }: Conclusion,
        shown: impl Future<Output = Option<EventFile>>,
        was_interrupted: watch::Sender<bool>,
    ) -> anyhow::Result<()> {
        let written = match self.result {
            ResultPlace::Whole(destination) if outcome.is_ok() => Some(destination.clone()),
            _ => None,
        };
        let mut patience = Box::pin(async {
            drop(was_interrupted.subscribe().wait_for(|it| *it).await);
            tokio::time::sleep(READER_PATIENCE).await;
        });
        let file = tokio::select! {
            file = shown => file,
            () = &mut patience => None,
        };
        if let Some(report) = report.as_ref().filter(|_| !self.report.quiet) {
            say!("{report}");
        }
        let outcome = outcome.and(report.iter().try_for_each(|it| self.report.write(it)));
        if let Some(file) = file {
            tokio::select! {
                _ = spawn_blocking(file.ending(written, &outcome, report)) => {}
                () = patience => {}
            }
        }
        outcome.map_err(|error| with_last_line(error, advice))
    }
}

impl ResultPlace<'_> {
    fn destination(&self) -> Option<&Destination> {
        match self {
            Self::Whole(destination) | Self::Tasks(destination) => Some(destination),
            Self::Target(_) => None,
        }
    }
}

impl Conclusion {
    /// A job that kept going past a failure has finished, and its command has failed.
    fn of(outcome: proctor::Result<Finished<()>>) -> Self {
        match outcome {
            Ok(Finished { report, advice, .. }) => {
                let outcome = report.failures_in_words().map_or(Ok(()), |it| Err(anyhow!(it)));
                Self { outcome, report: Some(report), advice }
            }
            Err(error) => {
                let (report, advice) = (error.report().cloned(), error.advice().map(String::from));
                Self { outcome: Err(error.into()), report, advice }
            }
        }
    }
}

async fn cancel_on(
    first: impl Future<Output = ()>,
    canceller: Option<Canceller>,
    was_interrupted: watch::Sender<bool>,
) -> anyhow::Result<Infallible> {
    first.await;
    was_interrupted.send_replace(true);
    loop {
        let again = interrupted()?;
        canceller.iter().for_each(Canceller::cancel);
        again.await;
    }
}

/// Returns when the job has ended. Lines that come together are written together.
fn show(events: Option<Events>, mut screen: Screen, mut file: EventFile) -> EventFile {
    let Some(mut events) = events else { return file };
    let mut stdout = None;
    while let Some(event) = events.try_next().ok().or_else(|| {
        file.flush();
        events.next()
    }) {
        screen.show(&event);
        // A result that goes to the same terminal waits until the bar is cleared.
        stdout = screen.holds_stdout().then(|| stdout.unwrap_or_else(|| io::stdout().lock()));
        file.add(&event);
    }
    file
}
