//! The calls on file descriptors and paths.

use super::Process;
use super::tree::{Node, NodeId, Tree};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::{Args, Memory};

const MAX_DESCRIPTORS: usize = 16_384;

/// What finding one part of a file costs, so that many tiny parts are no cheaper than they are.
const PART_FUEL: u64 = 50;

const TYPE_STREAM: u64 = 0;
const TYPE_FOLDER: u64 = 3;
const TYPE_FILE: u64 = 4;

const RIGHT_WRITE: u64 = 1 << 6;
const ALL_RIGHTS: u64 = (1 << 30) - 1;
/// Syncing, setting flags, writing, stat and polling.
const STREAM_RIGHTS: u64 = 1 | 1 << 3 | 1 << 4 | RIGHT_WRITE | 1 << 21 | 1 << 27;

const OPEN_CREATE: u64 = 1;
const OPEN_FOLDER: u64 = 2;
const OPEN_EXCLUSIVE: u64 = 4;
const OPEN_TRUNCATE: u64 = 8;

#[derive(Clone, Copy)]
pub(super) enum Descriptor {
    Stdout,
    Stderr,
    /// A folder that is open from the start, by which the C library resolves absolute paths.
    Root {
        name: &'static str,
        node: NodeId,
    },
    Open {
        node: NodeId,
        position: u64,
    },
}

impl Descriptor {
    pub(super) fn open(node: NodeId) -> Self {
        Self::Open { node, position: 0 }
    }

    fn node(self) -> Option<NodeId> {
        match self {
            Self::Stdout | Self::Stderr => None,
            Self::Root { node, .. } | Self::Open { node, .. } => Some(node),
        }
    }
}

impl Process {
    fn descriptor(&self, fd: u64) -> Result<Descriptor, Fault> {
        self.descriptors.get(fd as usize).copied().flatten().ok_or(BADF)
    }

    /// An open file and the position in it. `on_stream` is the error for stdout and stderr.
    fn file(&self, fd: u64, on_stream: Fault) -> Result<(NodeId, u64), Fault> {
        match self.descriptor(fd)? {
            Descriptor::Stdout | Descriptor::Stderr => Err(on_stream),
            Descriptor::Open { node, position } if type_of(&self.tree, node) == TYPE_FILE => {
                Ok((node, position))
            }
            _ => Err(ISDIR),
        }
    }

    fn resolve(&self, fd: u64, path: &[u8]) -> Result<NodeId, Fault> {
        self.tree.resolve(self.descriptor(fd)?.node().ok_or(NOTDIR)?, path)
    }
}

fn type_of(tree: &Tree, node: NodeId) -> u64 {
    match tree.node(node) {
        Node::File(_) => TYPE_FILE,
        Node::Folder { .. } => TYPE_FOLDER,
    }
}

/// Device, inode, type, links, size, and three times that are always zero.
fn stat(tree: &Tree, node: Option<NodeId>) -> [u64; 8] {
    match node {
        Some(node) => [1, node as u64 + 1, type_of(tree, node), 1, tree.size_bytes(node), 0, 0, 0],
        None => [0, 0, TYPE_STREAM, 1, 0, 0, 0, 0],
    }
}

/// Hints and syncs, which have nothing to do here.
pub(in crate::wasm::wasi) fn ignore(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptor(fd).map(drop)
}

/// Every call that would change a file.
pub(in crate::wasm::wasi) fn read_only(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptor(fd).and(Err(ROFS))
}

pub(in crate::wasm::wasi) fn fd_close(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptor(fd)?;
    process.descriptors[fd as usize] = None;
    Ok(())
}

pub(in crate::wasm::wasi) fn fd_renumber(
    process: &mut Process,
    _: &mut Memory,
    [from, to, ..]: Args,
) -> Answer {
    process.descriptor(from).and(process.descriptor(to))?;
    process.descriptors[to as usize] = process.descriptors[from as usize].take();
    Ok(())
}

pub(in crate::wasm::wasi) fn fd_fdstat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, stat_out, ..] = args;
    // A folder offers the right to write. Otherwise the C library would quietly drop the request
    // for it, and `fopen(path, "r+")` would seem to succeed.
    let words = match process.descriptor(fd)?.node().map(|node| type_of(&process.tree, node)) {
        None => [TYPE_STREAM, STREAM_RIGHTS, 0],
        Some(TYPE_FILE) => [TYPE_FILE, ALL_RIGHTS & !RIGHT_WRITE, 0],
        Some(_) => [TYPE_FOLDER, ALL_RIGHTS & !RIGHT_WRITE, ALL_RIGHTS],
    };
    memory.put_words(stat_out, words)
}

pub(in crate::wasm::wasi) fn fd_filestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, stat_out, ..] = args;
    memory.put_words(stat_out, stat(&process.tree, process.descriptor(fd)?.node()))
}

pub(in crate::wasm::wasi) fn fd_prestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, prestat_out, ..] = args;
    let Descriptor::Root { name, .. } = process.descriptor(fd)? else { return Err(BADF) };
    memory.put_words(prestat_out, [(name.len() as u64) << 32])
}

pub(in crate::wasm::wasi) fn fd_prestat_dir_name(
    process: &mut Process,
    memory: &mut Memory,
    [fd, buffer, length, ..]: Args,
) -> Answer {
    let Descriptor::Root { name, .. } = process.descriptor(fd)? else { return Err(BADF) };
    if length < name.len() as u64 { Err(NAMETOOLONG) } else { memory.put(buffer, name.as_bytes()) }
}

