//! Jobs that are large, have bad cases, or share a cache.

use std::fs;

use serde_json::{Value, json};

use crate::events::{events, of_type};
use crate::harness::{Process, STRATEGIES, Sandbox};
use crate::programs::{CAT, ECHO, add_job, map_reduce, with_job};

/// The report of a run that succeeds.
fn report(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.run(&format!("run job.toml --report report.json {flags}")).ok();
    sandbox.json("report.json")
}

/// A node with two workers in processes of their own, and its URL.
fn two_workers(sandbox: &Sandbox, flags: &str) -> ([Process; 3], String) {
    let (devnet, url) = sandbox.serve("devnet --workers 0 --dir chain --port 0");
    let worker = |name| sandbox.serve(&format!("worker --node {url} --dir {name} {flags}")).0;
    ([worker("one"), worker("two"), devnet], url)
}

#[test]
fn two_bad_files_among_500_cost_two_results_and_are_both_named() {
    let sandbox = with_job("tasks.parse = { module = 'cat.wat', each_file = 'in/*' }");
    for case in 0..500 {
        sandbox.write(
            &format!("in/{case}"),
            format!("{}{case}", if case % 250 == 7 { "!" } else { "" }),
        );
    }
    let exit = sandbox.run("run job.toml -o out --keep-going --report report.json --events e");
    let exit = exit.fails(1, &["2 tasks failed", "`parse/7` exited with status 3", "`parse/257`"]);
    let last_line = ".out.journal keeps 498 of 500 tasks. The same command carries on from there.";
    assert_eq!(exit.stderr.lines().last(), Some(last_line));
    assert_eq!(fs::read_dir(sandbox.path("out/parse")).unwrap().count(), 498);
    let failure = |task| json!({"task": task, "reason": "exited with status 3"});
    assert_eq!(
        sandbox.json("report.json")["failed"],
        json!([failure("parse/257"), failure("parse/7")])
    );
    let events = events(&sandbox.text("e"));
    assert_eq!(["result", "failure"].map(|name| of_type(&events, name).len()), [498, 2]);
    let told = json!({"type": "failure", "task": "parse/7", "reason": "exited with status 3"});
    assert!(events.contains(&told));

    sandbox.write("in/7", "7");
    let exit = sandbox.run("run job.toml -o out --report report.json");
    exit.fails(1, &["task `parse/257` exited with status 3", "carries on"]);
    assert_eq!(sandbox.json("report.json")["failed"], json!([failure("parse/257")]));
    sandbox.write("in/257", "257");
    assert!(report(&sandbox, "-o out")["tasks"].as_u64().unwrap() <= 2);
    assert!((0..500).all(|case| sandbox.text(&format!("out/parse/{case}")) == case.to_string()));
    assert!(!sandbox.path(".out.journal").exists());
}

#[test]
fn liars_neither_hide_nor_make_up_a_failure_in_a_job_that_keeps_going() {
    let job = "limits.fuel = 1e6
        tasks.parse = { module = 'cat.wat', each_file = 'in/*' }
        tasks.sum = { module = 'cat.wat', inputs = ['parse'] }
        tasks.sure = { module = 'cat.wat', each_file = 'in/*', check = 'echo.wat', check_inputs = [] }";
    let run = |flags: String| {
        let sandbox = with_job(job);
        [("a", "a"), ("b", "!"), ("c", "c")]
            .into_iter()
            .for_each(|it| sandbox.write(&format!("in/{}", it.0), it.1));
        let exit = sandbox.run(&format!("run job.toml -o out --keep-going --dir chain {flags}"));
        exit.fails(
            1,
            &["2 tasks failed, which kept 1 other from running", "`parse/b`", "`sure/b`"],
        );
        let written =
            ["sum", "sure/a", "sure/b", "sure/c"].map(|it| sandbox.path("out").join(it).exists());
        assert_eq!(written, [false, true, false, true], "{flags}");
        sandbox.audit("chain");
    };
    // This check passes anything, so a head that lies may say that `sure/b` has a result.
    let honest_heads = STRATEGIES.iter().filter(|it| !["corrupt", "sleeper", "mixed"].contains(it));
    let liars = honest_heads.map(|strategy| format!("--byzantine 0.2 --strategy {strategy}"));
    std::thread::scope(|scope| {
        for flags in liars.chain(["--relays 1".into(), "--shape paper --relays 1".into()]) {
            scope.spawn(|| run(flags));
        }
    });
}

#[test]
fn a_folder_that_cannot_be_written_is_one_failure_among_other_results() {
    let sandbox = Sandbox::new();
    let twins = crate::folders::create(16) + &crate::folders::create(17);
    add_job(
        &sandbox,
        "twins",
        "aA",
        &twins,
        "output_dir = true\n[tasks.fine]\nmodule = 'echo.wat'",
    );
    sandbox.write("echo.wat", ECHO);
    sandbox.run("run twins.toml -o out").fails(1, &["nothing is written", "keeps 2 of 2"]);
    sandbox
        .run("run twins.toml -o out --keep-going")
        .fails(1, &["`twins` gave a result that has `a`"]);
    assert_eq!(sandbox.text("out/fine"), "fine\0");
}

