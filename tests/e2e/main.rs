//! End-to-end tests. They drive the `proctor` binary and library as a user would, on loopback.

mod admitted;
mod harness;
mod programs;

mod audit;
mod events;
mod folders;
mod kept;
mod lease;
mod library;
mod logs;
mod long;
mod lying_node;
mod matmul;
mod moving;
mod network;
mod operator;
mod release1;
mod rest;
mod resume;
mod run;
mod sharing;
mod simulate;
mod sort;
#[cfg(feature = "bft")]
mod validators;
mod votes;
mod waiting;
