//! Bounds the requests that one connection has the node working on, so that a flood from one
//! connection leaves room for the others.

use std::sync::Arc;

use jsonrpsee::server::MethodResponse;
use jsonrpsee::server::middleware::rpc::{Batch, Notification, Request, RpcServiceT};
use jsonrpsee::types::{ErrorObjectOwned, Id};
use tokio::sync::Semaphore;

use crate::wire::code;

const CONNECTION_REQUESTS: usize = 64;

/// RPC middleware, made once for each WebSocket. HTTP/1 asks one thing at a time by itself.
#[derive(Clone)]
pub(super) struct InFlight<S> {
    inner: S,
    room: Arc<Semaphore>,
}

impl<S> InFlight<S> {
    pub(super) fn new(inner: S) -> Self {
        Self { inner, room: Arc::new(Semaphore::new(CONNECTION_REQUESTS)) }
    }
}

async fn within(
    room: Arc<Semaphore>,
    id: Id<'_>,
    answer: impl AsyncFnOnce() -> MethodResponse,
) -> MethodResponse {
    let Ok(_place) = room.try_acquire() else {
        let message = format!(
            "over the limit `connection_requests`: {CONNECTION_REQUESTS} are unanswered already"
        );
        return MethodResponse::error(id, ErrorObjectOwned::owned(code::BUSY, message, None::<()>));
    };
    answer().await
}

impl<S> RpcServiceT for InFlight<S>
where
    S: RpcServiceT<MethodResponse = MethodResponse, BatchResponse = MethodResponse>,
    S: Clone + Send + Sync + 'static,
{
    type MethodResponse = MethodResponse;
    type BatchResponse = MethodResponse;
    type NotificationResponse = S::NotificationResponse;

    fn call<'a>(&self, request: Request<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let Self { inner, room } = self.clone();
        within(room, request.id.clone(), async move || inner.call(request).await)
    }

    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let Self { inner, room } = self.clone();
        within(room, Id::Null, async move || inner.batch(batch).await)
    }

    fn notification<'a>(
        &self,
        notification: Notification<'a>,
    ) -> impl Future<Output = Self::NotificationResponse> + Send + 'a {
        self.inner.notification(notification)
    }
}
