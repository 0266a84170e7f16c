//! How one party comes by the good bytes of one job. Workers and targets share it.

mod flight;
mod race;
mod standing;
mod trial;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures::TryFutureExt;
use futures::future::try_join_all;
use proctor_contract::{Blob, JobCard, Offer, Origin, Peer, Slot, Wanted, Witness};
use proctor_workloads::{Context, Workload, blob_of};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use self::flight::Flights;
use self::standing::Standings;
use crate::cpu::{Turn, blocking};
use crate::store::Store;
use crate::transfer::Fetcher;
use crate::{Error, lock};

/// Up to this size, a transfer takes about a round trip.
const SMALL_BYTES: u64 = 64 << 10;

/// The workloads that a party can open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Catalog {
    pub(crate) name: fn(u32) -> Option<&'static str>,
    pub(crate) open: Opener,
}

type Opener = fn(u32, &Bytes) -> Result<Arc<dyn Workload>, proctor_workloads::Error>;

impl Default for Catalog {
    fn default() -> Self {
        Self { name: proctor_workloads::name, open: proctor_workloads::open }
    }
}

/// What a party brings to every job.
#[derive(Clone)]
pub(crate) struct Party {
    pub(crate) store: Arc<Store>,
    pub(crate) fetcher: Arc<Fetcher>,
    pub(crate) catalog: Catalog,
    /// No larger blob is fetched.
    pub(crate) memory_bytes: u64,
    /// A holder that has only ever stalled gets this share of the job's base time to show life.
    pub(crate) doubt_share: f64,
    /// Whether the contract stops waiting for this party's answer, as it does for a worker's.
    pub(crate) has_deadlines: bool,
}

/// What a party knows of one job's blobs and their holders.
pub(crate) struct Supply {
    pub(crate) card: JobCard,
    pub(crate) party: Party,
    workload: OnceCell<Arc<dyn Workload>>,
    verdicts: Arc<Mutex<HashMap<(Slot, Blob), bool>>>,
    standings: Standings,
    flights: Flights,
}

/// A blob with its bytes.
#[derive(Clone)]
pub(crate) struct Held {
    pub(crate) blob: Blob,
    pub(crate) bytes: Bytes,
}

impl Held {
    /// Hashes `bytes`, which may take long.
    pub(crate) fn new(bytes: Bytes) -> Self {
        Self { blob: blob_of(&bytes), bytes }
    }
}

/// Why an errand stopped, where no holder is at fault.
pub(crate) enum Setback {
    /// The source did not serve the spec or a witness in time.
    Source,
    /// This party cannot go on with the job.
    Fatal(Error),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

/// The fetching and checking for one assignment or delivery.
#[derive(Clone, Copy)]
pub(crate) struct Errand<'a> {
    pub(crate) supply: &'a Supply,
    pub(crate) peers: &'a [Peer],
    pub(crate) turn: &'a Turn,
    /// How long to wait for a transfer that makes no progress. Checks do not count.
    pub(crate) time: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Required,
    /// The blob can be computed instead, so it is not worth waiting for.
    Optional,
}

/// The check that an unsealed output must pass.
#[derive(Clone, Copy)]
struct Test<'a> {
    slot: Slot,
    witnesses: &'a [Witness],
    /// Fires once the inputs that their digests prove have come. They are often the witnesses
    /// too, which spares the source.
    proved: &'a CancellationToken,
}

impl Supply {
    pub(crate) fn new(card: JobCard, party: Party) -> Arc<Self> {
        party.store.begin(card.job, card.needs.disk_bytes);
        Arc::new(Self {
            card,
            party,
            workload: OnceCell::new(),
            verdicts: Arc::default(),
            standings: Standings::default(),
            flights: Flights::default(),
        })
    }

    /// The workload, if an errand has opened it.
    pub(crate) fn opened(&self) -> Option<Arc<dyn Workload>> {
        self.workload.get().cloned()
    }

    pub(crate) async fn keep(&self, held: &Held) -> Result<(), Error> {
        self.party.store.put(self.card.job, held.blob, held.bytes.clone()).await
    }

    pub(crate) async fn held(&self, blob: Blob) -> Option<Held> {
        Some(Held { blob, bytes: self.party.store.get(self.card.job, blob).await? })
    }

    /// Spares an output that this party computed itself from being checked.
    pub(crate) fn trust(&self, slot: Slot, blob: Blob) {
        lock(&self.verdicts).insert((slot, blob), true);
    }

    fn verdict(&self, test: Option<Test>, blob: Blob) -> Option<bool> {
        test.map_or(Some(true), |test| lock(&self.verdicts).get(&(test.slot, blob)).copied())
    }
}

