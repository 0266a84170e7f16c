//! The end of a block for one job: leases, freezing a draw, and dealing it (R5, R9 to R12, R20).

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Job, Open, Turn, attempts_of};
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
        /// Those from whom tickets are drawn, if a seat has any (R36, R53).
        claimants: Vec<WorkerId>,
        beacon: Digest,
        contributors: Vec<Address>,
    }
}

part! {
    /// One task's part in a draw.
    pub(super) struct Seat {
        pub(super) task: TaskId,
        pub(super) pick: Pick,
    }
}

part! {
    /// How a seat is filled.
    pub(super) enum Pick {
        /// From the deck (R10).
        Dealt { workers: u32, skipped: BTreeSet<WorkerId> },
        /// One place in a list, sampled from all claimants but its members (R25).
        Sampled { members: BTreeSet<WorkerId> },
        /// Uniformly from the active claimants, with replacement (R36).
        Tickets { count: u32, weight: u32 },
        /// With no say of the beacon's (R38, R39).
        Named(Vec<WorkerId>),
    }
}

impl Pick {
    /// The most assignments that it makes.
    pub(super) fn workers(&self) -> u32 {
        match self {
            Self::Dealt { workers: count, .. } | Self::Tickets { count, .. } => *count,
            Self::Sampled { .. } => 1,
            Self::Named(workers) => workers.len() as u32,
        }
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
        if let Some(flow) = &mut self.flow {
            (flow.alarm_ms, flow.wants_block) = (None, false);
        }
        self.end_pauses(turn);
        self.close_overdue(turn);
        self.count_votes(turn);
        if self.ending.is_some() {
            return;
        }
        if self.failure.is_some() {
            return self.halt_all(turn);
        }
        self.close_window(turn);
        if let Some(draw) = self.frozen.take_if(|draw| draw.absorb(beacon) >= delay.into()) {
            self.deal(draw, turn);
        }
        if self.window.is_none() && self.frozen.is_none() && self.ending.is_none() {
            self.frozen = self.freeze(delay, turn);
        }
        if let Some(draw) = self.frozen.take_if(|_| delay == 0) {
            self.deal(Draw { beacon: beacon.value, ..draw }, turn);
        }
        if self.ending.is_none() {
            self.follow_free_workers(beacon, turn);
            self.end_pass(turn);
        }
    }

    pub(crate) fn awaits_beacon(&self) -> bool {
        let wants_block = self.flow.as_ref().is_some_and(|flow| flow.wants_block);
        self.frozen.is_some() || self.votes.awaits_count() || wants_block
    }

    /// When [`settle`](Self::settle) next has work although nothing has happened.
    pub(crate) fn next_alarm_ms(&self) -> u64 {
        let window_ms = self.window.as_ref().map(|window| window.closes_ms);
        let pause_ms = self.pool.pauses().next().map(|(until_ms, _)| until_ms);
        let flow_ms = self.flow.as_ref().and_then(|flow| flow.alarm_ms);
        let others =
            [window_ms, pause_ms, flow_ms, self.patience_ends_ms(), self.next_closing_ms()];
        others.into_iter().flatten().fold(self.source_due_ms.min(self.target_due_ms), u64::min)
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
        let starves = !enough && !self.ready.is_empty();
        self.starve(starves.then_some(Ending::TooFewClaimants { needed }), turn);
        enough && !self.ready.is_empty()
    }

    /// Ends the job once it has had a `reason` to, without a break, for as long as its patience.
    pub(super) fn starve(&mut self, reason: Option<Ending>, turn: &Turn<'_>) {
        self.starved_since_ms = reason.and(self.starved_since_ms.or(Some(turn.now_ms)));
        if let Some(ending) = reason
            && self.patience_ends_ms().is_some_and(|ends_ms| ends_ms <= turn.now_ms)
        {
            self.end(ending);
        }
    }

    fn freeze(&mut self, delay: u16, turn: &mut Turn<'_>) -> Option<Draw> {
        let (seats, claimants) = match self.bound {
            // R36: a proposer could choose between two beacons, which tickets do not allow for.
            Some(bound) => self.seat_waves(bound, delay == 0, turn),
            None => (self.seat_tasks(turn), Vec::new()),
        };
        let draws: u64 = seats.iter().map(|seat| u64::from(seat.pick.workers())).sum();
        if self.tally.assignments + draws > self.submission.terms.max_draws {
            self.end(Ending::DrawLimit);
        }
        (draws > 0 && self.ending.is_none()).then(|| {
            let (deck, all) = (self.deck(), Arc::clone(&self.pool.all));
            let (beacon, contributors) = Default::default();
            Draw { seats, deck, all, claimants, beacon, contributors }
        })
    }

