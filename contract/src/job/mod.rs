//! One running job. Each file beside this one carries out one group of rules on it.

mod briefing;
mod claims;
mod dealing;
mod figures;
mod flow;
mod late;
mod lists;
mod passes;
mod replies;
mod votes;
mod wavefront;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use self::claims::Window;
use self::dealing::Draw;
use self::flow::{Flow, Peers};
use self::late::Late;
use self::passes::Pass;
use self::votes::Votes;
use crate::pool::Pool;
use crate::roster::{Roster, WorkerId};
use crate::wiring::Wiring;
use crate::{
    Address, AttemptId, Blob, Bound, Ending, Event, Figures, JobCard, JobId, JobStatus, Params,
    Peer, Policy, Refusal, Submission, Summary, Tally, Task, TaskId,
};

/// What a job may touch outside itself.
pub(crate) struct Turn<'a> {
    pub(crate) now_ms: u64,
    pub(crate) roster: &'a mut Roster,
    pub(crate) events: &'a mut Vec<Event>,
}

impl Turn<'_> {
    /// Records an event about `worker`.
    fn emit(&mut self, worker: WorkerId, event: impl FnOnce(Address) -> Event) {
        self.events.push(event(self.roster[worker].address));
    }
}

/// An open attempt's task and number.
type OpenKey = (TaskId, u32);

part! {
    /// An assignment that awaits its reply.
    #[derive(Copy)]
    struct Open {
        worker: WorkerId,
        /// Its place in the worker's queue.
        place: u64,
        /// Its place in the task's list.
        position: u16,
        fetch_ms: u64,
        allowance_ms: u64,
        /// It was sampled, as a list's head or relay (R25).
        in_list: bool,
        /// In a moving job and outside lists: what it is timed against, and how often the time has
        /// doubled (R50).
        peers: Option<Peers>,
        doublings: u8,
        /// `None` unless it is overdue (R42).
        late: Option<Late>,
    }
}

part! {
    /// A Done that passed the contract's checks.
    struct Holding {
        number: u32,
        worker: WorkerId,
        blobs: Arc<[Blob]>,
        merit: Merit,
        /// Delivered, and not yet judged by the target.
        awaits_verdict: bool,
    }
}

part! {
    /// Whether a holding earns credit if the job finishes (R30).
    #[derive(Copy)]
    enum Merit {
        None,
        /// Until it is rolled back.
        Standing,
        /// Sealed or accepted.
        Lasting,
    }
}

part! {
    /// How far one task has come.
    #[derive(Default)]
    struct Progress {
        /// Assignments so far.
        attempts: u32,
        /// How often the time to run has doubled.
        timeouts: u8,
        /// How often the time to fetch has doubled.
        failures: u8,
        /// Predecessors that are not finished.
        missing: u32,
        /// Readers that are still needed. The target is the one reader of a final task.
        needed_by: u32,
        /// In the finished set or, in a pass, done with for that pass.
        finished: bool,
        /// Has a seat in the frozen draw.
        seated: bool,
        /// Oldest first. Outside passes the newest is the one that stands.
        holders: Vec<Holding>,
        /// The members of the unsealed list, head first, or the backers of a sealed failure.
        list: Vec<Holding>,
        /// Whether that list claims a failure.
        list_failed: bool,
        /// The outputs that a list or votes have agreed on.
        sealed: Option<Arc<[Blob]>>,
        /// Draws that count against this pass's quota.
        drawn: u32,
        /// The claimants that were dealt this task in this pass.
        tried: BTreeSet<WorkerId>,
        /// The size of the newest holder's own outputs.
        output_bytes: u64,
    }
}

part! {
    pub(crate) struct Job {
        pub(crate) id: JobId,
        pub(crate) source: Address,
        pub(crate) submission: Arc<Submission>,
        pub(crate) pool: Pool,
        /// This job's entry among the state's alarms.
        pub(crate) alarm_ms: u64,
        wiring: Arc<Wiring>,
        tasks: Vec<Progress>,
        /// The executable tasks that wait for a draw.
        ready: BTreeSet<TaskId>,
        open: BTreeMap<OpenKey, Open>,
        /// The overdue attempts, by when they are closed for good.
        overdue: BTreeSet<(u64, TaskId, u32)>,
        /// Named in this block's Rejects. Empty between blocks.
        accused: Vec<TaskId>,
        window: Option<Window>,
        frozen: Option<Draw>,
        pass: Option<Pass>,
        /// `None` unless the job is voted.
        bound: Option<Bound>,
        votes: Votes,
        /// `None` unless the job moves.
        flow: Option<Flow>,
        /// The task whose failure a list or votes have confirmed.
        failure: Option<TaskId>,
        /// Whether the target has sent Watch.
        is_watched: bool,
        /// Tasks that are needed and not finished.
        remaining: u32,
        outputs: u32,
        accepted: u32,
        /// Draws at position 0, which spend the budget of policy `auto`.
        head_draws: u64,
        list_starts: u64,
        claimants_needed: u32,
        starved_since_ms: Option<u64>,
        source_due_ms: u64,
        target_due_ms: u64,
        submitted_ms: u64,
        tally: Tally,
        figures: Figures,
        ending: Option<Ending>,
    }
}

