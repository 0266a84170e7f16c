//! The thread that owns the chain.
//!
//! A [`Sequencer`] decides what the next block is, and the [`Keeper`] does all that follows from a
//! block. Everything else reaches the chain by handing the thread a closure through a [`Ledger`].
//! Closures run between blocks, so they never see one that is not synced, and those that arrive
//! while a block syncs make up the next block's batch.

mod early;
mod keeper;
mod subscribers;

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use proctor_chain_sim::{Head, Reader, StoreError, Transaction};
use tokio::sync::{oneshot, watch};

pub(crate) use self::keeper::included;
pub use self::keeper::{CommitError, Keeper};
use crate::NodeError;

/// The longest that a stream of requests may hold up the next block.
const REQUEST_SLICE: Duration = Duration::from_millis(10);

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

enum Request {
    Run(Box<dyn FnOnce(&mut Keeper) + Send>),
    Stop,
}

/// The ledger's thread has ended.
#[derive(Debug)]
pub struct Stopped;

/// The way to the chain from any other thread.
#[derive(Clone)]
pub struct Ledger {
    /// Each sender awaits its answer, so the limits on connections and their requests bound this.
    requests: Sender<Request>,
    history: Reader,
    heads: watch::Receiver<Head>,
}

/// The requests that the ledger's thread has yet to serve.
pub(crate) struct Inbox(Receiver<Request>);

impl Ledger {
    pub(crate) fn new(keeper: &Keeper) -> (Self, Inbox) {
        let (requests, inbox) = mpsc::channel();
        (Self { requests, history: keeper.history(), heads: keeper.heads() }, Inbox(inbox))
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

impl Inbox {
    /// The body of the ledger's thread.
    pub(crate) fn serve(
        self,
        keeper: &mut Keeper,
        sequencer: &mut dyn Sequencer,
    ) -> Result<(), StoreError> {
        loop {
            sequencer.pass_on(keeper.take_arrivals());
            let wake = match sequencer.advance(keeper) {
                Err(CommitError::Refused(violation)) => return Err(violation.into()),
                advanced => advanced.unwrap_or_default(),
            };
            keeper.check_sound()?;
            let mut next = match wake {
                None => Some(self.0.recv().unwrap_or(Request::Stop)),
                Some(wake) => match self.0.recv_timeout(wake.duration_since(Instant::now())) {
                    Err(RecvTimeoutError::Timeout) => None,
                    received => Some(received.unwrap_or(Request::Stop)),
                },
            };
            let began = Instant::now();
            while let Some(request) = next {
                let Request::Run(work) = request else { return Ok(()) };
                work(keeper);
                keeper.check_sound()?;
                next = (began.elapsed() < REQUEST_SLICE).then(|| self.0.try_recv().ok()).flatten();
            }
        }
    }
}
