//! Voted jobs on a node: who may hear of them, what its metrics count, and chains of rules 1.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonrpsee::core::client::{Subscription, SubscriptionClientT};
use proctor_chain_sim::{Key, TransactionError};
use proctor_contract::{
    Address, AttemptId, Blob, Bound, Digest, Ending, JobId, Kind, Notice, Operation, Refusal,
    Submission, Terms,
};
use proctor_node::{Client, ClientError, Update};
use serde_json::{Value, json};

use crate::rig::{Rig, encoded, hear, job, register, soon};

const JOB: JobId = JobId(1);
const RIGHT: u8 = 1;
const WRONG: u8 = 2;
/// No wave of tickets is cheaper than a count.
const BY_COUNT: u32 = 1_000 * Bound::BIT;

fn voted_job(target: Address, kind: Kind, tasks: u32) -> Box<Submission> {
    let mut submission = job(target, 1, tasks);
    submission.graph.tasks.iter_mut().for_each(|task| task.kind = kind);
    submission.terms.run_ms = 600_000;
    submission
}

/// A node with one job against one liar, whose workers say what the test tells them to.
struct Election {
    rig: Rig,
    source: Client,
    workers: Vec<Client>,
}

impl Election {
    async fn new(workers: usize) -> Self {
        let rig = Rig::with(|genesis, _| genesis.params.claim_window_ms = 600_000).await;
        let mut election = Self { source: rig.client().await, workers: Vec::new(), rig };
        for _ in 0..workers {
            let worker = election.rig.client().await;
            soon(worker.call(register())).await.unwrap();
            election.workers.push(worker);
        }
        election
    }

    async fn start(&self, kind: Kind, tasks: u32, lead: u32, adjust: impl FnOnce(&mut Terms)) {
        let mut submission = voted_job(self.source.address(), kind, tasks);
        adjust(&mut submission.terms);
        let submit = Operation::SubmitVoted { submission, bound: Bound::new(1, lead) };
        soon(self.source.call(submit)).await.unwrap();
        for worker in &self.workers {
            soon(worker.call(Operation::Claim { job: JOB })).await.unwrap();
        }
    }

    async fn events(&self, kind: &str) -> Vec<Value> {
        let page = self.rig.rpc("explorer_history", json!([JOB])).await;
        let entries = page["entries"].as_array().unwrap().iter();
        let events = entries.filter_map(|entry| entry["events"].as_array()).flatten();
        events.filter(|event| event["type"] == kind).cloned().collect()
    }

    /// A task's attempts so far, each with its worker.
    async fn asked(&self, task: u32) -> Vec<(AttemptId, &Client)> {
        let assigned = self.events("assigned").await.into_iter();
        let draw = |event: Value| {
            let worker = self.workers.iter().find(|one| json!(one.address()) == event["worker"]);
            (serde_json::from_value(event["attempt"].clone()).unwrap(), worker.unwrap())
        };
        assigned.filter(|event| event["attempt"]["task"] == task).map(draw).collect()
    }

    /// The first worker lies, and the next two outvote it.
    async fn outvote_first(&self, task: u32) {
        let asked = self.asked(task).await;
        vote(asked[0], WRONG).await;
        vote(asked[1], RIGHT).await;
        vote(*self.asked(task).await.last().unwrap(), RIGHT).await;
    }

    /// Has two of four workers barred, and gives the first one's vote.
    async fn break_bound(&self) -> (AttemptId, Address) {
        self.start(Kind::Voted { outputs: 1 }, 2, BY_COUNT, |_| {}).await;
        self.outvote_first(0).await;
        self.outvote_first(1).await;
        let (attempt, liar) = self.asked(0).await[0];
        (attempt, liar.address())
    }
}

async fn vote((attempt, worker): (AttemptId, &Client), byte: u8) {
    let outputs = vec![Blob { digest: Digest([byte; 32]), size_bytes: 1 }];
    soon(worker.call(Operation::Done { attempt, outputs })).await.unwrap();
}

/// Reads a subscription up to the job's end, and gives its bars and that ending.
async fn bars_and_ending(updates: &mut Subscription<String>) -> (Vec<AttemptId>, Ending) {
    let mut bars = Vec::new();
    loop {
        let bytes = STANDARD.decode(soon(updates.next()).await.unwrap().unwrap()).unwrap();
        for notice in borsh::from_slice::<Update>(&bytes).unwrap().notices {
            match notice {
                Notice::Barred(attempt) => bars.push(attempt),
                Notice::Ended(summary) => return (bars, summary.ending.unwrap()),
                _ => {}
            }
        }
    }
}

