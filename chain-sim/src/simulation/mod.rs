//! Runs the real contract against simulated workers, with no sockets and no data.
//!
//! The simulated parties learn of the contract only what real ones do: events, assignments and
//! deliveries. A digest stands for its bytes, and a [`Scenario`] and a seed fix a whole run.

mod adversary;
mod board;
mod cases;
mod figures;
mod honest;
mod ledger;
mod opening;
mod oracle;
mod referee;
mod rounds;
mod scenario;
mod strategy;
mod sweep;
#[cfg(test)]
mod tests;
mod timed;
mod voting;

pub use figures::{Means, TimeMeans, Trial, VoteMeans};
pub use scenario::{Scenario, SimulationError, graph_of};
pub use strategy::Strategy;
pub use sweep::{Sweep, sweep, sweep_timed, sweep_voted};
pub use timed::Timing;

/// The generator of every random choice. Its output for a seed is the same in every release.
type Random = rand::rngs::Xoshiro256PlusPlus;
