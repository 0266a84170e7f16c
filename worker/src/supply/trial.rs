//! One race's try at one offer: the transfer, the check, and how its pace is judged.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_contract::Offer;
use tokio::time::sleep;

use super::flight::Flight;
use super::standing::Standing;
use super::{Errand, Held, Need, Setback, Supply, Test};
use crate::transfer::Failure;

/// A holder that gives at least this much is making progress. It is 32 kbit/s.
const FLOOR_BYTES_PER_S: u32 = 4 << 10;
/// A holder's bytes excuse a later silence of at most this many times the time to fetch. At the
/// floor, one frame of Noise takes 16 s.
const MOST_CREDIT: u32 = 4;
/// Pace is judged as if no blob were smaller: any link that works carries this much quickly.
const PACED_BYTES: u64 = 1 << 16;
const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

pub(super) struct Trial<'a> {
    pub(super) offer: Offer,
    pub(super) outcome: BoxFuture<'a, Result<Option<Held>, Setback>>,
    flight: Arc<Flight>,
    /// How long it has waited for the network.
    age: Duration,
    /// How long it may stay off pace, if not for the full time.
    grace: Option<Duration>,
    /// How far its holder is ahead of the floor.
    credit: Duration,
    /// The holder's bytes that have been turned into credit.
    credited_bytes: u64,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        errand: Errand<'a>,
        offer: Offer,
        test: Option<Test<'a>>,
        need: Need,
        credit: Duration,
    ) -> Self {
        let supply = errand.supply;
        let doubted =
            need == Need::Optional || supply.standings.of(offer.holder) == Standing::Stalled;
        let grace = doubted.then(|| supply.base_time().mul_f64(supply.party.doubt_share));
        let flight = supply.flights.join(offer);
        let outcome = errand.try_offer(offer, flight.clone(), test).boxed();
        let credited_bytes = flight.holder_bytes();
        Self { offer, outcome, flight, age: Duration::ZERO, grace, credit, credited_bytes }
    }

    pub(super) fn arrived(&self) -> bool {
        self.flight.bytes.initialized()
    }

    pub(super) fn wait(&mut self, waited: Duration, time: Duration) {
        let before = std::mem::replace(&mut self.credited_bytes, self.flight.holder_bytes());
        let earned = Duration::from_secs(self.credited_bytes - before) / FLOOR_BYTES_PER_S;
        let credit = self.credit.saturating_add(earned).saturating_sub(waited);
        self.credit = credit.min(time.saturating_mul(MOST_CREDIT));
        self.age += waited;
    }

    /// Whether it may go on although the time to fetch is over.
    pub(super) fn progresses(&self) -> bool {
        self.flight.may_overrun && !self.credit.is_zero()
    }

    /// How long it takes in all at its pace so far, if it has one.
    pub(super) fn forecast(&self) -> Option<Duration> {
        let parts = self.paced_bytes() as f64 / self.flight.received_bytes() as f64;
        Duration::try_from_secs_f64(self.age.as_secs_f64() * parts).ok()
    }

    /// Whether it is on course to take no longer than `goal`.
    pub(super) fn promising(&self, tick: Duration, goal: Duration) -> bool {
        self.arrived()
            || if self.age < tick { self.grace.is_none() } else { self.on_pace(self.age, goal) }
    }

    /// Whether it was doubted, and is not on course to finish in `time`.
    pub(super) fn confirms_doubt(&self, time: Duration) -> bool {
        self.grace.is_some_and(|grace| !self.on_pace(self.age.saturating_sub(grace), time))
    }

    /// Whether it has what a steady transfer that takes `whole` would have after `elapsed`.
    fn on_pace(&self, elapsed: Duration, whole: Duration) -> bool {
        let due = u128::from(self.paced_bytes()).saturating_mul(elapsed.as_micros());
        u128::from(self.flight.received_bytes()).saturating_mul(whole.as_micros()) >= due
    }

    fn paced_bytes(&self) -> u64 {
        self.offer.blob.size_bytes.max(PACED_BYTES)
    }
}

impl<'a> Errand<'a> {
    async fn try_offer(
        self,
        offer: Offer,
        flight: Arc<Flight>,
        test: Option<Test<'a>>,
    ) -> Result<Option<Held>, Setback> {
        let download = || self.download(offer, &flight);
        let Ok(bytes) = flight.bytes.get_or_try_init(download).await else { return Ok(None) };
        let held = Held { blob: offer.blob, bytes: bytes.clone() };
        if let Some(test) = test
            && !self.passes(test, held.clone()).await?
        {
            tracing::debug!("{:?} offered an output that fails its check", offer.holder);
            self.supply.note(offer, Standing::Shunned);
            return Ok(None);
        }
        if flight.received_bytes() > 0 {
            self.supply.note(offer, Standing::Good);
        }
        self.supply.keep(&held).await?;
        Ok(Some(held))
    }

    /// Asks until the holder answers for good. It may be restarting, or behind the chain.
    async fn download(self, offer: Offer, flight: &Flight) -> Result<Bytes, Failure> {
        let Supply { card, party, standings, .. } = self.supply;
        if let Some(held) = self.supply.held(offer.blob).await {
            return Ok(held.bytes);
        }
        // One key may run the source and a worker, which listen in different places.
        let peers = [&card.source].into_iter().chain(self.peers);
        let mut places = peers.filter(|peer| peer.address == offer.holder);
        let mut holder = places.next().ok_or(Failure::Missing)?;
        let mut pause = FIRST_RETRY;
        while offer.blob.size_bytes > 0 && standings.of(offer.holder) != Standing::Shunned {
            let failure = match flight.fetch(&party.fetcher, holder, card.job, offer.blob).await {
                Ok(bytes) => return Ok(bytes),
                Err(failure) => failure,
            };
            tracing::debug!("no blob {:?} from {:?}: {failure}", offer.blob.digest, offer.holder);
            match failure {
                Failure::WrongBytes => break,
                Failure::Missing => holder = places.next().ok_or(failure)?,
                Failure::Link(_) | Failure::NotIntroduced => sleep(pause).await,
            }
            pause = (2 * pause).min(LONGEST_RETRY);
        }
        self.supply.note(offer, Standing::Shunned);
        Err(Failure::WrongBytes)
    }
}
