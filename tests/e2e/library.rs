//! The library, through its public items alone.

use std::sync::mpsc::TryRecvError::Disconnected;
use std::time::Duration;

use proctor::chain::Violation;
use proctor::contract::Ending;
use proctor::{
    Devnet, ErrorKind, Event, Job, JobFile, JobId, Key, Matrix, MemoryFolder, Network, SortOptions,
    Strategy, Submission,
};

use crate::admitted::{self, PRODUCT};
use crate::folders::create;
use crate::harness::Sandbox;
use crate::programs::{CAT, add_job, with_job};

const SPIN: &str =
    r#"(module (memory (export "memory") 1) (func (export "_start") (loop (br 0))))"#;

fn among_liars() -> Devnet {
    Devnet::options().workers(3).byzantine(0.3).strategy(Strategy::Corrupt).start().unwrap()
}

/// A sweep that copies each of `texts`.
fn copies(texts: &[&str]) -> JobFile {
    let inputs = (0..).zip(texts).map(|(case, text)| (format!("in/{case}"), *text));
    let job = "tasks.copy = { module = 'cat.wat', each_file = 'in/*' }";
    JobFile::from_memory(job, inputs.chain([("cat.wat".into(), CAT)])).unwrap()
}

fn endless() -> Job<proctor::Files> {
    let job = "tasks.spin = { module = 'spin.wat', fuel = 'unlimited' }";
    Job::run(JobFile::from_memory(job, [("spin.wat", SPIN)]).unwrap())
}

fn job_of<T>(submission: &Submission<T>) -> JobId {
    let job = |event| if let Event::Job(job) = event { Some(job) } else { None };
    submission.events().find_map(job).unwrap()
}

#[track_caller]
fn refused<T: std::fmt::Debug>(outcome: proctor::Result<T>, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
}

#[test]
fn every_kind_of_job_runs_at_once_from_memory_among_liars() {
    let devnet = among_liars();
    let network = devnet.network();
    let product = network.submit(Job::matmul([[i64::MAX, 0], [1, 2]], [[1], [3]]).parts(2));
    let mixed = network.submit(Job::matmul([[1, 2]], [[0.5], [0.25]]));
    let empty = network.submit(Job::matmul([[0; 0]; 2], [[0; 3]; 0]));
    let sorted = network.submit(Job::sort(b"b\n\xff\na", SortOptions::default()));
    let copied = network.submit(Job::run(copies(&["one", "", "three"])));

    assert_eq!(product.wait().unwrap().output.to_integers().unwrap(), [i64::MAX, 7]);
    assert_eq!(mixed.wait().unwrap().output, [[1.0]].into());
    assert_eq!(empty.wait().unwrap().output, [[0; 3]; 2].into());
    assert_eq!(sorted.wait().unwrap().output, b"a\nb\n\xff\n");
    let copied = copied.wait().unwrap();
    let expected = [("copy/0", "one"), ("copy/1", ""), ("copy/2", "three")];
    assert_eq!(copied.output, expected.map(|(name, text)| (name.into(), text.into())).into());
    assert!(copied.report.to_string().contains("right unless 2 or more workers lie"));
    assert_eq!(proctor::audit(devnet.url()).unwrap().jobs, 5);

    let dir = devnet.dir().to_owned();
    devnet.stop().unwrap();
    assert!(!dir.exists());
}

#[test]
fn files_go_to_memory_and_memory_to_files() {
    let (sandbox, devnet) = (with_job("tasks.say.module = 'echo.wat'"), among_liars());
    let (network, path) = (devnet.network(), |name| sandbox.path(name));
    sandbox.write("a.csv", "1,2\n3,4\n");
    let product = network.run(Job::matmul_files(path("a.csv"), path("a.csv"))).unwrap().output;
    network.run(Job::matmul(product, [[1, 0], [0, 1]]).save_to(path("c.csv"))).unwrap();
    assert_eq!(sandbox.text("c.csv"), PRODUCT);

    let sort = Job::sort_files([path("c.csv"), path("a.csv")], SortOptions::default());
    assert_eq!(network.run(sort).unwrap().output, b"1,2\n15,22\n3,4\n7,10\n");

    let said = network.run(Job::run(JobFile::read(path("job.toml")).unwrap())).unwrap();
    assert_eq!(said.output["say"], "say\0");
    network.run(Job::run(copies(&["one"])).save_to(path("out"))).unwrap();
    assert_eq!(sandbox.text("out/copy/0"), "one");
}

