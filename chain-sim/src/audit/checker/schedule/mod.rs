//! One job without votes as its events tell it, and the conditions that each event must meet.

mod attempts;
mod replies;

use std::collections::{BTreeSet, HashSet, VecDeque};

use proctor_contract::{
    Address, AttemptId, Ending, Event, JobId, Kind, Policy, Submission, TaskId, Terms,
};

use super::claimants::Claimants;
use super::consequences::{self, Consequence, Owed};
use super::draws::{Frozen, quota};
use super::job::Scheme;
use super::lanes::{Lanes, Lateness, Place};
use super::node::{Node, nodes};
use super::table::{Rank, Table};
use super::{Fault, require};

pub(super) struct Pass {
    pub(super) number: u32,
    pub(super) last: bool,
    pub(super) missed: HashSet<Rank>,
}

pub(super) struct Schedule {
    pub(super) job: JobId,
    pub(super) terms: Terms,
    pub(super) nodes: Vec<Node>,
    pub(super) claimants: Claimants,
    lanes: Lanes,
    pub(super) longest_list: usize,
    /// A list has confirmed a failure.
    pub(super) failed: bool,
    head_draws: usize,
    moves: usize,
    pub(super) pass: Option<Pass>,
    pub(super) frozen: Option<Frozen>,
    /// Every executable task is among these.
    pub(super) candidates: BTreeSet<usize>,
    /// The rest is about the present block. This is what its draw has still to assign.
    pub(super) due: Option<VecDeque<(usize, Address)>>,
    owed: Owed,
    changed: Vec<usize>,
    accused: BTreeSet<usize>,
}

impl Schedule {
    pub(super) fn new(job: JobId, submission: &Submission, table: &Table) -> Result<Self, Fault> {
        let graph = &submission.graph;
        let is_voted = |kind| matches!(kind, Kind::Voted { .. } | Kind::Checked { .. });
        let plain = !graph.tasks.iter().any(|task| is_voted(task.kind));
        require!(plain, "R33", "it has no bound, and a task that needs votes");
        let lists = graph.tasks.iter().filter_map(|task| task.kind.relays());
        Ok(Self {
            job,
            terms: submission.terms,
            nodes: nodes(graph),
            claimants: Claimants::default(),
            lanes: Lanes::new(submission.terms, table),
            longest_list: lists.max().unwrap_or(0).into(),
            failed: false,
            head_draws: 0,
            moves: 0,
            pass: None,
            frozen: None,
            candidates: (0..graph.tasks.len()).collect(),
            due: None,
            owed: Owed::new(),
            changed: Vec::new(),
            accused: BTreeSet::new(),
        })
    }

