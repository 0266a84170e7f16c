//! Proctor's data plane: the parties that hold bytes. The chain tells them what to do and whom to
//! serve, and they move every blob among themselves over libp2p. See `docs/data-plane.md`.
//!
//! A [`Worker`] runs tasks, a [`Job`] is a source, a target or both, and a [`Devnet`] is a node
//! with workers in one process.

mod cpu;
mod devnet;
mod error;
mod job;
mod liar;
mod places;
mod queue;
mod slots;
mod store;
mod supply;
mod transfer;
mod worker;

/// For benchmarks and fuzzing only; no part of the stable interface.
#[doc(hidden)]
pub mod trial;

#[cfg(test)]
mod tests;

pub use devnet::{Devnet, DevnetConfig};
pub use error::Error;
pub use job::{Job, JobOptions, Recipient};
pub use liar::{Strategy, UnknownStrategy};
pub use transfer::{Listen, Traffic};
pub use worker::{Limits, Worker, WorkerConfig};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a table. No critical section in this crate leaves its table half changed, so a poisoned
/// lock is still sound.
fn lock<T>(table: &Mutex<T>) -> MutexGuard<'_, T> {
    table.lock().unwrap_or_else(PoisonError::into_inner)
}
