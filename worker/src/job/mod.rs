//! The source and target roles, together or apart.

mod earlier;
mod judge;
mod receive;
mod scrutiny;
mod session;
mod target;
mod terms;

use std::sync::Arc;

use proctor_chain_sim::Key;
use proctor_contract::{
    Address, Ending, JobCard, JobId, Notice, Operation, Policy, Refusal, Submission, Summary, Terms,
};
use proctor_node::{Client, ClientError, Feed};
use proctor_workloads::{Destination, Keeper, Plan, blob_of};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::judge::Sink;
use self::scrutiny::Scrutiny;
use self::session::Session;
use self::target::Target;
use self::terms::Pace;
use crate::store::{Place, Store};
use crate::supply::{Catalog, Party, Supply};
use crate::transfer::{Access, Fetcher, Server};
use crate::worker::FAREWELL;
use crate::{Error, Limits, Listen, Traffic};

/// The target's word can end a job, so a holder that it doubts still gets the whole base time.
const DOUBT_SHARE: f64 = 1.0;

/// Who judges and receives a job's result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recipient {
    /// The source itself, which writes it here.
    Here(Destination),
    /// Another party, which calls [`Job::receive`].
    Other(Address),
    /// The source itself, which hands this every output as it comes, and assembles nothing. That
    /// includes the outputs of tasks that others read, if the chain's rules can show them.
    Keeper(Arc<dyn Keeper>),
}

/// How a job is submitted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JobOptions {
    /// Who receives the result.
    pub recipient: Recipient,
    /// What a Reject does, and whether work moves.
    pub policy: Policy,
    /// Where the source serves the spec and the inputs.
    pub listen: Listen,
    /// The time allowed for any run and any fetch, however small. By default 0.3 s on a devnet
    /// and 5 s elsewhere. More spares slow workers, and less replaces silent ones sooner.
    pub base_ms: Option<u64>,
    /// How long the job outlives a source that has gone silent. By default 60 s.
    pub lease_ms: Option<u64>,
    /// Terms to use as they are, in place of `policy` and those derived from the plan.
    pub terms: Option<Terms>,
    /// The job's tag, which none of the source's recent jobs may have. By default a random one.
    pub tag: Option<u64>,
    pub(crate) catalog: Catalog,
}

impl JobOptions {
    /// The defaults, for a result that goes to `recipient`.
    pub fn new(recipient: Recipient) -> Self {
        let (policy, listen, base_ms, lease_ms, terms, tag, catalog) = Default::default();
        Self { recipient, policy, listen, base_ms, lease_ms, terms, tag, catalog }
    }
}

/// A running job, as its source or its target sees it. Dropping it lets the job's lease run out.
pub struct Job {
    id: JobId,
    client: Client,
    server: Option<Server>,
    fetcher: Arc<Fetcher>,
    progress: watch::Receiver<Option<Summary>>,
    session: JoinSet<Result<(), Error>>,
}

impl Job {
    /// Submits `plan` and serves its data. Returns once the job is on chain. `client` must sign
    /// with `key`.
    pub async fn submit(
        client: &Client,
        key: &Key,
        plan: Plan,
        options: JobOptions,
    ) -> Result<Self, Error> {
        let party = party(client, key, options.catalog)?;
        let access = Arc::new(Access::default());
        let (genesis, shelf) = (client.genesis(), party.store.clone());
        let server = Server::start(key, genesis, &options.listen, access.clone(), shelf).await?;
        let terms = match options.terms {
            Some(terms) => terms,
            None => terms::terms(&plan, pace(client).await?, &options),
        };
        let (target, sink) = match options.recipient {
            Recipient::Here(place) => (client.address(), Some(Sink::Inbox(Arc::default(), place))),
            Recipient::Keeper(keeper) => (client.address(), Some(Sink::Keeper(keeper))),
            Recipient::Other(target) => (target, None),
        };
        let Plan { graph, spec, inputs, stored, needs, bound, .. } = plan;
        let mut feed = client.follow();
        let mut is_watched = false;
        if let Some(Sink::Keeper(keeper)) = &sink {
            earlier::cancel_superseded(client, &mut feed, &**keeper).await?;
            is_watched =
                graph.tasks.iter().flat_map(|task| &task.inputs).any(|it| it.task().is_some());
        }
        let destination = sink.map(|sink| (Scrutiny::of(&graph), sink));
        let (tag, endpoints, spec_blob) =
            (options.tag.unwrap_or_else(rand::random), server.endpoints().into(), blob_of(&spec));
        let place = |(index, bytes)| {
            stored.get(&index).cloned().map_or(Place::Memory(bytes), Place::Stored)
        };
        let served: Vec<_> =
            graph.inputs.iter().copied().zip((0..).zip(inputs).map(place)).collect();
        let submission =
            Box::new(Submission { tag, target, endpoints, spec: spec_blob, needs, terms, graph });
        let operation = match bound {
            Some(bound) => Operation::SubmitVoted { submission, bound },
            None => Operation::Submit(submission),
        };

        match client.call(operation).await {
            Ok(()) | Err(ClientError::Refused(Refusal::AlreadySubmitted { .. })) => {}
            Err(error) => return Err(error.into()),
        }
        let (mut card, mut first) = opening(&mut feed, client.address(), tag).await?;
        if is_watched && watch(client, card.job).await {
            // A new feed begins with all that stands, so no delivery can overtake what is shown.
            (feed, first) = (client.follow(), Vec::new());
        }
        // The checks follow from these, so they are not taken from the node.
        (card.spec, card.needs) = (spec_blob, needs);
        for (blob, place) in [(spec_blob, Place::Memory(spec))].into_iter().chain(served) {
            party.store.provide(card.job, blob, place);
        }
        let source = Some((server, access));
        Ok(Self::begin(client, party, card, source, destination, feed, first))
    }

