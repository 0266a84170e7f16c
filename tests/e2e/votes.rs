//! `proctor run` on networks with admission: liars, and honest workers that are absent or too small.

use std::{slice, thread};

use futures::future::join_all;
use proctor_chain_sim::Key;
use proctor_contract::Operation;
use proctor_node::{Client, Reader};
use proctor_worker::{Strategy, Worker, WorkerConfig};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::admitted::Network;
use crate::harness::{Exit, Process, STRATEGIES};
use crate::programs::{IS_HELLO, add_greeting};

const CASES: u64 = 200;
const CHEAP_CHECK: &str = "check = 'is-hello.wat'\ncheck_inputs = []";

/// A network whose submitter is `sam`, with the job `greet.toml`.
fn network(keys: &str) -> Network {
    let net = Network::new();
    net.account("sam", "--submitter");
    net.sandbox.write("is-hello.wat", IS_HELLO);
    add_greeting(&net.sandbox, keys);
    net
}

fn sweep() -> String {
    format!("each = {{ from = 1, to = {CASES} }}")
}

/// Starts the job, with its results in the folder `name` and its report in `NAME.json`.
fn submit(net: &Network, name: &str, flags: &str) -> Process {
    let line = format!("run greet.toml -o {name} --report {name}.json --listen 127.0.0.1 {flags}");
    net.spawn("sam", &line)
}

/// The report of a sweep whose every case is right.
fn right_sweep(net: &Network, name: &str, exit: Exit) -> Value {
    exit.ok();
    for case in 1..=CASES {
        assert_eq!(net.sandbox.text(&format!("{name}/greet/{case}")), "hello", "{name} {case}");
    }
    net.sandbox.json(&format!("{name}.json"))
}

/// Two honest worker processes and a third with `flags`, whose address comes back too.
fn three_workers(net: &Network, flags: &str) -> ([Process; 3], String) {
    let [.., third] = ["ann", "bob", "cat"].map(|name| net.account(name, "--worker"));
    let mut cat = net.spawn("cat", &format!("worker --listen 127.0.0.1 {flags}"));
    cat.line();
    ([net.worker("ann"), net.worker("bob"), cat], third)
}

#[test]
fn three_honest_workers_take_two_executions_a_task() {
    let net = network(&sweep());
    let _workers = three_workers(&net, "");
    let report = right_sweep(&net, "out", submit(&net, "out", "").wait());
    let figures = ["executions", "checks", "liars", "barred"].map(|key| report[key].clone());
    assert_eq!(figures, [json!(2 * CASES), json!(0), json!(1), json!([])]);
    net.sandbox.audit("net");
}

#[test]
fn one_liar_in_three_gets_nothing_past_whatever_its_strategy() {
    let among = |strategy| {
        let net = network(&sweep());
        let (_workers, liar) = three_workers(&net, &format!("--strategy {strategy}"));
        let exit = submit(&net, "out", "").wait();
        let summary = exit.stderr.clone();
        let report = right_sweep(&net, "out", exit);
        assert!(summary.contains("on 3 workers"), "{summary}");
        // The liar's own replies count too: those to its share of the deal, and to what it takes.
        let [executions, moves] = ["executions", "moves"].map(|key| report[key].as_u64().unwrap());
        let most = (CASES * 27 / 10 + moves).min(3 * CASES);
        assert!(executions <= most, "{strategy}: {report}");

        let votes_wrongly = ["corrupt", "sleeper", "mixed"].contains(&strategy);
        let barred = Vec::from_iter(votes_wrongly.then_some(&liar));
        assert_eq!(report["barred"], json!(barred), "{strategy}");
        assert_eq!(
            summary.contains(&format!("barred for a wrong result ({})", &liar[..8])),
            votes_wrongly
        );
        for worker in net.status("")["workers"].as_array().unwrap() {
            let bars = u64::from(votes_wrongly && worker["address"] == liar);
            assert_eq!(worker["credit"]["barred"], bars, "{strategy}");
        }
        net.sandbox.audit("net");
    };
    // Most of the time goes by in waiting for silent workers, so the strategies run together.
    thread::scope(|scope| STRATEGIES.map(|strategy| scope.spawn(move || among(strategy))).len());
}

#[test]
fn one_liar_cannot_fail_a_job_with_a_cheap_check_even_with_no_relays() {
    let net = network(&format!("{}\n{CHEAP_CHECK}", sweep()));
    let _workers = three_workers(&net, "--strategy corrupt");
    // One corrupt reply in four is a false failure, so none in a third of these has odds under 1e-8.
    for (name, flags) in
        [("votes", ""), ("bare", "--relays 0"), ("lists", "--relays 0 --shape paper")]
    {
        let report = right_sweep(&net, name, submit(&net, name, flags).wait());
        assert!(report["executions"].as_u64().unwrap() > CASES, "{report}");
    }
    net.sandbox.audit("net");
}

/// Some workers that are alike.
#[derive(Clone, Copy)]
struct Group {
    count: usize,
    weight: u16,
    memory_gib: u64,
    strategy: Option<Strategy>,
}

