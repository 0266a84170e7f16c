//! A network that an operator sets up and keeps running: keys, admission, crashes and a full disk.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use proctor_chain_sim::{Head, Key, SealedBlock};
use proctor_contract::Operation;
use proctor_node::{Client, Reader};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::admitted::{Network, PRODUCT, restart};
use crate::harness::{Process, Sandbox};

#[test]
fn keys_are_private_and_nothing_is_made_twice() {
    let sandbox = Sandbox::new();
    let address = sandbox.run("keygen keys/ann.key").ok().text();
    let chain = sandbox.run("init --dir net").ok().text();
    for file in ["keys/ann.key", "net/operator.key", "net/validator.key"] {
        assert_eq!(fs::metadata(sandbox.path(file)).unwrap().permissions().mode() & 0o777, 0o600);
    }
    sandbox.run("keygen keys/ann.key").fails(2, &["keys/ann.key", "exists"]);
    sandbox.run("keygen --show net/genesis.json").fails(2, &["net/genesis.json", "key file"]);
    sandbox.run("init --dir net").fails(2, &["net holds a chain"]);
    sandbox.run("node --dir keys").fails(2, &["keys holds no chain", "proctor init"]);
    sandbox.run("devnet --dir net --port 0").fails(2, &["not a devnet"]);
    assert_eq!(sandbox.run("keygen --show keys/ann.key").ok().text(), address);
    let _node = sandbox.serve("node --dir net --port 0");
    assert_eq!(sandbox.json("net/node.json")["genesis"], chain.trim());
}

#[test]
fn only_admitted_keys_work_and_submit_and_work_earns_credit() {
    let net = Network::new();
    let (wendy, sam) = (net.account("wendy", ""), net.account("sam", ""));
    let refused = |worker: &str, submitter: &str| {
        net.spawn(worker, "worker --listen 127.0.0.1")
            .wait()
            .fails(2, &["not admitted as a worker"]);
        net.square(submitter, "-o c.csv").wait().fails(2, &["not admitted as a submitter"]);
    };
    refused("wendy", "sam");
    assert_eq!(net.status("")["head"]["height"], 0);
    net.admit(&wendy, "--weight 3");
    net.admit(&sam, "--submitter");
    refused("sam", "wendy");

    let _worker = net.worker("wendy");
    net.square("sam", "-o c.csv").wait().ok();
    assert_eq!(net.sandbox.text("c.csv"), PRODUCT);
    let (status, job) = (net.status(""), net.status("1"));
    assert_eq!((&job["ending"]["type"], &job["source"]), (&json!("finished"), &json!(sam)));
    let mut summary = job.clone();
    summary.as_object_mut().unwrap().remove("figures");
    assert_eq!(status["jobs"], json!([summary]));
    let worker = &status["workers"][0];
    assert_eq!((&worker["address"], &worker["weight"]), (&json!(wendy), &json!(3)));
    assert_eq!(worker["credit"]["tasks"], job["tasks"]);
    let page = net.sandbox.run(&format!("status --node {}", net.url)).ok().text();
    let row = page.lines().find(|line| line.starts_with(&format!("{} ", &wendy[..8]))).unwrap();
    let cells: Vec<_> = row.split_whitespace().collect();
    assert_eq!(cells[1..5], ["live", "3", "0", &job["tasks"].to_string()]);
    net.sandbox.audit("net");
}

#[test]
fn admit_changes_only_the_right_that_it_names() {
    let net = Network::new();
    let ann = net.account("ann", "");
    for (flags, weight, submit) in [
        ("--worker", 1, false),
        ("--weight 7", 7, false),
        ("--submitter", 7, true),
        ("--worker", 7, true),
        ("--revoke --submitter", 7, false),
        ("--submitter", 7, true),
        ("--revoke --worker", 0, true),
    ] {
        net.admit(&ann, flags);
        let expected = json!([{ "address": ann, "weight": weight, "submit": submit }]);
        assert_eq!(net.status("")["admissions"], expected, "{flags}");
    }
    let admit = |flags: &str| net.sandbox.run(&format!("admit {ann} {flags}"));
    admit("--worker --dir net --key ann.key").fails(2, &["ann.key is not the key of the operator"]);
    admit("--weight 101 --dir net").fails(2, &["1..=100"]);
    admit("--worker --dir elsewhere").fails(2, &["no node runs on elsewhere"]);
    admit(&format!("--revoke --node {} --key net/operator.key", net.url)).ok();
    assert_eq!(net.status("")["admissions"], json!([]));
    admit("--revoke --dir net").fails(2, &["is not admitted"]);
}

#[test]
fn revoking_a_submitter_ends_its_job_and_revoking_a_worker_stops_it() {
    let net = Network::new();
    let (wendy, sam) = (net.account("wendy", "--worker"), net.account("sam", "--submitter"));
    let _worker = net.worker("wendy");
    let source = net.open_job("sam", &net.account("tom", ""));
    net.admit(&format!("{sam} {wendy}"), "--revoke");
    source.wait().fails(1, &["lost its admission"]);
    let worker = &net.status("")["workers"][0];
    assert_eq!((&worker["weight"], &worker["registered"]), (&json!(0), &json!(false)));
    net.square("sam", "-o c.csv").wait().fails(2, &["not admitted"]);
}

