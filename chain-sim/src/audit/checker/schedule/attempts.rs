//! Attempts of a job without votes: how they open, and close with no reply.

use super::{Schedule, left_out};
use crate::audit::checker::consequences::{self, Consequence};
use crate::audit::checker::job::Scheme;
use crate::audit::checker::lanes::{Key, Lateness, Place, Tie, not_open};
use crate::audit::checker::node::Member;
use crate::audit::checker::table::{Rank, Table};
use crate::audit::checker::times::{Clock, Peers};
use crate::audit::checker::{Fault, require};

impl Schedule {
    pub(super) fn assign(
        &mut self,
        task: usize,
        (number, worker): Member,
        position: u16,
        table: &Table,
    ) -> Result<(), Fault> {
        if self.due.is_none() {
            self.check_changed(table)?;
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
        let worker = table.rank(&worker)?;
        if position == 0 {
            self.head_draws += 1;
            if self.pass.is_some() {
                node.drawn += 1;
                node.tried.push(worker);
            }
        }
        self.open(task, worker, table);
        if self.claimants.presence(worker).is_none() {
            self.lanes.dismiss(worker, &mut self.owed);
        }
        Ok(())
    }

    /// Opens the task's next attempt, and gives its number.
    pub(super) fn open(&mut self, task: usize, worker: Rank, table: &Table) -> u32 {
        let node = &mut self.nodes[task];
        let in_list = node.is_unsealed_listed() || !node.list.is_empty();
        let tie = if in_list { Tie::List } else { Tie::Loose };
        let (number, peers) = (node.attempts, Peers::Layer { position: 0, depth: node.depth });
        let clock = Clock { peers, layer: peers, doublings: node.deadlines };
        node.open
            .insert(number, self.lanes.assign(((task, number), worker), tie, clock, table.now_ms));
        node.attempts += 1;
        node.awaited += 1;
        number
    }

    /// R14.
    pub(super) fn key(
        &self,
        (task, number): Place,
        worker: Rank,
        table: &Table,
    ) -> Result<Key, Fault> {
        let key = self.nodes[task].open.get(&number).filter(|(assignee, _)| *assignee == worker);
        key.copied().ok_or_else(|| not_open((task, number), worker, table))
    }

    pub(super) fn close(&mut self, (task, number): Place, table: &Table) {
        let node = &mut self.nodes[task];
        if let Some(key) = node.open.remove(&number) {
            node.awaited -= usize::from(self.lanes.entry(key).overdue.is_none());
            self.lanes.close(key, table.now_ms);
        }
    }

    pub(super) fn give_up(&mut self, place @ (task, _): Place, table: &Table) {
        let node = &mut self.nodes[task];
        let key = node.open.get(&place.1);
        node.owes_strike |=
            !node.list.is_empty() && key.is_some_and(|key| self.lanes.entry(*key).tie == Tie::List);
        self.close(place, table);
    }

    /// R45 and R51.
    pub(super) fn overdue(
        &mut self,
        place: Place,
        worker: Rank,
        table: &Table,
    ) -> Result<(), Fault> {
        let key = self.key(place, worker, table)?;
        if !self.owed.remove(&Consequence::Overdue(place)) {
            consequences::check(&self.owed, table)?;
            let stays_open = self.lanes.is_moving() && self.lanes.entry(key).tie != Tie::List;
            require!(stays_open, "R45", "no attempt of task {} can be overdue", place.0);
            self.lanes.check_deadline(key, table.now_ms)?;
            self.lanes.miss(worker, Some(place), &mut self.owed);
        }
        self.leave_open(place, Lateness::Missed, table);
        Ok(())
    }

    /// R22 and R45.
    pub(super) fn time_out(
        &mut self,
        place: Place,
        worker: Rank,
        table: &Table,
    ) -> Result<(), Fault> {
        let key = self.key(place, worker, table)?;
        let entry = self.lanes.entry(key);
        if entry.overdue.is_some() {
            self.head_draws += 1;
        } else {
            let stays_open = self.lanes.is_moving() && entry.tie != Tie::List;
            require!(!stays_open, "R45", "task {} times out, and was never overdue", place.0);
            self.lanes.check_deadline(key, table.now_ms)?;
            self.pass.iter_mut().for_each(|pass| pass.missed.extend([worker]));
            let node = &mut self.nodes[place.0];
            node.deadlines += u32::from(node.list.len() <= 1);
            self.lanes.miss(worker, Some(place), &mut self.owed);
        }
        self.give_up(place, table);
        Ok(())
    }

    pub(super) fn take_back(
        &mut self,
        place: Place,
        worker: Rank,
        table: &Table,
    ) -> Result<(), Fault> {
        let (task, key) = (place.0, self.key(place, worker, table)?);
        let has_cause = self.owed.contains(&Consequence::TakeBack(place))
            || self.failed
            || self.is_doomed(task);
        if !has_cause {
            let clears = self.must_start_passes() && self.lanes.entry(key).overdue.is_some();
            let worker = table.address(worker);
            require!(clears, "R17", "task {task} is taken from {worker:?} without cause");
            self.owed.insert(Consequence::FirstPass);
        }
        // R45: the budget does not count one that a miss, a withdrawal or a Done takes back.
        let entry = self.lanes.entry(key);
        let is_counted =
            self.lanes.is_moving() && entry.tie != Tie::List && entry.overdue.is_none();
        let is_owed = self.owed.remove(&Consequence::TakeBack(place));
        self.head_draws -= usize::from(is_owed && is_counted);
        self.give_up(place, table);
        Ok(())
    }
}
