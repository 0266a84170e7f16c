//! Four validators as processes of their own.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::thread;

use crate::harness::{Process, Sandbox};

const FOLDERS: [&str; 4] = ["net", "net/validator-1", "net/validator-2", "net/validator-3"];

fn start(sandbox: &Sandbox, seat: usize) -> (Process, String) {
    sandbox.serve(&format!("node --dir {} --port 0", FOLDERS[seat]))
}

fn height(sandbox: &Sandbox, url: &str) -> u64 {
    let status = sandbox.run(&format!("status --node {url} --json")).ok().json();
    status["head"]["height"].as_u64().unwrap()
}

/// Follows a node's chain, and audits it, until it has `blocks`. Returns the head.
fn reach(sandbox: &Sandbox, url: &str, blocks: u64) -> String {
    let mut audit = sandbox.spawn(&format!("audit {url} --follow --json"));
    loop {
        let verdict: serde_json::Value = serde_json::from_str(&audit.line()).unwrap();
        if verdict["blocks"].as_u64().unwrap() >= blocks {
            return verdict["head"].as_str().unwrap().into();
        }
    }
}

#[test]
fn validators_keep_their_own_keys_and_admit_through_any_node() {
    let sandbox = Sandbox::new();
    let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let peers = (0..).zip(ports).map(|(seat, port)| {
        let key = sandbox.run(&format!("keygen --validator {seat}.key")).ok().text();
        format!("{}@{}", key.trim(), port.local_addr().unwrap())
    });
    sandbox.run(&format!("init --dir net --peer {}", peers.collect::<Vec<_>>().join(","))).ok();
    let nodes = [0, 1].map(|seat| {
        let (key, dir) = (sandbox.path(&format!("{seat}.key")), format!("net/validator-{seat}"));
        fs::rename(key, sandbox.path(&dir).join("validator.key")).unwrap();
        sandbox.serve(&format!("node --dir {dir} --port 0"))
    });
    let (address, url) = (sandbox.run("keygen my.key").ok().text(), &nodes[1].1);
    sandbox.run(&format!("admit {address} --worker --node {url} --key net/operator.key")).ok();
    assert_eq!(sandbox.audit(url)["transactions"], 1);
}

#[test]
fn a_devnet_of_four_validators_runs_a_job() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1,2\n3,4\n");
    let (_devnet, url) = sandbox.serve("devnet --validators 4 --byzantine 0.25 --dir net --port 0");
    let product = sandbox.run(&format!("matmul a.csv a.csv --node {url}")).ok().text();
    assert_eq!(product, "7,10\n15,22\n");
    assert_eq!(sandbox.audit("net/validator-3")["genesis"], sandbox.audit(&url)["genesis"]);
}

#[test]
fn every_workload_finishes_among_liars_while_a_validator_is_killed_and_restarted() {
    let sandbox = Sandbox::new();
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/factor");
    for name in ["job.toml", "factor.wasm", "check-factors.wasm"] {
        sandbox.write(name, fs::read(examples.join(name)).unwrap());
    }
    let job = sandbox.text("job.toml");
    sandbox.write("job.toml", format!("{}fuel = 1e7", &job[..job.find("fuel").unwrap()]));
    sandbox.write("number.txt", "91\n");
    sandbox.write("a.csv", "1,2\n3,4\n");
    sandbox.write("lines.txt", "d\nb\na\nc\n");

    let (devnet, _) = sandbox.serve("devnet --validators 4 --workers 0 --dir net --port 0");
    devnet.signal("TERM");
    devnet.wait().ok();
    let (mut validators, mut urls): (Vec<_>, Vec<_>) = (0..4).map(|at| start(&sandbox, at)).unzip();
    // Everyone starts at the validator that will be killed.
    let nodes = format!("--node {}", urls.join(","));
    let flags = ["", "", "", "", "", "--strategy corrupt", "--strategy reject"];
    let _workers = flags.map(|flags| sandbox.serve(&format!("worker {nodes} {flags}")));

    let jobs = [
        ("matmul a.csv a.csv --shape paper --parts 2", "7,10\n15,22\n"),
        ("sort lines.txt --shape paper --parts 2", "a\nb\nc\nd\n"),
        ("run job.toml --relays 2", "7\n13\n"),
    ];
    let run_all = || {
        jobs.map(|(job, result)| (sandbox.spawn(&format!("{job} {nodes}")), result))
            .map(|(job, result)| move || assert_eq!(job.wait().ok().text(), result))
    };
    let before = height(&sandbox, &urls[1]);
    let running = run_all();
    reach(&sandbox, &urls[1], before + 1);
    drop(validators.remove(0));
    thread::scope(|scope| running.into_iter().for_each(|wait| drop(scope.spawn(wait))));

    let running = run_all();
    let (_restarted, url) = start(&sandbox, 0);
    urls[0] = url;
    running.into_iter().for_each(|wait| wait());

    // A last reply may still be on its way, so the heads are taken until they hold still.
    let heads = std::iter::repeat_with(|| {
        let blocks = urls.iter().map(|url| height(&sandbox, url)).max().unwrap();
        urls.iter().map(|url| reach(&sandbox, url, blocks)).collect::<Vec<_>>()
    });
    assert!(heads.take(5).any(|heads| heads.iter().all(|head| *head == heads[0])));
    assert_eq!(sandbox.audit(FOLDERS[0])["jobs"], 6);
}
