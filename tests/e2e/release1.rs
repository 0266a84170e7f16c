//! What release 1 left on disk, and its workers and clients.
//!
//! Release 1 wrote `tests/fixtures/release1`, and the JSON files there are its audits of the folders.

use std::env;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::admitted::{Network, PRODUCT};
use crate::harness::{Process, Sandbox};
use crate::programs::add_greeting;

fn copy(from: &Path, to: &Path) {
    if from.is_file() {
        fs::copy(from, to).unwrap();
        return;
    }
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        copy(&entry.path(), &to.join(entry.file_name()));
    }
}

fn left_by_release_1() -> Sandbox {
    let sandbox = Sandbox::new();
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release1");
    copy(&fixtures, &sandbox.path(""));
    add_greeting(&sandbox, "");
    sandbox
}

fn old_head(sandbox: &Sandbox, chain: &str) -> String {
    sandbox.json(&format!("{chain}.json"))["head"].as_str().unwrap().to_owned()
}

#[test]
fn its_network_opens_audits_to_the_same_head_upgrades_and_carries_on() {
    let sandbox = left_by_release_1();
    let head = old_head(&sandbox, "net");
    assert_eq!(sandbox.audit("net")["head"], head);
    let net = Network::open(sandbox);
    let status = net.status("");
    assert_eq!([&status["head"]["hash"], &status["rules"]], [&json!(head), &json!(1)]);
    assert_eq!(net.status("2")["ending"]["type"], "finished");

    net.account("ann", "--worker");
    let _workers = [net.worker("wendy"), net.worker("ann")];
    let greet = || {
        let exit =
            net.spawn("sam", "run greet.toml --report report.json --listen 127.0.0.1").wait().ok();
        let report = net.sandbox.json("report.json");
        assert_eq!((exit.text(), &report["executions"]), ("hello".into(), &json!(2)));
        let figures = net.status(&report["job"].to_string())["figures"].clone();
        (!figures["promise"].is_null(), exit.stderr.contains("proctor upgrade"))
    };
    assert_eq!(greet(), (false, true));

    let upgrade = |flags: &str| net.sandbox.run(&format!("upgrade --dir net {flags}"));
    upgrade("--key sam.key").fails(2, &["not the key of the operator"]);
    upgrade("").fails(0, &["from rules 1 to rules 2"]);
    upgrade("").fails(0, &["already"]);
    assert_eq!(greet(), (true, false));

    let net = net.crash();
    assert_eq!(net.status("")["rules"], 2);
    net.sandbox.audit(&format!("net --head {head}"));
}

#[test]
fn its_devnet_is_upgraded_as_it_starts() {
    let sandbox = left_by_release_1();
    let head = old_head(&sandbox, "devnet");
    assert_eq!(sandbox.audit("devnet")["head"], head);
    let liars = "--byzantine 0.25 --strategy corrupt";
    let exit = sandbox.run(&format!("run greet.toml --dir devnet --report report.json {liars}"));
    assert_eq!(exit.ok().text(), "hello");
    assert_eq!(sandbox.json("report.json")["job"], 2);
    sandbox.audit(&format!("devnet --head {head}"));
}

#[test]
fn its_worker_and_client_work_with_this_node_before_and_after_the_upgrade() {
    let Some(binary) = env::var_os("PROCTOR_RELEASE_1") else {
        return eprintln!("skipped: PROCTOR_RELEASE_1 does not name the binary of release 1");
    };
    let net = Network::open(left_by_release_1());
    let old = |name: &str, line: &str| {
        let line = format!("{line} --node {} --key {name}.key --listen 127.0.0.1", net.url);
        let mut command = Command::new(&binary);
        command.args(line.split_whitespace()).current_dir(net.sandbox.path(""));
        Process::start(command.env("XDG_STATE_HOME", net.sandbox.path("old")), Vec::new())
    };
    let mut wendy = old("wendy", "worker");
    wendy.line();
    let square = || old("sam", "matmul a.csv a.csv").wait().ok().text();
    assert_eq!(square(), PRODUCT);
    net.sandbox.run("upgrade --dir net").ok();
    assert_eq!(square(), PRODUCT);
    assert_eq!(net.square("sam", "").wait().ok().text(), PRODUCT);

    // A result takes the votes of both honest workers, and the old liar must not choke on its bar.
    net.account("ann", "--worker");
    let liar = net.account("cat", "--worker");
    let (_ann, mut cat) = (net.worker("ann"), old("cat", "worker --strategy corrupt"));
    cat.line();
    add_greeting(&net.sandbox, "each = { from = 1, to = 30 }");
    net.spawn("sam", "run greet.toml -o out --report report.json --listen 127.0.0.1").wait().ok();
    assert!((1..=30).all(|case| net.sandbox.text(&format!("out/greet/{case}")) == "hello"));
    assert_eq!(net.sandbox.json("report.json")["barred"], json!([liar]));
    assert_eq!(square(), PRODUCT);
    for worker in [wendy, cat] {
        worker.signal("TERM");
        let said = worker.wait().ok().stderr;
        assert!(!said.contains("cannot read"), "{said}");
    }
    net.sandbox.audit("net");
}
