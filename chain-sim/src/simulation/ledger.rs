//! Where a trial's blocks go: into the bare contract, or through a real chain into a log.

use std::io::Write;

use proctor_contract::{Address, Beacon, Digest, Event, Operation, Params, Refusal, State};
use rand::RngExt;

use super::opening::Outbox;
use super::{Random, Scenario, SimulationError};
use crate::{
    Chain, Genesis, Key, LogWriter, Precommit, Seal, Transaction, Verified, precommit_bytes,
};

/// A party, by its place among [`Ledger::addresses`].
pub(super) type Account = usize;

/// What a block did: its events, and the operations that it refused by their place in it.
type Effects = (Vec<Event>, Vec<(usize, Refusal)>);

pub(super) struct Ledger<'a> {
    pub(super) addresses: Vec<Address>,
    backend: Backend<'a>,
}

enum Backend<'a> {
    Bare { state: Box<State>, beacons: Random },
    Signed(Box<Signed<'a>>),
}

struct Signed<'a> {
    chain: Chain,
    accounts: Vec<Key>,
    validators: Vec<Key>,
    log: LogWriter<&'a mut dyn Write>,
}

impl<'a> Ledger<'a> {
    pub(super) fn new(
        mut params: Params,
        accounts: usize,
        operator: Option<Account>,
        mut random: Random,
        log: Option<&'a mut dyn Write>,
    ) -> Result<Self, SimulationError> {
        let Some(log) = log else {
            let addresses: Vec<_> = (0..accounts).map(|_| Address(random.random())).collect();
            params.operator = operator.map(|operator| addresses[operator]);
            let backend = Backend::Bare { state: Box::new(State::new(params)), beacons: random };
            return Ok(Self { addresses, backend });
        };
        let mut keys =
            |count| -> Vec<Key> { (0..count).map(|_| Key::from_seed(random.random())).collect() };
        let (accounts, validators) = (keys(accounts), keys(params.draw_delay.max(1).into()));
        params.operator = operator.map(|operator| accounts[operator].address());
        let mut genesis = Genesis::devnet(validators.iter().map(Into::into).collect());
        (genesis.params, genesis.nonce) = (params, Digest(random.random()));
        // Rounds in which nothing happens get no block, and a graph is one transaction.
        genesis.limits.time_step_ms = 1 << 40;
        (genesis.limits.transaction_bytes, genesis.limits.block_bytes) = (1 << 30, 1 << 30);
        let (log, chain) = (LogWriter::new(log, &genesis)?, Chain::new(genesis)?);
        let addresses = accounts.iter().map(Key::address).collect();
        let backend = Backend::Signed(Box::new(Signed { chain, accounts, validators, log }));
        Ok(Self { addresses, backend })
    }

    pub(super) fn state(&self) -> &State {
        match &self.backend {
            Backend::Bare { state, .. } => state,
            Backend::Signed(signed) => signed.chain.state(),
        }
    }

    /// Makes a block of `outbox`. Gives its events, and how many operations it refused
    /// that honest parties were right to send.
    pub(super) fn post(
        &mut self,
        scenario: &Scenario,
        time_ms: u64,
        mut outbox: Outbox,
    ) -> Result<(Vec<Event>, u64), SimulationError> {
        outbox.sort_by_key(|(account, _)| *account);
        let (events, refusals) = self.block(time_ms, &outbox)?;
        let unjust = refusals.iter().filter(|(index, refusal)| {
            let (account, operation) = &outbox[*index];
            let is_late = scenario.timing.is_some() && has_crossed_a_notice(refusal);
            !(scenario.lies(*account) || is_late || is_overtaken(operation, refusal))
        });
        Ok((events, unjust.count() as u64))
    }

    /// Makes one block. Each run of operations from one account is one transaction.
    pub(super) fn block(
        &mut self,
        time_ms: u64,
        operations: &[(Account, Operation)],
    ) -> Result<Effects, SimulationError> {
        match &mut self.backend {
            Backend::Bare { state, beacons } => {
                let value = Digest(beacons.random());
                let beacon = Beacon { value, contributor: Address(value.0) };
                let sent =
                    operations.iter().map(|(by, operation)| (self.addresses[*by], operation));
                let applied = state.apply(time_ms, &beacon, &Vec::from_iter(sent));
                Ok((applied.events, applied.refusals))
            }
            Backend::Signed(signed) => signed.block(time_ms, operations),
        }
    }
}

impl Signed<'_> {
    fn block(
        &mut self,
        time_ms: u64,
        operations: &[(Account, Operation)],
    ) -> Result<Effects, SimulationError> {
        let (id, head) = (self.chain.id(), self.chain.head());
        let runs = operations.chunk_by(|one, next| one.0 == next.0);
        let (mut transactions, mut starts, mut start) = (Vec::new(), Vec::new(), 0);
        for (salt, run) in (0..).zip(runs.flat_map(|run| run.chunks(Transaction::MAX_OPERATIONS))) {
            let (key, batch) = (&self.accounts[run[0].0], run.iter().map(|sent| sent.1.clone()));
            let transaction = Transaction::sign(key, &id, head.transactions, salt, batch.collect());
            transactions.push(Verified { transaction, chain: id });
            starts.push(start);
            start += run.len();
        }
        let (height, elapsed_ms) = (head.height + 1, time_ms - head.time_ms);
        let proposer = &self.validators[usize::from(self.chain.genesis().proposer(height, 0))];
        let executed = if self.validators.len() == 1 {
            self.chain.produce(proposer, elapsed_ms, transactions)?
        } else {
            let candidate = self.chain.propose(proposer, 0, elapsed_ms, transactions)?;
            let vote = precommit_bytes(&id, height, 0, &candidate.hash());
            let sign =
                |(validator, key): (u16, &Key)| Precommit { validator, signature: key.sign(&vote) };
            let votes = (0..).zip(&self.validators).map(sign).collect();
            self.chain.commit(candidate, Seal::quorum(0, votes))?
        };
        self.log.append(&executed.sealed)?;
        let refusals = executed.receipt.refusals.into_iter().map(|refused| {
            (starts[refused.transaction as usize] + refused.operation as usize, refused.refusal)
        });
        Ok((executed.receipt.events, refusals.collect()))
    }
}

/// Whether a worker would have held its operation back, had it heard the last blocks at once.
fn has_crossed_a_notice(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::AttemptClosed | Refusal::AlreadyClaimed)
}

/// Whether an honest party could not have known that its operation comes too late.
fn is_overtaken(operation: &Operation, refusal: &Refusal) -> bool {
    matches!(
        (operation, refusal),
        (_, Refusal::JobEnded { .. })
            | (Operation::Accept { .. } | Operation::RejectOutput { .. }, Refusal::NotDelivered)
    )
}
