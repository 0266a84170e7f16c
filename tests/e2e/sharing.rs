//! Two accounts on one worker.

use std::time::Instant;

use crate::harness::{Sandbox, until};
use crate::programs::add_job;

#[test]
fn a_small_sort_passes_another_accounts_endless_tasks_on_one_slot() {
    let sandbox = Sandbox::new();
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0 --workers 0");
    let (mut worker, _) = sandbox.serve(&format!("worker --node {url} --dir worker --slots 1"));
    add_job(&sandbox, "spin", "", "(loop br 0)", "each = { from = 1, to = 300 }");
    sandbox.write("spin.toml", sandbox.text("spin.toml").replace("1e6", "1e15"));
    sandbox.run("keygen hog.key").ok();
    let flags = format!("--node {url} --slack 3600");
    let hog = format!("run spin.toml -o out --tolerate 0 --key hog.key {flags}");
    let _hogs = [1, 2, 3].map(|job| {
        let process = sandbox.spawn(&hog);
        worker.hear(&format!("claiming job {job}"));
        process
    });
    let status = || sandbox.run(&format!("status --node {url} --json")).ok().json();
    until(|| status()["head"]["assignments"].as_u64() >= Some(900));

    let lines = |number| format!("{number:03}\n");
    sandbox.write("lines.txt", (0..100).rev().map(lines).collect::<String>());
    let began = Instant::now();
    let sorted = sandbox.run(&format!("sort lines.txt {flags}")).ok().text();
    println!("the sort took {:?}", began.elapsed());
    assert_eq!(sorted, (0..100).map(lines).collect::<String>());
    assert_eq!(status()["jobs_running"], 3);
}
