//! Runs the real contract round by round against simulated workers, with no sockets and no data.
//!
//! The simulated parties learn of the contract only what real ones do: events, assignments and
//! deliveries. A digest stands for its bytes, and a [`Scenario`] and a seed fix a whole run.

mod adversary;
mod board;
mod honest;
mod ledger;
mod oracle;
mod rounds;
mod scenario;
mod sweep;
#[cfg(test)]
mod tests;

pub use adversary::Strategy;
pub use scenario::{Means, Scenario, SimulationError, Trial, graph_of};
pub use sweep::{Sweep, sweep};

/// The generator of every random choice. Its output for a seed is the same in every release.
type Random = rand::rngs::Xoshiro256PlusPlus;