impl Errand<'_> {
    /// The job's workload. Its spec is fetched and opened once.
    pub(crate) async fn workload(self) -> Result<Arc<dyn Workload>, Setback> {
        if let Some(workload) = self.supply.opened() {
            return Ok(workload);
        }
        let card = &self.supply.card;
        let spec = self.ask_source(card.spec).await?;
        let (open, code) = (self.supply.party.catalog.open, card.needs.workload);
        let opening = || blocking(move || Ok(open(code, &spec)?));
        Ok(self.supply.workload.get_or_try_init(opening).await?.clone())
    }

    /// A step's context, with its witnesses from the own store or else from the source.
    pub(crate) async fn context(self, witnesses: &[Witness]) -> Result<Context, Setback> {
        let mut context = self.turn.context();
        context.code_cache = self.supply.party.store.code_cache();
        let fetched = try_join_all(witnesses.iter().map(|each| self.ask_source(each.blob))).await?;
        for (witness, bytes) in witnesses.iter().zip(fetched) {
            context.add_witness(witness.index, witness.blob, bytes);
        }
        Ok(context)
    }

    /// Good bytes for each of `wanted`, or `None` where no holder gave any in time.
    pub(crate) async fn obtain(self, wanted: &[Wanted]) -> Result<Vec<Option<Held>>, Setback> {
        self.gather(wanted, Need::Required).await
    }

    /// Good bytes for all of `wanted`, if they come briskly from holders that have not stalled.
    pub(crate) async fn copy(self, wanted: &[Wanted]) -> Result<Option<Vec<Held>>, Setback> {
        Ok(self.gather(wanted, Need::Optional).await?.into_iter().collect())
    }

    /// The bytes of one offer, proved by their digest alone.
    pub(crate) async fn take(self, offer: Offer) -> Result<Option<Held>, Setback> {
        self.race(&[offer], None, Need::Required).await
    }

    async fn gather(self, wanted: &[Wanted], need: Need) -> Result<Vec<Option<Held>>, Setback> {
        let proved = &CancellationToken::new();
        let proving = Arc::new(proved.clone().drop_guard());
        let races = try_join_all(wanted.iter().map(|wanted| {
            let test = match &wanted.origin {
                Origin::Unsealed { slot, witnesses } => {
                    Some(Test { slot: *slot, witnesses, proved })
                }
                _ => None,
            };
            let proving = test.is_none().then(|| proving.clone());
            async move {
                let _proving = proving;
                match wanted.origin {
                    Origin::Source => self.job_input(&wanted.offers, need).await,
                    _ => self.race(&wanted.offers, test, need).await,
                }
            }
        }));
        drop(proving);
        races.await
    }

    async fn ask_source(self, blob: Blob) -> Result<Bytes, Setback> {
        let offer = Offer { holder: self.supply.card.source.address, blob };
        Ok(self.job_input(&[offer], Need::Required).await?.ok_or(Setback::Source)?.bytes)
    }

    /// A blob that the source itself has named, on which all `offers` agree. Only such a one may
    /// come from what is kept: a worker could name any digest, and be served an earlier job's data.
    async fn job_input(self, offers: &[Offer], need: Need) -> Result<Option<Held>, Setback> {
        let Supply { party: Party { store, memory_bytes, .. }, card, .. } = self.supply;
        let (job, account) = (card.job, card.source.address);
        if let Some(&Offer { blob, .. }) = offers.first()
            && blob.size_bytes <= *memory_bytes
            && let Some(bytes) = store.recall_input(job, account, blob).await?
        {
            return Ok(Some(Held { blob, bytes }));
        }
        let held = self.race(offers, None, need).await?;
        if let Some(held) = &held {
            store.keep_input(job, account, held.blob).await;
        }
        Ok(held)
    }

    /// Stores the small witnesses, so that checks that go one by one do not each wait a round trip.
    async fn fetch_small(self, witnesses: &[Witness]) -> Result<(), Setback> {
        let Supply { party, card, .. } = self.supply;
        let blobs = witnesses.iter().map(|each| each.blob);
        let lacking = blobs
            .filter(|blob| blob.size_bytes <= SMALL_BYTES && !party.store.holds(card.job, *blob));
        try_join_all(lacking.map(|blob| self.ask_source(blob).map_ok(drop))).await.map(drop)
    }

    /// Runs the workload's check, once for each blob and slot.
    async fn passes(self, test: Test<'_>, held: Held) -> Result<bool, Setback> {
        if let Some(verdict) = self.supply.verdict(Some(test), held.blob) {
            return Ok(verdict);
        }
        let workload = self.workload().await?;
        if !test.witnesses.is_empty() {
            test.proved.cancelled().await;
        }
        self.fetch_small(test.witnesses).await?;
        let lane = self.turn.lane().await;
        let context = self.context(test.witnesses).await?;
        let (verdicts, key) = (self.supply.verdicts.clone(), (test.slot, held.blob));
        let check = move || {
            // Another assignment may have checked it while this one waited for a slot.
            let known = lock(&verdicts).get(&key).copied();
            let verdict = known.map_or_else(|| workload.check(key.0, &held.bytes, &context), Ok)?;
            lock(&verdicts).insert(key, verdict);
            Ok(verdict)
        };
        match lane.run(check).await {
            // Bytes that upset a check are not good bytes, and must not drive us from the job.
            Err(Error::Panic(_)) => Ok(false),
            verdict => Ok(verdict?),
        }
    }
}
