//! Gets one blob from whichever of its holders gives good bytes first.
//!
//! The best holder is asked alone. The next joins in whenever no transfer is on course to finish
//! in half of the time, so one that withholds or drips cannot use up the time of those behind it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::{BoxFuture, poll_fn};
use proctor_contract::Offer;
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep, timeout};

use super::standing::Standing;
use super::{Errand, Held, Setback, Supply, Test};
use crate::lock;
use crate::transfer::Failure;

/// Transfers under way for one blob.
const MAX_TRIALS: usize = 16;
/// Pace is judged as if no blob were smaller: any link that works carries this much quickly.
const PACE_FLOOR_BYTES: u64 = 1 << 16;
const SHORTEST_TICK: Duration = Duration::from_millis(5);
const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Required,
    /// The blob can be computed instead, so it is not worth waiting for.
    Optional,
}

/// The transfer of one offer, shared by all the assignments that want it at the same time.
#[derive(Default)]
pub(super) struct Flight {
    bytes: OnceCell<Bytes>,
    received_bytes: AtomicU64,
}

/// One race's try at one offer.
struct Trial<'a> {
    offer: Offer,
    flight: Arc<Flight>,
    /// How long it has waited for the network.
    age: Duration,
    /// How long it may stay off pace, if not for the full time.
    grace: Option<Duration>,
    outcome: BoxFuture<'a, Result<Option<Held>, Setback>>,
}

impl Trial<'_> {
    fn arrived(&self) -> bool {
        self.flight.bytes.initialized()
    }

    /// Whether it has what a steady transfer that takes `whole` would have after `elapsed`.
    fn on_pace(&self, elapsed: Duration, whole: Duration) -> bool {
        let due =
            u128::from(self.offer.blob.size_bytes.max(PACE_FLOOR_BYTES)) * elapsed.as_micros();
        u128::from(self.flight.received_bytes.load(Ordering::Relaxed)) * whole.as_micros() >= due
    }

    fn promising(&self, tick: Duration, time: Duration) -> bool {
        self.arrived()
            || if self.age < tick { self.grace.is_none() } else { self.on_pace(self.age, time / 2) }
    }

    fn hopeless(&self, time: Duration) -> bool {
        self.grace.is_some_and(|grace| !self.on_pace(self.age.saturating_sub(grace), time))
    }
}

impl<'a> Errand<'a> {
    pub(super) async fn race(
        self,
        offers: &[Offer],
        test: Option<Test<'a>>,
        need: Need,
    ) -> Result<Option<Held>, Setback> {
        for offer in offers {
            if self.supply.verdict(test, offer.blob) == Some(true)
                && let Some(held) = self.supply.held(offer.blob).await
            {
                return Ok(Some(held));
            }
        }
        let mut waiting = self.supply.shortlist(offers, test, need);
        let shares = u32::try_from(2 * waiting.len()).unwrap_or(u32::MAX).max(1);
        let tick = (self.time / shares).min(self.supply.base_time() / 8).max(SHORTEST_TICK);
        let mut trials: Vec<Trial> = Vec::new();
        let mut left = self.time;
        loop {
            while trials.len() < MAX_TRIALS
                && !trials.iter().any(|trial| trial.promising(tick, self.time))
                && let Some(offer) = waiting.pop_front()
            {
                trials.push(self.trial(offer, test, need));
            }
            if trials.is_empty() {
                return Ok(None);
            }
            let began = Instant::now();
            let checking = trials.iter().any(Trial::arrived);
            if let Ok(ended) = timeout(tick, first_to_end(&mut trials)).await
                && let Some(held) = ended?
            {
                let outrun = trials.iter().filter(|trial| !trial.promising(tick, self.time));
                outrun.for_each(|trial| self.supply.note(trial.offer, Standing::Slow));
                return Ok(Some(held));
            }
            // Time in a check, or in which this process did not run, is not the holder's fault.
            if !checking && !trials.iter().any(Trial::arrived) {
                let waited = began.elapsed().min(2 * tick);
                left = left.saturating_sub(waited);
                self.age(&mut trials, waited);
                if left.is_zero() {
                    trials.iter().for_each(|trial| self.supply.gave_up_on(trial, need));
                    return Ok(None);
                }
            }
        }
    }

