//! All the nodes of a process, and the changes that a program can make to them.

use std::mem;
use std::ops::{Index, IndexMut};

use super::data::Data;
use super::listing::Entry;
use super::node::{Device, Kind, Node, NodeId};
use super::walk::Place;
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::space::Space;

/// What a name counts against the task's memory. It stands for the name, its node and its indexes.
pub(super) const ENTRY_BYTES: u64 = 512;

/// For adding a name or removing one.
const ENTRY_FUEL: u64 = 500;

/// A folder moves no deeper than a path can reach, which bounds the search for a cycle.
const MAX_RENAME_DEPTH: usize = 2048;
const ANCESTOR_FUEL: u64 = 10;

pub(super) struct Tree {
    /// Nodes refer to each other by place, so no depth of folders makes a drop recurse.
    pub(super) nodes: Vec<Node>,
    vacancies: Vec<NodeId>,
    pub(super) root: NodeId,
    /// By absolute path, in the order of their descriptors. `/` lists none of them.
    pub(super) preopens: Vec<(&'static str, NodeId)>,
    /// By name under `/dev`.
    pub(super) devices: Vec<(&'static str, NodeId)>,
    pub(super) space: Space,
    /// The time of the current call, which is 0 while the tree is set up.
    pub(super) now_ns: u64,
    /// For work that the current call has done beyond moving the program's bytes.
    pub(super) unpaid_fuel: u64,
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, node: NodeId) -> &Node {
        &self.nodes[node]
    }
}

impl IndexMut<NodeId> for Tree {
    fn index_mut(&mut self, node: NodeId) -> &mut Node {
        &mut self.nodes[node]
    }
}

impl Tree {
    pub(super) fn new(space: Space) -> Self {
        let (nodes, vacancies, preopens, devices) = Default::default();
        Self { nodes, vacancies, root: 0, preopens, devices, space, now_ns: 0, unpaid_fuel: 0 }
    }

    pub(super) fn preopen(&self, name: &[u8]) -> Option<NodeId> {
        self.preopens.iter().find(|(path, _)| &path.as_bytes()[1..] == name).map(|found| found.1)
    }

    pub(super) fn device(&self, name: &[u8]) -> Option<NodeId> {
        self.devices.iter().find(|device| device.0.as_bytes() == name).map(|found| found.1)
    }

    /// Stores a node whose charge is taken.
    pub(super) fn add(&mut self, node: Node) -> NodeId {
        let Some(vacancy) = self.vacancies.pop() else {
            self.nodes.push(node);
            return self.nodes.len() - 1;
        };
        self[vacancy] = node;
        vacancy
    }

    /// Adds an entry whose charge is taken, and returns the one that had its name.
    pub(super) fn attach(
        &mut self,
        folder: NodeId,
        name: &str,
        entry: Entry,
    ) -> Result<Option<Entry>, Fault> {
        let old = self[folder].folder_mut()?.listing.insert(name, entry);
        self.touch(folder);
        self[entry.node].links += 1;
        if let Ok(child) = self[entry.node].folder_mut() {
            child.parent = Some(folder);
        }
        Ok(old)
    }

    /// Gives back the charges of entries that are in no folder, and of all that only they held.
    pub(super) fn drop_entries(&mut self, mut entries: Vec<Entry>) {
        while let Some(Entry { node, is_charged }) = entries.pop() {
            self.space.give_back(if is_charged { ENTRY_BYTES } else { 0 });
            self[node].links -= 1;
            if let Ok(folder) = self[node].folder_mut() {
                folder.parent = None;
                entries.extend(folder.listing.entries().map(|(_, entry)| entry));
            }
            self.reclaim(node);
        }
    }

    /// Frees a node if it has no name and is not open.
    pub(super) fn reclaim(&mut self, node: NodeId) {
        if self[node].links == 0 && self[node].opens == 0 {
            let kind = mem::replace(&mut self[node].kind, Kind::Device(Device::Null));
            self.space.give_back(kind.charge_bytes());
            self.vacancies.push(node);
        }
    }

    /// Makes a new node at a place that is vacant.
    pub(super) fn create(&mut self, place: &Place, kind: Kind) -> Result<NodeId, Fault> {
        let name = self.new_name(place)?;
        self.space.take(ENTRY_BYTES + kind.charge_bytes())?;
        self.nodes.try_reserve(1).map_err(|_| Fault::Host)?;
        let node = self.add(Node { times_ns: [self.now_ns; 2], ..Node::new(kind, false) });
        self.unpaid_fuel += ENTRY_FUEL;
        self.attach(place.folder, name, Entry { node, is_charged: true })?;
        Ok(node)
    }

