//! What `proctor audit` prints of voted jobs, on chains whose workers follow a script.

use proctor_chain_sim::{Chain, Draw, Genesis, Key, LogWriter, SealedBlock, Transaction};
use proctor_contract::{
    Blob, Bound, Digest, Graph, JobId, Kind, Operation, Submission, Task, TaskId, Terms,
};
use serde_json::{Value, json};

use crate::harness::Sandbox;

const RIGHT: Blob = Blob { digest: Digest([0xaa; 32]), size_bytes: 1 };
const WRONG: Blob = Blob { digest: Digest([0xbb; 32]), size_bytes: 1 };
const VOTED: Kind = Kind::Voted { outputs: 1 };
/// No wave of tickets is cheaper than a count.
const BY_COUNT: u32 = 1_000 * Bound::BIT;
const RUN_MS: u64 = 100;

/// One job against one liar. The producer is its source and target.
struct Script {
    producer: Key,
    workers: Vec<Key>,
    chain: Chain,
    blocks: Vec<SealedBlock>,
}

impl Script {
    /// Leaves the job with its first draw.
    fn new(workers: u8, kinds: &[Kind], lead: u32) -> Self {
        let producer = Key::from_seed([0; 32]);
        let chain = Chain::new(Genesis::devnet(vec![(&producer).into()])).unwrap();
        let workers: Vec<Key> = (1..=workers).map(|seed| Key::from_seed([seed; 32])).collect();
        let mut terms = Terms::default();
        (terms.run_ms, terms.fetch_ms) = (RUN_MS, 0);
        let tasks = kinds.iter().map(|kind| Task::new(*kind, 0, Vec::new())).collect();
        let submission = Box::new(Submission {
            tag: 0,
            target: producer.address(),
            endpoints: Vec::new(),
            spec: RIGHT,
            needs: Default::default(),
            terms,
            graph: Graph { inputs: Vec::new(), tasks },
        });
        let mut script = Self { producer, workers, chain, blocks: Vec::new() };
        let everyone = |script: &Self, operation: Operation| {
            script.workers.iter().map(|key| script.sign(key, operation.clone())).collect()
        };
        script.block(0, everyone(&script, Operation::Register { endpoints: Vec::new() }));
        let submit = Operation::SubmitVoted { submission, bound: Bound::new(1, lead) };
        script.block(0, vec![script.sign(&script.producer, submit)]);
        script.block(0, everyone(&script, Operation::Claim { job: JobId(1) }));
        script
    }

    fn sign(&self, key: &Key, operation: Operation) -> Transaction {
        let anchor = self.chain.head().transactions;
        Transaction::sign(key, &self.chain.id(), anchor, 0, vec![operation])
    }

    fn block(&mut self, elapsed_ms: u64, transactions: Vec<Transaction>) {
        let id = self.chain.id();
        let verified = transactions.into_iter().map(|one| one.verify(&id).unwrap()).collect();
        let executed = self.chain.produce(&self.producer, elapsed_ms, verified).unwrap();
        assert_eq!(executed.receipt.refusals, []);
        self.blocks.push(executed.sealed);
    }

    fn asked(&self, task: u32) -> Vec<Draw> {
        let draws = self.blocks.iter().flat_map(|sealed| &sealed.block.assignments);
        draws.filter(|draw| draw.attempt.task == TaskId(task)).cloned().collect()
    }

    /// The assignee of this attempt says Done with an `output`, or Reject without one.
    fn reply(&mut self, task: u32, number: usize, output: Option<Blob>) {
        let Draw { attempt, worker, .. } = self.asked(task)[number];
        let operation = match output {
            Some(output) => Operation::Done { attempt, outputs: vec![output] },
            None => Operation::Reject { attempt, inputs: Vec::new() },
        };
        let key = self.workers.iter().find(|key| key.address() == worker).unwrap();
        self.block(0, vec![self.sign(key, operation)]);
    }

    /// The first worker lies, and two others outvote it.
    fn outvote_first(&mut self, task: u32) {
        self.reply(task, 0, Some(WRONG));
        self.reply(task, 1, Some(RIGHT));
        self.reply(task, self.asked(task).len() - 1, Some(RIGHT));
    }

    /// The audit of the job, as text and as JSON.
    fn audit(&self) -> (String, Value) {
        let mut writer = LogWriter::new(Vec::new(), self.chain.genesis()).unwrap();
        self.blocks.iter().for_each(|block| writer.append(block).unwrap());
        let sandbox = Sandbox::new();
        sandbox.write("log", writer.finish().unwrap());
        let text = sandbox.run("audit log --job 1").ok().text();
        // The list of all jobs says of this one what its own page does.
        let all = sandbox.run("audit log").ok().text();
        assert_eq!(rows(&all, "VOTED JOB"), rows(&text, "VOTED JOB"));
        (text, sandbox.audit("log --job 1"))
    }
}

