//! What the benchmarks and the fuzzer need from inside the crate.

use std::sync::Arc;

use bytes::Bytes;
use proctor_workloads::Workload;

pub use crate::transfer::timing::{time_bare_stream, time_blob};
pub use crate::transfer::wire::decode_messages;

use crate::supply::Catalog;
use crate::{DevnetConfig, JobOptions};

/// Makes a devnet's workers and a job's target open every spec as a `W`.
pub fn use_workload<W: Workload + 'static>(devnet: &mut DevnetConfig, job: &mut JobOptions) {
    let open = |_, spec: &Bytes| Ok(Arc::new(W::open(spec)?) as Arc<dyn Workload>);
    let catalog = Catalog { name: |_| Some("trial"), open };
    (devnet.catalog, job.catalog) = (catalog, catalog);
}
