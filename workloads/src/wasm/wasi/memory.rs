//! The program's memory as a call sees it. Each access is checked and paid for before it is made.

use super::fault::*;
use crate::wasm::failure::Cause;

/// As `IOV_MAX` on Linux.
const MAX_BUFFERS: u64 = 1024;

pub(super) struct Memory<'a> {
    bytes: &'a mut [u8],
    fuel: u64,
}

impl<'a> Memory<'a> {
    pub(super) fn new(bytes: &'a mut [u8], fuel: u64) -> Self {
        Self { bytes, fuel }
    }

    pub(super) fn fuel(&self) -> u64 {
        self.fuel
    }

    pub(super) fn burn(&mut self, fuel: u64) -> Answer {
        self.fuel = self.fuel.checked_sub(fuel).ok_or(Fault::End(Cause::Fuel))?;
        Ok(())
    }

    pub(super) fn refund(&mut self, fuel: u64) {
        self.fuel = self.fuel.saturating_add(fuel);
    }

    pub(super) fn slice(&mut self, address: u64, length: u64) -> Result<&mut [u8], Fault> {
        let end = address.checked_add(length).filter(|end| *end <= self.bytes.len() as u64);
        let end = end.ok_or(FAULT)?;
        self.burn(length)?;
        Ok(&mut self.bytes[address as usize..end as usize])
    }

    pub(super) fn get<const N: usize>(&mut self, address: u64) -> Result<[u8; N], Fault> {
        <[u8; N]>::try_from(&*self.slice(address, N as u64)?).map_err(|_| FAULT)
    }

    pub(super) fn get_u32(&mut self, address: u64) -> Result<u64, Fault> {
        Ok(u32::from_le_bytes(self.get(address)?).into())
    }

    pub(super) fn get_u64(&mut self, address: u64) -> Result<u64, Fault> {
        Ok(u64::from_le_bytes(self.get(address)?))
    }

    pub(super) fn put(&mut self, address: u64, bytes: &[u8]) -> Answer {
        self.slice(address, bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(())
    }

    pub(super) fn put_u32(&mut self, address: u64, value: u64) -> Answer {
        self.put(address, &u32::try_from(value).map_err(|_| INVAL)?.to_le_bytes())
    }

    /// Writes a structure whose fields are all aligned to eight bytes.
    pub(super) fn put_words<const N: usize>(&mut self, address: u64, words: [u64; N]) -> Answer {
        self.put(address, words.map(u64::to_le_bytes).as_flattened())
    }

    /// Fills a buffer with `dirent`s, each given as its cookie, name, node and file type, and
    /// returns how many bytes they took. The last is cut short if it does not fit, as WASI asks.
    pub(super) fn put_listing<'n>(
        &mut self,
        (buffer, room): (u64, u64),
        entries: impl Iterator<Item = (u64, &'n str, usize, u64)>,
    ) -> Result<u64, Fault> {
        let mut used = 0;
        for (cookie, name, node, file_type) in entries {
            let length_and_type = name.len() as u64 | file_type << 32;
            let header = [cookie + 1, node as u64 + 1, length_and_type].map(u64::to_le_bytes);
            for piece in [header.as_flattened(), name.as_bytes()] {
                let length = (room - used).min(piece.len() as u64);
                self.put(buffer + used, &piece[..length as usize])?;
                used += length;
            }
            if used == room {
                break;
            }
        }
        Ok(used)
    }

    /// The addresses and lengths in an array of `iovec`.
    pub(super) fn buffers(&mut self, address: u64, count: u64) -> Result<Vec<(u64, u64)>, Fault> {
        if count > MAX_BUFFERS {
            return Err(INVAL);
        }
        let entries = (0..count).map(|index| address + 8 * index);
        let buffers: Vec<(u64, u64)> = entries
            .map(|entry| Ok((self.get_u32(entry)?, self.get_u32(entry + 4)?)))
            .collect::<Result<_, Fault>>()?;
        let total: u64 = buffers.iter().map(|buffer| buffer.1).sum();
        if total > u32::MAX.into() { Err(INVAL) } else { Ok(buffers) }
    }
}
