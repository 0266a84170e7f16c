//! What Proctor computes. Each workload plans a graph, runs and checks its steps and assembles the
//! result behind the [`Workload`] trait, and reads its own file formats. Nothing here opens a socket.

mod blob;
mod buffer;
mod destination;
mod error;
mod inbox;
mod journal;
mod keeper;
mod plan;
mod staging;
mod stored;
mod workload;

pub mod transform;

pub mod matrix;

pub mod sort;

pub mod wasm;

pub use blob::{BlobHasher, blob_of};
pub use buffer::Buffer;
pub use destination::{Destination, MemoryFolder};
pub use error::Error;
pub use inbox::{Inbox, Results};
pub use journal::Journal;
pub use keeper::{Arrival, Keeper};
pub use plan::{Census, Layout, Plan, Shape};
pub use stored::Stored;
pub use workload::{Context, Outcome, Outputs, Scheduler, Workload};

use std::sync::Arc;

use bytes::Bytes;

use self::wasm::{Sandbox, Wasm};

type Opener = fn(&Bytes) -> Result<Arc<dyn Workload>, Error>;

/// Every workload: its code on chain, its name, and how to open its spec. A code stands for one
/// spec format and one meaning of the steps for ever; a change to either takes a new code.
const WORKLOADS: &[(u32, &str, Opener)] = &[
    (matrix::CODE, "matmul", opener::<matrix::Matmul>),
    (sort::CODE, "sort", opener::<sort::Sort>),
    (Sandbox::V1.code(), "run", |spec| Ok(Arc::new(Wasm::open_in(Sandbox::V1, spec)?))),
    (Sandbox::V2.code(), "run", |spec| Ok(Arc::new(Wasm::open_in(Sandbox::V2, spec)?))),
];

fn opener<W: Workload + 'static>(spec: &Bytes) -> Result<Arc<dyn Workload>, Error> {
    Ok(Arc::new(W::open(spec)?))
}

/// The name of the workload with this code, if this build has it.
pub fn name(code: u32) -> Option<&'static str> {
    WORKLOADS.iter().find(|entry| entry.0 == code).map(|entry| entry.1)
}

/// Opens a job's spec. The bytes come from a peer and may be anything.
pub fn open(code: u32, spec: &Bytes) -> Result<Arc<dyn Workload>, Error> {
    match WORKLOADS.iter().find(|entry| entry.0 == code) {
        Some((_, _, open)) => open(spec),
        None => Err(Error::Spec(format!("this build has no workload {code}"))),
    }
}
