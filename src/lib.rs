//! Runs computations on workers that nobody trusts, and still returns the right answer.
//!
//! This starts four workers of which one lies, multiplies two matrices, and audits the schedule:
//!
//! ```
//! use proctor::{Devnet, Job};
//!
//! let devnet = Devnet::options().workers(4).byzantine(0.25).start()?;
//! let job = Job::matmul([[1, 2], [3, 4]], [[5, 6], [7, 8]]);
//! let product = devnet.network().run(job)?;
//!
//! assert_eq!(product.output, [[19, 22], [43, 50]].into());
//! assert_eq!(proctor::audit(devnet.url())?.jobs, 1);
//! # Ok::<(), proctor::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Try things out on this machine | [`Devnet`], or [`Network::standalone`] |
//! | Reach a running network | [`Network::nodes`] |
//! | Run your own programs | [`JobFile`] and [`Job::run`] |
//! | Multiply or sort | [`Job::matmul`], [`Job::sort`] |
//! | Follow a job, cancel it or `.await` it | [`Network::submit`] |
//! | Check a chain's log | [`audit`], [`Auditor`] |
//!
//! Calls block, and need no async runtime. They are safe within one, and a [`Submission`] is a future
//! too. Nothing here prints or handles signals. The `proctor` command is built on this crate, and
//! messages name its flags: `--liars` is [`JobFile::liars`].
//!
//! The crates below this one are here as modules, for a program that runs a [worker] or a [node], or
//! reads the [contract]'s state.

mod audit;
mod devnet;
mod error;
mod event;
mod figures;
mod folders;
mod job;
mod journal;
mod network;
mod promise;
mod report;
mod run;
mod runtime;
mod session;
mod submission;
mod words;
mod work;

pub use bytes::Bytes;
#[cfg(feature = "bft")]
pub use proctor_bft as bft;
pub use proctor_chain_sim::{self as chain, Key, Verdict};
pub use proctor_contract::{self as contract, Address, JobId, Policy};
pub use proctor_node as node;
pub use proctor_worker::{self as worker, Listen, Strategy};
pub use proctor_workloads::matrix::{Matrix, TableOptions};
pub use proctor_workloads::sort::Options as SortOptions;
pub use proctor_workloads::{self as workloads, Destination, MemoryFolder, Shape};

pub use self::audit::{Auditor, audit};
pub use self::devnet::{Devnet, DevnetOptions};
pub use self::error::{Error, ErrorKind, Result};
pub use self::event::{Done, Event, Events, Failure, Progress};
pub use self::job::{Files, Job};
pub use self::network::Network;
pub use self::report::Report;
pub use self::run::{DryRun, JobFile};
pub use self::submission::{Canceller, Finished, Submission};

/// Wording and folders that the `proctor` command shares; no part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::{bad_input, kind_of};
    pub use crate::figures::{caught_in, work_in_words};
    pub use crate::folders::{is_same_place, state_dir};
    pub use crate::network::client;
    pub use crate::promise::promise_of;
    pub use crate::words::{bytes, count, duration, quoted, size};
}

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Guide;
