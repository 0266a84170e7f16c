//! A whole network in one process: a node and its workers, on real sockets with a real log.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use futures::StreamExt;
use futures::future::try_join_all;
use futures::stream::FuturesUnordered;
use proctor_chain_sim::{Head, Key};
use proctor_contract::{Address, Operation, RULES_VERSION};
use proctor_node::{Client, Folder, Node, NodeConfig, Reader};
use proctor_workloads::blob_of;

use crate::cpu::{blocking, cores};
use crate::store::{Recent, Spill};
use crate::supply::Catalog;
use crate::{Error, Limits, Strategy, Traffic, Worker, WorkerConfig};

/// The key from which the workers' keys are derived.
const KEY_FILE: &str = "workers.key";

/// How many workers keep inputs on disk. Each has only what it fetched itself, so with more of them
/// the same limit would hold fewer inputs.
const KEEPERS: usize = 4;

/// How a [`Devnet`] is set up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DevnetConfig {
    /// Where the chain and the keys are kept. A chain that is there already is carried on.
    pub dir: PathBuf,
    /// How many workers there are. By default 4.
    pub workers: u32,
    /// The share of them that lie, from 0 to 1, rounded to the nearest worker. Any share above 0
    /// gives a liar, and any share below 1 leaves an honest worker, which comes first.
    pub byzantine: f64,
    /// How they lie.
    pub strategy: Strategy,
    /// How many validators there are. By default 1, a lone producer; more take the feature `bft`.
    pub validators: u16,
    /// The node's socket, or the first validator's. By default a free port on loopback.
    pub listen: SocketAddr,
    /// Each worker's limits. By default the workers take any job. They share the cores, and an
    /// eighth of the machine's memory for the inputs that they keep.
    pub limits: Limits,
    /// The slots that each worker has even if its share of the cores is less. By default 1.
    pub min_slots: u32,
    /// A folder in which the first four workers keep large inputs for later devnets, and how many
    /// bytes they keep there together. Devnets may share it. By default there is none.
    pub input_cache: Option<(PathBuf, u64)>,
    /// How many bytes of running jobs the workers hold in memory together. The rest goes to files
    /// in `dir` that have no name and end with their job. By default all stays in memory.
    pub resident_bytes: Option<u64>,
    pub(crate) catalog: Catalog,
}

impl DevnetConfig {
    /// The most workers. Every pair may hold two connections, and all of them are in this process.
    pub const MAX_WORKERS: u32 = 256;

    /// Four honest workers, with the chain in `dir`.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self {
            dir: dir.into(),
            workers: 4,
            byzantine: 0.0,
            strategy: Strategy::default(),
            validators: 1,
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            limits: Limits { memory_bytes: u64::MAX, disk_bytes: u64::MAX, ..Limits::default() },
            min_slots: 1,
            input_cache: None,
            resident_bytes: None,
            catalog: Catalog::default(),
        }
    }

    /// How many of the workers lie.
    pub fn liars(&self) -> u32 {
        let nearest = (self.byzantine * f64::from(self.workers)).round() as u32;
        let most = self.workers.saturating_sub(u32::from(self.byzantine < 1.0));
        nearest.max(u32::from(self.byzantine > 0.0)).min(most)
    }

    fn check(&self) -> Result<(), Error> {
        if self.workers > Self::MAX_WORKERS {
            let most = Self::MAX_WORKERS;
            return Err(Error::Setting(format!("a devnet has at most {most} workers")));
        }
        if !(1..=4096).contains(&self.min_slots) {
            return Err(Error::Setting("a worker has from 1 to 4,096 slots".into()));
        }
        if !(0.0..=1.0).contains(&self.byzantine) {
            return Err(Error::Setting("the share of liars must be from 0 to 1".into()));
        }
        Ok(())
    }
}

/// A running devnet. Dropping it stops the node and the workers, and their blobs are gone.
pub struct Devnet {
    workers: Vec<Worker>,
    liars: Vec<Address>,
    /// One, or all the validators.
    nodes: Vec<Node>,
}

impl Devnet {
    /// Starts the node and the workers, and returns once every worker is registered.
    pub async fn start(config: DevnetConfig) -> Result<Self, Error> {
        config.check()?;
        let nodes = start_nodes(&config).await?;
        let root = Key::load_or_create(&config.dir.join(KEY_FILE))?;
        let urls: Vec<String> = nodes.iter().map(|node| node.url().to_owned()).collect();
        let reader = Reader::connect(&urls).await?;
        upgrade(&reader, &root).await?;
        dismiss_spare_workers(reader, &urls, &root, config.workers).await?;

        let keys: Vec<Key> = (0..config.workers).map(|index| worker_key(&root, index)).collect();
        let honest = (config.workers - config.liars()) as usize;
        let recent = Arc::default();
        let starting = keys.iter().enumerate().map(|(index, key)| {
            let own_first = urls.iter().cycle().skip(index).take(urls.len()).cloned().collect();
            let lie = (index >= honest).then_some(config.strategy);
            start_worker(own_first, key, worker_config(&config, index, &recent), lie)
        });
        let workers = try_join_all(starting).await?;
        nodes.iter().try_for_each(Node::announce)?;
        Ok(Self { workers, liars: keys[honest..].iter().map(Key::address).collect(), nodes })
    }

