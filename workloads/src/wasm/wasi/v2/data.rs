//! The content of a file.

use bytes::Bytes;

use crate::wasm::wasi::fault::*;
use crate::wasm::wasi::space::Space;

pub(super) enum Data {
    /// An input's bytes, which cost nothing until the file is written.
    Shared(Bytes),
    /// Each part with the total size of those before it. Only stdin is such a file.
    Parts(Vec<(u64, Bytes)>),
    Own(Vec<u8>),
}

impl Data {
    pub(super) fn of_parts(parts: impl IntoIterator<Item = Bytes>) -> Self {
        let mut end = 0;
        Self::Parts(Vec::from_iter(parts.into_iter().map(|part| {
            let start = end;
            end += part.len() as u64;
            (start, part)
        })))
    }

    pub(super) fn size_bytes(&self) -> u64 {
        match self {
            Self::Shared(bytes) => bytes.len() as u64,
            Self::Parts(parts) => parts.last().map_or(0, |(start, part)| start + part.len() as u64),
            Self::Own(bytes) => bytes.len() as u64,
        }
    }

    pub(super) fn charge_bytes(&self) -> u64 {
        if let Self::Own(bytes) = self { bytes.len() as u64 } else { 0 }
    }

    /// The bytes that lie together from `position` on. They are empty only at the end.
    pub(super) fn at(&self, position: u64) -> &[u8] {
        let (start, bytes): (u64, &[u8]) = match self {
            Self::Shared(bytes) => (0, bytes),
            Self::Own(bytes) => (0, bytes),
            Self::Parts(parts) => {
                let at = parts.partition_point(|(start, it)| start + it.len() as u64 <= position);
                parts.get(at).map_or((0, &[]), |(start, part)| (*start, part))
            }
        };
        usize::try_from(position - start).ok().and_then(|at| bytes.get(at..)).unwrap_or_default()
    }

    /// Writes all of `bytes` or none. Returns how many other bytes it had to copy or to clear.
    pub(super) fn write(
        &mut self,
        position: u64,
        bytes: &[u8],
        space: &mut Space,
    ) -> Result<u64, Fault> {
        let size_bytes = position.saturating_add(bytes.len() as u64).max(self.size_bytes());
        let extra_bytes = position.max(self.size_bytes()) - self.charge_bytes();
        space.take(size_bytes - self.charge_bytes())?;
        let own = self.own(usize::try_from(size_bytes).map_err(|_| Fault::Host)?)?;
        let position = position as usize;
        own.resize(own.len().max(position), 0);
        let (inside, beyond) = bytes.split_at(bytes.len().min(own.len() - position));
        own[position..][..inside.len()].copy_from_slice(inside);
        own.extend_from_slice(beyond);
        Ok(extra_bytes)
    }

    /// Returns how many bytes it had to copy or to clear.
    pub(super) fn resize(&mut self, size_bytes: u64, space: &mut Space) -> Result<u64, Fault> {
        if size_bytes > self.size_bytes() {
            return self.write(size_bytes, &[], space);
        }
        match self {
            Self::Shared(bytes) => bytes.truncate(size_bytes as usize),
            Self::Parts(_) => return Err(ROFS),
            Self::Own(bytes) => {
                space.give_back(bytes.len() as u64 - size_bytes);
                bytes.truncate(size_bytes as usize);
                // Less than this would let a file that grows and shrinks by a byte move each time.
                if bytes.capacity() > 2 * bytes.len() {
                    bytes.shrink_to_fit();
                }
            }
        }
        Ok(0)
    }

    /// The bytes as the file's own, with room for `size` of them.
    fn own(&mut self, size: usize) -> Result<&mut Vec<u8>, Fault> {
        if let Self::Shared(shared) = self {
            let mut own = Vec::new();
            own.try_reserve_exact(size).map_err(|_| Fault::Host)?;
            own.extend_from_slice(shared);
            *self = Self::Own(own);
        }
        let Self::Own(own) = self else { return Err(ROFS) };
        if size > own.capacity() {
            let capacity = size.max(own.len().saturating_add(own.len() / 2));
            own.try_reserve_exact(capacity - own.len()).map_err(|_| Fault::Host)?;
        }
        Ok(own)
    }
}
