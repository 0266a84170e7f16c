//! Transactions that wait for a block.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap, VecDeque};

use proctor_contract::{Address, Digest, Operation};

use crate::chain::Chain;
use crate::key::Signature;
use crate::transaction::{Transaction, TransactionError, Verified};

/// Bounds on what waits. Sizes count each transaction's encoding and its decoded operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MempoolLimits {
    /// Transactions of one account.
    pub account_pending: u64,
    /// Their size. An account's only transaction may be larger.
    pub account_pending_bytes: u64,
    /// The size of all transactions.
    pub pending_bytes: u64,
}

impl Default for MempoolLimits {
    fn default() -> Self {
        Self { account_pending: 16_384, account_pending_bytes: 16 << 20, pending_bytes: 128 << 20 }
    }
}

/// A bounded pool in which no account can crowd out another.
///
/// A block is made with [`select`](Self::select), and every block that joins the chain is followed
/// by [`settle`](Self::settle).
#[derive(Debug, Default)]
pub struct Mempool {
    limits: MempoolLimits,
    queues: BTreeMap<Address, Queue>,
    hashes: HashMap<Digest, Signature>,
    size_bytes: u64,
    arrivals: u64,
    evicted: Vec<(Digest, TransactionError)>,
}

#[derive(Debug, Default)]
struct Queue {
    /// With their numbers of arrival, oldest first.
    waiting: VecDeque<(u64, Verified)>,
    size_bytes: u64,
}

fn footprint_bytes(transaction: &Transaction) -> u64 {
    transaction.size_bytes() + size_of_val::<[Operation]>(transaction.operations()) as u64
}

fn busy(name: &str, limit: u64) -> TransactionError {
    TransactionError::Busy { name: name.into(), limit }
}

impl Mempool {
    /// An empty pool.
    pub fn new(limits: MempoolLimits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// How many transactions wait.
    pub fn len(&self) -> usize {
        self.hashes.len()
    }

    /// Whether nothing waits.
    pub fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }

    /// Whether the transaction with this hash waits.
    pub fn contains(&self, hash: &Digest) -> bool {
        self.hashes.contains_key(hash)
    }

    /// Whether `transaction` waits with this very signature, which its hash does not cover.
    pub(crate) fn vouches_for(&self, transaction: &Transaction) -> bool {
        self.hashes.get(&transaction.hash()) == Some(&transaction.signature())
    }

    /// Adds a transaction. A full pool makes room at the cost of the account that holds the most.
    pub fn insert(&mut self, chain: &Chain, transaction: Verified) -> Result<(), TransactionError> {
        if transaction.chain != chain.id() {
            return Err(TransactionError::Signature);
        }
        chain.admits(&transaction)?;
        let sender = transaction.sender();
        if !chain.state().knows(&sender) {
            return Err(TransactionError::UnknownSender);
        }
        if self.contains(&transaction.hash()) {
            return Err(TransactionError::Pending);
        }
        let size_bytes = footprint_bytes(&transaction);
        let mut held_bytes = size_bytes;
        if let Some(queue) = self.queues.get(&sender) {
            held_bytes += queue.size_bytes;
            if queue.waiting.len() as u64 >= self.limits.account_pending {
                return Err(busy("account_pending", self.limits.account_pending));
            }
            if held_bytes > self.limits.account_pending_bytes {
                return Err(busy("account_pending_bytes", self.limits.account_pending_bytes));
            }
        }
        while self.size_bytes + size_bytes > self.limits.pending_bytes {
            self.evict_from_above(held_bytes)?;
        }
        self.arrivals += 1;
        self.size_bytes += size_bytes;
        self.hashes.insert(transaction.hash(), transaction.signature());
        let queue = self.queues.entry(sender).or_default();
        queue.size_bytes += size_bytes;
        queue.waiting.push_back((self.arrivals, transaction));
        Ok(())
    }

