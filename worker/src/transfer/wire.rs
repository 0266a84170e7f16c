//! The blob protocol. On one stream, any number of times: a request of fixed size, a status byte,
//! and after `Sending` exactly the blob's bytes. No length is ever read from a peer.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use proctor_contract::{Blob, JobId};

/// Any change to this file's formats takes a new protocol name.
pub(super) const PROTOCOL: &str = "/proctor/blob/1";

/// A message whose encoding always has the same size.
pub(super) trait Message: BorshSerialize + BorshDeserialize {
    const BYTES: usize;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Request {
    Get { job: JobId, blob: Blob },
}

impl Message for Request {
    const BYTES: usize = 49;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Status {
    Sending,
    /// As far as the server has read the chain, it has not introduced this peer for this blob.
    NotIntroduced,
    Missing,
}

impl Message for Status {
    const BYTES: usize = 1;
}

pub(super) async fn read<M: Message>(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<M> {
    let mut bytes = vec![0; M::BYTES];
    stream.read_exact(&mut bytes).await?;
    borsh::from_slice(&bytes)
}

/// Writes without flushing.
pub(super) async fn write(
    stream: &mut (impl AsyncWrite + Unpin),
    message: impl Message,
) -> io::Result<()> {
    stream.write_all(&borsh::to_vec(&message)?).await
}

/// Reads `bytes` as each side of a stream would, for as long as they make sense.
pub fn decode_messages(bytes: &[u8]) {
    futures::executor::block_on(async {
        let (mut requests, mut answers) = (bytes, bytes);
        while read::<Request>(&mut requests).await.is_ok() {}
        while read::<Status>(&mut answers).await.is_ok() {}
    });
}
