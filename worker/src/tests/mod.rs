//! The roles together, on a real node and real sockets, with a toy workload.

mod disk;
mod heartbeat;
mod job;
mod kept;
mod liar;
mod memory;
mod queue;
mod rest;
mod slots;
mod store;
mod supply;
mod toy;
mod worker;

use std::path::PathBuf;
use std::time::Duration;

use proctor_chain_sim::{Key, SealedBlock};
use proctor_contract::{Kind, Operation, Summary, Terms};
use proctor_node::Client;
use proctor_workloads::{Destination, Plan};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tempfile::TempDir;
use tokio::time::timeout;

use crate::{Devnet, DevnetConfig, Error, Job, JobOptions, Recipient, Strategy, WorkerConfig};

/// No test waits longer than this for anything.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);
const COMPUTE: Kind = Kind::Compute { outputs: 1 };

/// Runs property tests from a seed that it prints.
pub(crate) fn property_runner() -> TestRunner {
    let seed = std::env::var("PROCTOR_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    let rng_seed = RngSeed::Fixed(seed);
    TestRunner::new(Config { rng_seed, failure_persistence: None, ..Config::default() })
}

/// Terms under which no honest party misses a deadline, however busy the machine is.
fn easy_terms() -> Terms {
    let mut terms = Terms::default();
    (terms.run_ms, terms.fetch_ms) = (60_000, 60_000);
    terms
}

/// Terms for a job that is meant to end for lack of claimants.
fn impatient_terms() -> Terms {
    let mut terms = easy_terms();
    terms.patience_ms = 200;
    terms
}

fn worker_config() -> WorkerConfig {
    WorkerConfig { catalog: toy::CATALOG, ..WorkerConfig::default() }
}

/// Waits for something that no event announces.
async fn eventually(holds: impl Fn() -> bool) {
    let waiting = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    timeout(PATIENCE, waiting).await.unwrap();
}

async fn until(job: &Job, holds: impl Fn(&Summary) -> bool) {
    let mut progress = job.progress();
    let reached = progress.wait_for(|summary| summary.as_ref().is_some_and(&holds));
    timeout(PATIENCE, reached).await.unwrap().unwrap();
}

/// Reads the log until the operations of `client`'s account are `enough`.
async fn sent_until(client: &Client, enough: impl Fn(&[Operation]) -> bool) -> Vec<Operation> {
    let (mut sent, mut height) = (Vec::new(), 0);
    let reading = async {
        while !enough(&sent) {
            client.reader().wait_for(height + 1).await;
            for bytes in client.reader().raw_blocks(height + 1).await.unwrap() {
                let block = SealedBlock::from_bytes(&bytes).unwrap().block;
                let own = block.operations().filter(|(sender, _)| *sender == client.address());
                sent.extend(own.map(|(_, operation)| operation.clone()));
                height = block.height;
            }
        }
    };
    timeout(PATIENCE, reading).await.unwrap_or_else(|_| panic!("it sent only {sent:?}"));
    sent
}

async fn end(job: &mut Job) -> Result<(), Error> {
    let outcome = timeout(PATIENCE, job.wait()).await;
    outcome.unwrap_or_else(|_| panic!("the job hangs at {:?}", job.summary()))
}

/// A devnet in a folder of its own.
struct Bench {
    devnet: Devnet,
    dir: TempDir,
}

impl Bench {
    async fn honest(workers: u32) -> Self {
        Self::start(workers, 0.0, Strategy::Mixed).await
    }

    async fn start(workers: u32, byzantine: f64, strategy: Strategy) -> Self {
        let dir = TempDir::new().unwrap();
        let config = DevnetConfig { workers, byzantine, strategy, ..Self::config(&dir) };
        Self { devnet: Devnet::start(config).await.unwrap(), dir }
    }

    fn config(dir: &TempDir) -> DevnetConfig {
        DevnetConfig { catalog: toy::CATALOG, ..DevnetConfig::new(dir.path().join("chain")) }
    }

    async fn account(&self) -> (Client, Key) {
        let key = Key::generate();
        (self.connect(&key).await, key)
    }

    async fn connect(&self, key: &Key) -> Client {
        Client::connect(&[self.devnet.url().to_owned()], key.clone()).await.unwrap()
    }

    fn output_path(&self) -> PathBuf {
        self.dir.path().join("result")
    }

    fn destination(&self) -> Destination {
        Destination::Path(self.output_path())
    }

    fn output(&self) -> Option<Vec<u8>> {
        std::fs::read(self.output_path()).ok()
    }

    async fn submit_to(&self, recipient: Recipient, plan: Plan, terms: Option<Terms>) -> Job {
        let (client, key) = self.account().await;
        let options = JobOptions { terms, catalog: toy::CATALOG, ..JobOptions::new(recipient) };
        Job::submit(&client, &key, plan, options).await.unwrap()
    }

    async fn submit(&self, plan: Plan, terms: Option<Terms>) -> Job {
        self.submit_to(Recipient::Here(self.destination()), plan, terms).await
    }

    async fn receive(&self, key: &Key, job: &Job) -> Result<Job, Error> {
        let client = self.connect(key).await;
        Job::receive_with(&client, key, job.id(), (self.destination(), None), toy::CATALOG).await
    }

    async fn run(&self, plan: Plan, terms: Option<Terms>) -> (Result<(), Error>, Summary) {
        let mut job = self.submit(plan, terms).await;
        (end(&mut job).await, job.summary().unwrap())
    }
}
