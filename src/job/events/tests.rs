use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, PipeReader, pipe};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;

use proctor_workloads::blob_of;
use serde_json::{Value, json};

use super::*;
use crate::exit::bad_input;

fn piped() -> (Events, PipeReader) {
    let (reader, writer) = pipe().unwrap();
    (Events { sink: Some(Sink::spawn(writer).unwrap()), ..Events::default() }, reader)
}

fn read(reader: PipeReader) -> Vec<Value> {
    let lines = BufReader::new(reader).lines();
    lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect()
}

/// What `act` makes a command write before its `end`, and that too.
fn written(act: impl FnOnce(&Events)) -> Vec<Value> {
    let (events, reader) = piped();
    let lines = thread::spawn(|| read(reader));
    act(&events);
    drop(events.end(&Err(bad_input("no")), None));
    events.start();
    lines.join().unwrap()
}

fn done(events: &Events, bytes: &[u8], is_final: bool, is_reused: bool) {
    events.done(&Done { task: "t", is_reused, is_final, blob: blob_of(bytes), bytes: Some(bytes) });
}

#[test]
fn the_page_has_exactly_the_types_and_keys_that_are_written() {
    let lines = written(|events| {
        events.start();
        events.job(JobId(1));
        events.set_total(2);
        events.waiting(JobId(1), "node", 10, "no node answers");
        done(events, b"x", true, false);
        events.failed("u", "it trapped");
        events.void("too many lie");
        events.conclude();
    });
    let mut found = BTreeMap::new();
    for line in &lines {
        let keys = line.as_object().unwrap().keys().map(String::as_str);
        let keys: BTreeSet<_> = keys.filter(|key| *key != "type").collect();
        found.insert(line["type"].as_str().unwrap(), keys);
    }
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/events.md");
    let page = std::fs::read_to_string(page).unwrap();
    let documented = page.split("\n## `").skip(1).map(|section| {
        let keys = section.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next());
        (section.split('`').next().unwrap(), keys.collect())
    });
    assert_eq!(found, documented.collect());
    assert!(page.contains(&format!("this format, which is {VERSION} |")));
    let end = json!({"type": "end", "ok": false, "status": 2, "error": "no", "report": null});
    assert_eq!(lines.last(), Some(&end));
}

#[test]
fn only_a_small_final_result_goes_into_its_event() {
    let most = "a".repeat(64 << 10);
    let lines = written(|events| {
        done(events, most.as_bytes(), true, false);
        done(events, b"\xff\0", true, true);
        done(events, b"", true, false);
        done(events, format!("{most}a").as_bytes(), true, false);
        done(events, b"inner", false, false);
    });
    let contents: Vec<_> = lines[..5].iter().map(|it| json!([it["text"], it["base64"]])).collect();
    let expected = json!([[most, null], [null, "/wA="], ["", null], [null, null], [null, null]]);
    assert!(json!(contents) == expected);
    assert_eq!(lines[1]["digest"], blob_of(b"\xff\0").digest.to_string());
    assert_eq!(
        json!([lines[1]["reused"], lines[3]["size"], lines[4]["final"]]),
        json!([true, 65537, false])
    );
}

#[test]
fn reused_results_are_done_but_add_nothing_to_the_rate_and_outlast_a_void() {
    let events = Events::default();
    events.set_total(100);
    (0..50).for_each(|_| done(&events, b"", true, true));
    let after_two_seconds = || events.counts().untimed().unwrap().after(Duration::from_secs(2));
    assert_eq!((after_two_seconds().rate, after_two_seconds().seconds_left), (None, None));
    (0..9).for_each(|_| done(&events, b"", true, false));
    events.failed("u", "it trapped");
    events.skipped(10);
    let (rate, seconds_left) = (Some(5.0), Some(6.0));
    let expected =
        Progress { done: 59, failed: 1, skipped: 10, reused: 50, total: 100, rate, seconds_left };
    assert_eq!(after_two_seconds(), expected);
    events.void("too many lie");
    let expected = Progress { done: 50, reused: 50, total: 100, ..Progress::default() };
    assert_eq!(after_two_seconds(), expected);
}

#[test]
fn the_report_names_every_failure_and_cuts_late_reasons_short() {
    let (events, reason) = (Events::default(), format!("{}\nmore", "é".repeat(200)));
    (0..1001).rev().for_each(|task| events.failed(&format!("{task:04}"), &reason));
    let failed = events.conclude();
    assert_eq!((failed.len(), &failed[1].reason), (1001, &reason));
    assert_eq!((&*failed[0].task, &failed[0].reason), ("0000", &"é".repeat(120)));
}

#[test]
fn a_reader_that_is_behind_holds_up_results_and_loses_none() {
    // More than the backlog, the batch under way and the pipe hold together.
    const RESULTS: usize = 40;
    let ((events, reader), (sent, all_sent)) = (piped(), mpsc::channel());
    thread::spawn(move || {
        (0..RESULTS).for_each(|_| done(&events, &[b'a'; 64 << 10], true, false));
        drop(events.end(&Ok(()), None));
        sent.send(())
    });
    assert_eq!(all_sent.recv_timeout(Duration::from_secs(2)), Err(RecvTimeoutError::Timeout));
    assert_eq!(read(reader).iter().filter(|line| line["type"] == "result").count(), RESULTS);
}

#[test]
fn a_reader_that_goes_frees_those_who_wait_for_it() {
    let (events, reader) = piped();
    let sender = events.clone();
    let sending =
        thread::spawn(move || (0..200).for_each(|_| done(&sender, &[b'a'; 64 << 10], true, false)));
    while events.sink.as_ref().unwrap().send(b"{}\n", IfBehind::Skip) {
        thread::yield_now();
    }
    drop(reader);
    sending.join().unwrap();
    events.sink.as_ref().unwrap().drain();
    assert_eq!(events.named(), 200);
}
