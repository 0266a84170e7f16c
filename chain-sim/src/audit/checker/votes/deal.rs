//! A block's draw as the checker works it out, and the comparison with its events (R12, R36, R39).

use std::collections::BTreeSet;

use proctor_contract::{Digest, Event, TaskId};

use super::task::Attempt;
use super::{Consequence, Step, VotedJob};
use crate::audit::checker::Fault;
use crate::audit::checker::dice::{Deck, Dice, Mix};
use crate::audit::checker::lanes::Tie;
use crate::audit::checker::table::{Rank, Table};
use crate::audit::checker::times::{Clock, Peers};

/// A draw that lacks only its beacon.
pub(super) struct Draw {
    /// Each with its task.
    pub(super) seats: Vec<(usize, Seat)>,
    pub(super) cards: Vec<Rank>,
    /// The C of R36.
    pub(super) eligible: Vec<Rank>,
}

pub(super) enum Seat {
    Dealt { workers: u64, skipped: BTreeSet<Rank> },
    Tickets { count: u64, weight: u32 },
    Named(Vec<Rank>),
}

impl Seat {
    pub(super) fn size(&self) -> u64 {
        match self {
            Self::Dealt { workers: size, .. } | Self::Tickets { count: size, .. } => *size,
            Self::Named(workers) => workers.len() as u64,
        }
    }
}

impl Draw {
    /// Whom the beacon gives each seat, void ones included.
    fn fill(&self, mut dice: Dice) -> Vec<Vec<Rank>> {
        let (mut deck, mut aside) = (Deck::new(&self.cards), BTreeSet::new());
        let fill = |(_, seat): &(usize, Seat)| match seat {
            Seat::Named(workers) => workers.clone(),
            Seat::Tickets { count, .. } => {
                (0..*count).map(|_| self.eligible[dice.below(self.eligible.len())]).collect()
            }
            Seat::Dealt { workers, skipped } => {
                let (mut skipped, mut drawn) = (skipped.clone(), Vec::new());
                while (drawn.len() as u64) < *workers {
                    let spare = aside.difference(&skipped).next().copied();
                    let card = spare.unwrap_or_else(|| deck.take(&mut dice));
                    if skipped.insert(card) {
                        aside.remove(&card);
                        drawn.push(card);
                    } else {
                        aside.insert(card);
                    }
                }
                drawn
            }
        };
        self.seats.iter().map(fill).collect()
    }
}

impl VotedJob {
    /// Ends the count, and works out the events that the block has still to bring. Only the first
    /// call in a block does anything.
    pub(super) fn draw(&mut self, table: &Table) -> Result<(), Fault> {
        if self.step == Step::Draw {
            return Ok(());
        }
        self.check_consequences(table)?;
        self.count_on()?;
        self.check_consequences(table)?;
        self.step = Step::Draw;
        if self.failure.is_some() {
            return Ok(());
        }
        if let Some((draw, mix)) = self.frozen.take_if(|(_, mix)| mix.completes(table)) {
            self.deal(&draw, mix.beacon, table)?;
        }
        if self.frozen.is_none() {
            self.frozen = self.freeze(table)?.map(|draw| (draw, Mix::default()));
        }
        let at_once = self.frozen.take_if(|_| table.draw_delay == 0);
        at_once.map_or(Ok(()), |(draw, _)| self.deal(&draw, table.beacon, table))
    }

    fn deal(&mut self, draw: &Draw, beacon: Digest, table: &Table) -> Result<(), Fault> {
        let mut gone = BTreeSet::new();
        for ((task, seat), workers) in draw.seats.iter().zip(draw.fill(Dice::new(beacon, self.job)))
        {
            let is_void = !std::mem::take(&mut self.tasks[*task].seated);
            // R52.
            if table.draw_delay > 0 {
                self.reconsider(*task);
            }
            if is_void {
                continue;
            }
            let attempts = self.tasks[*task].attempts;
            for worker in workers {
                if let Seat::Tickets { weight, .. } = *seat {
                    self.hand_ticket(*task, worker, weight, table);
                }
                if self.tasks[*task].may_ask(worker) {
                    self.assign(*task, worker, table);
                    gone.extend(self.claimants.presence(worker).is_none().then_some(worker));
                }
            }
            // Tickets that ask nobody bring no reply, so the next block counts them.
            if self.tasks[*task].attempts == attempts {
                self.changed.insert(*task);
            }
        }
        for worker in gone {
            self.dismiss(worker);
            self.take_back_in_draw(table)?;
        }
        Ok(())
    }

