//! The chance in a draw: its beacon, its dice and its deck (R10 to R12).

use std::collections::HashSet;

use proctor_contract::{Digest, JobId};

use super::table::{Rank, Table};
use crate::hash::sha3;

/// R12: the beacon of a delayed draw, as far as it has come.
#[derive(Default)]
pub(super) struct Mix {
    pub(super) beacon: Digest,
    contributors: HashSet<u16>,
}

impl Mix {
    /// Takes in the present block, and says whether that is the one which deals.
    pub(super) fn completes(&mut self, table: &Table) -> bool {
        if self.contributors.insert(table.proposer) {
            self.beacon = sha3(&[&b"proctor/mix"[..], &self.beacon.0, &table.beacon.0].concat());
        }
        self.contributors.len() == table.draw_delay
    }
}

/// R11.
pub(super) struct Dice {
    prefix: Vec<u8>,
    hashes: u64,
    /// The next is the last.
    words: Vec<u64>,
}

impl Dice {
    pub(super) fn new(beacon: Digest, job: JobId) -> Self {
        Self::with_label(b"proctor/draw", beacon, job)
    }

    /// R48.
    pub(super) fn for_moves(beacon: Digest, job: JobId) -> Self {
        Self::with_label(b"proctor/move", beacon, job)
    }

    fn with_label(label: &[u8], beacon: Digest, job: JobId) -> Self {
        let prefix = [label, &beacon.0, &job.0.to_le_bytes()].concat();
        Self { prefix, hashes: 0, words: Vec::new() }
    }

    pub(super) fn below(&mut self, n: usize) -> usize {
        if self.words.is_empty() {
            let hash = sha3(&[&self.prefix[..], &self.hashes.to_le_bytes()].concat()).0;
            self.words.extend(hash.as_chunks().0.iter().rev().copied().map(u64::from_le_bytes));
            self.hashes += 1;
        }
        let word = self.words.pop().unwrap_or_default();
        ((u128::from(word) * n as u128) >> 64) as usize
    }
}

/// R10.
pub(super) struct Deck<'a> {
    in_order: &'a [Rank],
    cards: Vec<Rank>,
    dealt: usize,
}

impl<'a> Deck<'a> {
    pub(super) fn new(in_order: &'a [Rank]) -> Self {
        Self { in_order, cards: Vec::new(), dealt: 0 }
    }

    /// The next card, of a deck that has any.
    pub(super) fn take(&mut self, dice: &mut Dice) -> Rank {
        if self.dealt == self.cards.len() {
            (self.cards, self.dealt) = (self.in_order.to_vec(), 0);
        }
        let other = self.dealt + dice.below(self.cards.len() - self.dealt);
        self.cards.swap(self.dealt, other);
        self.dealt += 1;
        self.cards[self.dealt - 1]
    }
}
