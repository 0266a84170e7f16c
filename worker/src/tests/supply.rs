//! Fetching from holders that are slow, by misfortune or on purpose.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use futures::future::{join, join_all};
use futures::{StreamExt, stream};
use proctor_chain_sim::Genesis;
use proctor_contract::{
    Blob, JobCard, JobId, Needs, Offer, Origin, Peer, Policy, Slot, TaskId, Wanted,
};
use proctor_workloads::blob_of;

use super::*;
use crate::Listen;
use crate::cpu::Turn;
use crate::slots::{Entry, Slots};
use crate::store::Store;
use crate::supply::{Errand, Party, Supply};
use crate::transfer::{Access, Chunks, Fetcher, Server, Shelf};

const JOB: JobId = JobId(1);
const TIME: Duration = Duration::from_secs(1);
const STEP: Duration = Duration::from_millis(50);
/// Bytes for each step. At this pace `SIZE` takes four times the time to fetch.
const STEADY: usize = 2_000;
const SIZE: usize = 160_000;
/// Half of the floor, and two and a half times the floor.
const DRIP: usize = 100;
const TRICKLE: usize = 500;

/// Serves zeros: `head_bytes` at once, and then `step_bytes` in each step. Without a step it breaks
/// off.
#[derive(Clone, Copy)]
struct Paced {
    head_bytes: usize,
    step_bytes: Option<usize>,
}

fn steadily(step_bytes: usize) -> Paced {
    Paced { head_bytes: 0, step_bytes: Some(step_bytes) }
}

impl Shelf for Paced {
    fn open(&self, _: JobId, blob: Blob) -> Option<Chunks> {
        let (head_bytes, size_bytes) = (self.head_bytes, blob.size_bytes as usize);
        let steps =
            stream::iter(self.step_bytes).flat_map(stream::repeat).then(|bytes| async move {
                tokio::time::sleep(STEP).await;
                bytes
            });
        let sizes = stream::iter([head_bytes]).chain(steps).scan(size_bytes, |left, bytes| {
            let bytes = bytes.min(*left);
            *left -= bytes;
            std::future::ready(Some(bytes))
        });
        Some(sizes.map(|bytes| Ok(Bytes::from(vec![0; bytes]))).boxed())
    }
}

/// One of the records that only the contract may build, from its fields in order.
pub(super) fn record<T: borsh::BorshDeserialize>(fields: impl borsh::BorshSerialize) -> T {
    borsh::from_slice(&borsh::to_vec(&fields).unwrap()).unwrap()
}

/// One party, and the holders that it may ask.
struct Scene {
    supply: Arc<Supply>,
    turn: Turn,
    key: Key,
    access: Arc<Access>,
    peers: Vec<Peer>,
    servers: Vec<Server>,
}

impl Scene {
    async fn target(holders: &[Paced]) -> Self {
        Self::new(holders, false, |_| {}).await
    }

    async fn new(holders: &[Paced], has_deadlines: bool, adjust: fn(&mut Terms)) -> Self {
        let (key, access) = (Key::generate(), Arc::<Access>::default());
        let (mut peers, mut servers) = (Vec::new(), Vec::new());
        for holder in holders {
            let (key, genesis, listen) =
                (Key::generate(), Genesis::devnet(vec![]), Listen::default());
            let server = Server::start(&key, &genesis, &listen, access.clone(), Arc::new(*holder));
            let server = server.await.unwrap();
            peers.push(Peer { address: key.address(), endpoints: server.endpoints().to_vec() });
            servers.push(server);
        }
        let mut terms = Terms::default();
        (terms.run_ms, terms.fetch_ms, terms.max_stretch) = (1, TIME.as_millis() as u64, 64);
        adjust(&mut terms);
        let (target, spec, needs) = (key.address(), blob_of(&[]), Needs::default());
        let source = Peer { address: target, endpoints: Vec::new() };
        let party = Party {
            store: Store::in_memory(u64::MAX),
            fetcher: Fetcher::new(&key, true).unwrap(),
            catalog: toy::CATALOG,
            memory_bytes: u64::MAX,
            doubt_share: 0.25,
            has_deadlines,
        };
        let card: JobCard = record((JOB, source, target, 0u64, spec, needs, terms));
        let slots = Arc::new(Mutex::new(Slots::new(1, Instant::now())));
        let turn = Turn::new(slots, Entry { job: JOB, place: 0 }, target);
        Self { supply: Supply::new(card, party), turn, key, access, peers, servers }
    }

    /// Whether a blob of this size, which every holder offers, is obtained.
    async fn obtains(&self, size_bytes: usize) -> bool {
        let blob = blob_of(&vec![0; size_bytes]);
        self.access.allow(JOB, self.key.address(), &[blob.digest]);
        let offers =
            Vec::from_iter(self.peers.iter().map(|peer| Offer { holder: peer.address, blob }));
        let origin = Origin::Sealed(Slot { step: 0, port: 0 });
        let wanted: [Wanted; 1] = [record((None::<TaskId>, origin, offers))];
        let Self { supply, peers, turn, .. } = self;
        let found = Errand { supply, peers, turn, time: TIME }.obtain(&wanted);
        timeout(PATIENCE / 2, found).await.unwrap().is_ok_and(|found| found[0].is_some())
    }

