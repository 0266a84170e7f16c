//! The JSON-RPC methods. `docs/rpc.md` describes each, and a test holds it to that.

mod explorer;
mod intake;
mod queries;
mod subscriptions;

use std::sync::Arc;

use jsonrpsee::RpcModule;
use jsonrpsee::core::{JsonRawValue, RegisterMethodError, RpcResult};
use jsonrpsee::server::Methods;
use jsonrpsee::types::{ErrorObjectOwned, ParamsSequence};
use proctor_chain_sim::{Reader, StoreError};
use proctor_contract::{Digest, RULES_VERSION};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use crate::ledger::{Ledger, Stopped};
use crate::metrics::Metrics;
use crate::wire::code;

/// How many reads of the disk, and how many slices of signatures, are worked on at once.
const DISK_READS: usize = 4;
const SIGNATURE_SLICES: usize = 8;

/// An answer that is encoded already, or `null`.
type Json = Option<Box<JsonRawValue>>;

/// What the methods work with.
struct Context {
    ledger: Ledger,
    chain: Digest,
    known_liars: u32,
    metrics: Arc<Metrics>,
    disk_reads: Arc<Semaphore>,
    searches: Arc<Semaphore>,
    signature_slices: Arc<Semaphore>,
}

/// Every method that a node serves.
pub(crate) fn methods(ledger: Ledger, metrics: Arc<Metrics>, known_liars: u32) -> Methods {
    let mut module = RpcModule::new(Context {
        chain: ledger.history().genesis().id(),
        known_liars,
        ledger,
        metrics,
        disk_reads: Arc::new(Semaphore::new(DISK_READS)),
        searches: Arc::new(Semaphore::new(1)),
        signature_slices: Arc::new(Semaphore::new(SIGNATURE_SLICES)),
    });
    register(&mut module).expect("no two methods have one name");
    module.into()
}

fn register(module: &mut RpcModule<Context>) -> Result<(), RegisterMethodError> {
    module.register_async_method("proctor_send", |p, c, _| intake::send(p, c))?;
    module.register_async_method("proctor_commit", |p, c, _| intake::commit(p, c))?;
    module.register_method("proctor_genesis", |_, c, _| queries::genesis(c))?;
    module.register_async_method("proctor_status", |_, c, _| queries::status(c))?;
    module.register_async_method("proctor_block", |p, c, _| queries::block(p, c))?;
    module.register_async_method("proctor_rawBlocks", |p, c, _| queries::raw_blocks(p, c))?;
    module.register_async_method("proctor_find", |p, c, _| queries::find(p, c))?;
    module.register_async_method("proctor_job", |p, c, _| queries::job(p, c))?;
    module.register_async_method("proctor_jobs", |p, c, _| queries::jobs(p, c))?;
    module.register_async_method("proctor_worker", |p, c, _| queries::worker(p, c))?;
    module.register_async_method("proctor_workers", |_, c, _| queries::workers(c))?;
    module.register_async_method("proctor_admissions", |_, c, _| queries::admissions(c))?;
    module.register_async_method("explorer_jobs", |p, c, _| explorer::jobs(p, c))?;
    module.register_async_method("explorer_history", |p, c, _| explorer::history(p, c))?;
    module.register_async_method("explorer_blocks", |p, c, _| explorer::blocks(p, c))?;
    module.register_async_method("explorer_block", |p, c, _| explorer::block(p, c))?;
    module.register_async_method("explorer_search", |p, c, _| explorer::search(p, c))?;
    module.register_subscription(
        "proctor_subscribeBlocks",
        "proctor_newBlock",
        "proctor_unsubscribeBlocks",
        |_, sink, c, _| subscriptions::blocks(sink, c),
    )?;
    module.register_subscription(
        "proctor_subscribeAccount",
        "proctor_update",
        "proctor_unsubscribeAccount",
        |p, sink, c, _| subscriptions::account(p, sink, c),
    )?;
    // This comes last, so that it lists the others.
    let mut names: Vec<_> = module.method_names().chain(["proctor_methods"]).collect();
    names.sort_unstable();
    module.register_method("proctor_methods", move |_, _, _| names.clone())?;
    Ok(())
}

impl Context {
    /// Reads the chain's history off the async threads.
    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T, StoreError> + Send + 'static,
    ) -> RpcResult<T> {
        let turn = self.disk_reads.clone().acquire_owned().await;
        let history = self.ledger.history().clone();
        let (read, _turn) =
            spawn_blocking(move || (read(&history), turn)).await.or(Err(Stopped))?;
        read.map_err(|cause| {
            // The cause names files, which are the operator's business only.
            tracing::error!("{cause}");
            error(code::STORAGE, "the node cannot read its folder; its own output says why")
        })
    }

    /// The same for a read that may go through the whole history. Those take turns, so that they
    /// cannot hold up the rest.
    async fn search<T: Send + 'static>(
        &self,
        search: impl FnOnce(&Reader) -> Result<T, StoreError> + Send + 'static,
    ) -> RpcResult<T> {
        let turn = self.searches.clone().acquire_owned().await;
        self.read(move |history| {
            let _turn = turn;
            search(history)
        })
        .await
    }

    /// The same for a view that can be megabytes of JSON, which is no work for an async thread.
    async fn read_json<F>(&self, view: F) -> RpcResult<Json>
    where
        F: FnOnce(&Reader) -> Result<Option<serde_json::Result<Box<JsonRawValue>>>, StoreError>,
        F: Send + 'static,
    {
        self.read(view).await?.transpose().map_err(|cause| error(code::STORAGE, cause.to_string()))
    }
}

/// The last parameter of a method that tells of jobs: the newest rules that its caller can read.
/// Callers of release 1 leave it out, and would give up at an ending that they do not know.
fn rules_read(params: &mut ParamsSequence<'_>) -> RpcResult<u16> {
    Ok(params.optional_next()?.unwrap_or(1).clamp(1, RULES_VERSION))
}

fn error(code: i32, message: impl Into<String>) -> ErrorObjectOwned {
    ErrorObjectOwned::owned(code, message, None::<()>)
}

impl From<Stopped> for ErrorObjectOwned {
    fn from(_: Stopped) -> Self {
        error(code::BUSY, "the node is stopping")
    }
}
