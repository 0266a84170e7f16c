//! A job that stands still says what it waits for. Each test waits ten seconds for that.

use crate::admitted::Network;
use crate::events::{next, with_matrix};
use crate::harness::Process;

/// Waits for the first `waiting` event, and returns its line.
fn waits_for(source: &mut Process, cause: &str) -> String {
    let event = next(source, "waiting");
    assert_eq!(event["cause"], cause, "{event}");
    assert!(event["seconds"].as_u64().unwrap() >= 10, "{event}");
    event["message"].as_str().unwrap().to_owned()
}

#[test]
fn a_job_without_claimants_names_the_room_that_they_need_and_then_the_node_that_has_gone() {
    let net = Network::new();
    net.account("sam", "--submitter");
    let mut source = net.square("sam", "-o c.csv --events -");
    let line = waits_for(&mut source, "claimants");
    assert!(
        line.contains("it has 0 claimants and needs 1; a worker claims this job only"),
        "{line}"
    );
    source.hear(&line);
    drop(net.node);
    assert!(waits_for(&mut source, "node").ends_with(": no node answers."));
}

#[test]
fn a_quiet_job_whose_target_has_not_started_says_so_only_in_its_events() {
    let sandbox = with_matrix();
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let target = sandbox.run("keygen target.key").ok().text();
    let flags = format!("--node {url} --target {target} --slack 600 --events - --quiet");
    let mut source = sandbox.spawn(&format!("matmul a.csv a.csv {flags}"));
    let line = waits_for(&mut source, "target");
    assert!(line.contains("it must run `proctor receive 1`"), "{line}");
    sandbox.run(&format!("receive 1 --node {url} --key target.key")).ok();
    assert!(!source.wait().ok().stderr.contains("not moved"));
}

#[test]
fn a_job_whose_tasks_are_under_way_counts_them_and_their_workers() {
    let sandbox = with_matrix();
    let crew = "--workers 1 --byzantine 1 --strategy silent --slack 600";
    let mut source =
        sandbox.spawn(&format!("matmul a.csv a.csv -o c.csv --parts 1 {crew} --events -"));
    let line = waits_for(&mut source, "tasks");
    assert!(line.ends_with("with 1 assignment running or queued on 1 worker."), "{line}");
}
