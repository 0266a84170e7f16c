//! The file `peers.json`: where the validators of a chain reach each other.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::str::FromStr;

use proctor_chain_sim::{FileError, Genesis, read_json};
use serde::{Deserialize, Serialize};

const VERSION: u16 = 1;
const DEFAULT_ROUND_MS: u64 = 1_000;

/// The port on which a validator listens for its peers, unless its [`Endpoint`] names another.
pub const DEFAULT_PEER_PORT: u16 = 7533;

/// `HOST` or `HOST:PORT`, where the host is a name or an IP address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    host: Host,
    port: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Host {
    Ip(IpAddr),
    Name(String),
}

/// Text that is no [`Endpoint`].
#[derive(Debug, thiserror::Error)]
#[error("expected HOST or HOST:PORT, with a port from 1 to 65535, and found {0:?}")]
pub struct EndpointError(String);

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let named = || {
            let (name, port) = match text.split_once(':') {
                Some((name, port)) => (name, port.parse().ok()?),
                None => (text, DEFAULT_PEER_PORT),
            };
            let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                && name.chars().any(|c| c.is_ascii_alphabetic());
            is_name.then(|| Self { host: Host::Name(name.to_ascii_lowercase()), port })
        };
        let bare = |_| text.parse().map(|ip| SocketAddr::new(ip, DEFAULT_PEER_PORT));
        let endpoint = text.parse::<SocketAddr>().or_else(bare).ok().map(Self::from).or_else(named);
        endpoint.filter(|endpoint| endpoint.port != 0).ok_or_else(|| EndpointError(text.into()))
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(socket: SocketAddr) -> Self {
        Self { host: Host::Ip(socket.ip()), port: socket.port() }
    }
}

impl TryFrom<String> for Endpoint {
    type Error = EndpointError;

    fn try_from(text: String) -> Result<Self, EndpointError> {
        text.parse()
    }
}

impl From<Endpoint> for String {
    fn from(endpoint: Endpoint) -> Self {
        endpoint.to_string()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Ip(ip) => SocketAddr::new(*ip, self.port).fmt(f),
            Host::Name(name) => write!(f, "{name}:{}", self.port),
        }
    }
}

impl Endpoint {
    /// The host's address, unless it is given by name.
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Ip(ip) => Some(ip),
            Host::Name(_) => None,
        }
    }

    /// The host's name or address.
    pub fn host(&self) -> String {
        match &self.host {
            Host::Ip(ip) => ip.to_string(),
            Host::Name(name) => name.clone(),
        }
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

/// Unlike the genesis, this may change between starts and differ from node to node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Peers {
    version: u16,
    /// Where each validator listens for its peers, in the genesis's order.
    pub validators: Vec<Endpoint>,
    /// Where this node listens, if that is not what its own entry implies.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listen: Option<SocketAddr>,
    /// How long a height's first round waits for its proposal.
    #[serde(default = "default_round_ms")]
    pub round_ms: u64,
}

fn default_round_ms() -> u64 {
    DEFAULT_ROUND_MS
}

impl Peers {
    /// Validators at these endpoints.
    pub fn new(validators: Vec<Endpoint>) -> Self {
        Self { version: VERSION, validators, listen: None, round_ms: DEFAULT_ROUND_MS }
    }

    /// Reads the file, and checks it against the chain's genesis.
    pub fn load(path: &Path, genesis: &Genesis) -> Result<Self, FileError> {
        let peers: Self = read_json(path, "peers", VERSION)?;
        let (listed, validators) = (peers.validators.len(), genesis.validators.len());
        let cause = if listed != validators {
            format!("it lists {listed} validators, and the genesis has {validators}")
        } else if !(10..=60_000).contains(&peers.round_ms) {
            format!("`round_ms` is {}, and must be from 10 to 60000", peers.round_ms)
        } else {
            return Ok(peers);
        };
        Err(FileError::Malformed { path: path.into(), kind: "peers", cause })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_are_read_as_people_type_them() {
        for (text, meant) in [
            ("10.0.0.1:81", "10.0.0.1:81"),
            ("10.0.0.1", "10.0.0.1:7533"),
            ("[::1]:81", "[::1]:81"),
            ("::1", "[::1]:7533"),
            ("A.example", "a.example:7533"),
        ] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), meant);
        }
        for text in ["", ":81", "a:0", "a:99999", "a/b:81", "http://a:81", "10.0.1", "a b"] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
    }
}
