//! What a program has open.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::node::NodeId;
use super::rights::{self, Rights};
use super::tree::Tree;
use crate::wasm::wasi::fault::*;

/// A program can open at least as many as in sandbox 1, which has fewer preopens.
const MAX_DESCRIPTORS: usize = 20_000;

/// Of the flags, only this one changes anything where no call waits and nothing is on a disk.
pub(super) const APPEND: u64 = 1;
pub(super) const ALL_FLAGS: u64 = 0x1f;

#[derive(Clone, Copy)]
pub(super) struct Descriptor {
    pub(super) node: NodeId,
    pub(super) position: u64,
    pub(super) flags: u64,
    /// What it has not given up. Its node may allow less.
    pub(super) rights: Rights,
    pub(super) inherited: Rights,
    /// The path of a folder that is open from the start, by which libraries resolve absolute paths.
    pub(super) preopen: Option<&'static str>,
    /// The cookie at which the current reading of a folder ends.
    pub(super) end_cookie: u64,
}

impl Descriptor {
    pub(super) fn new(node: NodeId, rights: Rights, inherited: Rights) -> Self {
        Self { node, position: 0, flags: 0, rights, inherited, preopen: None, end_cookie: u64::MAX }
    }

    pub(super) fn preopen(path: &'static str, node: NodeId) -> Self {
        Self { preopen: Some(path), ..Self::new(node, rights::ALL, rights::ALL) }
    }

    pub(super) fn require(&self, needed: Rights) -> Answer {
        match needed & !self.rights {
            0 => Ok(()),
            lacking if lacking & (rights::READ | rights::WRITE) != 0 => Err(BADF),
            _ => Err(NOTCAPABLE),
        }
    }
}

#[derive(Default)]
pub(super) struct Descriptors {
    slots: Vec<Option<Descriptor>>,
    vacancies: BinaryHeap<Reverse<u64>>,
}

impl Descriptors {
    /// The descriptor, if it is open and has the `needed` rights.
    pub(super) fn get(&mut self, fd: u64, needed: Rights) -> Result<&mut Descriptor, Fault> {
        let descriptor = self.slots.get_mut(fd as usize).and_then(Option::as_mut).ok_or(BADF)?;
        descriptor.require(needed).map(|()| descriptor)
    }

    /// The lowest number that is free, which the next to be opened gets.
    pub(super) fn next(&self) -> Result<u64, Fault> {
        let beyond = (self.slots.len() < MAX_DESCRIPTORS).then_some(self.slots.len() as u64);
        self.vacancies.peek().map(|vacancy| vacancy.0).or(beyond).ok_or(MFILE)
    }

    pub(super) fn open(&mut self, descriptor: Descriptor, tree: &mut Tree) {
        tree[descriptor.node].opens += 1;
        match self.vacancies.pop() {
            Some(Reverse(fd)) => self.slots[fd as usize] = Some(descriptor),
            None => self.slots.push(Some(descriptor)),
        }
    }

    pub(super) fn close(&mut self, fd: u64, tree: &mut Tree) -> Answer {
        let node = self.get(fd, 0)?.node;
        self.slots[fd as usize] = None;
        self.vacancies.push(Reverse(fd));
        tree[node].opens -= 1;
        tree.reclaim(node);
        Ok(())
    }

    pub(super) fn renumber(&mut self, from: u64, to: u64, tree: &mut Tree) -> Answer {
        self.get(from, 0)?;
        self.get(to, 0)?;
        self.slots.swap(from as usize, to as usize);
        if from == to { Ok(()) } else { self.close(from, tree) }
    }
}
