//! A chain with a scripted source, target and workers, some of which lie. No data moves: a blob is
//! good if its digest starts with a zero.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{
    Address, Assignment, Audience, Blob, Bound, Delivery, Digest, Duty, Event, Graph, Input, JobId,
    Kind, Needs, Notice, Operation, Policy, Submission, Task, TaskId, Terms, Wanted,
};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::machines::Machine;
use super::voters::Voters;
use super::{key, log_of, signed};
use crate::{Candidate, Chain, Executed, Genesis, Key, Precommit, Seal, Verified, precommit_bytes};

pub(crate) const SOURCE: u8 = 100;
const FIRST_WORKER: u8 = 101;

pub(crate) struct Network {
    pub(crate) chain: Chain,
    pub(crate) blocks: Vec<Executed>,
    pub(crate) rng: ChaCha8Rng,
    /// Each account's key, and whether it lies.
    pub(crate) accounts: BTreeMap<Address, (Key, bool)>,
    /// The chance that an operation waits for a later block.
    pub(crate) lateness: f64,
    /// How workers and the target act in voted jobs.
    pub(crate) voters: Voters,
    /// The workers that take time. All others answer at once.
    pub(super) machines: BTreeMap<Address, Machine>,
    voted_tags: BTreeSet<u64>,
    outbox: Vec<(Address, Operation)>,
    /// Replies that are held back, each until a time of the chain.
    held: Vec<(u64, Address, Operation)>,
}

