//! The calls on a descriptor, but for those on a file's content.

use super::descriptors::ALL_FLAGS;
use super::{Process, rights};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::{Args, Memory};

pub(in crate::wasm::wasi) fn close(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptors.close(fd, &mut process.tree)
}

pub(in crate::wasm::wasi) fn renumber(
    process: &mut Process,
    _: &mut Memory,
    [from, to, ..]: Args,
) -> Answer {
    process.descriptors.renumber(from, to, &mut process.tree)
}

pub(in crate::wasm::wasi) fn advise(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptors.get(fd, rights::ADVISE).map(drop)
}

pub(in crate::wasm::wasi) fn sync(process: &mut Process, _: &mut Memory, [fd, ..]: Args) -> Answer {
    process.descriptors.get(fd, rights::SYNC).map(drop)
}

pub(in crate::wasm::wasi) fn datasync(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptors.get(fd, rights::DATASYNC).map(drop)
}

pub(in crate::wasm::wasi) fn not_a_socket(
    process: &mut Process,
    _: &mut Memory,
    [fd, ..]: Args,
) -> Answer {
    process.descriptors.get(fd, 0).and(Err(NOTSOCK))
}

pub(in crate::wasm::wasi) fn fdstat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, stat_out, ..] = args;
    let descriptor = process.descriptors.get(fd, 0)?;
    let node = &process.tree[descriptor.node];
    let own = descriptor.rights & rights::of(node);
    let inherited = descriptor.inherited & rights::within(node);
    memory.put_words(stat_out, [node.file_type() | descriptor.flags << 16, own, inherited])
}

pub(in crate::wasm::wasi) fn set_flags(
    process: &mut Process,
    _: &mut Memory,
    [fd, flags, ..]: Args,
) -> Answer {
    process.descriptors.get(fd, rights::SET_FLAGS)?.flags = flags & ALL_FLAGS;
    Ok(())
}

pub(in crate::wasm::wasi) fn set_rights(
    process: &mut Process,
    _: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, own, inherited, ..] = args;
    let descriptor = process.descriptors.get(fd, 0)?;
    let node = &process.tree[descriptor.node];
    if own & !(descriptor.rights & rights::of(node)) != 0
        || inherited & !(descriptor.inherited & rights::within(node)) != 0
    {
        return Err(NOTCAPABLE);
    }
    (descriptor.rights, descriptor.inherited) = (own, inherited);
    Ok(())
}

pub(in crate::wasm::wasi) fn filestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, stat_out, ..] = args;
    let node = process.descriptors.get(fd, rights::STAT)?.node;
    memory.put_words(stat_out, process.tree[node].stat(node))
}

pub(in crate::wasm::wasi) fn set_times(
    process: &mut Process,
    _: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, accessed_ns, modified_ns, flags, ..] = args;
    let node = process.descriptors.get(fd, rights::SET_TIMES)?.node;
    process.set_times(node, [accessed_ns, modified_ns], flags)
}

pub(in crate::wasm::wasi) fn prestat_get(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, prestat_out, ..] = args;
    memory.refund(std::mem::take(&mut process.start_refund_fuel));
    let path = process.descriptors.get(fd, 0)?.preopen.ok_or(BADF)?;
    memory.put_words(prestat_out, [(path.len() as u64) << 32])
}

pub(in crate::wasm::wasi) fn prestat_dir_name(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffer, length, ..] = args;
    let path = process.descriptors.get(fd, 0)?.preopen.ok_or(BADF)?;
    if length < path.len() as u64 { Err(NAMETOOLONG) } else { memory.put(buffer, path.as_bytes()) }
}

/// Lists `.`, `..` and the entries.
pub(in crate::wasm::wasi) fn readdir(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffer, room, cookie, length_out, ..] = args;
    let (descriptor, tree) = (process.descriptors.get(fd, 0)?, &mut process.tree);
    let next_cookie = tree[descriptor.node].folder_mut()?.listing.number();
    descriptor.require(rights::READDIR)?;
    // Later names are left out, or a program that renames each entry might never come to an end.
    if cookie == 0 {
        descriptor.end_cookie = next_cookie;
    }
    let folder = tree[descriptor.node].folder()?;
    let dots = [(0, ".", descriptor.node), (1, "..", folder.parent.unwrap_or(descriptor.node))];
    let dots = dots.into_iter().filter(|dot| dot.0 >= cookie);
    let entries = dots.chain(folder.listing.within(cookie..descriptor.end_cookie));
    let listing = entries.map(|(cookie, name, node)| (cookie, name, node, tree[node].file_type()));
    let used = memory.put_listing((buffer, room), listing)?;
    memory.put_u32(length_out, used)
}
