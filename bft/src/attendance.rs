//! What the other validators' signed messages show of where they are.

use std::collections::BTreeSet;

use proctor_chain_sim::Genesis;

use crate::context::Seat;

/// Messages for heights further ahead than this are of no use yet.
pub(crate) const HEIGHTS_AHEAD: u64 = 4;
/// A validator that has signed nothing for this many heights seems to be down.
const SILENT_HEIGHTS: u64 = 3;

pub(crate) struct Attendance {
    own: Seat,
    /// The greatest height for which each validator has signed.
    latest: Vec<u64>,
    /// Coming heights that some validator has begun. A claim of a far height wakes nobody, or one
    /// message could keep an idle chain growing for ever.
    begun: BTreeSet<u64>,
    /// The greatest height whose seal we have seen.
    sealed: u64,
}

impl Attendance {
    pub(crate) fn new(own: Seat, validators: usize, head: u64) -> Self {
        Self { own, latest: vec![head; validators], begun: BTreeSet::new(), sealed: head }
    }

    pub(crate) fn note_signed(&mut self, seat: Seat, height: u64, head: u64) {
        if let Some(latest) = self.latest.get_mut(usize::from(seat.0)) {
            *latest = height.max(*latest);
        }
        self.begun.retain(|begun| *begun > head);
        if height > head && height <= head + HEIGHTS_AHEAD {
            self.begun.insert(height);
        }
    }

    pub(crate) fn note_sealed(&mut self, height: u64) {
        self.sealed = self.sealed.max(height);
    }

    /// Whether others have begun or decided `height`.
    pub(crate) fn has_begun(&self, height: u64) -> bool {
        self.sealed >= height || self.begun.contains(&height)
    }

    /// The other validators that have signed nothing for `height` or later.
    pub(crate) fn missing_from(&self, height: u64) -> impl Iterator<Item = Seat> {
        let seats = (0..).map(Seat).zip(&self.latest);
        seats.filter_map(move |(seat, latest)| {
            (seat != self.own && *latest < height).then_some(seat)
        })
    }

    /// The rounds of `height` whose proposer seems to be down, as bits. Only each validator's first
    /// turn counts, so a wrong guess cannot keep the height from being decided.
    pub(crate) fn absent_rounds(&self, genesis: &Genesis, height: u64) -> u64 {
        let absent: Vec<Seat> = self.missing_from(height.saturating_sub(SILENT_HEIGHTS)).collect();
        let first_turns = 0..u64::BITS.min(self.latest.len() as u32);
        first_turns
            .filter(|round| absent.contains(&Seat(genesis.proposer(height, *round))))
            .fold(0, |bits, round| bits | 1 << round)
    }
}
