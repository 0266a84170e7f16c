//! A node in a temporary folder, and plain ways to talk to it.

use std::net::SocketAddr;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonrpsee::ws_client::{WsClient, WsClientBuilder};
use proctor_chain_sim::{Genesis, Key, Transaction};
use proctor_contract::{Address, Blob, Digest, Graph, Kind, Notice, Operation, Submission, Task};
use proctor_node::{Client, Feed, Folder, Node, NodeConfig};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub(crate) struct Rig {
    pub(crate) node: Node,
    pub(crate) config: NodeConfig,
    pub(crate) dir: TempDir,
}

/// A node's folder and port while it is down.
pub(crate) struct Down {
    pub(crate) config: NodeConfig,
    pub(crate) dir: TempDir,
}

impl Down {
    pub(crate) async fn start(self) -> Rig {
        let Self { mut config, dir } = self;
        let node = Node::start(config.clone()).await.unwrap();
        config.listen = node.url().trim_start_matches("http://").parse().unwrap();
        Rig { node, config, dir }
    }
}

impl Rig {
    pub(crate) async fn devnet() -> Self {
        Self::with(|_, _| {}).await
    }

    pub(crate) async fn with(adjust: impl FnOnce(&mut Genesis, &mut NodeConfig)) -> Self {
        let (dir, key) = (TempDir::new().unwrap(), Key::generate());
        let mut genesis = Genesis::devnet(vec![(&key).into()]);
        let mut config = NodeConfig::new(dir.path());
        adjust(&mut genesis, &mut config);
        Folder::new(dir.path()).create(&genesis, &key).unwrap();
        Down { config, dir }.start().await
    }

    pub(crate) async fn stop(self) -> Down {
        self.node.shutdown().await.unwrap();
        Down { config: self.config, dir: self.dir }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.config.listen
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(&[self.node.url().into()], Key::generate()).await.unwrap()
    }

    pub(crate) async fn socket(&self) -> WsClient {
        WsClientBuilder::new().build(format!("ws://{}", self.address())).await.unwrap()
    }

    pub(crate) fn sign(&self, key: &Key, salt: u32, operations: Vec<Operation>) -> Transaction {
        let (chain, anchor) = (self.node.genesis().id(), self.node.head().transactions);
        Transaction::sign(key, &chain, anchor, salt, operations)
    }

    /// Sends `head`, which is an HTTP request up to its last header, and returns status and body.
    pub(crate) async fn http(&self, head: &str, body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.address()).await.unwrap();
        let length = format!("Content-Length: {}\r\n", body.len());
        let length = if head.contains("Content-Length") { "" } else { &length };
        let request = format!("{head}\r\n{length}Connection: close\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut response = String::new();
        soon(stream.read_to_string(&mut response)).await.unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub(crate) fn post(&self) -> String {
        format!("POST / HTTP/1.1\r\nHost: {}\r\nContent-Type: application/json", self.address())
    }

    /// The `result` of a call over HTTP, or its `error`.
    pub(crate) async fn rpc(&self, method: &str, params: Value) -> Value {
        let (_, body) = self.http(&self.post(), &request(method, params)).await;
        let answer: Value = serde_json::from_str(&body).unwrap();
        answer.get("result").unwrap_or(&answer["error"]).clone()
    }

    pub(crate) async fn metrics(&self) -> String {
        self.http(&format!("GET /metrics HTTP/1.1\r\nHost: {}", self.address()), "").await.1
    }

    /// Its answer comes from the thread that counts, so the last block has been counted.
    pub(crate) async fn assert_metrics(&self, expected: &[(&str, u64)]) {
        self.rpc("proctor_status", json!([])).await;
        let metrics = self.metrics().await;
        for (name, value) in expected {
            assert!(metrics.contains(&format!("\nproctor_{name} {value}\n")), "{name}: {metrics}");
        }
    }
}

pub(crate) fn request(method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string()
}

pub(crate) fn encoded(transaction: &Transaction) -> String {
    STANDARD.encode(transaction.to_bytes())
}

/// Turns a hang into a failure.
pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("waited for a minute")
}

pub(crate) fn register() -> Operation {
    Operation::Register { endpoints: vec!["/ip4/127.0.0.1/tcp/1".into()] }
}

/// A job of independent tasks.
pub(crate) fn job(target: Address, tag: u64, tasks: u32) -> Box<Submission> {
    let task = |step| Task::new(Kind::Compute { outputs: 1 }, step, Vec::new());
    Box::new(Submission {
        tag,
        target,
        endpoints: Vec::new(),
        spec: Blob { digest: Digest::default(), size_bytes: 1 },
        needs: Default::default(),
        terms: Default::default(),
        graph: Graph { inputs: Vec::new(), tasks: (0..tasks).map(task).collect() },
    })
}

/// Reads `feed` until `pick` likes a notice.
pub(crate) async fn hear<T>(feed: &mut Feed, pick: impl Fn(Notice) -> Option<T>) -> T {
    loop {
        let update = soon(feed.next()).await.unwrap();
        if let Some(picked) = update.notices.into_iter().find_map(&pick) {
            return picked;
        }
    }
}