const HONEST: Group = Group { count: 1, weight: 1, memory_gib: 16, strategy: None };
const CORRUPT: Group = Group { strategy: Some(Strategy::Corrupt), ..HONEST };

/// Admits workers and starts them in this process, which can hold many more than it could spawn.
fn crew(net: &Network, runtime: &Runtime, groups: &[Group]) -> Vec<Worker> {
    let urls = slice::from_ref(&net.url);
    let operator = Key::load(&net.sandbox.path("net/operator.key")).unwrap();
    runtime.block_on(async {
        let operator = Client::connect(urls, operator).await.unwrap();
        let start = async |group: &Group| {
            let key = Key::generate();
            let (account, weight) = (key.address(), group.weight);
            operator.call(Operation::Admit { account, weight, submit: false }).await.unwrap();
            let client = Client::connect(urls, key.clone()).await.unwrap();
            let mut config = WorkerConfig::default();
            config.listen.bind = Some(([127, 0, 0, 1], 0).into());
            config.limits.memory_bytes = group.memory_gib << 30;
            match group.strategy {
                Some(strategy) => Worker::start_lying(&client, &key, config, strategy).await,
                None => Worker::start(&client, &key, config).await,
            }
            .unwrap()
        };
        let mut workers = Vec::new();
        for group in groups {
            workers.extend(join_all((0..group.count).map(|_| start(group))).await);
        }
        workers
    })
}

#[test]
fn liars_who_are_nearly_all_of_the_claimants_get_no_result() {
    let (net, runtime) = (network("memory = '2GiB'"), Runtime::new().unwrap());
    let small = Group { count: 80, memory_gib: 1, ..HONEST };
    let _workers = crew(&net, &runtime, &[Group { count: 9, ..CORRUPT }, small, HONEST]);
    let plan = submit(&net, "plan", "--dry-run").wait().ok().text();
    assert!(plan.contains("right unless more than 9 workers lie"), "{plan}");

    let jobs = [
        ("votes", "", "too few workers agree on task 0: it needs 10"),
        ("lists", "--relays 8", "too few workers: it needs 45"),
    ];
    let running = jobs.map(|(name, flags, _)| submit(&net, name, flags));
    for (job, (name, _, reason)) in running.into_iter().zip(jobs) {
        job.wait().fails(1, &[reason]);
        assert!(!net.sandbox.path(name).exists());
    }

    add_greeting(&net.sandbox, "");
    submit(&net, "fits", "").wait().ok();
    assert_eq!(net.sandbox.text("fits/greet"), "hello");
    assert_eq!(net.sandbox.json("fits.json")["liars"], 9);
    net.sandbox.audit("net");
}

#[test]
fn weights_buy_liars_work_and_no_trust() {
    let (net, runtime) = (network(&sweep()), Runtime::new().unwrap());
    let heavy = Group { count: 3, weight: 100, ..CORRUPT };
    let _workers = crew(&net, &runtime, &[heavy, Group { count: 27, ..HONEST }]);
    let report = right_sweep(&net, "out", submit(&net, "out", "").wait());
    assert_eq!((&report["liars"], report["barred"].as_array().unwrap().len()), (&json!(3), 3));

    net.sandbox.audit("net");
}

#[test]
fn the_risk_of_a_short_list_allows_for_a_heavy_key_that_has_yet_to_register() {
    let (net, runtime) = (network(""), Runtime::new().unwrap());
    let _workers = crew(&net, &runtime, &[Group { count: 40, ..HONEST }]);
    let plan = || submit(&net, "plan", "--dry-run --relays 3").wait().ok().text();
    // 80 starts, each at odds of 4 to 16 for four draws.
    assert!(
        plan().contains("more than 4 workers lie, but for a chance of at most 3.2e-1"),
        "{}",
        plan()
    );
    net.account("heavy", "--weight 100");
    assert!(plan().contains("4 liars can forge the result"), "{}", plan());
}

#[test]
fn a_job_outlasts_the_departure_of_one_of_ten_workers() {
    let (net, runtime) = (network(&sweep()), Runtime::new().unwrap());
    // It sits on its tasks, so it is sure to leave in the middle of the job.
    let leaver = Group { strategy: Some(Strategy::Silent), ..HONEST };
    let mut workers = crew(&net, &runtime, &[Group { count: 9, ..HONEST }, leaver]);
    let job = submit(&net, "out", "--slack 3600");
    runtime.block_on(async {
        let reader = Reader::connect(slice::from_ref(&net.url)).await.unwrap();
        let mut height = 0;
        while reader.jobs(None, 1).await.unwrap().iter().all(|job| job.finished == 0) {
            height = reader.wait_for(height + 1).await.height;
        }
        workers.pop().unwrap().shutdown().await;
    });
    let report = right_sweep(&net, "out", job.wait());
    assert_eq!([&report["executions"], &report["timeouts"]], [2 * CASES, 0]);
    net.sandbox.audit("net");
}
