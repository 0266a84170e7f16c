//! One job's transfers, and how much each holder has given.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_contract::{Address, Blob, JobId, Offer, Peer};
use tokio::sync::OnceCell;

use crate::lock;
use crate::transfer::{Failure, Fetcher};

/// The transfer of one offer, shared by all the assignments that want it at the same time.
pub(super) struct Flight {
    pub(super) bytes: OnceCell<Bytes>,
    /// Whether it may go on when the time to fetch is over.
    pub(super) may_overrun: bool,
    request: tokio::sync::Mutex<Option<BoxFuture<'static, Result<Bytes, Failure>>>>,
    received_bytes: Arc<AtomicU64>,
    /// The part of `holder_bytes` that is from this flight.
    counted_bytes: AtomicU64,
    holder_bytes: Arc<AtomicU64>,
}

impl Flight {
    /// Asks `holder` once. If the caller is dropped, the next one carries on with its request.
    pub(super) async fn fetch(
        &self,
        fetcher: &Arc<Fetcher>,
        holder: &Peer,
        job: JobId,
        blob: Blob,
    ) -> Result<Bytes, Failure> {
        let ask = || {
            let (fetcher, holder) = (fetcher.clone(), holder.clone());
            let progress = self.received_bytes.clone();
            async move { fetcher.fetch(&holder, job, blob, &progress).await }.boxed()
        };
        let mut request = self.request.lock().await;
        let outcome = request.get_or_insert_with(ask).await;
        *request = None;
        self.count();
        outcome
    }

    /// What the latest request has brought.
    pub(super) fn received_bytes(&self) -> u64 {
        self.received_bytes.load(Ordering::Relaxed)
    }

    /// What its holder has given in this job. The streams of one connection move by fits and
    /// starts, so only their sum shows whether the holder keeps going.
    pub(super) fn holder_bytes(&self) -> u64 {
        self.count();
        self.holder_bytes.load(Ordering::Relaxed)
    }

    /// Bytes that come again count once, or a holder could break off and begin anew for ever.
    fn count(&self) {
        let received_bytes = self.received_bytes();
        let before = self.counted_bytes.fetch_max(received_bytes, Ordering::Relaxed);
        self.holder_bytes.fetch_add(received_bytes.saturating_sub(before), Ordering::Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Flights(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    live: HashMap<(Address, Blob), Weak<Flight>>,
    holder_bytes: HashMap<Address, Arc<AtomicU64>>,
    overrun: HashSet<(Address, Blob)>,
}

impl Flights {
    /// The flight of `offer` that is under way, or a new one.
    pub(super) fn join(&self, offer: Offer) -> Arc<Flight> {
        let key = (offer.holder, offer.blob);
        let Tables { live, holder_bytes, overrun } = &mut *lock(&self.0);
        if let Some(flight) = live.get(&key).and_then(Weak::upgrade) {
            return flight;
        }
        if live.len() == live.capacity() {
            live.retain(|_, flight| flight.strong_count() > 0);
        }
        let flight = Arc::new(Flight {
            bytes: OnceCell::new(),
            may_overrun: !overrun.remove(&key),
            request: None.into(),
            received_bytes: Arc::default(),
            counted_bytes: 0.into(),
            holder_bytes: holder_bytes.entry(offer.holder).or_default().clone(),
        });
        live.insert(key, Arc::downgrade(&flight));
        flight
    }

    /// Notes that a flight of `offer` has overrun while a deadline ran, so that the next may not.
    /// Some attempts close at their deadline, and only a Reject in time replaces a slow holder.
    pub(super) fn note_overrun(&self, offer: Offer) {
        lock(&self.0).overrun.insert((offer.holder, offer.blob));
    }
}