    /// The node's URL.
    pub fn url(&self) -> &str {
        self.node().url()
    }

    /// The node, or the first of several.
    pub fn node(&self) -> &Node {
        &self.nodes[0]
    }

    /// All the nodes.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The workers, the honest ones first.
    pub fn workers(&self) -> &[Worker] {
        &self.workers
    }

    /// The accounts of the workers that lie.
    pub fn liars(&self) -> Vec<Address> {
        self.liars.clone()
    }

    /// What all the workers together have served and fetched.
    pub fn traffic(&self) -> Traffic {
        self.workers.iter().map(Worker::traffic).fold(Traffic::default(), |sum, each| Traffic {
            sent_bytes: sum.sent_bytes + each.sent_bytes,
            received_bytes: sum.received_bytes + each.received_bytes,
        })
    }

    /// Returns if a worker cannot keep in the devnet's folder what is over `resident_bytes`. It
    /// gives that job up, and as all share one disk, the others are likely to follow.
    pub async fn disk_failed(&self) -> Error {
        let mut failures: FuturesUnordered<_> =
            self.workers.iter().map(Worker::spill_failed).collect();
        match failures.next().await {
            Some(error) => error,
            None => std::future::pending().await,
        }
    }

    /// Stops the workers and then the node, and returns the chain's last head. The workers stay
    /// registered for the next start.
    pub async fn shutdown(self) -> Result<Head, Error> {
        drop(self.workers);
        Ok(try_join_all(self.nodes.into_iter().map(Node::shutdown)).await?[0])
    }
}

async fn start_nodes(config: &DevnetConfig) -> Result<Vec<Node>, Error> {
    let mut first = NodeConfig::new(&config.dir);
    first.listen = config.listen;
    // A script takes `node.json` as the sign to submit, so it must not come before the workers.
    first.announce = false;
    first.known_liars = config.liars();
    match config.validators {
        0 => Err(Error::Setting("a devnet needs a validator".into())),
        1 => {
            let folder = Folder::new(&config.dir);
            blocking(move || Ok(folder.ensure_devnet()?)).await?;
            Ok(vec![Node::start(first).await?])
        }
        #[cfg(feature = "bft")]
        several => Ok(proctor_bft::start_devnet(first, several).await?),
        #[cfg(not(feature = "bft"))]
        several => {
            Err(proctor_node::NodeError::NeedsConsensus { validators: several.into() }.into())
        }
    }
}

fn worker_key(root: &Key, index: u32) -> Key {
    let material = [b"proctor devnet worker".as_slice(), &root.seed(), &index.to_le_bytes()];
    Key::from_seed(blob_of(&material.concat()).digest.0)
}

fn worker_config(devnet: &DevnetConfig, index: usize, recent: &Arc<Recent>) -> WorkerConfig {
    let part = |bytes: u64| bytes / u64::from(devnet.workers);
    let spill = devnet.resident_bytes.map(|bytes| Spill {
        dir: devnet.dir.clone(),
        resident_bytes: part(bytes),
        recent: recent.clone(),
    });
    let in_memory_bytes =
        Limits::default().kept_in_memory_bytes().min(devnet.resident_bytes.unwrap_or(u64::MAX));
    let slots = devnet.limits.slots.min(cores().div_ceil(devnet.workers)).max(devnet.min_slots);
    let (kept_dir, share_bytes) = match devnet.input_cache.as_ref().filter(|_| index < KEEPERS) {
        Some((dir, bytes)) => (Some(dir.join(format!("worker-{index}"))), bytes / KEEPERS as u64),
        None => (None, part(in_memory_bytes)),
    };
    let kept_bytes = devnet.limits.kept_bytes.min(share_bytes);
    let limits = Limits { slots, kept_bytes, ..devnet.limits };
    WorkerConfig { limits, kept_dir, spill, catalog: devnet.catalog, ..WorkerConfig::default() }
}

async fn start_worker(
    urls: Vec<String>,
    key: &Key,
    config: WorkerConfig,
    lie: Option<Strategy>,
) -> Result<Worker, Error> {
    let client = Client::connect(&urls, key.clone()).await?;
    match lie {
        Some(strategy) => Worker::start_lying(&client, key, config, strategy).await,
        None => Worker::start(&client, key, config).await,
    }
}

/// Moves a chain that an earlier release began to the newest rules.
async fn upgrade(reader: &Reader, key: &Key) -> Result<(), Error> {
    if reader.status().await?.rules < RULES_VERSION {
        let client = Client::new(reader.clone(), key.clone()).await?;
        client.call(Operation::Upgrade { rules: RULES_VERSION }).await?;
    }
    Ok(())
}

/// Sends Leave for the workers of an earlier, larger devnet, or each job would wait for them.
async fn dismiss_spare_workers(
    reader: Reader,
    urls: &[String],
    root: &Key,
    wanted: u32,
) -> Result<(), Error> {
    let known = reader.workers().await?;
    let known_count = u32::try_from(known.len()).unwrap_or(u32::MAX).min(DevnetConfig::MAX_WORKERS);
    let spare = (wanted..known_count).map(|index| worker_key(root, index)).filter(|key| {
        known.iter().any(|worker| worker.registered && worker.address == key.address())
    });
    let leave = async |key| Client::connect(urls, key).await?.call(Operation::Leave).await;
    try_join_all(spare.map(leave)).await?;
    Ok(())
}
