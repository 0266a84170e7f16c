//! A party's dial of its own endpoints, as a peer would make it.

use std::net::UdpSocket;
use std::time::Duration;

use futures::future::join_all;
use proctor_chain_sim::Key;
use proctor_contract::Peer;
use tokio::time::timeout;

use super::endpoint::resolve;
use super::fetcher::Dialer;
use crate::Error;

/// A worker's start waits for its first dial, and a router may drop that without a word.
const PATIENCE: Duration = Duration::from_secs(3);

/// What came of dialling oneself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Echo {
    /// Others may still lack a route to that address.
    Answered,
    /// Many routers fail a dial from inside to a port that they do forward from outside.
    Unanswered,
    /// Every address is of this machine, so only a rule of its firewall could let others in.
    Closed,
    /// Every address is loopback, where a dial from this machine is the only kind.
    ClosedOnLoopback,
}

pub(crate) struct SelfDialer {
    dialer: Dialer,
    own: Peer,
    local: bool,
}

impl SelfDialer {
    pub(crate) fn new(key: &Key, endpoints: &[String], local: bool) -> Result<Self, Error> {
        let own = Peer { address: key.address(), endpoints: endpoints.to_vec() };
        Ok(Self { dialer: Dialer::new(key, local)?, own, local })
    }

    pub(crate) async fn dial(&self) -> Echo {
        let dialling = async {
            if self.dialer.dial(&self.own).await.is_some() {
                return Echo::Answered;
            }
            let places =
                join_all(self.own.endpoints.iter().map(|at| resolve(at, self.local))).await;
            let ips = || places.iter().flatten().map(|socket| socket.ip().to_canonical());
            // A name may resolve for others, and only an address of this machine can be bound.
            if places.iter().any(Vec::is_empty) || ips().any(|ip| UdpSocket::bind((ip, 0)).is_err())
            {
                Echo::Unanswered
            } else if ips().all(|ip| ip.is_loopback()) {
                Echo::ClosedOnLoopback
            } else {
                Echo::Closed
            }
        };
        timeout(PATIENCE, dialling).await.unwrap_or(Echo::Unanswered)
    }
}
