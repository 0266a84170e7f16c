//! What a worker's Heartbeats put in the log.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::FutureExt;
use futures::future::BoxFuture;
use proctor_chain_sim::Genesis;
use proctor_contract::{Assignment, Operation};
use proctor_node::Folder;

use super::toy::{Toy, path};
use super::*;
use crate::cpu::Turn;
use crate::worker::{Answer, Conduct, Engagement};
use crate::{Limits, Worker};

/// Computes until the assignment is taken back.
struct Busy;

impl Conduct for Busy {
    fn answer(
        self: Arc<Self>,
        _: Arc<Engagement>,
        _: Box<Assignment>,
        turn: Turn,
    ) -> BoxFuture<'static, Result<Option<Answer>, Error>> {
        let stop = turn.context().stop;
        let work = move || {
            while !stop.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_millis(1));
            }
            Ok(None)
        };
        async move { turn.run(work).await }.boxed()
    }
}

fn one_slot() -> WorkerConfig {
    WorkerConfig { limits: Limits { slots: 1, ..Limits::default() }, ..worker_config() }
}

fn silence_ms(operation: &Operation) -> Option<u32> {
    match operation {
        Operation::Heartbeat { slots: 1, silence_ms } => Some(*silence_ms),
        _ => None,
    }
}

fn is_claim(operation: &Operation) -> bool {
    matches!(operation, Operation::Claim { .. })
}

fn beats(sent: &[Operation]) -> usize {
    sent.iter().filter_map(silence_ms).count()
}

#[tokio::test]
async fn a_worker_offers_its_slots_after_each_register() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let _worker = Worker::start(&client, &key, one_slot()).await.unwrap();
    assert_eq!(client.reader().workers().await.unwrap()[0].slots, Some(1));
    client.call(Operation::Leave).await.unwrap();
    let sent = sent_until(&client, |sent| beats(sent) == 2).await;
    use Operation::{Heartbeat, Leave, Register};
    assert!(
        matches!(
            sent[..],
            [Register { .. }, Heartbeat { .. }, Leave, Register { .. }, Heartbeat { .. }]
        ),
        "{sent:?}"
    );
}

#[tokio::test]
async fn a_worker_beats_while_every_slot_computes_and_so_does_a_liar_that_never_replies() {
    let (bench, liar) = (Bench::honest(0).await, Bench::honest(0).await);
    let ((client, key), (liar_client, liar_key)) = (bench.account().await, liar.account().await);
    let busy = Worker::start_with(&client, &key, one_slot(), |store| (Arc::new(Busy), store));
    let silent = Worker::start_lying(&liar_client, &liar_key, one_slot(), Strategy::Silent);
    let _workers = (busy.await.unwrap(), silent.await.unwrap());
    let plan = || path(Toy::Plain, &[COMPUTE]);
    let terms = Some(easy_terms());
    let _jobs = (bench.submit(plan(), terms).await, liar.submit(plan(), terms).await);
    for client in [client, liar_client] {
        let sent = sent_until(&client, |sent| beats(sent) >= 4).await;
        assert_eq!(sent.iter().filter(|operation| is_claim(operation)).count(), 1);
    }
}

#[tokio::test]
async fn a_worker_promises_more_before_it_claims_again() {
    let bench = Bench::honest(0).await;
    let (client, key) = bench.account().await;
    let worker = Worker::start_with(&client, &key, one_slot(), |store| (Arc::new(Busy), store));
    let _worker = worker.await.unwrap();
    let mut terms = easy_terms();
    (terms.run_ms, terms.fetch_ms) = (50, 50);
    let _job = bench.submit(path(Toy::Plain, &[COMPUTE]), Some(terms)).await;
    let sent =
        sent_until(&client, |sent| sent.iter().filter(|one| is_claim(one)).count() >= 2).await;
    let mut between = sent.split(is_claim).map(|sent| sent.last().and_then(silence_ms));
    assert_eq!((between.next().flatten(), between.next().flatten()), (Some(3_500), Some(7_000)));
}

#[tokio::test]
async fn a_worker_on_rules_1_sends_no_heartbeat_until_the_chain_is_upgraded() {
    let (dir, producer) = (TempDir::new().unwrap(), Key::generate());
    let mut genesis = Genesis::devnet(vec![(&producer).into()]);
    genesis.params.rules = 1;
    Folder::new(dir.path()).create(&genesis, &producer).unwrap();
    let node = proctor_node::Node::start(proctor_node::NodeConfig::new(dir.path())).await.unwrap();
    let key = Key::generate();
    let client = Client::connect(&[node.url().into()], key.clone()).await.unwrap();
    let _worker = Worker::start(&client, &key, one_slot()).await.unwrap();
    assert_eq!(client.reader().workers().await.unwrap()[0].slots, None);

    let operator = Client::connect(&[node.url().into()], producer).await.unwrap();
    operator.call(Operation::Upgrade { rules: 2 }).await.unwrap();
    assert_eq!(sent_until(&client, |sent| beats(sent) == 1).await.len(), 2);
}
