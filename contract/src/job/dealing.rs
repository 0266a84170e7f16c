//! The end of a block for one job: leases, freezing a draw, and dealing it (R5, R9 to R12, R20).

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Job, Open, Turn};
use crate::draw::{Deck, Dice, Tickets, mix};
use crate::pool::Standing;
use crate::roster::WorkerId;
use crate::{Address, Beacon, Digest, Ending, Event, TaskId};

part! {
    /// Everything about a draw but its beacon. Nothing that happens later changes who gets what.
    pub(super) struct Draw {
        seats: Vec<Seat>,
        deck: Arc<Tickets>,
        all: Arc<Tickets>,
        beacon: Digest,
        contributors: Vec<Address>,
    }
}

part! {
    /// One task's part in a draw.
    struct Seat {
        task: TaskId,
        workers: u32,
        /// Whether it is a place in a list, and so sampled rather than dealt.
        in_list: bool,
        barred: BTreeSet<WorkerId>,
    }
}

impl Job {
    /// R1, step 4.
    pub(crate) fn settle(&mut self, beacon: &Beacon, delay: u16, turn: &mut Turn<'_>) {
        if self.source_due_ms <= turn.now_ms {
            return self.end(Ending::SourceGone);
        }
        if self.target_due_ms <= turn.now_ms {
            return self.end(Ending::TargetGone);
        }
        self.end_pauses(turn);
        if self.failure.is_some() {
            return self.halt_all(turn);
        }
        self.close_window(turn);
        if let Some(draw) = self.frozen.take_if(|draw| draw.absorb(beacon) >= delay.into()) {
            self.deal(draw, turn);
        }
        if self.window.is_none() && self.frozen.is_none() && self.ending.is_none() {
            self.frozen = self.freeze(turn);
        }
        if let Some(draw) = self.frozen.take_if(|_| delay == 0) {
            self.deal(Draw { beacon: beacon.value, ..draw }, turn);
        }
        if self.ending.is_none() {
            self.end_pass(turn);
        }
    }

    pub(crate) fn awaits_beacon(&self) -> bool {
        self.frozen.is_some()
    }

    /// When [`settle`](Self::settle) next has work although nothing has happened.
    pub(crate) fn next_alarm_ms(&self) -> u64 {
        let window_ms = self.window.as_ref().map(|window| window.closes_ms);
        let pause_ms = self.pool.pauses().next().map(|(until_ms, _)| until_ms);
        let others = [window_ms, pause_ms, self.patience_ends_ms()].into_iter().flatten();
        others.fold(self.source_due_ms.min(self.target_due_ms), u64::min)
    }

    fn patience_ends_ms(&self) -> Option<u64> {
        Some(self.starved_since_ms?.saturating_add(self.submission.terms.patience_ms))
    }

    /// R9: whether there are tasks to draw, and enough claimants to draw them from.
    fn can_draw(&mut self, turn: &mut Turn<'_>) -> bool {
        if !self.ready.is_empty() && self.pool.active.workers() == 0 {
            self.cut_pauses_short(turn);
        }
        let needed = self.claimants_needed;
        let enough = self.pool.active.workers() > 0 && self.pool.all.workers() >= needed;
        if enough || self.ready.is_empty() {
            self.starved_since_ms = None;
            return !self.ready.is_empty();
        }
        self.starved_since_ms.get_or_insert(turn.now_ms);
        if self.patience_ends_ms().is_some_and(|ends_ms| ends_ms <= turn.now_ms) {
            self.end(Ending::TooFewClaimants { needed });
        }
        false
    }

