//! Staying with a job until it ends.

use std::convert::Infallible;

use anyhow::anyhow;
use futures::future::OptionFuture;
use proctor_contract::{Ending, JobId, JobStatus, Needs, Summary};
use proctor_node::Reader;
use proctor_worker::{Error, Job};
use proctor_workloads::Destination;
use proctor_workloads::wasm::Outline;

use super::interrupt::has_finished;
use super::lease::AbsenceClock;
use super::link::Link;
use super::{Session, State};

/// What is known of a job that the chain does not say.
#[derive(Default)]
pub(super) struct Subject {
    pub(super) outline: Option<Outline>,
    /// Whether the job itself writes the result to a file.
    pub(super) writes_file: bool,
    /// Why its first tasks may take long.
    pub(super) excuse: Option<String>,
    pub(super) has_separate_target: bool,
    /// What its plan asks of workers, which a separate target does not know.
    pub(super) needs: Option<Needs>,
    pub(super) min_claimants: u32,
}

/// How a job went.
pub(crate) struct Followed {
    pub(crate) outcome: anyhow::Result<()>,
    /// `None` if the job was neither seen to end nor interrupted.
    pub(crate) status: Option<JobStatus>,
    /// What the user might do about its ending.
    pub(crate) advice: Option<String>,
}

impl Followed {
    /// Gives the advice, and returns the outcome.
    pub(crate) fn conclude(self, session: &Session) -> anyhow::Result<()> {
        self.advice.into_iter().for_each(|advice| session.reporter.note(advice));
        self.outcome
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.status.as_ref()?.summary.ending
    }
}

impl Session {
    /// Connects to a running network, unless that is done.
    pub(super) fn join(&self) -> anyhow::Result<Reader> {
        if let Some(link) = &self.state.blocking_lock().link {
            return Ok(link.client.reader().clone());
        }
        let link = self.runtime.block_on(Link::join(&self.settings.network))?;
        Ok(self.state.blocking_lock().link.insert(link).client.reader().clone())
    }

    /// Follows a job of another's, which `open` takes up as its target.
    pub(crate) fn receive(
        &self,
        open: impl AsyncFnOnce(&Link) -> Result<Job, Error>,
    ) -> anyhow::Result<Followed> {
        self.join()?;
        self.runtime.block_on(async {
            let state = &mut *self.state.lock().await;
            let job = tokio::select! {
                biased;
                () = self.cancelled() => {
                    self.answer(state);
                    return Err(anyhow!("interrupted before anything was received"));
                }
                job = open(state.link.as_ref().ok_or(Error::Disconnected)?) => job?,
            };
            let writes_file = matches!(self.settings.destination, Destination::Path(_));
            let subject = Subject { writes_file, ..Subject::default() };
            self.enter(state, job.id());
            self.follow(state, job, subject, || {}).await
        })
    }

    pub(super) fn enter(&self, state: &mut State, job: JobId) {
        state.totals.jobs.push(job);
        self.reporter.job(job);
    }

    /// Tells of the job's progress until it ends or is interrupted, and adds it to the totals.
    pub(super) async fn follow(
        &self,
        state: &mut State,
        mut job: Job,
        subject: Subject,
        on_finished: impl FnOnce(),
    ) -> anyhow::Result<Followed> {
        let link = state.link.as_ref().ok_or(Error::Disconnected)?;
        let shown = self.show(job.id(), job.progress(), link.client.reader(), &subject);
        let mut summaries = job.progress();
        let finishing = async move {
            if summaries
                .wait_for(|summary| summary.as_ref().is_some_and(has_finished))
                .await
                .is_ok()
            {
                on_finished();
            }
            std::future::pending::<Infallible>().await
        };
        let mut clock = AbsenceClock::new();
        let outcome = tokio::select! {
            outcome = job.wait() => Some(outcome.map_err(anyhow::Error::from)),
            () = self.cancelled() => None,
            () = link.halted() => Some(Err(anyhow!("the devnet's node has stopped"))),
            error = link.disk_failed() => {
                job.cancel().await;
                Some(Err(error))
            }
            never = shown => match never {},
            never = finishing => match never {},
            never = clock.keep_ticking() => match never {},
        };
        state.was_away = clock.was_away();
        let is_interrupted = outcome.is_none();
        // Of a job that has gone wrong in another way, the roles have made an end themselves.
        let outcome = match outcome {
            Some(outcome) => outcome,
            None => self.wind_up(&mut job, subject.writes_file).await,
        };
        let (summary, traffic) = (job.summary(), job.traffic());
        drop(job);
        summary.iter().for_each(|summary| self.reporter.note_summary(summary));
        let summary = summary.filter(|it: &Summary| is_interrupted || it.ending.is_some());
        let status = OptionFuture::from(summary.map(|summary| link.status_of(summary))).await;
        if let Some(status) = &status {
            state.totals.add(status, subject.outline.as_ref(), traffic);
        }
        if is_interrupted {
            self.answer(state);
        }
        Ok(Followed { outcome, status, advice: None })
    }
}
