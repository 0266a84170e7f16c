//! The serving side: accepts connections and answers requests for blobs, within bounds.

use std::collections::HashMap;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures::future::poll_fn;
use futures::{AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::core::muxing::{StreamMuxerBox, StreamMuxerExt, SubstreamBox};
use libp2p::core::transport::{ListenerId, TransportEvent};
use libp2p::{Transport as _, TransportError};
use proctor_chain_sim::{Genesis, Key};
use proctor_contract::Address;
use tokio::sync::{Notify, Semaphore};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::endpoint::{Place, multiaddress};
use super::wire::{self, PROTOCOL, Request, Status};
use super::{Access, Chunks, Listen, PIECE_BYTES, Shelf, Stream, Transport, account, transport};
use crate::{Error, lock};

/// Inbound connections, those still shaking hands included.
pub(super) const CONNECTIONS: usize = if cfg!(test) { 64 } else { 512 };
/// When all are taken, a connection that has been sent nothing for this long gives way to a new one.
const QUIET: Duration = Duration::from_secs(1);
/// Many systems start a process with room for 256 or 1,024 sockets, and allow it far more.
const OPEN_FILES: u64 = 1 << 17;
pub(super) const CONNECTIONS_PER_PEER: usize = 8;
pub(super) const STREAMS_PER_PEER: usize = 64;
/// A connection is closed unless it asks for something that it may have within this time.
const STRANGER: Duration = Duration::from_secs(10);
/// How long a stream may wait for a request, and a connection for a stream.
const IDLE: Duration = Duration::from_secs(60);
/// How long a reader may take nothing, on any stream of its connection.
pub(super) const UNREAD: Duration = Duration::from_secs(if cfg!(test) { 4 } else { 60 });
/// The interfaces of a wildcard socket are reported one by one, with no mark after the last.
const NEXT_INTERFACE: Duration = Duration::from_millis(20);

/// Serves blobs until it is dropped.
pub(crate) struct Server {
    service: Arc<Service>,
    endpoints: Vec<String>,
    port: u16,
    _listener: JoinSet<()>,
}

struct Service {
    access: Arc<Access>,
    shelf: Arc<dyn Shelf>,
    sent_bytes: AtomicU64,
    /// Each connection of a peer holds the peer's allowance of streams.
    peers: Mutex<HashMap<Address, Weak<Semaphore>>>,
}

/// What one connection has been doing.
struct Guest {
    /// Told when it is first served a blob.
    admitted: Notify,
    /// The blobs that are being sent, and since when that number has stood.
    sending: Mutex<(u32, Instant)>,
    /// When it last took bytes of a blob.
    took: Mutex<Instant>,
}

impl Guest {
    fn count_transfer(&self, change: i32) {
        let mut sending = lock(&self.sending);
        *sending = (sending.0.saturating_add_signed(change), Instant::now());
    }

    /// Waits for `work` until the guest has taken nothing for `patience`. On a slow link, one stream
    /// may wait long behind the others.
    async fn wait<T>(&self, patience: Duration, work: impl Future<Output = T>) -> io::Result<T> {
        let (mut work, mut since) = (std::pin::pin!(work), Instant::now());
        loop {
            match timeout_at(since + patience, &mut work).await {
                Err(_) if *lock(&self.took) > since => since = *lock(&self.took),
                outcome => return Ok(outcome?),
            }
        }
    }

    fn quiet_for(&self) -> Duration {
        let (transfers, since) = *lock(&self.sending);
        if transfers == 0 { since.elapsed() } else { Duration::ZERO }
    }
}

impl Server {
    pub(crate) async fn start(
        key: &Key,
        genesis: &Genesis,
        listen: &Listen,
        access: Arc<Access>,
        shelf: Arc<dyn Shelf>,
    ) -> Result<Self, Error> {
        if let Err(cause) = rlimit::increase_nofile_limit(OPEN_FILES) {
            tracing::debug!("cannot raise the limit on open files: {cause}");
        }
        let mut transport = transport(key)?;
        let socket = listen.socket(genesis);
        let bound = bind(&mut transport, socket)
            .await
            .map_err(|cause| Error::Listen { address: socket.to_string(), cause })?;
        let endpoints = listen.endpoints(&bound, genesis.local)?;
        let port = bound.first().map_or(0, SocketAddr::port);
        let service =
            Arc::new(Service { access, shelf, sent_bytes: 0.into(), peers: Mutex::default() });
        let mut listener = JoinSet::new();
        listener.spawn(service.clone().accept(transport));
        Ok(Self { service, endpoints, port, _listener: listener })
    }

    pub(crate) fn endpoints(&self) -> &[String] {
        &self.endpoints
    }

    pub(crate) fn port(&self) -> u16 {
        self.port
    }

    pub(crate) fn sent_bytes(&self) -> u64 {
        self.service.sent_bytes.load(Ordering::Relaxed)
    }
}

/// Listens on `socket`, and returns the addresses that this comes to.
pub(super) async fn bind(
    transport: &mut Transport,
    socket: SocketAddr,
) -> io::Result<Vec<SocketAddr>> {
    // libp2p sets SO_REUSEPORT, with which two servers would split one port between them unnoticed.
    if socket.port() != 0 {
        drop(TcpListener::bind(socket)?);
    }
    transport.listen_on(ListenerId::next(), multiaddress(socket)).map_err(
        |failure| match failure {
            TransportError::Other(cause) => cause,
            TransportError::MultiaddrNotSupported(_) => io::ErrorKind::Unsupported.into(),
        },
    )?;
    let mut bound = Vec::new();
    while bound.is_empty() || socket.ip().is_unspecified() {
        let patience = if bound.is_empty() { STRANGER } else { NEXT_INTERFACE };
        match timeout(patience, transport.select_next_some()).await {
            Ok(TransportEvent::NewAddress { listen_addr, .. }) => {
                if let Some(Place::Socket(address)) = Place::of(&listen_addr) {
                    bound.push(address);
                }
            }
            Ok(TransportEvent::ListenerError { error, .. }) => return Err(error),
            Err(_) if bound.is_empty() => return Err(io::ErrorKind::AddrNotAvailable.into()),
            Ok(_) if bound.is_empty() => {}
            _ => break,
        }
    }
    Ok(bound)
}

impl Service {
    async fn accept(self: Arc<Self>, mut transport: Transport) {
        let (mut connections, mut guests) = (JoinSet::new(), Vec::new());
        loop {
            let event = transport.select_next_some().await;
            while connections.try_join_next().is_some() {}
            match event {
                TransportEvent::Incoming { upgrade, .. } if make_room(&mut guests) => {
                    let (sending, took) = ((0, Instant::now()).into(), Instant::now().into());
                    let guest = Arc::new(Guest { admitted: Notify::new(), sending, took });
                    let (service, watched) = (self.clone(), guest.clone());
                    let task = connections.spawn(async move {
                        let (peer, muxer) = upgrade.await.ok()?;
                        service.connection(account(peer)?, muxer, &guest).await
                    });
                    guests.push((watched, task));
                }
                TransportEvent::Incoming { .. } => {
                    tracing::debug!("refused a peer: over the limit of {CONNECTIONS} connections");
                }
                TransportEvent::ListenerError { error, .. } => {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                _ => {}
            }
        }
    }

    /// The peer's allowance of streams, unless it has too many connections.
    fn allowance(&self, peer: Address) -> Option<Arc<Semaphore>> {
        let mut peers = lock(&self.peers);
        peers.retain(|_, streams| streams.strong_count() > 0);
        let known = peers.entry(peer).or_default();
        if known.strong_count() >= CONNECTIONS_PER_PEER {
            tracing::debug!("refused {peer:?}: over {CONNECTIONS_PER_PEER} connections per peer");
            return None;
        }
        let streams = known.upgrade().unwrap_or_else(|| Arc::new(Semaphore::new(STREAMS_PER_PEER)));
        *known = Arc::downgrade(&streams);
        Some(streams)
    }

    async fn connection(
        &self,
        peer: Address,
        mut muxer: StreamMuxerBox,
        guest: &Guest,
    ) -> Option<()> {
        let allowance = self.allowance(peer)?;
        let mut streams = futures::stream::FuturesUnordered::new();
        let mut stranger = true;
        let mut closing = std::pin::pin!(sleep(STRANGER));
        loop {
            // Asking the muxer for a stream also moves the bytes of all the others.
            let inbound = poll_fn(|cx| muxer.poll_inbound_unpin(cx));
            tokio::select! {
                biased;
                Some(()) = streams.next() => {
                    if !stranger {
                        closing.as_mut().reset(Instant::now() + IDLE);
                    }
                }
                stream = inbound => {
                    let stream = stream.ok()?;
                    let Ok(permit) = allowance.try_acquire() else {
                        tracing::debug!("refused {peer:?}: over {STREAMS_PER_PEER} streams per peer");
                        continue;
                    };
                    streams.push(async move {
                        let _permit = permit;
                        if let Err(cause) = self.stream(peer, stream, guest).await {
                            tracing::trace!("a stream of {peer:?} ended: {cause}");
                        }
                    });
                }
                () = guest.admitted.notified(), if stranger => stranger = false,
                () = &mut closing, if stranger || streams.is_empty() => return Some(()),
            }
        }
    }

    async fn stream(&self, peer: Address, raw: SubstreamBox, guest: &Guest) -> io::Result<()> {
        let negotiation = multistream_select::listener_select_proto(raw, [PROTOCOL]);
        let (_, mut stream) = guest.wait(STRANGER, negotiation).await??;
        loop {
            let Request::Get { job, blob } = timeout(IDLE, wire::read(&mut stream)).await??;
            if !while_wanted(&mut stream, self.access.admits(job, peer, blob.digest)).await? {
                guest.wait(UNREAD, wire::write(&mut stream, Status::NotIntroduced)).await??;
            } else if let Some(chunks) = self.shelf.open(job, blob) {
                guest.admitted.notify_one();
                guest.wait(UNREAD, wire::write(&mut stream, Status::Sending)).await??;
                guest.count_transfer(1);
                let sent = self.send(&mut stream, guest, chunks, blob.size_bytes).await;
                guest.count_transfer(-1);
                sent?;
            } else {
                guest.wait(UNREAD, wire::write(&mut stream, Status::Missing)).await??;
            }
            guest.wait(UNREAD, stream.flush()).await??;
        }
    }

    async fn send(
        &self,
        stream: &mut Stream,
        guest: &Guest,
        mut chunks: Chunks,
        size_bytes: u64,
    ) -> io::Result<()> {
        let mut left_bytes = size_bytes;
        while left_bytes > 0 {
            let chunk = while_wanted(stream, chunks.next()).await?;
            let chunk = chunk.ok_or(io::ErrorKind::UnexpectedEof)??;
            left_bytes = left_bytes.saturating_sub(chunk.len() as u64);
            for piece in chunk.chunks(PIECE_BYTES) {
                self.sent_bytes.fetch_add(piece.len() as u64, Ordering::Relaxed);
                let mut rest = piece;
                while !rest.is_empty() {
                    match guest.wait(UNREAD, stream.write(rest)).await?? {
                        0 => return Err(io::ErrorKind::WriteZero.into()),
                        count => rest = &rest[count..],
                    }
                    *lock(&guest.took) = Instant::now();
                }
            }
        }
        Ok(())
    }
}

/// Whether one more connection fits, if need be in place of the quietest.
fn make_room(guests: &mut Vec<(Arc<Guest>, AbortHandle)>) -> bool {
    guests.retain(|(_, task)| !task.is_finished());
    if guests.len() >= CONNECTIONS
        && let Some((quiet_for, place)) =
            guests.iter().map(|(guest, _)| guest.quiet_for()).zip(0..).max()
        && quiet_for >= QUIET
    {
        guests.swap_remove(place).1.abort();
    }
    guests.len() < CONNECTIONS
}

/// Waits for `work`, unless the asker hangs up or speaks out of turn first.
async fn while_wanted<T>(stream: &mut Stream, work: impl Future<Output = T>) -> io::Result<T> {
    let mut byte = [0];
    tokio::select! {
        biased;
        done = work => Ok(done),
        _ = stream.read(&mut byte) => Err(io::ErrorKind::ConnectionAborted.into()),
    }
}
