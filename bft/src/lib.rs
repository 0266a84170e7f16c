//! Proctor's chain on several validators, under Malachite, a Tendermint engine.
//!
//! [`start`] gives the same [`Node`] as a lone producer's, with consensus in the producer's place.
//! Blocks are executed, stored and audited by the same code. `docs/validators.md` is the manual.

mod attendance;
mod clock;
mod codec;
mod context;
mod devnet;
mod docket;
mod engine;
mod error;
mod gossip;
mod history;
mod host;
mod proposer;
mod replica;
mod route;
mod signing;
#[cfg(test)]
mod tests;
mod timeouts;

use std::sync::Arc;

use proctor_node::{Node, NodeConfig, NodeError, Peers};

pub use self::devnet::start_devnet;
use self::error::Error;
use self::proposer::Proposer;
use self::replica::Replica;

/// As [`Node::start`], also for a chain of several validators. Their folder holds [`Peers`] too,
/// and one without a validator's key makes a read-only node.
pub async fn start(config: NodeConfig) -> Result<Node, NodeError> {
    start_as(config, None, Arc::new(proposer::honest)).await
}

async fn start_as(
    config: NodeConfig,
    peers: Option<&Peers>,
    proposer: Proposer,
) -> Result<Node, NodeError> {
    Node::start_with(config, |folder, ledger| {
        Ok(Box::new(Replica::start(folder, ledger, peers, proposer)?))
    })
    .await
}
