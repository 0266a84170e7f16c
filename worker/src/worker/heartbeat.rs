//! When a worker shows life, and how long a silence it promises (R46).

use std::collections::{HashMap, HashSet, VecDeque};
use std::time::Duration;

use proctor_contract::{AttemptId, JobId, Operation};
use tokio::time::Instant;

/// The promise during short tasks, and so the time in which a crash is found.
const SHORTEST: Duration = Duration::from_millis(3_500);
const LONGEST: Duration = Duration::from_millis(*Operation::SILENCE_MS.end() as u64);
/// So a beat may take two thirds of the promise to reach a block.
const BEATS_PER_SILENCE: u32 = 3;
/// Finding a crash may add this fraction to the time that the lost task had taken.
const TASK_TO_SILENCE: u32 = 8;
/// What lapses have added to the promise halves in this time.
const CAUTION_HALF_LIFE: Duration = Duration::from_secs(300);

/// The schedule of one worker's Heartbeats.
pub(super) struct Heartbeat {
    slots: u16,
    lanes: HashMap<JobId, Lane>,
    promised: Duration,
    /// `None` while there has been no open assignment since the last beat.
    due: Option<Instant>,
    /// The least promise after the last lapse, and when that was.
    caution: Option<(Duration, Instant)>,
}

/// The open assignments of one job.
struct Lane {
    open: HashSet<AttemptId>,
    /// When each slot last came free, or else the lane began. The first is the longest task's start.
    starts: VecDeque<Instant>,
}

impl Heartbeat {
    pub(super) fn new(slots: u32) -> Self {
        let slots = slots.clamp(1, Operation::MAX_SLOTS.into()) as u16;
        Self { slots, lanes: HashMap::new(), promised: SHORTEST, due: None, caution: None }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.due
    }

    /// The Heartbeat to send `now`.
    pub(super) fn beat(&mut self, now: Instant) -> Operation {
        self.promised = self.silence(now);
        self.due = (!self.lanes.is_empty()).then(|| now + self.promised / BEATS_PER_SILENCE);
        Operation::Heartbeat { slots: self.slots, silence_ms: self.promised.as_millis() as u32 }
    }

    pub(super) fn open(&mut self, attempt: AttemptId, now: Instant) {
        let begin = || Lane { open: HashSet::new(), starts: [now].into() };
        self.lanes.entry(attempt.job).or_insert_with(begin).open.insert(attempt);
        self.due.get_or_insert(now + self.promised / BEATS_PER_SILENCE);
        self.shorten(now);
    }

    /// The last close leaves a beat due. The chain may have assigned more before it got the reply,
    /// and then it has been waiting all along.
    pub(super) fn close(&mut self, attempt: AttemptId, now: Instant) {
        let Some(lane) = self.lanes.get_mut(&attempt.job) else { return };
        if !lane.open.remove(&attempt) {
            return;
        }
        lane.starts.push_back(now);
        if lane.starts.len() > self.slots.into() {
            lane.starts.pop_front();
        }
        if lane.open.is_empty() {
            self.lanes.remove(&attempt.job);
        }
        self.shorten(now);
    }

    /// Closes every assignment for which `keep` is false.
    pub(super) fn retain(&mut self, keep: impl Fn(&AttemptId) -> bool, now: Instant) {
        let open = self.lanes.values().flat_map(|lane| &lane.open);
        let closed: Vec<AttemptId> = open.filter(|attempt| !keep(attempt)).copied().collect();
        closed.into_iter().for_each(|attempt| self.close(attempt, now));
    }

    /// The worker is in no job, so nobody awaits a beat. One that shortens the promise still goes.
    pub(super) fn leave_all(&mut self, now: Instant) {
        self.due.take_if(|due| *due > now);
    }

    /// A claim has lapsed, perhaps because a slow node or link held up a beat.
    pub(super) fn lapse(&mut self, now: Instant) {
        self.caution = Some((LONGEST.min(2 * self.least_silence(now)), now));
    }

    fn shorten(&mut self, now: Instant) {
        if self.due.is_some() && 2 * self.silence(now) <= self.promised {
            self.due = Some(now);
        }
    }

    /// The job with the shortest tasks decides, since it has the most to lose by waiting.
    fn silence(&self, now: Instant) -> Duration {
        let start = self.lanes.values().filter_map(|lane| lane.starts.front()).max();
        let taken = start.map_or(Duration::ZERO, |start| now - *start);
        (taken / TASK_TO_SILENCE).clamp(self.least_silence(now), LONGEST)
    }

