//! Proctor's node and its client.
//!
//! A [`Node`] keeps a chain in a [`Folder`], makes its blocks and serves JSON-RPC on one port. A
//! [`Client`] acts on that chain for one account, and a [`Reader`] only looks. `docs/rpc.md`
//! describes what passes between them.

mod client;
mod config;
mod error;
mod explorer;
mod folder;
mod ledger;
mod metrics;
mod node;
mod peers;
mod producer;
mod rpc;
mod server;
mod wire;

pub use client::{Client, ClientError, Feed, Reader};
pub use config::{DEFAULT_PORT, NodeConfig};
pub use error::NodeError;
pub use explorer::HtmlReport;
pub use folder::Folder;
pub use node::Node;
pub use peers::{DEFAULT_PEER_PORT, Endpoint, EndpointError, Peers};
pub use wire::{Status, Update};

/// Where `proctor-bft` takes the lone producer's place. It may change with any release.
#[doc(hidden)]
pub mod seam {
    pub use crate::ledger::{CommitError, Keeper, Ledger, Sequencer, Stopped};
    pub use crate::producer::tick_after_ms;
}
