//! The way of a transaction from a request into the mempool.

use std::sync::Arc;
use std::time::Duration;

use jsonrpsee::core::RpcResult;
use jsonrpsee::types::Params;
use proctor_chain_sim::{Found, Transaction, TransactionError, Verified};
use proctor_contract::Digest;
use rayon::prelude::*;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::{Context, error};
use crate::ledger::{Stopped, included};
use crate::wire::{Outcome, Raw, code};

const REQUEST_TRANSACTIONS: usize = 10_000;
/// A request is worked through in slices, so that others get turns in between and so that its
/// decoded form, which can be fifty times larger, is never in memory at once.
const SLICE_TRANSACTIONS: usize = 512;
const SLICE_BYTES: u64 = 256 << 10;
/// One transaction up to this size is checked on the spot. That is quicker than a change of
/// threads, and keeps a worker's reply from queueing behind someone's batches.
const ON_THE_SPOT_BYTES: u64 = 32 << 10;
const SIGNATURES_PER_THREAD: usize = 16;
/// After this long without a block, `proctor_commit` answers that the transaction is pending.
const COMMIT_PATIENCE: Duration = Duration::from_secs(10);

type Checked = Result<Verified, TransactionError>;

/// Puts transactions into the mempool in their order, and does not wait for a block.
pub(super) async fn send(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<Outcome>> {
    let encoded: Vec<Raw> = params.parse()?;
    if encoded.len() > REQUEST_TRANSACTIONS {
        let (name, limit) = ("request_transactions".into(), REQUEST_TRANSACTIONS as u64);
        let over = TransactionError::Limit { name, limit, found: encoded.len() as u64 };
        return Err(error(code::LIMIT, over.to_string()));
    }
    let mut outcomes = Vec::with_capacity(encoded.len());
    let mut encoded = encoded.into_iter();
    while encoded.len() > 0 {
        let count = slice_length(encoded.as_slice());
        let checked = check(&cx, encoded.by_ref().take(count).collect()).await?;
        let admitted = cx.ledger.with(|keeper| {
            let admit = |checked: Checked| {
                let transaction = checked?;
                let hash = transaction.hash();
                keeper.admit(transaction).map(|()| Outcome::Pending { hash })
            };
            checked.into_iter().map(admit).collect::<Vec<_>>()
        });
        let admitted = admitted.await?.into_iter();
        outcomes.extend(admitted.map(|one| one.unwrap_or_else(|error| refuse(&cx, error))));
    }
    Ok(outcomes)
}

/// Sends one transaction and waits for its block. A second call gives the same answer, so a sender
/// who lost the first simply asks again.
pub(super) async fn commit(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Outcome> {
    let transaction = match check(&cx, vec![params.one()?]).await?.remove(0) {
        Ok(transaction) => transaction,
        Err(error) => return Ok(refuse(&cx, error)),
    };
    let (hash, anchor) = (transaction.hash(), transaction.anchor());
    let error = match cx.ledger.with(|keeper| keeper.admit_and_watch(transaction)).await? {
        Ok(outcome) => match timeout(COMMIT_PATIENCE, outcome).await {
            Ok(outcome) => return Ok(outcome.or(Err(Stopped))?),
            Err(_) => return Ok(Outcome::Pending { hash }),
        },
        Err(error) => error,
    };
    // One that has expired may be in a block so old that the chain has forgotten it.
    if matches!(error, TransactionError::Replayed | TransactionError::Expired { .. })
        && let Some(outcome) = recall(&cx, hash, anchor).await?
    {
        return Ok(outcome);
    }
    Ok(refuse(&cx, error))
}

async fn recall(cx: &Context, hash: Digest, anchor: u64) -> RpcResult<Option<Outcome>> {
    cx.read(move |history| {
        let Some(Found::Transaction { height, index }) = history.find_anchored(&hash, anchor)?
        else {
            return Ok(None);
        };
        let receipt = history.receipt(height)?;
        Ok(receipt.map(|receipt| included(hash, height, index, &receipt, &history.head())))
    })
    .await
}

fn refuse(cx: &Context, error: TransactionError) -> Outcome {
    cx.metrics.count_refusal(&error);
    error.into()
}

fn slice_length(encoded: &[Raw]) -> usize {
    let mut size_bytes = 0;
    let fitting = encoded.iter().take(SLICE_TRANSACTIONS).take_while(|raw| {
        size_bytes += raw.size_bytes();
        size_bytes <= SLICE_BYTES
    });
    fitting.count().max(1)
}

/// Decodes transactions and checks their signatures, on all cores if there are many.
async fn check(cx: &Context, encoded: Vec<Raw>) -> Result<Vec<Checked>, Stopped> {
    let (chain, limit) = (cx.chain, cx.ledger.history().genesis().limits.transaction_bytes);
    let check_one = move |raw: &Raw| -> Checked {
        let found = raw.size_bytes();
        if found > limit {
            return Err(TransactionError::Limit { name: "transaction_bytes".into(), limit, found });
        }
        let malformed =
            |cause: std::io::Error| TransactionError::Malformed { cause: cause.to_string() };
        Transaction::from_bytes(&raw.bytes().map_err(malformed)?)?.verify(&chain)
    };
    if let [only] = encoded.as_slice()
        && only.size_bytes() <= ON_THE_SPOT_BYTES
    {
        return Ok(vec![check_one(only)]);
    }
    let turn = cx.signature_slices.clone().acquire_owned().await;
    let checked = spawn_blocking(move || {
        let _turn = turn;
        // A devnet's workers may be keeping the pool busy, so a few are not handed to it.
        if encoded.len() < 2 * SIGNATURES_PER_THREAD {
            return encoded.iter().map(check_one).collect();
        }
        encoded.par_iter().with_min_len(SIGNATURES_PER_THREAD).map(check_one).collect()
    });
    checked.await.or(Err(Stopped))
}
