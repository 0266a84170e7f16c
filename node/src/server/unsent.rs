//! Bounds the answers that are made and not yet written. A few bytes of request can ask for
//! megabytes, and the asker need not read them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const CONNECTION_BYTES: usize = 64 << 20;
const NODE_BYTES: usize = 1 << 30;
/// Smaller answers always pass, so that no reader can keep workers from hearing of their blocks.
const SMALL_BYTES: usize = 64 << 10;

/// One connection's part of the node's total, which it gives back when dropped.
pub(super) struct Unsent {
    own_bytes: AtomicUsize,
    node_bytes: Arc<AtomicUsize>,
}

impl Unsent {
    pub(super) fn new(node_bytes: Arc<AtomicUsize>) -> Arc<Self> {
        Arc::new(Self { own_bytes: 0.into(), node_bytes })
    }

    /// Begins an answer, which may have several parts.
    pub(super) fn draft(&self) -> Draft<'_> {
        Draft { unsent: self, size_bytes: 0 }
    }

    /// Only what waits already counts, so a single call's answer reaches a reader that keeps up.
    fn has_room_for(&self, size_bytes: usize) -> bool {
        size_bytes <= SMALL_BYTES
            || (self.own_bytes.load(Relaxed) < CONNECTION_BYTES
                && self.node_bytes.load(Relaxed) < NODE_BYTES)
    }

    fn add(&self, size_bytes: usize) {
        self.node_bytes.fetch_add(size_bytes, Relaxed);
        self.own_bytes.fetch_add(size_bytes, Relaxed);
    }

    /// Headers and notifications are written too, so more may be taken off than was added.
    pub(super) fn remove(&self, size_bytes: usize) {
        let less = |own_bytes: usize| Some(own_bytes.saturating_sub(size_bytes));
        let (Ok(before) | Err(before)) = self.own_bytes.fetch_update(Relaxed, Relaxed, less);
        self.node_bytes.fetch_sub(before.min(size_bytes), Relaxed);
    }
}

/// An answer in the making. Unless it is handed to the socket, its bytes are given back.
pub(super) struct Draft<'a> {
    unsent: &'a Unsent,
    size_bytes: usize,
}

impl Draft<'_> {
    /// Counts one more part, if there is room for the answer with it.
    pub(super) fn grow(&mut self, part_bytes: usize) -> bool {
        let fits = self.unsent.has_room_for(self.size_bytes + part_bytes);
        if fits {
            self.unsent.add(part_bytes);
            self.size_bytes += part_bytes;
        }
        fits
    }

    pub(super) fn hand_over(mut self) {
        self.size_bytes = 0;
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        self.unsent.remove(self.size_bytes);
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.remove(usize::MAX);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_answers_wait_for_room_in_the_node_and_small_ones_never() {
        let node_bytes = Arc::<AtomicUsize>::default();
        let (hog, other) = (Unsent::new(node_bytes.clone()), Unsent::new(node_bytes.clone()));
        hog.add(NODE_BYTES);
        other.remove(100);
        assert!(other.has_room_for(SMALL_BYTES) && !other.has_room_for(SMALL_BYTES + 1));
        hog.remove(1);
        assert!(other.has_room_for(usize::MAX) && !hog.has_room_for(SMALL_BYTES + 1));
        drop(hog);
        assert_eq!(node_bytes.load(Relaxed), 0);
    }

    #[test]
    fn small_parts_make_a_large_answer_and_an_abandoned_one_leaves_nothing() {
        let unsent = Unsent::new(Arc::default());
        let mut draft = unsent.draft();
        let parts = (0..2_000).take_while(|_| draft.grow(SMALL_BYTES)).count();
        assert_eq!(parts * SMALL_BYTES, CONNECTION_BYTES);
        drop(draft);
        assert_eq!(unsent.node_bytes.load(Relaxed), 0);
    }
}
