//! Starts Malachite's actors and connects them.
//!
//! Its builder would do the same, but hands out neither the network, whose messages wake an idle
//! validator, nor the consensus actor, which takes our verdicts on whole proposals.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytesize::ByteSize;
use malachite::AppMsg;
use malachite_app::config::{ConsensusConfig, ValueSyncConfig};
use malachite_app::events::TxEvent;
use malachite_app::metrics::{Metrics, Registry, SharedRegistry};
use malachite_app::spawn;
use malachite_app::types::Keypair;
use malachite_engine::consensus::ConsensusRef;
use malachite_engine::network::{NetworkEvent, NetworkIdentity, NetworkMsg, NetworkRef};
use malachite_engine::util::output_port::{OutputPort, OutputPortSubscriberTrait};
use malachite_signing::Signer;
use proctor_chain_sim::Key;
use ractor::{Actor, ActorProcessingErr, ActorRef};
use tokio::sync::mpsc;

use crate::Error;
use crate::attendance::HEIGHTS_AHEAD;
use crate::codec::SYNC_BLOCKS;
use crate::context::{Proctor, Seat};
use crate::gossip::PARCEL_BYTES;
use crate::route::Route;
use crate::signing::Pen;

/// Room in a message for a million assignments, beside the block's transactions.
const ASSIGNMENTS_BYTES: u64 = 48 << 20;

pub(crate) struct Engine {
    pub(crate) network: NetworkRef<Proctor>,
    pub(crate) consensus: ConsensusRef<Proctor>,
    /// What consensus asks of us.
    pub(crate) requests: mpsc::Receiver<AppMsg<Proctor>>,
    /// What arrives from peers, which consensus gets too.
    pub(crate) events: mpsc::Receiver<NetworkEvent<Proctor>>,
}

impl Engine {
    /// The actors run until their runtime is dropped. If one fails, `requests` closes.
    pub(crate) async fn start(
        context: &Proctor,
        (seat, key): (Seat, Option<&Key>),
        route: &Route,
        wal: &Path,
    ) -> Result<Self, Error> {
        let (config, sync_config) = configure(context, route);
        // The global registry would grow with every start in this process.
        let registry = SharedRegistry::new(Registry::default(), None);
        let metrics = Metrics::register(&registry);
        let seed = key.map_or_else(rand::random, Key::seed);
        let keypair = Keypair::ed25519_from_bytes(seed).map_err(Error::engine)?;
        let identity = NetworkIdentity::new("proctor".into(), keypair, None);
        let pen = key.map(|key| Pen { context: context.clone(), key: key.clone() });

        let (node, _) = spawn::spawn_node_actor(metrics.clone()).await.map_err(Error::engine)?;
        let codec = || context.clone();
        let network =
            spawn::spawn_network_actor(&config, &sync_config, identity, &registry, codec());
        let network = network.await.map_err(Error::engine)?;
        let events = tap(&network).await?;
        let wal = spawn::spawn_wal_actor(context, codec(), wal, &registry, node.clone());
        let wal = wal.await.map_err(Error::engine)?;
        let host = malachite::spawn::spawn_host_actor(metrics.clone());
        let (host, requests) = host.await.map_err(Error::engine)?;
        let to_sync = Arc::new(OutputPort::new());
        let consensus = spawn::spawn_consensus_actor(
            context.clone(),
            seat,
            config,
            Box::new(context.clone()),
            pen.map(|pen| Box::new(pen) as Box<dyn Signer<Proctor>>),
            network.clone(),
            host.clone(),
            wal.clone(),
            to_sync.clone(),
            metrics,
            TxEvent::new(),
            node.clone(),
        );
        let consensus = consensus.await.map_err(Error::engine)?;
        let sync = spawn::spawn_sync_actor(
            context.clone(),
            network.clone(),
            host.clone(),
            consensus.clone(),
            codec(),
            &sync_config,
            &registry,
        );
        let sync = sync.await.map_err(Error::engine)?;
        sync.iter().for_each(|sync| sync.subscribe_to_port(&to_sync));
        let actors = [network.get_cell(), wal.get_cell(), host.get_cell(), consensus.get_cell()];
        for actor in actors.into_iter().chain(sync.map(|sync| sync.get_cell())) {
            actor.link(node.get_cell());
        }
        Ok(Self { network, consensus, requests, events })
    }
}

fn configure(context: &Proctor, route: &Route) -> (ConsensusConfig, ValueSyncConfig) {
    let (limits, validators) = (context.genesis.limits, context.genesis.validators.len());
    let message_bytes = ByteSize::b(limits.block_bytes + ASSIGNMENTS_BYTES);
    let mut config = ConsensusConfig {
        queue_capacity: HEIGHTS_AHEAD as usize,
        queue_per_height_capacity: 32 + 8 * validators,
        ..ConsensusConfig::default()
    };
    let p2p = &mut config.p2p;
    p2p.listen_addr = route.listen.clone();
    p2p.persistent_peers = route.dial.clone();
    // Peers that name another protocol are sent away, and so those of another chain.
    p2p.protocol_names.consensus = format!("/proctor/consensus/1/{}", context.chain);
    p2p.pubsub_max_size = message_bytes;
    p2p.rpc_max_size = message_bytes;
    let topics = &mut p2p.pubsub_max_size_per_topic;
    topics.proposal_parts = Some(ByteSize::b(limits.transaction_bytes + 2 * PARCEL_BYTES as u64));
    topics.liveness = Some(ByteSize::b(1_024 + 256 * validators as u64));
    // Several nodes may share a machine, and one that restarts must be let in at once.
    p2p.discovery.max_connections_per_ip = 16 + 4 * validators;
    p2p.discovery.ip_throttle_duration = Duration::ZERO;
    p2p.discovery.num_inbound_peers += validators;
    p2p.discovery.num_outbound_peers += validators;
    // Retries back off. With few of them, dialling soon starts afresh.
    p2p.discovery.dial_max_retries = 1;
    let sync_config = ValueSyncConfig {
        // A status after every block would have peers fetch blocks that they are about to decide.
        status_update_interval: Duration::from_millis(500),
        max_request_size: ByteSize::kib(1),
        max_response_size: message_bytes,
        batch_size: SYNC_BLOCKS,
        parallel_requests: 2,
        ..ValueSyncConfig::default()
    };
    (config, sync_config)
}

async fn tap(
    network: &NetworkRef<Proctor>,
) -> Result<mpsc::Receiver<NetworkEvent<Proctor>>, Error> {
    let (sender, events) = mpsc::channel(1_024);
    let (tap, _) = Actor::spawn(None, Tap(sender), ()).await.map_err(Error::engine)?;
    network.cast(NetworkMsg::Subscribe(Box::new(tap))).map_err(Error::engine)?;
    Ok(events)
}

/// Only an actor can subscribe to the network. This one copies into a channel.
struct Tap(mpsc::Sender<NetworkEvent<Proctor>>);

#[async_trait]
impl Actor for Tap {
    type Msg = NetworkEvent<Proctor>;
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<Self::Msg>, (): ()) -> Result<(), ActorProcessingErr> {
        Ok(())
    }

    async fn handle(
        &self,
        _: ActorRef<Self::Msg>,
        event: Self::Msg,
        (): &mut (),
    ) -> Result<(), ActorProcessingErr> {
        if !matches!(event, NetworkEvent::ProposalPart(..) | NetworkEvent::Status(..)) {
            // To drop one is to lose it on the way, which consensus allows for.
            let _ = self.0.try_send(event);
        }
        Ok(())
    }
}
