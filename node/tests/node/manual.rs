//! Holds the manual to the node: nothing is left out, and every example gives what it shows.

use std::collections::BTreeSet;
use std::fs;

use jsonrpsee::core::client::{Subscription, SubscriptionClientT};
use proctor_chain_sim::{Block, Genesis, Key, Transaction};
use proctor_contract::{JobId, Operation};
use proctor_node::NodeConfig;
use serde_json::{Value, json};
use tokio::process::Command;

use crate::rig::{Rig, encoded, job, register, soon};

fn manual() -> String {
    fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/rpc.md")).unwrap()
}

/// Each method's name with its section.
fn sections(manual: &str) -> impl Iterator<Item = (&str, &str)> {
    let sections = manual.split("\n### ").skip(1).filter_map(|section| section.split_once('\n'));
    sections.map(|(name, text)| (name.trim_matches('`'), text.split("\n## ").next().unwrap()))
}

fn fenced<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    let blocks = text.split("```").skip(1).step_by(2);
    blocks.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Whether `real` has every key that `shown` has, with values of the same kinds.
fn fits(shown: &Value, real: &Value) -> bool {
    match (shown, real) {
        (Value::Object(shown), Value::Object(real)) => {
            shown.iter().all(|(key, shown)| real.get(key).is_some_and(|real| fits(shown, real)))
        }
        (Value::Array(shown), Value::Array(real)) => {
            shown.iter().all(|shown| real.iter().any(|real| fits(shown, real)))
        }
        _ => std::mem::discriminant(shown) == std::mem::discriminant(real),
    }
}

#[tokio::test]
async fn every_method_and_metric_is_described() {
    let (rig, manual) = (Rig::devnet().await, manual());
    let served: BTreeSet<String> =
        serde_json::from_value(rig.rpc("proctor_methods", json!([])).await).unwrap();
    let (ends, begins): (BTreeSet<_>, _) =
        served.into_iter().partition(|name| name.starts_with("proctor_unsubscribe"));
    assert_eq!(begins, sections(&manual).map(|(name, _)| name.into()).collect());
    rig.rpc("proctor_send", json!(["refused"])).await;
    let metrics = rig.metrics().await;
    let types = metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
    let metrics = types
        .map(|(name, kind)| format!("{name}{}", if kind == "counter" { "_total" } else { "" }));
    for name in ends.into_iter().chain(metrics) {
        assert!(manual.contains(&format!("`{name}`")), "docs/rpc.md leaves out {name}");
    }
}

#[tokio::test]
async fn every_example_gives_what_it_shows() {
    if Command::new("curl").arg("--version").output().await.is_err() {
        return eprintln!("skipped: the examples of docs/rpc.md need curl");
    }
    let (key, manual) = (Key::generate(), manual());
    let rig = Rig::with(|genesis, _| genesis.params.operator = Some(key.address())).await;
    let admit = Operation::Admit { account: key.address(), weight: 1, submit: true };
    let submit = Operation::Submit(job(key.address(), 1, 2));
    let first =
        rig.sign(&key, 0, vec![admit, register(), submit, Operation::Claim { job: JobId(1) }]);
    rig.rpc("proctor_commit", json!([encoded(&first)])).await;
    let environment = [
        ("NODE", rig.node.url().into()),
        ("TX", encoded(&rig.sign(&key, 1, vec![Operation::Cancel { job: JobId(9) }]))),
        ("HASH", first.hash().to_string()),
        ("ADDRESS", key.address().to_string()),
        ("no_proxy", "*".into()),
    ];
    let run = async |script: &str| {
        let mut shell = Command::new("sh");
        let output = soon(shell.args(["-ec", script]).envs(environment.clone()).output()).await;
        let output = output.unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };

    for (name, text) in sections(&manual) {
        let shown = fenced(text, "json");
        let real = if name.starts_with("proctor_subscribe") {
            first_notification(&rig, &shown[0].replace("$ADDRESS", &key.address().to_string()))
                .await
        } else {
            let script =
                *fenced(text, "sh").first().unwrap_or_else(|| panic!("{name}: no example"));
            assert!(script.starts_with("curl ") && script.contains(name), "{name}");
            let answer: Value = serde_json::from_str(&run(script).await).unwrap();
            answer.get("result").unwrap_or_else(|| panic!("{name}: {answer}")).clone()
        };
        if let Some(shown) = shown.last() {
            assert!(fits(&serde_json::from_str(shown).unwrap(), &real), "{name} gives {real:#}");
        }
    }
    let metrics = fenced(manual.split_once("\n## Metrics").unwrap().1, "sh")[0];
    assert!(run(metrics).await.contains("\nproctor_assignments_total 2\n"));
}

#[test]
fn the_table_of_limits_gives_every_default() {
    let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/operating.md");
    let page = fs::read_to_string(page).unwrap();
    let (genesis, node) = (Genesis::new(Vec::new()), NodeConfig::new(""));
    let of_node = json!({
        "connections": node.max_connections,
        "account_pending": node.mempool.account_pending,
        "account_pending_bytes": node.mempool.account_pending_bytes,
        "pending_bytes": node.mempool.pending_bytes,
        "transaction_operations": Transaction::MAX_OPERATIONS,
        "block_operations": Block::MAX_OPERATIONS,
    });
    for limits in [json!(genesis.limits), json!(genesis.params.limits), of_node] {
        for (name, value) in limits.as_object().unwrap() {
            let row = page.lines().find(|line| line.starts_with(&format!("| `{name}` |")));
            let shown = row.and_then(|row| row.split('|').nth(2)).unwrap_or_default().trim();
            let (number, unit) = shown.split_once(' ').unwrap_or((shown, ""));
            let power = ["KiB", "MiB", "GiB"].iter().position(|known| *known == unit);
            let number = number.replace(',', "").parse::<u64>().ok();
            let shown = number.map(|number| number << power.map_or(0, |power| 10 * (power + 1)));
            assert_eq!(shown, value.as_u64(), "docs/operating.md on {name}");
        }
    }
}

async fn first_notification(rig: &Rig, request: &str) -> Value {
    let request: Value = serde_json::from_str(request).unwrap();
    let (method, params) = (request["method"].as_str().unwrap(), &request["params"]);
    let (socket, end) = (rig.socket().await, method.replace("_sub", "_unsub"));
    let mut items: Subscription<Value> =
        socket.subscribe(method, params.as_array().unwrap().clone(), &end).await.unwrap();
    soon(items.next()).await.unwrap().unwrap()
}