#[tokio::test]
async fn a_subscriber_hears_of_bars_and_new_endings_only_if_it_names_rules_2() {
    let election = Election::new(4).await;
    let subscribe = async |account: Address, rules: Option<u16>| {
        let socket = election.rig.socket().await;
        let params: Vec<Value> =
            [json!(account)].into_iter().chain(rules.map(Into::into)).collect();
        let (begin, end) = ("proctor_subscribeAccount", "proctor_unsubscribeAccount");
        let updates: Subscription<String> = socket.subscribe(begin, params, end).await.unwrap();
        (socket, updates)
    };
    let mut subscriptions = Vec::new();
    for account in election.workers.iter().map(Client::address) {
        for rules in [None, Some(1), Some(2), Some(u16::MAX)] {
            subscriptions.push((account, rules, subscribe(account, rules).await));
        }
    }
    let (attempt, liar) = election.break_bound().await;
    // The ending also comes in the first update of a source that subscribes afterwards.
    let source = election.source.address();
    for rules in [None, Some(2)] {
        subscriptions.push((source, rules, subscribe(source, rules).await));
    }
    for (account, rules, (_socket, mut updates)) in subscriptions {
        let (bars, ending) = bars_and_ending(&mut updates).await;
        if rules >= Some(2) {
            assert_eq!(ending, Ending::BoundBroken { liars: 1 });
            assert!(account != liar || bars == [attempt], "{bars:?}");
        } else {
            assert_eq!((bars, ending), (Vec::new(), Ending::DrawLimit));
        }
    }
}

#[tokio::test]
async fn a_reader_gets_a_new_ending_only_if_it_names_rules_2() {
    let election = Election::new(4).await;
    let (_, liar) = election.break_bound().await;
    let Election { rig, source, .. } = &election;
    let old = json!({ "type": "draw_limit" });
    assert_eq!(rig.rpc("proctor_job", json!([1])).await["ending"], old);
    assert_eq!(rig.rpc("proctor_jobs", json!([])).await[0]["ending"], old);
    assert_eq!(rig.rpc("proctor_jobs", json!([null, 2])).await[0]["ending"], old);
    let new = json!({ "type": "bound_broken", "liars": 1 });
    assert_eq!(rig.rpc("proctor_job", json!([1, 2])).await["ending"], new);
    assert_eq!(rig.rpc("proctor_jobs", json!([null, null, 2])).await[0]["ending"], new);
    assert_eq!(rig.rpc("explorer_jobs", json!([])).await[0]["summary"]["ending"], new);

    let status = source.reader().job_status(JOB).await.unwrap().unwrap();
    assert_eq!(source.reader().jobs(None, 1).await.unwrap(), std::slice::from_ref(&status.summary));
    assert_eq!(json!(status.summary.ending), new);
    let figures = status.figures.unwrap();
    assert_eq!((figures.executions, figures.promise.unwrap().liars), (6, 1));
    assert!(figures.barred.len() == 2 && figures.barred.contains(&liar));
}

#[tokio::test]
async fn a_chain_of_rules_1_turns_a_voted_job_away_until_it_is_upgraded() {
    let rig =
        Rig::with(|genesis, config| (genesis.params.rules, config.known_liars) = (1, 3)).await;
    let client = rig.client().await;
    let submission = voted_job(client.address(), Kind::Voted { outputs: 1 }, 1);
    let submit = Operation::SubmitVoted { submission, bound: Bound::new(1, BY_COUNT) };
    let signed = rig.sign(&Key::generate(), 0, vec![submit.clone()]);
    let answer = rig.rpc("proctor_commit", json!([encoded(&signed)])).await;
    let refusal = json!({ "type": "not_upgraded", "needed": 2, "rules": 1 });
    assert_eq!(answer["error"], json!({ "type": "rules", "refusal": refusal }));
    let message = answer["message"].as_str().unwrap();
    assert!(message.ends_with("the chain has rules 1: its operator must upgrade it"), "{message}");
    assert_eq!(rig.node.head().height, 0);
    let status = client.reader().status().await.unwrap();
    assert_eq!((status.rules, status.known_liars), (1, 3));
    assert_eq!(rig.rpc("proctor_genesis", json!([])).await["known_rules"], 2);
    let metrics = rig.metrics().await;
    assert!(metrics.contains("\nproctor_rules 1\n") && metrics.contains("{reason=\"rules\"} 1\n"));

    // The operations that are queued around it go through.
    let voted = client.call(submit.clone());
    let answers =
        async { tokio::join!(biased; client.call(register()), voted, client.call(register())) };
    let refusal = Refusal::NotUpgraded { needed: 2, rules: 1 };
    let refused = Err(ClientError::NotTaken(TransactionError::Rules { refusal }));
    assert_eq!(soon(answers).await, (Ok(()), refused, Ok(())));
    // The client has spared the node a transaction that it would refuse.
    assert!(rig.metrics().await.contains("{reason=\"rules\"} 1\n"));

    client.send(Operation::Upgrade { rules: 2 });
    soon(client.call(submit)).await.unwrap();
    let status = client.reader().status().await.unwrap();
    assert_eq!((status.rules, status.jobs_running), (2, 1));
    assert!(rig.metrics().await.contains("\nproctor_rules 2\n"));
}

