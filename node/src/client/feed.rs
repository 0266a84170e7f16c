//! One account's notices, unbroken by lost connections.

use std::sync::Arc;

use jsonrpsee::core::client::SubscriptionClientT;
use jsonrpsee::rpc_params;
use proctor_contract::Address;
use tokio::sync::mpsc;

use super::link::{Connection, Link, Pause};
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
        let relayed = relay(&connection, account, &mut height, updates);
        if connection.abandoned.run_until_cancelled(relayed).await == Some(true) {
            pause = Pause::new();
        } else {
            link.abandon(&connection).await;
        }
        pause.wait().await;
    }
}

/// Passes on the updates of one subscription, and tells whether its node is worth asking again.
async fn relay(
    connection: &Connection,
    account: Address,
    height: &mut u64,
    updates: &mpsc::Sender<Update>,
) -> bool {
    let (subscribe, unsubscribe) = ("proctor_subscribeAccount", "proctor_unsubscribeAccount");
    let params = connection.with_rules(rpc_params![account]);
    let frames = connection.rpc.subscribe::<Raw, _>(subscribe, params, unsubscribe);
    let Ok(mut frames) = connection.answer(frames).await else { return false };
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{Folder, Node, NodeConfig};

    #[tokio::test]
    async fn a_feed_leaves_a_node_that_the_link_has_given_up() {
        let dir = tempfile::tempdir().unwrap();
        Folder::new(dir.path()).ensure_devnet().unwrap();
        let node = Node::start(NodeConfig::new(dir.path())).await.unwrap();
        let link = Arc::new(Link::connect(&[node.url().into()]).await.unwrap());
        let mut feed = Feed::spawn(link.clone(), Address::default());
        assert!(feed.next().await.unwrap().resync);
        link.abandon(&link.connection().await).await;
        let again = tokio::time::timeout(Duration::from_secs(60), feed.next()).await;
        assert!(again.unwrap().unwrap().resync);
    }
}
