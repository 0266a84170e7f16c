//! What a moving job does after its draw, voted or not: its moves, and the attempts that it finds
//! overdue (R48, R50). The checker works them out by itself, and the events must be just those.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};

use proctor_contract::{AttemptId, Event, JobId, TaskId};

use super::Fault;
use super::claimants::Presence;
use super::dice::Dice;
use super::job::Scheme;
use super::lanes::{Key, Lane, Lateness, Place, Tie};
use super::table::{Rank, Table};

const GIVERS_TRIED: usize = 8;
const ATTEMPTS_LOOKED_AT: usize = 64;
const FIRST_LOOK_AMONG: usize = 16;

/// By their loose attempts, most first.
type Givers = BTreeSet<(Reverse<usize>, Rank)>;

pub(super) struct Round<'a> {
    job: JobId,
    scheme: &'a mut dyn Scheme,
    table: &'a Table,
    events: VecDeque<Event>,
}

impl<'a> Round<'a> {
    /// Gives the round's events, and the time from which another may have some although nothing
    /// else has happened.
    pub(super) fn play(
        job: JobId,
        scheme: &'a mut dyn Scheme,
        table: &'a Table,
    ) -> (VecDeque<Event>, Option<u64>) {
        if !scheme.may_move() {
            return Default::default();
        }
        let mut round = Self { job, scheme, table, events: VecDeque::new() };
        let alarms = [round.make_moves(), round.find_overdue()];
        let again = (!round.events.is_empty()).then_some(table.now_ms);
        (round.events, alarms.into_iter().chain([again]).flatten().min())
    }

    /// The active claimants that have fewer attempts than slots.
    fn free_claimants(&self) -> impl Iterator<Item = Rank> {
        let free = self.scheme.lanes().free.iter().copied();
        free.filter(|worker| self.scheme.claimants().presence(*worker) == Some(Presence::Active))
    }

    fn lane(&self, worker: Rank) -> &Lane {
        &self.scheme.lanes().all[&worker]
    }

    fn attempt(&self, (task, number): Place) -> AttemptId {
        AttemptId { job: self.job, task: TaskId(task as u32), number }
    }

    /// R48. Gives the time at which the takers have a new giver.
    fn make_moves(&mut self) -> Option<u64> {
        self.scheme.lanes().queued.first()?;
        let takers = self.free_claimants().filter(|worker| self.lane(*worker).is_taker());
        let mut takers = VecDeque::from_iter(takers);
        takers.front()?;
        let (mut givers, mut later_ms) = (Givers::new(), Vec::new());
        for worker in &self.scheme.lanes().queued {
            let lane = self.lane(*worker);
            match lane.backlog_from_ms() {
                Some(ms) if ms <= self.table.now_ms => {
                    givers.insert((Reverse(lane.loose.len()), *worker));
                }
                later => later_ms.extend(later),
            }
        }
        if !givers.is_empty() {
            let mut dice = Dice::for_moves(self.table.beacon, self.job);
            takers.rotate_left(dice.below(takers.len()));
            while let Some(taker) = takers.pop_front() {
                if let Some(key) = self.choose(taker, &givers, &mut dice) {
                    self.hand_over(key, taker, &mut givers);
                    takers.push_back(taker);
                }
            }
        }
        later_ms.into_iter().min()
    }

    /// The attempt that `taker` takes in its turn.
    fn choose(&self, taker: Rank, givers: &Givers, dice: &mut Dice) -> Option<Key> {
        let own = Some(self.lane(taker)).filter(|lane| lane.is_under_quota())?;
        let least = if own.has_free_slot() { 1 } else { own.waiting.len() + 2 };
        let tried = givers.iter().take(GIVERS_TRIED).filter(|(loose, _)| loose.0 >= least);
        tried.into_iter().find_map(|&(_, giver)| {
            let oldest = self.lane(giver).loose.iter().take(ATTEMPTS_LOOKED_AT);
            let oldest = oldest.map(|serial| (giver, *serial));
            let first = dice.below(oldest.len().min(FIRST_LOOK_AMONG));
            let mut looked_at = oldest.clone().skip(first).chain(oldest.take(first));
            looked_at.find(|key| self.scheme.may_take(self.scheme.lanes().entry(*key).place, taker))
        })
    }

    fn hand_over(&mut self, key @ (giver, _): Key, taker: Rank, givers: &mut Givers) {
        let place = self.scheme.lanes().entry(key).place;
        givers.remove(&(Reverse(self.lane(giver).loose.len()), giver));
        let (number, position) = self.scheme.hand_over(place, taker, self.table);
        givers.insert((Reverse(self.lane(giver).loose.len()), giver));
        let [worker, to] = [giver, taker].map(|worker| self.table.address(worker));
        self.events.extend([
            Event::Moved { attempt: self.attempt(place), worker, to },
            Event::Assigned { attempt: self.attempt((place.0, number)), worker: to, position },
        ]);
    }

    /// R50. Gives the time at which the next attempt is due, if it would then be overdue.
    fn find_overdue(&mut self) -> Option<u64> {
        if self.free_claimants().next().is_none() || self.scheme.has_tasks_to_seat() {
            return None;
        }
        let mut due = self.scheme.lanes_mut().times.due(self.table.now_ms);
        due.sort_unstable_by_key(|key| self.scheme.lanes().entry(*key).place);
        for key @ (worker, _) in due {
            let lane = self.lane(worker);
            let tickets = lane.waiting.iter().filter(|serial| lane.open[serial].tie == Tie::Ticket);
            let tickets = Vec::from_iter(tickets.map(|serial| (worker, *serial)));
            for key in [key].into_iter().chain(tickets) {
                let place = self.scheme.lanes().entry(key).place;
                self.scheme.leave_open(place, Lateness::Slow, self.table);
                let (attempt, worker) = (self.attempt(place), self.table.address(worker));
                self.events.push_back(Event::Overdue { attempt, worker, missed: false });
            }
        }
        self.scheme.lanes_mut().times.next_due_ms()
    }
}

/// Whether the event can only be part of a round.
pub(super) fn is_of_round(event: &Event) -> bool {
    matches!(event, Event::Moved { .. } | Event::Overdue { missed: false, .. })
}

/// Checks that the round goes on with the event that is `found`, or ends if there is none.
pub(super) fn expect(found: Option<&Event>, due: Option<&Event>) -> Result<(), Fault> {
    if found == due {
        return Ok(());
    }
    let is_move = |event: &Event| matches!(event, Event::Moved { .. } | Event::Assigned { .. });
    let rule = if found.into_iter().chain(due).any(is_move) { "R48" } else { "R50" };
    let (found, due) = (describe(found), describe(due));
    Err((rule, format!("after its draw the block has {found}, where the rules give {due}")))
}

fn describe(event: Option<&Event>) -> String {
    match event {
        None => "nothing more".into(),
        Some(Event::Moved { attempt, worker, to }) => {
            format!("{attempt} moved from {worker:?} to {to:?}")
        }
        Some(Event::Assigned { attempt, worker, position }) => {
            format!("{attempt} for {worker:?} at position {position}")
        }
        Some(Event::Overdue { attempt, worker, .. }) => format!("{attempt} overdue at {worker:?}"),
        Some(_) => "an event that belongs before".into(),
    }
}
