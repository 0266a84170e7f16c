//! `--events`.

use std::fs;
use std::io::{BufRead, BufReader, pipe};
use std::process::{Command, Stdio};

use proctor::workloads::blob_of;
use serde_json::{Value, json};

use crate::admitted::PRODUCT;
use crate::harness::{Process, Sandbox, until};
use crate::programs::with_job;

/// The events in `text`, which must begin and end as every command's do.
pub(crate) fn events(text: &str) -> Vec<Value> {
    let events: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!((&events[0]["type"], &events[0]["version"]), (&json!("start"), &json!(1)));
    assert_eq!(events.last().unwrap()["type"], "end", "{text}");
    assert!(events.iter().all(|event| event["type"].is_string()), "{text}");
    events
}

pub(crate) fn of_type<'a>(events: &'a [Value], name: &str) -> Vec<&'a Value> {
    events.iter().filter(|event| event["type"] == name).collect()
}

/// Waits for the next event of this type from a process with `--events -`.
pub(crate) fn next(process: &mut Process, name: &str) -> Value {
    let mut events = std::iter::repeat_with(|| serde_json::from_str(&process.line()).unwrap());
    events.find(|event: &Value| event["type"] == name).unwrap()
}

pub(crate) fn with_matrix() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1,2\n3,4\n");
    sandbox
}

#[test]
fn a_product_tells_of_its_job_its_progress_its_result_and_its_report() {
    let sandbox = with_matrix();
    let exit = sandbox.run("matmul a.csv a.csv -o c.csv --events - --report r.json -q").ok();
    let (events, report) = (events(&exit.text()), sandbox.json("r.json"));
    assert_eq!(events[1], json!({"type": "job", "job": 1}));
    let progress = of_type(&events, "progress").pop().unwrap();
    assert_eq!([&progress["done"], &progress["total"]], [&report["tasks"]; 2]);
    assert!(progress["rate"].as_f64().unwrap() > 0.0 && progress["seconds_left"] == 0.0);
    let result = json!({
        "type": "result", "task": null, "reused": false, "final": true, "digest": null,
        "size": PRODUCT.len(), "text": null, "base64": null, "path": "c.csv",
    });
    assert_eq!(of_type(&events, "result"), [&result]);
    let end = json!({"type": "end", "ok": true, "status": 0, "error": null, "report": report});
    assert_eq!(events.last(), Some(&end));
    assert_eq!(json!([report["jobs"], report["reused"], report["failed"]]), json!([[1], 0, []]));
}

#[test]
fn events_never_share_a_place_with_the_commands_own_data() {
    let sandbox = with_matrix();
    for flags in ["-", "/dev/stdout", "- -o /dev/stdout", "- -o b --report /dev/stdout"] {
        let exit = sandbox.run(&format!("sort a.csv --events {flags}"));
        assert_eq!(exit.fails(2, &["needs standard output for itself"]).text(), "");
    }
    for flags in ["a.csv", "b -o b", "b --report b"] {
        sandbox.run(&format!("sort a.csv --events {flags}")).fails(2, &["would replace"]);
    }
    sandbox.run("sort a.csv --events no/e").fails(2, &["no such folder"]);
    assert_eq!(sandbox.text("a.csv"), "1,2\n3,4\n");
}

#[test]
fn bad_input_ends_the_events_too() {
    let sandbox = with_matrix();
    for line in [
        "matmul a.csv missing.csv",
        "matmul a.csv a.csv -o no/c.csv",
        "sort a.csv --report no/r.json",
        "sort a.csv -R",
        "receive 1 --node ://",
    ] {
        sandbox.write("e", "what was here before\n".repeat(100));
        let exit = sandbox.run(&format!("{line} --events e")).fails(2, &[]);
        let error = exit.stderr.strip_prefix("error: ").unwrap().trim_end();
        let end = json!({"type": "end", "ok": false, "status": 2, "error": error, "report": null});
        assert_eq!(events(&sandbox.text("e"))[1..], [end], "{line}");
    }
}

#[test]
fn ctrl_c_ends_the_events_while_the_input_is_still_read() {
    let sandbox = Sandbox::new();
    assert!(Command::new("mkfifo").arg(sandbox.path("lines")).status().unwrap().success());
    let source = sandbox.spawn("sort lines --events e");
    let _input = fs::File::create(sandbox.path("lines")).unwrap();
    source.signal("INT");
    source.wait().fails(1, &["interrupted"]);
    assert_eq!(events(&sandbox.text("e"))[1]["error"], "interrupted");
    assert!(!sandbox.path("state/proctor/runs").exists());
}

#[test]
fn a_source_and_its_target_each_have_their_events() {
    let sandbox = with_matrix();
    let (_devnet, url) = sandbox.serve("devnet --dir chain --port 0");
    let target = sandbox.run("keygen target.key").ok().text();
    let line = format!("matmul a.csv a.csv --node {url} --target {target} --events -");
    let source = sandbox.spawn(&line);
    until(|| sandbox.run(&format!("status 1 --node {url}")).code == Some(0));
    let receive = format!("receive 1 -o c.csv --node {url} --key target.key --events -");
    let received = events(&sandbox.run(&receive).ok().text());
    assert_eq!(of_type(&received, "job")[0]["job"], 1);
    assert_eq!(of_type(&received, "result")[0]["path"], "c.csv");
    let sent = events(&source.wait().ok().text());
    assert_eq!((of_type(&sent, "job").len(), of_type(&sent, "result").len()), (1, 0));

    let mut source = sandbox.spawn(&line);
    assert_eq!(next(&mut source, "job")["job"], 2);
    source.signal("INT");
    let end = next(&mut source, "end");
    assert_eq!(end["error"], "interrupted, so job 2 is cancelled");
    source.wait().fails(1, &["cancelled"]);
}

