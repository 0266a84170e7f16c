//! The calls on paths.

use super::data::Data;
use super::descriptors::{ALL_FLAGS, Descriptor};
use super::node::{Kind, NodeId};
use super::rights::{self, Rights};
use super::walk::{self, Follow, MAX_PATH_BYTES, Place};
use super::{LOOKUP_REFUND_FUEL, Process};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::{Args, Memory};

const OPEN_CREATE: u64 = 1;
const OPEN_FOLDER: u64 = 2;
const OPEN_EXCLUSIVE: u64 = 4;
const OPEN_TRUNCATE: u64 = 8;

impl Process {
    /// Where a path leads from a descriptor that has the `needed` rights.
    fn place(
        &mut self,
        (fd, needed): (u64, Rights),
        path: &[u8],
        follow: Follow,
    ) -> Result<Place, Fault> {
        let descriptor = self.descriptors.get(fd, 0)?;
        let folder = self.tree[descriptor.node].folder()?;
        descriptor.require(needed)?;
        // WASI keeps a path within the folder that it starts from. But preopens stand for one tree,
        // and sandbox 1 lets a program climb from a sweep to its other inputs.
        let is_confined = descriptor.preopen.is_none() && !folder.is_sweep;
        self.tree.walk((descriptor.node, is_confined), path, follow)
    }

    fn existing(&mut self, from: (u64, Rights), path: &[u8], lookup: u64) -> Result<NodeId, Fault> {
        self.place(from, path, follow_of(lookup))?.existing(&self.tree)
    }

    /// The node that `path_open` finds or makes.
    fn node_to_open(&mut self, place: &Place, flags: u64) -> Result<NodeId, Fault> {
        let has = |wanted: u64| flags & wanted == wanted;
        match place.existing(&self.tree) {
            Err(NOENT) if has(OPEN_CREATE | OPEN_FOLDER) => Err(INVAL),
            Err(NOENT) if has(OPEN_CREATE) && place.has_slash => Err(ISDIR),
            Err(NOENT) if has(OPEN_CREATE) => {
                self.tree.create(place, Kind::File(Data::Own(Vec::new())))
            }
            Ok(_) if has(OPEN_CREATE | OPEN_EXCLUSIVE) => Err(EXIST),
            found => found,
        }
    }
}

fn follow_of(lookup: u64) -> Follow {
    if lookup & 1 == 0 { Follow::BeforeSlash } else { Follow::Always }
}

pub(in crate::wasm::wasi) fn open(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, lookup, path, length, flags, asked, _inherited, fd_flags, fd_out] = args;
    memory.refund(LOOKUP_REFUND_FUEL);
    let has = |wanted: u64| flags & wanted == wanted;
    let needed = rights::PATH_OPEN
        | if has(OPEN_CREATE) { rights::PATH_CREATE_FILE } else { 0 }
        | if has(OPEN_TRUNCATE) { rights::PATH_SET_SIZE } else { 0 };
    let follow = if has(OPEN_CREATE | OPEN_EXCLUSIVE) { Follow::Never } else { follow_of(lookup) };
    let place = process.place((fd, needed), memory.slice(path, length)?, follow)?;
    let Descriptor { node: start, inherited, .. } = *process.descriptors.get(fd, 0)?;
    if asked & rights::WRITE & !inherited != 0 {
        return Err(NOTCAPABLE);
    }
    let opened = process.descriptors.next()?;
    let node = process.node_to_open(&place, flags)?;
    let found = &process.tree[node];
    let writes = asked & rights::WRITE != 0
        || (!found.is_folder() && rights::is_all_on_offer(asked, &process.tree[start]));
    match found.kind {
        Kind::Link(_) => return Err(LOOP),
        Kind::Folder(_) if writes || has(OPEN_CREATE) || has(OPEN_TRUNCATE) => return Err(ISDIR),
        Kind::Folder(_) => {}
        _ if has(OPEN_FOLDER) => return Err(NOTDIR),
        Kind::File(_) if has(OPEN_TRUNCATE) => process.tree.resize(node, 0)?,
        Kind::File(_) if writes => found.check_writable()?,
        _ => {}
    }
    let denied = if writes { rights::READ & !asked } else { rights::WRITING };
    memory.put_u32(fd_out, opened)?;
    let descriptor = Descriptor::new(node, inherited & !denied, inherited);
    let descriptor = Descriptor { flags: fd_flags & ALL_FLAGS, ..descriptor };
    process.descriptors.open(descriptor, &mut process.tree);
    Ok(())
}

