//! What `matmul`, `sort` and `run` share: their flags, and taking plans to their results.

mod args;
mod compiling;
mod events;
mod follow;
mod interrupt;
mod lease;
mod network;
mod progress;
mod promise;
mod report;
mod session;
mod shortage;
mod submit;
mod totals;
mod waiting;
pub(crate) mod work;

pub(crate) use self::args::{JobArgs, policy};
pub(crate) use self::promise::Promise;
pub(crate) use self::report::{ReportArgs, caught_in};
pub(crate) use self::session::{Session, conduct};
pub(crate) use self::shortage::shortage;
pub(crate) use self::submit::Order;
#[allow(unused_imports, reason = "for the rounds of `run`")]
pub(crate) use self::{events::Done, events::Events, follow::Followed};

use std::path::PathBuf;

use proctor_workloads::{Destination, Layout};

/// A command that is nothing but [`Session::run_plan`].
pub(crate) fn run<T: Into<Order>, E: Into<anyhow::Error>>(
    args: &JobArgs,
    inputs: &[PathBuf],
    destination: Destination,
    plan: impl FnOnce(&Layout) -> Result<T, E>,
) -> anyhow::Result<()> {
    conduct(&args.report, inputs, args.here(&destination), |session| {
        session.run_plan(args, &destination, plan)
    })
}
