//! Who needs to hear what. Nothing here changes the state.

use std::collections::{BTreeMap, BTreeSet};

use super::State;
use crate::job::Job;
use crate::pool::Standing;
use crate::{
    Address, Assignment, Audience, Blob, Delivery, Digest, Duty, Event, Introduction, JobId,
    Majority, Notice, Offer, Origin, Wanted, Witness,
};

/// Digests by holder, job, and the peer that may fetch them (R31).
#[derive(Default)]
struct Introductions(BTreeMap<(Address, JobId, Address), BTreeSet<Digest>>);

impl Introductions {
    fn add(&mut self, job: &Job, peer: Address, holder: Address, blob: Blob) {
        self.0.entry((holder, job.id, peer)).or_default().insert(blob.digest);
    }

    fn spec(&mut self, job: &Job, peer: Address) {
        self.add(job, peer, job.source, job.submission.spec);
    }

    fn offers(&mut self, job: &Job, peer: Address, offers: &[Offer]) {
        offers.iter().for_each(|offer| self.add(job, peer, offer.holder, offer.blob));
    }

    fn witnesses(&mut self, job: &Job, peer: Address, witnesses: &[Witness]) {
        witnesses.iter().for_each(|witness| self.add(job, peer, job.source, witness.blob));
    }

    fn wanted(&mut self, job: &Job, peer: Address, wanted: &[Wanted]) {
        for Wanted { origin, offers, .. } in wanted {
            self.offers(job, peer, offers);
            if let Origin::Unsealed { witnesses, .. } = origin {
                self.witnesses(job, peer, witnesses);
            }
        }
    }

    fn assignment(&mut self, job: &Job, peer: Address, assignment: &Assignment) {
        self.spec(job, peer);
        self.wanted(job, peer, &assignment.inputs);
        self.witnesses(job, peer, &assignment.witnesses);
        match &assignment.duty {
            Duty::Relay => {}
            Duty::Run { copies, .. } => self.wanted(job, peer, copies),
            Duty::Confirm { claim, .. } => self.offers(job, peer, claim),
        }
    }

    fn delivery(&mut self, job: &Job, delivery: &Delivery) {
        self.wanted(job, job.submission.target, &delivery.outputs);
    }

    fn into_notices(self) -> impl Iterator<Item = (Address, Notice)> {
        self.0.into_iter().map(|((holder, job, peer), digests)| {
            let digests = digests.into_iter().collect();
            (holder, Notice::Introduced(Introduction { job, peer, digests }))
        })
    }
}

impl State {
    /// The notices that follow from the last block's `events`. New jobs come first, then
    /// introductions, so that a holder knows a peer before that peer can know of its task. What a
    /// target is shown comes before the deliveries with which it could end the job.
    pub fn notices(&self, events: &[Event]) -> Vec<(Audience, Notice)> {
        let mut introductions = Introductions::default();
        let (mut opened, mut notices) = (Vec::new(), self.leads(events));
        notices.extend(self.shown(events, &mut introductions));
        let (mut moved, mut delivered) = (BTreeSet::new(), BTreeSet::new());
        for event in events {
            if let Event::Ended(summary) = event {
                notices.push((Audience::Everyone, Notice::Ended(summary.clone())));
            }
            let Some(job) = event.job().and_then(|id| self.jobs.get(&id)) else { continue };
            moved.insert(job.id);
            if let Event::Submitted { target, .. } = event {
                introductions.spec(job, *target);
                opened.push((Audience::Everyone, Notice::Opened(Box::new(job.card()))));
            }
            // A vote and the seal that it brings may name one attempt, which is delivered once.
            if let Event::Done { attempt, .. } | Event::Decided { attempt, .. } = *event
                && job.is_voted()
                && !delivered.insert(attempt)
            {
                continue;
            }
            let personal = self.personal_notice(job, event, &mut introductions);
            notices.extend(personal.map(|(account, notice)| (Audience::Account(account), notice)));
        }
        for job in moved.iter().filter_map(|id| self.jobs.get(id)) {
            for party in BTreeSet::from([job.source, job.submission.target]) {
                let progress = Notice::Progress(Box::new(job.summary(self.time_ms)));
                notices.push((Audience::Account(party), progress));
            }
        }
        let introduced = introductions.into_notices();
        opened.extend(introduced.map(|(holder, notice)| (Audience::Account(holder), notice)));
        opened.append(&mut notices);
        opened
    }

    /// Once for each job in which `events` have a seal by lead.
    fn leads(&self, events: &[Event]) -> Vec<(Audience, Notice)> {
        let job = |event: &Event| match event {
            Event::Decided { attempt, by: Majority::Lead, .. } => Some(attempt.job),
            _ => None,
        };
        let notice = |job| {
            let target = self.jobs.get(&job)?.submission.target;
            Some((Audience::Account(target), Notice::SealedByLead(job)))
        };
        BTreeSet::from_iter(events.iter().filter_map(job)).into_iter().filter_map(notice).collect()
    }

