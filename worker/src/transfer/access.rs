//! Whom the chain has introduced, and for which blobs.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use proctor_contract::{Address, Digest, Introduction, JobId};
use tokio::sync::Notify;

use crate::lock;

/// How long a request waits for its introduction. The asker may have seen a block before we have.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Access {
    jobs: Mutex<HashMap<JobId, HashSet<(Address, Digest)>>>,
    changed: Notify,
    requests: AtomicU64,
}

impl Access {
    pub(crate) fn introduce(&self, introduction: &Introduction) {
        self.allow(introduction.job, introduction.peer, &introduction.digests);
    }

    pub(crate) fn allow(&self, job: JobId, peer: Address, digests: &[Digest]) {
        lock(&self.jobs).entry(job).or_default().extend(digests.iter().map(|each| (peer, *each)));
        self.changed.notify_waiters();
    }

    /// Forgets the introductions of every job for which `keep` is false.
    pub(crate) fn retain(&self, keep: impl Fn(JobId) -> bool) {
        lock(&self.jobs).retain(|job, _| keep(*job));
    }

    /// How many requests have come from authenticated peers, whether or not they were served.
    pub(crate) fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    /// Whether `peer` may have the blob, now or within the grace.
    pub(super) async fn admits(&self, job: JobId, peer: Address, digest: Digest) -> bool {
        self.requests.fetch_add(1, Ordering::Relaxed);
        let known = || lock(&self.jobs).get(&job).is_some_and(|set| set.contains(&(peer, digest)));
        let introduced = async {
            loop {
                let changed = self.changed.notified();
                if known() {
                    return;
                }
                changed.await;
            }
        };
        known() || tokio::time::timeout(GRACE, introduced).await.is_ok()
    }
}