impl Job {
    pub(crate) fn new(
        id: JobId,
        source: Address,
        (submission, bound): (&Submission, Option<Bound>),
        (params, rules): (&Params, u16),
        roster: &Roster,
        now_ms: u64,
    ) -> Result<Self, Refusal> {
        let Submission { graph, terms, spec, .. } = submission;
        let liars = bound.map(|bound| bound.liars_among(roster.counted.len() as u32));
        let wiring = Wiring::new(graph, liars, &params.limits)?;
        let ids = || graph.iter().map(|(id, _)| id);
        let progress = |task| Progress {
            missing: wiring.predecessors(task).len() as u32,
            needed_by: wiring.successors(task).len().max(1) as u32,
            ..Progress::default()
        };
        let longest_list = graph.tasks.iter().filter_map(|task| task.kind.relays()).max();
        let data_bytes = total_bytes(&graph.inputs).saturating_add(spec.size_bytes);
        let moves = rules >= 2 && terms.policy == Policy::Auto;
        Ok(Self {
            id,
            source,
            submission: Arc::new(submission.clone()),
            pool: Pool::default(),
            alarm_ms: now_ms,
            tasks: ids().map(progress).collect(),
            ready: ids().filter(|task| wiring.predecessors(*task).is_empty()).collect(),
            open: BTreeMap::new(),
            overdue: BTreeSet::new(),
            accused: Vec::new(),
            window: Some(Window::new(roster, now_ms.saturating_add(params.claim_window_ms))),
            frozen: None,
            pass: None,
            bound,
            votes: Votes::default(),
            flow: moves.then(|| Flow::new(submission)),
            failure: None,
            is_watched: false,
            remaining: graph.tasks.len() as u32,
            outputs: ids().filter(|task| wiring.is_final(*task)).count() as u32,
            accepted: 0,
            head_draws: 0,
            list_starts: 0,
            claimants_needed: terms.min_claimants.max(u32::from(longest_list.unwrap_or(0)) + 1),
            starved_since_ms: None,
            source_due_ms: now_ms.saturating_add(terms.source_lease_ms),
            target_due_ms: now_ms.saturating_add(terms.target_lease_ms),
            submitted_ms: now_ms,
            tally: Tally { data_bytes, ..Tally::default() },
            figures: Figures::default(),
            ending: None,
            wiring: Arc::new(wiring),
        })
    }

    fn task(&self, task: TaskId) -> &Task {
        &self.submission.graph.tasks[task.index()]
    }

    fn at(&self, task: TaskId) -> &Progress {
        &self.tasks[task.index()]
    }

    fn at_mut(&mut self, task: TaskId) -> &mut Progress {
        &mut self.tasks[task.index()]
    }

    fn attempt(&self, task: TaskId, number: u32) -> AttemptId {
        AttemptId { job: self.id, task, number }
    }

    fn require_party(&self, sender: Address) -> Result<(), Refusal> {
        let parties = [self.source, self.submission.target];
        if parties.contains(&sender) { Ok(()) } else { Err(Refusal::NotParty) }
    }

    /// R5.
    pub(crate) fn renew(&mut self, sender: Address, turn: &mut Turn<'_>) -> Result<(), Refusal> {
        self.require_party(sender)?;
        let terms = &self.submission.terms;
        if sender == self.source {
            self.source_due_ms = turn.now_ms.saturating_add(terms.source_lease_ms);
        }
        if sender == self.submission.target {
            self.target_due_ms = turn.now_ms.saturating_add(terms.target_lease_ms);
        }
        turn.events.push(Event::Renewed { job: self.id, account: sender });
        Ok(())
    }

    /// R54. A second Watch shows nothing again, or it would be a cheap way to keep a node busy.
    pub(crate) fn watch(&mut self, sender: Address, turn: &mut Turn<'_>) -> Result<(), Refusal> {
        if sender != self.submission.target {
            return Err(Refusal::NotTarget);
        }
        if !std::mem::replace(&mut self.is_watched, true) {
            turn.events.push(Event::Watched { job: self.id });
        }
        Ok(())
    }

    /// R5.
    pub(crate) fn cancel(&mut self, sender: Address) -> Result<(), Refusal> {
        self.require_party(sender).map(|()| self.end(Ending::Cancelled))
    }

    pub(crate) fn end(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
    }

    /// R6 and R30: once the job has an ending, frees its workers and gives them their credit.
    pub(crate) fn conclude(&self, turn: &mut Turn<'_>) -> Option<JobStatus> {
        let ending = self.ending?;
        for open in self.open.values() {
            turn.roster.dequeue(open.worker, open.place, turn.now_ms);
        }
        self.flow.iter().for_each(|flow| flow.release(turn.roster, turn.now_ms));
        if ending == Ending::Finished {
            for holding in self.tasks.iter().flat_map(|task| &task.holders) {
                turn.roster[holding.worker].credit.tasks += u64::from(holding.merit != Merit::None);
            }
        }
        Some(self.status(turn.now_ms, turn.roster))
    }

    pub(crate) fn summary(&self, now_ms: u64) -> Summary {
        let tasks = self.tasks.len() as u32;
        Summary {
            job: self.id,
            source: self.source,
            target: self.submission.target,
            tag: self.submission.tag,
            workload: self.submission.needs.workload,
            tasks,
            finished: tasks - self.remaining,
            outputs: self.outputs,
            accepted: self.accepted,
            claimants: self.pool.all.workers(),
            tally: self.tally,
            submitted_ms: self.submitted_ms,
            updated_ms: now_ms,
            ending: self.ending,
        }
    }

    pub(crate) fn card(&self) -> JobCard {
        let Submission { tag, target, ref endpoints, spec, needs, terms, .. } = *self.submission;
        let source = Peer { address: self.source, endpoints: endpoints.clone() };
        JobCard { job: self.id, source, target, tag, spec, needs, terms }
    }
}

/// The keys of [`Job::open`] that belong to `task`.
fn attempts_of(task: TaskId) -> RangeInclusive<OpenKey> {
    (task, 0)..=(task, u32::MAX)
}

fn total_bytes(blobs: &[Blob]) -> u64 {
    blobs.iter().fold(0, |total, blob| total.saturating_add(blob.size_bytes))
}
