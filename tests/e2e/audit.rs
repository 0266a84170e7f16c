//! `proctor audit`, on the committed logs, on forgeries of them, and on a running devnet.

mod moves;
mod script;
mod votes;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use proctor_chain_sim::{
    Chain, Executed, Genesis, Key, LogReader, LogWriter, Seal, SealedBlock, Transaction,
};
use proctor_contract::{Event, Operation};
use serde_json::Value;

use crate::harness::{Process, Sandbox};

fn fixture(kind: &str, file: &str) -> PathBuf {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("chain-sim/fixtures");
    fixtures.join(format!("format1-rules1-{kind}")).join(file)
}

/// A committed log with liars in it, and its producer's real key.
struct History {
    genesis: Genesis,
    blocks: Vec<Executed>,
    key: Key,
}

impl History {
    fn load(kind: &str) -> Self {
        let log = fs::read(fixture(kind, "chain.log")).unwrap();
        let (genesis, mut reader) = LogReader::new(&*log).unwrap();
        let mut chain = Chain::new(genesis.clone()).unwrap();
        let blocks = std::iter::from_fn(|| reader.next_block().unwrap());
        let blocks = blocks.map(|block| chain.replay(block).unwrap()).collect();
        Self { genesis, blocks, key: Key::load(&fixture(kind, "validator.key")).unwrap() }
    }

    /// The first `blocks` blocks, and `then`.
    fn log(&self, blocks: usize, then: Option<&SealedBlock>) -> Vec<u8> {
        let mut writer = LogWriter::new(Vec::new(), &self.genesis).unwrap();
        let blocks = self.blocks[..blocks].iter().map(|executed| &executed.sealed);
        blocks.chain(then).for_each(|block| writer.append(block).unwrap());
        writer.finish().unwrap()
    }

    fn whole(&self) -> Vec<u8> {
        self.log(self.blocks.len(), None)
    }

    fn chain_before(&self, place: usize) -> Chain {
        let mut chain = Chain::new(self.genesis.clone()).unwrap();
        for executed in &self.blocks[..place] {
            chain.replay(executed.sealed.clone()).unwrap();
        }
        chain
    }

    fn events(&self) -> impl Iterator<Item = &Event> {
        self.blocks.iter().flat_map(|executed| &executed.receipt.events)
    }

    /// Changes the first block with a `wanted` event, seals it again, and gives the violation.
    fn forge(&self, wanted: fn(&Event) -> bool, change: impl Fn(&mut SealedBlock, Chain)) -> Value {
        let has_it = |executed: &Executed| executed.receipt.events.iter().any(wanted);
        let place = self.blocks.iter().position(has_it).unwrap();
        let mut forged = self.blocks[place].sealed.clone();
        change(&mut forged, self.chain_before(place));
        forged.seal = Seal::producer(&self.key, &self.genesis.id(), &forged.block.hash());
        let violation = violation(&self.log(place, Some(&forged)), "");
        assert_eq!(violation["height"], place + 1);
        violation
    }
}

#[track_caller]
fn violation(log: &[u8], options: &str) -> Value {
    let sandbox = Sandbox::new();
    sandbox.write("log", log);
    let exit = sandbox.run(&format!("audit log --json {options}"));
    let violation = exit.json()["violation"].clone();
    assert_eq!(exit.json()["ok"], false);
    let (height, rule) = (&violation["height"], violation["rule"].as_str().unwrap());
    exit.fails(1, &[&format!("height {height}"), &format!("`{rule}`")]);
    violation
}

fn says(violation: &Value, words: &str) -> bool {
    violation["message"].as_str().unwrap().contains(words)
}

/// The first verdict of a following audit that has at least `blocks` blocks.
fn verdict_at(follower: &mut Process, blocks: u64) -> Value {
    let verdicts = std::iter::repeat_with(|| serde_json::from_str(&follower.line()).unwrap());
    verdicts.into_iter().find(|verdict: &Value| verdict["blocks"].as_u64() >= Some(blocks)).unwrap()
}

#[test]
fn a_folder_and_its_file_pass_alike_with_each_workers_credit() {
    for kind in ["producer", "quorum"] {
        let (sandbox, history) = (Sandbox::new(), History::load(kind));
        sandbox.write("node/chain.log", history.whole());
        let verdict = sandbox.audit("node");
        assert_eq!(verdict, sandbox.audit("node/chain.log"));
        assert_eq!(verdict["head"], history.blocks.last().unwrap().head.hash.to_string());
        let text = sandbox.run("audit node").ok().text();
        let workers = verdict["workers"].as_array().unwrap();
        assert_eq!(workers.len(), 4);
        for worker in workers {
            let address = worker["address"].as_str().unwrap();
            let missed = |event: &&Event| matches!(event, Event::TimedOut { worker, .. } if worker.to_string() == address);
            assert_eq!(worker["credit"]["misses"], history.events().filter(missed).count());
            let row = text.lines().find(|line| line.starts_with(&address[..8])).unwrap();
            let credit = ["tasks", "misses", "rejects_given", "rejects_received", "barred"];
            let credit = credit.map(|key| worker["credit"][key].to_string());
            assert!(row.split_whitespace().skip(1).eq(credit), "{row}");
        }
    }
}

