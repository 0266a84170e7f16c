//! One account's notices, unbroken by lost connections.

use std::sync::Arc;

use jsonrpsee::core::client::{Subscription, SubscriptionClientT};
use jsonrpsee::rpc_params;
use proctor_contract::Address;
use tokio::sync::mpsc;

use super::link::{Link, Pause};
use crate::wire::{Raw, Update};

/// What the chain has to tell one account, block by block. See [`Client::follow`].
///
/// [`Client::follow`]: crate::Client::follow
#[derive(Debug)]
pub struct Feed {
    updates: mpsc::Receiver<Update>,
}

impl Feed {
    pub(super) fn spawn(link: Arc<Link>, account: Address) -> Self {
        let (sender, updates) = mpsc::channel(64);
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                () = follow(&link, account, &sender) => {}
            }
        });
        Self { updates }
    }

    /// The next update. It waits through outages, and dropping the future loses nothing. Blocks
    /// with no notice for the account are passed over. `None` means that the runtime is stopping.
    pub async fn next(&mut self) -> Option<Update> {
        self.updates.recv().await
    }
}

async fn follow(link: &Link, account: Address, updates: &mpsc::Sender<Update>) {
    let mut height = 0;
    let mut pause = Pause::new();
    loop {
        let connection = link.connection().await;
        let (subscribe, unsubscribe) = ("proctor_subscribeAccount", "proctor_unsubscribeAccount");
        if let Ok(frames) = connection.subscribe(subscribe, rpc_params![account], unsubscribe).await
            && relay(frames, &mut height, updates).await
        {
            pause = Pause::new();
        } else {
            link.abandon(&connection).await;
        }
        pause.wait().await;
    }
}

/// Passes on the updates of one subscription, and tells whether its node is worth asking again.
async fn relay(
    mut frames: Subscription<Raw>,
    height: &mut u64,
    updates: &mpsc::Sender<Update>,
) -> bool {
    while let Some(frame) = frames.next().await {
        let Some(update) = frame.ok().and_then(|raw| raw.decode::<Update>().ok()) else {
            tracing::warn!("the node sent notices that this version of Proctor cannot read");
            return false;
        };
        // A node that is catching up would tell of assignments that are long closed.
        if update.height < *height {
            return false;
        }
        *height = update.height;
        if updates.send(update).await.is_err() {
            break;
        }
    }
    true
}
