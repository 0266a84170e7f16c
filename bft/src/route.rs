//! Where one node listens and whom it dials.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::time::Duration;

use malachite_app::net::{Multiaddr, PeerId};
use proctor_chain_sim::Genesis;
use proctor_contract::Address;
use proctor_node::{Endpoint, NodeError, Peers};

use crate::context::Seat;

pub(crate) struct Route {
    pub(crate) listen: Multiaddr,
    /// Each with the key that must answer there.
    pub(crate) dial: Vec<Multiaddr>,
    pub(crate) round_wait: Duration,
}

impl Route {
    pub(crate) fn new(peers: &Peers, genesis: &Genesis, seat: Seat) -> Result<Self, NodeError> {
        let own = peers.validators.get(usize::from(seat.0)).map(socket);
        // A read-only node only dials, but Malachite does not start without a port.
        let address = peers.listen.or(own).unwrap_or((Ipv4Addr::LOCALHOST, 0).into());
        // libp2p would share a port that is taken, or fail without a word.
        TcpListener::bind(address).map_err(|cause| NodeError::Listen { address, cause })?;
        let all = (0..).zip(peers.validators.iter().zip(&genesis.validators));
        let dial = all.filter(|(other, _)| *other != seat.0).map(|(_, (endpoint, validator))| {
            multiaddr(endpoint, &format!("/p2p/{}", peer_id(&validator.address)))
        });
        Ok(Self {
            listen: multiaddr(&address.into(), ""),
            dial: dial.collect(),
            round_wait: Duration::from_millis(peers.round_ms),
        })
    }
}

/// Where an endpoint's owner listens: on loopback alone if that is what it names.
fn socket(endpoint: &Endpoint) -> SocketAddr {
    let ip = match endpoint.ip() {
        Some(ip) if ip.is_loopback() => ip,
        Some(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        None if endpoint.host() == "localhost" => Ipv4Addr::LOCALHOST.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    };
    SocketAddr::new(ip, endpoint.port())
}

fn multiaddr(endpoint: &Endpoint, suffix: &str) -> Multiaddr {
    let kind = match endpoint.ip() {
        Some(IpAddr::V4(_)) => "ip4",
        Some(IpAddr::V6(_)) => "ip6",
        None => "dns",
    };
    let text = format!("/{kind}/{}/tcp/{}{suffix}", endpoint.host(), endpoint.port());
    text.parse().expect("a host has no slash")
}

/// libp2p's name for an ed25519 key: an identity multihash of the key's protobuf.
fn peer_id(address: &Address) -> PeerId {
    let bytes = [&[0x00, 36, 0x08, 0x01, 0x12, 32], &address.0[..]].concat();
    PeerId::from_bytes(&bytes).expect("any 32 bytes make a peer id")
}
