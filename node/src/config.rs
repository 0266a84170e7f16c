//! How a node is set up.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use proctor_chain_sim::MempoolLimits;

/// The port that `proctor node` listens on, and that an address without a scheme or a port means.
pub const DEFAULT_PORT: u16 = 7433;

/// A node's own settings. What all nodes of a chain share is in its genesis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeConfig {
    /// The node's [`Folder`](crate::Folder).
    pub dir: PathBuf,
    /// Where it listens. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// Host names under which browsers may open it, beside `localhost` and IP addresses.
    pub allowed_hosts: Vec<String>,
    /// How many connections it serves at once.
    pub max_connections: u32,
    /// Bounds on the transactions that wait for a block.
    pub mempool: MempoolLimits,
    /// Whether it writes `node.json` as it starts. If not, [`Node::announce`] does.
    ///
    /// [`Node::announce`]: crate::Node::announce
    pub announce: bool,
    /// How many workers are known to lie, as a devnet's own do. The node passes that on to
    /// submitters, whose jobs withstand at least so many by default.
    pub known_liars: u32,
}

impl NodeConfig {
    /// A node on `dir` that listens on a free port of loopback.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self {
            dir: dir.into(),
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            allowed_hosts: Vec::new(),
            max_connections: 4_096,
            mempool: MempoolLimits::default(),
            announce: true,
            known_liars: 0,
        }
    }
}