/// The rows of the table whose header holds `column`, each with single spaces.
fn rows(text: &str, column: &str) -> Vec<String> {
    let heads = |part: &&str| part.lines().next().unwrap().contains(column);
    let table = text.split("\n\n").find(heads).unwrap_or_else(|| panic!("no {column} in {text}"));
    table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

/// The role of each assignment, and what followed.
fn histories(text: &str) -> Vec<String> {
    rows(text, "ROLE").iter().map(|row| row.splitn(5, ' ').last().unwrap().into()).collect()
}

#[test]
fn a_liar_is_outvoted_and_barred_and_a_late_vote_counts() {
    let mut script = Script::new(3, &[VOTED], BY_COUNT);
    script.reply(0, 0, Some(WRONG));
    script.block(RUN_MS, Vec::new());
    assert_eq!(histories(&script.audit().0)[1..], ["run overdue at 5, open", "run open"]);
    script.reply(0, 2, Some(RIGHT));
    script.reply(0, 1, Some(RIGHT));

    let (text, json) = script.audit();
    let expected = [
        "run done bbbbbbbb at 4, outvoted at 7, barred at 7",
        "run overdue at 5, done aaaaaaaa at 7, sealed by count at 7",
        "run done aaaaaaaa at 6, sealed by count at 7",
    ];
    assert_eq!(histories(&text), expected);
    assert_eq!(rows(&text, "VOTED JOB"), ["1 1 3 0 0 1"]);
    let liar = script.asked(0)[0].worker;
    let promise = "Its seals withstand 1 liar.\nBarred for voting against a seal: ";
    assert!(text.contains(&format!("{promise}{}\n", liar.short())), "{text}");
    assert!(rows(&text, "BARS").contains(&format!("{} 0 0 0 0 1", liar.short())), "{text}");
    assert_eq!(json["job"]["figures"]["barred"], json!([liar]));
    let sealed = json!({ "height": 7, "type": "sealed", "by": "count" });
    assert_eq!(json["job"]["assignments"][2]["history"][1], sealed);
}

#[test]
fn a_claim_has_its_noes_and_its_yeses() {
    let mut script = Script::new(3, &[Kind::Checked { outputs: 1 }], BY_COUNT);
    let replies = [Some(WRONG), None, None, Some(RIGHT), None, Some(RIGHT)];
    replies.into_iter().enumerate().for_each(|(number, output)| script.reply(0, number, output));
    let expected = [
        "run done bbbbbbbb at 4, claim dropped at 6",
        "check voted no at 5",
        "check voted no at 6",
        "run done aaaaaaaa at 7, sealed by count at 9",
        "check voted no at 8, outvoted at 9",
        "check done aaaaaaaa at 9, sealed by count at 9",
    ];
    let (text, _) = script.audit();
    assert_eq!(histories(&text), expected);
    assert!(!text.contains("Barred"), "{text}");
}

#[test]
fn a_seal_by_lead_shows_its_tickets_and_its_risk() {
    // Among five workers a ticket weighs two bits.
    let mut script = Script::new(5, &[VOTED], 2 * Bound::BIT);
    script.reply(0, 0, Some(RIGHT));
    let ((text, json), holder) = (script.audit(), script.asked(0)[0].worker);
    assert_eq!(histories(&text), ["run done aaaaaaaa at 4, sealed by lead at 4"]);
    assert_eq!(rows(&text, "TICKET HOLDER"), [format!("3 0 {} 2.00", holder.short())]);
    assert_eq!(rows(&text, "VOTED JOB"), ["1 1 1 0 1 0"]);
    assert!(text.contains("A seal by lead takes 2.00 bits."), "{text}");
    let ticket = json!({ "height": 3, "task": 0, "worker": holder, "weight": 2_048 });
    assert_eq!(json["job"]["tickets"], json!([ticket]));
}

#[test]
fn a_job_that_broke_its_bound_promises_nothing() {
    let mut script = Script::new(4, &[VOTED, VOTED], BY_COUNT);
    script.outvote_first(0);
    script.outvote_first(1);
    let (text, json) = script.audit();
    assert!(text.contains("its seals are void") && !text.contains("withstand"), "{text}");
    assert_eq!(json["job"]["summary"]["ending"], json!({ "type": "bound_broken", "liars": 1 }));
}
