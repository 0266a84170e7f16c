//! A semaphore at which jobs take turns.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use proctor_contract::JobId;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::lock;

/// Places that all jobs share, such as slots or streams. A job first passes a gate of its own, so
/// however much it has waiting, only a few of its requests stand before another job's.
pub(crate) struct Places {
    shared: Arc<Semaphore>,
    gates: Mutex<HashMap<JobId, Weak<Semaphore>>>,
    per_job: usize,
}

/// Given back when it is dropped.
pub(crate) struct Place {
    _permits: [OwnedSemaphorePermit; 2],
}

impl Places {
    pub(crate) fn new(count: usize, per_job: usize) -> Self {
        Self { shared: Arc::new(Semaphore::new(count)), gates: Mutex::default(), per_job }
    }

    /// Waits for a place. Nothing closes the semaphores, so there always is one.
    pub(crate) async fn take(&self, job: JobId) -> Option<Place> {
        let passage = self.gate(job).acquire_owned().await.ok()?;
        Some(Place { _permits: [self.shared.clone().acquire_owned().await.ok()?, passage] })
    }

    /// A gate lives while its job holds or awaits a place.
    fn gate(&self, job: JobId) -> Arc<Semaphore> {
        let mut gates = lock(&self.gates);
        gates.get(&job).and_then(Weak::upgrade).unwrap_or_else(|| {
            let gate = Arc::new(Semaphore::new(self.per_job));
            gates.retain(|_, gate| gate.strong_count() > 0);
            gates.insert(job, Arc::downgrade(&gate));
            gate
        })
    }
}