    /// Adds to the draw's events the attempts that it has made void.
    pub(super) fn take_back_in_draw(&mut self, table: &Table) -> Result<(), Fault> {
        while let Some(&Consequence::TakeBack(place)) = self.owed.first() {
            let worker = self.tasks[place.0].open[&place.1].worker;
            self.take_back(place, worker, table)?;
            let (attempt, worker) = (self.attempt(place), table.address(worker));
            self.due.push_back(Event::Cancelled { attempt, worker });
        }
        Ok(())
    }

    fn hand_ticket(&mut self, task: usize, holder: Rank, weight: u32, table: &Table) {
        *self.tasks[task].tickets.entry(holder).or_default() += u64::from(weight);
        let (job, task, worker) = (self.job, TaskId(task as u32), table.address(holder));
        self.due.push_back(Event::Ticket { job, task, worker, weight });
    }

    fn assign(&mut self, index: usize, worker: Rank, table: &Table) {
        let (number, position) = self.open(index, worker, table);
        let task = &mut self.tasks[index];
        task.poll_of(task.open[&number]).into_iter().for_each(|poll| poll.assignments += 1);
        let (attempt, worker) = (self.attempt((index, number)), table.address(worker));
        self.due.push_back(Event::Assigned { attempt, worker, position });
    }

    /// Opens the task's next attempt, and gives its number and position.
    pub(super) fn open(&mut self, index: usize, worker: Rank, table: &Table) -> (u32, u16) {
        let (has_liars, task) = (self.liars() > 0, &mut self.tasks[index]);
        let (number, judges_claim) = (task.attempts, task.claim.is_some());
        let tie = if task.tickets.contains_key(&worker) { Tie::Ticket } else { Tie::Loose };
        let layer = Peers::Layer { position: judges_claim.into(), depth: task.depth };
        let peers = if has_liars && task.is_unsealed_voted() { Peers::Task(index) } else { layer };
        let clock = Clock { peers, layer, doublings: task.deadlines };
        let (_, serial) = self.lanes.assign(((index, number), worker), tie, clock, table.now_ms);
        let attempt = Attempt { worker, serial, judges_claim, overdue: false };
        if let Some(poll) = task.poll_of(attempt) {
            let asked = poll.asked.entry(worker).or_default();
            asked.assignments += 1;
            asked.spent += 1;
        }
        task.open.insert(number, attempt);
        task.attempts += 1;
        task.exhausted = false;
        self.load += task.load;
        (number, judges_claim.into())
    }

    /// Checks that the draw goes on with the event that is `found`, or ends if there is none.
    pub(super) fn expect(&mut self, found: Option<&Event>) -> Result<(), Fault> {
        let due = self.due.pop_front();
        let rule = match (found, due.as_ref()) {
            (found, due) if found == due => return Ok(()),
            (Some(Event::Bounded { .. }), _) | (_, Some(Event::Bounded { .. })) => "R34",
            (Some(Event::Ticket { .. }), _) | (_, Some(Event::Ticket { .. })) => "R36",
            (Some(Event::Decided { .. }), _) => "R37",
            (Some(Event::Barred { .. }), _) => "R41",
            (Some(Event::ClaimDropped { .. }), _) => "R40",
            (_, Some(Event::ClaimDropped { .. })) => "R44",
            (Some(Event::Assigned { attempt, .. }), Some(Event::Assigned { attempt: due, .. }))
                if attempt == due =>
            {
                "R39"
            }
            _ => "R38",
        };
        let (found, due) = (describe(found), describe(due.as_ref()));
        Err((rule, format!("the block has {found}, where the draw has {due}")))
    }
}

fn describe(event: Option<&Event>) -> String {
    match event {
        None => "nothing more".into(),
        Some(Event::Bounded { liars, .. }) => format!("a bound of {liars}"),
        Some(Event::Ticket { task, worker, weight, .. }) => {
            format!("a ticket of weight {weight} on task {task} for {worker:?}")
        }
        Some(Event::Assigned { attempt, worker, position }) => {
            format!("{attempt} for {worker:?} at position {position}")
        }
        Some(Event::Cancelled { attempt, .. }) => format!("{attempt} taken back"),
        Some(Event::ClaimDropped { attempt, .. }) => format!("the claim of {attempt} dropped"),
        Some(_) => "an event that is no part of a draw".into(),
    }
}
