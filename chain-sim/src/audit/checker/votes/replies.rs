//! What comes before a block's count: replies, verdicts, claims and misses (R35, R40, R42, R43).

use proctor_contract::{Blob, Event, TaskId};

use super::poll::{ASKS, Outcome, Poll};
use super::task::{Attempt, Claim};
use super::{Consequence, Place, VotedJob};
use crate::audit::checker::job::Scheme;
use crate::audit::checker::lanes::{Lateness, not_open};
use crate::audit::checker::table::{Rank, Table};
use crate::audit::checker::{Fault, require};

impl VotedJob {
    /// Takes an event that only an earlier one can call for, and says whether it is one.
    pub(super) fn follow_consequence(
        &mut self,
        event: &Event,
        table: &Table,
    ) -> Result<bool, Fault> {
        match *event {
            Event::Barred { attempt, worker } => {
                self.bar(self.place(attempt)?, table.rank(&worker)?, table)?;
            }
            Event::Cancelled { attempt, worker } => {
                self.take_back(self.place(attempt)?, table.rank(&worker)?, table)?;
            }
            Event::HoldersWanted { task, .. } => {
                let owed = self.owed.remove(&Consequence::HoldersWanted(task.index()));
                require!(owed, "R43", "holders are wanted for task {task} without cause");
            }
            Event::Overtaken { attempt, worker } => {
                let (place, worker) = (self.place(attempt)?, table.rank(&worker)?);
                if self.owed.is_empty() {
                    self.count_on()?;
                }
                let owed = self.owed.remove(&Consequence::Overtaken(place));
                require!(owed, "R51", "{attempt} is overtaken without cause");
                self.miss(worker, Some(place));
                self.close(place, worker, table)?;
            }
            Event::Overdue { attempt, worker, .. } => {
                let place = self.place(attempt)?;
                if !self.owed.remove(&Consequence::Overdue(place)) {
                    return Ok(false);
                }
                self.open_with(place, table.rank(&worker)?, table)?;
                self.leave_open(place, Lateness::Missed, table);
            }
            Event::Lapsed { .. } => self.claimants.follow(event, &mut self.owed, table)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn hear(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        let Some((attempt, worker)) = event.attempt() else {
            return self.hear_claimant(event, table);
        };
        let (place, worker) = (self.place(attempt)?, table.rank(&worker)?);
        match *event {
            Event::Done { ref outputs, failed, .. } => {
                let attempt = self.reply(place, worker, true, table)?;
                if failed {
                    self.fail(place, attempt, outputs)
                } else {
                    self.done(place, attempt, outputs)
                }
            }
            Event::Bounced { .. } => self.reply(place, worker, false, table).map(drop),
            Event::Rejected { ref inputs, .. } => {
                let attempt = self.reply(place, worker, false, table)?;
                self.reject(place, attempt, inputs)
            }
            Event::Overdue { .. } => {
                let key = self.open_with(place, worker, table)?.key();
                self.lanes.check_deadline(key, table.now_ms)?;
                self.miss(worker, Some(place));
                self.leave_open(place, Lateness::Missed, table);
                Ok(())
            }
            Event::TimedOut { .. } => {
                let open = self.close(place, worker, table)?;
                require!(open.overdue, "R42", "{attempt} times out, and was never overdue");
                if let Some(poll) = self.tasks[place.0].poll_of(open) {
                    poll.asked.entry(worker).or_default().spent = ASKS;
                }
                Ok(())
            }
            Event::Accepted { .. } => self.accept(place, worker),
            Event::OutputRejected { .. } => self.reject_output(place, worker),
            _ => Err(not_of_votes()),
        }
    }

    fn hear_claimant(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        match *event {
            Event::Claimed { worker, .. } => {
                let is_barred = self.barred.contains(&table.rank(&worker)?);
                require!(!is_barred, "R41", "{worker:?} is barred, and claims");
                self.candidates.append(&mut self.stalled);
                self.lanes.claim(table.rank(&worker)?, table);
            }
            Event::Withdrew { worker, .. } => self.dismiss(table.rank(&worker)?),
            Event::Sealed { .. } | Event::PassStarted { .. } | Event::PassEnded { .. } => {
                return Err(not_of_votes());
            }
            _ => {}
        }
        self.claimants.follow(event, &mut self.owed, table)
    }

    /// R14.
    fn open_with(&self, place: Place, worker: Rank, table: &Table) -> Result<Attempt, Fault> {
        let attempt = self.tasks[place.0].open.get(&place.1).filter(|open| open.worker == worker);
        attempt.copied().ok_or_else(|| not_open(place, worker, table))
    }

    /// Closes an attempt that is answered. Any reply but a result is a refusal (R49).
    fn reply(
        &mut self,
        place: Place,
        worker: Rank,
        is_result: bool,
        table: &Table,
    ) -> Result<Attempt, Fault> {
        self.lanes.reply(self.open_with(place, worker, table)?.key(), is_result, table.now_ms);
        if !is_result {
            self.lanes.refuse(worker);
        }
        self.close(place, worker, table)
    }

    fn close(&mut self, place: Place, worker: Rank, table: &Table) -> Result<Attempt, Fault> {
        let attempt = self.open_with(place, worker, table)?;
        self.remove(place, attempt, table);
        self.touch(place.0);
        Ok(attempt)
    }

    pub(super) fn remove(&mut self, (task, number): Place, attempt: Attempt, table: &Table) {
        self.tasks[task].open.remove(&number);
        self.lanes.close(attempt.key(), table.now_ms);
        self.load -= if attempt.overdue { 0 } else { self.tasks[task].load };
    }

    /// R35.
    fn fail(
        &mut self,
        (index, number): Place,
        attempt: Attempt,
        blobs: &[Blob],
    ) -> Result<(), Fault> {
        let task = &mut self.tasks[index];
        let report = blobs.first().filter(|_| task.sealed.is_none() && !attempt.judges_claim);
        let report = report.ok_or_else(|| ("R35", format!("task {index} takes no such Fail")))?;
        task.poll.votes.insert(attempt.worker, (number, Outcome::Failure(*report)));
        Ok(())
    }

    /// R35, R40, R41 and R43.
    fn done(&mut self, place: Place, attempt: Attempt, blobs: &[Blob]) -> Result<(), Fault> {
        let ((index, number), worker) = (place, attempt.worker);
        for input in &self.tasks[index].predecessors {
            self.tasks[*input].unsealed_holder().inspect(|holder| self.lanes.stand(*holder));
        }
        let task = &mut self.tasks[index];
        let outputs: Vec<Blob> = blobs.iter().copied().take(task.kind.outputs() as usize).collect();
        if task.sealed.as_ref().is_some_and(|sealed| *sealed != outputs) {
            require!(task.is_voted(), "R15", "a Done against task {index}'s seal is not bounced");
            self.owed.insert(Consequence::Bar(place, worker));
        } else if task.sealed.is_some() || task.is_fallible() {
            task.holders.insert((number, worker));
            task.deliveries.extend(task.is_final().then_some(number));
            task.gained_holder = true;
            task.newest_holder = Some((number, worker));
        } else if task.is_voted() {
            task.poll.votes.insert(worker, (number, Outcome::Outputs(outputs)));
        } else {
            let is_head = task.claim.is_none();
            task.seated &= !is_head;
            let claim = task.claim.get_or_insert_with(|| {
                let (head, outputs) = ((number, worker), outputs.clone());
                Box::new(Claim { head, outputs, poll: Poll::default() })
            });
            if claim.outputs == outputs {
                claim.poll.votes.insert(worker, (number, Outcome::Outputs(outputs)));
            } else {
                let bounces = attempt.judges_claim;
                require!(!bounces, "R40", "a Done against task {index}'s claim is not bounced");
            }
            if !is_head && !attempt.judges_claim {
                self.give_ask_back(index, attempt);
            }
        }
        Ok(())
    }

    /// R16, R40 and R43.
    fn reject(
        &mut self,
        (index, number): Place,
        attempt: Attempt,
        inputs: &[TaskId],
    ) -> Result<(), Fault> {
        let task = &mut self.tasks[index];
        let reads = |input: &TaskId| task.predecessors.binary_search(&input.index()).is_ok();
        require!(inputs.iter().all(reads), "R16", "a Reject of task {index} names what it may not");
        if inputs.is_empty()
            && attempt.judges_claim
            && let Some(claim) = &mut task.claim
        {
            claim.poll.votes.insert(attempt.worker, (number, Outcome::No));
        }
        if inputs.iter().any(|input| !self.tasks[input.index()].exhausted) {
            self.give_ask_back(index, attempt);
        }
        for input in inputs.iter().map(|input| input.index()) {
            self.tasks[input].unsealed_holder().inspect(|holder| self.lanes.refuse(*holder));
            self.want_holders(input);
        }
        Ok(())
    }

    /// R39.
    pub(super) fn give_ask_back(&mut self, task: usize, attempt: Attempt) {
        let poll = self.tasks[task].poll_of(attempt);
        if let Some(asked) = poll.and_then(|poll| poll.asked.get_mut(&attempt.worker)) {
            asked.spent = asked.spent.saturating_sub(1);
        }
    }

    fn give_ask_back_at(&mut self, (task, number): Place) {
        self.give_ask_back(task, self.tasks[task].open[&number]);
    }

    /// R43.
    fn want_holders(&mut self, task: usize) {
        self.owed.extend(self.tasks[task].finished.then_some(Consequence::HoldersWanted(task)));
        self.tasks[task].gained_holder = false;
        self.set_finished(task, false);
        self.touch(task);
    }

    /// R22, R39 and R51: calls for what follows a miss, of the attempt at `cause` if there is one.
    pub(super) fn miss(&mut self, worker: Rank, cause: Option<Place>) {
        for key in self.lanes.miss(worker, cause, &mut self.owed) {
            self.give_ask_back_at(self.lanes.entry(key).place);
        }
    }

    /// R7, R39 and R41: calls for all of a worker's attempts to be taken back.
    pub(super) fn dismiss(&mut self, worker: Rank) {
        self.lanes.dismiss(worker, &mut self.owed);
        let awaited = self.lanes.of(worker).filter(|entry| entry.overdue.is_none());
        for place in Vec::from_iter(awaited.skip(1).map(|entry| entry.place)) {
            self.give_ask_back_at(place);
        }
    }

    /// Calls for those of a task's attempts to be taken back that are `moot`.
    pub(super) fn halt(&mut self, task: usize, moot: impl Fn(&Attempt) -> bool) {
        let attempts = self.tasks[task].open.iter().filter(|(_, attempt)| moot(attempt));
        self.owed.extend(attempts.map(|(number, _)| Consequence::TakeBack((task, *number))));
    }

    pub(super) fn take_back(
        &mut self,
        place: Place,
        worker: Rank,
        table: &Table,
    ) -> Result<(), Fault> {
        let (owed, task) = (self.owed.remove(&Consequence::TakeBack(place)), place.0);
        require!(
            owed,
            "R39",
            "task {task} is taken from {:?} without cause",
            table.address(worker)
        );
        self.close(place, worker, table).map(drop)
    }

    /// R18: whether the target may judge this worker's copy.
    fn is_held_for_target(&self, (task, number): Place, worker: Rank) -> bool {
        let task = &self.tasks[task];
        let is_lacked = task.is_final() && task.needed_readers > 0 && self.failure.is_none();
        is_lacked && task.holders.contains(&(number, worker))
    }

    /// R18 and R19.
    fn accept(&mut self, place: Place, worker: Rank) -> Result<(), Fault> {
        if self.failure == Some(place) {
            return Ok(());
        }
        let held = self.is_held_for_target(place, worker);
        require!(held, "R18", "task {} has no such delivery to judge", place.0);
        if self.tasks[place.0].sealed.is_none() {
            self.lanes.stand(worker);
        }
        let mut lost_a_reader = vec![place.0];
        while let Some(index) = lost_a_reader.pop() {
            let task = &mut self.tasks[index];
            task.needed_readers -= 1;
            if task.needed_readers == 0 {
                lost_a_reader.extend(&task.predecessors);
                task.close_polls();
                self.stalled.remove(&index);
                self.halt(index, |_| true);
            }
        }
        Ok(())
    }

    /// R18 and R43.
    fn reject_output(&mut self, (task, number): Place, worker: Rank) -> Result<(), Fault> {
        let awaited = self.is_held_for_target((task, number), worker)
            && self.tasks[task].deliveries.remove(&number);
        require!(awaited, "R18", "task {task} has no such delivery to judge");
        self.lanes.refuse(worker);
        if self.tasks[task].deliveries.is_empty() {
            self.want_holders(task);
        }
        Ok(())
    }
}

fn not_of_votes() -> Fault {
    ("R33", "it is voted, and has a list, a rollback or a pass".into())
}