#[test]
fn a_reader_that_has_gone_or_a_full_disk_costs_one_warning() {
    let sandbox = with_matrix();
    let full = cfg!(target_os = "linux").then_some("/dev/full");
    for (place, file) in std::iter::once("-").chain(full).enumerate() {
        let mut command = sandbox.command(&format!("matmul a.csv a.csv -o {place}.csv -q"));
        let (_, unread) = pipe().unwrap();
        let output = command.args(["--events", file]).stdout(unread).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{said}");
        assert_eq!(said.matches("warning: no more events are written").count(), 1, "{said}");
        assert_eq!(sandbox.text(&format!("{place}.csv")), PRODUCT);
    }
}

#[test]
fn only_a_small_final_result_goes_into_its_event() {
    let sandbox = with_job(
        "tasks.copy = { module = 'cat.wat', each_file = 'in/*' }
         tasks.inner = { module = 'echo.wat' }
         tasks.outer = { module = 'cat.wat', inputs = ['inner'] }",
    );
    let most = "a".repeat(64 << 10);
    let over = format!("{most}a");
    for (name, content) in [("most", &most), ("over", &over), ("empty", &String::new())] {
        sandbox.write(&format!("in/{name}"), content);
    }
    sandbox.write("in/binary", b"\xff\0");
    let contents = |flags: &str, tasks: &[&str]| {
        let line = format!("run job.toml -o out --events - {flags}");
        let events = events(&sandbox.run(&line).ok().text());
        let of = |task| events.iter().find(|event| event["task"] == task).unwrap();
        json!(Vec::from_iter(tasks.iter().map(|it| [&of(*it)["text"], &of(*it)["base64"]])))
    };
    let tasks = ["copy/most", "copy/binary", "copy/empty", "copy/over", "inner"];
    let expected = json!([[most, null], [null, "/wA="], ["", null], [null, null], [null, null]]);
    assert!(contents("", &tasks) == expected);
    let all = events(&sandbox.run("run job.toml -o out --events -").ok().text());
    let of = |task| all.iter().find(|event| event["task"] == task).unwrap();
    assert_eq!(of("copy/binary")["digest"], blob_of(b"\xff\0").digest.to_string());
    assert_eq!(json!([of("copy/over")["size"], of("inner")["final"]]), json!([65537, false]));
    assert!(contents("--inline 1MiB", &tasks[3..]) == json!([[over, null], [null, null]]));
}

#[test]
fn a_note_is_an_event_too() {
    let sandbox = with_job("tasks.say.module = 'echo.wat'");
    let exit = sandbox.run("run job.toml -o out --liars 0 --events -").ok();
    let note = events(&exit.text())[1]["message"].as_str().unwrap().to_owned();
    assert!(note.contains("no liar") && exit.stderr.contains(&format!("note: {note}\n")), "{note}");
}

#[test]
fn ctrl_c_ends_a_command_whose_reader_has_stopped_reading() {
    let sandbox = with_job(
        "inputs.text = 'text'
         tasks.copy = { module = 'cat.wat', inputs = ['text'], each = { from = 1, to = 200 } }",
    );
    sandbox.write("text", "a".repeat(60_000));
    assert!(Command::new("mkfifo").arg(sandbox.path("e")).status().unwrap().success());
    let source = sandbox.spawn("run job.toml -o out --events e");
    let _unread = fs::File::open(sandbox.path("e")).unwrap();
    let size = |file: std::io::Result<fs::DirEntry>| file.unwrap().metadata().unwrap().len();
    let journal = || fs::read_dir(sandbox.path(".out.journal/proctor-journal-v1"));
    // The pipe, the line that is being written and the backlog take 19 results or more.
    until(|| journal().is_ok_and(|files| files.map(size).sum::<u64>() >= 20 * 60_000));
    source.signal("INT");
    source.wait().fails(1, &["interrupted", "carries on from there"]);
}

#[test]
fn a_command_that_watches_its_input_ends_with_it() {
    let sandbox = with_matrix();
    let start = |line: &str| {
        let mut command = sandbox.command(&format!("{line} --watch-stdin"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        (child, lines)
    };
    let (mut devnet, mut said) = start("devnet --dir chain --port 0");
    let (url, target) = (said.next().unwrap(), sandbox.run("keygen target.key").ok().text());
    let (mut source, mut lines) =
        start(&format!("matmul a.csv a.csv --node {url} --target {target} --events -"));
    assert!(lines.any(|line| line.contains(r#""type":"job""#)));
    // Waiting for a child closes its input.
    assert_eq!(source.wait().unwrap().code(), Some(1));
    assert!(lines.last().unwrap().contains("job 1 is cancelled"));
    assert_eq!(devnet.wait().unwrap().code(), Some(0));

    for line in ["sort", "sort a.csv -", "matmul a.csv /dev/stdin"] {
        sandbox.run(&format!("{line} --watch-stdin")).fails(2, &["to come from files"]);
    }
}
