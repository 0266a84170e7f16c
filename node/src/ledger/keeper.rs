//! All that follows from a block, whoever decided it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use proctor_chain_sim::{
    Block, Candidate, Chain, Executed, Head, Mempool, MempoolLimits, Reader, Receipt, Store,
    StoreError, Transaction, TransactionError, Verified, Violation,
};
use proctor_contract::{Address, Digest};
use tokio::sync::{oneshot, watch};

use super::early::Early;
use super::subscribers::{Subscribers, Updates};
use crate::metrics::Metrics;
use crate::wire::{Outcome, RefusedOperation};

/// Why a block was not added.
#[derive(Debug)]
pub enum CommitError {
    /// It breaks a rule, and the log is as it was.
    Refused(Violation),
    /// A write failed. The node stops with that error before it serves anything more.
    Halted,
}

/// The chain on disk, what waits for a block, and who waits to hear of one.
pub struct Keeper {
    store: Store,
    mempool: Mempool,
    /// What has entered the mempool since the sequencer last heard.
    arrivals: Vec<Transaction>,
    early: Early,
    /// Senders that wait for a transaction of the mempool.
    waiters: HashMap<Digest, Vec<oneshot::Sender<Outcome>>>,
    /// By the newest rules that they read.
    subscribers: BTreeMap<u16, Subscribers>,
    heads: watch::Sender<Head>,
    metrics: Arc<Metrics>,
    /// The write that failed, after which the chain in memory is ahead of the log.
    failure: Option<StoreError>,
}

impl Keeper {
    pub(crate) fn new(store: Store, limits: MempoolLimits, metrics: Arc<Metrics>) -> Self {
        let keeper = Self {
            mempool: Mempool::new(limits),
            arrivals: Vec::new(),
            early: Early::default(),
            waiters: HashMap::new(),
            subscribers: BTreeMap::new(),
            heads: watch::Sender::new(store.chain().head()),
            failure: None,
            store,
            metrics,
        };
        keeper.metrics.start_from(keeper.chain().state());
        keeper.set_gauges();
        keeper
    }

    /// The chain after its last synced block.
    pub fn chain(&self) -> &Chain {
        self.store.chain()
    }

    pub(crate) fn history(&self) -> Reader {
        self.store.reader()
    }

    pub(super) fn heads(&self) -> watch::Receiver<Head> {
        self.heads.subscribe()
    }

    /// How many transactions wait for a block.
    pub fn pending(&self) -> usize {
        self.mempool.len()
    }

    /// The transactions for the next block.
    pub(crate) fn select(&self) -> Vec<Verified> {
        self.mempool.select(self.chain())
    }

    /// The same, until they have `enough_bytes`.
    pub fn select_within(&self, enough_bytes: u64) -> Vec<Verified> {
        self.mempool.select_within(self.chain(), enough_bytes)
    }

    /// Executes another validator's proposal.
    pub fn validate(&self, block: Block) -> Result<Candidate, Violation> {
        self.chain().validate_beside(block, &self.mempool)
    }

    /// Takes transactions from another node into the mempool. They are not passed on, and nobody
    /// hears of a refusal.
    pub fn admit_relayed(&mut self, transactions: Vec<Verified>) {
        let height = self.chain().head().height;
        self.admit_heard(transactions.into_iter().map(|transaction| (height, transaction)));
        self.metrics.pending.set(self.mempool.len() as i64);
    }

    /// Each comes with the height at which it was first heard.
    fn admit_heard(&mut self, heard: impl IntoIterator<Item = (u64, Verified)>) {
        for (height, transaction) in heard {
            let admitted = self.mempool.insert(self.store.chain(), transaction.clone());
            if matches!(admitted, Err(TransactionError::Early { .. })) {
                self.early.hold(height, transaction);
            }
        }
    }

    /// Takes a transaction into the mempool. That it is there already is no error.
    pub(crate) fn admit(&mut self, transaction: Verified) -> Result<(), TransactionError> {
        let arrival = Transaction::clone(&transaction);
        match self.mempool.insert(self.store.chain(), transaction) {
            Ok(()) => self.arrivals.push(arrival),
            Err(TransactionError::Pending) => {}
            Err(error) => return Err(error),
        }
        self.metrics.pending.set(self.mempool.len() as i64);
        Ok(())
    }

