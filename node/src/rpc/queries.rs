//! The methods that only look.

use std::sync::Arc;

use jsonrpsee::core::RpcResult;
use jsonrpsee::types::{Params, ParamsSequence};
use proctor_chain_sim::{Found, Receipt, SealedBlock};
use proctor_contract::{Address, Admission, Digest, JobId, JobStatus, RULES_VERSION, WorkerStatus};
use serde::Serialize;
use serde_json::value::to_raw_value;
use serde_json::{Value, json};

use super::{Context, Json, error, rules_read};
use crate::explorer::Past;
use crate::wire::{RPC_VERSION, Raw, Status, code};

/// A page of blocks ends with the block that reaches either of these.
const PAGE_BLOCKS: u64 = 10_000;
const PAGE_BYTES: usize = 4 << 20;
const PAGE_JOBS: u64 = 1_000;
const DEFAULT_JOBS: u64 = 20;

pub(super) fn genesis(cx: &Context) -> RpcResult<Value> {
    let genesis = cx.ledger.history().genesis();
    let raw = borsh::to_vec(genesis).map_err(|cause| error(code::STORAGE, cause.to_string()))?;
    let raw = Raw::new(&raw);
    Ok(json!({
        "rpc_version": RPC_VERSION,
        "known_rules": RULES_VERSION,
        "id": cx.chain,
        "genesis": genesis,
        "raw": raw,
    }))
}

pub(super) async fn status(cx: Arc<Context>) -> RpcResult<Status> {
    let known_liars = cx.known_liars;
    let status = cx.ledger.query(move |keeper| {
        let (chain, state) = (keeper.chain(), keeper.chain().state());
        let running = state.summaries().into_iter().filter(|job| job.ending.is_none());
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            genesis: chain.id(),
            head: chain.head(),
            log_bytes: keeper.history().log_bytes(),
            jobs_submitted: state.jobs_submitted(),
            jobs_running: running.count() as u64,
            pending_transactions: keeper.pending() as u64,
            rules: state.rules(),
            known_liars,
        }
    });
    Ok(status.await?)
}

pub(super) async fn block(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Json> {
    #[derive(Serialize)]
    struct Decoded {
        hash: Digest,
        #[serde(flatten)]
        sealed: SealedBlock,
        receipt: Receipt,
    }

    let height = params.one()?;
    cx.read_json(move |history| {
        Ok(history.executed(height)?.map(|(sealed, receipt)| {
            to_raw_value(&Decoded { hash: sealed.block.hash(), sealed, receipt })
        }))
    })
    .await
}

pub(super) async fn raw_blocks(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<Raw>> {
    let mut params = params.sequence();
    let first = params.next::<u64>()?.max(1);
    let limit = params.optional_next()?.unwrap_or(PAGE_BLOCKS).min(PAGE_BLOCKS);
    cx.read(move |history| {
        let (mut blocks, mut size_bytes) = (Vec::new(), 0);
        for height in first..first.saturating_add(limit) {
            let Some(block) = history.block_bytes(height)? else { break };
            blocks.push(Raw::new(&block));
            size_bytes += block.len();
            if size_bytes >= PAGE_BYTES {
                break;
            }
        }
        Ok(blocks)
    })
    .await
}

pub(super) async fn find(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Option<Found>> {
    let hash = params.one()?;
    cx.search(move |history| history.find(&hash)).await
}

pub(super) async fn job(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Option<JobStatus>> {
    let mut params = params.sequence();
    let (job, rules) = (params.next()?, rules_read(&mut params)?);
    Ok(statuses(&cx, vec![job]).await?.pop().map(|status| for_rules(status, rules)))
}

pub(super) async fn jobs(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<JobStatus>> {
    let mut params = params.sequence();
    let page = page_of_jobs(&mut params, &cx, DEFAULT_JOBS).await?;
    let rules = rules_read(&mut params)?;
    Ok(page.into_iter().map(|status| for_rules(status, rules)).collect())
}

fn for_rules(mut status: JobStatus, rules: u16) -> JobStatus {
    status.summary = status.summary.for_rules(rules);
    status
}

/// The jobs that `[before?, limit?]` asks for.
pub(super) async fn page_of_jobs(
    params: &mut ParamsSequence<'_>,
    cx: &Context,
    default_limit: u64,
) -> RpcResult<Vec<JobStatus>> {
    let before = params.optional_next()?.unwrap_or(u64::MAX);
    let limit = params.optional_next()?.unwrap_or(default_limit).min(PAGE_JOBS);
    let submitted = cx.ledger.query(|keeper| keeper.chain().state().jobs_submitted()).await?;
    let jobs = (1..before.min(submitted + 1)).rev().take(limit as usize).map(JobId);
    statuses(cx, jobs.collect()).await
}

/// The state knows running and recent jobs, and the disk the summaries of all that have ended.
async fn statuses(cx: &Context, jobs: Vec<JobId>) -> RpcResult<Vec<JobStatus>> {
    let recent = cx.ledger.query(|keeper| {
        let state = keeper.chain().state();
        jobs.into_iter().map(|job| state.job_status(job).ok_or(job)).collect::<Vec<_>>()
    });
    let recent = recent.await?;
    if recent.iter().all(Result::is_ok) {
        return Ok(recent.into_iter().flatten().collect());
    }
    cx.read(|history| {
        let complete = recent.into_iter().map(|known| match known {
            Ok(status) => Ok(Some(status)),
            Err(job) => Ok(history.job(job)?.and_then(|record| record.summary).map(Into::into)),
        });
        complete.filter_map(Result::transpose).collect()
    })
    .await
}

pub(super) async fn worker(
    params: Params<'static>,
    cx: Arc<Context>,
) -> RpcResult<Option<WorkerStatus>> {
    let address: Address = params.one()?;
    Ok(cx.ledger.query(move |keeper| keeper.chain().state().worker(&address)).await?)
}

pub(super) async fn workers(cx: Arc<Context>) -> RpcResult<Vec<WorkerStatus>> {
    Ok(cx.ledger.query(|keeper| keeper.chain().state().workers()).await?)
}

pub(super) async fn admissions(cx: Arc<Context>) -> RpcResult<Vec<Admission>> {
    Ok(cx.ledger.query(|keeper| keeper.chain().state().admissions()).await?)
}
