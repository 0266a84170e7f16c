//! Endpoints: where to listen, what to tell the chain, and what is safe to dial.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use proctor_chain_sim::Genesis;

use crate::Error;

/// The most endpoints that a party gives, and the most addresses that are dialled for one peer.
pub(super) const MAX_ENDPOINTS: usize = 4;

/// Where a worker or a source serves its blobs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listen {
    /// The socket. By default a free port, on loopback for a devnet and otherwise on every IPv4
    /// interface.
    pub bind: Option<SocketAddr>,
    /// What peers should dial, each as `HOST`, `HOST:PORT` or a multiaddress. By default the
    /// addresses of the socket.
    pub advertise: Vec<String>,
}

impl Listen {
    pub(crate) fn socket(&self, genesis: &Genesis) -> SocketAddr {
        let ip = if genesis.devnet { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
        self.bind.unwrap_or((ip, 0).into())
    }

    /// What goes on chain, given the addresses that the socket turned out to have.
    pub(super) fn endpoints(
        &self,
        bound: &[SocketAddr],
        local: bool,
    ) -> Result<Vec<String>, Error> {
        if self.advertise.len() > MAX_ENDPOINTS {
            return Err(Error::Setting(format!("advertise at most {MAX_ENDPOINTS} addresses")));
        }
        if !self.advertise.is_empty() {
            let port = bound.first().map_or(0, SocketAddr::port);
            return self.advertise.iter().map(|text| advertised(text, port, local)).collect();
        }
        let mut usable: Vec<_> = bound.iter().filter(|at| may_dial(at.ip(), local)).collect();
        if usable.iter().any(|at| !at.ip().is_loopback()) {
            usable.retain(|at| !at.ip().is_loopback());
        }
        if usable.is_empty() {
            let advice = "advertise one that reaches this machine. Private addresses \
                          take a chain that was made with `init --local`";
            return Err(Error::Setting(format!("peers may dial none of {bound:?}: {advice}")));
        }
        Ok(usable.iter().take(MAX_ENDPOINTS).map(|at| multiaddress(**at).to_string()).collect())
    }
}

fn advertised(text: &str, own_port: u16, local: bool) -> Result<String, Error> {
    let refuse = |cause: &str| Error::Setting(format!("cannot advertise `{text}`: {cause}"));
    let address = if text.starts_with('/') {
        text.parse().ok()
    } else if let Ok(ip) = text.parse::<IpAddr>() {
        Some(multiaddress((ip, own_port).into()))
    } else if let Ok(socket) = text.parse() {
        Some(multiaddress(socket))
    } else {
        let own_port = own_port.to_string();
        let (host, port) = text.split_once(':').unwrap_or((text, &own_port));
        format!("/dns/{host}/tcp/{port}").parse().ok()
    };
    match address.as_ref().and_then(Place::of).zip(address) {
        None => Err(refuse("expected HOST, HOST:PORT or a TCP multiaddress")),
        Some((Place::Socket(socket), _)) if !may_dial(socket.ip(), local) => {
            Err(refuse("peers on this network may not dial that address"))
        }
        Some((_, address)) => Ok(address.to_string()),
    }
}

/// The two kinds of multiaddress that name a TCP port.
pub(super) enum Place {
    Socket(SocketAddr),
    Name(String, u16),
}

impl Place {
    pub(super) fn of(address: &Multiaddr) -> Option<Self> {
        let mut parts = address.iter();
        let (host, Protocol::Tcp(port @ 1..), None) = (parts.next()?, parts.next()?, parts.next())
        else {
            return None;
        };
        match host {
            Protocol::Ip4(ip) => Some(Self::Socket((ip, port).into())),
            Protocol::Ip6(ip) => Some(Self::Socket((ip, port).into())),
            Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => {
                (!name.is_empty()).then(|| Self::Name(name.into_owned(), port))
            }
            _ => None,
        }
    }
}

pub(super) fn multiaddress(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

/// The sockets behind a peer's unchecked endpoint that may be dialled. Names are resolved here,
/// so that a name cannot smuggle in a private address.
pub(super) async fn resolve(endpoint: &str, local: bool) -> Vec<SocketAddr> {
    let mut sockets = match endpoint.parse().ok().as_ref().and_then(Place::of) {
        Some(Place::Socket(socket)) => vec![socket],
        Some(Place::Name(name, port)) => {
            tokio::net::lookup_host((name, port)).await.into_iter().flatten().collect()
        }
        None => Vec::new(),
    };
    sockets.retain(|socket| may_dial(socket.ip(), local));
    sockets.truncate(MAX_ENDPOINTS);
    sockets
}

/// Whether a stranger may point us at `ip`. Link-local addresses, where clouds keep their
/// metadata services, are out even on a local network.
pub(super) fn may_dial(ip: IpAddr, local: bool) -> bool {
    match ip.to_canonical() {
        IpAddr::V4(ip) => {
            let never = ip.octets()[0] == 0 || ip.octets()[0] >= 224 || ip.is_link_local();
            !never && (local || is_public_v4(ip))
        }
        IpAddr::V6(ip) => {
            let never = ip.is_unspecified() || ip.is_multicast() || ip.is_unicast_link_local();
            !never && (local || is_public_v6(ip))
        }
    }
}

fn is_public_v4(ip: Ipv4Addr) -> bool {
    // Carrier-grade NAT, protocol assignments and benchmarking.
    let reserved = matches!(ip.octets(), [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18..=19, ..]);
    !(reserved || ip.is_loopback() || ip.is_private())
}

/// Global unicast, without the Teredo and 6to4 ranges, which wrap an IPv4 address.
fn is_public_v6(ip: Ipv6Addr) -> bool {
    matches!(ip.segments(), [0x2000..=0x3fff, ..])
        && !matches!(ip.segments(), [0x2001, 0, ..] | [0x2002, ..])
}
