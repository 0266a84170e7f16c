//! The files of sandbox 1, which are read-only.
//!
//! Nothing here may change, not even a fault or a cost: workers of release 1 vote on the outcome.

mod descriptor;
mod tree;

use self::descriptor::Descriptor;
pub(super) use self::descriptor::*;
use self::tree::Tree;
use super::fault::*;
use super::space::Space;
use super::system::System;
use super::{Args, Memory};
use crate::wasm::world::World;

const MAX_SUBSCRIPTIONS: u64 = 1024;

pub(super) struct Process {
    pub(super) system: System,
    pub(super) space: Space,
    tree: Tree,
    descriptors: Vec<Option<Descriptor>>,
}

impl Process {
    pub(super) fn new(world: World, space: Space) -> Self {
        let tree = Tree::of(&world);
        let streams =
            [Descriptor::open(Tree::STDIN), Descriptor::Stdout, Descriptor::Stderr].into_iter();
        let roots = tree.roots.iter().map(|&(name, node)| Descriptor::Root { name, node });
        let descriptors = streams.chain(roots).map(Some).collect();
        Self { system: System::new(world), space, tree, descriptors }
    }
}

/// Files are always ready, and a sleep moves the clock instead of waiting.
pub(super) fn poll_oneoff(process: &mut Process, memory: &mut Memory, args: Args) -> Answer {
    let [subscriptions, events, count, count_out, ..] = args;
    let system = &mut process.system;
    if !(1..=MAX_SUBSCRIPTIONS).contains(&count) {
        return Err(INVAL);
    }
    let mut waits = Vec::new();
    for at in (0..count).map(|index| subscriptions + 48 * index) {
        let (user_data, [kind]) = (memory.get_u64(at)?, memory.get(at + 8)?);
        let (timeout_ns, [flags]) = (memory.get_u64(at + 24)?, memory.get(at + 40)?);
        let due_ns = match (kind, flags & 1) {
            (0, 0) => system.clock_ns.saturating_add(timeout_ns),
            (0, _) => system.clock_ns.max(timeout_ns),
            (1 | 2, _) => system.clock_ns,
            _ => return Err(INVAL),
        };
        waits.push((due_ns, user_data, kind));
    }
    system.clock_ns = waits.iter().map(|wait| wait.0).min().unwrap_or(system.clock_ns);
    waits.retain(|wait| wait.0 == system.clock_ns);
    for (index, (_, user_data, kind)) in (0..).zip(&waits) {
        memory.put_words(events + 32 * index, [*user_data, u64::from(*kind) << 16, 0, 0])?;
    }
    memory.put_u32(count_out, waits.len() as u64)
}
