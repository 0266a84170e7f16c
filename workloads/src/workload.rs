//! The one trait between the network and a computation.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use proctor_contract::{Blob, Slot};

use crate::wasm::CodeCache;
use crate::{Destination, Error, Layout, Plan, Results, blob_of};

/// A kind of computation. A value of the type is one job's opened spec.
///
/// Every method blocks, so callers keep them off async threads. Specs and blobs come from peers:
/// no bytes may make a method panic, hang or allocate out of proportion. Blobs have no particular
/// alignment. Relays never reach a workload; it sees only the steps that it planned.
pub trait Workload: Send + Sync {
    /// The user's data and options, already read and found usable.
    type Request
    where
        Self: Sized;

    /// Cuts the request into a graph. The source calls this.
    fn plan(request: Self::Request, layout: &Layout) -> Result<Plan, Error>
    where
        Self: Sized;

    /// Reads a plan's spec. Each worker and the target call this once for a job.
    fn open(spec: &Bytes) -> Result<Self, Error>
    where
        Self: Sized;

    /// The most memory that one step takes beside its inputs, and the most fuel. A worker gives
    /// up a job whose spec asks for more than it declared on chain.
    fn appetite(&self) -> (u64, u64) {
        (0, 0)
    }

    /// Computes a step from inputs that have passed their checks.
    fn run(&self, step: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error>;

    /// Whether `output` is right for `slot`, judged from the spec and the step's witnesses alone.
    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error>;

    /// Whether [`check`](Self::check) can judge `slot`. If so, a target does not take anyone's word
    /// that the output is sealed.
    fn can_check(&self, _slot: Slot) -> bool {
        true
    }

    /// Whether `claim` is a right outcome of a step on these inputs. A list's relays call this, and
    /// those who vote on a claim.
    fn confirm(
        &self,
        step: u32,
        inputs: &[Bytes],
        claim: &Outcome,
        context: &Context,
    ) -> Result<bool, Error> {
        Ok(self.run(step, inputs, context)? == *claim)
    }

    /// Fails now if [`assemble`](Self::assemble) plainly would, so that no result is lost.
    fn probe(&self, destination: &Destination) -> Result<(), Error> {
        destination.probe()
    }

    /// Writes the job's result from the accepted outputs of its final tasks.
    fn assemble(&self, outputs: Outputs, destination: &Destination) -> Result<(), Error>;

    /// The same from outputs that may lie on disk, and need not all be in memory at once.
    fn assemble_from(&self, results: &Results, destination: &Destination) -> Result<(), Error> {
        let outputs = results.slots().map(|slot| Ok((slot, results.get(slot)?)));
        self.assemble(outputs.collect::<Result<_, Error>>()?, destination)
    }

    /// Says for the user why a step failed, given its confirmed report if that could be fetched.
    fn explain(&self, step: u32, _report: Option<&Bytes>) -> String {
        format!("step {step} failed")
    }
}

/// The accepted results of a job.
pub type Outputs = BTreeMap<Slot, Bytes>;

/// How a step ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Its outputs, port by port.
    Done(Vec<Bytes>),
    /// The step itself fails on these inputs. The report is the same on every machine.
    Failed(Bytes),
}

/// Shares a machine's time between steps.
pub trait Scheduler: Send + Sync + RefUnwindSafe {
    /// Blocks while it is the turn of other work. It is cheap when that is not so.
    fn give_way(&self);
}

impl fmt::Debug for dyn Scheduler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Scheduler")
    }
}

/// What a step may use beside its inputs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Context {
    /// The step's witnesses, by their place among the job's inputs.
    pub witnesses: BTreeMap<u32, Bytes>,
    /// Set once nobody wants the result.
    pub stop: Arc<AtomicBool>,
    /// What may pause the step in [`go_on`](Self::go_on).
    pub scheduler: Option<Arc<dyn Scheduler>>,
    /// Where compiled modules are kept, in place of the [shared](CodeCache::share) cache.
    pub code_cache: Option<Arc<CodeCache>>,
    /// The witnesses whose digests are known. Their bytes show whether they have been replaced.
    pub(crate) named: BTreeMap<u32, (Blob, Bytes)>,
}

impl Context {
    /// Adds a witness whose digest the caller has checked, which spares the step from hashing it.
    pub fn add_witness(&mut self, index: u32, blob: Blob, bytes: Bytes) {
        self.named.insert(index, (blob, bytes.clone()));
        self.witnesses.insert(index, bytes);
    }

    pub(crate) fn witness_blob(&self, index: u32) -> Result<Blob, Error> {
        let bytes = self.witness(index)?;
        let known = self.named.get(&index).filter(|named| std::ptr::eq(&named.1[..], &bytes[..]));
        Ok(known.map_or_else(|| blob_of(bytes), |named| named.0))
    }

    /// The job input at `index`, which the planner must have listed as a witness of the step.
    pub fn witness(&self, index: u32) -> Result<&Bytes, Error> {
        self.witnesses
            .get(&index)
            .ok_or_else(|| Error::Spec(format!("input {index} is not a witness of this step")))
    }

    /// Lets other work have its turn, and fails with [`Error::Stopped`] once nobody wants the
    /// result. A long step calls it many times a second, and never with a lock that others need.
    pub fn go_on(&self) -> Result<(), Error> {
        if let Some(scheduler) = &self.scheduler {
            scheduler.give_way();
        }
        if self.stop.load(Ordering::Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::sync::atomic::AtomicU32;

    use super::*;

    impl Scheduler for AtomicU32 {
        fn give_way(&self) {
            self.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Counts how often a step offers to give way.
    pub(crate) fn offers(step: impl FnOnce(&Context)) -> u32 {
        let count = Arc::new(AtomicU32::new(0));
        step(&Context { scheduler: Some(count.clone()), ..Context::default() });
        count.load(Ordering::Relaxed)
    }
}
