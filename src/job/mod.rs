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
pub(crate) use self::events::{Done, Events};
pub(crate) use self::follow::Followed;
pub(crate) use self::promise::Promise;
pub(crate) use self::report::{ReportArgs, caught_in};
pub(crate) use self::session::{Session, conduct};
pub(crate) use self::shortage::shortage;
pub(crate) use self::submit::Order;
