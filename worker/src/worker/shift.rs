//! A worker's one loop: notices in, claims and replies out.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use proctor_contract::{Assignment, AttemptId, JobCard, JobId, Notice, Operation, Refusal};
use proctor_node::{Client, ClientError, Feed};
use tokio::task::JoinSet;

use super::{Answer, Conduct, Engagement, Limits, least_bytes};
use crate::Error;
use crate::queue::{Cost, Queue};
use crate::supply::{Party, Supply};
use crate::transfer::Access;

/// Where the worker stands in a running job.
enum Part {
    Claimed(Arc<Engagement>),
    /// It did not fit, but may when other jobs end.
    Declined(Box<JobCard>),
    /// What it holds stays on offer, so the job keeps the room that it was promised.
    GivenUp,
}

pub(super) struct Shift {
    client: Client,
    register: Operation,
    party: Party,
    access: Arc<Access>,
    limits: Limits,
    conduct: Arc<dyn Conduct>,
    jobs: BTreeMap<JobId, Part>,
    queue: Queue<Option<Answer>>,
    claims: JoinSet<()>,
}

impl Shift {
    pub(super) fn new(
        client: Client,
        register: Operation,
        party: Party,
        access: Arc<Access>,
        limits: Limits,
        conduct: Arc<dyn Conduct>,
    ) -> Self {
        let queue = Queue::new(limits.slots, limits.memory_bytes);
        let (jobs, claims) = (BTreeMap::new(), JoinSet::new());
        Self { client, register, party, access, limits, conduct, jobs, queue, claims }
    }

    pub(super) async fn work(mut self, mut feed: Feed) {
        loop {
            tokio::select! {
                update = feed.next() => {
                    let Some(update) = update else { return };
                    if update.resync {
                        self.resync(&update.notices);
                    }
                    update.notices.into_iter().for_each(|notice| self.hear(notice));
                }
                (attempt, result) = self.queue.next() => self.reply(attempt, result),
                Some(_) = self.claims.join_next() => {}
            }
        }
    }

    /// Drops all that no longer stands. An assignment that stands although it was answered is
    /// taken up again, and its reply is resent from what the worker holds.
    fn resync(&mut self, standing: &[Notice]) {
        let (mut jobs, mut attempts) = (HashSet::new(), HashSet::new());
        for notice in standing {
            match notice {
                Notice::Opened(card) => jobs.insert(card.job),
                Notice::Assigned(task) => attempts.insert(task.attempt),
                _ => false,
            };
        }
        self.queue.retain(|attempt| attempts.contains(attempt));
        self.retain(&|job| jobs.contains(&job));
    }

    fn hear(&mut self, notice: Notice) {
        match notice {
            Notice::Opened(card) if !self.jobs.contains_key(&card.job) => self.consider(card),
            Notice::Introduced(introduction) => self.access.introduce(&introduction),
            Notice::Assigned(task) => self.take_on(task),
            Notice::Closed(attempt) => self.queue.remove(attempt),
            Notice::Lapsed(job) if matches!(self.jobs.get(&job), Some(Part::Claimed(_))) => {
                tracing::info!("missed a deadline in job {job}; claiming it again");
                self.claim(job);
            }
            Notice::Barred(AttemptId { job, task, .. }) => {
                tracing::info!(
                    "barred from job {job}: other workers got another result for task {task}. \
                     Either this machine computes wrongly, or more of them lie than the job allows for"
                );
                self.give_up(job);
            }
            Notice::Ended(summary) if self.jobs.contains_key(&summary.job) => {
                self.retain(&|job| job != summary.job);
            }
            _ => {}
        }
    }

    fn consider(&mut self, card: Box<JobCard>) {
        let job = card.job;
        if let Err(reason) = self.fits(&card) {
            tracing::info!("declining job {job}: {reason}");
            self.client.send(Operation::Withdraw { job });
            self.jobs.insert(job, Part::Declined(card));
        } else {
            tracing::info!("claiming job {job}");
            let supply = Supply::new(*card, self.party.clone());
            self.jobs.insert(job, Part::Claimed(Engagement::new(supply)));
            self.claim(job);
        }
    }

    fn fits(&self, card: &JobCard) -> Result<(), String> {
        let code = card.needs.workload;
        (self.party.catalog.name)(code).ok_or(format!("this build has no workload {code}"))?;
        self.limits.admit(&card.needs, self.party.store.taken_by_others(card.job))
    }

    fn claim(&mut self, job: JobId) {
        let (client, register) = (self.client.clone(), self.register.clone());
        self.claims.spawn(async move {
            let mut outcome = client.call(Operation::Claim { job }).await;
            // A worker whose admission was revoked and restored must register anew.
            if matches!(outcome, Err(ClientError::Refused(Refusal::NotRegistered))) {
                client.send(register);
                outcome = client.call(Operation::Claim { job }).await;
            }
            match outcome {
                Ok(()) => {}
                Err(ClientError::Refused(Refusal::AlreadyClaimed | Refusal::JobEnded { .. })) => {}
                Err(error) => tracing::warn!("cannot claim job {job}: {error}"),
            }
        });
    }

    fn take_on(&mut self, task: Box<Assignment>) {
        let Some(Part::Claimed(job)) = self.jobs.get(&task.attempt.job) else { return };
        let (job, conduct) = (job.clone(), self.conduct.clone());
        let memory_bytes = job.supply.card.needs.memory_bytes;
        let cost = Cost { input_bytes: least_bytes(&task.inputs), memory_bytes };
        self.queue.push(task.attempt, cost, move |turn| conduct.answer(job, task, turn));
    }

    fn reply(&mut self, attempt: AttemptId, result: Result<Option<Answer>, Error>) {
        let operation = match result {
            Ok(None) => return,
            Ok(Some(Answer::Done(outputs))) => Operation::Done { attempt, outputs },
            Ok(Some(Answer::Fail(outputs))) => Operation::Fail { attempt, outputs },
            Ok(Some(Answer::Reject(inputs))) => Operation::Reject { attempt, inputs },
            Err(error) => {
                let job = attempt.job;
                tracing::warn!("giving up job {job} at task {}: {error}", attempt.task);
                self.give_up(job);
                Operation::Withdraw { job }
            }
        };
        self.client.send(operation);
    }

    fn give_up(&mut self, job: JobId) {
        self.queue.retain(|attempt| attempt.job != job);
        if let Some(part) = self.jobs.get_mut(&job) {
            *part = Part::GivenUp;
        }
    }

    /// Frees every job for which `keep` is false, and claims those that fit in the room.
    fn retain(&mut self, keep: &dyn Fn(JobId) -> bool) {
        self.queue.retain(|attempt| keep(attempt.job));
        self.jobs.retain(|job, _| keep(*job));
        self.access.retain(keep);
        self.party.store.retain(keep);
        self.conduct.retain(keep);
        let declined = self.jobs.values().filter_map(|part| match part {
            Part::Declined(card) => Some(card.clone()),
            _ => None,
        });
        for card in declined.collect::<Vec<_>>() {
            if self.fits(&card).is_ok() {
                self.consider(card);
            }
        }
    }
}
