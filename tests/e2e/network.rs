//! Devnets, workers and clients as separate processes.

use crate::harness::Sandbox;

#[test]
fn version_and_completions_are_printed() {
    let sandbox = Sandbox::new();
    assert!(sandbox.run("--version").ok().text().contains(env!("CARGO_PKG_VERSION")));
    assert!(sandbox.run("completions bash").ok().text().contains("--byzantine"));
}
