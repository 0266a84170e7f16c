//! Jobs and blocks as the page lists and shows them.

use proctor_chain_sim::{Draw, Genesis, Receipt, SealedBlock, Transaction};
use proctor_contract::{Address, Blob, Bound, Digest, Needs, Operation, Summary, Terms};
use serde::Serialize;

use super::past::{Past, record_bytes};

/// The most rows in a list, and the most of the log that is read for one.
pub(crate) const PAGE_ROWS: usize = 50;
const PAGE_LOG_BYTES: u64 = 32 << 20;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct JobRow {
    pub(crate) summary: Summary,
    pub(crate) first_height: u64,
    /// `None` while the job runs.
    pub(crate) last_height: Option<u64>,
    /// The size of the blocks from the first to the last, whatever else they hold.
    pub(crate) log_bytes: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct BlockRow {
    height: u64,
    hash: Digest,
    time_ms: u64,
    transaction_count: usize,
    assignment_count: usize,
    size_bytes: u64,
}

impl BlockRow {
    fn new(sealed: &SealedBlock) -> Self {
        let block = &sealed.block;
        Self {
            height: block.height,
            hash: block.hash(),
            time_ms: block.time_ms,
            transaction_count: block.transactions.len(),
            assignment_count: block.assignments.len(),
            size_bytes: record_bytes(sealed),
        }
    }
}

/// The blocks from `newest` back.
pub(crate) fn blocks<P: Past>(past: &P, newest: u64) -> Result<Vec<BlockRow>, P::Error> {
    let mut rows = Vec::new();
    let mut read_bytes = 0;
    for height in (1..=newest).rev().take(PAGE_ROWS) {
        let Some((sealed, _)) = past.executed(height)? else { break };
        let row = BlockRow::new(&sealed);
        read_bytes += row.size_bytes;
        rows.push(row);
        if read_bytes >= PAGE_LOG_BYTES {
            break;
        }
    }
    Ok(rows)
}

/// A decoded block, with each refusal in words beside its operation.
#[derive(Debug, Serialize)]
pub(crate) struct BlockView<'a> {
    #[serde(flatten)]
    row: BlockRow,
    parent: Digest,
    beacon: Option<Digest>,
    proposer: Option<Address>,
    events_digest: Digest,
    transactions: Vec<TransactionView<'a>>,
    assignments: &'a [Draw],
}

#[derive(Debug, Serialize)]
struct TransactionView<'a> {
    hash: Digest,
    sender: Address,
    size_bytes: u64,
    operations: Vec<OperationView<'a>>,
}

#[derive(Debug, Serialize)]
struct OperationView<'a> {
    #[serde(flatten)]
    shown: Shown<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refusal: Option<String>,
}

/// A graph can be megabytes, and the job's own view draws it, so a submission only counts it.
#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Shown<'a> {
    Submit(SubmissionView<'a>),
    SubmitVoted {
        #[serde(flatten)]
        submission: SubmissionView<'a>,
        bound: Bound,
    },
    #[serde(untagged)]
    Whole(&'a Operation),
}

#[derive(Debug, Serialize)]
struct SubmissionView<'a> {
    tasks: usize,
    inputs: usize,
    target: Address,
    tag: u64,
    spec: Blob,
    endpoints: &'a [String],
    needs: Needs,
    terms: &'a Terms,
}

impl<'a> BlockView<'a> {
    /// A block that broke a rule has no receipt.
    pub(crate) fn new(
        genesis: &Genesis,
        sealed: &'a SealedBlock,
        receipt: Option<&Receipt>,
    ) -> Self {
        let block = &sealed.block;
        let mut transactions: Vec<_> =
            block.transactions.iter().map(TransactionView::new).collect();
        for refused in receipt.iter().flat_map(|receipt| &receipt.refusals) {
            if let Some(transaction) = transactions.get_mut(refused.transaction as usize)
                && let Some(operation) = transaction.operations.get_mut(refused.operation as usize)
            {
                operation.refusal = Some(refused.refusal.to_string());
            }
        }
        let proposer = genesis.validators.get(usize::from(block.proposer));
        Self {
            row: BlockRow::new(sealed),
            parent: block.parent,
            beacon: receipt.map(|receipt| receipt.beacon),
            proposer: proposer.map(|validator| validator.address),
            events_digest: block.events,
            transactions,
            assignments: &block.assignments,
        }
    }
}

impl<'a> TransactionView<'a> {
    fn new(transaction: &'a Transaction) -> Self {
        let view = |operation| OperationView { shown: Shown::new(operation), refusal: None };
        Self {
            hash: transaction.hash(),
            sender: transaction.sender(),
            size_bytes: transaction.size_bytes(),
            operations: transaction.operations().iter().map(view).collect(),
        }
    }
}

impl<'a> Shown<'a> {
    fn new(operation: &'a Operation) -> Self {
        let Some((submission, bound)) = operation.submission() else {
            return Self::Whole(operation);
        };
        let submission = SubmissionView {
            tasks: submission.graph.tasks.len(),
            inputs: submission.graph.inputs.len(),
            target: submission.target,
            tag: submission.tag,
            spec: submission.spec,
            endpoints: &submission.endpoints,
            needs: submission.needs,
            terms: &submission.terms,
        };
        match bound {
            None => Self::Submit(submission),
            Some(bound) => Self::SubmitVoted { submission, bound },
        }
    }
}
