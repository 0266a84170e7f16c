//! The methods that feed the explorer's page.

use std::sync::Arc;

use jsonrpsee::core::RpcResult;
use jsonrpsee::types::{ErrorCode, Params};
use proctor_contract::JobId;
use serde_json::value::to_raw_value;

use super::{Context, Json, error, queries};
use crate::explorer::rows::{self, BlockRow, BlockView, JobRow, PAGE_ROWS};
use crate::explorer::search::{self, Hit};
use crate::explorer::{Past, history};

pub(super) async fn jobs(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<JobRow>> {
    let statuses = queries::page_of_jobs(&mut params.sequence(), &cx, PAGE_ROWS as u64).await?;
    cx.read(|history| {
        let rows = statuses.into_iter().map(|status| status.summary).map(|summary| {
            Ok(history.job(summary.job)?.map(|record| JobRow {
                // The job may have ended since the state was asked.
                summary: record.summary.unwrap_or(summary),
                first_height: record.first_height,
                last_height: record.last_height,
                log_bytes: record.log_bytes,
            }))
        });
        rows.filter_map(Result::transpose).collect()
    })
    .await
}

pub(super) async fn history(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Json> {
    let mut params = params.sequence();
    let (job, from): (JobId, _) = (params.next()?, params.optional_next()?.unwrap_or_default());
    cx.read_json(move |reader| {
        let Some(record) = reader.job(job)? else { return Ok(None) };
        let heights = record.first_height..=record.last_height.unwrap_or(reader.head().height);
        Ok(Some(to_raw_value(&history::page(reader, job, heights, from)?)))
    })
    .await
}

pub(super) async fn blocks(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<BlockRow>> {
    let before: u64 = params.sequence().optional_next()?.unwrap_or(u64::MAX);
    cx.read(move |reader| rows::blocks(reader, before.saturating_sub(1).min(reader.head().height)))
        .await
}

pub(super) async fn block(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Json> {
    let height = params.one()?;
    cx.read_json(move |reader| {
        let view = |(sealed, receipt)| {
            to_raw_value(&BlockView::new(reader.genesis(), &sealed, Some(&receipt)))
        };
        Ok(reader.executed(height)?.map(view))
    })
    .await
}

pub(super) async fn search(params: Params<'static>, cx: Arc<Context>) -> RpcResult<Vec<Hit>> {
    let prefix = params.one::<String>()?.parse();
    let prefix = prefix.map_err(|cause: &str| error(ErrorCode::InvalidParams.code(), cause))?;
    cx.search(move |reader| search::search(reader, &prefix)).await
}
