//! The thread that owns the chain.
//!
//! A [`Sequencer`] decides what the next block is, and the [`Keeper`] does all that follows from a
//! block. Everything else reaches the chain by handing the thread a closure through a [`Ledger`].
//! Closures run between blocks, so they never see one that is not synced, and those that arrive
//! while a block syncs make up the next block's batch.

mod early;
mod inbox;
mod keeper;
mod subscribers;

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::Instant;

use proctor_chain_sim::{Head, Reader, Transaction};
use tokio::sync::{Semaphore, oneshot, watch};

use self::inbox::{Inbox, Request};
pub(crate) use self::keeper::included;
pub use self::keeper::{CommitError, Keeper};
use crate::NodeError;

/// Queries that the ledger's thread has yet to answer. The askers of any more wait their turn.
const WAITING_QUERIES: usize = 1_024;

/// Who decides the next block. It runs on the ledger's thread and adds blocks with
/// [`Keeper::commit`]; one that decides elsewhere commits through [`Ledger::with`] instead.
pub trait Sequencer: Send + 'static {
    /// Hears of transactions that have entered the mempool, to pass them on to other nodes.
    fn pass_on(&mut self, _transactions: Vec<Transaction>) {}

    /// Runs after every batch of requests, and returns when it must run again without one. An
    /// error stops the node.
    fn advance(&mut self, keeper: &mut Keeper) -> Result<Option<Instant>, CommitError>;

    /// Runs last, while the folder is still locked, and tells if the sequencer stopped the node.
    fn finish(self: Box<Self>) -> Result<(), NodeError> {
        Ok(())
    }
}

/// The ledger's thread has ended.
#[derive(Debug)]
pub struct Stopped;

/// The way to the chain from any other thread.
#[derive(Clone)]
pub struct Ledger {
    /// Queries have a limit. The rest are served first, and take less time than checking the
    /// signatures that they bring.
    requests: Sender<Request>,
    query_places: Arc<Semaphore>,
    history: Reader,
    heads: watch::Receiver<Head>,
}

impl Ledger {
    pub(crate) fn new(keeper: &Keeper) -> (Self, Inbox) {
        let (requests, inbox) = mpsc::channel();
        let (history, heads) = (keeper.history(), keeper.heads());
        let query_places = Arc::new(Semaphore::new(WAITING_QUERIES));
        (Self { requests, query_places, history, heads }, Inbox::new(inbox))
    }

    /// Runs `work` between two blocks. No block is made meanwhile, so it must be short.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Keeper) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (answer, answered) = oneshot::channel();
        let run = Box::new(move |keeper: &mut Keeper| drop(answer.send(work(keeper))));
        self.requests.send(Request::Run(run)).map_err(|_| Stopped)?;
        answered.await.map_err(|_| Stopped)
    }

    /// As [`with`](Self::with), for what anyone may ask without a key. It gives way to transactions,
    /// since deadlines run while those wait.
    pub(crate) async fn query<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Keeper) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let place = self.query_places.clone().acquire_owned().await;
        let (answer, answered) = oneshot::channel();
        let run = Box::new(move |keeper: &mut Keeper| {
            let _place = place;
            if !answer.is_closed() {
                drop(answer.send(work(keeper)));
            }
        });
        self.requests.send(Request::Query(run)).map_err(|_| Stopped)?;
        answered.await.map_err(|_| Stopped)
    }

    /// The synced blocks, which are read without the ledger's thread.
    pub fn history(&self) -> &Reader {
        &self.history
    }

    /// The head, as it moves.
    pub(crate) fn heads(&self) -> watch::Receiver<Head> {
        self.heads.clone()
    }

    /// Ends the thread once it has served the requests that came before.
    pub fn stop(&self) {
        let _ = self.requests.send(Request::Stop);
    }
}
