//! Moving jobs, the rules from R45 on. This file keeps their lanes and clocks in step with their
//! attempts; the files beside it move work, find stragglers and open the window for tickets.

mod lane;
mod moves;
mod pace;
mod stragglers;
mod window;

use std::collections::{BTreeMap, BTreeSet};

use self::lane::Lane;
pub(super) use self::pace::Peers;
use self::pace::{Clock, Pace};
use super::{Job, Open, OpenKey, Turn};
use crate::pool::Standing;
use crate::roster::{Roster, WorkerId};
use crate::{Beacon, Kind, Submission, TaskId};

part! {
    /// All that a moving job keeps beyond what any other does.
    pub(super) struct Flow {
        lanes: BTreeMap<WorkerId, Lane>,
        /// The lanes with a free slot, and those with loose attempts.
        free: BTreeSet<WorkerId>,
        queued: BTreeSet<WorkerId>,
        depths: Vec<u32>,
        pace: Pace,
        /// When a lane comes to have a backlog or an attempt is due, if anyone is free for it.
        pub(super) alarm_ms: Option<u64>,
        /// The next block has work for this job, even if it is empty.
        pub(super) wants_block: bool,
    }
}

/// What became of a worker's result, or of its claim (R49).
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Stood,
    Refused,
    /// It missed or withdrew.
    Absent,
}

impl Flow {
    pub(super) fn new(submission: &Submission) -> Self {
        Self {
            lanes: BTreeMap::new(),
            free: BTreeSet::new(),
            queued: BTreeSet::new(),
            depths: submission.graph.levels(),
            pace: Pace::new(submission.terms.fetch_ms),
            alarm_ms: None,
            wants_block: false,
        }
    }

    /// R46: the workers owe this job no more heartbeats.
    pub(super) fn release(&self, roster: &mut Roster, now_ms: u64) {
        let busy = self.lanes.iter().filter(|(_, lane)| lane.len() > 0);
        busy.for_each(|(worker, _)| roster.set_busy(*worker, false, now_ms));
    }

    fn level(&self, task: TaskId, position: u16) -> Peers {
        Peers::Level { depth: self.depths[task.index()], position }
    }
}

impl Open {
    fn clock(&self, key: OpenKey, started_ms: u64) -> Option<(Peers, Clock)> {
        Some((self.peers?, Clock { doublings: self.doublings, started_ms, key }))
    }
}

impl Job {
    /// R45: the end of step 4.
    pub(super) fn follow_free_workers(&mut self, beacon: &Beacon, turn: &mut Turn<'_>) {
        let backlog_ms = self.make_moves(beacon, turn);
        let due_ms = self.find_overdue(turn);
        if let Some(flow) = &mut self.flow {
            flow.alarm_ms = backlog_ms.into_iter().chain(due_ms).min();
        }
    }

