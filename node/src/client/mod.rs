//! The side of the RPC that workers, sources, targets and commands use.

mod error;
mod feed;
mod link;
mod meter;
mod outbox;
mod reader;

use std::sync::Arc;

use proctor_chain_sim::{Genesis, Key};
use proctor_contract::{Address, Operation};

pub use self::error::ClientError;
pub use self::feed::Feed;
use self::outbox::Outbox;
pub use self::reader::Reader;

/// Acts on a chain for one account. Clones share one connection and one queue.
///
/// Operations take effect in the order in which they were queued, and each at most once, whatever
/// becomes of connections and nodes. Those still queued when the last clone is dropped are lost.
#[derive(Clone)]
pub struct Client {
    address: Address,
    reader: Reader,
    outbox: Arc<Outbox>,
}

impl Client {
    /// Connects as [`Reader::connect`] does, to act as `key`.
    pub async fn connect(urls: &[String], key: Key) -> Result<Self, ClientError> {
        Self::new(Reader::connect(urls).await?, key).await
    }

    /// Acts as `key` over the connection of `reader`, for a caller that needs to see the genesis
    /// before it chooses a key.
    pub async fn new(reader: Reader, key: Key) -> Result<Self, ClientError> {
        let (address, status) = (key.address(), reader.status().await?);
        let outbox = Arc::new(Outbox::spawn(reader.clone(), key, &status));
        Ok(Self { address, reader, outbox })
    }

    /// The chain's settings.
    pub fn genesis(&self) -> &Genesis {
        self.reader.genesis()
    }

    /// The account.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Looks at the chain over the same connection.
    pub fn reader(&self) -> &Reader {
        &self.reader
    }

    /// Queues an operation and returns at once. It is sent until it is in a block.
    pub fn send(&self, operation: Operation) {
        self.outbox.send(operation);
    }

    /// As [`send`](Self::send), but waits for the block, through any outage, and tells whether the
    /// contract refused the operation. Dropping the future does not take the operation back.
    pub async fn call(&self, operation: Operation) -> Result<(), ClientError> {
        self.queue(operation).await
    }

    /// As [`call`](Self::call), but the operation is queued now, not when the future is first polled.
    pub fn queue(
        &self,
        operation: Operation,
    ) -> impl Future<Output = Result<(), ClientError>> + Send + use<> {
        self.outbox.call(Some(operation))
    }

    /// Waits until every operation queued so far is in a block, or was refused.
    pub async fn flush(&self) {
        let _ = self.outbox.call(None).await;
    }

    /// Follows the account's notices. The first update is a resync, and so is the first after any
    /// gap: a lost connection, or a reader that fell far behind.
    pub fn follow(&self) -> Feed {
        Feed::spawn(self.reader.link.clone(), self.address)
    }
}
