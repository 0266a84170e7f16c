//! One entry, as `docs/formats.md` lays it out.

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Blob, Digest};

use crate::blob_of;

/// All entries have one size, so damage to one hides no other.
pub(super) const ENTRY_BYTES: usize = 190;
const CHECKSUM_BYTES: usize = 16;

/// The offset of bytes that the journal does not have.
pub(super) const NOWHERE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub(super) struct Entry {
    pub(super) key: Digest,
    /// Each with its offset in the segment's data.
    pub(super) result: (Blob, u64),
    pub(super) note: (Blob, u64),
    pub(super) terms: Terms,
}

/// What a result was made under, which decides where it may be used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Terms {
    pub(crate) fuel: u64,
    pub(crate) memory_bytes: u64,
    pub(crate) output_bytes: u64,
    /// Whether more memory might have given another result.
    pub(crate) met_memory_limit: bool,
    /// Whether the target itself has run the task's check on it, which no number of liars can fake.
    pub(crate) is_checked: bool,
    pub(crate) promise: Promise,
}

/// Up to so many `liars` make a result wrong with probability at most `risk`.
#[derive(Clone, Copy, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Promise {
    pub(crate) liars: u32,
    pub(crate) risk: f64,
    /// Unless this is 0, `risk` covers all the results that have the same number.
    pub(crate) group: u64,
}

impl Entry {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = borsh::to_vec(self).expect("a risk is a number");
        bytes.extend_from_slice(&blob_of(&bytes).digest.0[..CHECKSUM_BYTES]);
        bytes
    }

    pub(super) fn decode(bytes: &[u8; ENTRY_BYTES]) -> Option<Self> {
        let (body, checksum) = bytes.split_at(ENTRY_BYTES - CHECKSUM_BYTES);
        let is_whole = blob_of(body).digest.0.starts_with(checksum);
        let entry: Self = borsh::from_slice(body).ok().filter(|_| is_whole)?;
        (entry.terms.promise.risk >= 0.0).then_some(entry)
    }
}
