//! A whole network in this process, for trying things out.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fmt, fs};

use futures::future::select_all;
use proctor_chain_sim::Key;
use proctor_worker::{DevnetConfig, Limits, Strategy};
use tempfile::TempDir;
use tokio::task::JoinHandle;

use crate::error::bad_input;
use crate::folders::share_code_cache;
use crate::network::Halt;
use crate::runtime::Runtime;
use crate::words::count;
use crate::{Error, Network, Result};

/// What a [`Devnet`] is like. By default it has four honest workers, and keeps nothing.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DevnetOptions {
    workers: Option<u32>,
    byzantine: f64,
    strategy: Strategy,
    min_slots: Option<u32>,
    validators: Option<u16>,
    port: u16,
    place: Place,
}

#[derive(Clone, Debug, Default)]
enum Place {
    #[default]
    Temporary,
    At(PathBuf),
    Within(PathBuf),
}

/// The folder of a chain. A temporary one goes when this is dropped.
pub(crate) struct ChainFolder {
    pub(crate) path: PathBuf,
    temporary: Option<TempDir>,
}

impl DevnetOptions {
    /// How many workers there are. A [standalone](Network::standalone) devnet has by default as
    /// many as its job needs.
    pub fn workers(self, workers: impl Into<Option<u32>>) -> Self {
        Self { workers: workers.into(), ..self }
    }

    /// The share of them that lie, from 0 to 1.
    pub fn byzantine(self, byzantine: f64) -> Self {
        Self { byzantine, ..self }
    }

    /// How they lie. By default each does so in its own way.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self { strategy, ..self }
    }

    /// How many tasks each computes at once, even if its share of the cores is less. By default 1.
    pub fn min_slots(self, slots: u32) -> Self {
        Self { min_slots: Some(slots), ..self }
    }

    /// How many validators vote on blocks. More than one takes the feature `bft`.
    pub fn validators(self, validators: u16) -> Self {
        Self { validators: Some(validators), ..self }
    }

    /// The node's port on loopback. By default it is a free one.
    pub fn port(self, port: u16) -> Self {
        Self { port, ..self }
    }

    /// Keeps the chain in this folder, and carries on one that is there.
    pub fn dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { place: Place::At(dir.into()), ..self }
    }

    /// Keeps each devnet's chain in a new folder within this one, so that any number can run at once.
    pub fn new_dir_in(self, parent: impl Into<PathBuf>) -> Self {
        Self { place: Place::Within(parent.into()), ..self }
    }

    /// Starts the devnet, and returns once every worker is ready.
    pub fn start(&self) -> Result<Devnet> {
        let start = || {
            share_code_cache()?;
            let (runtime, folder) = (Runtime::new()?, self.folder()?);
            let mut config = self.config(folder.path.clone());
            // A product or a sort that fits in a quarter of the machine's memory never waits for the disk.
            config.resident_bytes = Some(Limits::default().memory_bytes / 2);
            let crew = describe(&config);
            let running = runtime.block_on(async || proctor_worker::Devnet::start(config).await)?;
            let urls = running.nodes().iter().map(|node| node.url().to_owned()).collect();
            let (halt, key) = (Halt::default(), Key::generate());
            let serving = Some(runtime.handle().spawn(serve(running, halt.clone())));
            anyhow::Ok(Devnet { serving, halt, urls, runtime, folder, crew, key })
        };
        start().map_err(Error::new)
    }

    pub(crate) fn config(&self, dir: PathBuf) -> DevnetConfig {
        let mut config = DevnetConfig::new(dir);
        config.workers = self.workers.unwrap_or(config.workers);
        config.min_slots = self.min_slots.unwrap_or(config.min_slots);
        config.validators = self.validators.unwrap_or(config.validators);
        (config.byzantine, config.strategy) = (self.byzantine, self.strategy);
        config.listen = (Ipv4Addr::LOCALHOST, self.port).into();
        config
    }

    /// Whether it grows to what its job needs.
    pub(crate) fn sizes_itself(&self) -> bool {
        self.workers.is_none()
    }

    pub(crate) fn is_temporary(&self) -> bool {
        matches!(self.place, Place::Temporary)
    }

    pub(crate) fn folder(&self) -> anyhow::Result<ChainFolder> {
        let (path, temporary) = match &self.place {
            Place::At(dir) => (dir.clone(), None),
            Place::Within(parent) => (new_folder(parent)?.keep(), None),
            Place::Temporary => {
                new_folder(&std::env::temp_dir()).map(|it| (it.path().into(), Some(it)))?
            }
        };
        Ok(ChainFolder { path, temporary })
    }
}