    /// As [`admit`](Self::admit), and tells later what became of the transaction.
    pub(crate) fn admit_and_watch(
        &mut self,
        transaction: Verified,
    ) -> Result<oneshot::Receiver<Outcome>, TransactionError> {
        let hash = transaction.hash();
        self.admit(transaction)?;
        let (waiter, outcome) = oneshot::channel();
        let waiters = self.waiters.entry(hash).or_default();
        waiters.retain(|waiter| !waiter.is_closed());
        waiters.push(waiter);
        Ok(outcome)
    }

    pub(super) fn take_arrivals(&mut self) -> Vec<Transaction> {
        std::mem::take(&mut self.arrivals)
    }

    /// All that holds for `account` now, and then the notices of every later block, as far as a
    /// reader of these `rules` can make them out.
    pub(crate) fn subscribe(&mut self, account: Address, rules: u16) -> Updates {
        let chain = self.store.chain();
        let first = || Subscribers::new(rules, self.metrics.dropped_subscribers.clone());
        self.subscribers.entry(rules).or_insert_with(first).add(
            account,
            &chain.head(),
            &chain.state().standing(&account),
        )
    }

    /// Has `extend` add one block to the store, which syncs it, and only then announces it.
    pub fn commit(
        &mut self,
        extend: impl FnOnce(&mut Store) -> Result<Executed, StoreError>,
    ) -> Result<Executed, CommitError> {
        let began = Instant::now();
        let executed = match extend(&mut self.store) {
            Ok(executed) => executed,
            Err(StoreError::Refused(violation)) => return Err(CommitError::Refused(violation)),
            Err(failure) => {
                self.failure.get_or_insert(failure);
                return Err(CommitError::Halted);
            }
        };
        let took = began.elapsed();
        let Executed { sealed, head, receipt, .. } = &executed;
        // Senders hear first, so that they are free to answer the notices at once.
        for (index, transaction) in (0..).zip(&sealed.block.transactions) {
            let hash = transaction.hash();
            self.tell(&hash, || included(hash, head.height, index, receipt, head));
        }
        let notices = self.store.chain().state().notices(&receipt.events);
        self.subscribers.values_mut().for_each(|group| group.publish(head, &notices));
        self.heads.send_replace(*head);
        for (hash, error) in self.mempool.settle(self.store.chain()) {
            self.metrics.count_refusal(&error);
            self.tell(&hash, || error.clone().into());
        }
        let early = self.early.release(head.height);
        self.admit_heard(early);
        self.metrics.count_block(&executed, self.chain().state(), took);
        self.set_gauges();
        Ok(executed)
    }

    pub(super) fn check_sound(&mut self) -> Result<(), StoreError> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn tell(&mut self, hash: &Digest, outcome: impl Fn() -> Outcome) {
        for waiter in self.waiters.remove(hash).unwrap_or_default() {
            let _ = waiter.send(outcome());
        }
    }

    fn set_gauges(&self) {
        self.metrics.height.set(self.chain().head().height as i64);
        self.metrics.rules.set(self.chain().state().rules().into());
        self.metrics.log_bytes.set(self.store.reader().log_bytes() as i64);
        self.metrics.pending.set(self.mempool.len() as i64);
    }
}

/// The outcome of the transaction at `index` of the block at `height`, told when `head` is newest.
pub(crate) fn included(
    hash: Digest,
    height: u64,
    index: u32,
    receipt: &Receipt,
    head: &Head,
) -> Outcome {
    let first = receipt.refusals.partition_point(|refused| refused.transaction < index);
    let own = receipt.refusals[first..].iter().take_while(|refused| refused.transaction == index);
    let refusals = own.map(|refused| RefusedOperation {
        operation: refused.operation,
        refusal: refused.refusal.clone(),
    });
    Outcome::Included { hash, height, anchor: head.transactions, refusals: refusals.collect() }
}