    /// R9: seats every executable task.
    fn freeze(&mut self, turn: &mut Turn<'_>) -> Option<Draw> {
        if !self.can_draw(turn) {
            return None;
        }
        self.weigh_budget(turn);
        let (deck, mut seats) = (self.deck(), Vec::new());
        while let Some(task) = self.ready.pop_first() {
            let workers = self.wave(task, &deck);
            if workers == 0 {
                self.finish(task);
                continue;
            }
            let in_list = self.needs_list(task) || !self.at(task).list.is_empty();
            let at = self.at_mut(task);
            at.seated = true;
            let members = at.list.iter().map(|member| member.worker);
            let barred = if in_list { members.collect() } else { at.tried.clone() };
            if in_list && at.list.is_empty() {
                self.count_list_start();
            }
            seats.push(Seat { task, workers, in_list, barred });
        }
        let draws: u64 = seats.iter().map(|seat| u64::from(seat.workers)).sum();
        if self.tally.assignments + draws > self.submission.terms.max_draws {
            self.end(Ending::DrawLimit);
        }
        let all = Arc::clone(&self.pool.all);
        let draw = Draw { seats, deck, all, beacon: Digest::default(), contributors: Vec::new() };
        (draws > 0 && self.ending.is_none()).then_some(draw)
    }

    /// R10 to R12.
    fn deal(&mut self, draw: Draw, turn: &mut Turn<'_>) {
        let (mut dice, mut deck) = (Dice::new(draw.beacon, self.id), Deck::new(&draw.deck));
        let mut departed = BTreeSet::new();
        for Seat { task, workers, in_list, mut barred } in draw.seats {
            // A void seat still takes its cards, or voiding it would shift everyone else's.
            let void = !std::mem::take(&mut self.at_mut(task).seated);
            for _ in 0..workers {
                let worker = if in_list {
                    draw.all.sample(&mut dice, &barred)
                } else {
                    deck.deal(&mut dice, &barred)
                };
                if workers > 1 {
                    barred.insert(worker);
                }
                if !void {
                    self.assign(task, worker, in_list, turn);
                    departed
                        .extend((self.pool.standing(worker) == Standing::Out).then_some(worker));
                }
            }
        }
        departed.into_iter().for_each(|worker| self.take_back_from(worker, turn));
    }

    fn assign(&mut self, task: TaskId, worker: WorkerId, in_list: bool, turn: &mut Turn<'_>) {
        let fetch_ms = self.fetch_ms(task);
        let run_ms = self.stretched(self.submission.terms.run_ms, self.at(task).timeouts);
        // R25: lists keep drawing a crashed worker, and must not wait out a whole run each time.
        let allowance_ms = if in_list && self.seems_gone(worker, turn.now_ms) {
            self.submission.terms.fetch_ms.max(1)
        } else {
            run_ms + fetch_ms
        };
        let attempt = self.attempt(task, self.at(task).attempts);
        let (in_pass, at) = (self.pass.is_some(), self.at_mut(task));
        let position = at.list.len() as u16;
        at.attempts += 1;
        if in_pass && position == 0 {
            at.drawn += 1;
            at.tried.insert(worker);
        }
        self.head_draws += u64::from(position == 0);
        self.tally.assignments += 1;
        let place = turn.roster.enqueue(worker, attempt, allowance_ms, turn.now_ms);
        let open = Open { worker, place, position, fetch_ms, allowance_ms };
        self.open.insert((task, attempt.number), open);
        turn.emit(worker, |worker| Event::Assigned { attempt, worker, position });
    }

    pub(super) fn fetch_ms(&self, task: TaskId) -> u64 {
        self.stretched(self.submission.terms.fetch_ms, self.at(task).failures)
    }

    /// R20.
    fn stretched(&self, base_ms: u64, doublings: u8) -> u64 {
        let cap = u64::from(self.submission.terms.max_stretch);
        base_ms * if self.in_last_pass() { cap } else { cap.min(1 << doublings.min(16)) }
    }
}

impl Draw {
    /// R12: mixes in a block's beacon unless its contributor has had its turn, and counts them.
    fn absorb(&mut self, beacon: &Beacon) -> usize {
        if !self.contributors.contains(&beacon.contributor) {
            self.contributors.push(beacon.contributor);
            self.beacon = mix(&self.beacon, &beacon.value);
        }
        self.contributors.len()
    }
}
