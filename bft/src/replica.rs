//! Consensus as a node's sequencer.
//!
//! It has a thread and a runtime of its own. So clients and a devnet's workers cannot starve the
//! votes, and dropping the runtime ends every actor and closes the port.

use std::path::PathBuf;
use std::thread;
use std::time::Instant;

use proctor_chain_sim::Transaction;
use proctor_node::seam::{CommitError, Keeper, Ledger, Sequencer};
use proctor_node::{Folder, NodeError, Peers};
use tokio::sync::{mpsc, oneshot, watch};

use crate::Error;
use crate::context::{Proctor, Seat, Value};
use crate::engine::Engine;
use crate::gossip::{self, Letterbox};
use crate::history::undecided_blocks;
use crate::host::{Host, Parts};
use crate::proposer::Proposer;
use crate::route::Route;

/// Malachite's write-ahead log of the open height, which keeps a restart from voting twice.
pub(crate) const WAL_FILE: &str = "consensus.wal";

pub(crate) struct Replica {
    arrivals: mpsc::Sender<Vec<Transaction>>,
    backlog: watch::Sender<bool>,
    /// Dropped to stop the thread.
    running: oneshot::Sender<()>,
    thread: thread::JoinHandle<Result<(), Error>>,
}

impl Replica {
    /// Starts a validator, or a read-only node if the folder has no validator's key.
    pub(crate) fn start(
        folder: &Folder,
        ledger: Ledger,
        peers: Option<&Peers>,
        proposer: Proposer,
    ) -> Result<Self, NodeError> {
        let context = Proctor::new(ledger.history().genesis().clone());
        let has_key = folder.validator_key_file().symlink_metadata().is_ok();
        let key = has_key.then(|| folder.validator_key(&context.genesis)).transpose()?;
        let seat = key.as_ref().and_then(|key| context.genesis.validator_index(&key.address()));
        let seat = seat.map_or(Seat::NONE, Seat);
        let from_file = || Peers::load(&folder.peers_file(), &context.genesis);
        let peers = peers.cloned().map_or_else(from_file, Ok)?;
        let route = Route::new(&peers, &context.genesis, seat)?;
        let wal = folder.dir().join(WAL_FILE);
        let undecided = undecided_blocks(&context, &wal)?;

        let backlog = watch::Sender::new(false);
        let (arrivals, outgoing) = mpsc::channel(4_096);
        let (running, stop) = oneshot::channel();
        let round_wait = route.round_wait;
        let parts =
            Parts { context, ledger, seat, key, proposer, round_wait, backlog: backlog.clone() };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(NodeError::Thread)?;
        let thread = thread::Builder::new().name("consensus".into()).spawn(move || {
            let _node = StopOnDrop(parts.ledger.clone());
            runtime.block_on(async {
                tokio::select! {
                    _ = stop => Ok(()),
                    ended = run(parts, route, wal, undecided, outgoing) => ended,
                }
            })
        });
        Ok(Self { arrivals, backlog, running, thread: thread.map_err(NodeError::Thread)? })
    }
}

async fn run(
    parts: Parts,
    route: Route,
    wal: PathBuf,
    undecided: Vec<Value>,
    outgoing: mpsc::Receiver<Vec<Transaction>>,
) -> Result<(), Error> {
    let engine =
        Engine::start(&parts.context, (parts.seat, parts.key.as_ref()), &route, &wal).await?;
    let (letterbox, receiving) = Letterbox::new(parts.ledger.clone(), parts.context.chain);
    tokio::spawn(receiving);
    tokio::spawn(gossip::send(parts.ledger.clone(), engine.network.clone(), outgoing));
    Host::new(parts, engine, letterbox, undecided).run().await
}

/// A node must not go on serving once its consensus has ended, even by a panic.
struct StopOnDrop(Ledger);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl Sequencer for Replica {
    fn pass_on(&mut self, transactions: Vec<Transaction>) {
        if !transactions.is_empty() {
            let _ = self.arrivals.try_send(transactions);
        }
    }

    fn advance(&mut self, keeper: &mut Keeper) -> Result<Option<Instant>, CommitError> {
        let waiting = keeper.pending() > 0;
        self.backlog.send_if_modified(|backlog| std::mem::replace(backlog, waiting) != waiting);
        Ok(None)
    }

    fn finish(self: Box<Self>) -> Result<(), NodeError> {
        drop(self.running);
        match self.thread.join().or(Err(NodeError::Panicked))? {
            Ok(()) | Err(Error::Stopped) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