    fn begin(
        client: &Client,
        party: Party,
        card: JobCard,
        source: Option<(Server, Arc<Access>)>,
        destination: Option<(Scrutiny, Sink)>,
        feed: Feed,
        first: Vec<Notice>,
    ) -> Self {
        let (id, fetcher, store) = (card.job, party.fetcher.clone(), party.store.clone());
        let (server, access) = source.unzip();
        let target = destination.map(|(scrutiny, sink)| {
            Target::new(client.clone(), Supply::new(card.clone(), party), scrutiny, sink)
        });
        let (sender, progress) = watch::channel(None);
        let state =
            Session { client: client.clone(), card, store, access, target, progress: sender };
        let mut session = JoinSet::new();
        session.spawn(state.run(feed, first));
        Self { id, client: client.clone(), server, fetcher, progress, session }
    }

    /// The job's number on chain.
    pub fn id(&self) -> JobId {
        self.id
    }

    /// The job's summary, each time that it moves.
    pub fn progress(&self) -> watch::Receiver<Option<Summary>> {
        self.progress.clone()
    }

    /// The latest summary. It is the final one once the job has ended.
    pub fn summary(&self) -> Option<Summary> {
        self.progress.borrow().clone()
    }

    /// What the source has served and the target has fetched in this process.
    pub fn traffic(&self) -> Traffic {
        let sent_bytes = self.server.as_ref().map_or(0, Server::sent_bytes);
        Traffic { sent_bytes, received_bytes: self.fetcher.received_bytes() }
    }

    /// Waits until the job has ended and, at the target, its result is written. It is safe to
    /// cancel, and gives the outcome once.
    pub async fn wait(&mut self) -> Result<(), Error> {
        match self.session.join_next().await {
            Some(outcome) => outcome.map_err(|failure| Error::Panic(failure.to_string()))?,
            None => Err(Error::Disconnected),
        }
    }

    /// Ends the job on chain. If the chain is out of reach for two seconds, the lease ends it later.
    pub async fn cancel(&self) {
        if timeout(FAREWELL, self.client.call(Operation::Cancel { job: self.id })).await.is_err() {
            tracing::warn!("could not cancel job {}; it ends when its lease runs out", self.id);
        }
    }
}

fn party(client: &Client, key: &Key, catalog: Catalog) -> Result<Party, Error> {
    Ok(Party {
        store: Store::in_memory(u64::MAX),
        fetcher: Fetcher::new(key, client.genesis().local)?,
        catalog,
        memory_bytes: Limits::default().memory_bytes,
        doubt_share: DOUBT_SHARE,
        has_deadlines: false,
    })
}

/// Asks to be shown every task, and says whether the chain agreed.
async fn watch(client: &Client, job: JobId) -> bool {
    let asked = client.call(Operation::Watch { job }).await;
    asked
        .inspect_err(|cause| tracing::info!("tasks that others read are not shown: {cause}"))
        .is_ok()
}

async fn pace(client: &Client) -> Result<Pace, Error> {
    if !client.genesis().devnet {
        return Ok(Pace::WIDE);
    }
    let workers = client.reader().workers().await?;
    Ok(Pace::loopback(workers.iter().filter(|worker| worker.registered).count() as u64))
}

/// Reads `feed` up to the update that opens the job of `source` with `tag`.
async fn opening(
    feed: &mut Feed,
    source: Address,
    tag: u64,
) -> Result<(JobCard, Vec<Notice>), Error> {
    loop {
        let notices = feed.next().await.ok_or(Error::Disconnected)?.notices;
        for notice in &notices {
            match notice {
                Notice::Opened(card) if (card.source.address, card.tag) == (source, tag) => {
                    return Ok((JobCard::clone(card), notices));
                }
                Notice::Ended(summary) if (summary.source, summary.tag) == (source, tag) => {
                    return Err(too_late(summary.job, summary.ending.unwrap_or(Ending::Finished)));
                }
                _ => {}
            }
        }
    }
}

fn too_late(job: JobId, ending: Ending) -> Error {
    match ending {
        Ending::Finished => Error::AlreadyReceived { job },
        ending => Error::Ended { job, ending },
    }
}
