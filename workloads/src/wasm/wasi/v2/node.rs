//! A file, a folder, a link or a device, apart from its names.

use super::data::Data;
use super::listing::Listing;
use crate::wasm::wasi::fault::*;

/// A node's place in the tree, which is also its inode number less one.
pub(super) type NodeId = usize;

pub(super) struct Node {
    pub(super) kind: Kind,
    pub(super) is_read_only: bool,
    /// How many names it has. It lives while it has one, or is open.
    pub(super) links: u32,
    pub(super) opens: u32,
    /// Of access and of modification. The latter also stands for the time of any change.
    pub(super) times_ns: [u64; 2],
}

pub(super) enum Kind {
    File(Data),
    Folder(Folder),
    Link(Box<str>),
    Device(Device),
}

#[derive(Default)]
pub(super) struct Folder {
    /// `/` has none, nor has a folder that is removed.
    pub(super) parent: Option<NodeId>,
    pub(super) listing: Listing,
    /// Whether it holds the cases of a sweep.
    pub(super) is_sweep: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Device {
    Stdout,
    Stderr,
    Null,
    Random,
}

impl Node {
    pub(super) fn new(kind: Kind, is_read_only: bool) -> Self {
        Self { kind, is_read_only, links: 0, opens: 0, times_ns: [0; 2] }
    }

    pub(super) fn folder(&self) -> Result<&Folder, Fault> {
        if let Kind::Folder(folder) = &self.kind { Ok(folder) } else { Err(NOTDIR) }
    }

    pub(super) fn folder_mut(&mut self) -> Result<&mut Folder, Fault> {
        if let Kind::Folder(folder) = &mut self.kind { Ok(folder) } else { Err(NOTDIR) }
    }

    pub(super) fn is_folder(&self) -> bool {
        self.folder().is_ok()
    }

    /// Whether it is stdout or stderr, which have no positions.
    pub(super) fn is_stream(&self) -> bool {
        matches!(self.kind, Kind::Device(Device::Stdout | Device::Stderr))
    }

    pub(super) fn check_writable(&self) -> Answer {
        if self.is_read_only { Err(ROFS) } else { Ok(()) }
    }

    /// WASI's `filetype`. A stream has none, so that nothing takes it for a terminal.
    pub(super) fn file_type(&self) -> u64 {
        match self.kind {
            _ if self.is_stream() => 0,
            Kind::Device(_) => 2,
            Kind::Folder(_) => 3,
            Kind::File(_) => 4,
            Kind::Link(_) => 7,
        }
    }

    pub(super) fn size_bytes(&self) -> u64 {
        match &self.kind {
            Kind::File(data) => data.size_bytes(),
            Kind::Link(target) => target.len() as u64,
            Kind::Folder(_) | Kind::Device(_) => 0,
        }
    }

    /// Device, inode, type, links, size, and three times.
    pub(super) fn stat(&self, id: NodeId) -> [u64; 8] {
        let (device, inode) = if self.is_stream() { (0, 0) } else { (1, id as u64 + 1) };
        let [accessed_ns, modified_ns] = self.times_ns;
        let (links, size_bytes) = (self.links.into(), self.size_bytes());
        [device, inode, self.file_type(), links, size_bytes, accessed_ns, modified_ns, modified_ns]
    }
}

impl Kind {
    pub(super) fn folder() -> Self {
        Self::Folder(Folder::default())
    }

    /// What it counts against the task's memory, beside its names.
    pub(super) fn charge_bytes(&self) -> u64 {
        match self {
            Self::File(data) => data.charge_bytes(),
            Self::Link(target) => target.len() as u64,
            Self::Folder(_) | Self::Device(_) => 0,
        }
    }
}