    /// Gives a node one more name, at a place that is vacant.
    pub(super) fn link(&mut self, node: NodeId, place: &Place) -> Answer {
        let name = self.new_name(place)?;
        match &self[node] {
            found if found.is_folder() => return Err(PERM),
            found if found.is_read_only => return Err(XDEV),
            _ => self.space.take(ENTRY_BYTES)?,
        }
        self.unpaid_fuel += ENTRY_FUEL;
        self.attach(place.folder, name, Entry { node, is_charged: true }).map(drop)
    }

    /// Removes a name. It must be a folder's exactly if `is_folder`.
    pub(super) fn remove(&mut self, place: &Place, is_folder: bool) -> Answer {
        self[place.folder].check_writable()?;
        self.check_removable(place.existing(self)?, is_folder)?;
        let entry = self.detach(place)?;
        self.drop_entries(vec![entry]);
        Ok(())
    }

    pub(super) fn rename(&mut self, from: &Place, to: &Place) -> Answer {
        self[from.folder].check_writable()?;
        let name = self.new_name(to)?;
        let node = from.existing(self)?;
        from.check_movable().and(to.check_movable())?;
        let is_folder = self[node].is_folder();
        if to.has_slash && !is_folder {
            return Err(NOTDIR);
        } else if to.node == Some(node) {
            return Ok(());
        } else if is_folder {
            self.check_outside(to.folder, node)?;
        }
        to.node.map_or(Ok(()), |old| self.check_removable(old, is_folder))?;
        let entry = self.detach(from)?;
        self[node].links -= 1;
        self.unpaid_fuel += ENTRY_FUEL;
        let old = self.attach(to.folder, name, entry)?;
        self.drop_entries(Vec::from_iter(old));
        Ok(())
    }

    /// Writes all of `bytes` to a file, or none.
    pub(super) fn write(&mut self, node: NodeId, position: u64, bytes: &[u8]) -> Answer {
        self.change(node, |data, space| data.write(position, bytes, space))
    }

    pub(super) fn resize(&mut self, node: NodeId, size_bytes: u64) -> Answer {
        self.change(node, |data, space| data.resize(size_bytes, space))
    }

    fn change(
        &mut self,
        node: NodeId,
        edit: impl FnOnce(&mut Data, &mut Space) -> Result<u64, Fault>,
    ) -> Answer {
        self[node].check_writable()?;
        let Kind::File(data) = &mut self.nodes[node].kind else { return Err(INVAL) };
        self.unpaid_fuel += edit(data, &mut self.space)?;
        self.touch(node);
        Ok(())
    }

    fn touch(&mut self, node: NodeId) {
        self.nodes[node].times_ns[1] = self.now_ns;
    }

    fn detach(&mut self, place: &Place) -> Result<Entry, Fault> {
        place.check_movable()?;
        self.unpaid_fuel += ENTRY_FUEL;
        self.touch(place.folder);
        self[place.folder].folder_mut()?.listing.remove(place.name()?).ok_or(NOENT)
    }

    /// The name of a place, if its folder can take it.
    fn new_name<'a>(&self, place: &'a Place) -> Result<&'a str, Fault> {
        let folder = &self[place.folder];
        folder.check_writable()?;
        if folder.links == 0 { Err(NOENT) } else { place.name() }
    }

    fn check_removable(&self, node: NodeId, is_folder: bool) -> Answer {
        match self[node].folder() {
            Ok(_) if !is_folder => Err(ISDIR),
            Ok(folder) if !folder.listing.is_empty() => Err(NOTEMPTY),
            Err(_) if is_folder => Err(NOTDIR),
            _ => Ok(()),
        }
    }

    /// Refuses a `folder` that is `moved` or lies within it.
    fn check_outside(&mut self, mut folder: NodeId, moved: NodeId) -> Answer {
        for _ in 0..MAX_RENAME_DEPTH {
            self.unpaid_fuel += ANCESTOR_FUEL;
            folder = match self[folder].folder()?.parent {
                _ if folder == moved => return Err(INVAL),
                Some(parent) => parent,
                None => return Ok(()),
            };
        }
        Err(NAMETOOLONG)
    }
}
