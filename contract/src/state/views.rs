//! Questions that the state answers.

use super::State;
use crate::roster::{Rights, WorkerId};
use crate::{
    Address, Admission, Assignment, AttemptId, Graph, JobCard, JobId, JobStatus, Operation, Params,
    RULES_VERSION, Refusal, Summary, WorkerStatus,
};

impl State {
    /// The settings from the genesis.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The version of the rules now.
    pub fn rules(&self) -> u16 {
        self.rules
    }

    /// R32: refuses an operation of newer rules than the chain's, but for the Upgrade to them.
    pub fn understands(&self, sender: &Address, operation: &Operation) -> Result<(), Refusal> {
        let needed = operation.rules();
        if needed > RULES_VERSION {
            return Err(Refusal::UnknownRules { known: RULES_VERSION });
        }
        match operation {
            _ if needed <= self.rules => Ok(()),
            Operation::Upgrade { rules } if *rules == needed => self.may_upgrade(sender),
            _ => Err(Refusal::NotUpgraded { needed, rules: self.rules }),
        }
    }

    pub(super) fn may_upgrade(&self, sender: &Address) -> Result<(), Refusal> {
        let may = self.params.operator.is_none_or(|operator| operator == *sender);
        if may { Ok(()) } else { Err(Refusal::NotOperator) }
    }

    /// The last block's time.
    pub fn time_ms(&self) -> u64 {
        self.time_ms
    }

    /// A block at or after this time has work even if it is empty. With `None` the chain may idle.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        let alarm_ms = self.alarms.first().map(|(alarm_ms, _)| *alarm_ms);
        alarm_ms.into_iter().chain(self.roster.next_deadline_ms()).min()
    }

    /// Whether a draw needs further blocks, even empty ones.
    pub fn awaits_beacon(&self) -> bool {
        !self.frozen.is_empty()
    }

    /// Whether any operation of this account could be applied. Nodes turn the others away unread.
    pub fn knows(&self, account: &Address) -> bool {
        self.rights(account) != Rights::default()
            || self.params.operator == Some(*account)
            || self.jobs.values().any(|job| job.submission.target == *account)
    }

    /// How many jobs there have been, which is also the newest one's id.
    pub fn jobs_submitted(&self) -> u64 {
        self.jobs_submitted
    }

    /// A running job, or one of the last 256 that ended.
    pub fn summary(&self, job: JobId) -> Option<Summary> {
        let running = self.jobs.get(&job).map(|job| job.summary(self.time_ms));
        running.or_else(|| self.ended().rfind(|summary| summary.job == job).cloned())
    }

    /// As [`summary`](Self::summary), with the job's figures.
    pub fn job_status(&self, job: JobId) -> Option<JobStatus> {
        let running = self.jobs.get(&job).map(|job| job.status(self.time_ms, &self.roster));
        running.or_else(|| self.recent.iter().rfind(|status| status.summary.job == job).cloned())
    }

    pub(super) fn ended(&self) -> impl DoubleEndedIterator<Item = &Summary> {
        self.recent.iter().map(|status| &status.summary)
    }

    /// Every job that [`summary`](Self::summary) knows, ascending.
    pub fn summaries(&self) -> Vec<Summary> {
        let running = self.jobs.values().map(|job| job.summary(self.time_ms));
        let mut summaries: Vec<Summary> = self.ended().cloned().chain(running).collect();
        summaries.sort_by_key(|summary| summary.job);
        summaries
    }

    /// A running job's graph.
    pub fn graph(&self, job: JobId) -> Option<&Graph> {
        Some(&self.jobs.get(&job)?.submission.graph)
    }

    /// A running job's card.
    pub fn card(&self, job: JobId) -> Option<JobCard> {
        Some(self.jobs.get(&job)?.card())
    }

    /// What the assignee of an open attempt is to do.
    pub fn assignment(&self, attempt: AttemptId) -> Option<Assignment> {
        self.jobs.get(&attempt.job)?.assignment(attempt, &self.roster)
    }

    /// Every account that the operator has admitted and not revoked, by address.
    pub fn admissions(&self) -> Vec<Admission> {
        let rights = self.roster.rights.iter();
        rights
            .map(|(&address, &Rights { weight, submit })| Admission { address, weight, submit })
            .collect()
    }

    /// Every worker that has ever registered, in that order.
    pub fn workers(&self) -> Vec<WorkerStatus> {
        self.roster.ids().map(|id| self.status(id)).collect()
    }

    /// One of [`workers`](Self::workers).
    pub fn worker(&self, address: &Address) -> Option<WorkerStatus> {
        self.roster.id(address).map(|id| self.status(id))
    }

    fn status(&self, id: WorkerId) -> WorkerStatus {
        self.roster.status(id, self.rights(&self.roster[id].address).weight)
    }

    /// R2.
    pub(super) fn rights(&self, account: &Address) -> Rights {
        match self.params.operator {
            None => Rights { weight: 1, submit: true },
            Some(_) => self.roster.rights.get(account).copied().unwrap_or_default(),
        }
    }

    pub(super) fn job_tagged(&self, source: &Address, tag: u64) -> Option<JobId> {
        let running = self.jobs.values().map(|job| (job.id, &job.source, job.submission.tag));
        let ended = self.ended().map(|summary| (summary.job, &summary.source, summary.tag));
        running.chain(ended).find(|job| (job.1, job.2) == (source, tag)).map(|job| job.0)
    }
}
