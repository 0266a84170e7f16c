//! One voted job as its events tell it (R33 to R44, R52, R53).
//!
//! A block has three steps here. Replies, claims and misses are taken as they come, once they fit
//! the job's state. Each seal or dropped claim must then be the next winner of the checker's own
//! count. Last, the checker works the whole draw out by itself, and the events must be that draw.

mod count;
mod deal;
mod ending;
mod poll;
mod replies;
mod task;
mod waves;
mod weight;

use std::collections::{BTreeSet, VecDeque};

use proctor_contract::{AttemptId, Bound, Event, JobId, Submission, TaskId};

use self::deal::Draw;
use self::task::{Task, tasks};
use self::weight::Scale;
use super::claimants::Claimants;
use super::consequences::{self, Consequence, Owed};
use super::dice::Mix;
use super::job::Scheme;
use super::lanes::{Lanes, Lateness, Place};
use super::table::{Rank, Table};
use super::{Fault, require};

/// R38.
const LEAST_LOAD_LIMIT: u64 = 8_192;

/// How far the present block has come (R1, R33).
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Replies,
    Count,
    Draw,
}

pub(super) struct VotedJob {
    job: JobId,
    bound: Bound,
    min_claimants: u64,
    /// Whether any task is Voted or Checked.
    needs_votes: bool,
    tasks: Vec<Task>,
    claimants: Claimants,
    /// The bound f, from the first draw on.
    liars: Option<u64>,
    scale: Scale,
    barred: BTreeSet<Rank>,
    /// The attempt under which a sealed failure is delivered.
    failure: Option<Place>,
    lanes: Lanes,
    /// Of the open attempts that are not overdue.
    load: u64,
    load_limit: u64,
    /// The tasks that the next count goes through.
    changed: BTreeSet<usize>,
    /// Every executable task is among these two.
    candidates: BTreeSet<usize>,
    stalled: BTreeSet<usize>,
    frozen: Option<(Draw, Mix)>,
    /// R53: the last freeze used up an open window.
    awaits_window: bool,
    /// The rest is about the present block.
    step: Step,
    owed: Owed,
    /// The events of its draw that have still to come.
    due: VecDeque<Event>,
}

impl VotedJob {
    pub(super) fn new(
        job: JobId,
        submission: &Submission,
        bound: Bound,
        table: &Table,
    ) -> Result<Self, Fault> {
        require!(table.rules >= 2, "R32", "it is voted, on a chain with rules {}", table.rules);
        let tasks = tasks(&submission.graph)?;
        Ok(Self {
            job,
            bound,
            min_claimants: submission.terms.min_claimants.into(),
            needs_votes: tasks.iter().any(|task| !task.is_fallible()),
            claimants: Claimants::default(),
            liars: None,
            scale: Scale::default(),
            barred: BTreeSet::new(),
            failure: None,
            lanes: Lanes::new(submission.terms, table),
            load: 0,
            load_limit: tasks.iter().map(|task| task.load).sum::<u64>().max(LEAST_LOAD_LIMIT),
            changed: BTreeSet::new(),
            candidates: (0..tasks.len()).collect(),
            stalled: BTreeSet::new(),
            frozen: None,
            awaits_window: false,
            step: Step::Replies,
            owed: BTreeSet::new(),
            due: VecDeque::new(),
            tasks,
        })
    }

    /// Checks that nothing is outstanding which the events so far call for at once.
    fn check_consequences(&self, table: &Table) -> Result<(), Fault> {
        consequences::check(&self.owed, table)?;
        require!(!self.is_bound_broken(), "R41", "it goes on, with more than f barred");
        Ok(())
    }

    fn place(&self, AttemptId { task, number, .. }: AttemptId) -> Result<Place, Fault> {
        require!(task.index() < self.tasks.len(), "R4", "there is no task {task}");
        Ok((task.index(), number))
    }

