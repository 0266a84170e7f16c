//! What is kept between jobs and between runs: compiled modules and large inputs.

use std::fs;
use std::time::Duration;

use proctor_chain_sim::Key;
use proctor_contract::Summary;
use proctor_node::Client;
use proctor_worker::{Job, JobOptions, Recipient};
use proctor_workloads::wasm::{self, Assurance, Wasm};
use proctor_workloads::{Destination, Layout, Workload};

use crate::harness::{Exit, Process, Sandbox};

const SECRET: &str = "the secret";
/// The module and the input each have more than this, and all else of a job has less.
const LARGE_BYTES: u64 = 300_000;

/// A sandbox with `head.toml`, whose large module prints the start of a large input.
fn large_job() -> Sandbox {
    let sandbox = Sandbox::new();
    let module = format!(
        r#"(module
        (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (memory (export "memory") 1)
        (func (export "_start")
            (i32.store (i32.const 0) (i32.const 16))
            (i32.store (i32.const 4) (i32.const {}))
            (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
            (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8))))
        (func {}))"#,
        SECRET.len(),
        "f64.const 0 drop ".repeat(LARGE_BYTES as usize / 10),
    );
    sandbox.write("head.wat", module);
    sandbox.write("data", SECRET.to_owned() + &".".repeat(LARGE_BYTES as usize));
    let job = "inputs.data = 'data'\n[tasks.head]\nmodule = 'head.wat'\ninputs = ['data']";
    sandbox.write("head.toml", job);
    sandbox
}

fn run_alone(sandbox: &Sandbox, flags: &str, variables: &[(&str, &str)]) -> Exit {
    let mut command = sandbox.command(&format!("run head.toml {flags}"));
    let exit = Process::start(command.envs(variables.iter().copied()), Vec::new()).wait().ok();
    assert_eq!(exit.text(), SECRET);
    exit
}

/// Runs the job on a network, and counts the large blobs that its source had to send.
fn large_transfers(sandbox: &Sandbox, url: &str, account: &str) -> u64 {
    let flags = format!("--node {url} --key {account}.key --liars 0 --slack 600 --report r.json");
    run_alone(sandbox, &flags, &[]);
    sandbox.json("r.json")["source_bytes_sent"].as_u64().unwrap() / LARGE_BYTES
}

fn devnet(sandbox: &Sandbox, workers: u32) -> (Process, String) {
    sandbox.run("keygen ann.key").ok();
    sandbox.run("keygen bob.key").ok();
    sandbox.serve(&format!("devnet -v --dir chain --port 0 --workers {workers}"))
}

/// Stops a worker or a devnet, and counts the modules that it has compiled.
fn compilations(process: Process) -> usize {
    process.signal("TERM");
    process.wait().ok().stderr.matches("compiled module").count()
}

#[test]
fn a_second_standalone_run_compiles_nothing() {
    let sandbox = large_job();
    let first = run_alone(&sandbox, "-v", &[]).stderr;
    assert!(first.contains("Compiling head.wat (") && first.contains("once"), "{first}");
    assert_eq!(first.matches("compiled module").count(), 1);
    let second = run_alone(&sandbox, "-v", &[]).stderr;
    assert!(!second.to_lowercase().contains("compil"), "{second}");

    fs::remove_dir_all(sandbox.path("cache/proctor/code-v1")).unwrap();
    assert_eq!(run_alone(&sandbox, "--quiet", &[]).stderr, "");
}

#[test]
fn a_second_standalone_run_moves_no_large_input() {
    let sandbox = large_job();
    let transfers = |limit| {
        let flags = "--workers 1 --liars 0 --report r.json";
        run_alone(&sandbox, flags, &[("PROCTOR_INPUT_CACHE_SIZE", limit)]);
        sandbox.json("r.json")["source_bytes_sent"].as_u64().unwrap() / LARGE_BYTES
    };
    assert_eq!(["0", "0", "", "", "100K", ""].map(transfers), [2, 2, 2, 0, 2, 2]);
}

