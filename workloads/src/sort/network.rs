//! The merge network: its tasks, and the cells that each edge carries.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Blob, Graph, Input, Kind, Task, TaskId};

use crate::Error;

/// Far more than a chain accepts, and few enough to build in memory.
const MAX_TASKS: u64 = 1 << 24;

/// The graph that the planner builds for `blocks` blocks and lists of `relays` tasks, with blank
/// inputs in place of data. With no relays it is the lean shape.
pub fn graph(blocks: u32, relays: u16) -> Result<Graph, Error> {
    let network = Network::new(blocks, relays)?;
    let blank = Blob { digest: Default::default(), size_bytes: 0 };
    Ok(network.graph(vec![blank; blocks as usize]))
}

/// The size of a network. Steps are numbered list by list, then layer by layer.
#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub(super) struct Network {
    /// The paper's n.
    pub blocks: u32,
    /// The length of the initial and the final lists.
    pub relays: u16,
}

/// What a step does.
#[derive(Clone, Copy, Debug)]
pub(super) enum Work {
    /// The `stage`th part of sorting one block.
    Sort { stage: u32 },
    /// Merges two sorted inputs.
    Merge,
}

/// A set of cells.
#[derive(Clone, Debug)]
pub(super) struct Share {
    /// The blocks that the cells come from.
    pub blocks: Range<u32>,
    /// Their intervals, ascending. The n quantiles make n + 1 intervals, and the paper's
    /// wrap-around range is the last together with the first.
    pub intervals: [Range<u32>; 2],
}

impl Network {
    pub(super) fn new(blocks: u32, relays: u16) -> Result<Self, Error> {
        if !blocks.is_power_of_two() {
            let cause = format!("a sort needs a power of two as its number of parts, not {blocks}");
            return Err(Error::Input(cause));
        }
        let network = Self { blocks, relays };
        let depth = network.stages() + network.layers() + u32::from(relays);
        if u64::from(blocks) * u64::from(depth) > MAX_TASKS {
            let cause = format!("{blocks} parts with {relays} relays make over {MAX_TASKS} tasks");
            return Err(Error::Input(cause));
        }
        Ok(network)
    }

    /// The number of merge layers.
    pub(super) fn layers(self) -> u32 {
        self.blocks.trailing_zeros()
    }

    /// The number of tasks that share the sorting of one block.
    pub(super) fn stages(self) -> u32 {
        self.relays.max(1).into()
    }

    /// The step whose outputs leave node `index` of `layer`.
    fn step(self, layer: u32, index: u32) -> u32 {
        match layer {
            0 => (index + 1) * self.stages() - 1,
            _ => (self.stages() + layer - 1) * self.blocks + index,
        }
    }

    /// The steps of the last layer, by range.
    pub(super) fn final_steps(self) -> impl Iterator<Item = u32> {
        (0..self.blocks).map(move |index| self.step(self.layers(), index))
    }

    /// What `step` does, and the cells of each of its outputs.
    pub(super) fn describe(self, step: u32) -> Result<(Work, Vec<Share>), Error> {
        let (work, layer, index) = match step.checked_sub(self.stages() * self.blocks) {
            None => (Work::Sort { stage: step % self.stages() }, 0, step / self.stages()),
            Some(rest) => (Work::Merge, rest / self.blocks + 1, rest % self.blocks),
        };
        if layer > self.layers() {
            return Err(Error::Spec(format!("the sort has no step {step}")));
        }
        let segment = index >> layer << layer;
        let ranges = self.blocks >> layer;
        let reversed = segment.reverse_bits().unbounded_shr(u32::BITS - self.layers());
        let first = reversed + (index - segment) * ranges;
        let ports = if step == self.step(layer, index) { self.ports(layer).into() } else { 1 };
        let share = |port| Share {
            blocks: segment..segment + (1 << layer),
            intervals: self.intervals(first + port * (ranges / ports), ranges / ports),
        };
        Ok((work, (0..ports).map(share).collect()))
    }

    fn ports(self, layer: u32) -> u8 {
        if layer < self.layers() { 2 } else { 1 }
    }

    /// The intervals of `count` ranges from quantile `first` on, going round the end.
    fn intervals(self, first: u32, count: u32) -> [Range<u32>; 2] {
        let start = first % self.blocks + 1;
        let end = start + count;
        [0..end.saturating_sub(self.blocks), start..end.min(self.blocks + 1)]
    }

    pub(super) fn graph(self, inputs: Vec<Blob>) -> Graph {
        let mut graph = Graph { inputs, tasks: Vec::new() };
        let mut add = |outputs, inputs| {
            let step = graph.tasks.len() as u32;
            graph.push(Task::new(Kind::Merge { outputs }, step, inputs))
        };
        for index in 0..self.blocks {
            let mut input = Input::Source { index };
            for _ in 1..self.stages() {
                input = Input::Output { task: add(1, vec![input]), port: 0 };
            }
            add(self.ports(0), vec![input]);
        }
        for layer in 1..=self.layers() {
            for index in 0..self.blocks {
                add(self.ports(layer), self.merge_inputs(layer, index));
            }
        }
        for step in self.final_steps() {
            let mut task = TaskId(step);
            for _ in 0..self.relays {
                task = graph.push(Task::relay(vec![Input::Output { task, port: 0 }]));
            }
        }
        graph
    }

    /// The quantiles of the two segments before interleave, so the right one is half a node late.
    fn merge_inputs(self, layer: u32, index: u32) -> Vec<Input> {
        let width = 1 << layer;
        let (segment, place) = (index / width * width, index % width);
        let edge = |start: u32, half: u32| Input::Output {
            task: TaskId(self.step(layer - 1, start + half / 2)),
            port: half % 2,
        };
        vec![edge(segment, place), edge(segment + width / 2, (place + width - 1) % width)]
    }
}
