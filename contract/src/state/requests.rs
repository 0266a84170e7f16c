//! The operations that are not replies: admission, registration, and the life of a job.

use super::Transition;
use crate::job::{Job, Turn};
use crate::roster::{Pulse, Rights, WorkerId};
use crate::{Address, Bound, Ending, Event, JobId, Operation, Refusal, Submission, Trouble};

/// Bounds the tickets of one worker.
const MAX_WEIGHT: u64 = 100;
const MAX_ENDPOINTS: u64 = 8;

impl Transition<'_> {
    pub(super) fn request(
        &mut self,
        sender: Address,
        operation: &Operation,
    ) -> Result<(), Refusal> {
        self.state.understands(&sender, operation)?;
        match *operation {
            Operation::Upgrade { rules } => self.upgrade(&sender, rules),
            Operation::Admit { account, weight, submit } => {
                self.admit(sender, account, Rights { weight, submit })
            }
            Operation::Register { ref endpoints } => self.register(sender, endpoints),
            Operation::Leave => self.registered(&sender).map(|worker| self.leave(worker)),
            Operation::Heartbeat { slots, silence_ms } => {
                self.heartbeat(sender, Pulse { slots, silence_ms })
            }
            Operation::Rest { trouble } => self.rest(sender, trouble),
            Operation::Submit(ref submission) => self.submit(sender, submission, None),
            Operation::SubmitVoted { ref submission, bound } => {
                self.submit(sender, submission, Some(bound))
            }
            Operation::Renew { job } => self.with_job(job, |job, turn| job.renew(sender, turn)),
            Operation::Watch { job } => self.with_job(job, |job, turn| job.watch(sender, turn)),
            Operation::Cancel { job } => self.with_job(job, |job, _| job.cancel(sender)),
            Operation::Claim { job } => {
                let worker = self.registered(&sender)?;
                let weight = self.state.rights(&sender).weight;
                self.with_job(job, |job, turn| job.claim(worker, weight, turn))
            }
            Operation::Withdraw { job } => {
                let worker = self.registered(&sender)?;
                self.with_job(job, |job, turn| job.withdraw(worker, turn))
            }
            Operation::Done { .. }
            | Operation::Fail { .. }
            | Operation::Reject { .. }
            | Operation::Accept { .. }
            | Operation::RejectOutput { .. }
            | Operation::Retry { .. } => Ok(()),
        }
    }

    fn registered(&self, address: &Address) -> Result<WorkerId, Refusal> {
        let roster = &self.state.roster;
        roster.id(address).filter(|id| roster[*id].registered).ok_or(Refusal::NotRegistered)
    }

    pub(super) fn visit_all(&mut self, act: impl Fn(&mut Job, &mut Turn<'_>)) {
        for id in self.state.jobs.keys().copied().collect::<Vec<_>>() {
            self.visit(id, &act);
        }
    }

    /// R32.
    fn upgrade(&mut self, sender: &Address, rules: u16) -> Result<(), Refusal> {
        self.state.may_upgrade(sender)?;
        if rules <= self.state.rules {
            return Err(Refusal::AlreadyUpgraded { rules: self.state.rules });
        }
        self.state.rules = rules;
        self.applied.events.push(Event::Upgraded { rules });
        Ok(())
    }

    /// R34: a liar that could leave to lower the bound would, unless keys are free anyway.
    fn recount(&mut self, address: &Address) {
        let state = &mut *self.state;
        let Some(id) = state.roster.id(address) else { return };
        let stays = state.params.operator.is_some() || state.roster[id].registered;
        if stays && state.rights(address).weight > 0 {
            state.roster.counted.insert(id);
        } else {
            state.roster.counted.remove(&id);
        }
    }

    /// R2.
    fn admit(&mut self, sender: Address, account: Address, rights: Rights) -> Result<(), Refusal> {
        if self.state.params.operator != Some(sender) {
            return Err(Refusal::NotOperator);
        }
        let Rights { weight, submit } = rights;
        Refusal::within("weight", MAX_WEIGHT, weight.into())?;
        if rights == Rights::default() {
            self.state.roster.rights.remove(&account);
        } else {
            self.state.roster.rights.insert(account, rights);
        }
        self.applied.events.push(Event::Admitted { account, weight, submit });
        self.recount(&account);
        match self.registered(&account) {
            Ok(worker) if weight == 0 => self.leave(worker),
            Ok(worker) => self.visit_all(|job, _| job.reweigh(worker, weight)),
            Err(_) => {}
        }
        if !submit {
            self.visit_all(|job, _| {
                if job.source == account {
                    job.end(Ending::Revoked);
                }
            });
        }
        Ok(())
    }

    /// R3.
    fn register(&mut self, sender: Address, endpoints: &[String]) -> Result<(), Refusal> {
        if self.state.rights(&sender).weight == 0 {
            return Err(Refusal::NotAdmittedToWork);
        }
        check_endpoints(endpoints)?;
        let roster = &mut self.state.roster;
        if roster.id(&sender).is_none() {
            let limit = self.state.params.limits.workers.min(u32::MAX.into());
            Refusal::within("workers", limit, roster.ids().len() as u64 + 1)?;
        }
        let id = roster.enrol(sender);
        roster[id].endpoints = endpoints.to_vec();
        roster[id].registered = true;
        roster.make_live(id);
        roster.hear(id, None, self.state.time_ms);
        self.recount(&sender);
        self.applied.events.push(Event::Registered { worker: sender });
        Ok(())
    }

    /// R3.
    fn leave(&mut self, worker: WorkerId) {
        self.visit_all(|job, turn| job.part_with(worker, turn));
        let roster = &mut self.state.roster;
        (roster[worker].registered, roster[worker].resting) = (false, None);
        roster.live.remove(&worker);
        let address = roster[worker].address;
        self.recount(&address);
        self.applied.events.push(Event::Left { worker: address });
    }

    /// R46.
    fn heartbeat(&mut self, sender: Address, pulse: Pulse) -> Result<(), Refusal> {
        let worker = self.registered(&sender)?;
        let (Pulse { slots, silence_ms }, (least, most)) =
            (pulse, Operation::SILENCE_MS.into_inner());
        Refusal::term("slots", slots.into(), 1, Operation::MAX_SLOTS.into())?;
        Refusal::term("silence_ms", silence_ms.into(), least.into(), most.into())?;
        if self.state.roster[worker].slots() != Some(slots) {
            self.applied.events.push(Event::SlotsOffered { worker: sender, slots });
        }
        self.state.roster.hear(worker, Some(pulse), self.state.time_ms);
        Ok(())
    }

    /// R46.
    fn rest(&mut self, sender: Address, trouble: Trouble) -> Result<(), Refusal> {
        let worker = self.registered(&sender)?;
        self.visit_all(|job, turn| job.part_with(worker, turn));
        self.state.roster.live.remove(&worker);
        self.state.roster[worker].resting = Some(trouble);
        self.applied.events.push(Event::Resting { worker: sender, trouble });
        Ok(())
    }

    /// R4 and R33.
    fn submit(
        &mut self,
        source: Address,
        submission: &Submission,
        bound: Option<Bound>,
    ) -> Result<(), Refusal> {
        let state = &mut *self.state;
        if !state.rights(&source).submit {
            return Err(Refusal::NotAdmittedToSubmit);
        }
        if let Some(job) = state.job_tagged(&source, submission.tag) {
            return Err(Refusal::AlreadySubmitted { job });
        }
        let limits = &state.params.limits;
        let own = || state.jobs.values().filter(|job| job.source == source);
        Refusal::within("account_jobs", limits.account_jobs, own().count() as u64 + 1)?;
        Refusal::within("jobs", limits.jobs, state.jobs.len() as u64 + 1)?;
        check_endpoints(&submission.endpoints)?;
        submission.check(limits)?;
        bound.iter().try_for_each(Bound::check)?;

        let id = JobId(state.jobs_submitted + 1);
        let chain = (&state.params, state.rules);
        let job = Job::new(id, source, (submission, bound), chain, &state.roster, state.time_ms)?;
        let tasks = |job: &Job| job.submission.graph.tasks.len() as u64;
        let own_tasks = own().chain([&job]).map(tasks).sum();
        Refusal::within("account_tasks", limits.account_tasks(), own_tasks)?;
        let all_tasks = state.jobs.values().chain([&job]).map(tasks).sum();
        Refusal::within("running_tasks", limits.running_tasks(), all_tasks)?;
        state.jobs_submitted = id.0;
        state.jobs.insert(id, job);
        self.touched.insert(id);
        self.applied.events.push(Event::Submitted { job: id, source, target: submission.target });
        Ok(())
    }
}

fn check_endpoints(endpoints: &[String]) -> Result<(), Refusal> {
    Refusal::within("endpoints", MAX_ENDPOINTS, endpoints.len() as u64)?;
    let printable = |text: &String| {
        (1..=255).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic())
    };
    if endpoints.iter().all(printable) { Ok(()) } else { Err(Refusal::Endpoint) }
}
