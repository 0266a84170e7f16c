//! Serves a blob from a file that others may change, and tells when they have.

use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures::{StreamExt, stream};
use proctor_contract::Blob;
use proctor_workloads::{BlobHasher, Stored};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;

use super::READ_BYTES;
use crate::transfer::Chunks;
use crate::{Error, lock};

/// The first blob that could not be read, or spilled.
#[derive(Default)]
pub(super) struct Loss {
    error: Mutex<Option<Error>>,
    reported: Notify,
}

impl Loss {
    pub(super) fn report(&self, error: Error) {
        lock(&self.error).get_or_insert(error);
        self.reported.notify_one();
    }

    pub(super) async fn wait(&self) -> Error {
        loop {
            if let Some(error) = lock(&self.error).take() {
                return error;
            }
            self.reported.notified().await;
        }
    }
}

struct Reading {
    stored: Stored,
    blob: Blob,
    file: Option<Box<dyn Read + Send>>,
    hasher: BlobHasher,
    left_bytes: u64,
    loss: Arc<Loss>,
}

impl Reading {
    /// The next chunk, and what reads the rest. The last chunk comes only if all match the digest,
    /// so no peer ever has the whole of wrong bytes.
    fn advance(mut self) -> io::Result<(Bytes, Option<Self>)> {
        let mut file = match self.file.take() {
            Some(file) => file,
            None => Box::new(self.stored.open()?),
        };
        let mut chunk = vec![0; self.left_bytes.min(READ_BYTES as u64) as usize];
        file.read_exact(&mut chunk)?;
        self.hasher.update(&chunk);
        self.left_bytes -= chunk.len() as u64;
        if self.left_bytes > 0 {
            Ok((chunk.into(), Some(Self { file: Some(file), ..self })))
        } else if self.hasher.finish() == self.blob {
            Ok((chunk.into(), None))
        } else {
            Err(io::ErrorKind::InvalidData.into())
        }
    }

    fn advance_or_report(self) -> io::Result<(Bytes, Option<Self>)> {
        let (stored, loss) = (self.stored.clone(), self.loss.clone());
        self.advance().inspect_err(|cause| loss.report(stored.lost(cause.kind().into()).into()))
    }
}

/// The file is open only from the first chunk to the last.
pub(super) fn chunks(stored: Stored, blob: Blob, loss: Arc<Loss>) -> Chunks {
    let (hasher, left_bytes) = (BlobHasher::default(), blob.size_bytes);
    let reading = Reading { stored, blob, file: None, hasher, left_bytes, loss };
    let next = async |reading: Option<Reading>| match reading {
        Some(reading) => spawn_blocking(|| reading.advance_or_report()).await?.map(Some),
        None => Ok(None),
    };
    stream::try_unfold(Some(reading), next).boxed()
}
