//! The loop of a source, a target or both, from a job's opening to its end.

use std::sync::Arc;
use std::time::Duration;

use proctor_contract::{AttemptId, Ending, JobCard, Notice, Operation, Summary};
use proctor_node::{Client, ClientError, Feed};
use tokio::sync::watch;
use tokio::time::{Instant, interval_at};

use super::judge::Verdict;
use super::target::Target;
use crate::Error;
use crate::store::Store;
use crate::transfer::Access;
use crate::worker::FAREWELL;

/// Leases are renewed this many times in the course of the shorter one.
const RENEWALS: u64 = 4;

pub(super) struct Session {
    pub(super) client: Client,
    pub(super) card: JobCard,
    pub(super) store: Arc<Store>,
    /// The source's introductions, if this is the source.
    pub(super) access: Option<Arc<Access>>,
    pub(super) target: Option<Target>,
    pub(super) progress: watch::Sender<Option<Summary>>,
}

impl Session {
    /// Follows the job to its end. `first` is the update that opened it.
    pub(super) async fn run(mut self, mut feed: Feed, first: Vec<Notice>) -> Result<(), Error> {
        match self.follow(&mut feed, first).await {
            Ok(summary) => self.conclude(&summary).await,
            // A separate target may try again, with a destination that works.
            Err(error) if self.access.is_none() && is_local(&error) => Err(error),
            Err(error) => {
                // Workers should not go on with a job whose result nobody can take.
                let cancel = self.client.call(Operation::Cancel { job: self.card.job });
                drop(tokio::time::timeout(FAREWELL, cancel).await);
                Err(error)
            }
        }
    }

    async fn follow(&mut self, feed: &mut Feed, first: Vec<Notice>) -> Result<Summary, Error> {
        let (job, terms) = (self.card.job, self.card.terms);
        let lease_ms = terms.source_lease_ms.min(terms.target_lease_ms);
        let period = Duration::from_millis((lease_ms / RENEWALS).max(1));
        let mut renewals = interval_at(Instant::now() + period, period);
        renewals.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut ended = self.hear(first);
        loop {
            if let Some(summary) = ended {
                return Ok(summary);
            }
            tokio::select! {
                update = feed.next() => {
                    let update = update.ok_or(Error::Disconnected)?;
                    let lost = update.resync && !update.notices.iter().any(|n| self.opens(n));
                    ended = self.hear(update.notices);
                    if lost && ended.is_none() {
                        ended = self.look_up_end().await?;
                    }
                }
                (attempt, verdict) = next_verdict(&mut self.target) => {
                    if let Some(target) = &mut self.target {
                        target.rule(attempt, verdict?)?;
                    }
                }
                error = self.store.lost() => return Err(error),
                _ = renewals.tick() => self.client.send(Operation::Renew { job }),
            }
        }
    }

    fn opens(&self, notice: &Notice) -> bool {
        matches!(notice, Notice::Opened(card) if card.job == self.card.job)
    }

    /// For a job that ended too long ago, while we were away, to be among the notices.
    async fn look_up_end(&mut self) -> Result<Option<Summary>, Error> {
        let job = self.card.job;
        let ended = match self.client.reader().job(job).await {
            // The feed has lost its connection too, and its next resync asks again.
            Err(ClientError::Unreachable(_)) => return Ok(None),
            summary => summary?.filter(|summary| summary.ending.is_some()),
        };
        ended.map(Some).ok_or(Error::UnknownJob { job })
    }

    /// Returns the job's last summary once it has ended.
    fn hear(&mut self, notices: Vec<Notice>) -> Option<Summary> {
        let job = self.card.job;
        for notice in notices {
            match (notice, &self.access, &mut self.target) {
                (Notice::Ended(summary), ..) if summary.job == job => return Some(*summary),
                (Notice::Progress(summary), ..) if summary.job == job => {
                    self.progress.send_replace(Some(*summary));
                }
                (Notice::Introduced(introduction), Some(access), _) if introduction.job == job => {
                    access.introduce(&introduction);
                }
                (notice, _, Some(target)) => target.hear(notice),
                _ => {}
            }
        }
        None
    }

    async fn conclude(self, summary: &Summary) -> Result<(), Error> {
        self.progress.send_replace(Some(summary.clone()));
        let job = summary.job;
        if summary.ending != Some(Ending::Finished) {
            self.target.iter().for_each(Target::abandon);
        }
        match (summary.ending, self.target) {
            (Some(Ending::Finished), Some(target)) => target.conclude(summary).await,
            (Some(Ending::Finished), None) => Ok(()),
            (Some(ending @ Ending::TaskFailed { task }), target) => {
                let explanation = target.and_then(|target| target.explanation(task));
                let explanation = explanation.unwrap_or_else(|| ending.to_string());
                Err(Error::TaskFailed { job, task, explanation })
            }
            (Some(ending), _) => Err(Error::Ended { job, ending }),
            (None, _) => Err(Error::UnknownJob { job }),
        }
    }
}

async fn next_verdict(target: &mut Option<Target>) -> (AttemptId, Result<Verdict, Error>) {
    match target {
        Some(target) => target.queue.next().await,
        None => std::future::pending().await,
    }
}

fn is_local(error: &Error) -> bool {
    error.is_bad_input()
        || matches!(error, Error::Workload(proctor_workloads::Error::Output { .. }))
}