#[test]
fn a_folder_comes_back_as_its_files_unless_it_could_not_be_written() {
    let (sandbox, devnet) = (Sandbox::new(), Devnet::start().unwrap());
    let run = |name: &str| {
        let file = JobFile::read(sandbox.path(&format!("{name}.toml"))).unwrap();
        devnet.network().run(Job::run(file))
    };
    add_job(&sandbox, "one", "aA", &create(16), "output_dir = true");
    assert_eq!(run("one").unwrap().output, [("one/a".into(), "aA".into())].into());
    add_job(&sandbox, "twins", "aA", &(create(16) + &create(17)), "output_dir = true");
    assert!(run("twins").unwrap_err().to_string().contains("has `a` beside `A`"));

    add_job(
        &sandbox,
        "link",
        "",
        "",
        "output_dir = true\nmounts = { '/out' = 'data' }\n[inputs]\ndata = 'data'",
    );
    sandbox.write("data/file", "");
    std::os::unix::fs::symlink("file", sandbox.path("data/link")).unwrap();
    assert!(run("link").unwrap_err().to_string().contains("is a link"));
}

#[test]
fn events_tell_of_each_task_and_a_failure_is_an_error_unless_the_job_keeps_going() {
    let devnet = among_liars();
    let file = copies(&["one", "!bad", "three"]);
    let submission = devnet.network().submit(Job::run(file.clone().keep_going(true)));
    let mut told = Vec::from_iter(submission.events().filter_map(|event| match event {
        Event::Done(done) => Some((done.task, done.bytes.unwrap().to_vec())),
        Event::Failed(failure) => Some((failure.task, failure.reason.into_bytes())),
        _ => None,
    }));
    told.sort();
    let expected = [("copy/0", "one"), ("copy/1", "exited with status 3"), ("copy/2", "three")];
    assert_eq!(told, expected.map(|(task, text)| (task.into(), text.into())));
    let finished = submission.wait().unwrap();
    assert_eq!(Vec::from_iter(finished.output.keys()), ["copy/0", "copy/2"]);
    assert_eq!((&*finished.report.failed[0].task, finished.advice), ("copy/1", None));

    let error = devnet.network().run(Job::run(file)).unwrap_err();
    assert!(error.to_string().contains("`copy/1` exited with status 3"), "{error}");
    assert_eq!((error.kind(), error.report().unwrap().failed.len()), (ErrorKind::Failed, 1));
}

#[test]
fn events_that_nobody_reads_hold_nothing_up() {
    let (devnet, text) = (Devnet::start().unwrap(), "a".repeat(60_000));
    let finished = devnet.network().run(Job::run(copies(&[&*text; 40]))).unwrap();
    assert_eq!(finished.output.values().filter(|it| **it == text).count(), 40);
}

#[test]
fn a_job_that_is_cancelled_or_dropped_ends_on_chain() {
    let (sandbox, devnet) = (Sandbox::new(), Devnet::start().unwrap());
    let submission = devnet.network().submit(endless());
    let job = job_of(&submission);
    submission.canceller().cancel();
    let error = submission.wait().unwrap_err();
    assert_eq!((error.kind(), error.report().unwrap().job), (ErrorKind::Cancelled, Some(job)));

    let submission = devnet.network().submit(endless().lease(Duration::from_secs(3600)));
    let (dropped, mut events) = (job_of(&submission), submission.events());
    drop(submission);
    assert_eq!(
        std::iter::repeat_with(|| events.try_next()).find_map(Result::err),
        Some(Disconnected)
    );
    for job in [job, dropped] {
        let status = sandbox.run(&format!("status {job} --json --node {}", devnet.url())).json();
        assert_eq!(status["ending"], serde_json::json!(Ending::Cancelled));
    }
}

#[test]
fn a_job_fails_when_its_devnet_is_dropped() {
    let devnet = Devnet::start().unwrap();
    let (network, running) = (devnet.network(), devnet.network().submit(endless()));
    job_of(&running);
    drop(devnet);
    for error in [running.wait(), network.run(endless())].map(Result::unwrap_err) {
        assert_eq!(
            (error.kind(), &*error.to_string()),
            (ErrorKind::Failed, "the job's devnet has stopped")
        );
    }
}

#[test]
fn a_job_from_memory_leaves_no_file_even_if_it_is_cancelled_before_it_begins() {
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let network = Network::nodes([mute.local_addr().unwrap().to_string()]).key(Key::generate());
    let file = copies(&["one"]);
    let input = file.paths().next().unwrap().to_owned();
    let submission = network.submit(Job::run(file));
    let _connecting = mute.accept().unwrap();
    assert!(input.exists());
    drop(submission);
    assert!(!input.exists());
}

