//! The count: which outcome wins, and who is barred for it (R37, R40, R41).

use proctor_contract::{Event, Majority};

use super::poll::{Outcome, Voter, lead};
use super::{Consequence, Place, Step, VotedJob};
use crate::audit::checker::table::{Rank, Table};
use crate::audit::checker::{Fault, require};

struct Winner {
    task: usize,
    outcome: Outcome,
    by: Majority,
    backers: Vec<Voter>,
}

impl VotedJob {
    /// A seal or a dropped claim must be what the count comes to next.
    pub(super) fn follow_count(&mut self, event: &Event, table: &Table) -> Result<(), Fault> {
        self.step = Step::Count;
        let Some(winner) = self.next_winner() else {
            if let Event::Decided { attempt, .. } = event {
                let (task, liars) = (attempt.task, self.liars());
                let message = format!(
                    "task {task} is sealed with no outcome that has more than {liars} backers or the lead"
                );
                return Err(("R37", message));
            }
            // A freeze, too, may drop a claim (R44).
            self.draw(table)?;
            return self.expect(Some(event));
        };
        let due = match winner.outcome {
            Outcome::No => self.drop_claim(winner.task, table),
            _ => self.seal(&winner, table),
        };
        require!(
            due.as_ref() == Some(event),
            "R37",
            "the count has another result: {}",
            winner.describe()
        );
        Ok(())
    }

    /// Counts on until an attempt is overtaken or no task is left, and checks that no winner is
    /// left out on the way.
    pub(super) fn count_on(&mut self) -> Result<(), Fault> {
        self.step = Step::Count;
        let winner = self.next_winner();
        winner.map_or(Ok(()), |winner| {
            Err(("R37", format!("the count leaves out that {}", winner.describe())))
        })
    }

    /// Goes on through the tasks that have changed, up to the first that has a winner or calls for
    /// another event.
    fn next_winner(&mut self) -> Option<Winner> {
        while self.failure.is_none() && self.owed.is_empty() {
            let index = self.changed.pop_first()?;
            self.reconsider(index);
            if let Some(winner) = self.winner(index) {
                return Some(winner);
            }
            self.finish_if_supplied(index);
        }
        None
    }

    /// R43 and R51.
    fn finish_if_supplied(&mut self, index: usize) {
        let task = &self.tasks[index];
        if !task.gained_holder || task.finished || task.needed_readers == 0 || task.awaits_reply() {
            return;
        }
        if let Some((number, holder)) = task.newest_holder
            && self.lanes.lane(holder).has_stood()
        {
            let others = task.open.values();
            self.owed.extend(others.filter_map(|other| self.lanes.overtakes(number, other.key())));
        }
        self.set_finished(index, true);
    }

    fn winner(&self, index: usize) -> Option<Winner> {
        let task = &self.tasks[index];
        // The two polls never have an outcome in common.
        let mut outcomes = task.poll.backers();
        outcomes.extend(task.claim.iter().flat_map(|claim| claim.poll.backers()));
        outcomes.into_iter().find_map(|(outcome, backers)| {
            let by = if backers.len() as u64 > self.liars() {
                Majority::Count
            } else if lead(&task.tickets, &backers) >= self.bound.lead.into() {
                Majority::Lead
            } else {
                return None;
            };
            Some(Winner { task: index, outcome: outcome.clone(), by, backers })
        })
    }

    /// Seals the winner, and gives the event that says so.
    fn seal(&mut self, winner: &Winner, table: &Table) -> Option<Event> {
        let (index, &(number, last)) = (winner.task, winner.backers.iter().max()?);
        let task = &mut self.tasks[index];
        for (worker, (number, outcome)) in &task.poll.votes {
            if task.is_voted() && *outcome != winner.outcome && !self.barred.contains(worker) {
                self.owed.insert(Consequence::Bar((index, *number), *worker));
            }
        }
        task.close_polls();
        winner.backers.iter().for_each(|(_, backer)| self.lanes.stand(*backer));
        self.lanes.times.forget(index);
        for (other, attempt) in &task.open {
            let overtaken = self.lanes.overtakes(number, attempt.key());
            self.owed.insert(overtaken.unwrap_or(Consequence::TakeBack((index, *other))));
        }
        if let Outcome::Outputs(outputs) = &winner.outcome {
            task.sealed = Some(outputs.clone());
            task.holders.extend(&winner.backers);
            task.deliveries.extend(task.is_final().then_some(number));
            for (_, holder) in &winner.backers {
                task.poll.asked.entry(*holder).or_default().assignments = 1;
            }
            self.stalled.remove(&index);
            self.set_finished(index, true);
        } else {
            self.failure = Some((index, number));
            let others = self.lanes.entries().filter(|entry| entry.place.0 != index);
            self.owed.extend(others.map(|entry| Consequence::TakeBack(entry.place)));
        }
        let (attempt, worker) = (self.attempt((index, number)), table.address(last));
        Some(Event::Decided { attempt, worker, failed: self.failure.is_some(), by: winner.by })
    }

    /// R40: drops a task's claim, and gives the event that says so.
    pub(super) fn drop_claim(&mut self, task: usize, table: &Table) -> Option<Event> {
        let (number, head) = self.tasks[task].claim.take()?.head;
        self.tasks[task].seated = false;
        self.lanes.refuse(head);
        self.halt(task, |attempt| attempt.judges_claim);
        self.reconsider(task);
        Some(Event::ClaimDropped {
            attempt: self.attempt((task, number)),
            worker: table.address(head),
        })
    }

    /// R41.
    pub(super) fn bar(&mut self, vote: Place, worker: Rank, table: &Table) -> Result<(), Fault> {
        let (proven, address) =
            (self.owed.remove(&Consequence::Bar(vote, worker)), table.address(worker));
        require!(
            proven,
            "R41",
            "{address:?} is barred, with no such vote against task {}'s seal",
            vote.0
        );
        self.barred.insert(worker);
        self.claimants.remove(worker);
        self.dismiss(worker);
        Ok(())
    }
}

impl Winner {
    fn describe(&self) -> String {
        let what = match self.outcome {
            Outcome::Outputs(_) => "outputs win",
            Outcome::Failure(_) => "a failure wins",
            Outcome::No => "the noes win",
        };
        let by = if self.by == Majority::Count { "count" } else { "lead" };
        format!("{what} task {} by {by}, with {} votes", self.task, self.backers.len())
    }
}
