//! Submitters and receivers that are killed or paused.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::events::{next, of_type};
use crate::harness::{Process, Sandbox, until};
use crate::programs::{map_reduce, with_job};

fn files(top: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(top).unwrap().map(|entry| entry.unwrap().path()) {
        let name = PathBuf::from(path.file_name().unwrap());
        if path.is_dir() {
            found.insert(name.clone(), Vec::new());
            found.extend(files(&path).into_iter().map(|(at, bytes)| (name.join(at), bytes)));
        } else {
            found.insert(name, fs::read(path).unwrap());
        }
    }
    found
}

/// Kills `process`, and returns the events that it had written whole.
fn kill(process: Process) -> Vec<Value> {
    process.signal("KILL");
    process.wait().text().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

/// Leaves what a write that was cut short leaves: a part of an entry, and bytes that none names.
fn tear(journal: &Path, random: &mut StdRng) {
    for file in
        fs::read_dir(journal.join("proctor-journal-v1")).into_iter().flatten().map(Result::unwrap)
    {
        let mut bytes = fs::read(file.path()).unwrap();
        bytes.extend(bytes[..bytes.len().min(random.random_range(0..190))].to_vec());
        fs::write(file.path(), bytes).unwrap();
    }
}

#[test]
fn a_hundred_kills_end_in_the_bytes_of_a_calm_run_and_no_journalled_task_runs_again() {
    let seed =
        std::env::var("PROCTOR_SEED").map_or_else(|_| rand::random(), |it| it.parse().unwrap());
    println!("seed {seed}");
    let mut random = StdRng::seed_from_u64(seed);
    let sandbox = with_job(
        "tasks.map = { module = 'echo.wat', each = { from = 1, to = 150 } }
         tasks.reduce = { module = 'cat.wat', inputs = ['map'] }
         tasks.spread = { module = 'cat.wat', inputs = ['reduce'], each = { from = 1, to = 150 } }",
    );
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let (run, began) = (format!("run job.toml --node {url} --events - -o"), Instant::now());
    sandbox.run(&format!("{run} calm")).ok();
    let (calm, calm_time) = (files(&sandbox.path("calm")), began.elapsed());

    let (mut journalled, mut kills, mut reach) = (BTreeSet::new(), 0, 0.0);
    let journal = sandbox.path("place/.out.journal");
    while kills < 100 || journal.exists() {
        let mut process = sandbox.spawn(&format!("{run} place/out"));
        let mut events = vec![next(&mut process, "start")];
        // The moments spread out until a run gets through, however slow the machine is by now.
        reach += 0.05;
        let wait: Duration = calm_time.mul_f64(random.random_range(0.0..reach));
        std::thread::sleep(wait);
        events.extend(kill(process));
        kills += u32::from(of_type(&events, "end").is_empty());
        let (before, results) = (journalled.clone(), of_type(&events, "result"));
        for result in &results {
            let is_new = journalled.insert(result["task"].to_string());
            assert!(is_new || result["reused"] == true, "{result} ran again");
        }
        if !of_type(&events, "job").is_empty() {
            let reused =
                results.iter().filter(|it| it["reused"] == true).map(|it| it["task"].to_string());
            assert!(before.is_subset(&reused.collect()));
        }
        if sandbox.path("place/out").exists() {
            // The journal may have been half deleted.
            if journal.exists() {
                sandbox.run(&format!("{run} place/out")).ok();
            }
            assert!(files(&sandbox.path("place/out")) == calm);
            assert_eq!(fs::read_dir(sandbox.path("place")).unwrap().count(), 1);
            fs::remove_dir_all(sandbox.path("place")).unwrap();
            (journalled, reach) = (BTreeSet::new(), 0.0);
        } else if random.random() {
            tear(&journal, &mut random);
        }
    }
    sandbox.audit(&url);
}

#[test]
fn ten_thousand_maps_before_one_reduce_resume() {
    let (sandbox, expected) = map_reduce(10_000);
    let mut process = sandbox.spawn("run job.toml --events - -o out");
    (0..6_000).for_each(|_| drop(next(&mut process, "result")));
    kill(process);
    sandbox.run("run job.toml -o out --report report.json").ok();
    let report = sandbox.json("report.json");
    let [reused, ran] = ["reused", "tasks"].map(|key| report[key].as_u64().unwrap());
    assert!(reused >= 6_000 && reused + ran == 10_001, "{report}");
    assert!(sandbox.text("out/reduce") == expected);
}

#[test]
fn a_result_for_standard_output_is_journalled_too() {
    let (sandbox, expected) = map_reduce(5);
    let job = sandbox.text("job.toml");
    sandbox.write(
        "bad.wat",
        r#"(module (memory (export "memory") 1) (func (export "_start") unreachable))"#,
    );
    sandbox.write("job.toml", job.replace("cat.wat", "bad.wat"));
    sandbox.run("run job.toml").fails(1, &["keeps 5 of 6 tasks"]);
    sandbox.write("job.toml", job);
    assert_eq!(sandbox.run("run job.toml --report report.json").ok().text(), expected);
    assert_eq!(sandbox.json("report.json")["reused"], 5);
    assert_eq!(fs::read_dir(sandbox.path("state/proctor/journals")).unwrap().count(), 0);
}

fn ending(sandbox: &Sandbox, url: &str, job: &Value) -> Value {
    sandbox.run(&format!("status {job} --node {url} --json")).ok().json()["ending"]["type"].take()
}

#[test]
fn a_submitter_that_wakes_after_its_lease_carries_on_by_itself() {
    let (sandbox, expected) = map_reduce(1000);
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let mut process =
        sandbox.spawn(&format!("run job.toml --node {url} --lease 4 --events - -o out"));
    let job = next(&mut process, "job")["job"].take();
    next(&mut process, "result");
    process.signal("STOP");
    until(|| ending(&sandbox, &url, &job) == "source_gone");
    process.signal("CONT");
    let exit = process.wait().fails(0, &["a new job carries on"]);
    assert!(exit.text().matches(r#""type":"result""#).count() == 1000);
    assert!(sandbox.text("out/reduce") == expected);
}

#[test]
fn a_job_that_ends_for_lack_of_workers_while_its_submitter_sleeps_is_carried_on_too() {
    let (sandbox, expected) = map_reduce(2);
    let (_devnet, url) = sandbox.serve("devnet --workers 0 --dir chain --port 0");
    let flags = format!("--node {url} --liars 0 --lease 3600 --events - -o out");
    let mut process = sandbox.spawn(&format!("run job.toml {flags}"));
    let job = next(&mut process, "job")["job"].take();
    process.signal("STOP");
    until(|| ending(&sandbox, &url, &job) == "too_few_claimants");
    let _worker = sandbox.serve(&format!("worker --node {url} --dir worker"));
    process.signal("CONT");
    process.wait().fails(0, &["a new job carries on"]);
    assert_eq!(sandbox.text("out/reduce"), expected);
}

#[test]
fn the_job_of_a_killed_command_is_cancelled_by_the_next() {
    let (sandbox, _) = map_reduce(2);
    let (_devnet, url) =
        sandbox.serve("devnet --dir chain --port 0 --byzantine 1 --strategy silent");
    let begin = |out: &str| {
        let flags = format!("--node {url} --liars 1 --lease 3600 --slack 3600 --events - -o {out}");
        let mut process = sandbox.spawn(&format!("run job.toml {flags}"));
        (next(&mut process, "job")["job"].take(), process)
    };
    let [killed, elsewhere, alive] = ["out", "other", "out"].map(begin);
    kill(killed.1);
    kill(elsewhere.1);
    let _next = begin("out");
    let endings = [killed.0, elsewhere.0, alive.0].map(|job| ending(&sandbox, &url, &job));
    assert_eq!(endings, [json!("cancelled"), Value::Null, Value::Null]);
}

#[test]
fn a_receiver_that_is_started_again_carries_on() {
    let sandbox = with_job("tasks.t = { module = 'echo.wat', each = { from = 1, to = 2000 } }");
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let target = sandbox.run("keygen target.key").ok().text();
    let (source, job) = sandbox.serve(&format!("run job.toml --node {url} --target {target}"));
    let receive = format!("receive {job} --node {url} --key target.key -o out");
    let accepted =
        || sandbox.run(&format!("status {job} --node {url} --json")).ok().json()["accepted"].take();
    let first = sandbox.spawn(&receive);
    until(|| accepted() != 0);
    kill(first);
    if !sandbox.path("out").exists() || sandbox.path(".out.journal").exists() {
        sandbox.run(&receive).ok();
    }
    source.wait().ok();
    assert!(
        (1..=2000)
            .all(|case| sandbox.text(&format!("out/t/{case}")) == format!("t/{case}\0{case}\0"))
    );
    assert!(!sandbox.path(".out.journal").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_result_that_could_not_be_written_is_received_after_its_job_has_finished() {
    let sandbox = crate::events::with_matrix();
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let target = sandbox.run("keygen target.key").ok().text();
    let (source, job) =
        sandbox.serve(&format!("matmul a.csv a.csv --node {url} --target {target}"));
    let receive = format!("receive {job} --node {url} --key target.key");
    sandbox.run(&format!("{receive} -o /dev/full")).fails(1, &["The same command carries on."]);
    source.wait().ok();
    assert_eq!(sandbox.run(&receive).ok().text(), crate::admitted::PRODUCT);
    sandbox.run(&receive).fails(1, &["went to an earlier receiver"]);
}

/// A job of three good tasks and one that fails, in `job.toml`.
fn failing() -> Sandbox {
    let sandbox = with_job(
        "inputs.all = 'place'
         tasks.t = { module = 'cat.wat', each_file = 'in/*', mounts = { '/all' = 'all' } }",
    );
    ["a", "b", "c", "!"].iter().for_each(|name| sandbox.write(&format!("in/{name}"), name));
    sandbox.write("place/file", "");
    sandbox
}

#[test]
fn a_journal_outlasts_another_jobs_success_and_goes_into_a_cache() {
    let sandbox = failing();
    sandbox.write("other.toml", "tasks.other.module = 'echo.wat'");
    let fail = |flags: &str| {
        let line = format!("run ./job.toml -o out --keep-going --report r.json {flags}");
        sandbox.run(&line).fails(1, &["keeps 3 of 4 tasks"]);
        sandbox.json("r.json")["reused"].take()
    };
    assert_eq!(fail(""), 0);
    sandbox.run("run other.toml -o out").ok();
    assert_eq!(fail(""), 3);
    // Within an input, a cache is no part of it.
    assert_eq!([fail("--cache place/kept"), fail("--cache place/kept")], [3, 3]);
    assert!(!sandbox.path(".out.journal").exists());
}

#[test]
fn a_command_says_when_its_journal_is_of_no_use() {
    let sandbox = failing();
    sandbox.run("run job.toml -o out --keep-going --liars 0").fails(1, &["keeps 3 of 4"]);
    sandbox.run("run job.toml -o out --keep-going").fails(1, &["no result in .out.journal serves"]);
}

#[test]
fn no_side_file_replaces_what_the_job_reads() {
    let sandbox = failing();
    for flags in ["--events cat.wat", "--report ./in/a", "--dot in/b"] {
        sandbox.run(&format!("run job.toml -o out {flags}")).fails(2, &["would replace"]);
    }
    assert_eq!([sandbox.text("in/a"), sandbox.text("in/b")], ["a", "b"]);
    assert_eq!(sandbox.text("cat.wat"), crate::programs::CAT);
}

#[test]
fn what_a_killed_command_got_from_a_job_that_then_broke_its_bound_is_dropped() {
    let sandbox = with_job("tasks.t = { module = 'echo.wat', each = { from = 1, to = 600 } }");
    let (_devnet, url) = sandbox
        .serve("devnet --dir chain --port 0 --workers 12 --byzantine 0.17 --strategy sleeper");
    let begin = |attempt| {
        let flags = format!("--node {url} --liars 1 --lease 20 --cache kept{attempt} -o out");
        let mut process = sandbox.spawn(&format!("run job.toml {flags} --events -"));
        let job = next(&mut process, "job")["job"].take();
        next(&mut process, "result");
        let is_early = of_type(&kill(process), "void").is_empty();
        until(|| !ending(&sandbox, &url, &job).is_null());
        (is_early && ending(&sandbox, &url, &job) == "bound_broken").then_some(flags)
    };
    let flags = (0..30).find_map(begin).unwrap().replace("--liars 1", "--liars 0");
    let exit = sandbox.run(&format!("run job.toml {flags} --report report.json"));
    assert!(exit.stderr.contains("its results are dropped"), "{}", exit.stderr);
    assert_eq!(sandbox.json("report.json")["reused"], 0);
}