#[tokio::test]
async fn nothing_panics_within_a_runtime_and_a_submission_is_a_future() {
    let devnet = Devnet::start().unwrap();
    let network = devnet.network().connect().unwrap();
    let awaited = tokio::spawn(network.submit(Job::matmul([[2]], [[3]]))).await.unwrap();
    let blocked = network.run(Job::matmul([[2]], [[3]]));
    assert_eq!([awaited, blocked].map(|it| it.unwrap().output.to_floats()), [[6.0]; 2]);
    let planned = network.dry_run(Job::run(copies(&["one"]))).unwrap();
    assert!(planned.description.contains("2 executions"));
    assert_eq!(proctor::audit(devnet.dir()).unwrap().jobs, 2);
    let unchecked = proctor::Auditor::open(devnet.dir()).await.unwrap().passed();
    assert!(unchecked.unwrap_err().to_string().contains("not been checked"));
    let nothing = Job::sort_files([""; 0], SortOptions::default());
    assert_eq!(futures::executor::block_on(async { network.run(nothing) }).unwrap().output, b"");
}

#[test]
fn a_result_is_delivered_to_another_key() {
    let (devnet, target) = (among_liars(), Key::generate());
    let job = Job::sort("b\na\n", SortOptions::default()).deliver_to(target.address());
    let source = devnet.network().submit(job);
    let received = devnet.network().key(target).run(Job::receive(job_of(&source))).unwrap();
    assert_eq!(received.output[MemoryFolder::RESULT], "a\nb\n");
    source.wait().unwrap();
}

#[test]
fn a_network_with_admission_takes_a_key_file() {
    let admitting = admitted::Network::new();
    admitting.account("sam", "--submitter");
    admitting.account("wendy", "--worker");
    let _worker = admitting.worker("wendy");
    let network = Network::nodes([&admitting.url]);
    refused(network.clone().connect(), "admitted keys only");
    refused(network.clone().key(Key::generate()).run(Job::matmul([[1]], [[1]])), "not admitted");

    let mut listen = proctor::Listen::default();
    listen.bind = Some(([127, 0, 0, 1], 0).into());
    let network = network.key_file(admitting.sandbox.path("sam.key")).listen(listen);
    assert_eq!(network.run(Job::matmul([[2]], [[4]])).unwrap().output, [[8]].into());
}

#[test]
fn a_damaged_log_fails_its_audit() {
    let sandbox = Sandbox::new();
    let network = Network::standalone(Devnet::options().dir(sandbox.path("chain")));
    network.key(Key::generate()).run(Job::matmul([[1]], [[1]])).unwrap();
    assert_eq!(proctor::audit(sandbox.path("chain")).unwrap().jobs, 1);
    let mut log = std::fs::read(sandbox.path("chain/chain.log")).unwrap();
    let middle = log.len() / 2;
    log[middle] ^= 1;
    sandbox.write("damaged.log", log);
    let error = proctor::audit(sandbox.path("damaged.log")).unwrap_err();
    assert!(error.kind() == ErrorKind::Failed && error.downcast_ref::<Violation>().is_some());
    refused(proctor::audit(sandbox.path("missing")), "missing");
}

#[test]
fn bad_input_is_refused_by_name() {
    let network = Network::standalone(Devnet::options());
    let one = || Job::matmul([[1]], [[1]]);
    refused(Matrix::from_floats(2, 2, vec![0.0; 3]).map_err(Into::into), "no 2×2 matrix");
    refused(network.run(Job::matmul([[1, 2]], [[1, 2]])), "do not match");
    refused(network.run(Job::matmul([[1.0]], [[0.0, f64::NAN]])), "column 2 of the right factor");
    refused(network.run(Job::matmul([[i64::MAX]], [[2]])), "could overflow");
    refused(network.run(one().parts(0)), "at least one part");
    refused(network.run(one().lease(Duration::ZERO)), "from a millisecond");
    refused(network.run(one().deliver_to(Key::generate().address())), "running network");
    refused(network.run(Job::receive(JobId(1))), "running network");
    refused(network.dry_run(one()), "only a job file");
    refused(Network::standalone(Devnet::options().byzantine(-1.0)).run(one()), "from 0 to 1");
    refused(Devnet::options().workers(1000).start(), "at most 256");
    refused(Devnet::options().min_slots(0).start(), "slots");
    refused(Network::nodes(["://"]).connect(), "://");
    let for_another = Job::run(copies(&["a"]).keep_going(true)).deliver_to(Default::default());
    refused(Network::nodes(["://"]).run(for_another), "cannot keep going");

    let read =
        |files: &[(&str, &str)]| JobFile::from_memory("tasks.a.module = 'a.wat'", files.to_vec());
    assert_eq!(read(&[]).unwrap_err().to_string(), "job.toml: line 1: a.wat does not exist");
    refused(read(&[("a.wat", CAT), ("./a.wat", CAT)]), "taken by another file");
    let sandbox = Sandbox::new();
    let outside = sandbox.path("outside");
    let climbing = format!("../../../../../../../..{}", outside.display());
    for path in [outside.to_str().unwrap(), &climbing, ""] {
        refused(read(&[("a.wat", CAT), (path, "")]), "relative path without `..`");
    }
    assert!(!outside.exists());
}
