//! The network that a command's jobs run on: a running one, or a devnet of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use proctor_chain_sim::{Head, Key, LOG_FILE};
use proctor_contract::{JobStatus, Summary};
use proctor_node::Client;
use proctor_worker::{Devnet, DevnetConfig};

use super::JobArgs;
use crate::connection::connect;
use crate::devnet::describe;
use crate::exit::bad_input;
use crate::process::{input_cache, state_dir};
use crate::terminal::quoted;

/// A job's outcome does not wait longer than this for the figures of a node that has gone.
const STATUS_PATIENCE: Duration = Duration::from_secs(2);
const UNHURRIED_MS: u64 = 30_000;
/// How much of a sweep its workers hold in memory. The whole may be far more than the machine has.
const RESIDENT_BYTES: u64 = 32 << 20;

pub(crate) struct Network {
    pub(crate) client: Client,
    pub(crate) key: Key,
    place: Place,
}

enum Place {
    Remote { url: String },
    Embedded { devnet: Box<Devnet>, config: Box<DevnetConfig>, dir: PathBuf },
}

/// The chain as the job left it.
pub(super) struct ChainFigures {
    /// The head and the size of the log, unless the node could not be asked.
    pub(super) end: Option<(Head, u64)>,
    /// What to give to `proctor audit`.
    pub(super) location: String,
    /// The workers and the bytes that they sent, which only an embedded devnet can tell.
    pub(super) crew: Option<(String, u64)>,
}

impl Network {
    pub(super) async fn join(urls: &[String], key_file: Option<&Path>) -> anyhow::Result<Self> {
        let (client, key) = connect(urls, key_file).await?;
        Ok(Self {
            client,
            key,
            place: Place::Remote { url: urls.first().cloned().unwrap_or_default() },
        })
    }

    /// Starts a devnet of so many `workers`. Writing inputs down costs time, so it `keeps_inputs`
    /// only for a kind of job that is likely to be run on them again.
    pub(super) async fn embed(
        args: &JobArgs,
        workers: u32,
        keeps_inputs: bool,
    ) -> anyhow::Result<Self> {
        let input_cache = if keeps_inputs { input_cache()? } else { None };
        let dir = args.dir.clone().map_or_else(new_folder, Ok)?;
        let mut config = args.crew.config(dir.clone());
        (config.workers, config.input_cache) = (workers, input_cache);
        config.resident_bytes = keeps_inputs.then_some(RESIDENT_BYTES);
        let devnet = Box::new(Devnet::start(config.clone()).await?);
        let (client, key) = connect(&[devnet.url().to_owned()], args.key.as_deref()).await?;
        Ok(Self { client, key, place: Place::Embedded { devnet, config: Box::new(config), dir } })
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
                Ok(ChainFigures { end, location: url, crew: None })
            }
            Place::Embedded { devnet, config, dir } => {
                drop(self.client);
                let crew = Some((describe(&config), devnet.traffic().sent_bytes));
                let head = devnet.shutdown().await?;
                let end = Some((head, fs::metadata(dir.join(LOG_FILE))?.len()));
                Ok(ChainFigures { end, location: quoted(&dir), crew })
            }
        }
    }
}

/// A folder of its own for each run, so that any number can run at once and all can be audited.
fn new_folder() -> anyhow::Result<PathBuf> {
    let runs = state_dir().join("runs");
    let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let prefix = format!("{seconds}-");
    let create = |()| tempfile::Builder::new().prefix(&prefix).rand_bytes(4).tempdir_in(&runs);
    fs::create_dir_all(&runs).and_then(create).map(tempfile::TempDir::keep).map_err(|cause| {
        bad_input(format!("{}: {cause}; name a folder for the chain with --dir", runs.display()))
    })
}