    /// Asks for a blob, and loses interest when half of it has been sent.
    async fn abandons(&self, size_bytes: usize) {
        tokio::select! {
            biased;
            _ = self.obtains(size_bytes) => panic!("it ended early"),
            () = eventually(|| self.sent_bytes(0) > size_bytes / 2) => {}
        }
    }

    fn sent_bytes(&self, holder: usize) -> usize {
        self.servers[holder].sent_bytes() as usize
    }
}

#[tokio::test]
async fn a_slow_transfer_goes_on_and_a_drip_does_not() {
    let (slow, drip) =
        join(Scene::target(&[steadily(STEADY)]), Scene::target(&[steadily(DRIP)])).await;
    assert_eq!(join(slow.obtains(SIZE), drip.obtains(100 * DRIP)).await, (true, false));
}

#[tokio::test]
async fn a_fast_start_excuses_only_a_short_silence() {
    let scene = Scene::target(&[Paced { head_bytes: 1 << 20, step_bytes: Some(0) }]).await;
    assert!(!scene.obtains(2 << 20).await);
}

#[tokio::test]
async fn bytes_that_come_again_are_no_progress() {
    let scene = Scene::target(&[Paced { head_bytes: SIZE - 1, step_bytes: None }]).await;
    assert!(!scene.obtains(SIZE).await);
    assert!(scene.sent_bytes(0) > 2 * SIZE);
}

#[tokio::test]
async fn a_transfer_may_wait_behind_others_from_its_holder() {
    let scene = Scene::target(&[steadily(STEADY)]).await;
    // There are streams for 16.
    let outcomes = join_all((0..20).map(|extra| scene.obtains(SIZE / 2 + extra))).await;
    assert_eq!(outcomes, [true; 20]);
}

#[tokio::test]
async fn a_holder_that_has_stalled_is_heard_out_when_it_makes_progress() {
    let scene = Scene::target(&[steadily(STEADY)]).await;
    let unknown = Offer { holder: scene.peers[0].address, blob: blob_of(b"not introduced") };
    let Scene { supply, peers, turn, .. } = &scene;
    let found = Errand { supply, peers, turn, time: TIME }.take(unknown).await;
    assert!(matches!(found, Ok(None)));
    assert!(scene.obtains(SIZE).await);
}

#[tokio::test]
async fn holders_that_trickle_keep_no_better_one_from_being_asked() {
    for tricklers in [1, 16] {
        let holders = [vec![steadily(TRICKLE); tricklers], vec![steadily(SIZE)]].concat();
        let scene = Scene::target(&holders).await;
        assert!(scene.obtains(SIZE).await);
        assert_eq!(scene.sent_bytes(tricklers), SIZE);
    }
}

#[tokio::test]
async fn of_several_slow_transfers_only_one_goes_on() {
    let scene = Scene::target(&[steadily(STEADY); 3]).await;
    assert!(scene.obtains(SIZE).await);
    let far = (0..3).filter(|holder| scene.sent_bytes(*holder) > 3 * SIZE / 4);
    assert_eq!(far.count(), 1);
}

#[tokio::test]
async fn a_holder_that_was_outrun_is_asked_again_when_the_leader_slackens() {
    let boaster = Paced { head_bytes: SIZE / 3, step_bytes: Some(0) };
    let scene = Scene::target(&[steadily(STEADY), boaster]).await;
    assert!(scene.obtains(SIZE).await);
}

#[tokio::test]
async fn a_worker_gives_up_while_its_reject_still_counts() {
    let adjustments: [fn(&mut Terms); 3] = [
        |terms| (terms.max_stretch, terms.run_ms) = (2, 60_000),
        |terms| terms.max_stretch = 2,
        |terms| terms.policy = Policy::Rollback,
    ];
    let outcomes = adjustments.map(async |adjust| {
        Scene::new(&[steadily(STEADY)], true, adjust).await.obtains(SIZE).await
    });
    assert_eq!(join_all(outcomes).await, [true, false, false]);
}

#[tokio::test]
async fn a_transfer_that_has_outlasted_an_attempt_is_rejected_in_time_at_the_next() {
    let scene = Scene::new(&[steadily(STEADY)], true, |_| {}).await;
    scene.abandons(SIZE).await;
    assert!(!scene.obtains(SIZE).await);
    assert!(scene.obtains(SIZE).await);
}

#[tokio::test]
async fn a_shared_transfer_outlives_the_assignment_that_began_it() {
    let scene = Scene::target(&[steadily(STEADY)]).await;
    assert!(join(scene.abandons(SIZE), scene.obtains(SIZE)).await.1);
    assert_eq!(scene.sent_bytes(0), SIZE);
}
