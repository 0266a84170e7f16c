//! Becoming the target of a job that another party has submitted.

use std::sync::Arc;

use proctor_chain_sim::Key;
use proctor_contract::{Ending, JobId, Operation, Summary};
use proctor_node::Client;
use proctor_workloads::{Destination, Inbox, Journal};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::judge::Sink;
use super::scrutiny::Scrutiny;
use super::target::assemble;
use super::{Job, opening, party, too_late};
use crate::Error;
use crate::cpu::blocking;
use crate::supply::Catalog;

impl Job {
    /// Acts as the target of a job that another party has submitted for this key.
    pub async fn receive(
        client: &Client,
        key: &Key,
        job: JobId,
        destination: Destination,
    ) -> Result<Self, Error> {
        Self::receive_with(client, key, job, (destination, None), Catalog::default()).await
    }

    /// The same, with each output written to `journal` before it is accepted. A later call with
    /// that journal carries on, also once the job has finished.
    pub async fn receive_journalled(
        client: &Client,
        key: &Key,
        job: JobId,
        destination: Destination,
        journal: Journal,
    ) -> Result<Self, Error> {
        Self::receive_with(client, key, job, (destination, Some(journal)), Catalog::default()).await
    }

    pub(crate) async fn receive_with(
        client: &Client,
        key: &Key,
        job: JobId,
        (destination, journal): (Destination, Option<Journal>),
        catalog: Catalog,
    ) -> Result<Self, Error> {
        let mut summary = summary_of(client, job).await?;
        let known = summary.clone();
        let read =
            move || Ok(journal.map_or_else(Inbox::default, |it| Inbox::journalled(it, &known)));
        let (inbox, party) = (Arc::new(blocking(read).await?), party(client, key, catalog)?);
        if summary.ending.is_none() {
            let mut feed = client.follow();
            match opening(&mut feed, summary.source, summary.tag).await {
                Ok((card, first)) => {
                    client.send(Operation::Renew { job });
                    let target = Some((Scrutiny::Spec, Sink::Inbox(inbox, destination)));
                    return Ok(Self::begin(client, party, card, None, target, feed, first));
                }
                Err(Error::Disconnected) => return Err(Error::Disconnected),
                // The last Accept of an earlier receiver may have been under way.
                Err(_) => summary = summary_of(client, job).await?,
            }
        }
        match summary.ending.ok_or(Error::UnknownJob { job })? {
            Ending::Finished if inbox.task_count() > 0 => {}
            ending => {
                inbox.discard();
                return Err(too_late(job, ending));
            }
        }
        let (progress, mut session) = (watch::channel(Some(summary.clone())).1, JoinSet::new());
        session.spawn(assemble(inbox, destination, summary, catalog));
        let (client, fetcher) = (client.clone(), party.fetcher);
        Ok(Self { id: job, client, server: None, fetcher, progress, session })
    }
}

async fn summary_of(client: &Client, job: JobId) -> Result<Summary, Error> {
    let summary = client.reader().job(job).await?.ok_or(Error::UnknownJob { job })?;
    match summary.target {
        target if target == client.address() => Ok(summary),
        target => Err(Error::NotTarget { job, target }),
    }
}
