//! The calls on a file's content.

use super::Process;
use super::data::Data;
use super::descriptors::{APPEND, Descriptor};
use super::node::{Device, Kind, NodeId};
use super::rights::{self, Rights};
use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::{Args, Memory};

/// What finding one part of a file costs, so that many tiny parts are no cheaper than they are.
const PART_FUEL: u64 = 50;

/// For one read. Buffers may overlap, so the size of the memory does not bound its time.
const MAX_RANDOM_BYTES: u64 = 32 << 20;

impl Process {
    /// A descriptor that is no folder's. One that is to have a position is no stream's either.
    fn file(&mut self, fd: u64, needed: Rights) -> Result<&mut Descriptor, Fault> {
        let descriptor = self.descriptors.get(fd, 0)?;
        let node = &self.tree[descriptor.node];
        if node.is_folder() {
            return Err(if needed & rights::WRITING == 0 { ISDIR } else { BADF });
        } else if node.is_stream() && needed & rights::READ != 0 {
            return Err(BADF);
        } else if node.is_stream() && needed & (rights::SEEK | rights::TELL) != 0 {
            return Err(SPIPE);
        }
        descriptor.require(needed).map(|()| descriptor)
    }

    fn resizable(&mut self, fd: u64, needed: Rights) -> Result<NodeId, Fault> {
        self.tree[self.descriptors.get(fd, 0)?.node].check_writable()?;
        Ok(self.file(fd, needed | rights::WRITE)?.node)
    }

    /// Moves a file's position past bytes that were read or written. A device stays where it is.
    fn advance(&mut self, fd: u64, start: u64, length: u64) -> Answer {
        let descriptor = self.descriptors.get(fd, 0)?;
        if length > 0 && matches!(self.tree[descriptor.node].kind, Kind::File(_)) {
            descriptor.position = start + length;
        }
        Ok(())
    }

    /// Fills the buffers from a node, and returns how many bytes that took.
    fn scatter(
        &mut self,
        node: NodeId,
        start: u64,
        buffers: &[(u64, u64)],
        memory: &mut Memory,
    ) -> Result<u64, Fault> {
        match &self.tree[node].kind {
            Kind::File(data) => scatter_file(data, start, buffers, memory),
            Kind::Device(Device::Random) => {
                buffers.iter().try_fold(0, |total, &(address, room)| {
                    let length = room.min(MAX_RANDOM_BYTES - total);
                    self.system.put_random(memory, address, length).map(|()| total + length)
                })
            }
            _ => Ok(0),
        }
    }

    /// Writes the buffers to a node, and returns how many bytes it took. If only some of the
    /// buffers fit, that is no error, since the program must learn what is written.
    fn gather(
        &mut self,
        node: NodeId,
        start: u64,
        buffers: &[(u64, u64)],
        memory: &mut Memory,
    ) -> Result<u64, Fault> {
        let mut written = 0;
        for &(address, length) in buffers {
            let bytes = memory.slice(address, length)?;
            let answer = match self.tree[node].kind {
                Kind::Device(Device::Stdout) => self.system.write_stdout(bytes),
                Kind::Device(Device::Stderr) => {
                    self.system.write_stderr(bytes);
                    Ok(())
                }
                Kind::File(_) if length > 0 => self.tree.write(node, start + written, bytes),
                _ => Ok(()),
            };
            match answer {
                Err(NOSPC) if written > 0 => break,
                answer => answer?,
            }
            written += length;
        }
        Ok(written)
    }
}

fn scatter_file(
    data: &Data,
    start: u64,
    buffers: &[(u64, u64)],
    memory: &mut Memory,
) -> Result<u64, Fault> {
    let mut read = 0;
    for &(mut address, mut room) in buffers {
        while room > 0 {
            memory.burn(PART_FUEL)?;
            let bytes = data.at(start + read);
            let length = room.min(bytes.len() as u64);
            if length == 0 {
                return Ok(read);
            }
            memory.put(address, &bytes[..length as usize])?;
            (address, room, read) = (address + length, room - length, read + length);
        }
    }
    Ok(read)
}

pub(in crate::wasm::wasi) fn read(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, length_out, ..] = args;
    let Descriptor { node, position, .. } = *process.file(fd, rights::READ)?;
    let length = process.scatter(node, position, &memory.buffers(buffers, count)?, memory)?;
    process.advance(fd, position, length)?;
    memory.put_u32(length_out, length)
}

pub(in crate::wasm::wasi) fn pread(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, start, length_out, ..] = args;
    let node = process.file(fd, rights::READ | rights::SEEK)?.node;
    let length = process.scatter(node, start, &memory.buffers(buffers, count)?, memory)?;
    memory.put_u32(length_out, length)
}

pub(in crate::wasm::wasi) fn write(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, length_out, ..] = args;
    let Descriptor { node, position, flags, .. } = *process.file(fd, rights::WRITE)?;
    let start = if flags & APPEND == 0 { position } else { process.tree[node].size_bytes() };
    let length = process.gather(node, start, &memory.buffers(buffers, count)?, memory)?;
    process.advance(fd, start, length)?;
    memory.put_u32(length_out, length)
}

/// As POSIX says and Linux does not, this writes at `start` even in append mode.
pub(in crate::wasm::wasi) fn pwrite(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, buffers, count, start, length_out, ..] = args;
    let node = process.file(fd, rights::WRITE | rights::SEEK)?.node;
    let length = process.gather(node, start, &memory.buffers(buffers, count)?, memory)?;
    memory.put_u32(length_out, length)
}

pub(in crate::wasm::wasi) fn seek(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, offset, whence, position_out, ..] = args;
    let needed = if (offset, whence) == (0, 1) { rights::TELL } else { rights::SEEK };
    let Descriptor { node, position, .. } = *process.file(fd, needed)?;
    let base = match whence {
        0 => 0,
        1 => position,
        2 => process.tree[node].size_bytes(),
        _ => return Err(INVAL),
    };
    let position = base.cast_signed().checked_add(offset.cast_signed());
    let position = position.and_then(|signed| u64::try_from(signed).ok()).ok_or(INVAL)?;
    process.descriptors.get(fd, 0)?.position = position;
    memory.put_words(position_out, [position])
}

pub(in crate::wasm::wasi) fn tell(
    process: &mut Process,
    memory: &mut Memory,
    args: Args,
) -> Answer {
    let [fd, position_out, ..] = args;
    memory.put_words(position_out, [process.file(fd, rights::TELL)?.position])
}

pub(in crate::wasm::wasi) fn set_size(process: &mut Process, _: &mut Memory, args: Args) -> Answer {
    let [fd, size_bytes, ..] = args;
    let node = process.resizable(fd, rights::SET_SIZE)?;
    process.tree.resize(node, size_bytes)
}

pub(in crate::wasm::wasi) fn allocate(process: &mut Process, _: &mut Memory, args: Args) -> Answer {
    let [fd, start, length, ..] = args;
    let node = process.resizable(fd, rights::ALLOCATE)?;
    process.tree.resize(node, start.saturating_add(length).max(process.tree[node].size_bytes()))
}
