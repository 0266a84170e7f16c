//! Turns one account's operations into few transactions, and sees each into a block.
//!
//! Only one transaction is under way at a time. That keeps operations in order across lost
//! connections and different nodes, and it is all the batching there is: what is queued while one
//! transaction waits for its block becomes the next. So nothing ever waits for a timer.

use jsonrpsee::core::client::{ClientT, Error as RpcError};
use jsonrpsee::rpc_params;
use proctor_chain_sim::{Key, Transaction, TransactionError};
use proctor_contract::{Operation, Refusal};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::error::{ClientError, cause};
use super::link::{Connection, Pause};
use super::reader::Reader;
use crate::wire::{Outcome, REQUEST_BYTES, Raw, RefusedOperation, Status, code};

/// Operations are not gathered beyond this, so that a slow link still shows progress.
const BATCH_BYTES: u64 = 1 << 20;
/// The largest transaction that fits a request, as base64 with some JSON around it.
const REQUEST_TRANSACTION_BYTES: u64 = REQUEST_BYTES as u64 / 4 * 3 - 1024;

type Answer = oneshot::Sender<Result<(), ClientError>>;

struct Entry {
    /// An entry without one is answered when those before it are.
    operation: Option<Operation>,
    answer: Option<Answer>,
}

/// The queue. Its task ends when it is dropped.
pub(super) struct Outbox {
    /// Its length is up to this process alone: a worker has one reply for each assignment.
    entries: mpsc::UnboundedSender<Entry>,
    courier: JoinHandle<()>,
}

impl Outbox {
    pub(super) fn spawn(reader: Reader, key: Key, status: &Status) -> Self {
        let (anchor, rules) = (status.head.transactions, status.rules);
        let (entries, queue) = mpsc::unbounded_channel();
        let courier = Courier { reader, key, anchor, rules, salt: rand::random(), complaint: None };
        Self { entries, courier: tokio::spawn(courier.run(queue)) }
    }

    pub(super) fn send(&self, operation: Operation) {
        let _ = self.entries.send(Entry { operation: Some(operation), answer: None });
    }

    pub(super) fn call(
        &self,
        operation: Option<Operation>,
    ) -> impl Future<Output = Result<(), ClientError>> + Send + use<> {
        let (answer, answered) = oneshot::channel();
        let _ = self.entries.send(Entry { operation, answer: Some(answer) });
        async { answered.await.unwrap_or(Err(ClientError::Stopped)) }
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.courier.abort();
    }
}

struct Courier {
    reader: Reader,
    key: Key,
    anchor: u64,
    /// The chain has at least these rules.
    rules: u16,
    salt: u32,
    /// The last warning, which is not repeated.
    complaint: Option<String>,
}

