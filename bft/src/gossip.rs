//! Passes transactions between the nodes' mempools.
//!
//! It is for speed, and may lose some: a validator keeps heights coming until all that it holds is
//! in a block, so its own turn to propose is enough.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use borsh::BorshDeserialize;
use bytes::Bytes;
use malachite_app::streaming::{StreamContent, StreamId, StreamMessage};
use malachite_engine::network::{NetworkMsg, NetworkRef};
use proctor_chain_sim::{Transaction, Verified};
use proctor_contract::Digest;
use proctor_node::seam::{Ledger, Stopped};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval};

use crate::context::{Parcel, Proctor};

/// A parcel is closed once it has this size, so it holds at most one transaction more.
pub(crate) const PARCEL_BYTES: usize = 64 << 10;
/// Parcels that wait for their signatures to be checked. More are dropped.
const WAITING_BYTES: usize = 64 << 20;
/// A parcel up to this size is checked on the spot, which is quicker than a change of threads.
const ON_THE_SPOT_BYTES: usize = 1 << 10;
/// A transaction that has waited this long is sent again. A read-only node has no other remedy.
const RESEND_AFTER: Duration = Duration::from_secs(2);
const RESEND_BYTES: u64 = 256 << 10;

/// Sends what this node's clients hand in.
pub(crate) async fn send(
    ledger: Ledger,
    network: NetworkRef<Proctor>,
    mut arrivals: mpsc::Receiver<Vec<Transaction>>,
) -> Result<(), Stopped> {
    let mut waited: HashSet<Digest> = HashSet::new();
    let mut resend = interval(RESEND_AFTER);
    resend.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let transactions = tokio::select! {
            arrived = arrivals.recv() => {
                let mut transactions = arrived.ok_or(Stopped)?;
                transactions.extend(std::iter::from_fn(|| arrivals.try_recv().ok()).flatten());
                transactions
            }
            _ = resend.tick() => {
                let oldest = ledger.with(|keeper| keeper.select_within(RESEND_BYTES)).await?;
                let again = oldest.iter().filter(|one| waited.contains(&one.hash()));
                let again = again.map(|one| Transaction::clone(one)).collect();
                waited = oldest.iter().map(|one| one.hash()).collect();
                again
            }
        };
        for parcel in pack(&transactions) {
            let message =
                StreamMessage::new(StreamId::new(Bytes::new()), 0, StreamContent::Data(parcel));
            network.cast(NetworkMsg::PublishProposalPart(message)).or(Err(Stopped))?;
            // Votes must not queue behind a flood of parcels.
            tokio::task::yield_now().await;
        }
    }
}

fn pack(transactions: &[Transaction]) -> impl Iterator<Item = Parcel> {
    let mut transactions = transactions.iter();
    std::iter::from_fn(move || {
        let mut bytes = transactions.next()?.to_bytes();
        while bytes.len() < PARCEL_BYTES
            && let Some(transaction) = transactions.next()
        {
            bytes.extend(transaction.to_bytes());
        }
        Some(Parcel(bytes))
    })
}

/// Takes what other nodes send.
pub(crate) struct Letterbox {
    parcels: mpsc::Sender<(Parcel, OwnedSemaphorePermit)>,
    room_bytes: Arc<Semaphore>,
}

impl Letterbox {
    /// The box, and the task that empties it into the mempool.
    pub(crate) fn new(
        ledger: Ledger,
        chain: Digest,
    ) -> (Self, impl Future<Output = Result<(), Stopped>>) {
        let (parcels, mut waiting) = mpsc::channel::<(Parcel, _)>(16_384);
        let emptying = async move {
            while let Some((parcel, _room)) = waiting.recv().await {
                let transactions = if parcel.0.len() <= ON_THE_SPOT_BYTES {
                    unpack(&parcel, &chain)
                } else {
                    spawn_blocking(move || unpack(&parcel, &chain)).await.or(Err(Stopped))?
                };
                ledger.with(|keeper| keeper.admit_relayed(transactions)).await?;
            }
            Ok(())
        };
        (Self { parcels, room_bytes: Arc::new(Semaphore::new(WAITING_BYTES)) }, emptying)
    }

    pub(crate) fn post(&self, parcel: Parcel) {
        let size_bytes = u32::try_from(parcel.0.len()).unwrap_or(u32::MAX);
        if let Ok(room) = self.room_bytes.clone().try_acquire_many_owned(size_bytes) {
            let _ = self.parcels.try_send((parcel, room));
        }
    }
}

/// A parcel's transactions up to the first that an honest node would not have put there.
fn unpack(parcel: &Parcel, chain: &Digest) -> Vec<Verified> {
    let mut rest = &parcel.0[..];
    std::iter::from_fn(|| {
        let is_open = parcel.0.len() - rest.len() < PARCEL_BYTES;
        is_open.then(|| Transaction::deserialize(&mut rest).ok()?.verify(chain).ok())?
    })
    .collect()
}
