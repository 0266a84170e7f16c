//! A submitter that wakes after its lease.

use std::fs;

use serde_json::json;

use crate::admitted::Network;
use crate::events::{events, next, of_type, with_matrix};
use crate::harness::{Process, until};

#[test]
fn a_sort_of_standard_input_carries_on_after_a_pause_longer_than_its_lease() {
    // With admission, a job waits a minute for its first worker.
    let net = Network::new();
    net.account("sam", "--submitter");
    net.account("wendy", "--worker");
    let flags = format!("--node {} --key sam.key --listen 127.0.0.1", net.url);
    let mut sort = net.sandbox.command(&format!("sort -o out --lease 4 --events - {flags}"));
    let mut source = Process::start(&mut sort, b"b\nc\na\n".into());
    assert_eq!(next(&mut source, "job")["job"], 1);
    source.signal("STOP");
    until(|| net.status("1")["ending"]["type"] == "source_gone");
    let _worker = net.worker("wendy");
    source.signal("CONT");

    assert_eq!(next(&mut source, "job")["job"], 2);
    let report = &next(&mut source, "end")["report"];
    let said = source.wait().ok().stderr;
    assert!(said.contains("note: job 1 ended while this process was silent"), "{said}");
    assert!(said.contains(" jobs, up to job ") && said.contains(", finished in"), "{said}");
    assert_eq!((&report["jobs"][0], &report["ending"]["type"]), (&json!(1), &json!("finished")));
    assert_eq!(net.sandbox.text("out"), "a\nb\nc\n");
    net.sandbox.audit(&net.url);
}

#[test]
fn a_lease_that_no_job_can_keep_is_not_tried_for_ever() {
    let sandbox = with_matrix();
    // Liars that never reply see to it that no job is quicker than even this lease.
    let flags = "--lease 0.001 --byzantine 1 --strategy silent --events e";
    sandbox.run(&format!("matmul a.csv a.csv {flags}")).fails(1, &["raise --lease"]);
    assert_eq!(of_type(&events(&sandbox.text("e")), "job").len(), 4);
    assert_eq!(fs::read_dir(sandbox.path("state/proctor/runs")).unwrap().count(), 1);
}