    /// R54: once for each task that `events` may have given a holder.
    fn shown(
        &self,
        events: &[Event],
        introductions: &mut Introductions,
    ) -> Vec<(Audience, Notice)> {
        let mut tasks = BTreeSet::new();
        for event in events {
            match *event {
                Event::Done { attempt, .. } | Event::Decided { attempt, .. } => {
                    tasks.insert((attempt.job, attempt.task));
                }
                Event::Watched { job } => {
                    let all = self.jobs.get(&job).into_iter().flat_map(Job::watched_tasks);
                    tasks.extend(all.map(|task| (job, task)));
                }
                _ => {}
            }
        }
        let notice = |(job, task)| {
            let job = self.jobs.get(&job)?;
            let showing = job.showing(task, &self.roster)?;
            introductions.delivery(job, &showing);
            Some((Audience::Account(job.submission.target), Notice::Shown(Box::new(showing))))
        };
        tasks.into_iter().filter_map(notice).collect()
    }

    fn personal_notice(
        &self,
        job: &Job,
        event: &Event,
        introductions: &mut Introductions,
    ) -> Option<(Address, Notice)> {
        let target = job.submission.target;
        Some(match *event {
            Event::Assigned { attempt, worker, .. } => {
                let assignment = job.assignment(attempt, &self.roster)?;
                introductions.assignment(job, worker, &assignment);
                (worker, Notice::Assigned(Box::new(assignment)))
            }
            Event::Done { attempt, .. } | Event::Decided { attempt, .. } => {
                let delivery = job.delivery(attempt, &self.roster)?;
                introductions.delivery(job, &delivery);
                (target, Notice::Delivered(Box::new(delivery)))
            }
            Event::TimedOut { attempt, worker }
            | Event::Cancelled { attempt, worker }
            | Event::Moved { attempt, worker, .. }
            | Event::Overtaken { attempt, worker } => (worker, Notice::Closed(attempt)),
            Event::Barred { attempt, worker } => (worker, Notice::Barred(attempt)),
            Event::Lapsed { worker, .. } => (worker, Notice::Lapsed(job.id)),
            Event::PassEnded { pass, .. } => (target, Notice::PassEnded { job: job.id, pass }),
            _ => return None,
        })
    }

    /// All notices that still hold for `account`, for when it connects or has missed some.
    pub fn standing(&self, account: &Address) -> Vec<Notice> {
        let worker = self.roster.id(account);
        let mut introductions = Introductions::default();
        let (mut opened, mut notices) = (Vec::new(), Vec::new());
        for job in self.jobs.values() {
            let is_target = job.submission.target == *account;
            opened.push(Notice::Opened(Box::new(job.card())));
            introductions.spec(job, job.submission.target);
            for (assignee, assignment) in job.assignments(&self.roster) {
                introductions.assignment(job, assignee, &assignment);
            }
            notices
                .extend((is_target && job.has_lead_seal()).then_some(Notice::SealedByLead(job.id)));
            for showing in job.watched_tasks().filter_map(|task| job.showing(task, &self.roster)) {
                introductions.delivery(job, &showing);
                notices.extend(is_target.then(|| Notice::Shown(Box::new(showing))));
            }
            for delivery in job.deliveries(&self.roster) {
                introductions.delivery(job, &delivery);
                notices.extend(is_target.then(|| Notice::Delivered(Box::new(delivery))));
            }
            if let Some(pass) = job.ended_pass().filter(|_| is_target) {
                notices.push(Notice::PassEnded { job: job.id, pass });
            }
            if worker.is_some_and(|worker| job.pool.standing(worker) == Standing::Lapsed) {
                notices.push(Notice::Lapsed(job.id));
            }
            if is_target || job.source == *account {
                notices.push(Notice::Progress(Box::new(job.summary(self.time_ms))));
            }
        }
        let queue = worker.into_iter().flat_map(|worker| {
            let overdue = self.jobs.values().flat_map(move |job| job.overdue_of(worker));
            overdue.chain(self.roster[worker].queue())
        });
        let assignments = queue.filter_map(|attempt| self.assignment(attempt));
        notices.extend(assignments.map(|assignment| Notice::Assigned(Box::new(assignment))));
        let own = self.ended().filter(|job| [job.source, job.target].contains(account));
        notices.extend(own.map(|summary| Notice::Ended(Box::new(summary.clone()))));

        let introduced = introductions.into_notices().filter(|(holder, _)| holder == account);
        opened.extend(introduced.map(|(_, notice)| notice));
        opened.append(&mut notices);
        opened
    }
}
