//! Devnets, workers and clients as separate processes.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use proctor_chain_sim::LogReader;
use proctor_contract::Operation::Submit;

use crate::harness::{Process, Sandbox, draws_and_moves};

const SQUARE: &str = "7,10\n15,22\n";

/// A sandbox with the matrix `a.csv`, and a devnet in it with its URL.
fn devnet(flags: &str) -> (Sandbox, Process, String) {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1,2\n3,4\n");
    let (devnet, url) = sandbox.serve(&format!("devnet --dir chain --port 0 {flags}"));
    (sandbox, devnet, url)
}

/// Submits a job for the key `target.key`. It stays open until that target receives it.
fn submit_for_target(sandbox: &Sandbox, url: &str) -> (Process, String) {
    let target = sandbox.run("keygen target.key").ok().text();
    sandbox.serve(&format!("matmul a.csv a.csv --node {url} --target {target}"))
}

fn stop(process: Process) {
    process.signal("TERM");
    process.wait().ok();
}

#[test]
fn version_and_completions_are_printed() {
    let sandbox = Sandbox::new();
    assert!(sandbox.run("--version").ok().text().contains(env!("CARGO_PKG_VERSION")));
    assert!(sandbox.run("completions bash").ok().text().contains("--byzantine"));
}

#[test]
fn workers_in_processes_of_their_own_outlast_a_liar() {
    let (sandbox, _devnet, url) = devnet("--workers 0");
    let flags = ["", "", "", "--strategy corrupt"];
    let _workers = flags.map(|flags| sandbox.serve(&format!("worker --node {url} {flags}")));
    let line = format!("matmul a.csv a.csv --shape paper --parts 2 --node {url} --report r.json");
    assert_eq!(sandbox.run(&line).ok().text(), SQUARE);
    assert_ne!(sandbox.json("r.json")["rejects"], 0);
    assert_eq!(sandbox.audit(&url)["assignments"], draws_and_moves(&sandbox.json("r.json")));
}

#[test]
fn a_restarted_worker_keeps_its_identity_and_a_second_gets_its_own() {
    let (sandbox, _devnet, url) = devnet("--workers 0");
    let line = format!("worker --node {url}");
    let ((first, address), (_second, other)) = (sandbox.serve(&line), sandbox.serve(&line));
    assert_ne!(address, other);
    drop(first);
    assert_eq!(sandbox.serve(&line).1, address);
}

#[test]
fn a_worker_that_starts_before_its_node_waits_for_it() {
    let (sandbox, devnet, url) = devnet("--workers 0");
    stop(devnet);
    let mut worker = sandbox.spawn(&format!("worker --node {url}"));
    worker.hear("still trying");
    let port = url.rsplit(':').next().unwrap();
    let _devnet = sandbox.serve(&format!("devnet --dir chain --workers 0 --port {port}"));
    worker.line();
    assert_eq!(sandbox.run(&format!("matmul a.csv a.csv --node {url}")).ok().text(), SQUARE);
}

#[test]
fn a_worker_outlives_a_node_that_goes_down_right_after_its_first_answer() {
    let (sandbox, _devnet, url) = devnet("--workers 0");
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut worker = sandbox.spawn(&format!("worker --node {}", proxy.local_addr().unwrap()));
    let relay = |cuts: bool| {
        let near = proxy.accept().unwrap().0;
        let far = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
        let (mut requests, mut asked) = (near.try_clone().unwrap(), far.try_clone().unwrap());
        let answered = Arc::new(AtomicBool::new(false));
        let has_answered = answered.clone();
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = requests.read(&mut bytes) {
                if has_answered.load(Ordering::SeqCst) {
                    break;
                }
                asked.write_all(&bytes[..length]).ok();
            }
            requests.shutdown(Shutdown::Both).ok();
        });
        thread::spawn(move || {
            let mut bytes = vec![0; 1 << 16];
            while let Ok(length @ 1..) = (&far).read(&mut bytes) {
                if cuts && String::from_utf8_lossy(&bytes[..length]).contains("rpc_version") {
                    answered.store(true, Ordering::SeqCst);
                }
                (&near).write_all(&bytes[..length]).ok();
            }
        });
    };
    relay(true);
    drop(proxy.accept());
    worker.hear("still trying");
    relay(false);
    worker.line();
    assert_eq!(sandbox.run(&format!("matmul a.csv a.csv --node {url}")).ok().text(), SQUARE);
}

#[test]
fn only_the_named_target_receives_a_result_and_a_bad_output_path_loses_nothing() {
    let (sandbox, _devnet, url) = devnet("--byzantine 0.25");
    let (source, job) = submit_for_target(&sandbox, &url);
    sandbox.run("keygen other.key").ok();
    let receive = |key| sandbox.run(&format!("receive {job} -o c.csv --node {url} --key {key}"));
    receive("other.key").fails(2, &["is not this key"]);
    let astray = format!("receive {job} -o nowhere/c.csv --node {url} --key target.key");
    sandbox.run(&astray).fails(2, &["nowhere/c.csv", "no such folder"]);
    receive("target.key").ok();
    assert_eq!(sandbox.text("c.csv"), SQUARE);
    source.wait().ok();
}

#[test]
fn a_chain_whose_log_is_lost_is_not_begun_again() {
    let (sandbox, devnet, _) = devnet("");
    stop(devnet);
    fs::remove_file(sandbox.path("chain/chain.log")).unwrap();
    sandbox.run("node --dir chain --port 0").fails(2, &["has lost its chain.log"]);
}