    fn follow_job(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        self.claimants.follow(event, &mut self.owed, table)?;
        match *event {
            Event::Claimed { worker, .. } => self.lanes.claim(table.rank(&worker)?, table),
            Event::Withdrew { worker, .. } => {
                let worker = table.rank(&worker)?;
                let holds_any = self.lanes.of(worker).next().is_some();
                self.head_draws += usize::from(self.lanes.is_moving() && holds_any);
                self.lanes.dismiss(worker, &mut self.owed);
            }
            Event::Sealed { task, failed, .. } => self.seal(self.index(task)?, failed)?,
            Event::PassStarted { pass, last, .. } => self.start_pass(pass, last, table)?,
            Event::Ended(ref summary) if summary.ending == Some(Ending::Finished) => {
                let needed = self.nodes.iter().rposition(|node| node.needed_readers > 0);
                require!(needed.is_none(), "R18", "it is finished, with an output not accepted");
            }
            Event::Ended(ref summary) => {
                use Ending::{BoundBroken, OutputLost, Undecided};
                if let Some(BoundBroken { .. } | OutputLost { .. } | Undecided { .. }) =
                    summary.ending
                {
                    return Err(not_voted());
                }
            }
            Event::Bounded { .. } | Event::Ticket { .. } | Event::HoldersWanted { .. } => {
                return Err(not_voted());
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_attempt(
        &mut self,
        event: &Event,
        attempt: AttemptId,
        worker: Address,
        table: &Table,
    ) -> Result<(), Fault> {
        let (task, member) = (attempt.task.index(), (attempt.number, worker));
        let (place, rank) = ((task, attempt.number), table.rank(&worker)?);
        match *event {
            Event::Assigned { position, .. } => self.assign(task, member, position, table),
            Event::Done { failed, .. } => self.done(task, member, failed, table),
            Event::Bounced { .. } => {
                self.lanes.reply(self.key(place, rank, table)?, false, table.now_ms);
                self.lanes.refuse(rank);
                self.close(place, table);
                Ok(())
            }
            Event::Rejected { ref inputs, .. } => self.reject(place, rank, inputs, table),
            Event::Overdue { .. } => self.overdue(place, rank, table),
            Event::TimedOut { .. } => self.time_out(place, rank, table),
            Event::Overtaken { .. } => {
                let owed = self.owed.remove(&Consequence::Overtaken(place));
                require!(owed, "R51", "{attempt} is overtaken without cause");
                self.key(place, rank, table)?;
                self.lanes.miss(rank, Some(place), &mut self.owed);
                self.close(place, table);
                Ok(())
            }
            Event::Cancelled { .. } => self.take_back(place, rank, table),
            Event::Struck { .. } => {
                let due = std::mem::take(&mut self.nodes[task].owes_strike) || self.is_doomed(task);
                let last = self.nodes[task].list.pop() == Some(member);
                require!(due && last, "R26", "{worker:?} is struck off task {task} without cause");
                Ok(())
            }
            Event::RolledBack { .. } => self.roll_back(task, member),
            Event::Accepted { .. } | Event::OutputRejected { .. } => self.judge(task, rank, event),
            _ => Err(not_voted()),
        }
    }

    fn index(&self, task: TaskId) -> Result<usize, Fault> {
        require!(task.index() < self.nodes.len(), "R4", "there is no task {task}");
        Ok(task.index())
    }

    fn touch(&mut self, task: usize) {
        self.changed.push(task);
        if self.nodes[task].is_executable() {
            self.candidates.insert(task);
        }
    }

    /// R17 and R19: whether the task may have no assignment and no list.
    fn is_doomed(&self, task: usize) -> bool {
        let node = &self.nodes[task];
        node.needed_readers == 0 || (self.pass.is_none() && node.unfinished_predecessors > 0)
    }

    pub(super) fn set_finished(&mut self, task: usize, finished: bool) {
        if std::mem::replace(&mut self.nodes[task].finished, finished) == finished {
            return;
        }
        for place in 0..self.nodes[task].successors.len() {
            let successor = self.nodes[task].successors[place];
            let node = &mut self.nodes[successor];
            if finished {
                node.unfinished_predecessors -= 1;
            } else {
                node.unfinished_predecessors += 1;
                node.seated = false;
            }
            self.touch(successor);
        }
    }

    /// R28 and R45: whether the job has made the assignments that policy `auto` allows for rollback.
    pub(super) fn must_start_passes(&self) -> bool {
        let spent = self.head_draws >= 2 * self.nodes.len() + 16 + self.moves.min(self.nodes.len());
        spent && self.terms.policy == Policy::Auto && self.pass.is_none()
    }

    fn start_pass(&mut self, number: u32, last: bool, table: &Table) -> Result<(), Fault> {
        self.owed.remove(&Consequence::FirstPass);
        self.check_changed(table)?;
        let over = |node: &Node| node.finished || node.needed_readers == 0;
        let in_turn = match &self.pass {
            None => number == 1 && self.must_start_passes(),
            Some(pass) => !pass.last && number == pass.number + 1 && self.nodes.iter().all(over),
        };
        require!(in_turn, "R28", "pass {number} starts out of turn");
        let is_last = number >= 5 && quota(number) >= self.claimants.count() as u64;
        require!(last == is_last, "R29", "pass {number} is wrong about being the last");
        let is_cleared = self.lanes.entries().all(|entry| entry.overdue.is_none());
        require!(is_cleared, "R45", "pass {number} starts while an attempt is overdue");
        self.lanes.stop_moving();
        self.pass = Some(Pass { number, last, missed: HashSet::new() });
        for node in &mut self.nodes {
            (node.finished, node.drawn) = (false, 0);
            node.unfinished_predecessors = node.predecessors.len();
            node.tried.clear();
        }
        self.candidates = (0..self.nodes.len()).collect();
        Ok(())
    }

    /// Checks that the block has drawn all the consequences of its replies.
    fn check_changed(&mut self, table: &Table) -> Result<(), Fault> {
        consequences::check(&self.owed, table)?;
        let (accused, changed) =
            (std::mem::take(&mut self.accused), std::mem::take(&mut self.changed));
        if self.failed {
            return Ok(());
        }
        let stands = |node: &Node| node.finished && node.needed_readers > 0;
        for task in accused {
            require!(!stands(&self.nodes[task]), "R17", "task {task} is rejected and still stands");
        }
        for task in changed {
            let node = &self.nodes[task];
            let at_rest = !stands(node) && node.open.is_empty() && node.list.is_empty();
            if node.needed_readers == 0 {
                require!(at_rest, "R19", "task {task} goes on, and is not needed");
            } else if self.is_doomed(task) {
                require!(at_rest, "R17", "task {task} goes on, with an input rolled back");
            }
            require!(!node.owes_strike, "R26", "a relay of task {task} gave up and struck nobody");
            require!(!node.list_is_full(), "R27", "the list of task {task} is full and not sealed");
        }
        Ok(())
    }
}

impl Scheme for Schedule {
    fn follow(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        // These may come while others are owed, and an ending voids all attempts (R6).
        use Event::{Assigned, Cancelled, Ended, Lapsed, Overdue, Overtaken, PassStarted, Struck};
        match event {
            Cancelled { .. } | Struck { .. } | Overdue { .. } | Overtaken { .. } => {}
            Lapsed { .. } | Assigned { .. } | PassStarted { .. } | Ended(_) => {}
            _ => consequences::check(&self.owed, table)?,
        }
        let Some((attempt, worker)) = event.attempt() else { return self.follow_job(event, table) };
        let task = self.index(attempt.task)?;
        self.follow_attempt(event, attempt, worker, table)?;
        self.touch(task);
        Ok(())
    }

    fn end_draw(&mut self, table: &Table) -> Result<(), Fault> {
        self.check_changed(table)?;
        if let Some((task, _)) = self.draw(table)?.front() {
            return Err(left_out(*task));
        }
        if table.draw_delay > 0 && self.frozen.is_none() {
            self.frozen = self.freeze(table)?;
        }
        self.due = None;
        Ok(())
    }

    fn awaits_block(&self) -> bool {
        self.frozen.is_some()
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
        self.lanes.miss(worker, None, &mut self.owed);
    }

    fn may_move(&self) -> bool {
        self.lanes.is_moving() && !self.failed
    }

    fn may_take(&self, (task, _): Place, taker: Rank) -> bool {
        // A task with a waiting attempt has no seat, and a Done or a rollback would have closed it.
        self.nodes[task].open.values().all(|(worker, _)| *worker != taker)
    }

    fn hand_over(&mut self, place: Place, taker: Rank, table: &Table) -> (u32, u16) {
        self.close(place, table);
        self.moves += 1;
        (self.open(place.0, taker, table), 0)
    }

    fn has_tasks_to_seat(&mut self) -> bool {
        false
    }

    fn leave_open(&mut self, (task, number): Place, why: Lateness, table: &Table) {
        let node = &mut self.nodes[task];
        self.lanes.leave_open(node.open[&number], why, table.now_ms);
        node.awaited -= 1;
        node.deadlines += 1;
        self.head_draws -= 1;
        self.touch(task);
    }
}

fn not_voted() -> Fault {
    ("R33", "it has no bound, and an event of a voted job".into())
}

fn left_out(task: usize) -> Fault {
    ("R9", format!("task {task} is executable, and left out of the draw"))
}
