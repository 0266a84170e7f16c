//! A running node.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use proctor_chain_sim::{Genesis, Head, LOG_FILE, Store};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio_util::sync::CancellationToken;

use crate::ledger::{Keeper, Ledger, Sequencer};
use crate::metrics::Metrics;
use crate::producer::Producer;
use crate::server::Site;
use crate::{Folder, NodeConfig, NodeError, rpc};

/// A start that takes longer than this says why.
const QUICK_START: Duration = Duration::from_secs(3);

/// A node that runs until it is shut down or dropped.
pub struct Node {
    folder: Folder,
    url: String,
    ledger: Ledger,
    /// Cancelled when the ledger's thread ends, for whatever reason. That closes the port.
    stopped: CancellationToken,
    thread: Option<thread::JoinHandle<Result<(), NodeError>>>,
    server: JoinHandle<()>,
}

impl Node {
    /// Locks the folder, resumes its chain, listens, and writes `node.json`.
    pub async fn start(config: NodeConfig) -> Result<Self, NodeError> {
        Self::start_with(config, |_, ledger| {
            let validators = ledger.history().genesis().validators.len();
            Err(NodeError::NeedsConsensus { validators })
        })
        .await
    }

    /// As [`start`](Self::start), with `consensus` to decide the blocks of several validators.
    #[doc(hidden)]
    pub async fn start_with(
        config: NodeConfig,
        consensus: impl FnOnce(&Folder, Ledger) -> Result<Box<dyn Sequencer>, NodeError>,
    ) -> Result<Self, NodeError> {
        let folder = Folder::new(&config.dir);
        let store = open(folder.clone()).await?;
        let announcement = folder.claim_node_file();
        let (listener, url) = listen(config.listen).await?;
        let metrics = Arc::new(Metrics::new());
        let mut keeper = Keeper::new(store, config.mempool, metrics.clone());
        let (ledger, inbox) = Ledger::new(&keeper);
        let (chain, genesis) = (keeper.chain(), keeper.chain().genesis());
        let mut sequencer = match genesis.validators.len() {
            1 => Box::new(Producer::new(folder.validator_key(genesis)?, chain)),
            _ => consensus(&folder, ledger.clone())?,
        };
        if config.announce {
            folder.announce(&url, chain.id())?;
        }

        let site = Site::new(
            &config,
            rpc::methods(ledger.clone(), metrics.clone(), config.known_liars),
            metrics,
        );
        let stopped = CancellationToken::new();
        let running = stopped.clone().drop_guard();
        let thread = thread::Builder::new().name("ledger".into()).spawn(move || {
            let served = inbox.serve(&mut keeper, &mut *sequencer);
            let finished = sequencer.finish();
            // The keeper holds the folder's lock, and after it `node.json` may be another node's.
            drop((announcement, keeper, running));
            served.map_err(NodeError::Halted).and(finished)
        });
        let thread = Some(thread.map_err(NodeError::Thread)?);
        let server = tokio::spawn(site.serve(listener, stopped.clone()));
        Ok(Self { folder, url, ledger, stopped, thread, server })
    }

    /// Writes `node.json`, for a node whose [`NodeConfig::announce`] held that back.
    pub fn announce(&self) -> Result<(), NodeError> {
        self.folder.announce(&self.url, self.genesis().id())
    }

    /// Where programs on this machine reach the node, such as `http://127.0.0.1:7433`.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The chain's settings.
    pub fn genesis(&self) -> &Genesis {
        self.ledger.history().genesis()
    }

    /// The newest block.
    pub fn head(&self) -> Head {
        self.ledger.history().head()
    }

    /// Waits until the node stops by itself, as it does when the disk is full.
    /// [`shutdown`](Self::shutdown) then says why.
    pub async fn stopped(&self) {
        self.stopped.cancelled().await;
    }

    /// Stops the node, and returns its final head once its port and its folder are free.
    pub async fn shutdown(mut self) -> Result<Head, NodeError> {
        self.ledger.stop();
        self.stopped().await;
        let _ = (&mut self.server).await;
        self.join().map(|()| self.head())
    }

    fn join(&mut self) -> Result<(), NodeError> {
        self.thread.take().map_or(Ok(()), |thread| thread.join().or(Err(NodeError::Panicked))?)
    }
}

impl Drop for Node {
    /// Waits for the block that is being synced, so that the folder can be removed right after.
    fn drop(&mut self) {
        self.ledger.stop();
        if let Err(error) = self.join() {
            tracing::error!("{error}");
        }
    }
}

async fn open(folder: Folder) -> Result<Store, NodeError> {
    let log = folder.dir().join(LOG_FILE);
    let mut opening = spawn_blocking(move || folder.open());
    let opened = match tokio::time::timeout(QUICK_START, &mut opening).await {
        Ok(opened) => opened,
        Err(_) => {
            let log = log.display();
            tracing::warn!("replaying {log}: all of it, if this release has not cached it yet");
            opening.await
        }
    };
    opened.or(Err(NodeError::Panicked))?
}

async fn listen(address: SocketAddr) -> Result<(TcpListener, String), NodeError> {
    let failed = |cause| NodeError::Listen { address, cause };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let mut local = listener.local_addr().map_err(failed)?;
    match local.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => local.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => local.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    Ok((listener, format!("http://{local}")))
}