    fn age(self, trials: &mut Vec<Trial>, waited: Duration) {
        trials.iter_mut().for_each(|trial| trial.age += waited);
        for trial in trials.extract_if(.., |trial| trial.hopeless(self.time)) {
            self.supply.note(trial.offer, Standing::Slow);
        }
    }

    fn trial(self, offer: Offer, test: Option<Test<'a>>, need: Need) -> Trial<'a> {
        let supply = self.supply;
        let doubted =
            need == Need::Optional || supply.standings.of(offer.holder) == Standing::Stalled;
        let grace = doubted.then(|| supply.base_time().mul_f64(supply.party.doubt_share));
        let flight = supply.flight(offer);
        let outcome = self.try_offer(offer, flight.clone(), test).boxed();
        Trial { offer, flight, age: Duration::ZERO, grace, outcome }
    }

    async fn try_offer(
        self,
        offer: Offer,
        flight: Arc<Flight>,
        test: Option<Test<'a>>,
    ) -> Result<Option<Held>, Setback> {
        let download = || self.download(offer, &flight.received_bytes);
        let Ok(bytes) = flight.bytes.get_or_try_init(download).await else { return Ok(None) };
        let held = Held { blob: offer.blob, bytes: bytes.clone() };
        if let Some(test) = test
            && !self.passes(test, held.clone()).await?
        {
            tracing::debug!("{:?} offered an output that fails its check", offer.holder);
            self.supply.note(offer, Standing::Shunned);
            return Ok(None);
        }
        if flight.received_bytes.load(Ordering::Relaxed) > 0 {
            self.supply.note(offer, Standing::Good);
        }
        self.supply.keep(&held).await?;
        Ok(Some(held))
    }

    /// Asks until the holder answers for good. It may be restarting, or behind the chain.
    async fn download(self, offer: Offer, progress: &AtomicU64) -> Result<Bytes, Failure> {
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
            let failure = match party.fetcher.fetch(holder, card.job, offer.blob, progress).await {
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

impl Supply {
    /// The time to fetch at a task's first attempt.
    fn base_time(&self) -> Duration {
        Duration::from_millis(self.card.terms.fetch_ms)
    }

    /// The offers that are worth a try, best first.
    fn shortlist(&self, offers: &[Offer], test: Option<Test>, need: Need) -> VecDeque<Offer> {
        let worst = if need == Need::Optional { Standing::Lagging } else { Standing::Stalled };
        let rank = |offer: &Offer| {
            let held = self.party.store.holds(self.card.job, offer.blob);
            (!held).then(|| self.standings.of(offer.holder))
        };
        let mut ranked: Vec<_> = offers.iter().map(|offer| (rank(offer), *offer)).collect();
        ranked.retain(|(rank, offer)| {
            *rank <= Some(worst)
                && offer.blob.size_bytes <= self.party.memory_bytes
                && self.verdict(test, offer.blob) != Some(false)
        });
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, offer)| offer).collect()
    }

    fn flight(&self, offer: Offer) -> Arc<Flight> {
        let key = (offer.holder, offer.blob);
        let mut flights = lock(&self.flights);
        if let Some(flight) = flights.get(&key).and_then(std::sync::Weak::upgrade) {
            return flight;
        }
        if flights.len() == flights.capacity() {
            flights.retain(|_, flight| flight.strong_count() > 0);
        }
        let flight = Arc::default();
        flights.insert(key, Arc::downgrade(&flight));
        flight
    }

    fn gave_up_on(&self, trial: &Trial, need: Need) {
        let seen = if need == Need::Required { Standing::Stalled } else { Standing::Slow };
        self.note(trial.offer, seen);
    }

    /// The source is trusted, and there is no other, so it keeps no standing.
    fn note(&self, offer: Offer, seen: Standing) {
        if offer.holder != self.card.source.address {
            self.standings.note(offer.holder, seen);
        }
    }
}

/// Takes the first trial to end out of `trials`.
async fn first_to_end(trials: &mut Vec<Trial<'_>>) -> Result<Option<Held>, Setback> {
    poll_fn(|cx| {
        for place in 0..trials.len() {
            if let Poll::Ready(outcome) = trials[place].outcome.poll_unpin(cx) {
                trials.swap_remove(place);
                return Poll::Ready(outcome);
            }
        }
        Poll::Pending
    })
    .await
}