#[test]
fn a_jobs_schedule_has_a_row_for_each_assignment() {
    let (sandbox, history) = (Sandbox::new(), History::load("producer"));
    sandbox.write("log", history.whole());
    let is_rollback = |event: &&Event| matches!(event, Event::RolledBack { .. });
    let (attempt, worker) = history.events().find(is_rollback).unwrap().attempt().unwrap();
    let job = &sandbox.audit(&format!("log --job {}", attempt.job))["job"];
    let assignments = job["assignments"].as_array().unwrap().len();
    assert_eq!(job["summary"]["tally"]["assignments"], assignments);

    let text = sandbox.run(&format!("audit log --job {}", attempt.job)).ok().text();
    let table = text.split("\n\n").find(|part| part.starts_with("BLOCK")).unwrap();
    assert_eq!(table.lines().count(), assignments + 1);
    let cells = [attempt.task.to_string(), attempt.number.to_string(), worker.short()];
    let row = table.lines().find(|row| row.split_whitespace().skip(1).take(3).eq(&cells));
    assert!(row.unwrap().contains("rolled back at"), "{table}");
    sandbox.run("audit log --job 99").fails(2, &["no job 99", "4 jobs"]);
}

#[test]
fn a_flipped_bit_is_named_by_its_height() {
    let history = History::load("producer");
    let start = |blocks| history.log(blocks, None).len();
    for (byte, height, rule) in [
        (0, 0, "format"),
        (9, 0, "version"),
        (40, 0, "checksum"),
        (start(2) + 2, 3, "checksum"),
        (start(6) - 1, 6, "checksum"),
    ] {
        let mut log = history.whole();
        log[byte] ^= 4;
        let found = violation(&log, "");
        assert_eq!((&found["height"], &found["rule"]), (&height.into(), &rule.into()));
    }
}

#[test]
fn a_producer_that_picks_an_assignee_or_a_beacon_is_caught() {
    let history = History::load("producer");
    let is_draw = |event: &Event| matches!(event, Event::Assigned { .. });
    let picked = history.forge(is_draw, |forged, chain| {
        let draw = &mut forged.block.assignments[0];
        let workers = chain.state().workers().into_iter().map(|worker| worker.address);
        draw.worker = workers.into_iter().find(|other| *other != draw.worker).unwrap();
    });
    assert_eq!(picked["rule"], "assignments");
    let beacon = history.blocks[0].sealed.block.beacon;
    assert_eq!(history.forge(is_draw, |forged, _| forged.block.beacon = beacon)["rule"], "beacon");
}

#[test]
fn a_producer_that_takes_a_done_from_the_wrong_worker_is_caught() {
    let is_done = |event: &Event| matches!(event, Event::Done { .. });
    let violation = History::load("producer").forge(is_done, |forged, chain| {
        let is_done = |operation: &Operation| matches!(operation, Operation::Done { .. });
        let mut transactions = forged.block.transactions.iter_mut();
        let reply = transactions.find(|each| each.operations().iter().any(is_done)).unwrap();
        let (accomplice, operations) = (Key::from_seed([9; 32]), reply.operations().to_vec());
        *reply = Transaction::sign(&accomplice, &chain.id(), reply.anchor(), 0, operations);
    });
    assert!(says(&violation, "assigned to another worker"), "{violation}");
}

#[test]
fn a_producer_that_skips_a_rollback_is_caught() {
    let history = History::load("producer");
    let is_rollback = |event: &Event| matches!(event, Event::RolledBack { .. });
    // The block keeps its Rejects, and has the outcome that it would have had without them.
    let violation = history.forge(is_rollback, |forged, mut chain| {
        let rejects = |op: &Operation| {
            matches!(op, Operation::Reject { .. } | Operation::RejectOutput { .. })
        };
        let transactions = forged.block.transactions.clone();
        let others = transactions.iter().filter(|each| !each.operations().iter().any(rejects));
        let others = others.map(|each| each.clone().verify(&chain.id()).unwrap()).collect();
        let elapsed_ms = forged.block.time_ms - chain.head().time_ms;
        *forged = chain.produce(&history.key, elapsed_ms, others).unwrap().sealed;
        forged.block.transactions = transactions;
    });
    assert!(says(&violation, "the rules roll back job"), "{violation}");
}

#[test]
fn a_quorum_with_too_few_or_repeated_signatures_is_refused() {
    let history = History::load("quorum");
    let mut block = history.blocks[3].sealed.clone();
    let Seal::Quorum { round, precommits } = block.seal.clone() else { panic!("no quorum") };
    for (votes, words) in [(&[0, 1][..], "too few"), (&[0, 1, 1], "repeated")] {
        block.seal = Seal::quorum(round, votes.iter().map(|vote| precommits[*vote]).collect());
        let found = violation(&history.log(3, Some(&block)), "");
        assert!(found["height"] == 4 && found["rule"] == "seal" && says(&found, words), "{found}");
    }
}

