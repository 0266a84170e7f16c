//! What workers compute: sorting a block, in one task or shared along a list, and merging.

use std::borrow::Cow;
use std::ops::Range;

use bytes::Bytes;

use super::network::{Share, Work};
use super::record::{Order, Record, records};
use super::spec::{MAX_BLOB_BYTES, Spec};
use crate::{Buffer, Context, Error};

/// How many bytes of a key one sort entry holds.
const PREFIX_BYTES: usize = 11;

/// Up to this many records with one prefix are compared whole instead of prefix by prefix.
const FEW_TIES: usize = 8;
/// How many records are merged between two calls of `go_on`.
const SLICE_RECORDS: u32 = 1 << 16;

pub(super) fn run(
    spec: &Spec,
    step: u32,
    inputs: &[Bytes],
    context: &Context,
) -> Result<Vec<Bytes>, Error> {
    let (work, shares) = spec.network.describe(step)?;
    let misfit = || Error::Spec(format!("the inputs of step {step} do not fit the sort's cells"));
    let sizes: Vec<u64> = shares.iter().map(|share| spec.size_bytes(share)).collect();
    let input_bytes: u64 = inputs.iter().map(|input| input.len() as u64).sum();
    if sizes.iter().sum::<u64>() != input_bytes {
        return Err(misfit());
    }
    context.go_on()?;
    let outputs: Result<Vec<_>, _> = sizes.into_iter().map(Buffer::zeroed).collect();
    let mut outputs = outputs.map_err(|cause| Error::Spec(format!("step {step}: {cause}")))?;
    let mut ports = Ports::new(spec, &shares[0], &mut outputs);
    match (work, inputs) {
        (Work::Merge, [left, right]) => {
            merge(spec.order, left, right, context, |next| ports.push(next))?;
        }
        (Work::Sort { stage }, [block]) if input_bytes <= MAX_BLOB_BYTES => match stage {
            0 => sort_runs(spec, block, &mut ports, context)?,
            _ => merge_runs(spec, stage, block, &mut ports, context)?,
        },
        _ => return Err(misfit()),
    }
    if !ports.are_full() {
        return Err(misfit());
    }
    Ok(outputs.into_iter().map(Buffer::freeze).collect())
}

/// A step's outputs. Each record goes to the first if it belongs there, and else to the last.
struct Ports<'a> {
    first_positions: [Range<u32>; 2],
    spaces: Vec<&'a mut [u8]>,
}

impl<'a> Ports<'a> {
    fn new(spec: &Spec, first: &Share, outputs: &'a mut [Buffer]) -> Self {
        Self {
            first_positions: first.intervals.each_ref().map(|at| spec.positions(at)),
            spaces: outputs.iter_mut().map(AsMut::as_mut).collect(),
        }
    }

    #[inline(always)]
    fn push(&mut self, record: Record) {
        let first = self.first_positions.iter().any(|range| range.contains(&record.position));
        let port = if first { 0 } else { self.spaces.len() - 1 };
        if let Some(space) = self.spaces[port].split_off_mut(..record.bytes.len()) {
            space.copy_from_slice(record.bytes);
        }
    }

    /// The outputs are as large as the inputs, so a record that did not fit leaves space over.
    fn are_full(&self) -> bool {
        self.spaces.iter().all(|space| space.is_empty())
    }
}

fn merge<'a>(
    order: Order,
    left: &'a [u8],
    right: &'a [u8],
    context: &Context,
    mut emit: impl FnMut(Record<'a>),
) -> Result<(), Error> {
    let (mut lefts, mut rights) = (records(left), records(right));
    let (mut left, mut right) = (lefts.next(), rights.next());
    let mut merged = 0u32;
    while let (Some(a), Some(b)) = (left, right) {
        merged = (merged + 1) % SLICE_RECORDS;
        if merged == 0 {
            context.go_on()?;
        }
        if order.of(&a, &b).is_lt() {
            emit(a);
            left = lefts.next();
        } else {
            emit(b);
            right = rights.next();
        }
    }
    left.into_iter().chain(lefts).chain(right).chain(rights).for_each(emit);
    Ok(())
}

