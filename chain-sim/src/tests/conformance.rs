//! What releases hash and send, pinned. Their logs, workers and clients depend on these bytes and
//! keys, so a failure here is mended in the code and never in the pins.

use std::collections::BTreeSet;
use std::fs;

use proctor_contract::{
    Address, AttemptId, Ending, Event, JobId, Operation, Refusal, TaskId, Trouble,
};
use serde_json::{Value, json};

use super::fixtures::fixtures;
use crate::hash::{encode, sha3};
use crate::{Chain, LOG_FILE, LogReader};

/// Replays a fixture, and shows `look` the chain after each block with that block's receipt.
fn replay(fixture: &str, mut look: impl FnMut(&Chain, &crate::Receipt)) {
    let log = fs::read(fixtures().join(fixture).join(LOG_FILE)).unwrap();
    let (genesis, mut reader) = LogReader::new(&*log).unwrap();
    let mut chain = Chain::new(genesis).unwrap();
    while let Some(sealed) = reader.next_block().unwrap() {
        let executed = chain.replay(sealed).unwrap();
        look(&chain, &executed.receipt);
    }
}

#[test]
fn the_notices_of_a_release_1_log_keep_their_bytes() {
    let digests = ["format1-rules1-producer", "format1-rules1-quorum"].map(|fixture| {
        let mut sent = Vec::new();
        replay(fixture, |chain, receipt| {
            let state = chain.state();
            sent.extend(encode(&state.notices(&receipt.events)));
            let workers = state.workers().into_iter().map(|worker| worker.address);
            let accounts: Vec<Address> = workers.chain([super::network::source()]).collect();
            accounts.iter().for_each(|account| sent.extend(encode(&state.standing(account))));
        });
        sha3(&sent).to_string()
    });
    assert_eq!(
        digests,
        [
            "f705827841ec4a519cb8efec26fe61102ba649e8dfbd9a95710728bacfa83a46",
            "1417f5c9a47ca1aebd808db7f4e1550539ddada79724b1bbfade550ceb2efb43"
        ]
    );
}

#[test]
fn the_endings_of_release_1_keep_their_bytes_and_names() {
    let endings = [
        Ending::Finished,
        Ending::TaskFailed { task: TaskId(7) },
        Ending::Cancelled,
        Ending::Revoked,
        Ending::SourceGone,
        Ending::TargetGone,
        Ending::TooFewClaimants { needed: 7 },
        Ending::DrawLimit,
        Ending::ListLimit,
        Ending::NoHonestWorker,
    ];
    assert_eq!(hex::encode(encode(&endings)), "000107000000020304050607000000070809");
    let names = endings.map(|ending| json!(ending)["type"].as_str().unwrap().to_owned());
    assert_eq!(
        names.join(" "),
        "finished task_failed cancelled revoked source_gone target_gone too_few_claimants \
         draw_limit list_limit no_honest_worker"
    );
    let refusal = Refusal::JobEnded { job: JobId(7) };
    assert_eq!(json!(refusal), json!({ "type": "job_ended", "job": 7 }));
}

#[test]
fn the_operations_and_events_of_moving_jobs_keep_their_bytes_and_names() {
    let operations = [
        Operation::Heartbeat { slots: 2, silence_ms: 1_000 },
        Operation::Rest { trouble: Trouble::Unreachable },
        Operation::Rest { trouble: Trouble::Failing },
        Operation::Watch { job: JobId(3) },
    ];
    assert_eq!(hex::encode(encode(&operations)), "100200e803000011001101120300000000000000");
    let expected = json!([
        { "type": "heartbeat", "slots": 2, "silence_ms": 1_000 },
        { "type": "rest", "trouble": "unreachable" },
        { "type": "rest", "trouble": "failing" },
        { "type": "watch", "job": 3 },
    ]);
    assert_eq!(json!(operations), expected);

    let attempt = AttemptId { job: JobId(3), task: TaskId(4), number: 5 };
    let (worker, to) = (Address([0xaa; 32]), Address([0xbb; 32]));
    let pins = [
        (Event::Overdue { attempt, worker, missed: true }, "overdue", "1b attempt worker 01"),
        (Event::SlotsOffered { worker, slots: 2 }, "slots_offered", "20 worker 0200"),
        (Event::Silent { worker }, "silent", "21 worker"),
        (Event::Resting { worker, trouble: Trouble::Failing }, "resting", "22 worker 01"),
        (Event::Moved { attempt, worker, to }, "moved", "23 attempt worker to"),
        (Event::Overtaken { attempt, worker }, "overtaken", "24 attempt worker"),
        (Event::Watched { job: JobId(3) }, "watched", "25 0300000000000000"),
    ];
    let spell = |part: &str| match part {
        "attempt" => "03000000000000000400000005000000".into(),
        "worker" => "aa".repeat(32),
        "to" => "bb".repeat(32),
        digits => digits.to_owned(),
    };
    for (event, name, bytes) in pins {
        assert_eq!(json!(event)["type"], name);
        assert_eq!(hex::encode(encode(&event)), bytes.split(' ').map(spell).collect::<String>());
    }
}

fn paths(value: &Value, prefix: &str, found: &mut BTreeSet<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        found.insert(format!("{prefix}{key}"));
        paths(inner, &format!("{prefix}{key}."), found);
    }
}

#[test]
fn jobs_and_workers_keep_every_key_that_release_1_reads() {
    let mut found = BTreeSet::new();
    replay("format1-rules1-producer", |chain, _| {
        let state = chain.state();
        state.summaries().iter().for_each(|job| paths(&json!(job), "job.", &mut found));
        state.workers().iter().for_each(|worker| paths(&json!(worker), "worker.", &mut found));
    });
    let keys = [
        ("job", "job source target tag workload tasks finished outputs accepted claimants"),
        ("job", "submitted_ms updated_ms ending.type"),
        ("job.tally", "assignments done bounced rejects output_rejects timeouts rollbacks"),
        ("job.tally", "passes data_bytes"),
        ("worker", "address endpoints weight registered live queued"),
        ("worker.credit", "tasks misses rejects_given rejects_received"),
    ];
    for (prefix, keys) in keys {
        for key in keys.split(' ') {
            assert!(found.contains(&format!("{prefix}.{key}")), "{prefix}.{key} is gone");
        }
    }
}
