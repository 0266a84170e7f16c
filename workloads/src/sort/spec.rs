//! What the source commits to, off chain.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::Blob;

use super::network::{Network, Share};
use super::record::{MIN_RECORD_BYTES, Order};
use crate::Error;

/// The spec grows with the square of the blocks: 42 MB at this many.
pub(super) const MAX_BLOCKS: u32 = 1024;

/// Offsets within a blob take 32 bits.
pub(super) const MAX_BLOB_BYTES: u64 = u32::MAX as u64;

/// How the target turns sorted records into a file.
#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub(super) struct Format {
    /// What stays on top.
    pub header: Vec<u8>,
    /// What follows each record's text.
    pub terminator: Option<u8>,
    /// Whether only the first of equal records is written.
    pub unique: bool,
}

/// A job's spec. Its format is fixed by the workload's code.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub(super) struct Spec {
    pub network: Network,
    pub order: Order,
    pub format: Format,
    /// Decides which block gets which position.
    pub shuffle: u64,
    /// The first position of each of the n + 1 intervals, then the number of records. The inner
    /// values are the ranks of the quantiles, which is all that a worker needs to know of them.
    pub bounds: Vec<u32>,
    /// For each block and interval, the digest and size of its records in the order of position.
    pub cells: Vec<Blob>,
}

impl Spec {
    /// Reads a spec, and makes sure that its tables fit its network and its counts fit its sizes.
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let malformed = |cause: &dyn ToString| Error::Spec(cause.to_string());
        let spec: Self = borsh::from_slice(bytes).map_err(|cause| malformed(&cause))?;
        let Network { blocks, relays } = spec.network;
        Network::new(blocks, relays).map_err(|cause| malformed(&cause))?;
        if blocks > MAX_BLOCKS
            || spec.bounds.len() != blocks as usize + 2
            || spec.cells.len() != (blocks * (blocks + 1)) as usize
            || spec.bounds[0] != 0
            || !spec.bounds.is_sorted()
        {
            return Err(malformed(&"the sort's cells do not fit its network"));
        }
        // Checks allocate by the number of records, once the size of a blob has proved right.
        let plausible = |block, interval| {
            let least = spec.rows(block, interval).len() as u64 * MIN_RECORD_BYTES;
            (least..=MAX_BLOB_BYTES).contains(&spec.cell(block, interval).size_bytes)
        };
        if !(0..blocks).all(|block| (0..=blocks).all(|interval| plausible(block, interval))) {
            return Err(malformed(&"a cell's size does not fit its number of records"));
        }
        Ok(spec)
    }

    /// Each n consecutive positions form a row, which gives one record to every block. The row
    /// is thus also a record's place in its block.
    #[inline(always)]
    pub(super) fn row(&self, position: u32) -> u32 {
        position >> self.network.layers()
    }

    /// The block that `position` is dealt to. Each row is permuted by its own SplitMix64 value.
    #[inline(always)]
    pub(super) fn block(&self, position: u32) -> u32 {
        let row = u64::from(self.row(position));
        let mut mixed = self.shuffle.wrapping_add(row.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (position ^ (mixed ^ (mixed >> 31)) as u32) & (self.network.blocks - 1)
    }

    /// The rows in which `block` has a record of `interval`.
    pub(super) fn rows(&self, block: u32, interval: u32) -> Range<u32> {
        let records_before = |bound: u32| {
            let column = bound & (self.network.blocks - 1);
            let own_column = column ^ self.block(bound) ^ block;
            self.row(bound) + u32::from(own_column < column)
        };
        let positions = self.positions(&(interval..interval + 1));
        records_before(positions.start)..records_before(positions.end)
    }

    pub(super) fn positions(&self, intervals: &Range<u32>) -> Range<u32> {
        self.bounds[intervals.start as usize]..self.bounds[intervals.end as usize]
    }

    pub(super) fn cell_index(&self, block: u32, interval: u32) -> usize {
        (block * (self.network.blocks + 1) + interval) as usize
    }

    pub(super) fn cell(&self, block: u32, interval: u32) -> Blob {
        self.cells[self.cell_index(block, interval)]
    }

    pub(super) fn size_bytes(&self, share: &Share) -> u64 {
        let intervals = || share.intervals.iter().cloned().flatten();
        let of_block = |block| intervals().map(move |at| self.cell(block, at).size_bytes);
        share.blocks.clone().flat_map(of_block).sum()
    }

    /// How many levels of mergesort a block has had after `stages` tasks of its list.
    pub(super) fn levels_after(&self, stages: u32) -> u32 {
        let records = self.bounds.last().copied().unwrap_or(0);
        let rows = u64::from(records.div_ceil(self.network.blocks));
        (rows.next_power_of_two().ilog2() * stages).div_ceil(self.network.stages())
    }
}
