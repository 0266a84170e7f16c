//! Makes a long chain to time `proctor audit` on, and times the bare signature check beside it.
//!
//!     long_log write DIR TRANSACTIONS   a node's folder with at least that many transactions
//!     long_log verify SIGNATURES        `verify_strict` alone, on all cores
//!     long_log restart DIR              opening the folder, as a node does when it starts
//!
//! Each prints one JSON object. The chain is the audit's heaviest per operation: jobs of 10,000
//! tasks in which every Done has a transaction, and so a signature, of its own.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::Path;
use std::time::Instant;

use ed25519_dalek::{Signer, SigningKey};
use proctor_chain_sim::{Genesis, Key, Store, Transaction, Verified};
use proctor_contract::{
    Address, Blob, Digest, Event, Graph, Input, Kind, Needs, Operation, Submission, Task, Terms,
};
use rayon::prelude::*;
use serde_json::{Value, json};

type Outcome<T> = Result<T, Box<dyn Error>>;

const WORKERS: usize = 64;
const JOB_TASKS: u64 = 10_000;
const BLOCK_TRANSACTIONS: usize = 500;
const BLOB: Blob = Blob { digest: Digest([7; 32]), size_bytes: 1 << 20 };
/// As long as what a transaction's signature covers.
const MESSAGE_BYTES: usize = 96;
/// The bare check goes round this many signatures, which spares signing them all.
const DISTINCT_SIGNATURES: usize = 4_096;

fn main() -> Outcome<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let figures = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["write", dir, transactions] => write(Path::new(dir), transactions.parse()?)?,
        ["verify", signatures] => verify(signatures.parse()?)?,
        ["restart", dir] => restart(Path::new(dir))?,
        _ => Err("usage: long_log write DIR TRANSACTIONS | verify SIGNATURES | restart DIR")?,
    };
    println!("{figures}");
    Ok(())
}

/// A producer that is also the source and the target, and workers that answer at once.
struct Script {
    store: Store,
    producer: Key,
    keys: BTreeMap<Address, Key>,
}

fn write(dir: &Path, transactions: u64) -> Outcome<Value> {
    let producer = Key::generate();
    let genesis = Genesis::devnet(vec![(&producer).into()]);
    producer.create_file(&dir.join("validator.key"))?;
    let workers: Vec<Key> = (0..WORKERS).map(|_| Key::generate()).collect();
    let keys = workers.iter().chain([&producer]).map(|key| (key.address(), key.clone())).collect();
    let workers: Vec<Address> = workers.iter().map(Key::address).collect();
    let mut script = Script { store: Store::create(dir, &genesis)?, producer, keys };
    script.all_send(&workers, &Operation::Register { endpoints: Vec::new() })?;
    while let missing @ 1.. = transactions.saturating_sub(script.store.chain().head().transactions)
    {
        script.run_job(&workers, missing.min(JOB_TASKS))?;
    }
    let (head, log_bytes) = (script.store.chain().head(), script.store.reader().log_bytes());
    Ok(json!({
        "transactions": head.transactions,
        "blocks": head.height,
        "tasks": head.assignments,
        "log_bytes": log_bytes,
    }))
}

impl Script {
    fn run_job(&mut self, workers: &[Address], tasks: u64) -> Outcome<()> {
        let source = self.producer.address();
        let task = Task::new(Kind::Compute { outputs: 1 }, 0, vec![Input::Source { index: 0 }]);
        let submission = Submission {
            tag: self.store.chain().head().height,
            target: source,
            endpoints: Vec::new(),
            spec: BLOB,
            needs: Needs::default(),
            terms: Terms::default(),
            graph: Graph { inputs: vec![BLOB], tasks: vec![task; tasks as usize] },
        };
        let events = self.all_send(&[source], &Operation::Submit(Box::new(submission)))?;
        let job = events.iter().find_map(Event::job).ok_or("the job was not submitted")?;
        let events = self.all_send(workers, &Operation::Claim { job })?;
        let drawn: Vec<_> = events.iter().filter_map(Event::attempt).collect();
        for drawn in drawn.chunks(BLOCK_TRANSACTIONS) {
            let done = drawn.iter().map(|&(attempt, worker)| {
                (worker, vec![Operation::Done { attempt, outputs: vec![BLOB] }])
            });
            let accepts = drawn.iter().map(|&(attempt, _)| Operation::Accept { attempt });
            self.produce(done.chain([(source, accepts.collect())]).collect())?;
        }
        Ok(())
    }

    fn all_send(&mut self, senders: &[Address], operation: &Operation) -> Outcome<Vec<Event>> {
        self.produce(senders.iter().map(|sender| (*sender, vec![operation.clone()])).collect())
    }

    fn produce(&mut self, batches: Vec<(Address, Vec<Operation>)>) -> Outcome<Vec<Event>> {
        let (id, anchor) = (self.store.chain().id(), self.store.chain().head().transactions);
        let sign = |(sender, operations)| {
            Transaction::sign(&self.keys[&sender], &id, anchor, 0, operations).verify(&id)
        };
        let signed: Result<Vec<Verified>, _> = batches.into_par_iter().map(sign).collect();
        let receipt = self.store.produce(&self.producer, 1, signed?)?.receipt;
        match receipt.refusals.into_iter().next() {
            Some(refused) => Err(refused.refusal.into()),
            None => Ok(receipt.events),
        }
    }
}

fn verify(signatures: usize) -> Outcome<Value> {
    let sign = |_| {
        let (key, message) = (SigningKey::from_bytes(&rand::random()), rand::random());
        let message: [u8; MESSAGE_BYTES] = message;
        (key.verifying_key(), message, key.sign(&message))
    };
    let samples: Vec<_> = (0..DISTINCT_SIGNATURES).into_par_iter().map(sign).collect();
    let start = Instant::now();
    (0..signatures).into_par_iter().try_for_each(|index| {
        let (key, message, signature) = &samples[index % DISTINCT_SIGNATURES];
        key.verify_strict(message, signature).map_err(|error| error.to_string())
    })?;
    let (seconds, threads) = (start.elapsed().as_secs_f64(), rayon::current_num_threads());
    Ok(json!({ "signatures": signatures, "seconds": seconds, "threads": threads }))
}

fn restart(dir: &Path) -> Outcome<Value> {
    let start = Instant::now();
    let head = Store::open(dir)?.chain().head();
    Ok(json!({ "transactions": head.transactions, "seconds": start.elapsed().as_secs_f64() }))
}
