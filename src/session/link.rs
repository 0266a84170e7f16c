//! A session's hold on its network: a running one, or a devnet of its own.

use std::fs;
use std::time::Duration;

use proctor_chain_sim::{Head, Key, LOG_FILE};
use proctor_contract::{JobStatus, Summary};
use proctor_node::Client;
use proctor_worker::{Devnet, DevnetConfig};

use crate::devnet::{ChainFolder, describe};
use crate::folders::input_cache;
use crate::words::quoted;
use crate::{DevnetOptions, Network};

/// A job's outcome does not wait longer than this for the figures of a node that has gone.
const STATUS_PATIENCE: Duration = Duration::from_secs(2);
const UNHURRIED_MS: u64 = 30_000;
/// How much of a sweep its workers hold in memory. The whole may be far more than the machine has.
const RESIDENT_BYTES: u64 = 32 << 20;

pub(crate) struct Link {
    pub(crate) client: Client,
    pub(crate) key: Key,
    place: Place,
}

enum Place {
    Remote { url: String },
    Embedded { devnet: Box<Devnet>, config: Box<DevnetConfig>, folder: ChainFolder },
}

/// The chain as the job left it.
pub(crate) struct ChainFigures {
    /// The head and the size of the log, unless the node could not be asked.
    pub(crate) end: Option<(Head, u64)>,
    /// What to give to `proctor audit`, unless the chain is gone.
    pub(crate) location: Option<String>,
    /// The workers and the bytes that they sent, which only an embedded devnet can tell.
    pub(crate) crew: Option<(String, u64)>,
}

impl Link {
    pub(super) async fn join(network: &Network) -> anyhow::Result<Self> {
        let (client, key) = network.client_at(network.urls()).await?;
        let url = network.urls().first().cloned().unwrap_or_default();
        Ok(Self { client, key, place: Place::Remote { url } })
    }

    /// Starts a devnet of so many `workers`. Writing inputs down costs time, so it `keeps_inputs`
    /// only for a kind of job that is likely to be run on them again.
    pub(super) async fn embed(
        (network, options): (&Network, &DevnetOptions),
        workers: u32,
        keeps_inputs: bool,
    ) -> anyhow::Result<Self> {
        let input_cache = if keeps_inputs { input_cache()? } else { None };
        let folder = options.folder()?;
        let mut config = options.config(folder.path.clone());
        (config.workers, config.input_cache) = (workers, input_cache);
        config.resident_bytes = keeps_inputs.then_some(RESIDENT_BYTES);
        let devnet = Box::new(Devnet::start(config.clone()).await?);
        let (client, key) = network.client_at(&[devnet.url().to_owned()]).await?;
        Ok(Self {
            client,
            key,
            place: Place::Embedded { devnet, config: Box::new(config), folder },
        })
    }

    pub(super) fn devnet_config(&self) -> Option<&DevnetConfig> {
        match &self.place {
            Place::Embedded { config, .. } => Some(config),
            Place::Remote { .. } => None,
        }
    }

    /// Short deadlines are there to replace liars. With none about, they could only catch a busy
    /// machine and make it start over.
    pub(super) fn base_ms(&self) -> Option<u64> {
        match &self.place {
            Place::Embedded { devnet, .. } if devnet.liars().is_empty() => Some(UNHURRIED_MS),
            _ => None,
        }
    }

    /// The job with the figures that the node has of it, if it still answers.
    pub(super) async fn status_of(&self, summary: Summary) -> JobStatus {
        let asked = self.client.reader().job_status(summary.job);
        let told = tokio::time::timeout(STATUS_PATIENCE, asked).await.ok().and_then(Result::ok);
        let mut status = JobStatus::from(summary);
        status.figures = told.flatten().and_then(|told| told.figures);
        status
    }

    /// Completes if an embedded node stops. A remote one may come back, so it is waited for.
    pub(super) async fn halted(&self) {
        match &self.place {
            Place::Embedded { devnet, .. } => devnet.node().stopped().await,
            Place::Remote { .. } => std::future::pending().await,
        }
    }

    /// Completes if an embedded devnet has no room on disk for a job's data.
    pub(super) async fn disk_failed(&self) -> anyhow::Error {
        match &self.place {
            Place::Embedded { devnet, .. } => {
                anyhow::anyhow!(
                    "{}; free some room, or name a folder with --dir",
                    devnet.disk_failed().await
                )
            }
            Place::Remote { .. } => std::future::pending().await,
        }
    }

    /// Disconnects, and stops an embedded devnet.
    pub(super) async fn leave(self) -> anyhow::Result<ChainFigures> {
        match self.place {
            Place::Remote { url } => {
                let asked = tokio::time::timeout(STATUS_PATIENCE, self.client.reader().status());
                let status = asked.await.ok().and_then(Result::ok);
                let end = status.map(|status| (status.head, status.log_bytes));
                Ok(ChainFigures { end, location: Some(url), crew: None })
            }
            Place::Embedded { devnet, config, folder } => {
                drop(self.client);
                let crew = Some((describe(&config), devnet.traffic().sent_bytes));
                let head = devnet.shutdown().await?;
                let end = Some((head, fs::metadata(folder.path.join(LOG_FILE))?.len()));
                Ok(ChainFigures { end, location: folder.kept().map(quoted), crew })
            }
        }
    }
}