#[test]
fn only_a_party_to_a_job_cancels_it() {
    let net = Network::new();
    net.account("sam", "--submitter");
    net.account("other", "--submitter");
    let source = net.open_job("sam", &net.account("tom", ""));
    net.spawn("other", "cancel 1").wait().fails(2, &["only its source"]);
    net.spawn("sam", "cancel 2").wait().fails(2, &["there is no job 2"]);
    assert_eq!(net.status("1")["ending"], Value::Null);
    net.spawn("tom", "cancel 1").wait().ok();
    source.wait().fails(1, &["cancelled"]);
    net.spawn("sam", "cancel 1").wait().ok();
}

#[test]
fn a_devnets_job_is_cancelled_without_a_key() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1\n");
    let (_devnet, url) = sandbox.serve("devnet --dir net --port 0 --workers 1");
    let target = Key::generate().address();
    let (source, job) =
        sandbox.serve(&format!("matmul a.csv a.csv --target {target} --node {url}"));
    sandbox.run(&format!("cancel {job} --node {url}")).ok();
    source.wait().fails(1, &["cancelled"]);
    let page = sandbox.run(&format!("status {job} --node {url}")).ok().text();
    assert!(page.starts_with("Job 1, cancelled\n"), "{page}");
}

#[test]
fn a_second_node_on_a_folder_is_refused_and_the_first_stops_cleanly() {
    let net = Network::new();
    net.sandbox.run("node --dir net --port 0").fails(1, &["net is in use by another node"]);
    net.account("ann", "--worker");
    let head = net.status("")["head"]["hash"].clone();
    net.node.signal("TERM");
    assert!(net.node.wait().ok().stderr.contains(head.as_str().unwrap()));
    assert!(!net.sandbox.path("net/node.json").exists());
    net.sandbox.run(&format!("status --node {}", net.url)).fails(1, &["no node answers", &net.url]);
}

#[test]
fn a_running_job_and_its_worker_outlive_the_node() {
    let net = Network::new();
    net.account("wendy", "--worker");
    net.account("sam", "--submitter");
    let _worker = net.worker("wendy");
    let source = net.open_job("sam", &net.account("tom", ""));
    let net = net.crash();
    net.spawn("tom", "receive 1 -o c.csv").wait().ok();
    source.wait().ok();
    let net = net.crash();
    net.square("sam", "-o d.csv").wait().ok();
    assert_eq!([net.sandbox.text("c.csv"), net.sandbox.text("d.csv")], [PRODUCT; 2]);
    net.sandbox.audit("net");
}

/// The operator's client, which admits a new account with each call and never stops calling.
struct Load {
    runtime: Runtime,
    client: Client,
    caller: tokio::task::JoinHandle<()>,
}

impl Load {
    fn start(sandbox: &Sandbox, url: &str) -> Self {
        let runtime = Runtime::new().unwrap();
        let key = Key::load(&sandbox.path("net/operator.key")).unwrap();
        let client = runtime.block_on(Client::connect(&[url.into()], key)).unwrap();
        let calling = client.clone();
        let caller = runtime.spawn(async move {
            loop {
                let account = Key::generate().address();
                calling.call(Operation::Admit { account, weight: 1, submit: false }).await.unwrap();
            }
        });
        Self { runtime, client, caller }
    }

    fn wait<T>(&self, work: impl AsyncFnOnce(&Reader) -> T) -> T {
        let work = async {
            tokio::time::timeout(Duration::from_secs(240), work(self.client.reader())).await
        };
        self.runtime.block_on(work).unwrap()
    }

    /// Asserts that the chain holds every head of `announced`, and each call exactly once.
    fn finish(self, announced: &[Head]) {
        assert!(!self.caller.is_finished(), "a call failed");
        self.caller.abort();
        self.wait(async |reader| {
            self.client.flush().await;
            for head in announced {
                let blocks = reader.raw_blocks(head.height).await.unwrap();
                assert_eq!(SealedBlock::from_bytes(&blocks[0]).unwrap().block.hash(), head.hash);
            }
            let accounts = reader.admissions().await.unwrap().len() as u64;
            assert_eq!(reader.status().await.unwrap().head.transactions, accounts);
        });
    }
}

#[test]
fn kills_under_load_lose_no_announced_block_and_repeat_no_operation() {
    let mut net = Network::new();
    let load = Load::start(&net.sandbox, &net.url);
    let mut announced: Vec<Head> = Vec::new();
    for kill in 1..=12 {
        let height = announced.last().map_or(0, |head| head.height) + kill;
        announced.push(load.wait(async |reader| reader.wait_for(height).await));
        net = net.crash();
    }
    load.finish(&announced);
    net.sandbox.audit("net");
}

#[test]
fn a_full_disk_stops_the_node_with_a_sound_log_and_the_client_carries_on_after() {
    let sandbox = Sandbox::new();
    sandbox.run("init --dir net").ok();
    // Like a full disk, a limit on the size of files cuts one write short and fails the next.
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"trap '' XFSZ; ulimit -f 16; exec "$0" node --dir net --port 0"#]);
    shell.arg(env!("CARGO_BIN_EXE_proctor")).current_dir(sandbox.path(""));
    let mut node = Process::start(&mut shell, Vec::new());
    let url = node.line();
    let load = Load::start(&sandbox, &url);
    node.wait().fails(1, &["net/chain.log: File too large", "every block that it announced"]);

    let verdict = sandbox.audit("net");
    let _node = restart(&sandbox, &url);
    let height = verdict["blocks"].as_u64().unwrap();
    let head = load.wait(async |reader| reader.wait_for(height + 1).await);
    load.finish(&[head]);
    sandbox.audit(&format!("net --head {}", verdict["head"].as_str().unwrap()));
}
