//! The fetching side: dials holders, keeps connections and streams for reuse, and hashes what comes.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::poll_fn;
use futures::stream::FuturesUnordered;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::Transport as _;
use libp2p::core::Endpoint;
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt, SubstreamBox};
use libp2p::core::transport::{DialOpts, PortUse};
use multistream_select::Version;
use proctor_chain_sim::Key;
use proctor_contract::{Address, Blob, JobId, Peer};
use proctor_workloads::{BlobHasher, Buffer};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::endpoint::{MAX_ENDPOINTS, multiaddress, resolve};
use super::wire::{self, PROTOCOL, Request, Status};
use super::{HANDSHAKE, PIECE_BYTES, Stream, Transport, account, transport};
use crate::places::Places;
use crate::{Error, lock};

/// Connections that are kept for reuse. Beyond this, the one that was used longest ago goes.
const KEPT_CONNECTIONS: usize = 256;
/// Requests under way at one holder. It is well under what a server allows.
const STREAMS_PER_HOLDER: usize = 48;
/// Those of one job, whose large blobs must not use up another job's time to fetch.
const STREAMS_PER_JOB: usize = 16;
/// A connection that has left a request unanswered for this long may have died without a word.
pub(super) const UNANSWERED: Duration = Duration::from_secs(3);

/// Why one request gave no blob.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    Link(#[from] io::Error),
    #[error("it has not seen the chain introduce us")]
    NotIntroduced,
    #[error("it does not hold the blob")]
    Missing,
    #[error("its bytes do not match the digest")]
    WrongBytes,
}

pub(crate) struct Fetcher {
    dialer: Arc<Dialer>,
    connections: Mutex<Connections>,
    received_bytes: AtomicU64,
}

/// Each with the time of its last use.
type Connections = HashMap<(Address, Vec<String>), (Arc<Connection>, Instant)>;

pub(super) struct Dialer {
    transport: Mutex<Transport>,
    local: bool,
}

/// A handle on the task that owns a socket. The task ends when the handle is dropped.
struct Connection {
    opener: mpsc::Sender<oneshot::Sender<SubstreamBox>>,
    idle: Mutex<Vec<Stream>>,
    turns: Places,
    /// When the oldest request was made since anything last came.
    unanswered_since: Mutex<Option<Instant>>,
}

impl Fetcher {
    pub(crate) fn new(key: &Key, local: bool) -> Result<Arc<Self>, Error> {
        let dialer = Arc::new(Dialer::new(key, local)?);
        Ok(Arc::new(Self { dialer, connections: Mutex::default(), received_bytes: 0.into() }))
    }

    pub(crate) fn received_bytes(&self) -> u64 {
        self.received_bytes.load(Ordering::Relaxed)
    }

    /// Asks `holder` once for `blob`, and keeps `progress` at the number of bytes that have come.
    /// The caller sets the time limit by dropping the future, and bounds the blob's size.
    pub(crate) async fn fetch(
        &self,
        holder: &Peer,
        job: JobId,
        blob: Blob,
        progress: &AtomicU64,
    ) -> Result<Bytes, Failure> {
        let connection = self.connection(holder);
        let _turn = connection.turns.take(job).await;
        let (mut stream, status) = connection.ask(Request::Get { job, blob }).await?;
        let outcome = match status {
            // Boxed like the opening of a stream, so that a fetch that awaits its turn stays small.
            Status::Sending => {
                Ok(Box::pin(self.receive(&connection, &mut stream, blob, progress)).await?)
            }
            Status::NotIntroduced => Err(Failure::NotIntroduced),
            Status::Missing => Err(Failure::Missing),
        };
        lock(&connection.idle).push(stream);
        outcome
    }

    /// Reads exactly the declared size into its final place, hashing on the way.
    async fn receive(
        &self,
        connection: &Connection,
        stream: &mut Stream,
        blob: Blob,
        progress: &AtomicU64,
    ) -> Result<Bytes, Failure> {
        let mut buffer = Buffer::zeroed(blob.size_bytes)?;
        let mut hasher = BlobHasher::default();
        progress.store(0, Ordering::Relaxed);
        for piece in buffer.as_mut().chunks_mut(PIECE_BYTES) {
            let mut filled = 0;
            while filled < piece.len() {
                let count = stream.read(&mut piece[filled..]).await?;
                if count == 0 {
                    return Err(Failure::Link(io::ErrorKind::UnexpectedEof.into()));
                }
                // On a slow link, the answer to another request may be far behind these bytes.
                *lock(&connection.unanswered_since) = None;
                filled += count;
                progress.fetch_add(count as u64, Ordering::Relaxed);
                self.received_bytes.fetch_add(count as u64, Ordering::Relaxed);
            }
            hasher.update(piece);
        }
        if hasher.finish() == blob { Ok(buffer.freeze()) } else { Err(Failure::WrongBytes) }
    }

