//! Room for a blob of known size, which is filled once and then shared.

use std::io;

use bytes::Bytes;
use memmap2::MmapMut;

/// From this size on, faulting in small pages costs about as much as decrypting what fills them.
const MAPPED_BYTES: usize = 4 << 20;

/// Writable bytes, aligned for 64-bit numbers. Large ones lie in huge pages where there are any.
pub struct Buffer(Room);

enum Room {
    Heap { words: Vec<u64>, size: usize },
    Mapped(MmapMut),
}

impl Buffer {
    /// The system backs a large buffer only where it is written, so a size that a holder declares
    /// and never sends costs nothing, and one that cannot be had is an error.
    pub fn zeroed(size_bytes: u64) -> io::Result<Self> {
        let size = usize::try_from(size_bytes).map_err(io::Error::other)?;
        if size < MAPPED_BYTES {
            return Ok(Self(Room::Heap { words: vec![0; size.div_ceil(size_of::<u64>())], size }));
        }
        let map = MmapMut::map_anon(size)?;
        // It is only advice: a kernel without huge pages refuses it.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self(Room::Mapped(map)))
    }

    /// The same bytes, to be shared. Nothing is copied.
    pub fn freeze(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        match &self.0 {
            Room::Heap { words, size } => &bytemuck::cast_slice(words)[..*size],
            Room::Mapped(map) => map,
        }
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        match &mut self.0 {
            Room::Heap { words, size } => &mut bytemuck::cast_slice_mut(words)[..*size],
            Room::Mapped(map) => map,
        }
    }
}
