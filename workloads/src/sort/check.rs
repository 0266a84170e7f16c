//! The check of an output, in linear time and from the spec alone.
//!
//! One pass checks the order and files each record under its block and row. A second reads them
//! back in the source's order and hashes each cell. Matching cells prove that every record is
//! there and authentic, and the matching size that nothing else is.

use std::ops::Range;

use proctor_contract::{Blob, Slot};

use super::network::{Share, Work};
use super::record::{Record, records};
use super::spec::{MAX_BLOB_BYTES, Spec};
use crate::{BlobHasher, Context, Error};

/// KT128 is fastest on many whole chunks at once, and this much still fits the cache.
const STAGING_BYTES: usize = 128 << 10;

pub(super) fn check(
    spec: &Spec,
    slot: Slot,
    blob: &[u8],
    context: &Context,
) -> Result<bool, Error> {
    let (work, shares) = spec.network.describe(slot.step)?;
    let Some(share) = shares.get(slot.port as usize) else {
        return Err(Error::Spec(format!("step {} has no output {}", slot.step, slot.port)));
    };
    let size_bytes = blob.len() as u64;
    if size_bytes != spec.size_bytes(share) || size_bytes > MAX_BLOB_BYTES {
        return Ok(false);
    }
    let run_levels = match work {
        Work::Sort { stage } if stage + 1 < spec.network.stages() => spec.levels_after(stage + 1),
        _ => u32::BITS,
    };
    let Some(shelves) = scatter(spec, share, run_levels, blob) else { return Ok(false) };
    let mut staging = Vec::with_capacity(blob.len().min(STAGING_BYTES));
    for (shelf, intervals) in shelves.iter().zip(&share.intervals) {
        for interval in intervals.clone() {
            for block in share.blocks.clone() {
                context.go_on()?;
                let places = shelf.cell(block, spec.rows(block, interval));
                if gather(blob, places, &mut staging) != spec.cell(block, interval) {
                    return Ok(false);
                }
            }
        }
    }
    Ok(true)
}

/// Where a record lies in the blob. It stays empty if the record is missing.
#[derive(Clone, Copy, Default)]
struct Place {
    start: u32,
    end: u32,
}

/// The places of the records of some blocks within one stretch of positions.
struct Shelf {
    positions: Range<u32>,
    first_block: u32,
    first_row: u32,
    rows: usize,
    places: Vec<Place>,
}

impl Shelf {
    fn new(spec: &Spec, blocks: &Range<u32>, intervals: &Range<u32>) -> Self {
        let positions = spec.positions(intervals);
        let first_row = spec.row(positions.start);
        let rows = (spec.row(positions.end) - first_row) as usize + 1;
        let places = vec![Place::default(); rows * blocks.len()];
        Self { positions, first_block: blocks.start, first_row, rows, places }
    }

    #[inline(always)]
    fn index(&self, block: u32, row: u32) -> usize {
        (block - self.first_block) as usize * self.rows + (row - self.first_row) as usize
    }

    fn cell(&self, block: u32, rows: Range<u32>) -> &[Place] {
        &self.places[self.index(block, rows.start)..][..rows.len()]
    }
}

/// Files the records, unless one does not belong to the share or is out of order. The blob must
/// be sorted within runs of `2^run_levels` rows.
fn scatter(spec: &Spec, share: &Share, run_levels: u32, blob: &[u8]) -> Option<[Shelf; 2]> {
    let mut shelves = share.intervals.each_ref().map(|at| Shelf::new(spec, &share.blocks, at));
    let run = |record: &Record| spec.row(record.position).unbounded_shr(run_levels);
    let mut previous: Option<Record> = None;
    let mut start = 0;
    for record in records(blob) {
        let precedes = |last: Record| {
            run(&last).cmp(&run(&record)).then_with(|| spec.order.of(&last, &record)).is_lt()
        };
        let block = spec.block(record.position);
        if !previous.is_none_or(precedes) || !share.blocks.contains(&block) {
            return None;
        }
        let shelf = shelves.iter_mut().find(|shelf| shelf.positions.contains(&record.position))?;
        let (index, end) =
            (shelf.index(block, spec.row(record.position)), start + record.bytes.len() as u32);
        shelf.places[index] = Place { start, end };
        (previous, start) = (Some(record), end);
    }
    Some(shelves)
}

/// Names the bytes at `places`, taken in turn.
fn gather(blob: &[u8], places: &[Place], staging: &mut Vec<u8>) -> Blob {
    let mut hasher = BlobHasher::default();
    staging.clear();
    for place in places {
        let mut bytes = &blob[place.start as usize..place.end as usize];
        while let Some((head, rest)) = bytes.split_at_checked(STAGING_BYTES - staging.len()) {
            staging.extend_from_slice(head);
            hasher.update(staging);
            staging.clear();
            bytes = rest;
        }
        staging.extend_from_slice(bytes);
    }
    hasher.update(staging);
    hasher.finish()
}
