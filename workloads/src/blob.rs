//! Blob digests.

use std::io;

use borsh::BorshSerialize;
use k12::{ExtendableOutput, Kt128, Update};
use proctor_contract::{Blob, Digest};

/// Names bytes that arrive in pieces: KT128 with no customisation, 32 bytes of output.
#[derive(Clone, Default)]
pub struct BlobHasher {
    state: Kt128,
    size_bytes: u64,
}

impl BlobHasher {
    /// Adds the next piece.
    pub fn update(&mut self, bytes: &[u8]) {
        self.state.update(bytes);
        self.size_bytes += bytes.len() as u64;
    }

    /// The digest and size of all the pieces.
    pub fn finish(self) -> Blob {
        let mut digest = Digest::default();
        self.state.finalize_xof_into(&mut digest.0);
        Blob { digest, size_bytes: self.size_bytes }
    }
}

impl io::Write for BlobHasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The digest of `value` in borsh.
pub(crate) fn digest(value: &impl BorshSerialize) -> Digest {
    blob_of(&borsh::to_vec(value).expect("it holds no float")).digest
}

/// The digest and size of `bytes`.
pub fn blob_of(bytes: &[u8]) -> Blob {
    let mut hasher = BlobHasher::default();
    hasher.update(bytes);
    hasher.finish()
}