pub(in crate::wasm::wasi) fn fd_read(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, length_out, ..] = args;
    let (node, start) = process.file(fd, BADF)?;
    let buffers = memory.buffers(buffers, count)?;
    let position = scatter(&process.tree, node, start, &buffers, memory)?;
    process.descriptors[fd as usize] = Some(Descriptor::Open { node, position });
    memory.put_u32(length_out, position - start)
}

pub(in crate::wasm::wasi) fn fd_pread(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, start, length_out, ..] = args;
    let (node, _) = process.file(fd, BADF)?;
    let buffers = memory.buffers(buffers, count)?;
    let end = scatter(&process.tree, node, start, &buffers, memory)?;
    memory.put_u32(length_out, end - start)
}

/// Fills the buffers from a file and returns the position after the last byte read.
fn scatter(
    tree: &Tree,
    node: NodeId,
    mut position: u64,
    buffers: &[(u64, u64)],
    memory: &mut Memory,
) -> Result<u64, Fault> {
    for &(mut address, mut room) in buffers {
        while room > 0 {
            memory.burn(PART_FUEL)?;
            let bytes = tree.bytes_at(node, position);
            let length = room.min(bytes.len() as u64);
            if length == 0 {
                return Ok(position);
            }
            memory.put(address, &bytes[..length as usize])?;
            (address, room, position) = (address + length, room - length, position + length);
        }
    }
    Ok(position)
}

pub(in crate::wasm::wasi) fn fd_write(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, length_out, ..] = args;
    let descriptor = process.descriptor(fd)?;
    if descriptor.node().is_some() {
        return Err(BADF);
    }
    let mut written = 0;
    for (address, length) in memory.buffers(buffers, count)? {
        let bytes = memory.slice(address, length)?;
        match descriptor {
            Descriptor::Stdout => process.system.write_stdout(bytes)?,
            _ => process.system.write_stderr(bytes),
        }
        written += length;
    }
    memory.put_u32(length_out, written)
}

pub(in crate::wasm::wasi) fn fd_seek(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, offset, whence, position_out, ..] = args;
    let (node, position) = process.file(fd, SPIPE)?;
    let base = match whence {
        0 => 0,
        1 => position,
        2 => process.tree.size_bytes(node),
        _ => return Err(INVAL),
    };
    let position = base.cast_signed().checked_add(offset.cast_signed());
    let position = position.and_then(|signed| u64::try_from(signed).ok()).ok_or(INVAL)?;
    process.descriptors[fd as usize] = Some(Descriptor::Open { node, position });
    memory.put_words(position_out, [position])
}

pub(in crate::wasm::wasi) fn fd_tell(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, position_out, ..] = args;
    memory.put_words(position_out, [process.file(fd, SPIPE)?.1])
}

/// Lists `.`, `..` and the entries.
pub(in crate::wasm::wasi) fn fd_readdir(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffer, room, cookie, length_out, ..] = args;
    let folder = process.descriptor(fd)?.node().ok_or(NOTDIR)?;
    let Node::Folder { parent, entries } = process.tree.node(folder) else { return Err(NOTDIR) };
    let listing = (cookie..entries.len() as u64 + 2).map(|index| {
        let (name, node) = match index as usize {
            0 => (".", folder),
            1 => ("..", *parent),
            at => (entries[at - 2].0.as_str(), entries[at - 2].1),
        };
        (index, name, node, type_of(&process.tree, node))
    });
    let used = memory.put_listing((buffer, room), listing)?;
    memory.put_u32(length_out, used)
}

pub(in crate::wasm::wasi) fn path_open(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, _lookup, path, length, flags, rights, _inherited, _fd_flags, fd_out] = args;
    let node = match process.resolve(fd, memory.slice(path, length)?) {
        Err(NOENT) if flags & OPEN_CREATE != 0 => Err(ROFS),
        found => found,
    }?;
    let is_file = type_of(&process.tree, node) == TYPE_FILE;
    if flags & OPEN_CREATE != 0 && flags & OPEN_EXCLUSIVE != 0 {
        return Err(EXIST);
    } else if flags & OPEN_FOLDER != 0 && is_file {
        return Err(NOTDIR);
    } else if flags & OPEN_TRUNCATE != 0 || (is_file && rights & RIGHT_WRITE != 0) {
        return Err(ROFS);
    }
    let open = process.descriptors.iter().take_while(|slot| slot.is_some()).count();
    memory.burn(open as u64)?;
    if open == MAX_DESCRIPTORS {
        return Err(MFILE);
    }
    memory.put_u32(fd_out, open as u64)?;
    if open == process.descriptors.len() {
        process.descriptors.push(None);
    }
    process.descriptors[open] = Some(Descriptor::open(node));
    Ok(())
}

pub(in crate::wasm::wasi) fn path_filestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, _lookup, path, length, stat_out, ..] = args;
    let node = process.resolve(fd, memory.slice(path, length)?)?;
    memory.put_words(stat_out, stat(&process.tree, Some(node)))
}

/// There are no links.
pub(in crate::wasm::wasi) fn path_readlink(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, path, length, ..] = args;
    process.resolve(fd, memory.slice(path, length)?).and(Err(INVAL))
}
