//! Room for a blob of known size, which is filled once and then shared.

use std::io;

use bytes::Bytes;
use memmap2::MmapMut;

/// From this size on, faulting in small pages costs about as much as decrypting what fills them.
const MAPPED_BYTES: usize = 4 << 20;

pub(crate) enum Buffer {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl Buffer {
    /// The system backs a large buffer only where it is written, so a size that a holder declares
    /// and never sends costs nothing, and one that cannot be had is an error.
    pub(crate) fn zeroed(size_bytes: u64) -> io::Result<Self> {
        let size = usize::try_from(size_bytes).map_err(io::Error::other)?;
        if size < MAPPED_BYTES {
            return Ok(Self::Heap(vec![0; size]));
        }
        let map = MmapMut::map_anon(size)?;
        // It is only advice: a kernel without huge pages refuses it.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self::Mapped(map))
    }

    pub(crate) fn freeze(self) -> Bytes {
        match self {
            Self::Heap(bytes) => bytes.into(),
            Self::Mapped(map) => Bytes::from_owner(map),
        }
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(map) => map,
        }
    }
}
