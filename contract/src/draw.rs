//! Turning a beacon into claimants (R10 to R12).

use std::collections::{BTreeMap, BTreeSet};

use sha3::{Digest as _, Sha3_256};

use crate::roster::WorkerId;
use crate::{Address, Digest, JobId};

/// A block's randomness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Beacon {
    /// Unknown to workers until the block is published.
    pub value: Digest,
    /// The validator that could know it beforehand.
    pub contributor: Address,
}

fn hash(parts: &[&[u8]]) -> Digest {
    let mut hasher = Sha3_256::new();
    for part in parts {
        hasher.update(part);
    }
    Digest(hasher.finalize().into())
}

/// Adds one more contributor's value to a delayed draw's beacon.
pub(crate) fn mix(so_far: &Digest, value: &Digest) -> Digest {
    hash(&[b"proctor/mix", &so_far.0, &value.0])
}

/// The random numbers of one draw of one job.
pub(crate) struct Dice {
    domain: &'static [u8],
    beacon: Digest,
    job: JobId,
    rolls: u64,
    words: [[u8; 8]; 4],
}

impl Dice {
    pub(crate) fn new(beacon: Digest, job: JobId) -> Self {
        Self { domain: b"proctor/draw", beacon, job, rolls: 0, words: Default::default() }
    }

    /// R48.
    pub(crate) fn for_moves(beacon: Digest, job: JobId) -> Self {
        Self { domain: b"proctor/move", ..Self::new(beacon, job) }
    }

    /// A number under `bound`. The bias is under `bound / 2^64`.
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        let place = (self.rolls % 4) as usize;
        if place == 0 {
            let (job, counter) = (self.job.0.to_le_bytes(), (self.rolls / 4).to_le_bytes());
            let block = hash(&[self.domain, &self.beacon.0, &job, &counter]);
            self.words.copy_from_slice(block.0.as_chunks().0);
        }
        self.rolls += 1;
        ((u128::from(u64::from_le_bytes(self.words[place])) * bound as u128) >> 64) as usize
    }
}

part! {
    /// Claimants in the order of their first registration, each as often as its weight.
    #[derive(Default)]
    pub(crate) struct Tickets {
        cards: Vec<WorkerId>,
        workers: u32,
    }
}

impl Tickets {
    /// Gives `worker` exactly `weight` tickets.
    pub(crate) fn set(&mut self, worker: WorkerId, weight: u16) {
        let start = self.cards.partition_point(|card| *card < worker);
        let end = self.cards.partition_point(|card| *card <= worker);
        self.workers = self.workers + u32::from(weight > 0) - u32::from(end > start);
        self.cards.splice(start..end, std::iter::repeat_n(worker, weight.into()));
    }

    /// How many workers hold a ticket.
    pub(crate) fn workers(&self) -> u32 {
        self.workers
    }

    /// The workers that hold a ticket, each once.
    pub(crate) fn holders(&self) -> Vec<WorkerId> {
        self.cards.chunk_by(PartialEq::eq).map(|own| own[0]).collect()
    }

    /// How many workers outside `barred` hold a ticket.
    pub(crate) fn workers_outside(&self, barred: &BTreeSet<WorkerId>) -> u32 {
        let inside = barred.iter().filter(|worker| self.cards.binary_search(worker).is_ok());
        self.workers - inside.count() as u32
    }

    /// An independent draw. Some ticket must lie outside `barred`.
    pub(crate) fn sample(&self, dice: &mut Dice, barred: &BTreeSet<WorkerId>) -> WorkerId {
        loop {
            let card = self.cards[dice.below(self.cards.len())];
            if !barred.contains(&card) {
                return card;
            }
        }
    }
}

/// Tickets under a Fisher-Yates shuffle that is carried out only as far as cards are taken, so
/// that a draw costs its tasks and not the size of the pool.
pub(crate) struct Deck<'a> {
    tickets: &'a Tickets,
    dealt: usize,
    moved: BTreeMap<usize, WorkerId>,
    /// The cards that were skipped and are owed a seat, if the deck keeps those (R39).
    spare: Option<BTreeSet<WorkerId>>,
}

impl<'a> Deck<'a> {
    pub(crate) fn new(tickets: &'a Tickets, keeps_skipped: bool) -> Self {
        Self { tickets, dealt: 0, moved: BTreeMap::new(), spare: keeps_skipped.then(BTreeSet::new) }
    }

    /// The next card outside `barred`, of which there must be one.
    pub(crate) fn deal(&mut self, dice: &mut Dice, barred: &BTreeSet<WorkerId>) -> WorkerId {
        if let Some(spare) = &mut self.spare
            && let Some(card) = spare.iter().copied().find(|card| !barred.contains(card))
        {
            spare.remove(&card);
            return card;
        }
        let cards = &self.tickets.cards;
        loop {
            if self.dealt == cards.len() {
                self.dealt = 0;
            }
            let pick = self.dealt + dice.below(cards.len() - self.dealt);
            let top = self.moved.remove(&self.dealt).unwrap_or(cards[self.dealt]);
            let card = if pick == self.dealt {
                top
            } else {
                self.moved.insert(pick, top).unwrap_or(cards[pick])
            };
            self.dealt += 1;
            if !barred.contains(&card) {
                return card;
            }
            if let Some(spare) = &mut self.spare {
                spare.insert(card);
            }
        }
    }
}