    fn connection(&self, holder: &Peer) -> Arc<Connection> {
        let key = (holder.address, holder.endpoints.clone());
        let mut connections = lock(&self.connections);
        if let Some((connection, used)) = connections.get_mut(&key)
            && connection.seems_alive()
        {
            *used = Instant::now();
            return connection.clone();
        }
        connections.retain(|_, (connection, _)| connection.seems_alive());
        if connections.len() >= KEPT_CONNECTIONS {
            let oldest = connections.values().map(|(_, used)| *used).min();
            connections.retain(|_, (_, used)| Some(*used) != oldest);
        }
        let connection = Connection::open(self.dialer.clone(), holder.clone());
        connections.insert(key, (connection.clone(), Instant::now()));
        connection
    }
}

impl Connection {
    /// Dials in a task of its own, so that an asker that gives up does not undo the handshake.
    fn open(dialer: Arc<Dialer>, holder: Peer) -> Arc<Self> {
        let (opener, requests) = mpsc::channel(STREAMS_PER_HOLDER);
        tokio::spawn(async move {
            match timeout(HANDSHAKE, dialer.dial(&holder)).await {
                Ok(Some(muxer)) => drop(drive(muxer, requests).await),
                _ => tracing::debug!("cannot reach {:?} at {:?}", holder.address, holder.endpoints),
            }
        });
        let turns = Places::new(STREAMS_PER_HOLDER, STREAMS_PER_JOB);
        Arc::new(Self { opener, idle: Mutex::default(), turns, unanswered_since: None.into() })
    }

    fn seems_alive(&self) -> bool {
        !self.opener.is_closed()
            && lock(&self.unanswered_since).is_none_or(|since| since.elapsed() < UNANSWERED)
    }

    async fn ask(&self, request: Request) -> io::Result<(Stream, Status)> {
        let idle = lock(&self.idle).pop();
        // The server closes streams that stay idle, and then a new one is needed.
        if let Some(stream) = idle
            && let Ok(answer) = self.ask_on(stream, request).await
        {
            return Ok(answer);
        }
        let stream = Box::pin(self.open_stream()).await?;
        self.ask_on(stream, request).await
    }

    async fn open_stream(&self) -> io::Result<Stream> {
        let (sender, receiver) = oneshot::channel();
        self.opener.send(sender).await.map_err(|_| io::ErrorKind::NotConnected)?;
        let raw = receiver.await.map_err(|_| io::ErrorKind::NotConnected)?;
        let (_, stream) =
            multistream_select::dialer_select_proto(raw, [PROTOCOL], Version::V1Lazy).await?;
        Ok(stream)
    }

    async fn ask_on(&self, mut stream: Stream, request: Request) -> io::Result<(Stream, Status)> {
        lock(&self.unanswered_since).get_or_insert_with(Instant::now);
        wire::write(&mut stream, request).await?;
        stream.flush().await?;
        let status = wire::read(&mut stream).await?;
        *lock(&self.unanswered_since) = None;
        Ok((stream, status))
    }
}

impl Dialer {
    pub(super) fn new(key: &Key, local: bool) -> Result<Self, Error> {
        Ok(Self { transport: Mutex::new(transport(key)?), local })
    }

    /// Tries the holder's endpoints side by side, and takes the first that proves its key.
    pub(super) async fn dial(&self, holder: &Peer) -> Option<StreamMuxerBox> {
        let endpoints = holder.endpoints.iter().take(MAX_ENDPOINTS);
        let mut lookups: FuturesUnordered<_> =
            endpoints.map(|at| resolve(at, self.local)).collect();
        let mut dials = FuturesUnordered::new();
        loop {
            tokio::select! {
                Some(sockets) = lookups.next() => {
                    let options = DialOpts { role: Endpoint::Dialer, port_use: PortUse::New };
                    let mut transport = lock(&self.transport);
                    let dial = |socket| transport.dial(multiaddress(socket), options).ok();
                    dials.extend(sockets.into_iter().filter_map(dial));
                }
                Some(dialled) = dials.next() => {
                    if let Ok((peer, muxer)) = dialled
                        && account(peer) == Some(holder.address)
                    {
                        return Some(muxer);
                    }
                }
                else => return None,
            }
        }
    }
}

/// Moves a connection's bytes and opens streams on request. A holder has no reason to open a
/// stream, so one that does is dropped.
pub(super) async fn drive(
    mut muxer: StreamMuxerBox,
    mut requests: mpsc::Receiver<oneshot::Sender<SubstreamBox>>,
) -> Option<()> {
    loop {
        let request = tokio::select! {
            biased;
            request = requests.recv() => request?,
            _ = poll_fn(|cx| muxer.poll_inbound_unpin(cx)) => return None,
        };
        // Opening waits while too many streams are unacknowledged, and acknowledgements come in
        // only if the muxer is read meanwhile.
        let opened = poll_fn(|cx| match muxer.poll_outbound_unpin(cx) {
            std::task::Poll::Pending => muxer.poll_inbound_unpin(cx).map(|_| None),
            ready => ready.map(Result::ok),
        });
        drop(request.send(timeout(HANDSHAKE, opened).await.ok()??));
    }
}
