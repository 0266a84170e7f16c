//! A worker's one loop: notices in, claims, replies and heartbeats out.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use futures::FutureExt;
use proctor_contract::{
    Assignment, AttemptId, JobCard, JobId, Notice, Operation, Refusal, Trouble,
};
use proctor_node::{Client, ClientError, Feed, Update};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::health::{Findings, Health};
use super::heartbeat::Heartbeat;
use super::{Answer, Conduct, Engagement, Limits, fetched_bytes};
use crate::Error;
use crate::queue::{Cost, Queue};
use crate::supply::{Party, Supply};
use crate::transfer::Access;

/// What came of a request to the chain.
enum Response {
    Claim(JobId, Result<(), ClientError>),
    /// A first Claim found that the admission was revoked. If it is restored, Register mends that.
    Unregistered(JobId),
    Beat(Result<(), ClientError>),
    Rest(Result<(), ClientError>),
    Check(Findings),
}

/// Where the worker stands in a running job.
enum Part {
    Claimed(Arc<Engagement>),
    /// It did not fit, but may when other jobs end or the worker is well.
    Declined(Box<JobCard>),
    /// What it holds stays on offer, so the job keeps the room that it was promised.
    GivenUp,
}

pub(super) struct Shift {
    client: Client,
    endpoints: Vec<String>,
    party: Party,
    access: Arc<Access>,
    limits: Limits,
    conduct: Arc<dyn Conduct>,
    jobs: BTreeMap<JobId, Part>,
    queue: Queue<Option<Answer>>,
    requests: JoinSet<Response>,
    heartbeat: Heartbeat,
    /// Heartbeats that wait for a block. No more are added by the clock during an outage.
    beats_under_way: u32,
    /// Whether the chain lacks the present offer and promise, as one with rules 1 always does.
    owes_beat: bool,
    health: Health,
    /// What the last Rest said, until something ends that rest.
    resting: Option<Trouble>,
}

impl Shift {
    pub(super) fn new(
        client: Client,
        endpoints: Vec<String>,
        party: Party,
        access: Arc<Access>,
        limits: Limits,
        conduct: Arc<dyn Conduct>,
        health: Health,
    ) -> Self {
        Self {
            client,
            endpoints,
            party,
            access,
            limits,
            conduct,
            jobs: BTreeMap::new(),
            queue: Queue::new(limits.slots, limits.memory_bytes),
            requests: JoinSet::new(),
            heartbeat: Heartbeat::new(limits.slots),
            beats_under_way: 0,
            owes_beat: false,
            health,
            resting: None,
        }
    }

    /// Registers, and rests in the same breath if the worker already knows that it cannot deliver.
    pub(super) async fn join(&mut self) -> Result<(), ClientError> {
        let registered = self.register();
        self.review();
        self.client.flush().await;
        registered.await
    }

    pub(super) async fn work(mut self, mut feed: Feed) {
        loop {
            let due = self.heartbeat.due().filter(|_| self.beats_under_way == 0);
            tokio::select! {
                update = feed.next() => {
                    let Some(update) = update else { return };
                    self.update(update);
                }
                (attempt, result) = self.queue.next() => self.reply(attempt, result),
                Some(Ok(response)) = self.requests.join_next() => self.follow_up(response),
                () = until(due) => self.beat(),
                () = until(self.health.due()) => {
                    self.requests.spawn(self.health.check().map(Response::Check));
                }
            }
        }
    }

    /// Queues a Register, and the Heartbeat that offers again what that takes back.
    fn register(&mut self) -> impl Future<Output = Result<(), ClientError>> + use<> {
        let outcome = self.client.queue(Operation::Register { endpoints: self.endpoints.clone() });
        self.beat();
        self.resting = None;
        outcome
    }

    fn beat(&mut self) {
        let outcome = self.client.queue(self.heartbeat.beat(Instant::now()));
        self.requests.spawn(outcome.map(Response::Beat));
        (self.beats_under_way, self.owes_beat) = (self.beats_under_way + 1, false);
    }

    fn follow_up(&mut self, response: Response) {
        match response {
            Response::Claim(_, Ok(())) => {}
            Response::Claim(job, Err(error)) => match error {
                ClientError::Refused(Refusal::AlreadyClaimed | Refusal::JobEnded { .. }) => {}
                error => tracing::warn!("cannot claim job {job}: {error}"),
            },
            Response::Beat(outcome) => {
                self.beats_under_way -= 1;
                self.owes_beat = outcome.is_err();
            }
            Response::Unregistered(job) if !self.has_claimed(job) => {}
            Response::Unregistered(job) => {
                drop(self.register());
                let outcome = self.client.queue(Operation::Claim { job });
                self.requests.spawn(outcome.map(move |outcome| Response::Claim(job, outcome)));
            }
            // A chain with rules 1 has no rest, so there the worker declines each job.
            Response::Rest(outcome) => self.resting = self.resting.filter(|_| outcome.is_ok()),
            Response::Check(findings) => self.conclude(&findings),
        }
    }

    fn conclude(&mut self, findings: &Findings) {
        self.health.weigh(findings);
        let admitted = findings.status.as_ref().filter(|status| status.weight > 0);
        // Submitters size their jobs by the live workers, so no job may come to wake this one.
        if admitted.is_some_and(|status| !status.live && status.resting.and(self.resting).is_none())
        {
            tracing::info!("the chain had this worker down as absent; registering again");
            drop(self.register());
        } else if self.owes_beat {
            self.beat();
        }
        self.review();
    }

