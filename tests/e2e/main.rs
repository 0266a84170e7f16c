//! End-to-end tests. They drive the `proctor` binary as a user would, on loopback.

mod harness;

mod audit;
mod matmul;
mod network;
mod operator;
mod run;
mod simulate;
mod sort;
#[cfg(feature = "bft")]
mod validators;