impl ChainFolder {
    /// The folder, if it will still be there for an audit.
    pub(crate) fn kept(&self) -> Option<&Path> {
        self.temporary.is_none().then_some(&self.path)
    }
}

fn new_folder(parent: &Path) -> anyhow::Result<TempDir> {
    let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let prefix = format!("{seconds}-");
    let create = |()| tempfile::Builder::new().prefix(&prefix).rand_bytes(4).tempdir_in(parent);
    fs::create_dir_all(parent).and_then(create).map_err(|cause| {
        bad_input(format!("{}: {cause}; name a folder for the chain with --dir", parent.display()))
    })
}

/// A node and its workers in this process, with the same sockets, signatures and log as a real
/// network. It stops when it is dropped, and its jobs then fail.
///
/// ```
/// let devnet = proctor::Devnet::options().workers(5).byzantine(0.2).start()?;
/// assert_eq!(devnet.to_string(), "5 workers, 1 of them lying (mixed)");
/// println!("The explorer is at {}", devnet.url());
/// # Ok::<(), proctor::Error>(())
/// ```
pub struct Devnet {
    /// Taken when it stops.
    serving: Option<JoinHandle<anyhow::Result<()>>>,
    halt: Halt,
    urls: Vec<String>,
    runtime: Runtime,
    folder: ChainFolder,
    crew: String,
    key: Key,
}

impl Devnet {
    /// Starts four honest workers.
    pub fn start() -> Result<Self> {
        Self::options().start()
    }

    /// The way to any other devnet.
    pub fn options() -> DevnetOptions {
        DevnetOptions::default()
    }

    /// The way to submit jobs to it, with a key of its own. It does not keep the devnet running.
    pub fn network(&self) -> Network {
        Network::nodes(self.urls()).key(self.key.clone()).until(self.halt.clone())
    }

    /// The address of its node and its explorer.
    pub fn url(&self) -> &str {
        &self.urls[0]
    }

    /// The addresses of all its validators.
    pub fn urls(&self) -> &[String] {
        &self.urls
    }

    /// The folder of its chain.
    pub fn dir(&self) -> &Path {
        &self.folder.path
    }

    /// Completes if a node stops by itself, as when the disk is full. [`stop`](Self::stop) says why.
    pub async fn halted(&self) {
        self.halt.wait().await;
    }

    /// Stops it, as dropping it would, and says whether its log was closed in good order.
    pub fn stop(mut self) -> Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> Result<()> {
        let Some(serving) = self.serving.take() else { return Ok(()) };
        self.halt.set();
        self.runtime.block_on(async || serving.await?).map_err(Error::new)
    }
}

async fn serve(running: proctor_worker::Devnet, halt: Halt) -> anyhow::Result<()> {
    tokio::select! {
        () = halt.wait() => {}
        _ = select_all(running.nodes().iter().map(|node| Box::pin(node.stopped()))) => halt.set(),
    }
    Ok(running.shutdown().await.map(drop)?)
}

impl Drop for Devnet {
    fn drop(&mut self) {
        let _ = self.shut_down();
    }
}

/// Its workers, in words.
impl fmt::Display for Devnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.crew)
    }
}

impl fmt::Debug for Devnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Devnet of {self} at {}", self.url())
    }
}

/// `4 workers, 1 of them lying (mixed)`.
pub(crate) fn describe(config: &DevnetConfig) -> String {
    let workers = count(config.workers, "worker");
    match config.liars() {
        0 => workers,
        liars => format!("{workers}, {liars} of them lying ({})", config.strategy),
    }
}
