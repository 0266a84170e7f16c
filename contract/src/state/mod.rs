//! The contract's state, and the order of work within a block.

mod notices;
mod replies;
mod requests;
mod views;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::job::{Job, Turn};
use crate::roster::Roster;
use crate::{Address, Beacon, Event, JobId, JobStatus, Operation, Params, Refusal};

/// How many ended jobs keep their summary. Older ones live on only in the log.
const RECENT_JOBS: usize = 256;

part! {
    /// The supervisor. Its borsh encoding is a cache for one build, not a stored format.
    pub struct State {
        params: Params,
        /// The version of the rules now.
        rules: u16,
        time_ms: u64,
        roster: Roster,
        jobs: BTreeMap<JobId, Job>,
        jobs_submitted: u64,
        recent: VecDeque<JobStatus>,
        /// When each running job next needs a look although nobody has touched it.
        alarms: BTreeSet<(u64, JobId)>,
        /// The jobs that wait for the next beacon, for a frozen draw, more tickets or more moves.
        frozen: BTreeSet<JobId>,
    }
}

/// What a block did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Applied {
    /// Every change, in order.
    pub events: Vec<Event>,
    /// The operations that changed nothing, by their place in the block, ascending.
    pub refusals: Vec<(usize, Refusal)>,
}

/// One block's work in progress.
struct Transition<'a> {
    state: &'a mut State,
    applied: Applied,
    /// Only these jobs are settled, so that a block costs what it changes.
    touched: BTreeSet<JobId>,
}

impl State {
    /// The state at genesis.
    pub fn new(params: Params) -> Self {
        Self {
            rules: params.rules,
            params,
            time_ms: 0,
            roster: Roster::default(),
            jobs: BTreeMap::new(),
            jobs_submitted: 0,
            recent: VecDeque::new(),
            alarms: BTreeSet::new(),
            frozen: BTreeSet::new(),
        }
    }

    /// Executes one block (R1). Each operation comes with its sender, whose signature the caller
    /// has checked. Time never runs back: an earlier `time_ms` counts as the last block's.
    pub fn apply(
        &mut self,
        time_ms: u64,
        beacon: &Beacon,
        operations: &[(Address, &Operation)],
    ) -> Applied {
        self.time_ms = self.time_ms.max(time_ms);
        let touched = self.frozen.clone();
        let mut block = Transition { state: self, applied: Applied::default(), touched };
        block.judge_replies(operations);
        for (index, (sender, operation)) in operations.iter().enumerate() {
            let outcome = block.request(*sender, operation);
            block.note(index, outcome);
        }
        block.expire_assignments();
        block.settle_jobs(beacon);
        block.applied.refusals.sort_by_key(|(index, _)| *index);
        block.applied
    }
}

impl Transition<'_> {
    fn note(&mut self, index: usize, outcome: Result<(), Refusal>) {
        self.applied.refusals.extend(outcome.err().map(|refusal| (index, refusal)));
    }

    /// Lets `act` work on a running job, and buries the job if that ended it.
    fn with_job<T>(
        &mut self,
        id: JobId,
        act: impl FnOnce(&mut Job, &mut Turn<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let state = &mut *self.state;
        let Some(job) = state.jobs.get_mut(&id) else {
            let has_run = (1..=state.jobs_submitted).contains(&id.0);
            return Err(if has_run {
                Refusal::JobEnded { job: id }
            } else {
                Refusal::UnknownJob { job: id }
            });
        };
        let (now_ms, events) = (state.time_ms, &mut self.applied.events);
        let mut turn = Turn { now_ms, roster: &mut state.roster, events };
        let value = act(job, &mut turn)?;
        self.touched.insert(id);
        if let Some(status) = job.conclude(&mut turn) {
            state.alarms.remove(&(job.alarm_ms, id));
            state.frozen.remove(&id);
            state.jobs.remove(&id);
            if state.recent.len() == RECENT_JOBS {
                state.recent.pop_front();
            }
            self.applied.events.push(Event::Ended(Box::new(status.summary.clone())));
            state.recent.push_back(status);
        }
        Ok(value)
    }

    /// As [`with_job`](Self::with_job), for the contract's own steps, which pass an ended job by.
    fn visit(&mut self, id: JobId, act: impl FnOnce(&mut Job, &mut Turn<'_>)) {
        let _ended = self.with_job(id, |job, turn| {
            act(job, turn);
            Ok(())
        });
    }

    /// R22 and R46.
    fn expire_assignments(&mut self) {
        while let Some(attempt) = self.state.roster.overdue(self.state.time_ms) {
            self.visit(attempt.job, |job, turn| job.miss(attempt, turn));
        }
        while let Some(worker) = self.state.roster.take_silent(self.state.time_ms) {
            self.applied.events.push(Event::Silent { worker: self.state.roster[worker].address });
            self.visit_all(|job, turn| job.note_silence(worker, turn));
        }
    }

    fn settle_jobs(&mut self, beacon: &Beacon) {
        let now_ms = self.state.time_ms;
        let ringing = self.state.alarms.iter().take_while(|(alarm_ms, _)| *alarm_ms <= now_ms);
        self.touched.extend(ringing.map(|(_, id)| *id));
        let delay = self.state.params.draw_delay;
        for id in std::mem::take(&mut self.touched) {
            self.visit(id, |job, turn| job.settle(beacon, delay, turn));
            let state = &mut *self.state;
            let Some(job) = state.jobs.get_mut(&id) else { continue };
            state.alarms.remove(&(job.alarm_ms, id));
            job.alarm_ms = job.next_alarm_ms();
            state.alarms.insert((job.alarm_ms, id));
            if job.awaits_beacon() {
                state.frozen.insert(id);
            } else {
                state.frozen.remove(&id);
            }
        }
    }
}
