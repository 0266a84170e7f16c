//! One job of rules 1 as its events tell it, and the conditions that each event must meet.

use std::collections::{BTreeSet, HashSet, VecDeque};

use proctor_contract::{
    Address, AttemptId, Ending, Event, JobId, Kind, Policy, Submission, TaskId, Terms,
};

use super::claimants::Claimants;
use super::draws::{Frozen, quota};
use super::node::{Member, Node, nodes};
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
    pub(super) longest_list: usize,
    /// A list has confirmed a failure.
    pub(super) failed: bool,
    head_draws: usize,
    pub(super) pass: Option<Pass>,
    pub(super) frozen: Option<Frozen>,
    /// Every executable task is among these.
    pub(super) candidates: BTreeSet<usize>,
    /// The rest is about the present block. This is what its draw has still to assign.
    pub(super) due: Option<VecDeque<(usize, Address)>>,
    changed: Vec<usize>,
    accused: BTreeSet<usize>,
}

impl Schedule {
    pub(super) fn new(job: JobId, submission: &Submission) -> Result<Self, Fault> {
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
            longest_list: lists.max().unwrap_or(0).into(),
            failed: false,
            head_draws: 0,
            pass: None,
            frozen: None,
            candidates: (0..graph.tasks.len()).collect(),
            due: None,
            changed: Vec::new(),
            accused: BTreeSet::new(),
        })
    }

    pub(super) fn follow(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        if let Some((attempt, worker)) = event.attempt() {
            let task = self.index(attempt.task)?;
            self.follow_attempt(event, attempt, worker, table)?;
            self.touch(task);
            return Ok(());
        }
        self.claimants.follow(event, table)?;
        match *event {
            Event::Sealed { task, failed, .. } => self.seal(self.index(task)?, failed)?,
            Event::PassStarted { pass, last, .. } => self.start_pass(pass, last)?,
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
        match *event {
            Event::Assigned { position, .. } => self.assign(task, member, position, table),
            Event::Done { failed, .. } => self.done(task, member, failed),
            Event::Bounced { .. } => self.close(task, member),
            Event::Rejected { ref inputs, .. } => self.reject(task, member, inputs),
            Event::TimedOut { .. } => {
                let worker = table.rank(&worker)?;
                self.claimants.missed.insert(worker);
                self.pass.iter_mut().for_each(|pass| pass.missed.extend([worker]));
                self.give_up(task, member)
            }
            Event::Cancelled { .. } => {
                let rank = table.rank(&worker)?;
                let gone = self.claimants.missed.contains(&rank)
                    || self.claimants.presence(rank).is_none();
                let moot = self.failed || self.is_doomed(task);
                require!(gone || moot, "R17", "task {task} is taken from {worker:?} without cause");
                self.give_up(task, member)
            }
            Event::Struck { .. } => {
                let due = std::mem::take(&mut self.nodes[task].owes_strike) || self.is_doomed(task);
                let last = self.nodes[task].list.pop() == Some(member);
                require!(due && last, "R26", "{worker:?} is struck off task {task} without cause");
                Ok(())
            }
            Event::RolledBack { .. } => self.roll_back(task, member),
            Event::Accepted { .. } | Event::OutputRejected { .. } => self.judge(task, event),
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

    fn assign(
        &mut self,
        task: usize,
        (number, worker): Member,
        position: u16,
        table: &Table,
    ) -> Result<(), Fault> {
        if self.due.is_none() {
            self.check_changed()?;
        }
        match self.draw(table)?.pop_front() {
            Some((seat, drawn)) if seat == task => require!(
                drawn == worker,
                "R10",
                "task {task} goes to {worker:?}, where the beacon draws {drawn:?}"
            ),
            Some((seat, _)) if seat < task => return Err(left_out(seat)),
            _ => {
                return Err((
                    "R9",
                    format!("task {task} is assigned, and has no seat in the draw"),
                ));
            }
        }
        let node = &mut self.nodes[task];
        let in_order = number == node.attempts && usize::from(position) == node.list.len();
        require!(in_order, "R24", "task {task} is assigned under a wrong number or position");
        node.attempts += 1;
        node.open.insert(number, worker);
        if position == 0 {
            self.head_draws += 1;
            if self.pass.is_some() {
                node.drawn += 1;
                node.tried.push(table.rank(&worker)?);
            }
        }
        Ok(())
    }

    fn close(&mut self, task: usize, (number, worker): Member) -> Result<(), Fault> {
        let held = self.nodes[task].open.remove(&number) == Some(worker);
        require!(held, "R14", "attempt {number} of task {task} is not open with {worker:?}");
        Ok(())
    }

    fn give_up(&mut self, task: usize, member: Member) -> Result<(), Fault> {
        self.nodes[task].owes_strike = !self.nodes[task].list.is_empty();
        self.close(task, member)
    }

    fn done(&mut self, task: usize, member: Member, failed: bool) -> Result<(), Fault> {
        self.close(task, member)?;
        let node = &mut self.nodes[task];
        if node.is_unsealed_listed() && node.list.is_empty() {
            node.drawn = node.drawn.saturating_sub(1);
        }
        if failed || node.is_unsealed_listed() || !node.list.is_empty() {
            node.list.push(member);
        } else {
            node.holder = Some(member);
            if self.pass.is_none() {
                self.set_finished(task, true);
            }
        }
        Ok(())
    }

    fn seal(&mut self, task: usize, failed: bool) -> Result<(), Fault> {
        let node = &mut self.nodes[task];
        require!(node.list_is_full(), "R27", "task {task} is sealed by too short a list");
        if failed {
            self.failed = true;
        } else {
            (node.sealed, node.holder) = (true, std::mem::take(&mut node.list).pop());
            self.set_finished(task, true);
        }
        Ok(())
    }

    fn reject(&mut self, task: usize, member: Member, inputs: &[TaskId]) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let reads = |input: &TaskId| node.predecessors.binary_search(&input.index()).is_ok();
        let own = inputs.iter().all(|input| node.list.is_empty() && reads(input));
        require!(own, "R16", "a Reject of task {task} names what it may not");
        if self.pass.is_none() {
            self.accused.extend(inputs.iter().map(|input| input.index()));
        }
        self.give_up(task, member)
    }

    /// R18 and R19.
    fn judge(&mut self, task: usize, event: &Event) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let delivered =
            node.successors.is_empty() && node.needed_readers > 0 && node.holder.is_some();
        require!(delivered || self.failed, "R18", "task {task} has no delivery to judge");
        if matches!(event, Event::OutputRejected { .. }) {
            self.accused.extend(self.pass.is_none().then_some(task));
            return Ok(());
        }
        let mut lost_a_reader = Vec::from_iter((!self.failed).then_some(task));
        while let Some(task) = lost_a_reader.pop() {
            let node = &mut self.nodes[task];
            node.needed_readers -= 1;
            if node.needed_readers == 0 {
                node.seated = false;
                lost_a_reader.extend(&node.predecessors);
                self.changed.push(task);
            }
        }
        Ok(())
    }

    /// R17: nothing but the closure is rolled back. `check_changed` sees to it that all of it is.
    fn roll_back(&mut self, task: usize, member: Member) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let reached = self.accused.contains(&task) || node.unfinished_predecessors > 0;
        let stands = node.finished && node.needed_readers > 0 && node.holder == Some(member);
        let prunes = self.pass.is_none() && !self.failed;
        require!(reached && stands && prunes, "R17", "task {task} is rolled back without cause");
        self.set_finished(task, false);
        Ok(())
    }

    /// R28: whether the job has made the assignments that policy `auto` allows for rollback.
    pub(super) fn must_start_passes(&self) -> bool {
        let spent = self.head_draws >= 2 * self.nodes.len() + 16;
        spent && self.terms.policy == Policy::Auto && self.pass.is_none()
    }

    fn start_pass(&mut self, number: u32, last: bool) -> Result<(), Fault> {
        self.check_changed()?;
        let over = |node: &Node| node.finished || node.needed_readers == 0;
        let in_turn = match &self.pass {
            None => number == 1 && self.must_start_passes(),
            Some(pass) => !pass.last && number == pass.number + 1 && self.nodes.iter().all(over),
        };
        require!(in_turn, "R28", "pass {number} starts out of turn");
        let is_last = number >= 5 && quota(number) >= self.claimants.count() as u64;
        require!(last == is_last, "R29", "pass {number} is wrong about being the last");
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
    fn check_changed(&mut self) -> Result<(), Fault> {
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

    pub(super) fn end_block(&mut self, table: &Table) -> Result<(), Fault> {
        self.check_changed()?;
        if let Some((task, _)) = self.draw(table)?.front() {
            return Err(left_out(*task));
        }
        if table.draw_delay > 0 && self.frozen.is_none() {
            self.frozen = self.freeze(table)?;
        }
        self.due = None;
        self.claimants.missed.clear();
        Ok(())
    }
}

fn not_voted() -> Fault {
    ("R33", "it has no bound, and an event of a voted job".into())
}

fn left_out(task: usize) -> Fault {
    ("R9", format!("task {task} is executable, and left out of the draw"))
}