impl Network {
    pub(crate) fn new(genesis: Genesis, honest: u8, liars: u8, seed: u64) -> Self {
        let mut network = Self {
            chain: Chain::new(genesis).unwrap(),
            blocks: Vec::new(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            accounts: [(source(), (key(SOURCE), false))].into(),
            lateness: 0.0,
            voters: Voters::default(),
            machines: BTreeMap::new(),
            voted_tags: BTreeSet::new(),
            outbox: Vec::new(),
            held: Vec::new(),
        };
        let operated = network.chain.genesis().params.operator.is_some();
        if operated {
            network.send(source(), Operation::Admit { account: source(), weight: 0, submit: true });
        }
        let workers: Vec<Key> = (0..honest + liars).map(|n| key(FIRST_WORKER + n)).collect();
        for worker in workers.iter().filter(|_| operated) {
            let (account, weight) = (worker.address(), network.rng.random_range(1..=3));
            network.send(source(), Operation::Admit { account, weight, submit: false });
        }
        network.step();
        for (number, worker) in (0..).zip(workers) {
            network.send(worker.address(), register());
            network.accounts.insert(worker.address(), (worker, number >= honest));
        }
        network.step();
        network
    }

    /// One job of each policy on a small graph, with liars, run to the end.
    pub(crate) fn finished(genesis: Genesis, seed: u64) -> Self {
        let mut network = Self::new(genesis, 3, 1, seed);
        network.submit(layers(2, 3, Kind::Compute { outputs: 1 }), Policy::Rollback);
        network.submit(layers(2, 2, Kind::Compute { outputs: 1 }), Policy::Auto);
        network.settle();
        network
    }

    /// As [`finished`](Self::finished), with a voted job of each kind.
    pub(crate) fn finished_by_votes(genesis: Genesis, seed: u64) -> Self {
        let mut network = Self::new(genesis, 3, 1, seed);
        let (outputs, relays) = (1, 0);
        for kind in
            [Kind::Voted { outputs }, Kind::Checked { outputs }, Kind::Fallible { outputs, relays }]
        {
            network.submit_voted(
                layers(1, 2, kind),
                terms(Policy::Auto),
                Bound::new(1, Bound::BIT),
            );
        }
        network.settle();
        network
    }

    pub(crate) fn send(&mut self, sender: Address, operation: Operation) {
        self.outbox.push((sender, operation));
    }

    pub(crate) fn submit(&mut self, graph: Graph, policy: Policy) {
        self.submit_on(graph, terms(policy));
    }

    pub(crate) fn submit_on(&mut self, graph: Graph, terms: Terms) {
        let submission = self.submission(graph, terms);
        self.send(source(), Operation::Submit(submission));
    }

    pub(crate) fn submit_voted(&mut self, graph: Graph, terms: Terms, bound: Bound) {
        let submission = self.submission(graph, terms);
        self.voted_tags.insert(submission.tag);
        self.send(source(), Operation::SubmitVoted { submission, bound });
    }

    pub(crate) fn submission(&mut self, graph: Graph, terms: Terms) -> Box<Submission> {
        Box::new(Submission {
            tag: self.rng.random(),
            target: source(),
            endpoints: vec!["/ip4/127.0.0.1/tcp/1".into()],
            spec: good(0, 0),
            needs: Needs::default(),
            terms,
            graph,
        })
    }

    /// Makes blocks until no job runs.
    pub(crate) fn settle(&mut self) {
        for _ in 0..20_000 {
            self.step();
            if self.is_idle() {
                return;
            }
        }
        panic!("a job does not end");
    }

    pub(crate) fn is_idle(&self) -> bool {
        let summaries = self.chain.state().summaries();
        self.outbox.is_empty() && summaries.iter().all(|summary| summary.ending.is_some())
    }

    /// Makes one block, and has everyone answer it.
    pub(crate) fn step(&mut self) {
        let now_ms = self.chain.head().time_ms;
        let released = self.held.extract_if(.., |(until_ms, ..)| *until_ms <= now_ms);
        self.outbox.extend(released.map(|(_, sender, operation)| (sender, operation)));
        let said = self.run_machines();
        self.outbox.extend(said);
        self.outbox.retain(|(sender, _)| self.machines.get(sender).is_none_or(|it| !it.is_down));
        let elapsed_ms = match (self.machines.is_empty(), self.outbox.is_empty()) {
            (true, true) => 1_000,
            (true, false) => 10,
            (false, true) => self.rng.random_range(1..=10) * 50,
            (false, false) => self.rng.random_range(0..=10) * 10,
        };
        let transactions = self.transactions();
        let executed = if self.chain.genesis().validators.len() == 1 {
            self.chain.produce(&key(0), elapsed_ms, transactions).unwrap()
        } else {
            let round = self.rng.random_range(0..3);
            let proposer = self.chain.genesis().proposer(self.chain.head().height + 1, round);
            let proposer = key(proposer as u8);
            let candidate = self.chain.propose(&proposer, round, elapsed_ms, transactions).unwrap();
            let seal =
                votes(&self.chain, &candidate, round, 0..self.chain.genesis().quorum() as u8);
            self.chain.commit(candidate, seal).unwrap()
        };
        for (audience, notice) in self.chain.state().notices(&executed.receipt.events) {
            self.hear(audience, notice);
        }
        self.blocks.push(executed);
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &Event> + Clone {
        self.blocks.iter().flat_map(|executed| &executed.receipt.events)
    }

    pub(crate) fn log(&self) -> Vec<u8> {
        log_of(self.chain.genesis(), self.blocks.iter().map(|executed| &executed.sealed))
    }

    fn transactions(&mut self) -> Vec<Verified> {
        let mut batches: BTreeMap<Address, Vec<Operation>> = BTreeMap::new();
        for (sender, operation) in std::mem::take(&mut self.outbox) {
            if self.rng.random_bool(self.lateness) {
                self.outbox.push((sender, operation));
            } else {
                batches.entry(sender).or_default().push(operation);
            }
        }
        let sign = |(sender, operations): (&Address, &Vec<Operation>)| {
            let (chain, key) = (&self.chain, &self.accounts[sender].0);
            let chunks = (0..).zip(operations.chunks(1_000));
            chunks.map(|(salt, chunk)| signed(chain, key, salt, chunk.to_vec())).collect::<Vec<_>>()
        };
        batches.iter().flat_map(sign).collect()
    }

    pub(crate) fn workers(&self) -> Vec<Address> {
        self.accounts.keys().copied().filter(|account| *account != source()).collect()
    }

    pub(crate) fn is_voted(&self, job: JobId) -> bool {
        self.chain.state().summary(job).is_some_and(|job| self.voted_tags.contains(&job.tag))
    }

    fn hear(&mut self, audience: Audience, notice: Notice) {
        self.drop_work(&notice);
        match (audience, notice) {
            (_, Notice::Opened(card)) => {
                for worker in self.workers() {
                    self.send(worker, Operation::Claim { job: card.job });
                }
            }
            (Audience::Account(worker), Notice::Lapsed(job)) => {
                self.send(worker, Operation::Claim { job });
            }
            (Audience::Account(worker), Notice::Assigned(assignment))
                if self.machines.contains_key(&worker) =>
            {
                let replies = if self.is_voted(assignment.attempt.job) {
                    self.vote(worker, &assignment)
                } else {
                    Vec::from_iter(self.reply(worker, &assignment))
                };
                self.machines.get_mut(&worker).unwrap().enqueue(assignment.attempt, replies);
            }
            (Audience::Account(worker), Notice::Assigned(assignment))
                if self.is_voted(assignment.attempt.job) =>
            {
                let until_ms = self.chain.head().time_ms + self.delay_ms();
                let replies = self.vote(worker, &assignment).into_iter();
                self.held.extend(replies.map(|reply| (until_ms, worker, reply)));
            }
            (_, Notice::Delivered(delivery)) if self.is_voted(delivery.attempt.job) => {
                let verdict = self.judge(&delivery);
                self.send(source(), verdict);
            }
            (Audience::Account(worker), Notice::Assigned(assignment)) => {
                let reply = self.reply(worker, &assignment);
                self.outbox.extend(reply.map(|reply| (worker, reply)));
            }
            (_, Notice::Delivered(delivery)) => self.send(source(), verdict(&delivery)),
            (_, Notice::PassEnded { job, pass }) => {
                self.send(source(), Operation::Retry { job, pass });
            }
            _ => {}
        }
    }

    fn reply(&mut self, worker: Address, assignment: &Assignment) -> Option<Operation> {
        if self.accounts[&worker].1 { self.lie(assignment) } else { Some(honest(assignment)) }
    }

    fn lie(&mut self, assignment: &Assignment) -> Option<Operation> {
        let attempt = assignment.attempt;
        let mut outputs = outputs(assignment);
        Some(match self.rng.random_range(0..8) {
            0 => return None,
            1..4 => reject(assignment, |_| self.rng.random_bool(0.8)),
            4 if matches!(assignment.duty, Duty::Run { may_fail: true, .. }) => {
                let inputs = assignment.inputs.iter().map(best);
                Operation::Fail {
                    attempt,
                    outputs: [good(0, 9)].into_iter().chain(inputs).collect(),
                }
            }
            _ => {
                if let Some(first) = outputs.first_mut() {
                    first.digest.0[0] = self.rng.random_range(1..=255);
                }
                Operation::Done { attempt, outputs }
            }
        })
    }
}

pub(crate) fn source() -> Address {
    static SOURCE_ADDRESS: std::sync::OnceLock<Address> = std::sync::OnceLock::new();
    *SOURCE_ADDRESS.get_or_init(|| key(SOURCE).address())
}

pub(crate) fn register() -> Operation {
    Operation::Register { endpoints: vec!["/ip4/127.0.0.1/tcp/2".into()] }
}

/// Short deadlines, and leases that nobody need renew.
pub(crate) fn terms(policy: Policy) -> Terms {
    let mut terms = Terms::default();
    (terms.policy, terms.run_ms, terms.fetch_ms) = (policy, 400, 400);
    (terms.pause_factor, terms.max_stretch) = (1, 2);
    (terms.source_lease_ms, terms.target_lease_ms) = (3_600_000, 3_600_000);
    terms
}

/// `depth` layers of `width` tasks, each of which reads all of the layer before.
pub(crate) fn layers(width: u32, depth: u32, kind: Kind) -> Graph {
    let mut graph = Graph { inputs: vec![good(0, 0)], tasks: Vec::new() };
    for step in 0..width * depth {
        let inputs = match (step / width).checked_sub(1) {
            None => vec![Input::Source { index: 0 }],
            Some(layer) => (layer * width..(layer + 1) * width)
                .map(|task| Input::Output { task: TaskId(task), port: 0 })
                .collect(),
        };
        graph.push(Task::new(kind, step, inputs));
    }
    graph
}

/// The seal of `voters` on a candidate.
pub(crate) fn votes(
    chain: &Chain,
    candidate: &Candidate,
    round: u32,
    voters: impl IntoIterator<Item = u8>,
) -> Seal {
    let message = precommit_bytes(&chain.id(), candidate.block().height, round, &candidate.hash());
    let vote =
        |voter: u8| Precommit { validator: voter.into(), signature: key(voter).sign(&message) };
    Seal::quorum(round, voters.into_iter().map(vote).collect())
}

pub(crate) const FIRST_JOB: JobId = JobId(1);

pub(crate) fn good(step: u32, port: u32) -> Blob {
    let mut digest = crate::hash::hash("test", &(step, port));
    digest.0[0] = 0;
    Blob { digest, size_bytes: 1_000 }
}

pub(super) fn is_good(blob: &Blob) -> bool {
    blob.digest.0[0] == 0
}

/// A good offer, if there is one.
pub(super) fn best(wanted: &Wanted) -> Blob {
    let blobs = wanted.offers.iter().map(|offer| offer.blob);
    blobs.max_by_key(is_good).unwrap_or(Blob { digest: Digest([1; 32]), size_bytes: 0 })
}

/// What Done carries if the inputs are taken as they come.
pub(super) fn outputs(assignment: &Assignment) -> Vec<Blob> {
    let inputs = assignment.inputs.iter().map(best);
    match &assignment.duty {
        Duty::Run { outputs, with_inputs, keeps_size, .. } => {
            let mut own: Vec<Blob> =
                (0..*outputs).map(|port| good(assignment.step, port)).collect();
            if *keeps_size {
                own.iter_mut().for_each(|blob| blob.size_bytes = 0);
                own[0].size_bytes = inputs.clone().map(|blob| blob.size_bytes).sum();
            }
            own.into_iter().chain(inputs.filter(|_| *with_inputs)).collect()
        }
        Duty::Confirm { claim, .. } => claim.iter().map(|offer| offer.blob).chain(inputs).collect(),
        _ => inputs.collect(),
    }
}

fn reject(assignment: &Assignment, mut blames: impl FnMut(&Wanted) -> bool) -> Operation {
    let mut inputs: Vec<TaskId> =
        assignment.inputs.iter().filter(|wanted| blames(wanted)).filter_map(|w| w.from).collect();
    inputs.sort_unstable();
    inputs.dedup();
    if matches!(assignment.duty, Duty::Confirm { .. }) {
        inputs.clear();
    }
    Operation::Reject { attempt: assignment.attempt, inputs }
}

fn honest(assignment: &Assignment) -> Operation {
    let is_bad = |wanted: &Wanted| !is_good(&best(wanted));
    let bad_claim = matches!(&assignment.duty, Duty::Confirm { claim, failed }
        if *failed || claim.iter().any(|offer| !is_good(&offer.blob)));
    if bad_claim || assignment.inputs.iter().any(is_bad) {
        return reject(assignment, is_bad);
    }
    Operation::Done { attempt: assignment.attempt, outputs: outputs(assignment) }
}

fn verdict(delivery: &Delivery) -> Operation {
    let attempt = delivery.attempt;
    if delivery.failed || delivery.outputs.iter().all(|wanted| is_good(&best(wanted))) {
        Operation::Accept { attempt }
    } else {
        Operation::RejectOutput { attempt }
    }
}