    fn attempt(&self, (task, number): Place) -> AttemptId {
        AttemptId { job: self.job, task: TaskId(task as u32), number }
    }

    /// The bound f.
    fn liars(&self) -> u64 {
        self.liars.unwrap_or(0)
    }

    fn is_bound_broken(&self) -> bool {
        self.barred.len() as u64 > self.liars()
    }

    /// Has the next count and the next freeze look at the task.
    fn touch(&mut self, task: usize) {
        self.changed.insert(task);
        self.reconsider(task);
    }

    /// Has the next freeze look at the task, although it may have stalled.
    fn reconsider(&mut self, task: usize) {
        self.stalled.remove(&task);
        self.candidates.insert(task);
    }

    fn set_finished(&mut self, task: usize, finished: bool) {
        if std::mem::replace(&mut self.tasks[task].finished, finished) == finished {
            return;
        }
        self.tasks[task].seated = false;
        for reader in self.tasks[task].successors.clone() {
            let waiting_for = &mut self.tasks[reader].unfinished_predecessors;
            *waiting_for = if finished { *waiting_for - 1 } else { *waiting_for + 1 };
            self.reconsider(reader);
        }
    }
}

impl Scheme for VotedJob {
    fn follow(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        match *event {
            Event::Ended(ref summary) => return self.end(summary.ending, table),
            _ if self.step == Step::Draw => return self.expect(Some(event)),
            _ if self.follow_consequence(event, table)? => return Ok(()),
            _ => self.check_consequences(table)?,
        }
        match *event {
            Event::Decided { .. } | Event::ClaimDropped { .. } => self.follow_count(event, table),
            Event::Bounded { .. } | Event::Ticket { .. } | Event::Assigned { .. } => {
                self.draw(table)?;
                self.expect(Some(event))
            }
            _ => {
                let in_time = self.step == Step::Replies;
                require!(in_time, "R33", "it counts votes before its last reply");
                self.hear(event, table)
            }
        }
    }

    fn end_draw(&mut self, table: &Table) -> Result<(), Fault> {
        self.draw(table)?;
        self.step = Step::Replies;
        self.expect(None)
    }

    fn awaits_block(&self) -> bool {
        let has_work = self.frozen.is_some() || self.awaits_window || !self.changed.is_empty();
        has_work && self.failure.is_none()
    }

    fn claimants(&self) -> &Claimants {
        &self.claimants
    }

    fn lanes(&self) -> &Lanes {
        &self.lanes
    }

    fn lanes_mut(&mut self) -> &mut Lanes {
        &mut self.lanes
    }

    fn silence(&mut self, worker: Rank) {
        self.miss(worker, None);
        self.candidates.append(&mut self.stalled);
    }

    fn may_move(&self) -> bool {
        self.lanes.is_moving() && self.failure.is_none()
    }

    fn may_take(&self, (task, number): Place, taker: Rank) -> bool {
        let task = &self.tasks[task];
        let is_present = task.open[&number].judges_claim == task.claim.is_some();
        task.is_ready() && is_present && task.may_ask(taker)
    }

    fn hand_over(
        &mut self,
        place @ (index, number): Place,
        taker: Rank,
        table: &Table,
    ) -> (u32, u16) {
        let attempt = self.tasks[index].open[&number];
        self.give_ask_back(index, attempt);
        self.remove(place, attempt, table);
        self.open(index, taker, table)
    }

    fn has_tasks_to_seat(&mut self) -> bool {
        self.load < self.load_limit && self.first_executable().is_some()
    }

    fn leave_open(&mut self, (index, number): Place, why: Lateness, table: &Table) {
        let task = &mut self.tasks[index];
        if let Some(attempt) = task.open.get_mut(&number) {
            attempt.overdue = true;
            self.lanes.leave_open(attempt.key(), why, table.now_ms);
            task.deadlines += 1;
            self.load -= task.load;
            self.touch(index);
        }
    }
}
