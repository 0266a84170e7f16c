//! The files of sandbox 2: a tree in memory that a program may change.

mod data;
mod descriptors;
pub(super) mod fd;
pub(super) mod io;
mod layout;
mod listing;
mod node;
pub(super) mod path;
pub(super) mod poll;
mod result;
mod rights;
#[cfg(test)]
mod tests;
mod tree;
mod walk;

use std::mem;

use bytes::Bytes;

use self::descriptors::{Descriptor, Descriptors};
use self::node::NodeId;
use self::tree::Tree;
use super::calls::Function;
use super::fault::*;
use super::space::Space;
use super::system::System;
use super::{Args, Memory};
use crate::wasm::failure::Failure;
use crate::wasm::world::{Out, World};

/// A C library spends fuel on each preopen, when it starts and for each path that it looks up. There
/// are two more than in sandbox 1, and these refunds let a job finish on the fuel that it needs there.
const START_REFUND_FUEL: u64 = 10_000;
const LOOKUP_REFUND_FUEL: u64 = 250;

pub(super) struct Process {
    pub(super) system: System,
    tree: Tree,
    descriptors: Descriptors,
    /// `/out`, if that is the result.
    result: Option<NodeId>,
    /// Paid when the program first asks for a preopen.
    start_refund_fuel: u64,
}

impl Process {
    pub(super) fn new(world: World, space: Space) -> Result<Self, Failure> {
        let mut tree = layout::build(&world, space)?;
        let streams = [("stdin", rights::WRITING), ("stdout", 0), ("stderr", 0)];
        let streams = streams.into_iter().filter_map(|(name, denied)| {
            Some(Descriptor::new(tree.device(name.as_bytes())?, !denied, rights::ALL))
        });
        let preopens = tree.preopens.iter().map(|&(path, node)| Descriptor::preopen(path, node));
        let mut descriptors = Descriptors::default();
        for descriptor in Vec::from_iter(streams.chain(preopens)) {
            descriptors.open(descriptor, &mut tree);
        }
        let result = tree.preopen(b"out").filter(|_| matches!(world.out, Out::Writable));
        let system = System::new(world);
        Ok(Self { system, tree, descriptors, result, start_refund_fuel: START_REFUND_FUEL })
    }

    pub(super) fn space(&mut self) -> &mut Space {
        &mut self.tree.space
    }

    /// Makes a call, which pays for the tree's work afterwards: the task's memory bounds that work,
    /// and a request that is refused should not cost what it would have.
    pub(super) fn answer(
        &mut self,
        call: Function<Self>,
        memory: &mut Memory,
        args: Args,
    ) -> Answer {
        self.tree.now_ns = self.system.now_ns();
        let answer = call(self, memory, args);
        let paid = memory.burn(mem::take(&mut self.tree.unpaid_fuel));
        // After a fault of the host, the cost is not what it is on other machines.
        if answer == Err(Fault::Host) { answer } else { paid.and(answer) }
    }

    /// The value of `/out`, if that is the result.
    pub(super) fn result(&self) -> Result<Option<Bytes>, Failure> {
        let pack = |out| result::pack(&self.tree, out, self.system.output_limit_bytes);
        self.result.map(pack).transpose()
    }

    /// Sets the times that `flags` name, to the given ones or to the clock's.
    fn set_times(&mut self, node: NodeId, given_ns: [u64; 2], flags: u64) -> Answer {
        let node = &mut self.tree[node];
        let time_ns = |at: usize| match flags >> (2 * at) & 3 {
            0 => Ok(node.times_ns[at]),
            1 => Ok(given_ns[at]),
            2 => Ok(self.system.now_ns()),
            _ => Err(INVAL),
        };
        let times_ns = [time_ns(0)?, time_ns(1)?];
        node.check_writable()?;
        node.times_ns = times_ns;
        Ok(())
    }
}
