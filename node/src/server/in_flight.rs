//! Bounds the requests that one connection has the node working on, and the answers that wait for
//! it, so that a flood from one connection leaves room for the others.

use std::sync::Arc;

use jsonrpsee::server::middleware::rpc::{Batch, BatchEntry, Notification, Request, RpcServiceT};
use jsonrpsee::server::{BatchResponseBuilder, MethodResponse};
use jsonrpsee::types::{ErrorObjectOwned, Id};
use tokio::sync::Semaphore;

use super::RESPONSE_BYTES;
use super::unsent::{Draft, Unsent};
use crate::wire::code;

const CONNECTION_REQUESTS: usize = 64;

/// RPC middleware, made once for each WebSocket. HTTP/1 asks one thing at a time by itself.
#[derive(Clone)]
pub(super) struct InFlight<S> {
    inner: S,
    room: Arc<Semaphore>,
    unsent: Arc<Unsent>,
}

impl<S: RpcServiceT<MethodResponse = MethodResponse>> InFlight<S> {
    pub(super) fn new(inner: S, unsent: Arc<Unsent>) -> Self {
        Self { inner, room: Arc::new(Semaphore::new(CONNECTION_REQUESTS)), unsent }
    }

    /// One call's answer, as a part of `draft`.
    async fn answer(&self, request: Request<'_>, draft: &mut Draft<'_>) -> MethodResponse {
        let id = request.id.clone();
        let answer = self.inner.call(request).await;
        if draft.grow(answer.as_json().get().len()) {
            return answer;
        }
        busy(id, "over the limit `unsent_bytes`: earlier answers have not been read")
    }

    /// As the library answers a batch, but with each part counted as soon as it is made.
    async fn answer_all(&self, batch: Batch<'_>) -> MethodResponse {
        let mut answers = BatchResponseBuilder::new_with_limit(RESPONSE_BYTES as usize);
        let mut draft = self.unsent.draft();
        for entry in batch {
            let answer = match entry {
                Ok(BatchEntry::Call(request)) => self.answer(request, &mut draft).await,
                // No method takes a notification.
                Ok(BatchEntry::Notification(_)) => continue,
                Err(invalid) => {
                    let (error, id) = invalid.into_parts();
                    MethodResponse::error(id, error)
                }
            };
            if let Err(too_large) = answers.append(answer) {
                return too_large;
            }
        }
        draft.hand_over();
        MethodResponse::from_batch(answers.finish())
    }
}

fn busy(id: Id<'_>, message: impl Into<String>) -> MethodResponse {
    MethodResponse::error(id, ErrorObjectOwned::owned(code::BUSY, message, None::<()>))
}

fn crowded(id: Id<'_>) -> MethodResponse {
    let limit = CONNECTION_REQUESTS;
    busy(id, format!("over the limit `connection_requests`: {limit} are unanswered already"))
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
        let this = self.clone();
        async move {
            let Ok(_place) = this.room.try_acquire() else { return crowded(request.id) };
            let mut draft = this.unsent.draft();
            let answer = this.answer(request, &mut draft).await;
            draft.hand_over();
            answer
        }
    }

    fn batch<'a>(&self, batch: Batch<'a>) -> impl Future<Output = MethodResponse> + Send + 'a {
        let this = self.clone();
        async move {
            let Ok(_place) = this.room.try_acquire() else { return crowded(Id::Null) };
            // The library knows what to say to a batch that is empty or asks for no answer.
            if batch.iter().all(|entry| matches!(entry, Ok(BatchEntry::Notification(_)))) {
                return this.inner.batch(batch).await;
            }
            this.answer_all(batch).await
        }
    }

    fn notification<'a>(
        &self,
        notification: Notification<'a>,
    ) -> impl Future<Output = Self::NotificationResponse> + Send + 'a {
        self.inner.notification(notification)
    }
}
