//! The source's part: picks quantiles, deals the records to blocks and commits to the cells.
//! It makes log n comparisons for each record and sorts nothing but a sample.

use std::{io, mem};

use bytes::Bytes;
use proctor_contract::Needs;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::network::Network;
use super::record::{self, Order};
use super::request::{Items, Request};
use super::spec::{MAX_BLOB_BYTES, MAX_BLOCKS, Spec};
use crate::{Buffer, Error, Layout, Plan, Shape, blob_of};

/// With one sample for each quantile, as in the paper, the widest range is ln n times the mean.
/// With this many it is within about a fifth of it.
const SAMPLES_PER_QUANTILE: usize = 256;

/// The sample is at most one in so many records, so that workers sort even a small input.
const MIN_SAMPLE_STRIDE: usize = 8;

/// A smaller block is not worth a further layer of transfers.
const SMALL_BLOCK_BYTES: u64 = 1 << 20;

/// A larger block asks too much memory of a worker.
const LARGE_BLOCK_BYTES: u64 = 256 << 20;

pub(super) fn plan(request: Request, layout: &Layout) -> Result<Plan, Error> {
    let Request { items, order, format, notes, seed } = request;
    let network = choose_network(&items, layout)?;
    let mut rng = SmallRng::seed_from_u64(seed);
    let intervals = classify(&items, order, &quantiles(&items, order, network.blocks, &mut rng));
    let bounds = bounds(&intervals, network.blocks);
    let mut spec = Spec { network, order, format, shuffle: rng.random(), bounds, cells: vec![] };
    let inputs = deal(&mut spec, &items, &intervals)
        .map_err(|cause| Error::Input(format!("the input does not fit in memory: {cause}")))?;
    drop(items);
    let graph = network.graph(inputs.par_iter().map(|block| blob_of(block)).collect());
    let (task_input_bytes, max_output_bytes) = heaviest_task(&spec)?;
    if max_output_bytes > MAX_BLOB_BYTES {
        return Err(Error::Input("a part of the sort exceeds 4 GiB; ask for more --parts".into()));
    }
    let total_bytes: u64 = inputs.iter().map(|block| block.len() as u64).sum();
    let task_records = intervals.len() as u64 * task_input_bytes / total_bytes.max(1);
    let mut needs = Needs::default();
    needs.workload = super::CODE;
    // A task of an initial list holds its input, its output and two levels between them.
    let copies = if network.stages() > 1 { 4 } else { 2 };
    needs.memory_bytes = copies * task_input_bytes + 32 * task_records;
    needs.disk_bytes = total_bytes * u64::from(1 + network.stages() + network.layers());
    let spec = borsh::to_vec(&spec).map_err(|cause| Error::Input(cause.to_string()))?;
    Ok(Plan {
        graph,
        spec: spec.into(),
        inputs,
        needs,
        task_ms: 1 + task_records / 4_000 + task_input_bytes / 200_000,
        task_input_bytes,
        max_output_bytes,
        notes,
        ..Plan::default()
    })
}

/// Each doubling of the blocks sends all data once more, so there are no more than workers.
fn choose_network(items: &Items, layout: &Layout) -> Result<Network, Error> {
    let size_bytes = items.size_bytes();
    let workers = layout.scarce_cores().unwrap_or(layout.workers);
    let workers = if workers == 0 { 4 } else { workers.into() };
    let useful = 1u64 << (size_bytes / SMALL_BLOCK_BYTES).min(workers).clamp(2, 256).ilog2();
    let needed = size_bytes.div_ceil(LARGE_BLOCK_BYTES).next_power_of_two();
    let blocks = layout.parts.unwrap_or(useful.max(needed).min(MAX_BLOCKS.into()) as u32);
    if blocks > MAX_BLOCKS {
        return Err(Error::Input(format!("a sort has at most {MAX_BLOCKS} parts, not {blocks}")));
    }
    let relays = match layout.shape {
        Shape::Lean => 0,
        Shape::Paper => 2 * blocks.max(2).ilog2() as u16,
    };
    Network::new(blocks, layout.relays.unwrap_or(relays))
}

/// A record's deciding bytes and its place in the input.
type Pivot<'a> = (&'a [u8], usize);

