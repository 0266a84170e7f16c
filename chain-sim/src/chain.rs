//! Block execution. Producer, validators, restart and audit all go through `admit` and `run`.

use std::collections::{HashSet, VecDeque};
use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Beacon, Digest, Event, Refusal, State};
use serde::{Deserialize, Serialize};

use crate::block::{Authentic, Block, SealedBlock};
use crate::genesis::{Genesis, GenesisError};
use crate::hash::encode;
use crate::key::Key;
use crate::mempool::Mempool;
use crate::outcome::{check_outcome, complete, run};
use crate::seal::Seal;
use crate::transaction::{Transaction, TransactionError, Verified};
use crate::violation::Violation;
use crate::window::{Mark, Window, mark};

/// Where a chain stands.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
#[non_exhaustive]
pub struct Head {
    /// The number of blocks.
    pub height: u64,
    /// The last block's hash, or the chain's id while there is none.
    pub hash: Digest,
    /// The chain's time.
    pub time_ms: u64,
    /// The number of transactions in all blocks: the anchor for a new one.
    pub transactions: u64,
    /// The number of assignments in all blocks.
    pub assignments: u64,
    /// The running hash of all events.
    pub events: Digest,
}

/// What the contract made of one block.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The value of the block's beacon.
    pub beacon: Digest,
    /// What happened, in order.
    pub events: Vec<Event>,
    /// The operations that changed nothing, in the block's order.
    pub refusals: Vec<Refused>,
}

/// An operation that the contract refused.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
pub struct Refused {
    /// The transaction's place in its block.
    pub transaction: u32,
    /// The operation's place in its transaction.
    pub operation: u32,
    /// Why.
    pub refusal: Refusal,
}

/// A block that has joined the chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Executed {
    /// The block and its seal.
    pub sealed: SealedBlock,
    /// The chain's head with this block.
    pub head: Head,
    /// What the contract did.
    pub receipt: Receipt,
}

/// A valid next block that awaits the validators' votes, with the state that it leads to.
#[derive(Clone)]
pub struct Candidate {
    block: Block,
    hash: Digest,
    receipt: Receipt,
    state: State,
}

impl Candidate {
    /// The block.
    pub fn block(&self) -> &Block {
        &self.block
    }

    /// Its hash, which validators vote on.
    pub fn hash(&self) -> Digest {
        self.hash
    }
}

/// A chain in memory: its genesis, the contract's state and the latest transactions.
#[derive(Clone)]
pub struct Chain {
    genesis: Arc<Genesis>,
    id: Digest,
    head: Head,
    state: State,
    window: Window,
    /// A sealed block whose outcome was wrong has changed the state, which cannot be undone.
    broken: Option<Violation>,
}

impl Chain {
    /// A chain with no block yet.
    pub fn new(genesis: Genesis) -> Result<Self, GenesisError> {
        genesis.check()?;
        let id = genesis.id();
        Ok(Self {
            id,
            head: Head { hash: id, events: id, ..Head::default() },
            state: State::new(genesis.params.clone()),
            genesis: Arc::new(genesis),
            window: Window::default(),
            broken: None,
        })
    }

