//! One voted job as its events tell it (R33 to R44).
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

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use proctor_contract::{AttemptId, Bound, Event, JobId, Submission, TaskId};

use self::deal::Draw;
use self::task::{Task, tasks};
use self::weight::Scale;
use super::claimants::Claimants;
use super::dice::Mix;
use super::table::{Rank, Table};
use super::{Fault, require};

/// R38.
const LEAST_LOAD_LIMIT: u64 = 8_192;

/// A task's index and the number of one of its attempts.
type Place = (usize, u32);

/// An event that the one before it calls for. Several may come in any order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Consequence {
    Bar(Place, Rank),
    HoldersWanted(usize),
    TakeBack(Place),
}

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
    assignments: u64,
    /// Each worker's open attempts, by their serial numbers.
    open: BTreeMap<Rank, BTreeMap<u64, Place>>,
    /// Of the open attempts that are not overdue.
    load: u64,
    load_limit: u64,
    /// The tasks that the next count goes through.
    changed: BTreeSet<usize>,
    /// Every executable task is among these two.
    candidates: BTreeSet<usize>,
    stalled: BTreeSet<usize>,
    frozen: Option<(Draw, Mix)>,
    /// The rest is about the present block.
    step: Step,
    owed: BTreeSet<Consequence>,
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
            assignments: 0,
            open: BTreeMap::new(),
            load: 0,
            load_limit: tasks.iter().map(|task| task.load).sum::<u64>().max(LEAST_LOAD_LIMIT),
            changed: BTreeSet::new(),
            candidates: (0..tasks.len()).collect(),
            stalled: BTreeSet::new(),
            frozen: None,
            step: Step::Replies,
            owed: BTreeSet::new(),
            due: VecDeque::new(),
            tasks,
        })
    }

    pub(super) fn follow(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        match *event {
            Event::Ended(ref summary) => return self.end(summary.ending, table),
            _ if self.step == Step::Draw => return self.expect(Some(event)),
            Event::Barred { attempt, worker } => {
                return self.bar(self.place(attempt)?, table.rank(&worker)?, table);
            }
            Event::Cancelled { attempt, worker } => {
                return self.take_back(self.place(attempt)?, table.rank(&worker)?, table);
            }
            Event::HoldersWanted { task, .. } => {
                let owed = self.owed.remove(&Consequence::HoldersWanted(task.index()));
                require!(owed, "R43", "holders are wanted for task {task} without cause");
                return Ok(());
            }
            _ => self.check_consequences(table)?,
        }
        match *event {
            Event::Decided { .. } | Event::ClaimDropped { .. } => self.follow_count(event, table),
            Event::Bounded { .. } | Event::Ticket { .. } | Event::Assigned { .. } => {
                self.draw(table)?;
                self.expect(Some(event))
            }
            _ => {
                require!(
                    self.step == Step::Replies,
                    "R33",
                    "it counts votes before its last reply"
                );
                self.hear(event, table)
            }
        }
    }

    pub(super) fn end_block(&mut self, table: &Table) -> Result<(), Fault> {
        self.draw(table)?;
        self.expect(None)?;
        self.step = Step::Replies;
        self.claimants.missed.clear();
        Ok(())
    }

    /// Whether the next block has work for the job, even if it is empty.
    pub(super) fn awaits_block(&self) -> bool {
        self.failure.is_none() && (self.frozen.is_some() || !self.changed.is_empty())
    }

    /// Checks that nothing is outstanding which the events so far call for at once.
    fn check_consequences(&self, table: &Table) -> Result<(), Fault> {
        match self.owed.first() {
            Some(&Consequence::Bar((task, _), worker)) => {
                let worker = table.address(worker);
                Err((
                    "R41",
                    format!("{worker:?} voted against task {task}'s seal, and is not barred"),
                ))
            }
            Some(Consequence::HoldersWanted(task)) => {
                Err(("R43", format!("task {task} is rejected, and no holders are wanted")))
            }
            Some(Consequence::TakeBack((task, number))) => {
                Err(("R39", format!("attempt {number} of task {task} is not taken back")))
            }
            None => {
                require!(!self.is_bound_broken(), "R41", "it goes on, with more than f barred");
                Ok(())
            }
        }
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