#[test]
fn a_cache_runs_only_what_depends_on_a_change_or_was_taken_on_trust() {
    let sandbox = with_job(
        "tasks.parse = { module = 'cat.wat', each_file = 'in/*' }
         tasks.sum = { module = 'last.wat', inputs = ['parse'] }",
    );
    sandbox.write("last.wat", CAT);
    (0..5).for_each(|case| sandbox.write(&format!("in/{case}"), case.to_string()));
    let run = |flags: &str| {
        let report = report(&sandbox, &format!("--cache kept -o out {flags}"));
        json!([report["tasks"], report["reused"], report["liars"], sandbox.text("out/sum")])
    };
    assert_eq!(run("--liars 0"), json!([6, 0, 0, "01234"]));
    assert_eq!(run("--liars 0"), json!([0, 6, 0, "01234"]));
    assert_eq!(run(""), json!([6, 0, 1, "01234"]));
    sandbox.write("in/2", "x");
    let plan = sandbox.run("run job.toml --cache kept --dry-run").ok().text();
    assert!(plan.ends_with("Reused   4 tasks, which leaves 4 executions and 0 checks\n"), "{plan}");
    assert_eq!(run(""), json!([2, 4, 1, "01x34"]));
    sandbox.write("last.wat", ECHO);
    assert_eq!(run(""), json!([1, 5, 1, "sum\0"]));
    assert!(!sandbox.path(".out.journal").exists());
}

#[test]
fn two_commands_share_one_cache() {
    let (sandbox, expected) = map_reduce(300);
    let commands =
        ["a", "b"].map(|out| sandbox.spawn(&format!("run job.toml --cache kept -o {out}")));
    commands.into_iter().for_each(|command| drop(command.wait().ok()));
    assert_eq!(report(&sandbox, "--cache kept -o c")["reused"], 301);
    assert!(["a", "b", "c"].iter().all(|out| sandbox.text(&format!("{out}/reduce")) == expected));
}

#[test]
fn a_job_whose_bound_proves_false_leaves_nothing_in_the_cache() {
    let attempt = |_| {
        let sandbox = with_job("tasks.t = { module = 'echo.wat', each = { from = 1, to = 300 } }");
        let liars = "--workers 12 --byzantine 0.17 --strategy corrupt --liars 1";
        let exit = sandbox.run(&format!("run job.toml -o out --cache kept --events e {liars}"));
        exit.stderr.contains("none of its results can be trusted").then_some((sandbox, exit))
    };
    // The two liars may seal a false failure before both are barred.
    let (sandbox, exit) = (0..30).find_map(attempt).unwrap();
    exit.fails(1, &["are void, and deleted"]);
    assert_eq!(of_type(&events(&sandbox.text("e")), "void").len(), 1);
    assert_eq!(fs::read_dir(sandbox.path("kept/proctor-journal-v1")).unwrap().count(), 0);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn ten_thousand_cases_that_share_an_input_fit_an_ordinary_worker() {
    let sandbox = with_job(
        "inputs.shared = 'shared'
         tasks.t = { module = 'echo.wat', inputs = ['shared'], each = { from = 1, to = 10000 } }",
    );
    sandbox.write("shared", vec![7; 4_000_000]);
    let (_network, url) = two_workers(&sandbox, "--max-disk 1G");
    // With the usual slack, a busy machine makes tasks overdue, and those run twice.
    let flags = format!("-o out --node {url} --liars 0 --slack 60");
    assert_eq!(report(&sandbox, &flags)["executions"], 10_000);
    assert_eq!(sandbox.text("out/t/10000"), "t/10000\u{0}10000\0");
}

#[test]
fn a_sweep_of_100_000_cases_with_a_reduce_runs_as_its_dry_run_says() {
    let (sandbox, _) = map_reduce(100_000);
    sandbox.write("echo.wat", r#"(module (memory (export "memory") 1) (func (export "_start")))"#);
    let plan = sandbox.run("run job.toml --liars 0 --dry-run").ok().text();
    let report = report(&sandbox, "--liars 0 -o out");
    let jobs = report["jobs"].as_array().unwrap().len();
    assert!(plan.starts_with(&format!("Graph    100,001 tasks in {jobs} jobs\n")), "{plan}");
    assert_eq!(
        (&report["executions"], sandbox.text("out/reduce")),
        (&json!(100_001), String::new())
    );
}

#[test]
fn a_reduce_that_is_too_large_for_its_workers_names_the_limit_and_then_carries_on() {
    let sandbox = with_job(
        "limits = { memory = '1MiB', output = '10MB' }
         tasks.map = { module = 'grow.wat', each = { from = 1, to = 12 } }
         tasks.reduce = { module = 'echo.wat', inputs = ['map'] }",
    );
    let grow = "(local $n i32) (loop (call $say (i32.const 1))
        (br_if 0 (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 200))))";
    add_job(&sandbox, "grow", &"x".repeat(50_000), grow, "");
    let (_network, url) = two_workers(&sandbox, "--max-memory 100M");
    let exit = sandbox.run(&format!("run job.toml -o out --node {url} --report report.json"));
    exit.fails(1, &["task `reduce` reads 120.00 MB from", "--max-memory", "keeps 12 of 13 tasks"]);
    assert_eq!(sandbox.json("report.json")["rejects"], 0);

    let _large =
        ["three", "four"].map(|name| sandbox.serve(&format!("worker --node {url} --dir {name}")));
    assert_eq!(report(&sandbox, &format!("-o out --node {url}"))["tasks"], 1);
}