#[tokio::test]
async fn a_heartbeat_shares_a_transaction_once_the_chain_is_known_to_take_it() {
    let rig = Rig::with(|genesis, _| genesis.params.rules = 1).await;
    let (client, operator) = (rig.client().await, rig.client().await);
    soon(operator.call(Operation::Upgrade { rules: 2 })).await.unwrap();
    client.send(register());
    client.send(Operation::Heartbeat { slots: 1, silence_ms: 1_000 });
    soon(client.call(Operation::Leave)).await.unwrap();
    assert_eq!(client.reader().status().await.unwrap().head.transactions, 2);
}

#[tokio::test]
async fn a_client_waits_out_a_node_that_has_yet_to_see_the_upgrade() {
    let down = Rig::with(|genesis, _| genesis.params.rules = 1).await.stop().await;
    let log = down.dir.path().join("chain.log");
    let before = std::fs::read(&log).unwrap();
    let rig = down.start().await;
    soon(rig.client().await.call(Operation::Upgrade { rules: 2 })).await.unwrap();
    let client = rig.client().await;
    let down = rig.stop().await;
    std::fs::write(&log, before).unwrap();
    let rig = down.start().await;

    let registered = client.queue(register());
    client.send(Operation::Heartbeat { slots: 1, silence_ms: 1_000 });
    soon(async { while !rig.metrics().await.contains("{reason=\"rules\"}") {} }).await;
    soon(rig.client().await.call(Operation::Upgrade { rules: 2 })).await.unwrap();
    assert_eq!(soon(registered).await, Ok(()));
}

#[tokio::test]
async fn metrics_count_seals_by_count_and_bars() {
    let election = Election::new(4).await;
    election.break_bound().await;
    let [count, lead] = [r#"seals_total{by="count"}"#, r#"seals_total{by="lead"}"#];
    election
        .rig
        .assert_metrics(&[(count, 2), (lead, 0), ("bars_total", 2), ("tickets_total", 0)])
        .await;
}

#[tokio::test]
async fn metrics_count_tickets_and_seals_by_lead() {
    let election = Election::new(3).await;
    // Among three workers a ticket weighs one bit.
    election.start(Kind::Voted { outputs: 1 }, 2, Bound::BIT, |_| {}).await;
    vote(election.asked(0).await[0], RIGHT).await;
    let [count, lead] = [r#"seals_total{by="count"}"#, r#"seals_total{by="lead"}"#];
    election
        .rig
        .assert_metrics(&[(count, 0), (lead, 1), ("tickets_total", 2), ("bars_total", 0)])
        .await;
}

#[tokio::test]
async fn metrics_count_a_dropped_claim_as_the_tally_does() {
    let election = Election::new(3).await;
    election.start(Kind::Checked { outputs: 1 }, 1, BY_COUNT, |_| {}).await;
    vote(election.asked(0).await[0], WRONG).await;
    for number in 1..=2 {
        let (attempt, worker) = election.asked(0).await[number];
        soon(worker.call(Operation::Reject { attempt, inputs: Vec::new() })).await.unwrap();
    }
    assert_eq!(election.source.reader().job(JOB).await.unwrap().unwrap().tally.rollbacks, 1);
    election.rig.assert_metrics(&[("rollbacks_total", 1)]).await;
}

#[tokio::test]
async fn an_overdue_attempt_that_times_out_is_one_missed_deadline() {
    let election = Election::new(2).await;
    let mut feed = election.source.follow();
    let hasty = |terms: &mut Terms| {
        (terms.run_ms, terms.fetch_ms, terms.max_stretch, terms.patience_ms) = (1, 0, 2, 0);
    };
    election.start(Kind::Voted { outputs: 1 }, 1, BY_COUNT, hasty).await;
    hear(&mut feed, |notice| matches!(notice, Notice::Ended(_)).then_some(())).await;
    assert_eq!(election.events("timed_out").await.len(), 2);
    election.rig.assert_metrics(&[("overdue_attempts_total", 2), ("timeouts_total", 2)]).await;
}
