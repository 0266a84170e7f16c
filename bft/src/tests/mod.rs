//! Four validators in one process, on loopback, with one account as source, worker and target.

mod outages;
mod proposers;

use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;
use std::time::Duration;

use proctor_chain_sim::{Audit, Block, Head, Key, LOG_FILE, LogReader};
use proctor_contract::{
    AttemptId, Blob, Digest, Graph, Input, JobId, Kind, Notice, Operation, Submission, Summary,
    Task, Terms,
};
use proctor_node::{Client, Feed, Folder, Node, NodeConfig, Peers, Reader};
use tempfile::TempDir;

use crate::devnet::on_free_ports;
use crate::proposer::{Proposer, honest};
use crate::start_as;

const VALIDATORS: usize = 4;
const BLOB: Blob = Blob { digest: Digest([7; 32]), size_bytes: 1 };
const JOB: JobId = JobId(1);

/// Turns a hang into a failure.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(120), future).await.expect("waited for two minutes")
}

struct Network {
    nodes: Vec<Option<Node>>,
    peers: Peers,
    dir: TempDir,
}

impl Network {
    async fn honest() -> Self {
        Self::with_first(Arc::new(honest)).await
    }

    /// Validator 0 fills its turns as `proposer` does.
    async fn with_first(proposer: Proposer) -> Self {
        let mut peers = on_free_ports(VALIDATORS).unwrap();
        peers.round_ms = 300;
        let nodes = (0..=VALIDATORS).map(|_| None).collect();
        let mut network = Self { nodes, peers, dir: TempDir::new().unwrap() };
        let others: Vec<_> = (1..VALIDATORS).map(|seat| network.folder(seat)).collect();
        network.folder(0).ensure_devnet_with(&others).unwrap();
        network.start_as(0, proposer).await;
        for seat in 1..VALIDATORS {
            network.start(seat).await;
        }
        network
    }

    fn folder(&self, seat: usize) -> Folder {
        Folder::new(self.dir.path().join(seat.to_string()))
    }

    async fn start(&mut self, seat: usize) {
        self.start_as(seat, Arc::new(honest)).await;
    }

    async fn start_as(&mut self, seat: usize, proposer: Proposer) {
        let config = NodeConfig::new(self.folder(seat).dir());
        self.nodes[seat] = Some(start_as(config, Some(&self.peers), proposer).await.unwrap());
    }

    async fn stop(&mut self, seat: usize) -> Head {
        self.nodes[seat].take().unwrap().shutdown().await.unwrap()
    }

    fn node(&self, seat: usize) -> &Node {
        self.nodes[seat].as_ref().unwrap()
    }

    async fn reader(&self, seat: usize) -> Reader {
        Reader::connect(&[self.node(seat).url().into()]).await.unwrap()
    }

    /// A registered worker that speaks to one node.
    async fn account(&self, seat: usize, key: Key) -> Account {
        let client = Client::new(self.reader(seat).await, key).await.unwrap();
        soon(client.call(Operation::Register { endpoints: Vec::new() })).await.unwrap();
        Account { feed: client.follow(), client }
    }

    /// Waits until every running node has the blocks of the one at `seat`, stops them all, audits
    /// their logs and returns those blocks.
    async fn agreed_blocks(mut self, seat: usize) -> Vec<Block> {
        let height = self.node(seat).head().height;
        let running: Vec<_> =
            (0..self.nodes.len()).filter(|at| self.nodes[*at].is_some()).collect();
        for seat in &running {
            soon(self.reader(*seat).await.wait_for(height)).await;
        }
        let mut chains = Vec::new();
        for seat in running {
            self.stop(seat).await;
            chains.push(self.audited_blocks(seat)[..height as usize].to_vec());
        }
        assert!(chains.iter().all(|chain| *chain == chains[0]), "the chain has forked");
        chains.remove(0)
    }

    fn audited_blocks(&self, seat: usize) -> Vec<Block> {
        let log = File::open(self.folder(seat).dir().join(LOG_FILE)).unwrap();
        let (genesis, mut log) = LogReader::new(BufReader::new(log)).unwrap();
        let (mut audit, mut blocks) = (Audit::new(genesis).unwrap(), Vec::new());
        audit.read(&mut log, |executed, _| blocks.push(executed.sealed.block.clone())).unwrap();
        assert_eq!(audit.verdict().violation, None);
        blocks
    }
}

struct Account {
    client: Client,
    feed: Feed,
}

impl Account {
    /// Submits and claims a path whose tasks have `allowance_ms` each.
    fn begin(&self, tasks: u32, allowance_ms: u64) {
        let (mut graph, mut before) = (Graph::default(), None);
        for step in 0..tasks {
            let inputs = before.map(|task| Input::Output { task, port: 0 }).into_iter().collect();
            before = Some(graph.push(Task::new(Kind::Compute { outputs: 1 }, step, inputs)));
        }
        let mut terms = Terms::default();
        (terms.run_ms, terms.fetch_ms) = (allowance_ms, 0);
        (terms.source_lease_ms, terms.target_lease_ms) = (3_600_000, 3_600_000);
        let (target, endpoints, needs) = (self.client.address(), Vec::new(), Default::default());
        let submission = Submission { tag: 1, target, endpoints, spec: BLOB, needs, terms, graph };
        self.client.send(Operation::Submit(Box::new(submission)));
        self.client.send(Operation::Claim { job: JOB });
    }

    async fn next_assignment(&mut self) -> AttemptId {
        loop {
            for notice in soon(self.feed.next()).await.unwrap().notices {
                if let Notice::Assigned(assignment) = notice {
                    return assignment.attempt;
                }
            }
        }
    }

    /// Answers every assignment and accepts every delivery, until the job ends.
    async fn finish(&mut self) -> Summary {
        loop {
            for notice in soon(self.feed.next()).await.unwrap().notices {
                match notice {
                    Notice::Assigned(assignment) => self.client.send(done(assignment.attempt)),
                    Notice::Delivered(delivery) => {
                        self.client.send(Operation::Accept { attempt: delivery.attempt });
                    }
                    Notice::Ended(summary) => return *summary,
                    _ => {}
                }
            }
        }
    }
}

fn done(attempt: AttemptId) -> Operation {
    Operation::Done { attempt, outputs: vec![BLOB] }
}
