//! Relayed transactions whose anchor is ahead of this node.
//!
//! A client answers a block as soon as its own node has it, and the answer can reach another node
//! before the block does.

use std::collections::VecDeque;

use proctor_chain_sim::Verified;

const MOST_BYTES: u64 = 1 << 20;
/// One that is still early after this many blocks is dropped.
const MOST_BLOCKS: u64 = 4;

#[derive(Default)]
pub(super) struct Early {
    /// With the heights at which they were heard, oldest first.
    held: VecDeque<(u64, Verified)>,
    size_bytes: u64,
}

impl Early {
    pub(super) fn hold(&mut self, height: u64, transaction: Verified) {
        self.size_bytes += transaction.size_bytes();
        self.held.push_back((height, transaction));
        while self.size_bytes > MOST_BYTES
            && let Some((_, oldest)) = self.held.pop_front()
        {
            self.size_bytes -= oldest.size_bytes();
        }
    }

    /// Those that are worth another try now that the chain is at `height`.
    pub(super) fn release(&mut self, height: u64) -> VecDeque<(u64, Verified)> {
        let mut held = std::mem::take(self).held;
        held.retain(|(heard, _)| height <= heard + MOST_BLOCKS);
        held
    }
}
