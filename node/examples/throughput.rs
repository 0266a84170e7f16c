//! Measures a node with its default settings, syncing and signature checks included:
//!
//! ```sh
//! cargo run --release -p proctor-node --example throughput [TRANSACTIONS] [URL]
//! ```
//!
//! Transactions are signed beforehand, and sent over one WebSocket in batches of 500. The clock
//! stops when the last is in a synced block. Then one client sends single operations, each after
//! the answer to the last, beside a bare append and sync on the same disk. With `URL` the node is
//! that devnet's, and otherwise a new one under `TMPDIR`. The figures are printed as JSON.

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures::stream::{self, StreamExt};
use jsonrpsee::core::client::ClientT;
use jsonrpsee::ws_client::WsClientBuilder;
use proctor_chain_sim::{Genesis, Key, Transaction};
use proctor_contract::Operation;
use proctor_node::{Client, Folder, Node, NodeConfig};
use rayon::prelude::*;
use serde::Deserialize;
use serde_json::json;

const ACCOUNTS: usize = 10;
const BATCH: usize = 500;
const BATCHES_UNDER_WAY: usize = 4;
const SAMPLES: usize = 500;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Deserialize)]
struct Outcome {
    message: Option<String>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let count: u32 = std::env::args().nth(1).map_or(Ok(100_000), |text| text.parse())?;
    let dir = tempfile::tempdir()?;
    let (url, _node) = match std::env::args().nth(2) {
        Some(url) => (url, None),
        None => {
            Folder::new(dir.path()).ensure_devnet()?;
            let node = Node::start(NodeConfig::new(dir.path())).await?;
            (node.url().to_owned(), Some(node))
        }
    };
    let client = Client::connect(std::slice::from_ref(&url), Key::generate()).await?;

    let before = client.reader().status().await?.head;
    let transactions = sign(client.genesis(), before.transactions, count)?;
    let began = Instant::now();
    send(&url, &transactions).await?;
    let mut head = before;
    while head.transactions - before.transactions < count.into() {
        head = client.reader().wait_for(head.height + 1).await;
    }
    let seconds = began.elapsed().as_secs_f64();

    let figures = json!({
        "transactions": count,
        "blocks": head.height - before.height,
        "seconds": seconds,
        "transactions_per_second": f64::from(count) / seconds,
        "commit_ms": median_ms(commits(&client).await?),
        "sync_ms": median_ms(syncs(dir.path())?),
    });
    println!("{figures:#}");
    Ok(())
}

/// An operation that the contract applies every time.
fn register() -> Operation {
    Operation::Register { endpoints: vec!["/ip4/127.0.0.1/tcp/1".into()] }
}

fn sign(genesis: &Genesis, anchor: u64, count: u32) -> Result<Vec<String>> {
    let (chain, most) = (genesis.id(), genesis.limits.replay_window);
    if u64::from(count) > most {
        return Err(format!("transactions signed beforehand expire after {most}").into());
    }
    let keys: Vec<_> = (0..ACCOUNTS).map(|_| Key::generate()).collect();
    let one = |salt: u32| {
        let key = &keys[salt as usize % ACCOUNTS];
        STANDARD.encode(Transaction::sign(key, &chain, anchor, salt, vec![register()]).to_bytes())
    };
    Ok((0..count).into_par_iter().map(one).collect())
}

async fn send(url: &str, transactions: &[String]) -> Result<()> {
    let socket = WsClientBuilder::new().build(url.replacen("http", "ws", 1)).await?;
    let mut answers = stream::iter(transactions.chunks(BATCH))
        .map(|batch| socket.request::<Vec<Outcome>, _>("proctor_send", batch))
        .buffer_unordered(BATCHES_UNDER_WAY);
    while let Some(outcomes) = answers.next().await {
        if let Some(refusal) = outcomes?.into_iter().find_map(|outcome| outcome.message) {
            return Err(refusal.into());
        }
    }
    Ok(())
}

async fn commits(client: &Client) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    for _ in 0..SAMPLES {
        let began = Instant::now();
        client.call(register()).await?;
        times.push(began.elapsed());
    }
    Ok(times)
}

fn syncs(dir: &Path) -> Result<Vec<Duration>> {
    let mut file = File::create(dir.join("probe"))?;
    let one = |_| {
        let began = Instant::now();
        file.write_all(&[1; 400])?;
        file.sync_data()?;
        Ok(began.elapsed())
    };
    (0..SAMPLES).map(one).collect()
}

fn median_ms(mut times: Vec<Duration>) -> f64 {
    times.sort_unstable();
    times[times.len() / 2].as_secs_f64() * 1e3
}