    /// R45: passes have quotas and deadlines of their own.
    pub(super) fn stop_moving(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(_, task, number)) = self.overdue.first() {
            self.cancel_attempt(self.attempt(task, number), turn);
        }
        if let Some(flow) = self.flow.take() {
            flow.release(turn.roster, turn.now_ms);
        }
    }

    pub(super) fn ask_for_block(&mut self) {
        self.flow.iter_mut().for_each(|flow| flow.wants_block = true);
    }

    fn lane(&self, worker: WorkerId) -> Option<&Lane> {
        self.flow.as_ref()?.lanes.get(&worker)
    }

    pub(super) fn has_lane_work(&self, worker: WorkerId) -> bool {
        self.lane(worker).is_some_and(|lane| lane.len() > 0)
    }

    /// The active claimants that have fewer attempts than slots.
    fn free_claimants(&self) -> impl Iterator<Item = (WorkerId, &Lane)> {
        let free = self.flow.iter().flat_map(|flow| &flow.free).copied();
        free.filter(|worker| self.pool.standing(*worker) == Standing::Active)
            .filter_map(|worker| Some((worker, self.lane(worker)?)))
    }

    /// R47: changes a lane, and starts what then has a slot.
    fn change_lane(
        &mut self,
        worker: WorkerId,
        turn: &mut Turn<'_>,
        change: impl FnOnce(&mut Lane),
    ) {
        let Some(Flow { lanes, free, queued, pace, .. }) = &mut self.flow else { return };
        let (lane, now_ms) = (lanes.entry(worker).or_default(), turn.now_ms);
        let was_busy = lane.len() > 0;
        change(lane);
        while let Some(key) = lane.start_next(now_ms) {
            if let Some((peers, clock)) = self.open.get(&key).and_then(|it| it.clock(key, now_ms)) {
                pace.start(peers, clock);
            }
        }
        if was_busy != (lane.len() > 0) {
            (lane.since_ms, lane.replies) = (now_ms, 0);
            turn.roster.set_busy(worker, !was_busy, now_ms);
        }
        for (set, belongs) in [(free, lane.is_free()), (queued, !lane.loose.is_empty())] {
            _ = if belongs { set.insert(worker) } else { set.remove(&worker) };
        }
    }

    /// R47: at a Claim.
    pub(super) fn open_lane(&mut self, worker: WorkerId, turn: &mut Turn<'_>) {
        let offered = turn.roster[worker].slots();
        self.change_lane(worker, turn, |lane| (lane.offered, lane.silent) = (offered, false));
    }

    /// R50: those that an attempt outside lists is compared with, if the job moves.
    pub(super) fn peers_of(&self, task: TaskId, position: u16) -> Option<Peers> {
        let level = self.flow.as_ref()?.level(task, position);
        Some(if self.tops_up(task) && self.liars() > 0 { Peers::Task(task) } else { level })
    }

    /// R52.
    pub(super) fn tops_up(&self, task: TaskId) -> bool {
        let is_voted = matches!(self.task(task).kind, Kind::Voted { .. });
        self.flow.is_some() && is_voted && self.at(task).sealed.is_none()
    }

    pub(super) fn enter_lane(&mut self, key: OpenKey, open: &Open, turn: &mut Turn<'_>) {
        let is_fixed = open.in_list || self.holds_ticket(key.0, open.worker);
        self.change_lane(open.worker, turn, |lane| {
            if is_fixed { &mut lane.fixed } else { &mut lane.loose }.insert(open.place, key);
        });
    }

    pub(super) fn leave_lane(&mut self, key: OpenKey, open: &Open, turn: &mut Turn<'_>) {
        self.stop_timing(key, open, turn.now_ms);
        self.change_lane(open.worker, turn, |lane| _ = lane.running.remove(&open.place));
    }

    /// An attempt is overdue, or about to leave its lane. If it was waiting, it starts (R47).
    pub(super) fn stop_timing(&mut self, key: OpenKey, open: &Open, now_ms: u64) {
        let Some(Flow { lanes, queued, pace, .. }) = &mut self.flow else { return };
        let Some(lane) = lanes.get_mut(&open.worker) else { return };
        if lane.unqueue(open.place).is_some() {
            lane.running.insert(open.place, (key, now_ms));
            if lane.loose.is_empty() {
                queued.remove(&open.worker);
            }
        } else if let Some((peers, clock)) =
            lane.started_ms(open.place).and_then(|started_ms| open.clock(key, started_ms))
        {
            pace.stop(peers, clock);
        }
    }

    /// Counts a reply to an attempt that is still open, and tells how long it took (R47, R50).
    pub(super) fn note_reply(&mut self, open: &Open, now_ms: u64) -> Option<u64> {
        let lane = self.flow.as_mut()?.lanes.get_mut(&open.worker)?;
        lane.replies += 1;
        Some(now_ms - lane.started_ms(open.place)?)
    }

    /// R50: a Done or Fail that was not bounced.
    pub(super) fn note_time(&mut self, task: TaskId, open: &Open, took_ms: Option<u64>) {
        let (Some(flow), Some(peers), Some(took_ms)) = (&mut self.flow, open.peers, took_ms) else {
            return;
        };
        if let (Peers::Task(_), Some(usual_ms), Some(lane)) =
            (peers, flow.pace.usual_ms(peers), flow.lanes.get_mut(&open.worker))
        {
            lane.keeps_pace = took_ms <= usual_ms.saturating_add(usual_ms / 4);
        }
        flow.pace.record(peers, open.worker, took_ms);
        if matches!(peers, Peers::Task(_)) {
            flow.pace.record(flow.level(task, open.position), open.worker, took_ms);
        }
    }

    /// The task's attempts have all been taken back.
    pub(super) fn forget_times(&mut self, task: TaskId) {
        self.flow.iter_mut().for_each(|flow| flow.pace.forget(task));
    }

    /// R49.
    pub(super) fn mark(&mut self, worker: WorkerId, mark: Mark) {
        let Some(lane) = self.flow.as_mut().and_then(|flow| flow.lanes.get_mut(&worker)) else {
            return;
        };
        (lane.stood, lane.refused) = match mark {
            Mark::Stood => (lane.stood.saturating_add(1), false),
            Mark::Refused => (0, true),
            Mark::Absent => (0, lane.refused),
        };
    }

    /// R49: marks the newest holder of each of `tasks` that is unsealed.
    pub(super) fn mark_holders(&mut self, tasks: &[TaskId], mark: Mark) {
        for task in tasks {
            let at = self.at(*task);
            if let Some(holding) = at.holders.last().filter(|_| at.sealed.is_none()) {
                self.mark(holding.worker, mark);
            }
        }
    }
}