    /// R9: seats every executable task.
    fn seat_tasks(&mut self, turn: &mut Turn<'_>) -> Vec<Seat> {
        if !self.can_draw(turn) {
            return Vec::new();
        }
        self.weigh_budget(turn);
        let (deck, mut seats) = (self.deck(), Vec::new());
        let mut unseated = BTreeSet::new();
        while let Some(task) = self.ready.pop_first() {
            let workers = self.wave(task, &deck);
            if workers == 0 {
                self.finish(task);
                continue;
            }
            let in_list = self.needs_list(task) || !self.at(task).list.is_empty();
            let overdue = self.open.range(attempts_of(task)).map(|(_, open)| open.worker);
            let skipped = overdue.chain(self.at(task).tried.iter().copied()).collect();
            if !in_list && deck.workers_outside(&skipped) == 0 {
                unseated.insert(task);
                continue;
            }
            let at = self.at_mut(task);
            at.seated = true;
            let pick = if in_list {
                Pick::Sampled { members: at.list.iter().map(|member| member.worker).collect() }
            } else {
                Pick::Dealt { workers, skipped }
            };
            if in_list && at.list.is_empty() {
                self.count_list_start();
            }
            seats.push(Seat { task, pick });
        }
        self.ready = unseated;
        seats
    }

    /// R10 to R12.
    fn deal(&mut self, draw: Draw, turn: &mut Turn<'_>) {
        let mut dice = Dice::new(draw.beacon, self.id);
        let mut deck = Deck::new(&draw.deck, self.is_voted());
        let mut departed = BTreeSet::new();
        for Seat { task, mut pick } in draw.seats {
            // A void seat still takes its cards, or voiding it would shift everyone else's.
            let void = !std::mem::take(&mut self.at_mut(task).seated);
            let attempts_before = self.at(task).attempts;
            for place in 0..pick.workers() {
                let worker = match &mut pick {
                    Pick::Dealt { workers, skipped } => {
                        let worker = deck.deal(&mut dice, skipped);
                        skipped.extend((place + 1 < *workers).then_some(worker));
                        worker
                    }
                    Pick::Sampled { members } => draw.all.sample(&mut dice, members),
                    Pick::Tickets { .. } => draw.claimants[dice.below(draw.claimants.len())],
                    Pick::Named(workers) => workers[place as usize],
                };
                if void {
                    continue;
                }
                if let Pick::Tickets { weight, .. } = pick {
                    self.hand_ticket(task, worker, weight, turn);
                    if !self.may_ask(task, worker) {
                        continue;
                    }
                }
                self.assign(task, worker, matches!(pick, Pick::Sampled { .. }), turn);
                departed.extend((self.pool.standing(worker) == Standing::Out).then_some(worker));
            }
            // Tickets that all fall to earlier voters bring no reply, yet may decide the task.
            if matches!(pick, Pick::Tickets { .. }) && self.at(task).attempts == attempts_before {
                self.votes.note_change(task);
            }
            // R52: it may have changed while its seat was frozen.
            if !draw.contributors.is_empty() && self.tops_up(task) {
                self.requeue(task);
            }
        }
        departed.into_iter().for_each(|worker| self.dismiss_assignments(worker, turn));
    }

    /// Counts a draw, and opens its attempt.
    fn assign(&mut self, task: TaskId, worker: WorkerId, in_list: bool, turn: &mut Turn<'_>) {
        let position = self.position(task);
        if self.pass.is_some() && position == 0 {
            let at = self.at_mut(task);
            at.drawn += 1;
            at.tried.insert(worker);
        }
        if self.is_voted() {
            self.note_drawn(task, position);
        }
        self.head_draws += u64::from(position == 0);
        self.tally.assignments += 1;
        self.open_attempt(task, worker, in_list, turn);
    }

    /// The position of the task's next assignment.
    pub(super) fn position(&self, task: TaskId) -> u16 {
        self.at(task).list.len() as u16 + u16::from(self.claim_on(task).is_some())
    }

    pub(super) fn open_attempt(
        &mut self,
        task: TaskId,
        worker: WorkerId,
        in_list: bool,
        turn: &mut Turn<'_>,
    ) {
        let fetch_ms = self.fetch_ms(task);
        let run_ms = self.stretched(self.submission.terms.run_ms, self.at(task).timeouts);
        // R25: lists keep drawing a crashed worker, and must not wait out a whole run each time.
        let allowance_ms = if in_list && self.seems_gone(worker, turn.now_ms) {
            self.submission.terms.fetch_ms.max(1)
        } else {
            run_ms + fetch_ms
        };
        let attempt = self.attempt(task, self.at(task).attempts);
        let (position, doublings) = (self.position(task), self.at(task).timeouts);
        self.at_mut(task).attempts += 1;
        let open = Open {
            worker,
            place: turn.roster.enqueue(worker, attempt, allowance_ms, turn.now_ms),
            position,
            fetch_ms,
            allowance_ms,
            in_list,
            peers: self.peers_of(task, position).filter(|_| !in_list),
            doublings,
            late: None,
        };
        if self.is_voted() {
            self.note_asked(task, &open);
        }
        self.open.insert((task, attempt.number), open);
        self.enter_lane((task, attempt.number), &open, turn);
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
