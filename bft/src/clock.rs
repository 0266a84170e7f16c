//! One validator's idea of the chain's time.
//!
//! A block's time is its proposer's choice, and a proposer that ran it ahead would make honest
//! workers miss their deadlines. So a validator holds its vote back until that much time has really
//! passed. Waiting, unlike refusing, keeps a block's validity the same for every validator, which
//! Tendermint needs.

use std::time::{Duration, Instant};

/// The most of the time that a height took to decide which reaches the chain. The rest is a halt.
const DECIDING: Duration = Duration::from_millis(250);
/// How far a proposer may be ahead of us and get our vote at once.
const SLACK: Duration = Duration::from_millis(250);
/// The ceiling gains one part in this many, so a validator that fell behind comes level again.
const GAIN: u32 = 16;

/// Two readings of chain time as of `since`, which run on with the monotonic clock.
pub(crate) struct Clock {
    since: Instant,
    /// What we would put in a block.
    present: Duration,
    /// The latest that we vote for.
    ceiling: Duration,
}

impl Clock {
    pub(crate) fn new(now: Instant, head_ms: u64) -> Self {
        let present = Duration::from_millis(head_ms);
        Self { since: now, present, ceiling: present + SLACK }
    }

    /// The time for the block of a height that opens `now`, which is at most `latest_ms`. It holds
    /// for all the height's rounds, however long they take.
    pub(crate) fn stamp(&mut self, now: Instant, latest_ms: u64) -> u64 {
        self.run_to(now);
        self.present = self.present.min(Duration::from_millis(latest_ms));
        self.present.as_millis() as u64
    }

    /// Follows a block that has joined the chain. One that we voted for never raises the ceiling,
    /// so a proposer cannot gain a little with every block.
    pub(crate) fn follow(&mut self, now: Instant, head_ms: u64) {
        self.run_to(now);
        let head = Duration::from_millis(head_ms);
        self.present = self.present.clamp(head, head + DECIDING);
        self.ceiling = self.ceiling.clamp(head, head + DECIDING + SLACK);
    }

    /// When we would stamp a block with `time_ms`.
    pub(crate) fn reaches(&self, time_ms: u64) -> Instant {
        self.since + Duration::from_millis(time_ms).saturating_sub(self.present)
    }

    /// When we may vote for a block of `time_ms`.
    pub(crate) fn allows(&self, time_ms: u64) -> Instant {
        self.since + Duration::from_millis(time_ms).saturating_sub(self.ceiling) / (GAIN + 1) * GAIN
    }

    fn run_to(&mut self, now: Instant) {
        let elapsed = now.saturating_duration_since(self.since);
        self.since = now;
        self.present += elapsed;
        self.ceiling += elapsed + elapsed / GAIN;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn quick_blocks_keep_pace_with_real_time_and_wait_for_no_vote() {
        let mut now = Instant::now();
        let (mut clock, mut head_ms) = (Clock::new(now, 0), 0);
        for _ in 0..=10_000 {
            head_ms = clock.stamp(now, head_ms + 1_000);
            assert!(clock.allows(head_ms) <= now);
            now += Duration::from_micros(700);
            clock.follow(now, head_ms);
        }
        assert_eq!(head_ms, 7_000);
    }

    #[test]
    fn a_halt_of_an_hour_adds_a_quarter_of_a_second() {
        let start = Instant::now();
        let mut clock = Clock::new(start, 5_000);
        let stamped_ms = clock.stamp(start, 6_000);
        let resumed = start + 3_600_000 * MS;
        clock.follow(resumed, stamped_ms);
        assert_eq!(clock.stamp(resumed, 6_000), 5_250);
    }

    #[test]
    fn a_proposer_that_is_always_ahead_gains_a_sixteenth() {
        for lead_ms in [1, 100, 1_000] {
            let start = Instant::now();
            let (mut clock, mut now, mut head_ms) = (Clock::new(start, 0), start, 0);
            for _ in 0..1_000 {
                head_ms += lead_ms;
                now = now.max(clock.allows(head_ms));
                clock.follow(now, head_ms);
            }
            let real_ms = (now - start).as_millis() as u64;
            assert!(head_ms <= real_ms * 17 / 16 + 252, "{head_ms} in {real_ms}");
        }
    }
}
