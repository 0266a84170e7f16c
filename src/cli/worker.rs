//! `proctor worker`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use proctor::chain::{Key, TransactionError};
use proctor::contract::Refusal;
use proctor::internal::{size, state_dir};
use proctor::node::{Client, ClientError, Reader};
use proctor::worker::{Error, Strategy, Worker, WorkerConfig};

use crate::connection::{AccountArgs, ListenArgs};
use crate::devnet::strategy;
use crate::exit::bad_input;
use crate::process::{block_on, interrupted};

const KEY_FILE: &str = "worker.key";
const REDIAL_PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    /// Where it keeps its blobs and, without --key, its key [default: under your state directory]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    listen: ListenArgs,
    /// Memory for the tasks under way, such as 8G [default: half of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_memory: Option<u64>,
    /// Disk space for the blobs of all jobs, and for what is kept between jobs [default: 32G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_disk: Option<u64>,
    /// The part of that space for inputs and compiled modules that are kept in DIR/kept for later
    /// jobs; 0 keeps nothing [default: what running jobs do not use]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_kept: Option<u64>,
    /// Fuel for one WebAssembly task [default: no limit]
    #[arg(long, value_name = "N")]
    max_fuel: Option<u64>,
    /// How many tasks compute at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4096))]
    slots: Option<u32>,
    /// Lie in this way, to try a network out
    #[arg(long, value_name = "S", value_parser = strategy())]
    strategy: Option<Strategy>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    block_on(async {
        let mut interrupted = interrupted()?;
        let mut worker = tokio::select! {
            () = &mut interrupted => return Ok(()),
            worker = join(&args) => worker?,
        };
        tokio::select! {
            () = interrupted => {}
            () = worker.stopped() => return Err(Error::Disconnected.into()),
        }
        worker.shutdown().await;
        Ok(())
    })
}

/// Starts in the user's folder, or else in one of our own: the key's, or the first that is free.
/// So several workers can share a machine with no flags, and each keeps its identity.
async fn join(args: &Args) -> anyhow::Result<Worker> {
    let given_key = args.account.key.as_deref().map(Key::load).transpose()?;
    let reader = reach(async || Reader::connect(&args.account.nodes.urls).await).await?;
    let ours = state_dir().join("workers").join(reader.genesis().id().short());
    let of_key = given_key.as_ref().map(|key| ours.join(key.address().short()));
    let fixed_dir = args.dir.clone().or(of_key);
    let mut number = 0u32;
    loop {
        number += 1;
        let dir = fixed_dir.clone().unwrap_or_else(|| ours.join(number.to_string()));
        let key = given_key.clone().map_or_else(|| Key::load_or_create(&dir.join(KEY_FILE)), Ok)?;
        let address = key.address();
        match start(args, &reader, key, dir).await {
            Ok(worker) => {
                say!("Worker {} serves at {}.", address.short(), worker.endpoints().join(", "));
                let _ = writeln!(std::io::stdout(), "{address}");
                return Ok(worker);
            }
            Err(Error::FolderInUse { .. }) if fixed_dir.is_none() => {}
            Err(Error::Client(
                ClientError::Refused(Refusal::NotAdmittedToWork)
                | ClientError::NotTaken(TransactionError::UnknownSender),
            )) => {
                return Err(bad_input(format!(
                    "this key is not admitted as a worker: ask the operator to admit {address}"
                )));
            }
            Err(error) => return Err(error.into()),
        }
    }
}

/// Waits for a node, since a machine that boots may start its worker first, and a node may go down
/// between any two questions.
async fn reach<T>(ask: impl AsyncFn() -> Result<T, ClientError>) -> Result<T, ClientError> {
    let mut told = false;
    loop {
        match ask().await {
            Err(error @ ClientError::Unreachable(_)) => {
                if !std::mem::replace(&mut told, true) {
                    tracing::warn!("{error}; still trying");
                }
                tokio::time::sleep(REDIAL_PAUSE).await;
            }
            other => return other,
        }
    }
}

async fn start(args: &Args, reader: &Reader, key: Key, dir: PathBuf) -> Result<Worker, Error> {
    let mut config = WorkerConfig::default();
    config.dir = Some(dir);
    config.listen = args.listen.listen();
    let limits = &mut config.limits;
    limits.memory_bytes = args.max_memory.unwrap_or(limits.memory_bytes);
    limits.disk_bytes = args.max_disk.unwrap_or(limits.disk_bytes);
    limits.kept_bytes = args.max_kept.unwrap_or(limits.kept_bytes);
    limits.fuel = args.max_fuel.unwrap_or(limits.fuel);
    limits.slots = args.slots.unwrap_or(limits.slots);
    let client = reach(async || Client::new(reader.clone(), key.clone()).await).await?;
    match args.strategy {
        Some(strategy) => Worker::start_lying(&client, &key, config, strategy).await,
        None => Worker::start(&client, &key, config).await,
    }
}