#[test]
fn ctrl_c_on_a_client_cancels_its_job() {
    let (sandbox, _devnet, url) = devnet("");
    let (source, job) = submit_for_target(&sandbox, &url);
    source.signal("INT");
    source.wait().fails(1, &["cancelled"]);
    assert!(sandbox.run(&format!("status {job} --node {url}")).ok().text().contains("cancelled"));
}

/// Makes a named pipe, at which a command waits until the test opens the other end.
fn pipe(sandbox: &Sandbox, name: &str) {
    assert!(Command::new("mkfifo").arg(sandbox.path(name)).status().unwrap().success());
}

#[test]
fn ctrl_c_cancels_a_job_whose_submission_is_still_under_way() {
    let (sandbox, devnet, url) = devnet("--workers 0");
    pipe(&sandbox, "lines");
    let mut source = sandbox.spawn(&format!("sort lines -v --node {url}"));
    // It reads its input after it has reached the node.
    let input = fs::File::create(sandbox.path("lines")).unwrap();
    devnet.signal("STOP");
    drop(input);
    source.hear("submitting");
    source.signal("INT");
    devnet.signal("CONT");
    source.wait().fails(1, &["job 1 is cancelled"]);
    assert!(sandbox.run(&format!("status 1 --node {url}")).ok().text().contains("cancelled"));
}

#[test]
fn ctrl_c_lets_the_result_of_a_finished_job_be_written() {
    let (sandbox, lines) = (Sandbox::new(), "a line\n".repeat(100_000));
    sandbox.write("lines", &lines);
    pipe(&sandbox, "sorted");
    let mut source = sandbox.spawn("sort lines -o sorted");
    let (mut output, mut sorted) = (fs::File::open(sandbox.path("sorted")).unwrap(), String::new());
    source.signal("INT");
    source.hear("its result is being written");
    output.read_to_string(&mut sorted).unwrap();
    source.wait().ok();
    assert!(sorted == lines);
}

#[test]
fn slack_is_added_to_every_deadline() {
    let (sandbox, _devnet, url) = devnet("");
    let line = format!("matmul a.csv a.csv --node {url} --slack");
    sandbox.run(&format!("{line} -1")).fails(2, &["expected seconds"]);
    sandbox.run(&format!("{line} 1234.5")).ok();
    let log = fs::File::open(sandbox.path("chain/chain.log")).unwrap();
    let mut blocks = LogReader::new(log).unwrap().1;
    let terms = std::iter::from_fn(|| blocks.next_block().unwrap()).find_map(|sealed| {
        let mut operations = sealed.block.transactions.iter().flat_map(|it| it.operations());
        operations.find_map(|it| if let Submit(job) = it { Some(job.terms) } else { None })
    });
    let terms = terms.unwrap();
    assert!([terms.run_ms, terms.fetch_ms].iter().all(|ms| (1_234_500..1_235_000).contains(ms)));
}

#[test]
fn a_job_goes_on_when_its_devnet_is_killed_and_started_again() {
    let (sandbox, devnet, url) = devnet("");
    let (source, job) = submit_for_target(&sandbox, &url);
    drop(devnet);
    let port = url.rsplit(':').next().unwrap();
    let _devnet = sandbox.serve(&format!("devnet --dir chain --port {port}"));
    assert_eq!(sandbox.json("chain/node.json")["url"], url);
    let received = sandbox.run(&format!("receive {job} --node {url} --key target.key"));
    assert_eq!(received.ok().text(), SQUARE);
    source.wait().ok();
    sandbox.audit(&url);
}

#[test]
fn two_devnets_run_side_by_side_and_leave_no_blobs() {
    let (sandbox, first, first_url) = devnet("");
    let (second, second_url) = sandbox.serve("devnet --dir other --port 0");
    sandbox.write("b.csv", "1234567891234\n");
    sandbox.write("one.csv", "1\n");
    for url in [first_url, second_url] {
        let product = sandbox.run(&format!("matmul b.csv one.csv --node {url}")).ok().text();
        assert_eq!(product, sandbox.text("b.csv"));
    }
    stop(first);
    stop(second);
    assert_ne!(sandbox.audit("chain")["genesis"], sandbox.audit("other")["genesis"]);
    let mut folders = vec![sandbox.path("")];
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            match fs::read(&path) {
                Ok(file) => {
                    let holds_data = file.windows(8).any(|it| it == 1234567891234i64.to_le_bytes());
                    assert!(!holds_data, "{} holds the job's data", path.display());
                }
                Err(_) => folders.push(path),
            }
        }
    }
}

#[test]
fn the_log_does_not_grow_with_the_data() {
    let sandbox = Sandbox::new();
    let [small, large] = [64, 1024].map(|order| {
        let banner = "%%MatrixMarket matrix coordinate real general";
        sandbox.write("a.mtx", format!("{banner}\n{order} {order} 1\n1 1 0.5\n"));
        sandbox.run("matmul a.mtx a.mtx -o c.npy --parts 4 --report r.json").ok();
        let report = sandbox.json("r.json");
        let figure = |key: &str| report[key].as_u64().unwrap();
        // Batching decides how many headers and signatures there are, and a miss adds a draw.
        let batching = 400 * figure("blocks") + 100 * (figure("assignments") - figure("tasks"));
        (figure("chain_bytes"), batching, figure("data_bytes"))
    });
    assert!(large.2 > 200 * small.2);
    assert!(small.0.abs_diff(large.0) <= small.1.max(large.1), "{small:?} {large:?}");
}