#[test]
fn a_cut_off_or_foreign_log_shows_against_known_hashes() {
    let (sandbox, history) = (Sandbox::new(), History::load("producer"));
    let (id, fifth) = (history.genesis.id(), history.blocks[4].head.hash);
    sandbox.write("log", history.whole());
    sandbox.audit(&format!("log --head {fifth} --genesis {id}"));
    let short = history.log(4, None);
    assert_eq!(violation(&short, &format!("--head {fifth}"))["rule"], "head");
    assert_eq!(violation(&short, &format!("--head {fifth} --follow"))["rule"], "head");
    assert_eq!(violation(&short, &format!("--genesis {fifth}"))["rule"], "genesis");
    assert_eq!(violation(&short[..short.len() - 1], "")["rule"], "torn");
}

#[test]
fn bad_input_and_newer_formats_are_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.run("audit missing").fails(2, &["missing"]);
    sandbox.run("audit .").fails(2, &["chain.log"]);
    sandbox.run("audit . --head 12").fails(2, &["64 hexadecimal digits"]);
    assert!(says(&violation(b"", ""), "not a Proctor log"));
    let mut log = History::load("producer").whole();
    log[8] = 200;
    assert!(says(&violation(&log, ""), "format version 200"));
}

#[test]
fn a_report_does_not_replace_the_log() {
    let sandbox = Sandbox::new();
    sandbox.run("simulate --graph path:2 --trials 1 --workers 2 --dir chain").ok();
    sandbox.run("audit chain --html chain/chain.log").fails(2, &["--html would replace"]);
    sandbox.run("audit chain --html report.html").ok();
    assert!(sandbox.text("report.html").contains(r#""verdict":{"ok":true"#));
}

#[test]
fn a_failed_audit_fails_also_when_nobody_reads_its_output() {
    let sandbox = Sandbox::new();
    sandbox.write("log", "no log");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = sandbox.command("audit log").stdout(writer).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn text_from_a_transaction_does_not_reach_the_terminal() {
    let (sandbox, history) = (Sandbox::new(), History::load("producer"));
    let (place, key) = (history.blocks.len(), Key::from_seed([9; 32]));
    let mut chain = history.chain_before(place);
    let operations = ["\u{1b}[2J\u{202e}words", "words"];
    let operations = operations.map(|text| Operation::Register { endpoints: vec![text.into()] });
    let signed = Transaction::sign(&key, &chain.id(), 0, 0, operations.into());
    let block = chain.produce(&history.key, 0, vec![signed.verify(&chain.id()).unwrap()]).unwrap();
    sandbox.write("log", history.log(place, Some(&block.sealed)));
    for options in ["", "--job 4", "--json"] {
        let text = sandbox.run(&format!("audit log {options}")).ok().text();
        assert!(text.contains(&key.address().short()) && !text.contains("words"), "{text}");
    }
}

#[test]
fn a_followed_file_is_checked_as_it_grows_until_a_block_is_wrong() {
    let (sandbox, history) = (Sandbox::new(), History::load("producer"));
    let mut log = history.log(8, None);
    *log.last_mut().unwrap() ^= 1;
    let [two, five] = [2, 5].map(|blocks| history.log(blocks, None).len());
    sandbox.write("log", &log[..two]);
    let mut follower = sandbox.spawn("audit log --follow --json");
    let mut file = fs::File::options().append(true).open(sandbox.path("log")).unwrap();
    assert_eq!(verdict_at(&mut follower, 2)["ok"], true);
    file.write_all(&log[two..five + 20]).unwrap();
    assert_eq!(verdict_at(&mut follower, 5)["ok"], true);
    file.write_all(&log[five + 20..]).unwrap();
    follower.wait().fails(1, &["height 8", "checksum"]);
}

#[test]
fn a_node_resumes_the_committed_log_and_is_followed_through_a_restart() {
    let (sandbox, history) = (Sandbox::new(), History::load("producer"));
    sandbox.write("net/chain.log", history.whole());
    history.key.create_file(&sandbox.path("net/validator.key")).unwrap();
    let (node, url) = sandbox.serve("node --dir net --port 0");
    let head = history.blocks.last().unwrap().head;
    let known = format!("--head {} --genesis {}", head.hash, history.genesis.id());
    sandbox.audit(&format!("{url} {known}"));

    // The log's last job still runs, so the node makes blocks for its deadlines.
    let mut follower = sandbox.spawn(&format!("audit {url} --follow --json {known}"));
    verdict_at(&mut follower, head.height + 1);
    node.signal("INT");
    node.wait().ok();
    let stopped_at = sandbox.audit("net")["blocks"].as_u64().unwrap();
    let port = url.trim_end_matches('/').rsplit(':').next().unwrap();
    let _node = sandbox.serve(&format!("node --dir net --port {port}"));
    let seen = verdict_at(&mut follower, stopped_at + 1);
    follower.signal("INT");
    assert!(follower.wait().ok().text().contains("\"workers\""));
    sandbox.audit(&format!("net --head {}", seen["head"].as_str().unwrap()));
}
