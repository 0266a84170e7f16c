//! Moves blobs between accounts over libp2p: TCP, Noise and Yamux, with the account's key as the
//! peer id.
//!
//! There is no swarm. A fetcher dials the very endpoints that the chain gave it and asks only on
//! connections that it dialled, so one key can serve from several processes at once, and bytes
//! flow only one way on any connection.

mod access;
mod echo;
mod endpoint;
mod fetcher;
mod server;
pub(crate) mod timing;
pub(crate) mod wire;

#[cfg(test)]
mod tests;

pub use endpoint::Listen;

pub(crate) use access::Access;
pub(crate) use echo::{Echo, SelfDialer};
pub(crate) use fetcher::{Failure, Fetcher};
pub(crate) use server::Server;

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use libp2p::core::muxing::{StreamMuxerBox, SubstreamBox};
use libp2p::core::transport::Boxed;
use libp2p::core::upgrade::Version;
use libp2p::identity::{Keypair, PublicKey, ed25519};
use libp2p::{PeerId, Transport as _, noise, tcp, yamux};
use proctor_chain_sim::Key;
use proctor_contract::{Address, Blob, JobId};

use crate::Error;

/// The time for a connection's TCP, Noise and Yamux handshakes together.
const HANDSHAKE: Duration = Duration::from_secs(10);
/// Bytes are hashed and counted in pieces of this size, which stay in the CPU's cache.
const PIECE_BYTES: usize = 1 << 18;

type Transport = Boxed<(PeerId, StreamMuxerBox)>;
type Stream = multistream_select::Negotiated<SubstreamBox>;

/// A blob's bytes, in order.
pub(crate) type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// Where a server finds the bytes that it is asked for.
pub(crate) trait Shelf: Send + Sync {
    fn open(&self, job: JobId, blob: Blob) -> Option<Chunks>;
}

/// The bytes of blobs that a party has moved, without framing or encryption.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// What it served.
    pub sent_bytes: u64,
    /// What it fetched, whether or not that proved good.
    pub received_bytes: u64,
}

fn transport(key: &Key) -> Result<Transport, Error> {
    let unusable = |cause: String| Error::Setting(format!("the key is unusable: {cause}"));
    let identity = Keypair::ed25519_from_bytes(key.seed()).map_err(|e| unusable(e.to_string()))?;
    let noise = noise::Config::new(&identity).map_err(|e| unusable(e.to_string()))?;
    Ok(tcp::tokio::Transport::new(tcp::Config::new())
        .upgrade(Version::V1Lazy)
        .authenticate(noise)
        .multiplex(yamux::Config::default())
        .timeout(HANDSHAKE)
        .boxed())
}

/// The account behind a peer id. An ed25519 peer id holds its public key in the clear.
fn account(peer: PeerId) -> Option<Address> {
    let key = PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    key.try_into_ed25519().ok().as_ref().map(ed25519::PublicKey::to_bytes).map(Address)
}
