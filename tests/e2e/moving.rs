//! Work follows free workers: real processes that come late or crash. `tests/faults/pace.py` times
//! the same cases.

use serde_json::Value;

use crate::admitted::Network;
use crate::harness::{Process, until};
use crate::programs::add_job;

const CASES: u64 = 60;
const SPIN: &str = "(local $left i32) (local.set $left (i32.const 50000000))
    (loop $again (br_if $again (local.tee $left (i32.sub (local.get $left) (i32.const 1)))))
    (call $say (i32.const 1))";

/// A network with a sweep whose deadlines no test outlasts.
fn network() -> Network {
    let net = Network::new();
    net.account("sam", "--submitter");
    let keys = format!("fuel = 1e12\neach = {{ from = 1, to = {CASES} }}");
    add_job(&net.sandbox, "spin", "hello", SPIN, &keys);
    net
}

fn join(net: &Network, name: &str) -> Process {
    net.account(name, "--worker");
    let mut worker = net.spawn(name, "worker --listen 127.0.0.1 --slots 1");
    worker.line();
    worker
}

/// Returns once the workers that are there have been dealt the whole sweep.
fn submit(net: &Network, flags: &str) -> Process {
    let line = format!("run spin.toml -o out --report report.json --listen 127.0.0.1 {flags}");
    let job = net.spawn("sam", &line);
    until(|| net.status("")["jobs"][0]["tally"]["assignments"].as_u64() >= Some(2 * CASES));
    job
}

/// The report of the sweep, which must be right and pass its audit.
fn finish(net: &Network, job: Process) -> Value {
    job.wait().ok();
    (1..=CASES).for_each(|case| assert_eq!(net.sandbox.text(&format!("out/spin/{case}")), "hello"));
    net.sandbox.audit("net");
    net.sandbox.json("report.json")
}

/// The tasks that two latecomers do beside the two that were dealt the sweep.
fn share_of_latecomers(flags: &str) -> u64 {
    let net = network();
    let _early = ["ann", "bob"].map(|name| join(&net, name));
    let job = submit(&net, flags);
    let _late = ["cat", "dan"].map(|name| join(&net, name));
    finish(&net, job);
    let status = net.status("");
    let late = status["workers"].as_array().unwrap().iter().skip(2);
    late.map(|worker| worker["credit"]["tasks"].as_u64().unwrap()).sum()
}

#[test]
fn latecomers_get_a_share_of_a_sweep_unless_the_policy_is_the_papers() {
    assert!(share_of_latecomers("") >= CASES / 4);
    assert_eq!(share_of_latecomers("--policy rollback"), 0);
}

#[test]
fn a_killed_worker_is_found_by_its_silence() {
    let net = network();
    let [_ann, bob] = ["ann", "bob"].map(|name| join(&net, name));
    let job = submit(&net, "");
    drop(bob);
    until(|| net.status("")["workers"][1]["live"] == false);
    let _cat = join(&net, "cat");
    assert_ne!(finish(&net, job)["timeouts"], 0);
}
