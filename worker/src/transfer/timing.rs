//! Times one blob through the real server and fetcher, beside a bare stream on the same stack.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::poll_fn;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::core::muxing::StreamMuxerExt;
use libp2p::core::transport::TransportEvent;
use proctor_chain_sim::{Genesis, Key};
use proctor_contract::{JobId, Peer};
use proctor_workloads::blob_of;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::endpoint::multiaddress;
use super::fetcher::{Dialer, drive};
use super::server::bind;
use super::{Access, Fetcher, Listen, PIECE_BYTES, Server, Transport, transport};
use crate::store::Store;

/// The time to dial a holder on loopback and fetch `bytes` as a worker does: into memory, with the
/// digest checked.
pub async fn time_blob(bytes: Bytes) -> io::Result<Duration> {
    let (holder, asker, job, blob) = (Key::generate(), Key::generate(), JobId(1), blob_of(&bytes));
    let (store, access) = (Store::in_memory(u64::MAX), Arc::new(Access::default()));
    store.begin(job, 0);
    store.put(job, blob, bytes).await.map_err(io::Error::other)?;
    access.allow(job, asker.address(), &[blob.digest]);
    let (genesis, listen) = (Genesis::devnet(Vec::new()), Listen::default());
    let server = Server::start(&holder, &genesis, &listen, access, store).await;
    let server = server.map_err(io::Error::other)?;
    let peer = Peer { address: holder.address(), endpoints: server.endpoints().to_vec() };
    let fetcher = Fetcher::new(&asker, true).map_err(io::Error::other)?;
    let began = Instant::now();
    let _bytes = fetcher.fetch(&peer, job, blob, &0.into()).await.map_err(io::Error::other)?;
    Ok(began.elapsed())
}

/// The time to dial and pull `bytes` through one stream, neither keeping nor hashing them.
pub async fn time_bare_stream(bytes: Bytes) -> io::Result<Duration> {
    let (holder, size_bytes) = (Key::generate(), bytes.len());
    let mut listener = transport(&holder).map_err(io::Error::other)?;
    let bound = bind(&mut listener, ([127, 0, 0, 1], 0).into()).await?;
    let endpoints = bound.into_iter().map(|socket| multiaddress(socket).to_string()).collect();
    let dialer = Dialer::new(&Key::generate(), true).map_err(io::Error::other)?;
    let mut tasks = JoinSet::new();
    tasks.spawn(pour(listener, bytes));

    let began = Instant::now();
    let muxer = dialer.dial(&Peer { address: holder.address(), endpoints }).await;
    let ((opener, requests), (sender, receiver)) = (mpsc::channel(1), oneshot::channel());
    tasks.spawn(drive(muxer.ok_or(io::ErrorKind::NotConnected)?, requests));
    opener.send(sender).await.map_err(io::Error::other)?;
    let mut stream = receiver.await.map_err(io::Error::other)?;
    stream.write_all(&[0]).await?;
    let mut piece = vec![0; PIECE_BYTES];
    for start in (0..size_bytes).step_by(PIECE_BYTES) {
        stream.read_exact(&mut piece[..PIECE_BYTES.min(size_bytes - start)]).await?;
    }
    Ok(began.elapsed())
}

/// Writes `bytes` to the first stream of the first connection.
async fn pour(mut listener: Transport, bytes: Bytes) -> Option<()> {
    let TransportEvent::Incoming { upgrade, .. } = listener.next().await? else { return None };
    let (_, mut muxer) = upgrade.await.ok()?;
    let mut stream = poll_fn(|cx| muxer.poll_inbound_unpin(cx)).await.ok()?;
    let (written, _) =
        tokio::join!(stream.write_all(&bytes), poll_fn(|cx| muxer.poll_inbound_unpin(cx)));
    written.ok()
}
