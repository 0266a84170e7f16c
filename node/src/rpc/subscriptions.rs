//! What a WebSocket can have pushed to it.

use std::sync::Arc;

use jsonrpsee::core::SubscriptionResult;
use jsonrpsee::types::Params;
use jsonrpsee::{PendingSubscriptionSink, SubscriptionMessage, SubscriptionSink};
use serde::Serialize;

use super::{Context, rules_read};
use crate::wire::Raw;

/// The head now and whenever it moves. A slow subscriber skips to the newest, so nothing queues.
pub(super) async fn blocks(
    pending: PendingSubscriptionSink,
    cx: Arc<Context>,
) -> SubscriptionResult {
    let sink = pending.accept().await?;
    let mut heads = cx.ledger.heads();
    loop {
        let head = *heads.borrow_and_update();
        sink.send(message(&sink, &head)?).await?;
        tokio::select! {
            () = sink.closed() => return Ok(()),
            changed = heads.changed() => changed.or(Err("the node is stopping"))?,
        }
    }
}

pub(super) async fn account(
    params: Params<'static>,
    pending: PendingSubscriptionSink,
    cx: Arc<Context>,
) -> SubscriptionResult {
    let subscribed = async {
        let mut params = params.sequence();
        let (account, rules) = (params.next()?, rules_read(&mut params)?);
        Ok::<_, jsonrpsee::types::ErrorObjectOwned>(
            cx.ledger.query(move |keeper| keeper.subscribe(account, rules)).await?,
        )
    };
    let mut updates = match subscribed.await {
        Ok(updates) => updates,
        Err(error) => {
            pending.reject(error).await;
            return Ok(());
        }
    };
    let sink = pending.accept().await?;
    loop {
        let update = tokio::select! {
            () = sink.closed() => return Ok(()),
            update = updates.next() => update,
        };
        let update = update.ok_or("over the limit `subscriber_backlog`: subscribe again")?;
        sink.send(message(&sink, &Raw::new(&update))?).await?;
    }
}

fn message(
    sink: &SubscriptionSink,
    item: &impl Serialize,
) -> serde_json::Result<SubscriptionMessage> {
    SubscriptionMessage::new(sink.method_name(), sink.subscription_id(), item)
}
