//! The transfer layer alone, between parties on loopback.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bytes::Bytes;
use futures::future::{join, join_all};
use futures::stream::FuturesUnordered;
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt, StreamExt, stream};
use multistream_select::{Version, dialer_select_proto};
use proctor_chain_sim::{Genesis, Key};
use proctor_contract::{Blob, Digest, JobId, Peer};
use proctor_workloads::blob_of;
use proptest::prelude::*;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::endpoint::{may_dial, resolve};
use super::fetcher::{Dialer, UNANSWERED, drive};
use super::server::{CONNECTIONS, CONNECTIONS_PER_PEER, STREAMS_PER_PEER, UNREAD};
use super::wire::{self, Message, PROTOCOL, Request, Status};
use super::*;
use crate::store::Store;
use crate::tests::{PATIENCE, property_runner};

const JOB: JobId = JobId(1);

struct Host {
    key: Key,
    store: Arc<Store>,
    access: Arc<Access>,
    server: Server,
    fetcher: Arc<Fetcher>,
}

impl Host {
    async fn start() -> Self {
        Self::serving(|store| store).await
    }

    async fn serving(shelf: impl FnOnce(Arc<Store>) -> Arc<dyn Shelf>) -> Self {
        let (key, store, access) = (Key::generate(), Store::in_memory(u64::MAX), Arc::default());
        store.begin(JOB, 0);
        let (genesis, shelf) = (Genesis::devnet(Vec::new()), shelf(store.clone()));
        let server =
            Server::start(&key, &genesis, &Listen::default(), Arc::clone(&access), shelf).await;
        let fetcher = Fetcher::new(&key, true).unwrap();
        Self { key, store, access, server: server.unwrap(), fetcher }
    }

    fn peer(&self) -> Peer {
        Peer { address: self.key.address(), endpoints: self.server.endpoints().to_vec() }
    }

    async fn hold_for(&self, reader: &Host, bytes: impl Into<Bytes>) -> Blob {
        let bytes = bytes.into();
        let blob = blob_of(&bytes);
        self.store.put(JOB, blob, bytes).await.unwrap();
        self.access.allow(JOB, reader.key.address(), &[blob.digest]);
        blob
    }

    async fn fetch(&self, holder: &Peer, job: JobId, blob: Blob) -> Result<Bytes, Failure> {
        timeout(PATIENCE, self.fetcher.fetch(holder, job, blob, &AtomicU64::new(0))).await.unwrap()
    }
}

/// A connection on which a test opens streams by hand.
struct Line(mpsc::Sender<oneshot::Sender<SubstreamBox>>);

impl Line {
    async fn open(from: &Host, to: &Host) -> Option<Self> {
        let muxer = Dialer::new(&from.key, true).unwrap().dial(&to.peer()).await?;
        let (opener, requests) = mpsc::channel(1);
        tokio::spawn(drive(muxer, requests));
        Some(Self(opener))
    }

    async fn stream(&self, protocol: &str) -> Option<Stream> {
        let (sender, receiver) = oneshot::channel();
        self.0.send(sender).await.ok()?;
        let negotiation = dialer_select_proto(receiver.await.ok()?, [protocol], Version::V1);
        Some(timeout(PATIENCE, negotiation).await.unwrap().ok()?.1)
    }
}

/// Answers every request with the same bytes.
struct Fixed(Bytes);