/// A later task of an initial list: the next levels of mergesort, each of which doubles the runs.
fn merge_runs(
    spec: &Spec,
    stage: u32,
    block: &[u8],
    ports: &mut Ports,
    context: &Context,
) -> Result<(), Error> {
    let mut block = Cow::Borrowed(block);
    for level in spec.levels_after(stage)..spec.levels_after(stage + 1) {
        context.go_on()?;
        let mut merged = Vec::with_capacity(block.len());
        let mut rest = &block[..];
        while Record::first(rest).is_some() {
            let [left, right] = [(); 2].map(|()| take_run(&mut rest, 1 << level));
            merge(spec.order, left, right, context, |next| merged.extend_from_slice(next.bytes))?;
        }
        block = Cow::Owned(merged);
    }
    records(&block).for_each(|record| ports.push(record));
    Ok(())
}

fn take_run<'a>(blob: &mut &'a [u8], count: usize) -> &'a [u8] {
    let run;
    (run, *blob) = blob.split_at(records(blob).take(count).map(|next| next.bytes.len()).sum());
    run
}

/// The first task of an initial list. Cells are in order among themselves, so a run that spans
/// several is sorted cell by cell, which keeps more of it in the cache.
fn sort_runs(spec: &Spec, block: &[u8], ports: &mut Ports, context: &Context) -> Result<(), Error> {
    let run_mask = (1u64 << spec.levels_after(1)) - 1;
    let mut flush = |entries: &mut Vec<Entry>| {
        context.go_on()?;
        sort_entries(spec.order, block, entries);
        entries.drain(..).filter_map(|entry| entry.record(block)).for_each(|next| ports.push(next));
        Ok(())
    };
    let (mut entries, mut offset, mut cell_end) = (Vec::new(), 0, 0);
    for (row, record) in (0..).zip(records(block)) {
        if row & run_mask == 0 || record.position >= cell_end {
            flush(&mut entries)?;
            let next = spec.bounds.partition_point(|&bound| bound <= record.position);
            cell_end = spec.bounds.get(next).copied().unwrap_or(u32::MAX);
        }
        entries.push(Entry::new(spec.order, &record, 0, offset));
        offset += record.bytes.len() as u32;
    }
    flush(&mut entries)
}

/// Sorts by prefix, then each group of ties by its next bytes, so that a long common beginning
/// is read once for each record and not once for each comparison.
fn sort_entries(order: Order, block: &[u8], entries: &mut [Entry]) {
    let mut pending = vec![(0..entries.len(), 0)];
    while let Some((group, depth)) = pending.pop() {
        let mut start = group.start;
        entries[group.clone()].sort_unstable();
        for ties in entries[group].chunk_by_mut(|a, b| a.prefix() == b.prefix()) {
            let range = start..start + ties.len();
            start = range.end;
            if ties.len() == 1 || !ties[0].goes_on(order) {
                continue;
            }
            if ties.len() <= FEW_TIES {
                let key = |entry: &Entry| entry.record(block).map(|found| order.compared(&found));
                ties.sort_by(|a, b| order.of_bytes(key(a).unwrap_or(&[]), key(b).unwrap_or(&[])));
                continue;
            }
            for entry in ties {
                if let Some(record) = entry.record(block) {
                    *entry = Entry::new(order, &record, depth + PREFIX_BYTES, entry.offset());
                }
            }
            pending.push((range, depth + PREFIX_BYTES));
        }
    }
}

/// A record as one integer: eleven bytes of its key, how many bytes were left (twelve for more),
/// and its offset. A block is in the order of position, so the offset breaks ties rightly.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry(u128);

impl Entry {
    #[inline(always)]
    fn new(order: Order, record: &Record, depth: usize, offset: u32) -> Self {
        let key = &order.compared(record)[depth..];
        let mut bytes = key.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..key.len()].copy_from_slice(key);
            padded
        });
        bytes[PREFIX_BYTES] = key.len().min(PREFIX_BYTES + 1) as u8;
        let prefix = u128::from_be_bytes(bytes);
        let prefix = if order.descending { !prefix } else { prefix };
        Self(prefix >> u32::BITS << u32::BITS | u128::from(offset))
    }

    fn prefix(self) -> u128 {
        self.0 >> u32::BITS
    }

    fn offset(self) -> u32 {
        self.0 as u32
    }

    /// Whether the key has bytes beyond the prefix.
    fn goes_on(self, order: Order) -> bool {
        let left = self.prefix() as u8;
        usize::from(if order.descending { !left } else { left }) > PREFIX_BYTES
    }

    #[inline(always)]
    fn record(self, block: &[u8]) -> Option<Record<'_>> {
        Record::first(&block[self.offset() as usize..])
    }
}