    fn least_silence(&self, now: Instant) -> Duration {
        let Some((silence, since)) = self.caution else { return SHORTEST };
        let halvings = (now - since).as_secs() / CAUTION_HALF_LIFE.as_secs();
        SHORTEST.max(silence / (1 << halvings.min(16)))
    }
}

#[cfg(test)]
mod tests {
    use proctor_contract::TaskId;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn attempt(job: u64, task: u32) -> AttemptId {
        AttemptId { job: JobId(job), task: TaskId(task), number: 0 }
    }

    fn promise(heartbeat: &mut Heartbeat, now: Instant) -> Duration {
        let Operation::Heartbeat { silence_ms, .. } = heartbeat.beat(now) else { unreachable!() };
        assert!(Operation::SILENCE_MS.contains(&silence_ms));
        Duration::from_millis(silence_ms.into())
    }

    /// Sends each beat that falls due by `end`, and gives their promises.
    fn beat_until(heartbeat: &mut Heartbeat, end: Instant) -> Vec<Duration> {
        let mut promises = Vec::new();
        while let Some(now) = heartbeat.due().filter(|due| *due <= end) {
            let promised = promise(heartbeat, now);
            assert!(heartbeat.due().is_none_or(|due| due < now + promised / 2));
            promises.push(promised);
        }
        promises
    }

    #[test]
    fn a_short_task_costs_one_beat_and_idleness_none() {
        let (mut heartbeat, start) = (Heartbeat::new(1), Instant::now());
        heartbeat.beat(start);
        assert_eq!(heartbeat.due(), None);
        heartbeat.open(attempt(1, 0), start);
        heartbeat.close(attempt(1, 0), start);
        assert_eq!(beat_until(&mut heartbeat, start + HOUR), [SHORTEST]);
    }

    #[test]
    fn a_job_that_ends_first_costs_no_beat() {
        let (mut heartbeat, start) = (Heartbeat::new(1), Instant::now());
        heartbeat.open(attempt(1, 0), start);
        heartbeat.close(attempt(1, 0), start);
        heartbeat.leave_all(start);
        assert_eq!(heartbeat.due(), None);
    }

    #[test]
    fn a_long_task_costs_few_beats_and_the_promise_shrinks_when_it_is_through() {
        let (mut heartbeat, start) = (Heartbeat::new(1), Instant::now());
        (0..2).for_each(|task| heartbeat.open(attempt(1, task), start));
        let promises = beat_until(&mut heartbeat, start + HOUR);
        assert!(promises.len() < 200 && promises.is_sorted(), "{}", promises.len());
        assert_eq!((promises.first(), promises.last()), (Some(&SHORTEST), Some(&LONGEST)));
        heartbeat.close(attempt(1, 0), start + HOUR);
        assert_eq!(beat_until(&mut heartbeat, start + HOUR), [SHORTEST]);
    }

    #[test]
    fn the_promise_stays_long_while_another_slot_runs_on_but_not_for_a_new_job() {
        let (mut heartbeat, start) = (Heartbeat::new(2), Instant::now());
        (0..3).for_each(|task| heartbeat.open(attempt(1, task), start));
        beat_until(&mut heartbeat, start + HOUR);
        heartbeat.close(attempt(1, 0), start + HOUR);
        assert!(beat_until(&mut heartbeat, start + HOUR).is_empty());
        heartbeat.open(attempt(2, 0), start + HOUR);
        assert_eq!(beat_until(&mut heartbeat, start + HOUR), [SHORTEST]);
    }

    #[test]
    fn each_lapse_doubles_the_promise_for_a_while() {
        let (mut heartbeat, start) = (Heartbeat::new(1), Instant::now());
        heartbeat.lapse(start);
        assert_eq!(promise(&mut heartbeat, start), 2 * SHORTEST);
        (0..100).for_each(|_| heartbeat.lapse(start));
        assert_eq!(promise(&mut heartbeat, start), LONGEST);
        assert_eq!(promise(&mut heartbeat, start + CAUTION_HALF_LIFE), LONGEST / 2);
        assert_eq!(promise(&mut heartbeat, start + 24 * HOUR), SHORTEST);
    }

    #[test]
    fn the_slots_on_offer_are_within_what_the_contract_takes() {
        assert_eq!(
            [0, 3, 1 << 16].map(|slots| Heartbeat::new(slots).slots),
            [1, 3, Operation::MAX_SLOTS]
        );
    }
}
