//! Looking at a chain through its nodes, with no key.

use std::sync::Arc;

use jsonrpsee::core::client::{ClientT, Error as RpcError, Subscription, SubscriptionClientT};
use jsonrpsee::core::params::ArrayParams;
use jsonrpsee::rpc_params;
use proctor_chain_sim::{Genesis, Head};
use proctor_contract::{Address, Admission, JobId, JobStatus, Summary, WorkerStatus};
use serde::de::DeserializeOwned;

use super::error::{ClientError, cause, printable};
use super::link::{Connection, Link, Pause};
use crate::wire::{Raw, Status, code};

/// Asks a chain's nodes. Clones share one connection.
///
/// A question that meets a lost connection is asked once more on a new one, and then fails. The
/// answers are the node's word; only an audit of the log checks them.
#[derive(Clone)]
pub struct Reader {
    pub(super) link: Arc<Link>,
}

impl Reader {
    /// Connects to the first of `urls` that answers, and fails if none does. Each is
    /// `http://HOST:PORT`, `ws://HOST:PORT` or `HOST:PORT`. Later connections go to any of them that
    /// serves the same chain.
    pub async fn connect(urls: &[String]) -> Result<Self, ClientError> {
        Ok(Self { link: Arc::new(Link::connect(urls).await?) })
    }

    /// The chain's settings.
    pub fn genesis(&self) -> &Genesis {
        &self.link.genesis
    }

    /// How the node and its chain stand.
    pub async fn status(&self) -> Result<Status, ClientError> {
        self.ask("proctor_status", rpc_params![]).await
    }

    /// A job, however long ago it ended.
    pub async fn job(&self, job: JobId) -> Result<Option<Summary>, ClientError> {
        Ok(self.job_status(job).await?.map(|status| status.summary))
    }

    /// As [`job`](Self::job), with the job's figures.
    pub async fn job_status(&self, job: JobId) -> Result<Option<JobStatus>, ClientError> {
        self.ask_with("proctor_job", |node| node.with_rules(rpc_params![job])).await
    }

    /// Up to `limit` jobs, and at most 1,000, newest first, from the one before `before`.
    pub async fn jobs(
        &self,
        before: Option<JobId>,
        limit: u64,
    ) -> Result<Vec<Summary>, ClientError> {
        self.ask_with("proctor_jobs", |node| node.with_rules(rpc_params![before, limit])).await
    }

    /// A worker, if it has ever registered.
    pub async fn worker(&self, address: Address) -> Result<Option<WorkerStatus>, ClientError> {
        self.ask("proctor_worker", rpc_params![address]).await
    }

    /// Every worker that has ever registered.
    pub async fn workers(&self) -> Result<Vec<WorkerStatus>, ClientError> {
        self.ask("proctor_workers", rpc_params![]).await
    }

    /// Every account that the operator has admitted. An open chain has none.
    pub async fn admissions(&self) -> Result<Vec<Admission>, ClientError> {
        self.ask("proctor_admissions", rpc_params![]).await
    }

    /// A page of encoded [`SealedBlock`](proctor_chain_sim::SealedBlock)s that begins at `height`.
    /// It is empty only if the node has no such block yet.
    pub async fn raw_blocks(&self, height: u64) -> Result<Vec<Vec<u8>>, ClientError> {
        let blocks: Vec<Raw> = self.ask("proctor_rawBlocks", rpc_params![height]).await?;
        blocks.iter().map(|raw| raw.bytes().map_err(unreadable)).collect()
    }

    /// Waits, through any outage, until the chain has at least `height` blocks.
    pub async fn wait_for(&self, height: u64) -> Head {
        let (subscribe, unsubscribe) = ("proctor_subscribeBlocks", "proctor_unsubscribeBlocks");
        let mut pause = Pause::new();
        loop {
            let connection = self.link.connection().await;
            let reached = connection.abandoned.run_until_cancelled(async {
                let heads = connection.rpc.subscribe(subscribe, rpc_params![], unsubscribe);
                let mut heads: Subscription<Head> = connection.answer(heads).await.ok()?;
                loop {
                    let head = heads.next().await?.ok()?;
                    if head.height >= height {
                        return Some(head);
                    }
                }
            });
            if let Some(Some(head)) = reached.await {
                return head;
            }
            self.link.abandon(&connection).await;
            pause.wait().await;
        }
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        method: &str,
        params: ArrayParams,
    ) -> Result<T, ClientError> {
        self.ask_with(method, |_| params.clone()).await
    }

    /// For parameters that depend on the node that is asked.
    async fn ask_with<T: DeserializeOwned>(
        &self,
        method: &str,
        params: impl Fn(&Connection) -> ArrayParams,
    ) -> Result<T, ClientError> {
        let mut asked_before = false;
        loop {
            let connection = self.link.try_connection().await?;
            let request = connection.rpc.request(method, params(&connection));
            let error = match connection.answer(request).await {
                Ok(answer) => return Ok(answer),
                Err(error) => error,
            };
            match &error {
                RpcError::ParseError(cause) => return Err(unreadable(cause)),
                RpcError::Call(call) if call.code() != code::BUSY => {
                    return Err(ClientError::Rpc(cause(&error)));
                }
                _ => self.link.abandon(&connection).await,
            }
            if std::mem::replace(&mut asked_before, true) {
                return Err(ClientError::Unreachable(cause(&error)));
            }
        }
    }
}

fn unreadable(cause: impl ToString) -> ClientError {
    ClientError::Unreadable(printable(&cause.to_string()))
}