#[test]
fn the_cache_of_standalone_runs_can_be_moved_sized_and_switched_off() {
    let sandbox = large_job();
    let said = |variable| run_alone(&sandbox, "", &[variable]).stderr;
    let off = said(("PROCTOR_CODE_CACHE_SIZE", "0"));
    assert!(off.contains("Compiling") && !off.contains("once") && !off.contains("WARN"), "{off}");
    for unusable in [("PROCTOR_CODE_CACHE_SIZE", "1K"), ("PROCTOR_CACHE_DIR", "data")] {
        assert_eq!(said(unusable).matches("cannot keep compiled modules").count(), 1);
    }
    let moved = [(); 2].map(|()| said(("PROCTOR_CACHE_DIR", "moved")).contains("Compiling"));
    assert_eq!(moved, [true, false]);
    assert!(!sandbox.path("cache/proctor/code-v1").exists());

    let mut command = sandbox.command("run head.toml");
    let process = Process::start(command.env("PROCTOR_CODE_CACHE_SIZE", "lots"), Vec::new());
    process.wait().fails(2, &["PROCTOR_CODE_CACHE_SIZE", "such as"]);
}

#[test]
fn a_second_job_moves_no_large_input_and_compiles_nothing_also_after_a_restart() {
    let sandbox = large_job();
    let (_devnet, url) = devnet(&sandbox, 0);
    let start = |flags| sandbox.serve(&format!("worker --node {url} --dir worker {flags}")).0;
    let transfers = |account| large_transfers(&sandbox, &url, account);
    let worker = start("");
    assert_eq!((["ann", "ann"].map(transfers), compilations(worker)), ([2, 0], 1));
    let worker = start("");
    assert_eq!(["ann", "bob", "bob"].map(transfers), [0, 2, 0]);
    fs::remove_dir_all(sandbox.path("worker/kept")).unwrap();
    assert_eq!((["ann", "ann"].map(transfers), compilations(worker)), ([2, 0], 0));
    let worker = start("--max-kept 0");
    assert_eq!((["ann", "ann"].map(transfers), compilations(worker)), ([2, 2], 1));
    assert!(!sandbox.path("cache").exists());
}

#[test]
fn a_devnet_keeps_inputs_while_it_runs_and_code_for_its_next_start() {
    let sandbox = large_job();
    let (first, url) = devnet(&sandbox, 1);
    let transfers = ["ann", "ann", "bob"].map(|account| large_transfers(&sandbox, &url, account));
    assert_eq!((transfers, compilations(first)), ([2, 0, 2], 1));
    let (second, url) = sandbox.serve("devnet -v --dir chain --port 0 --workers 1");
    assert_eq!((large_transfers(&sandbox, &url, "ann"), compilations(second)), (2, 0));
}

/// Submits the job with the digest of the secret and without its bytes. Returns what it prints,
/// unless the worker rejects the source.
async fn name_the_secret(sandbox: &Sandbox, url: &str, account: &str) -> Option<String> {
    let mut assurance = Assurance::default();
    assurance.liars = Some(0);
    let job = wasm::Job::read(&sandbox.path("head.toml")).unwrap();
    let mut layout = Layout::default();
    (layout.workers, layout.census) = (1, Some(proctor_workloads::Census::new(1)));
    let mut plan = Wasm::plan((job, assurance), &layout).unwrap();
    let secret = plan.inputs.iter_mut().find(|input| input.starts_with(SECRET.as_bytes())).unwrap();
    *secret = vec![0; secret.len()].into();

    let key = Key::load(&sandbox.path(&format!("{account}.key"))).unwrap();
    let client = Client::connect(&[url.to_owned()], key.clone()).await.unwrap();
    let mut options = JobOptions::new(Recipient::Here(Destination::Path(sandbox.path(account))));
    options.base_ms = Some(600_000);
    let mut job = Job::submit(&client, &key, plan, options).await.unwrap();
    let is_answered = |summary: &Summary| summary.tally.done + summary.tally.rejects > 0;
    let mut progress = job.progress();
    let answered = progress.wait_for(|summary| summary.as_ref().is_some_and(is_answered));
    drop(tokio::time::timeout(Duration::from_secs(600), answered).await.unwrap());
    if job.summary().unwrap().tally.done == 0 {
        job.cancel().await;
        return None;
    }
    job.wait().await.unwrap();
    Some(sandbox.text(&format!("{account}/head")))
}

#[test]
fn a_job_cannot_read_what_a_worker_kept_from_another_account() {
    let sandbox = large_job();
    let (_devnet, url) = devnet(&sandbox, 0);
    let _worker = sandbox.serve(&format!("worker --node {url} --dir worker"));
    large_transfers(&sandbox, &url, "ann");
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let printed = ["bob", "ann"].map(|it| runtime.block_on(name_the_secret(&sandbox, &url, it)));
    assert_eq!(printed, [None, Some(SECRET.to_owned())]);
}