impl Shelf for Fixed {
    fn open(&self, _: JobId, _: Blob) -> Option<Chunks> {
        Some(stream::iter([Ok(self.0.clone())]).boxed())
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_200_mb_blob_crosses_both_ways_at_once() {
    const SIZE: usize = 200_000_000;
    let (a, b) = join(Host::start(), Host::start()).await;
    let (of_a, of_b) = (a.hold_for(&b, vec![1; SIZE]).await, b.hold_for(&a, vec![2; SIZE]).await);
    let (at_a, at_b) = join(a.fetch(&b.peer(), JOB, of_b), b.fetch(&a.peer(), JOB, of_a)).await;
    assert!(at_a.unwrap() == b.store.get(JOB, of_b).await.unwrap());
    assert!(at_b.unwrap() == a.store.get(JOB, of_a).await.unwrap());
    assert_eq!((a.server.sent_bytes(), a.fetcher.received_bytes()), (SIZE as u64, SIZE as u64));
}

#[tokio::test]
async fn a_peer_gets_only_what_it_was_introduced_for() {
    let (holder, friend, stranger) =
        (Host::start().await, Host::start().await, Host::start().await);
    let blob = holder.hold_for(&friend, "for the friend").await;
    let other = holder.hold_for(&stranger, "for the stranger").await;
    let at = holder.peer();
    let asked = [(&stranger, JOB, blob), (&friend, JOB, other), (&friend, JobId(2), blob)];
    for outcome in join_all(asked.map(|(asker, job, blob)| asker.fetch(&at, job, blob))).await {
        assert!(matches!(outcome, Err(Failure::NotIntroduced)), "{outcome:?}");
    }
    assert_eq!(holder.server.sent_bytes(), 0);
    assert_eq!(friend.fetch(&at, JOB, blob).await.unwrap(), "for the friend");
}

#[tokio::test]
async fn a_request_waits_for_an_introduction_that_is_a_block_late() {
    let (access, peer, digest) = (Access::default(), Key::generate().address(), Digest([7; 32]));
    let mut admitted = Box::pin(access.admits(JOB, peer, digest));
    assert_eq!((&mut admitted).now_or_never(), None);
    access.allow(JOB, peer, &[digest]);
    assert!(admitted.await);
}

#[tokio::test]
async fn reading_stops_at_the_declared_size() {
    let flood = Bytes::from(vec![9; 8 << 20]);
    let (holder, asker) = (Host::serving(|_| Arc::new(Fixed(flood))).await, Host::start().await);
    let blob = holder.hold_for(&asker, vec![9; 100]).await;
    assert_eq!(asker.fetch(&holder.peer(), JOB, blob).await.unwrap().len(), 100);
    assert_eq!(asker.fetcher.received_bytes(), 100);
}

#[tokio::test]
async fn wrong_and_short_bytes_are_no_blob() {
    let holder = Host::serving(|_| Arc::new(Fixed("wrong".into()))).await;
    let asker = Host::start().await;
    let same_size = holder.hold_for(&asker, "right").await;
    let longer = holder.hold_for(&asker, "wrong and more").await;
    assert!(matches!(asker.fetch(&holder.peer(), JOB, same_size).await, Err(Failure::WrongBytes)));
    assert!(matches!(asker.fetch(&holder.peer(), JOB, longer).await, Err(Failure::Link(_))));
}

#[tokio::test]
async fn a_server_must_prove_the_holders_key() {
    let (server, asker) = join(Host::start(), Host::start()).await;
    let blob = server.hold_for(&asker, "data").await;
    let holder = Peer { address: Key::generate().address(), ..server.peer() };
    assert!(matches!(asker.fetch(&holder, JOB, blob).await, Err(Failure::Link(_))));
}

#[tokio::test]
async fn one_key_can_fetch_from_itself() {
    let host = Host::start().await;
    let blob = host.hold_for(&host, "data").await;
    assert_eq!(host.fetch(&host.peer(), JOB, blob).await.unwrap(), "data");
}

#[tokio::test]
async fn thousands_of_tiny_blobs_at_once_stay_within_the_stream_limits() {
    let (holder, asker) = join(Host::start(), Host::start()).await;
    let blobs = join_all((0..3000).map(|n| holder.hold_for(&asker, n.to_string()))).await;
    let at = holder.peer();
    let fetched = join_all(blobs.iter().map(|blob| asker.fetch(&at, JOB, *blob))).await;
    for (n, bytes) in fetched.into_iter().enumerate() {
        assert_eq!(bytes.unwrap(), n.to_string());
    }
}

/// Never gets to the bytes of `JOB`, and serves those of any other at once.
struct Stuck;

impl Shelf for Stuck {
    fn open(&self, job: JobId, _: Blob) -> Option<Chunks> {
        Some(if job == JOB {
            stream::pending().boxed()
        } else {
            stream::iter([Ok("x".into())]).boxed()
        })
    }
}

#[tokio::test]
async fn one_jobs_transfers_leave_streams_for_another_job() {
    let (holder, asker) = join(Host::serving(|_| Arc::new(Stuck)), Host::start()).await;
    let (blob, at) = (holder.hold_for(&asker, "x").await, holder.peer());
    holder.access.allow(JobId(2), asker.key.address(), &[blob.digest]);
    let mut stuck: FuturesUnordered<_> = (0..100).map(|_| asker.fetch(&at, JOB, blob)).collect();
    assert!(stuck.next().now_or_never().is_none());
    tokio::select! {
        biased;
        _ = stuck.next() => panic!("the other job waited for a transfer to be given up"),
        bytes = asker.fetch(&at, JobId(2), blob) => assert_eq!(bytes.unwrap(), "x"),
    }
}

#[tokio::test]
async fn a_peers_streams_are_limited_over_all_its_connections() {
    let (holder, greedy, other) = (Host::start().await, Host::start().await, Host::start().await);
    let first = Line::open(&greedy, &holder).await.unwrap();
    let second = Line::open(&greedy, &holder).await.unwrap();
    let open = join_all((0..STREAMS_PER_PEER).map(|_| first.stream(PROTOCOL))).await;
    assert!(open.iter().all(Option::is_some));
    assert!(first.stream(PROTOCOL).await.is_none());
    assert!(second.stream(PROTOCOL).await.is_none());
    let blob = holder.hold_for(&other, "still served").await;
    assert_eq!(other.fetch(&holder.peer(), JOB, blob).await.unwrap(), "still served");
}

#[tokio::test]
async fn a_stream_may_wait_behind_another_but_not_for_a_reader_that_takes_nothing() {
    const SIZE: usize = 4 << 20;
    let (holder, asker) = join(Host::start(), Host::start()).await;
    let blob = holder.hold_for(&asker, vec![1; SIZE]).await;
    let ask = async |line: &Line| {
        let mut stream = line.stream(PROTOCOL).await.unwrap();
        wire::write(&mut stream, Request::Get { job: JOB, blob }).await.unwrap();
        assert_eq!(wire::read::<Status>(&mut stream).await.unwrap(), Status::Sending);
        stream
    };
    let busy = Line::open(&asker, &holder).await.unwrap();
    let idle = Line::open(&asker, &holder).await.unwrap();
    let (mut slow, mut behind, mut unread) = (ask(&busy).await, ask(&busy).await, ask(&idle).await);
    let mut bytes = vec![0; SIZE];
    for piece in bytes.chunks_mut(SIZE / 32).take(12) {
        tokio::time::sleep(UNREAD / 8).await;
        slow.read_exact(piece).await.unwrap();
    }
    behind.read_exact(&mut bytes).await.unwrap();
    assert!(unread.read_exact(&mut bytes).await.is_err());
}

/// Sends one byte after each short pause.
struct Dripping;

impl Shelf for Dripping {
    fn open(&self, _: JobId, _: Blob) -> Option<Chunks> {
        let drip = |()| tokio::time::sleep(UNANSWERED / 100).map(|()| Ok("x".into()));
        Some(stream::repeat(()).then(drip).boxed())
    }
}

#[tokio::test]
async fn a_connection_that_brings_bytes_is_kept_while_an_answer_is_outstanding() {
    let (holder, asker) = join(Host::serving(|_| Arc::new(Dripping)), Host::start()).await;
    let (short, at) = (holder.hold_for(&asker, "x").await, holder.peer());
    let long = holder.hold_for(&asker, vec![0; 1 << 20]).await;
    let later = async {
        asker.fetch(&at, JOB, short).await.unwrap();
        // With these the holder refuses any new connection.
        let _lines = join_all((1..CONNECTIONS_PER_PEER).map(|_| Line::open(&asker, &holder))).await;
        let unanswered = asker.fetch(&at, JobId(2), short);
        assert!(timeout(UNANSWERED / 10, unanswered).await.is_err());
        tokio::time::sleep(UNANSWERED).await;
        asker.fetch(&at, JOB, short).await
    };
    tokio::select! {
        _ = asker.fetch(&at, JOB, long) => panic!("the long transfer ended"),
        bytes = later => assert_eq!(bytes.unwrap(), "x"),
    }
}

#[tokio::test]
async fn a_peers_connections_are_limited() {
    let (holder, greedy) = join(Host::start(), Host::start()).await;
    let mut lines = Vec::new();
    for _ in 0..CONNECTIONS_PER_PEER + 2 {
        if let Some(line) = Line::open(&greedy, &holder).await
            && line.stream(PROTOCOL).await.is_some()
        {
            lines.push(line);
        }
    }
    assert_eq!(lines.len(), CONNECTIONS_PER_PEER);
}

#[tokio::test]
async fn a_full_server_gives_a_quiet_connections_place_to_a_new_one() {
    let (holder, asker) = join(Host::start(), Host::start()).await;
    let (at, mut crowd) = (holder.peer(), Vec::new());
    let blob = holder.hold_for(&asker, "data").await;
    for _ in 0..CONNECTIONS {
        let key = Key::generate();
        holder.access.allow(JOB, key.address(), &[blob.digest]);
        let fetcher = Fetcher::new(&key, true).unwrap();
        fetcher.fetch(&at, JOB, blob, &0.into()).await.unwrap();
        crowd.push(fetcher);
    }
    // An idle connection that has been served would otherwise stay for two minutes.
    let asking = async {
        while asker.fetch(&at, JOB, blob).await.is_err() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    timeout(PATIENCE / 2, asking).await.unwrap();
}

#[tokio::test]
async fn another_version_or_a_malformed_request_ends_only_its_stream() {
    let (holder, asker) = join(Host::start(), Host::start()).await;
    let line = Line::open(&asker, &holder).await.unwrap();
    assert!(line.stream("/proctor/blob/2").await.is_none());
    let mut stream = line.stream(PROTOCOL).await.unwrap();
    stream.write_all(&[0xff; Request::BYTES]).await.unwrap();
    let answer = timeout(PATIENCE, stream.read(&mut [0])).await.unwrap();
    assert!(!matches!(answer, Ok(1)));
    assert!(line.stream(PROTOCOL).await.is_some());
}

#[tokio::test]
async fn a_port_in_use_is_refused() {
    let first = Host::start().await;
    let listen =
        Listen { bind: Some(([127, 0, 0, 1], first.server.port()).into()), advertise: vec![] };
    let (genesis, store) = (Genesis::devnet(Vec::new()), first.store.clone());
    let second = Server::start(&first.key, &genesis, &listen, Arc::default(), store).await;
    assert!(matches!(second, Err(Error::Listen { .. })));
}

#[tokio::test]
async fn loopback_is_dialled_only_on_a_local_network() {
    let (holder, asker) = join(Host::start(), Host::start()).await;
    assert!(Dialer::new(&asker.key, false).unwrap().dial(&holder.peer()).await.is_none());
    assert!(Dialer::new(&asker.key, true).unwrap().dial(&holder.peer()).await.is_some());
    let by_name = format!("/dns/localhost/tcp/{}", holder.server.port());
    assert!(resolve(&by_name, false).await.is_empty());
    assert!(!resolve(&by_name, true).await.is_empty());
}

#[test]
fn addresses_are_public_local_or_never_dialled() {
    let class = |text: &str| {
        let ip: IpAddr = text.parse().unwrap();
        (may_dial(ip, false), may_dial(ip, true))
    };
    for public in ["203.0.113.9", "2001:db8::1"] {
        assert_eq!(class(public), (true, true), "{public}");
    }
    for local in ["10.0.0.1", "192.168.1.1", "100.64.0.1", "::1", "fd00::1", "::ffff:127.0.0.1"] {
        assert_eq!(class(local), (false, true), "{local}");
    }
    for never in ["0.0.0.0", "169.254.0.1", "224.0.0.1", "255.255.255.255", "::", "fe80::1"] {
        assert_eq!(class(never), (false, false), "{never}");
    }
}

#[test]
fn advertised_addresses_take_three_forms() {
    let bound = ["10.0.0.1:7000".parse().unwrap()];
    let advertise = |text: &str| {
        Listen { bind: None, advertise: vec![text.into()] }
            .endpoints(&bound, false)
            .map(|e| e.concat())
    };
    assert_eq!(advertise("203.0.113.9").unwrap(), "/ip4/203.0.113.9/tcp/7000");
    assert_eq!(advertise("[2001:db8::1]:80").unwrap(), "/ip6/2001:db8::1/tcp/80");
    assert_eq!(advertise("host.example:81").unwrap(), "/dns/host.example/tcp/81");
    assert_eq!(advertise("/dns4/host.example/tcp/82").unwrap(), "/dns4/host.example/tcp/82");
    for bad in ["", "10.0.0.1", "host:port", "host:0", "/ip4/203.0.113.9/udp/1", "http://host"] {
        assert!(advertise(bad).is_err(), "{bad}");
    }
    assert!(Listen::default().endpoints(&bound, false).is_err());
}

#[test]
fn the_wire_format_is_pinned() {
    let blob = Blob { digest: Digest([0xab; 32]), size_bytes: 258 };
    let bytes = borsh::to_vec(&Request::Get { job: JobId(7), blob }).unwrap();
    let expected = [&[0, 7, 0, 0, 0, 0, 0, 0, 0][..], &[0xab; 32], &[2, 1, 0, 0, 0, 0, 0, 0]];
    assert_eq!((bytes.len(), bytes), (Request::BYTES, expected.concat()));
    let statuses = [Status::Sending, Status::NotIntroduced, Status::Missing];
    assert_eq!(borsh::to_vec(&statuses).unwrap(), [0, 1, 2]);
}

/// Whatever decodes is the one encoding of its value, and no more than its size is read.
fn decodes_exactly<M: Message>(bytes: &[u8], tags: u8) -> Result<(), TestCaseError> {
    let mut rest = bytes;
    let decoded = wire::read::<M>(&mut rest).now_or_never().unwrap();
    prop_assert!(bytes.len() - rest.len() <= M::BYTES);
    prop_assert_eq!(decoded.is_ok(), bytes.len() >= M::BYTES && bytes[0] < tags);
    if let Ok(message) = decoded {
        prop_assert_eq!(borsh::to_vec(&message).unwrap(), &bytes[..M::BYTES]);
    }
    Ok(())
}

#[test]
fn the_decoders_take_any_bytes() {
    let byte = prop_oneof![0..4u8, any::<u8>()];
    let outcome = property_runner().run(&proptest::collection::vec(byte, 0..120), |bytes| {
        decodes_exactly::<Request>(&bytes, 1)?;
        decodes_exactly::<Status>(&bytes, 3)
    });
    outcome.unwrap();
}