    /// Drops the newest transaction of the largest account, if that holds more than `held_bytes`.
    fn evict_from_above(&mut self, held_bytes: u64) -> Result<(), TransactionError> {
        let full = busy("pending_bytes", self.limits.pending_bytes);
        let largest = self.queues.values_mut().max_by_key(|queue| queue.size_bytes);
        let Some(queue) = largest.filter(|queue| queue.size_bytes > held_bytes) else {
            return Err(full);
        };
        let Some((_, victim)) = queue.waiting.pop_back() else { return Err(full) };
        queue.size_bytes -= footprint_bytes(&victim);
        if queue.waiting.is_empty() {
            self.queues.remove(&victim.sender());
        }
        self.size_bytes -= footprint_bytes(&victim);
        self.hashes.remove(&victim.hash());
        self.evicted.push((victim.hash(), full));
        Ok(())
    }

    /// The transactions for the next block, in their order of arrival. If not all fit, accounts
    /// get equal shares of the block's bytes. They stay in the pool, as a proposal may fail.
    ///
    /// Everyone waits while a block executes, so no account gets more operations into one than a
    /// single transaction may hold.
    pub fn select(&self, chain: &Chain) -> Vec<Verified> {
        self.select_within(chain, u64::MAX)
    }

    /// As [`select`](Self::select), but takes no more once it has `enough_bytes`.
    pub fn select_within(&self, chain: &Chain, enough_bytes: u64) -> Vec<Verified> {
        let queues: Vec<_> = self.queues.values().map(|queue| &queue.waiting).collect();
        // The account with the fewest bytes in the block goes next, and the oldest among equals.
        let turn = |taken_bytes: u64, account: usize, place: usize| {
            let (arrival, _) = queues[account].get(place)?;
            Some(Reverse((taken_bytes, *arrival, account, place)))
        };
        let mut turns: BinaryHeap<_> = (0..queues.len()).filter_map(|a| turn(0, a, 0)).collect();
        let (mut chosen, mut shares) = (Vec::new(), vec![0; queues.len()]);
        let (mut block_bytes, mut block_operations) = (0, 0);
        while block_bytes < enough_bytes
            && let Some(Reverse((mut taken_bytes, arrival, account, place))) = turns.pop()
        {
            let (_, transaction) = &queues[account][place];
            if chain.admits(transaction).is_ok() {
                let bytes = block_bytes + transaction.size_bytes();
                let operations = block_operations + transaction.operations().len() as u64;
                shares[account] += transaction.operations().len().max(1);
                if shares[account] > Transaction::MAX_OPERATIONS
                    || chain.fits_block(bytes, operations).is_err()
                {
                    continue;
                }
                (block_bytes, block_operations) = (bytes, operations);
                taken_bytes += transaction.size_bytes();
                chosen.push((arrival, transaction));
            }
            turns.extend(turn(taken_bytes, account, place + 1));
        }
        chosen.sort_unstable_by_key(|(arrival, _)| *arrival);
        chosen.into_iter().map(|(_, transaction)| transaction.clone()).collect()
    }

    /// Forgets what the chain now holds. Returns the transactions that expired or were pushed out
    /// since the last call, so that their senders can be told.
    pub fn settle(&mut self, chain: &Chain) -> Vec<(Digest, TransactionError)> {
        let mut dropped = std::mem::take(&mut self.evicted);
        dropped.retain(|(hash, _)| !self.hashes.contains_key(hash));
        self.queues.retain(|_, queue| {
            queue.waiting.retain(|(_, transaction)| {
                let Err(error) = chain.admits(transaction) else { return true };
                queue.size_bytes -= footprint_bytes(transaction);
                self.size_bytes -= footprint_bytes(transaction);
                self.hashes.remove(&transaction.hash());
                if error != TransactionError::Replayed {
                    dropped.push((transaction.hash(), error));
                }
                false
            });
            !queue.waiting.is_empty()
        });
        dropped
    }
}