    /// The chain's settings.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
    }

    /// The hash of the genesis.
    pub fn id(&self) -> Digest {
        self.id
    }

    /// Where the chain stands.
    pub fn head(&self) -> Head {
        self.head
    }

    /// The contract's state after the last block.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Whether the next block may hold `transaction`, its signature aside.
    pub fn admits(&self, transaction: &Transaction) -> Result<(), TransactionError> {
        let limits = &self.genesis.limits;
        let (size_bytes, operations) = (transaction.size_bytes(), transaction.operations().len());
        TransactionError::within("transaction_bytes", limits.transaction_bytes, size_bytes)?;
        let most = Transaction::MAX_OPERATIONS as u64;
        TransactionError::within("transaction_operations", most, operations as u64)?;
        // One such transaction would keep an older Proctor from reading the log, refused or not.
        if transaction.rules() > self.state.rules() {
            let understood = |operation| self.state.understands(&transaction.sender(), operation);
            let all = transaction.operations().iter().try_for_each(understood);
            all.map_err(|refusal| TransactionError::Rules { refusal })?;
        }
        if self.window.contains(&transaction.hash()) {
            return Err(TransactionError::Replayed);
        }
        // A transaction enters at or after its anchor, so it expires before it is forgotten.
        let (anchor, count) = (transaction.anchor(), self.head.transactions);
        match count.checked_sub(anchor) {
            None => Err(TransactionError::Early { anchor, count }),
            Some(age) if age >= limits.replay_window => {
                Err(TransactionError::Expired { anchor, count })
            }
            Some(_) => Ok(()),
        }
    }

    /// Makes, seals and adds the next block as the lone producer. The time advances by
    /// `elapsed_ms`, up to the genesis's cap. An error changes nothing.
    pub fn produce(
        &mut self,
        key: &Key,
        elapsed_ms: u64,
        transactions: Vec<Verified>,
    ) -> Result<Executed, Violation> {
        if self.genesis.validators.len() > 1 {
            let message = "a block of this chain needs a quorum";
            return Err(Violation::new(self.head.height + 1, "seal", message));
        }
        let (mut block, beacon) = self.draft(key, 0, elapsed_ms, transactions)?;
        let receipt = complete(&mut self.state, &self.head, &mut block, &beacon);
        let hash = block.hash();
        let seal = Seal::producer(key, &self.id, &hash);
        Ok(self.adopt(SealedBlock { block, seal }, hash, receipt))
    }

    /// Makes a next block for validators to vote on, as the proposer of `round`.
    pub fn propose(
        &self,
        key: &Key,
        round: u32,
        elapsed_ms: u64,
        transactions: Vec<Verified>,
    ) -> Result<Candidate, Violation> {
        let (mut block, beacon) = self.draft(key, round, elapsed_ms, transactions)?;
        let mut state = self.state.clone();
        let receipt = complete(&mut state, &self.head, &mut block, &beacon);
        Ok(Candidate { hash: block.hash(), block, receipt, state })
    }

    /// Checks and executes another validator's proposal on a copy of the state.
    ///
    /// Two things are left to the caller, who knows the round and has a clock: that `block.round`
    /// is the present round unless the block is proposed again, and that its time is not ahead.
    pub fn validate(&self, block: Block) -> Result<Candidate, Violation> {
        self.validate_beside(block, &Mempool::default())
    }

    /// As [`validate`](Self::validate), without checking again the signatures that wait in this
    /// chain's `mempool`.
    pub fn validate_beside(&self, block: Block, mempool: &Mempool) -> Result<Candidate, Violation> {
        self.admit(&block)?;
        let beacon = block.authenticate(&self.genesis, &self.id, |one| mempool.vouches_for(one))?;
        let mut state = self.state.clone();
        let receipt = run(&mut state, &block, &beacon);
        check_outcome(&self.head, &block, &receipt)?;
        Ok(Candidate { hash: block.hash(), block, receipt, state })
    }

    /// Adds the candidate that `seal` decides for. An error changes nothing.
    pub fn commit(&mut self, candidate: Candidate, seal: Seal) -> Result<Executed, Violation> {
        let Candidate { block, hash, receipt, state } = candidate;
        self.check_place(&block)?;
        seal.check(&self.genesis, &self.id, &block, &hash)?;
        self.state = state;
        Ok(self.adopt(SealedBlock { block, seal }, hash, receipt))
    }

    /// Checks and adds a block that is final already.
    ///
    /// An error changes nothing, unless those who hold the keys sealed a wrong outcome (the rules
    /// `assignments` and `events`). The chain then refuses every further block.
    pub fn replay(&mut self, sealed: SealedBlock) -> Result<Executed, Violation> {
        self.advance(sealed.authenticate(&self.genesis, &self.id)?)
    }

    pub(crate) fn advance(&mut self, authentic: Authentic) -> Result<Executed, Violation> {
        let Authentic { sealed, hash, beacon } = authentic;
        self.admit(&sealed.block)?;
        let receipt = run(&mut self.state, &sealed.block, &beacon);
        check_outcome(&self.head, &sealed.block, &receipt)
            .inspect_err(|violation| self.broken = Some(violation.clone()))?;
        Ok(self.adopt(sealed, hash, receipt))
    }

    /// The next block, still without its outcome.
    fn draft(
        &self,
        key: &Key,
        round: u32,
        elapsed_ms: u64,
        transactions: Vec<Verified>,
    ) -> Result<(Block, Beacon), Violation> {
        let height = self.head.height + 1;
        let proposer = self.genesis.proposer(height, round);
        if self.genesis.validators[usize::from(proposer)] != key.into() {
            let message = format!("round {round} is not the turn of {}", key.address());
            return Err(Violation::new(height, "proposer", message));
        }
        let foreign = transactions.iter().position(|verified| verified.chain != self.id);
        let (beacon, value) = key.beacon_secret().prove(&self.id, height);
        let step_ms = elapsed_ms.min(self.genesis.limits.time_step_ms);
        let block = Block {
            parent: self.head.hash,
            height,
            time_ms: self.head.time_ms.saturating_add(step_ms),
            round,
            proposer,
            beacon,
            transactions: transactions.into_iter().map(|verified| verified.transaction).collect(),
            assignments: Vec::new(),
            events: Digest::default(),
        };
        if let Some(index) = foreign {
            return Err(block.bad_transaction(index, &TransactionError::Signature));
        }
        self.admit(&block)?;
        Ok((block, Beacon { value, contributor: key.address() }))
    }

    fn check_place(&self, block: &Block) -> Result<(), Violation> {
        if let Some(violation) = &self.broken {
            return Err(violation.clone());
        }
        let height = self.head.height + 1;
        if block.height != height {
            let message = format!("the block in this place has the height {}", block.height);
            return Err(Violation::new(height, "height", message));
        }
        if block.parent != self.head.hash {
            let message = format!("its parent is {}, not {}", block.parent, self.head.hash);
            return Err(Violation::new(height, "parent", message));
        }
        Ok(())
    }

    /// The checks against the head, which all come before the state changes.
    fn admit(&self, block: &Block) -> Result<(), Violation> {
        self.check_place(block)?;
        let (before_ms, cap_ms) = (self.head.time_ms, self.genesis.limits.time_step_ms);
        if block.time_ms.checked_sub(before_ms).is_none_or(|step_ms| step_ms > cap_ms) {
            let message = format!(
                "the time goes from {before_ms} to {} ms, and a step must be 0 to {cap_ms} ms",
                block.time_ms
            );
            return Err(Violation::new(block.height, "time", message));
        }
        let mut seen = HashSet::with_capacity(block.transactions.len());
        let (mut size_bytes, mut operations) = (0, 0);
        for (index, transaction) in block.transactions.iter().enumerate() {
            size_bytes += transaction.size_bytes();
            operations += transaction.operations().len() as u64;
            let fresh = seen.insert(mark(&transaction.hash()));
            self.admits(transaction)
                .and(if fresh { Ok(()) } else { Err(TransactionError::Replayed) })
                .and_then(|()| self.fits_block(size_bytes, operations))
                .map_err(|error| block.bad_transaction(index, &error))?;
        }
        Ok(())
    }

    pub(crate) fn fits_block(&self, bytes: u64, operations: u64) -> Result<(), TransactionError> {
        TransactionError::within("block_bytes", self.genesis.limits.block_bytes, bytes)?;
        TransactionError::within("block_operations", Block::MAX_OPERATIONS as u64, operations)
    }

    fn adopt(&mut self, sealed: SealedBlock, hash: Digest, receipt: Receipt) -> Executed {
        let block = &sealed.block;
        for transaction in &block.transactions {
            self.window.push(&transaction.hash(), self.genesis.limits.replay_window);
        }
        self.head = Head {
            height: block.height,
            hash,
            time_ms: block.time_ms,
            transactions: self.head.transactions + block.transactions.len() as u64,
            assignments: self.head.assignments + block.assignments.len() as u64,
            events: block.events,
        };
        Executed { sealed, head: self.head, receipt }
    }

    /// All that [`Chain::restored`] needs, unless the state is past trusting.
    pub(crate) fn snapshot(&self) -> Option<Vec<u8>> {
        self.broken.is_none().then(|| encode(&(self.head, &self.state, self.window.marks())))
    }

    pub(crate) fn restored(&self, snapshot: &[u8]) -> io::Result<Self> {
        let (head, state, marks): (Head, State, VecDeque<Mark>) = borsh::from_slice(snapshot)?;
        let (genesis, window) = (self.genesis.clone(), Window::from_marks(marks));
        Ok(Self { genesis, id: self.id, head, state, window, broken: None })
    }
}
