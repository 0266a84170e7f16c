//! Chains whose workers follow a script, and what `proctor audit` prints of them.

use proctor_chain_sim::{Chain, Draw, Genesis, Key, LogWriter, SealedBlock, Transaction};
use proctor_contract::{
    Address, AttemptId, Blob, Digest, Graph, JobId, Kind, Operation, Submission, Task, TaskId,
    Terms,
};
use serde_json::Value;

use crate::harness::Sandbox;

pub(super) const RIGHT: Blob = Blob { digest: Digest([0xaa; 32]), size_bytes: 1 };

/// One job. The producer is its source and target.
pub(super) struct Script {
    pub(super) producer: Key,
    pub(super) workers: Vec<Key>,
    chain: Chain,
    blocks: Vec<SealedBlock>,
}

impl Script {
    pub(super) fn registered(workers: u8) -> Self {
        let producer = Key::from_seed([0; 32]);
        let chain = Chain::new(Genesis::devnet(vec![(&producer).into()])).unwrap();
        let workers: Vec<Key> = (1..=workers).map(|seed| Key::from_seed([seed; 32])).collect();
        let mut script = Self { producer, workers, chain, blocks: Vec::new() };
        script.everyone(&Operation::Register { endpoints: Vec::new() });
        script
    }

    /// Leaves the job with its first draw.
    pub(super) fn submit(
        &mut self,
        kinds: &[Kind],
        run_ms: u64,
        submit: impl Fn(Box<Submission>) -> Operation,
    ) {
        let mut terms = Terms::default();
        (terms.run_ms, terms.fetch_ms) = (run_ms, 0);
        let tasks = kinds.iter().map(|kind| Task::new(*kind, 0, Vec::new())).collect();
        let submission = Box::new(Submission {
            tag: 0,
            target: self.producer.address(),
            endpoints: Vec::new(),
            spec: RIGHT,
            needs: Default::default(),
            terms,
            graph: Graph { inputs: Vec::new(), tasks },
        });
        self.say(self.producer.address(), submit(submission));
        self.everyone(&Operation::Claim { job: JobId(1) });
    }

    fn everyone(&mut self, operation: &Operation) {
        self.block(0, self.workers.iter().map(|key| self.sign(key, operation.clone())).collect());
    }

    pub(super) fn say(&mut self, sender: Address, operation: Operation) {
        let key = self.workers.iter().chain([&self.producer]).find(|key| key.address() == sender);
        self.block(0, vec![self.sign(key.unwrap(), operation)]);
    }

    pub(super) fn assigned_to(&self, worker: Address) -> Vec<AttemptId> {
        let draws = self.blocks.iter().flat_map(|sealed| &sealed.block.assignments);
        draws.filter(|draw| draw.worker == worker).map(|draw| draw.attempt).collect()
    }

    pub(super) fn sign(&self, key: &Key, operation: Operation) -> Transaction {
        let anchor = self.chain.head().transactions;
        Transaction::sign(key, &self.chain.id(), anchor, 0, vec![operation])
    }

    pub(super) fn block(&mut self, elapsed_ms: u64, transactions: Vec<Transaction>) {
        let id = self.chain.id();
        let verified = transactions.into_iter().map(|one| one.verify(&id).unwrap()).collect();
        let executed = self.chain.produce(&self.producer, elapsed_ms, verified).unwrap();
        assert_eq!(executed.receipt.refusals, []);
        self.blocks.push(executed.sealed);
    }

    pub(super) fn asked(&self, task: u32) -> Vec<Draw> {
        let draws = self.blocks.iter().flat_map(|sealed| &sealed.block.assignments);
        draws.filter(|draw| draw.attempt.task == TaskId(task)).cloned().collect()
    }

    /// The assignee of this attempt says Done with an `output`, or Reject without one.
    pub(super) fn reply(&mut self, task: u32, number: usize, output: Option<Blob>) {
        let Draw { attempt, worker, .. } = self.asked(task)[number];
        let operation = match output {
            Some(output) => Operation::Done { attempt, outputs: vec![output] },
            None => Operation::Reject { attempt, inputs: Vec::new() },
        };
        self.say(worker, operation);
    }

    /// The audit of the job, as text and as JSON.
    pub(super) fn audit(&self) -> (String, Value) {
        let mut writer = LogWriter::new(Vec::new(), self.chain.genesis()).unwrap();
        self.blocks.iter().for_each(|block| writer.append(block).unwrap());
        let sandbox = Sandbox::new();
        sandbox.write("log", writer.finish().unwrap());
        let text = sandbox.run("audit log --job 1").ok().text();
        // The list of all jobs says of this one what its own page does.
        let all = sandbox.run("audit log").ok().text();
        let table = if text.contains("VOTED JOB") { "VOTED JOB" } else { "OUTCOME" };
        assert_eq!(rows(&all, table), rows(&text, table));
        (text, sandbox.audit("log --job 1"))
    }
}

/// The rows of the table whose header holds `column`, each with single spaces.
pub(super) fn rows(text: &str, column: &str) -> Vec<String> {
    let heads = |part: &&str| part.lines().next().unwrap().contains(column);
    let table = text.split("\n\n").find(heads).unwrap_or_else(|| panic!("no {column} in {text}"));
    table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

/// The role of each assignment, and what followed.
pub(super) fn histories(text: &str) -> Vec<String> {
    rows(text, "ROLE").iter().map(|row| row.splitn(5, ' ').last().unwrap().into()).collect()
}
