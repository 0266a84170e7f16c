//! `run --logs`.

use std::fs;

use crate::harness::{STRATEGIES, Sandbox};
use crate::programs::add_job;

const PRINT: &str = "(call $say (i32.const 1)) (call $say (i32.const 2))";

/// A sweep, a task with a folder as its result that reads it, and last a task that ends with `end`.
fn pipeline(end: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    add_job(&sandbox, "first", "one", PRINT, "");
    add_job(&sandbox, "middle", "two", PRINT, "");
    add_job(&sandbox, "last", "three", &format!("{PRINT} {end}"), "");
    let job = "limits.fuel = 1e6
        tasks.first = { module = 'first.wat', each = ['a', 'b'] }
        tasks.middle = { module = 'middle.wat', inputs = ['first'], output_dir = true }
        tasks.last = { module = 'last.wat', inputs = ['middle'] }";
    sandbox.write("job.toml", job);
    sandbox
}

#[track_caller]
fn assert_logs(sandbox: &Sandbox, last_stdout: Option<&str>) {
    let log = |name| fs::read_to_string(sandbox.path(&format!("logs/{name}"))).ok();
    for (name, text) in [
        ("first/a.stderr", Some("one")),
        ("first/b.stderr", Some("one")),
        ("first/a.stdout", None),
        ("middle.stderr", Some("two")),
        ("middle.stdout", Some("two")),
        ("last.stderr", Some("three")),
        ("last.stdout", last_stdout),
    ] {
        assert_eq!(log(name).as_deref(), text, "{name}");
    }
}

#[test]
fn every_tasks_logs_arrive_among_liars() {
    for strategy in STRATEGIES {
        let sandbox = pipeline("");
        let line =
            format!("run job.toml --logs logs --byzantine 0.3 --strategy {strategy} --dir net");
        assert_eq!(sandbox.run(&line).ok().text(), "three");
        assert_logs(&sandbox, None);
        sandbox.audit("net");
    }
}

#[test]
fn a_failure_leaves_its_own_logs_and_those_before_it() {
    for flags in ["", "--relays 1", "--shape paper --relays 1"] {
        let sandbox = pipeline("(call $exit (i32.const 3))");
        let exit = sandbox.run(&format!("run job.toml --logs logs {flags}"));
        exit.fails(1, &["task `last` exited with status 3"]);
        assert_logs(&sandbox, Some("three"));
    }
}

#[test]
fn a_folder_that_cannot_hold_logs_is_refused_and_one_bad_log_costs_no_result() {
    let sandbox = pipeline("");
    sandbox.run("run job.toml --logs job.toml").fails(2, &["job.toml: cannot hold logs"]);
    sandbox.run("run job.toml --logs out -o ./out").fails(2, &["name the same folder"]);
    sandbox.write("logs/first", "in the way");
    let exit = sandbox.run("run job.toml --logs logs").ok();
    assert!(exit.stderr.contains("a log is not written: logs/first/"), "{}", exit.stderr);
    assert_eq!((exit.text(), sandbox.text("logs/last.stderr")), ("three".into(), "three".into()));
}