fn quantiles<'a>(
    items: &'a Items,
    order: Order,
    blocks: u32,
    rng: &mut SmallRng,
) -> Vec<Pivot<'a>> {
    let (count, blocks) = (items.len(), blocks as usize);
    let size = (count / MIN_SAMPLE_STRIDE).clamp(blocks, blocks * SAMPLES_PER_QUANTILE).min(count);
    let mut sample: Vec<Pivot> = rand::seq::index::sample(rng, count, size)
        .into_iter()
        .map(|index| (items.deciding(index, order), index))
        .collect();
    sample.sort_unstable_by(|a, b| order.of_bytes(a.0, b.0).then(a.1.cmp(&b.1)));
    // The half step gives the wrap-around range the same width as the others.
    let quantile = |index| sample.get((2 * index + 1) * size / (2 * blocks)).copied();
    (0..blocks).filter_map(quantile).collect()
}

/// Each record's interval: the number of quantiles that do not come after it.
fn classify(items: &Items, order: Order, quantiles: &[Pivot]) -> Vec<u16> {
    let interval = |index| {
        let bytes = items.deciding(index, order);
        let reached = |pivot: &Pivot| order.of_bytes(pivot.0, bytes).then(pivot.1.cmp(&index));
        quantiles.partition_point(|pivot| reached(pivot).is_le()) as u16
    };
    (0..items.len()).into_par_iter().with_min_len(1 << 14).map(interval).collect()
}

fn bounds(intervals: &[u16], blocks: u32) -> Vec<u32> {
    let mut bounds = vec![0; blocks as usize + 2];
    for &interval in intervals {
        bounds[usize::from(interval) + 1] += 1;
    }
    for index in 1..bounds.len() {
        bounds[index] += bounds[index - 1];
    }
    bounds
}

/// Each record's position and the index of its cell, in the order of the input.
fn seats(spec: &Spec, intervals: &[u16]) -> impl Iterator<Item = (u32, usize)> {
    let mut next = spec.bounds.clone();
    intervals.iter().map(move |&interval| {
        let position = next[usize::from(interval)];
        next[usize::from(interval)] += 1;
        (position, spec.cell_index(spec.block(position), interval.into()))
    })
}

/// Builds the blocks, each its cells end to end, and enters the cells in the spec.
fn deal(spec: &mut Spec, items: &Items, intervals: &[u16]) -> io::Result<Vec<Bytes>> {
    let width = spec.network.blocks as usize + 1;
    let mut sizes = vec![0; width * (width - 1)];
    for ((_, cell), (body, key_bytes)) in seats(spec, intervals).zip(items.iter()) {
        sizes[cell] += record::encoded_bytes(body.len(), key_bytes);
    }
    let block = |cells: &[usize]| Buffer::zeroed(cells.iter().sum::<usize>() as u64);
    let mut blocks = sizes.chunks(width).map(block).collect::<io::Result<Vec<_>>>()?;
    let mut spaces = cut(&mut blocks, &sizes);
    for ((position, cell), (body, key_bytes)) in seats(spec, intervals).zip(items.iter()) {
        spaces[cell] = record::encode(mem::take(&mut spaces[cell]), position, body, key_bytes);
    }
    spec.cells = cut(&mut blocks, &sizes).par_iter().map(|cell| blob_of(cell)).collect();
    Ok(blocks.into_iter().map(Buffer::freeze).collect())
}

fn cut<'a>(blocks: &'a mut [Buffer], sizes: &[usize]) -> Vec<&'a mut [u8]> {
    let mut cells = Vec::with_capacity(sizes.len());
    for (sizes, block) in sizes.chunks(blocks.len() + 1).zip(blocks) {
        let mut rest = block.as_mut();
        cells.extend(sizes.iter().filter_map(|&size| rest.split_off_mut(..size)));
    }
    cells
}

/// The most that a task reads, and the largest blob of the job.
fn heaviest_task(spec: &Spec) -> Result<(u64, u64), Error> {
    let Network { blocks, .. } = spec.network;
    let block_bytes = |block| (0..=blocks).map(|at| spec.cell(block, at).size_bytes).sum();
    let mut blob_bytes = (0..blocks).map(block_bytes).max().unwrap_or(0);
    let mut task_bytes = blob_bytes;
    let first_merge = blocks * spec.network.stages();
    for step in first_merge..first_merge + blocks * spec.network.layers() {
        let (_, shares) = spec.network.describe(step)?;
        let sizes = || shares.iter().map(|share| spec.size_bytes(share));
        task_bytes = task_bytes.max(sizes().sum());
        blob_bytes = sizes().fold(blob_bytes, u64::max);
    }
    Ok((task_bytes, blob_bytes))
}
