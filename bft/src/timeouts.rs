//! How long a round waits.

use std::time::Duration;

use malachite_app::types::core::{self as engine, Timeout, TimeoutKind};

use crate::context::Proctor;

/// What a round gets whose proposer seems to be down.
const GLANCE: Duration = Duration::from_millis(2);
const LONGEST: Duration = Duration::from_secs(60);

/// The waits at one height. They bear on speed alone, so validators need not agree on them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Timeouts {
    /// How long round 0 waits for its proposal. Each later round waits half of this longer.
    pub(crate) proposal: Duration,
    /// Bit `r` is set if the proposer of round `r` seems to be down.
    pub(crate) absent_rounds: u64,
}

impl engine::Timeouts<Proctor> for Timeouts {
    fn duration_for(&self, Timeout { kind, round }: Timeout) -> Duration {
        let round = round.as_u32().unwrap_or(0);
        let is_absent = self.absent_rounds.checked_shr(round).is_some_and(|bits| bits & 1 == 1);
        let proposal = (self.proposal / 2).saturating_mul(round.saturating_add(2)).min(LONGEST);
        match kind {
            TimeoutKind::Propose | TimeoutKind::Precommit if is_absent => GLANCE,
            TimeoutKind::Propose => proposal,
            TimeoutKind::Prevote | TimeoutKind::Precommit => proposal / 5,
            TimeoutKind::Rebroadcast => self.proposal,
            TimeoutKind::FinalizeHeight(duration) => duration,
        }
    }
}