    /// Leaves the jobs that the worker's health rules out, and claims those that now fit. It rests
    /// once it has a trouble and no job, so that one source's Rejects take it from no other's job.
    fn review(&mut self) {
        let trouble = self.health.trouble();
        if trouble.is_none() && self.resting.is_some() {
            drop(self.register());
        }
        let changed = self.jobs.values().filter_map(|part| match part {
            Part::Claimed(job) => Some(&job.supply.card).filter(|card| self.health.excludes(card)),
            Part::Declined(card) => Some(&**card),
            Part::GivenUp => None,
        });
        for card in changed.cloned().collect::<Vec<_>>() {
            if self.has_claimed(card.job) || self.fits(&card).is_ok() {
                self.consider(Box::new(card));
            }
        }
        if let Some(trouble) = trouble.filter(|trouble| self.resting != Some(*trouble))
            && !self.jobs.values().any(|part| matches!(part, Part::Claimed(_)))
        {
            self.resting = Some(trouble);
            self.requests.spawn(self.client.queue(Operation::Rest { trouble }).map(Response::Rest));
        }
    }

    fn update(&mut self, Update { resync, notices, .. }: Update) {
        if resync {
            self.resync(&notices);
        }
        // One silence lapses every claim, and counts once.
        if notices.iter().any(|notice| matches!(notice, Notice::Lapsed(_))) {
            self.heartbeat.lapse(Instant::now());
            self.owes_beat = true;
        }
        notices.into_iter().for_each(|notice| self.hear(notice));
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
        self.retain_attempts(|attempt| attempts.contains(attempt));
        self.retain(&|job| jobs.contains(&job));
    }

    fn hear(&mut self, notice: Notice) {
        match notice {
            Notice::Opened(card) if !self.jobs.contains_key(&card.job) => self.consider(card),
            Notice::Introduced(introduction) => {
                self.access.introduce(&introduction);
                if let Some(Part::Claimed(job)) = self.jobs.get(&introduction.job) {
                    self.health.introduce(&job.supply.card, introduction.peer);
                }
            }
            Notice::Assigned(task) => self.take_on(task),
            Notice::Closed(attempt) => {
                self.queue.remove(attempt);
                self.heartbeat.close(attempt, Instant::now());
            }
            Notice::Lapsed(job) if self.has_claimed(job) => {
                tracing::info!("missed a deadline or a heartbeat in job {job}; claiming it again");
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

    fn has_claimed(&self, job: JobId) -> bool {
        matches!(self.jobs.get(&job), Some(Part::Claimed(_)))
    }

    fn consider(&mut self, card: Box<JobCard>) {
        let job = card.job;
        if let Err(reason) = self.fits(&card) {
            tracing::info!("declining job {job}: {reason}");
            self.retain_attempts(|attempt| attempt.job != job);
            // A Withdraw would end the rest, and no job waits for a worker that rests.
            if self.resting.is_none() {
                self.client.send(Operation::Withdraw { job });
            }
            self.jobs.insert(job, Part::Declined(card));
        } else {
            tracing::info!("claiming job {job}");
            let supply = Supply::new(*card, self.party.clone());
            self.jobs.insert(job, Part::Claimed(Engagement::new(supply)));
            self.claim(job);
        }
    }

    fn fits(&self, card: &JobCard) -> Result<(), String> {
        if let Some(trouble) = self.health.trouble().filter(|_| self.health.excludes(card)) {
            return Err(format!("this worker rests, as {trouble}"));
        }
        let code = card.needs.workload;
        (self.party.catalog.name)(code).ok_or(format!("this build has no workload {code}"))?;
        self.limits.admit(&card.needs, self.party.store.taken_by_others(card.job))
    }

    fn claim(&mut self, job: JobId) {
        // R47: a lane gets its slots at the Claim.
        if self.owes_beat {
            self.beat();
        }
        self.resting = None;
        let outcome = self.client.queue(Operation::Claim { job });
        self.requests.spawn(outcome.map(move |outcome| match outcome {
            Err(ClientError::Refused(Refusal::NotRegistered)) => Response::Unregistered(job),
            outcome => Response::Claim(job, outcome),
        }));
    }

    fn take_on(&mut self, task: Box<Assignment>) {
        let Some(Part::Claimed(job)) = self.jobs.get(&task.attempt.job) else { return };
        let (job, conduct) = (job.clone(), self.conduct.clone());
        let (card, input_bytes) = (&job.supply.card, fetched_bytes(&task));
        let (account, memory_bytes) = (card.source.address, card.needs.memory_bytes);
        let cost = Cost { account, input_bytes, memory_bytes };
        self.heartbeat.open(task.attempt, Instant::now());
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
                self.health.suffer(&error);
                self.give_up(job);
                Operation::Withdraw { job }
            }
        };
        self.client.send(operation);
        self.heartbeat.close(attempt, Instant::now());
    }

    fn give_up(&mut self, job: JobId) {
        self.retain_attempts(|attempt| attempt.job != job);
        if let Some(part) = self.jobs.get_mut(&job) {
            *part = Part::GivenUp;
        }
    }

    fn retain_attempts(&mut self, keep: impl Fn(&AttemptId) -> bool) {
        self.queue.retain(&keep);
        self.heartbeat.retain(keep, Instant::now());
    }

    /// Frees every job for which `keep` is false, and claims those that fit in the room.
    fn retain(&mut self, keep: &dyn Fn(JobId) -> bool) {
        self.retain_attempts(|attempt| keep(attempt.job));
        self.jobs.retain(|job, _| keep(*job));
        if self.jobs.is_empty() {
            self.heartbeat.leave_all(Instant::now());
        }
        self.access.retain(keep);
        self.party.store.retain(keep);
        self.conduct.retain(keep);
        self.health.retain(keep);
        self.review();
    }
}

/// Waits for ever if there is no `deadline`.
async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
