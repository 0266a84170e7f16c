//! What `matmul`, `sort` and `run` share: their flags, and taking plans to their results.

mod args;
mod compiling;
mod events;
mod follow;
mod interrupt;
mod network;
mod progress;
mod promise;
mod report;
mod session;
mod shortage;
mod submit;
mod totals;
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

use proctor_worker::Recipient;
use proctor_workloads::{Destination, Layout};

/// A command of one job: plans it, runs it on the network that `args` names and writes its result
/// to `destination`, which `--target` overrides. Nothing is submitted unless `plan` succeeds.
pub(crate) fn run<T: Into<Order>, E: Into<anyhow::Error>>(
    args: &JobArgs,
    inputs: &[PathBuf],
    destination: Destination,
    plan: impl FnOnce(&Layout) -> Result<T, E>,
) -> anyhow::Result<()> {
    let here = args.target.is_none().then_some(&destination);
    conduct(&args.report, inputs, here, |session| {
        let order = plan(&session.layout(args)?).map_err(Into::into)?.into();
        let recipient = args.target.map_or(Recipient::Here(destination.clone()), Recipient::Other);
        session.run_job(args, order, args.options(recipient))?.outcome
    })
}
