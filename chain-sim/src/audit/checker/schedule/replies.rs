//! Replies and verdicts in a job without votes, and the seals and rollbacks that follow.

use proctor_contract::{Event, TaskId};

use super::Schedule;
use crate::audit::checker::consequences::Consequence;
use crate::audit::checker::lanes::Place;
use crate::audit::checker::node::Member;
use crate::audit::checker::table::{Rank, Table};
use crate::audit::checker::{Fault, require};

impl Schedule {
    /// R49: the worker that holds the newest output of a task that is not sealed.
    fn unsealed_holder(&self, task: usize, table: &Table) -> Option<Rank> {
        let node = &self.nodes[task];
        table.rank(&node.holder.filter(|_| !node.sealed)?.1).ok()
    }

    pub(super) fn done(
        &mut self,
        task: usize,
        member: Member,
        failed: bool,
        table: &Table,
    ) -> Result<(), Fault> {
        let (place, worker) = ((task, member.0), table.rank(&member.1)?);
        self.lanes.reply(self.key(place, worker, table)?, true, table.now_ms);
        self.close(place, table);
        if self.lanes.is_moving() {
            self.end_race(place, worker, failed, table);
        }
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

    /// R45, R49 and R51: what a result means for its inputs' holders and its task's other attempts.
    fn end_race(&mut self, (task, number): Place, worker: Rank, failed: bool, table: &Table) {
        for input in self.nodes[task].predecessors.iter().filter(|_| !failed) {
            self.unsealed_holder(*input, table).inspect(|holder| self.lanes.stand(*holder));
        }
        let overtakes = !failed && self.lanes.lane(worker).has_stood();
        for (other, key) in &self.nodes[task].open {
            let overtaken = self.lanes.overtakes(number, *key).filter(|_| overtakes);
            self.owed.insert(overtaken.unwrap_or(Consequence::TakeBack((task, *other))));
        }
        self.nodes[task].seated = false;
    }

    pub(super) fn seal(&mut self, task: usize, failed: bool) -> Result<(), Fault> {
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

    pub(super) fn reject(
        &mut self,
        place @ (task, _): Place,
        worker: Rank,
        inputs: &[TaskId],
        table: &Table,
    ) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let reads = |input: &TaskId| node.predecessors.binary_search(&input.index()).is_ok();
        let own = inputs.iter().all(|input| node.list.is_empty() && reads(input));
        require!(own, "R16", "a Reject of task {task} names what it may not");
        if self.pass.is_none() {
            self.accused.extend(inputs.iter().map(|input| input.index()));
        }
        self.lanes.reply(self.key(place, worker, table)?, false, table.now_ms);
        let holders = inputs.iter().filter_map(|input| self.unsealed_holder(input.index(), table));
        let struck = node.list.last().and_then(|(_, member)| table.rank(member).ok());
        for refused in Vec::from_iter(holders.chain(struck).chain([worker])) {
            self.lanes.refuse(refused);
        }
        self.give_up(place, table);
        Ok(())
    }

    /// R18, R19 and R49.
    pub(super) fn judge(&mut self, task: usize, holder: Rank, event: &Event) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let delivered =
            node.successors.is_empty() && node.needed_readers > 0 && node.holder.is_some();
        require!(delivered || self.failed, "R18", "task {task} has no delivery to judge");
        if matches!(event, Event::OutputRejected { .. }) {
            self.accused.extend(self.pass.is_none().then_some(task));
            self.lanes.refuse(holder);
            return Ok(());
        }
        if !node.sealed {
            self.lanes.stand(holder);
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
    pub(super) fn roll_back(&mut self, task: usize, member: Member) -> Result<(), Fault> {
        let node = &self.nodes[task];
        let reached = self.accused.contains(&task) || node.unfinished_predecessors > 0;
        let stands = node.finished && node.needed_readers > 0 && node.holder == Some(member);
        let prunes = self.pass.is_none() && !self.failed;
        require!(reached && stands && prunes, "R17", "task {task} is rolled back without cause");
        self.set_finished(task, false);
        Ok(())
    }
}