impl Courier {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Entry>) {
        let most_bytes = self.reader.link.genesis.limits.transaction_bytes.min(BATCH_BYTES);
        let mut left_over = None;
        loop {
            let mut next = if left_over.is_some() { left_over.take() } else { queue.recv().await };
            if next.is_none() {
                return;
            }
            let (mut batch, mut size_bytes) = (Vec::new(), Transaction::OVERHEAD_BYTES);
            while let Some(entry) = next {
                let Some(entry) = self.screen(entry).await else {
                    next = queue.try_recv().ok();
                    continue;
                };
                let length = entry.operation.as_ref().map(borsh::object_length);
                size_bytes += length.and_then(Result::ok).unwrap_or(0) as u64;
                let full = size_bytes > most_bytes || batch.len() == Transaction::MAX_OPERATIONS;
                // An Upgrade that the chain turns away takes its whole transaction with it.
                let alone = entry.operation.as_ref().is_some_and(|one| one.rules() > self.rules);
                if (full || alone) && !batch.is_empty() {
                    left_over = Some(entry);
                    break;
                }
                batch.push(entry);
                next = if alone { None } else { queue.try_recv().ok() };
            }
            self.settle(batch).await;
        }
    }

    /// Refuses an operation that the chain's rules do not have, as a node would, but at no cost to
    /// the rest of its batch.
    async fn screen(&mut self, entry: Entry) -> Option<Entry> {
        let needed = match &entry.operation {
            None | Some(Operation::Upgrade { .. }) => return Some(entry),
            Some(operation) => operation.rules(),
        };
        if self.has_rules(needed).await {
            return Some(entry);
        }
        let refusal = Refusal::NotUpgraded { needed, rules: self.rules };
        let error = ClientError::NotTaken(TransactionError::Rules { refusal });
        match entry.answer {
            Some(answer) => drop(answer.send(Err(error))),
            None => self.complain(error.to_string()),
        }
        None
    }

    /// Asks a node unless the answer is known, since the chain may be upgraded at any time.
    async fn has_rules(&mut self, needed: u16) -> bool {
        let mut pause = Pause::new();
        while self.rules < needed && self.reader.link.connection().await.known_rules >= needed {
            match self.reader.status().await {
                Ok(status) => {
                    self.rules = self.rules.max(status.rules);
                    break;
                }
                Err(ClientError::Unreachable(_)) => pause.wait().await,
                Err(_) => break,
            }
        }
        self.rules >= needed
    }

    /// Sends a batch and gives each entry its answer.
    async fn settle(&mut self, batch: Vec<Entry>) {
        let mut operations = Vec::with_capacity(batch.len());
        let mut answers = Vec::new();
        for Entry { operation, answer } in batch {
            let index = operation.is_some().then_some(operations.len() as u32);
            answers.extend(answer.map(|answer| (index, answer)));
            operations.extend(operation);
        }
        let outcome =
            if operations.is_empty() { Ok(Vec::new()) } else { self.deliver(operations).await };
        match &outcome {
            Ok(refusals) => refusals.iter().for_each(|one| tracing::debug!("{}", one.refusal)),
            Err(error) if answers.is_empty() => self.complain(error.to_string()),
            Err(_) => {}
        }
        for (index, answer) in answers {
            let result = outcome.as_ref().map_err(Clone::clone).and_then(|refusals| match refusals
                .binary_search_by_key(&index, |one| Some(one.operation))
            {
                Ok(found) => Err(refusals[found].refusal.clone().into()),
                Err(_) => Ok(()),
            });
            let _ = answer.send(result);
        }
    }

    /// Sends the same signed bytes until a node says that they are in a block or never will be.
    async fn deliver(
        &mut self,
        operations: Vec<Operation>,
    ) -> Result<Vec<RefusedOperation>, ClientError> {
        let mut transaction = self.sign(operations)?;
        let (link, mut pause) = (self.reader.link.clone(), Pause::new());
        loop {
            let connection = link.connection().await;
            let params = rpc_params![Raw::new(&transaction.to_bytes())];
            match connection.answer(connection.rpc.request("proctor_commit", params)).await {
                Ok(Outcome::Included { anchor, refusals, .. }) => {
                    self.anchor = self.anchor.max(anchor);
                    return Ok(refusals);
                }
                Ok(Outcome::Refused { error, .. }) => match error {
                    // It is in no block and can enter none, so signing anew cannot double it.
                    TransactionError::Expired { count, .. } => {
                        self.anchor = count;
                        transaction = self.sign(transaction.operations().to_vec())?;
                    }
                    TransactionError::Busy { .. } | TransactionError::Replayed => {}
                    error if self.is_behind(&connection, &transaction, &error) => {
                        if pause.is_longest() {
                            self.complain(
                                "waiting for the node to regain blocks that it lacks".into(),
                            );
                        }
                        link.abandon(&connection).await;
                    }
                    error => return Err(ClientError::NotTaken(error)),
                },
                // This node makes no blocks, and another may.
                Ok(Outcome::Pending { .. }) => link.abandon(&connection).await,
                Err(error) => {
                    if matches!(&error, RpcError::Call(call) if call.code() != code::BUSY)
                        || matches!(error, RpcError::ParseError(_))
                    {
                        self.complain(format!("cannot send to the node: {}", cause(&error)));
                    }
                    link.abandon(&connection).await;
                }
            }
            pause.wait().await;
        }
    }

    /// Whether `error` only shows that this node lacks blocks that an earlier one had.
    fn is_behind(&self, node: &Connection, sent: &Transaction, error: &TransactionError) -> bool {
        let needed = sent.operations().iter().map(Operation::rules).max().unwrap_or(1);
        let is_understood = needed <= self.rules;
        match error {
            TransactionError::Early { .. } => true,
            TransactionError::Rules { .. } => is_understood,
            TransactionError::Malformed { .. } => is_understood && node.known_rules < needed,
            _ => false,
        }
    }

    fn sign(&mut self, operations: Vec<Operation>) -> Result<Transaction, ClientError> {
        self.salt = self.salt.wrapping_add(1);
        let Self { reader: Reader { link }, key, anchor, salt, .. } = &*self;
        let transaction = Transaction::sign(key, &link.chain, *anchor, *salt, operations);
        let limit = link.genesis.limits.transaction_bytes.min(REQUEST_TRANSACTION_BYTES);
        let found = transaction.size_bytes();
        if found > limit {
            let name = "transaction_bytes".into();
            return Err(ClientError::NotTaken(TransactionError::Limit { name, limit, found }));
        }
        Ok(transaction)
    }

    fn complain(&mut self, complaint: String) {
        if self.complaint.as_ref() != Some(&complaint) {
            tracing::warn!("{}: {complaint}", self.key.address().short());
            self.complaint = Some(complaint);
        }
    }
}
