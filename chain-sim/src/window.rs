//! The chain's memory of its latest transactions, which stops replays.

use std::collections::{HashSet, VecDeque};

use proctor_contract::Digest;

/// Half of a transaction's hash. To block someone else's transaction takes a second preimage, for
/// which 128 bits are plenty.
pub(crate) type Mark = [u8; 16];

pub(crate) fn mark(hash: &Digest) -> Mark {
    std::array::from_fn(|index| hash.0[index])
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Window {
    oldest_first: VecDeque<Mark>,
    members: HashSet<Mark>,
}

impl Window {
    pub(crate) fn from_marks(oldest_first: VecDeque<Mark>) -> Self {
        Self { members: oldest_first.iter().copied().collect(), oldest_first }
    }

    pub(crate) fn marks(&self) -> &VecDeque<Mark> {
        &self.oldest_first
    }

    pub(crate) fn contains(&self, hash: &Digest) -> bool {
        self.members.contains(&mark(hash))
    }

    /// Remembers `hash`, and forgets the oldest if there are `capacity` already.
    pub(crate) fn push(&mut self, hash: &Digest, capacity: u64) {
        if self.oldest_first.len() as u64 >= capacity
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.members.remove(&oldest);
        }
        self.oldest_first.push_back(mark(hash));
        self.members.insert(mark(hash));
    }
}
