//! The jobs that an account's earlier commands have left on chain.

use futures::future::join_all;
use proctor_contract::{Ending, Notice, Operation};
use proctor_node::{Client, Feed};
use proctor_workloads::{Journal, Keeper};

use super::Job;
use crate::Error;

impl Job {
    /// Deletes from `journal` what earlier commands got from jobs whose bound on liars proved false
    /// when they were no longer there to see it. Says whether there were any.
    pub async fn void_broken(client: &Client, journal: &mut Journal) -> Result<bool, Error> {
        let mut is_any = false;
        for notice in standing(&mut client.follow()).await? {
            if let Notice::Ended(summary) = notice
                && summary.source == client.address()
                && matches!(summary.ending, Some(Ending::BoundBroken { .. }))
            {
                is_any |= journal.void_earlier(summary.tag)?;
            }
        }
        Ok(is_any)
    }
}

/// Cancels the jobs whose work that of `keeper` takes over. They would keep workers busy, and count
/// against the account's limits, until their leases ran out. `feed` must be new.
pub(super) async fn cancel_superseded(
    client: &Client,
    feed: &mut Feed,
    keeper: &dyn Keeper,
) -> Result<(), Error> {
    let cancel = |notice| match notice {
        Notice::Opened(card) if card.source.address == client.address() => {
            keeper.supersedes(card.tag).then(|| client.call(Operation::Cancel { job: card.job }))
        }
        _ => None,
    };
    // One that is refused has just ended by itself.
    join_all(standing(feed).await?.into_iter().filter_map(cancel)).await;
    Ok(())
}

async fn standing(feed: &mut Feed) -> Result<Vec<Notice>, Error> {
    Ok(feed.next().await.ok_or(Error::Disconnected)?.notices)
}
