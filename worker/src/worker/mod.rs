//! The worker role: starting, registering and stopping.

mod duty;
mod health;
mod heartbeat;
mod limits;
mod reach;
mod shift;

pub use limits::Limits;

pub(crate) use duty::{Answer, Engagement, blame, fetched_bytes, least_bytes};

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_chain_sim::Key;
use proctor_contract::{Assignment, JobId, Operation};
use proctor_node::Client;
use tokio::task::JoinSet;

use self::health::{Health, Probes};
use self::shift::Shift;
use crate::cpu::{Turn, blocking};
use crate::store::{Spill, Store};
use crate::supply::{Catalog, Party};
use crate::transfer::{Access, Fetcher, SelfDialer, Server, Shelf};
use crate::{Error, Listen, Traffic};

/// How long a party that is going away waits for its last word to reach a block.
pub(crate) const FAREWELL: Duration = Duration::from_secs(2);
/// A worker's Reject costs one more draw, so it need not wait long for a holder that it doubts.
const DOUBT_SHARE: f64 = 0.25;

/// How a [`Worker`] is set up.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WorkerConfig {
    /// Where it serves.
    pub listen: Listen,
    /// Where it keeps blobs and compiled modules, so that it still has them after a restart.
    /// Without a folder blobs stay in memory.
    pub dir: Option<PathBuf>,
    /// What it may use.
    pub limits: Limits,
    /// Where a worker with no `dir` keeps large inputs, in place of its memory.
    pub(crate) kept_dir: Option<PathBuf>,
    /// Where a worker with no `dir` puts the blobs of running jobs that it does not hold in memory.
    pub(crate) spill: Option<Spill>,
    pub(crate) catalog: Catalog,
}

/// How a worker answers its assignments.
pub(crate) trait Conduct: Send + Sync {
    /// `None` is no reply.
    fn answer(
        self: Arc<Self>,
        job: Arc<Engagement>,
        task: Box<Assignment>,
        turn: Turn,
    ) -> BoxFuture<'static, Result<Option<Answer>, Error>>;

    /// Drops what it knows of every job for which `keep` is false.
    fn retain(&self, _keep: &dyn Fn(JobId) -> bool) {}
}

pub(crate) struct Honest;

impl Conduct for Honest {
    fn answer(
        self: Arc<Self>,
        job: Arc<Engagement>,
        task: Box<Assignment>,
        turn: Turn,
    ) -> BoxFuture<'static, Result<Option<Answer>, Error>> {
        async move { job.perform(&task, &turn).await.map(Some) }.boxed()
    }
}

/// A running worker. Dropping it stops it as a crash would, with no word to the chain.
pub struct Worker {
    client: Client,
    server: Server,
    party: Party,
    shift: JoinSet<()>,
}

impl Worker {
    /// Listens, registers, and from then on claims and runs what fits. `client` must sign with
    /// `key`. This waits for as long as the chain is out of reach.
    pub async fn start(client: &Client, key: &Key, config: WorkerConfig) -> Result<Self, Error> {
        Self::start_with(client, key, config, |store| (Arc::new(Honest), store)).await
    }

    /// Starts a worker that answers and serves as `role` makes of its store.
    pub(crate) async fn start_with(
        client: &Client,
        key: &Key,
        config: WorkerConfig,
        role: impl FnOnce(Arc<Store>) -> (Arc<dyn Conduct>, Arc<dyn Shelf>),
    ) -> Result<Self, Error> {
        let mut limits = config.limits;
        let store = match config.dir.clone() {
            Some(dir) => {
                blocking(move || Store::on_disk(&dir, limits.disk_bytes, limits.kept_bytes)).await?
            }
            None => {
                if config.spill.is_none() {
                    limits.disk_bytes = limits.disk_bytes.min(limits.memory_bytes);
                }
                let dir = config.kept_dir.as_deref();
                let kept_bytes = dir.map_or(limits.kept_in_memory_bytes(), |_| limits.kept_bytes);
                Store::in_memory_keeping(limits.disk_bytes, kept_bytes, dir, config.spill.clone())
            }
        };
        let (conduct, shelf) = role(store.clone());
        let access = Arc::new(Access::default());
        let server = serve(client, key, &config, &access, &shelf).await?;
        let party = Party {
            store,
            fetcher: Fetcher::new(key, client.genesis().local)?,
            catalog: config.catalog,
            memory_bytes: limits.memory_bytes,
            doubt_share: DOUBT_SHARE,
            has_deadlines: true,
        };
        let (feed, endpoints) = (client.follow(), server.endpoints().to_vec());
        let probes = Probes {
            client: client.clone(),
            access: access.clone(),
            store: party.store.clone(),
            dialer: SelfDialer::new(key, &endpoints, client.genesis().local)?,
        };
        let addresses = format!("{} (it listens on port {})", endpoints.join(", "), server.port());
        let health = Health::new(probes, addresses, !config.listen.advertise.is_empty()).await;
        let mut state =
            Shift::new(client.clone(), endpoints, party.clone(), access, limits, conduct, health);
        state.join().await?;
        let mut shift = JoinSet::new();
        shift.spawn(state.work(feed));
        Ok(Self { client: client.clone(), server, party, shift })
    }

    /// The multiaddresses that it has registered.
    pub fn endpoints(&self) -> &[String] {
        self.server.endpoints()
    }

    /// What it has served and fetched since it started.
    pub fn traffic(&self) -> Traffic {
        let received_bytes = self.party.fetcher.received_bytes();
        Traffic { sent_bytes: self.server.sent_bytes(), received_bytes }
    }

    /// The size of the blobs that it holds for running jobs.
    pub fn stored_bytes(&self) -> u64 {
        self.party.store.used_bytes()
    }

    /// The size of the inputs that it keeps beside those, for later jobs.
    pub fn kept_bytes(&self) -> u64 {
        self.party.store.kept_bytes()
    }

    /// Returns if a file that stands in for its memory fails.
    pub(crate) async fn spill_failed(&self) -> Error {
        self.party.store.lost().await
    }

    /// Returns if the worker stops by itself, which it does only when its client is closed for good.
    pub async fn stopped(&mut self) {
        self.shift.join_next().await;
    }

    /// Stops working and sends Leave, so that no job waits for this worker.
    pub async fn shutdown(mut self) {
        self.shift.shutdown().await;
        if tokio::time::timeout(FAREWELL, self.client.call(Operation::Leave)).await.is_err() {
            tracing::warn!("could not tell the chain that this worker is leaving");
        }
    }
}

/// Starts the server. A worker with a folder returns to its last port if it can, since open
/// assignments of other workers still name that one.
async fn serve(
    client: &Client,
    key: &Key,
    config: &WorkerConfig,
    access: &Arc<Access>,
    shelf: &Arc<dyn Shelf>,
) -> Result<Server, Error> {
    let genesis = client.genesis();
    let start = async |listen: &Listen| {
        Server::start(key, genesis, listen, access.clone(), shelf.clone()).await
    };
    let socket = config.listen.socket(genesis);
    let Some(dir) = config.dir.as_ref().filter(|_| socket.port() == 0) else {
        return start(&config.listen).await;
    };
    let path = dir.join("port");
    if let Some(port) = fs::read_to_string(&path).ok().and_then(|text| text.trim().parse().ok()) {
        let bind = Some(SocketAddr::new(socket.ip(), port));
        if let Ok(server) = start(&Listen { bind, ..config.listen.clone() }).await {
            return Ok(server);
        }
    }
    let server = start(&config.listen).await?;
    fs::write(&path, format!("{}\n", server.port())).map_err(Error::at(&path))?;
    Ok(server)
}
