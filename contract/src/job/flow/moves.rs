//! Moving waiting attempts from the longest lanes to workers with free slots (R48).

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};

use super::Lane;
use crate::draw::Dice;
use crate::job::{Job, OpenKey, Turn};
use crate::roster::WorkerId;
use crate::{Beacon, Event};

/// How many givers a taker tries, and how many attempts of each. They bound the cost of a taker
/// that has a part in most tasks already.
const GIVERS_TRIED: usize = 8;
const ATTEMPTS_TRIED: usize = 64;
/// The beacon starts among so many of the oldest. Their tasks' other votes are cast or soon will
/// be, so the taker's results stand early and its quota grows.
const STARTS: usize = 16;

/// By their loose attempts, the longest first.
type Givers = BTreeSet<(Reverse<usize>, WorkerId)>;

impl Job {
    /// Makes this block's moves. Tells when the next lane has a backlog, if a taker awaits one.
    pub(super) fn make_moves(&mut self, beacon: &Beacon, turn: &mut Turn<'_>) -> Option<u64> {
        self.queued().next().and(self.takers().next())?;
        let mut givers = self.givers(turn.now_ms);
        if !givers.is_empty() {
            let mut dice = Dice::for_moves(beacon.value, self.id);
            let mut takers: VecDeque<WorkerId> = self.takers().collect();
            takers.rotate_left(dice.below(takers.len()));
            let moves_before = self.figures.moves;
            while let Some(taker) = takers.pop_front().filter(|_| !givers.is_empty()) {
                let Some((giver @ (Reverse(loose), worker), key)) =
                    self.choose(taker, &givers, &mut dice)
                else {
                    continue;
                };
                self.hand_over(key, taker, turn);
                givers.remove(&giver);
                givers.extend((loose > 1).then_some((Reverse(loose - 1), worker)));
                takers.push_back(taker);
            }
            // A taker that found nothing may find something behind what the others took, and the
            // givers' room may open the window.
            let may_move =
                || self.takers().next().is_some() && !self.givers(turn.now_ms).is_empty();
            if self.figures.moves > moves_before && (self.awaits_window() || may_move()) {
                self.ask_for_block();
            }
        }
        self.takers().next()?;
        let backlogs_ms = self.queued().filter_map(|(_, lane)| lane.backlog_from_ms());
        backlogs_ms.filter(|from_ms| *from_ms > turn.now_ms).min()
    }

    fn takers(&self) -> impl Iterator<Item = WorkerId> {
        let willing = self.free_claimants().filter(|(_, it)| it.offered.is_some() && !it.refused);
        willing.map(|(worker, _)| worker)
    }

    /// The lanes that have loose attempts.
    fn queued(&self) -> impl Iterator<Item = (WorkerId, &Lane)> {
        let queued = self.flow.iter().flat_map(|flow| &flow.queued);
        queued.filter_map(|worker| Some((*worker, self.lane(*worker)?)))
    }

    fn givers(&self, now_ms: u64) -> Givers {
        let has_backlog = |lane: &Lane| lane.backlog_from_ms().is_some_and(|ms| ms <= now_ms);
        let givers = self.queued().filter(|(_, lane)| has_backlog(lane));
        givers.map(|(worker, lane)| (Reverse(lane.loose.len()), worker)).collect()
    }

    /// The attempt that `taker` gets in its turn, with its giver.
    fn choose(
        &self,
        taker: WorkerId,
        givers: &Givers,
        dice: &mut Dice,
    ) -> Option<((Reverse<usize>, WorkerId), OpenKey)> {
        let own = self.lane(taker).filter(|lane| lane.len() < lane.quota())?;
        let least = if own.is_free() { 1 } else { own.waiting() + 2 };
        let tried = givers.iter().take(GIVERS_TRIED);
        tried.take_while(|(Reverse(loose), _)| *loose >= least).find_map(|giver| {
            let oldest = self.lane(giver.1)?.loose.values().take(ATTEMPTS_TRIED);
            let start = dice.below(oldest.len().min(STARTS));
            let mut round = oldest.clone().skip(start).chain(oldest.take(start));
            round.find(|key| self.may_take(taker, **key)).map(|key| (*giver, *key))
        })
    }

    fn may_take(&self, taker: WorkerId, key @ (task, _): OpenKey) -> bool {
        let at = self.at(task);
        let is_present = self.open.get(&key).is_some_and(|it| it.position == self.position(task));
        !at.finished && !at.seated && at.missing == 0 && is_present && self.may_ask(task, taker)
    }

    fn hand_over(&mut self, (task, number): OpenKey, taker: WorkerId, turn: &mut Turn<'_>) {
        let (attempt, to) = (self.attempt(task, number), turn.roster[taker].address);
        let Some(open) = self.release(attempt, turn) else { return };
        turn.emit(open.worker, |worker| Event::Moved { attempt, worker, to });
        self.refund(task, &open);
        self.figures.moves += 1;
        self.open_attempt(task, taker, false, turn);
    }
}