pub(in crate::wasm::wasi) fn filestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, lookup, path, length, stat_out, ..] = args;
    memory.refund(LOOKUP_REFUND_FUEL);
    let node = process.existing((fd, rights::PATH_STAT), memory.slice(path, length)?, lookup)?;
    memory.put_words(stat_out, process.tree[node].stat(node))
}

pub(in crate::wasm::wasi) fn set_times(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, lookup, path, length, accessed_ns, modified_ns, flags, ..] = args;
    let path = memory.slice(path, length)?;
    let node = process.existing((fd, rights::PATH_SET_TIMES), path, lookup)?;
    process.set_times(node, [accessed_ns, modified_ns], flags)
}

pub(in crate::wasm::wasi) fn create_directory(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, path, length, ..] = args;
    let path = memory.slice(path, length)?;
    let place = process.place((fd, rights::PATH_CREATE_DIRECTORY), path, Follow::Never)?;
    if place.node.is_some() {
        return Err(EXIST);
    }
    process.tree.create(&place, Kind::folder()).map(drop)
}

pub(in crate::wasm::wasi) fn remove_directory(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, path, length, ..] = args;
    let path = memory.slice(path, length)?;
    let place = process.place((fd, rights::PATH_REMOVE_DIRECTORY), path, Follow::Never)?;
    process.tree.remove(&place, true)
}

pub(in crate::wasm::wasi) fn unlink_file(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, path, length, ..] = args;
    let path = memory.slice(path, length)?;
    let place = process.place((fd, rights::PATH_UNLINK_FILE), path, Follow::Never)?;
    process.tree.remove(&place, false)
}

pub(in crate::wasm::wasi) fn rename(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [from_fd, from, from_length, to_fd, to, to_length, ..] = args;
    let from = memory.slice(from, from_length)?;
    let from = process.place((from_fd, rights::PATH_RENAME_SOURCE), from, Follow::Never)?;
    let to = memory.slice(to, to_length)?;
    let to = process.place((to_fd, rights::PATH_RENAME_TARGET), to, Follow::Never)?;
    process.tree.rename(&from, &to)
}

pub(in crate::wasm::wasi) fn link(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [from_fd, lookup, from, from_length, to_fd, to, to_length, ..] = args;
    let from = memory.slice(from, from_length)?;
    let node = process.existing((from_fd, rights::PATH_LINK_SOURCE), from, lookup)?;
    let to = memory.slice(to, to_length)?;
    let place = process.place((to_fd, rights::PATH_LINK_TARGET), to, Follow::Never)?;
    place.check_vacant(&process.tree)?;
    process.tree.link(node, &place)
}

pub(in crate::wasm::wasi) fn symlink(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [target, target_length, fd, path, length, ..] = args;
    let target: Box<str> = match &*memory.slice(target, target_length)? {
        [] => return Err(NOENT),
        // WASI has no absolute paths, and its test suite insists.
        [b'/', ..] => return Err(PERM),
        target if target.len() > MAX_PATH_BYTES => return Err(NAMETOOLONG),
        target => walk::text(target)?.into(),
    };
    let path = memory.slice(path, length)?;
    let place = process.place((fd, rights::PATH_SYMLINK), path, Follow::Never)?;
    place.check_vacant(&process.tree)?;
    process.tree.create(&place, Kind::Link(target)).map(drop)
}

/// A target that does not fit is cut short, as POSIX asks.
pub(in crate::wasm::wasi) fn readlink(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, path, length, buffer, room, length_out, ..] = args;
    memory.refund(LOOKUP_REFUND_FUEL);
    let node = process.existing((fd, rights::PATH_READLINK), memory.slice(path, length)?, 0)?;
    let Kind::Link(target) = &process.tree[node].kind else { return Err(INVAL) };
    let length = room.min(target.len() as u64);
    memory.put(buffer, &target.as_bytes()[..length as usize])?;
    memory.put_u32(length_out, length)
}
