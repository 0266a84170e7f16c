//! Where the views find blocks.

use borsh::BorshSerialize;
use proctor_chain_sim::{Reader, Receipt, SealedBlock, StoreError};

/// The length and checksums before each block in the log (`docs/formats.md`).
const FRAME_BYTES: u64 = 12;

/// A run of executed blocks: a node's store, or what a report has kept.
pub(crate) trait Past {
    type Error;

    /// The block at `height` and what came of it, if this run holds it.
    fn executed(&self, height: u64) -> Result<Option<(SealedBlock, Receipt)>, Self::Error>;
}

impl Past for Reader {
    type Error = StoreError;

    fn executed(&self, height: u64) -> Result<Option<(SealedBlock, Receipt)>, StoreError> {
        Ok(self.block(height)?.zip(self.receipt(height)?))
    }
}

pub(super) fn encoded_bytes(value: &impl BorshSerialize) -> u64 {
    borsh::object_length(value).map_or(0, |length| length as u64)
}

/// What a block takes up in the log.
pub(super) fn record_bytes(sealed: &SealedBlock) -> u64 {
    FRAME_BYTES + encoded_bytes(sealed)
}
