//! Random operations, sound and unsound, on several jobs at once. Then the faults stop, and every
//! job must end. A failure prints its seed.

use std::collections::BTreeSet;

use proptest::prelude::{ProptestConfig, proptest};
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::*;

const WORKERS: u8 = 5;
const JOBS: u64 = 3;

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn random_operations_keep_the_invariants_and_every_job_ends(seed: u64) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let params = Params { draw_delay: random.random_range(0..3), ..Params::default() };
        let mut rig = Rig { seed: seed >> 1, ..Rig::new(params, WORKERS) };
        rig.play((0..JOBS).map(|tag| random_job(tag, &mut random)).collect::<Vec<_>>());
        for _ in 0..150 {
            let requests: Vec<_> = (0..6).filter_map(|_| random_request(&rig, &mut random)).collect();
            rig.now_ms += [0, 0, 10, 150].choose(&mut random).unwrap();
            rig.proposer = worker(random.random_range(0..4));
            checked_block(&mut rig, &requests, &mut random);
        }
        behave(&mut rig);
        for summary in rig.state.summaries() {
            let ending = summary.ending.unwrap();
            // A last pass can have been spent before the faults stopped.
            let was_earned = matches!(ending, Ending::TaskFailed { .. } | Ending::NoHonestWorker);
            assert!(ending == Ending::Finished || was_earned, "{summary:?}");
        }
    }
}

fn random_job(tag: u64, random: &mut ChaCha8Rng) -> Request {
    let mut graph = independent(0);
    for task in 0..random.random_range(1..8) {
        let kinds = [
            Kind::Relay,
            COMPUTE,
            Kind::Carry { outputs: 2 },
            Kind::Fallible { outputs: 1, relays: 1 },
            Kind::Listed { outputs: 1, relays: 2 },
        ];
        let earlier = (0..task).filter(|_| random.random_bool(0.4));
        let mut inputs: Vec<_> =
            earlier.map(|task| Input::Output { task: TaskId(task), port: 0 }).collect();
        inputs.push(Input::Source { index: 0 });
        graph.push(Task::new(*kinds.choose(random).unwrap(), task, inputs));
    }
    let policy = if random.random() { Policy::Auto } else { Policy::Rollback };
    submit(tag, graph, Terms { policy, patience_ms: 1 << 32, ..terms() })
}

fn random_request(rig: &Rig, random: &mut ChaCha8Rng) -> Option<Request> {
    let (number, job) = (random.random_range(0..WORKERS), JobId(random.random_range(0..=JOBS)));
    let past = rig.history.iter().rev().take(40).filter_map(Event::attempt).collect::<Vec<_>>();
    let past = past.choose(random).copied();
    Some(match random.random_range(0..40) {
        0 => (worker(number), Operation::Leave),
        1 => (worker(number), Operation::Withdraw { job }),
        2..5 => register(number),
        5..14 => (worker(number), Operation::Claim { job }),
        14 => (TARGET, Operation::Accept { attempt: past?.0 }),
        15..18 => (TARGET, Operation::RejectOutput { attempt: past?.0 }),
        18..21 => (TARGET, Operation::Retry { job, pass: rig.state.summary(job)?.tally.passes }),
        21 => (worker(number), Operation::Done { attempt: past?.0, outputs: vec![blob(1)] }),
        _ => random_reply(rig, random)?,
    })
}

fn random_reply(rig: &Rig, random: &mut ChaCha8Rng) -> Option<Request> {
    let (&attempt, &worker) = *rig.open.iter().collect::<Vec<_>>().choose(random)?;
    let assignment = rig.state.assignment(attempt).unwrap();
    let reply = match random.random_range(0..20) {
        0 => {
            let inputs = assignment.inputs.iter().map(|input| input.offers[0].blob);
            Operation::Fail { attempt, outputs: [blob(9)].into_iter().chain(inputs).collect() }
        }
        1..7 => {
            let named = assignment.inputs.iter().filter_map(|input| input.from);
            Operation::Reject { attempt, inputs: named.filter(|_| random.random()).collect() }
        }
        7 => Operation::Done { attempt, outputs: vec![blob(7); random.random_range(0..4)] },
        _ => honest_done(&assignment, blob(random.random_range(0..2))),
    };
    Some((worker, reply))
}

/// Makes a block, and makes it again from a snapshot without the refused operations and with the
/// replies in another order (R1, R13).
fn checked_block(rig: &mut Rig, requests: &[Request], random: &mut ChaCha8Rng) {
    let state = borsh::from_slice(&borsh::to_vec(&rig.state).unwrap()).unwrap();
    let mut twin = Rig { state, open: rig.open.clone(), history: Vec::new(), ..*rig };
    let applied = rig.block(requests);
    let is_refused = |index: &usize| applied.refusals.iter().any(|(refused, _)| refused == index);
    let kept = (0..requests.len()).filter(|index| !is_refused(index));
    let (mut others, mut replies): (Vec<_>, Vec<_>) =
        kept.map(|index| requests[index].clone()).partition(|(_, operation)| {
            use Operation::{Claim, Leave, Register, Withdraw};
            matches!(operation, Claim { .. } | Leave | Register { .. } | Withdraw { .. })
        });
    replies.shuffle(random);
    others.append(&mut replies);
    assert_eq!(
        twin.block(&others),
        Applied { events: applied.events.clone(), refusals: Vec::new() }
    );
    assert!(twin.state == rig.state);

    assert!(rig.state.next_deadline_ms().is_none_or(|due_ms| due_ms > rig.now_ms));
    for status in rig.state.workers() {
        assert_eq!(status.queued as usize, rig.load(status.address.0[0]));
    }
    for attempt in rig.open.keys() {
        let assignment = rig.state.assignment(*attempt).unwrap();
        assert!(assignment.inputs.iter().all(|input| !input.offers.is_empty()), "{assignment:?}");
    }
    let told = rig.state.notices(&applied.events).into_iter();
    for (audience, notice) in told.filter(|(_, notice)| matches!(notice, Notice::Assigned(_))) {
        let Audience::Account(account) = audience else { panic!("{notice:?}") };
        assert!(rig.state.standing(&account).contains(&notice));
    }
    for job in (1..=JOBS).map(JobId) {
        check_wavefront(rig, job);
    }
}

/// R9 and R17, from the events alone: outside passes, a task is open at most once, and only while
/// all its predecessors stand.
fn check_wavefront(rig: &Rig, job: JobId) {
    let Some(graph) = rig.state.graph(job) else { return };
    let mut finished = BTreeSet::new();
    let mut sealed = BTreeSet::new();
    for event in rig.history.iter().filter(|event| event.job() == Some(job)) {
        match *event {
            Event::PassStarted { .. } => return,
            Event::Done { attempt: AttemptId { task, .. }, failed: false, .. } => {
                let is_listed = matches!(graph.tasks[task.index()].kind, Kind::Listed { .. });
                finished.extend((!is_listed || sealed.contains(&task)).then_some(task));
            }
            Event::Sealed { task, failed: false, .. } => {
                assert!(sealed.insert(task) && finished.insert(task));
            }
            Event::RolledBack { attempt, .. } => assert!(finished.remove(&attempt.task)),
            _ => {}
        }
    }
    let mut open = BTreeSet::new();
    for task in rig.open.keys().filter(|attempt| attempt.job == job).map(|attempt| attempt.task) {
        assert!(open.insert(task) && !finished.contains(&task));
        assert!(
            graph.tasks[task.index()].predecessors().iter().all(|task| finished.contains(task))
        );
    }
}

/// Everyone does as their notices say, until no job runs.
fn behave(rig: &mut Rig) {
    let claims =
        |number| (1..=JOBS).map(move |job| (worker(number), Operation::Claim { job: JobId(job) }));
    rig.block(&(0..WORKERS).map(register).chain((0..WORKERS).flat_map(claims)).collect::<Vec<_>>());
    for round in 0..2_000 {
        let Some(due_ms) = rig.state.next_deadline_ms() else { return };
        let accounts = (0..WORKERS).map(worker).chain([TARGET]);
        let answers = |account| {
            let notices = rig.state.standing(&account).into_iter();
            notices.filter_map(move |notice| Some((account, answer(notice)?)))
        };
        let requests: Vec<_> = accounts.flat_map(answers).collect();
        if requests.is_empty() && !rig.state.awaits_beacon() {
            rig.now_ms = due_ms;
        }
        rig.proposer = worker((round % 4) as u8);
        rig.block(&requests);
    }
    panic!("a job hangs: {:?}", rig.state.summaries());
}

fn answer(notice: Notice) -> Option<Operation> {
    Some(match notice {
        Notice::Assigned(assignment) => {
            let sealed = match &assignment.duty {
                Duty::Run { copies, .. } => copies.first().and_then(|copy| copy.offers.first()),
                _ => None,
            };
            honest_done(&assignment, sealed.map_or(blob(0), |offer| offer.blob))
        }
        Notice::Lapsed(job) => Operation::Claim { job },
        Notice::Delivered(delivery) => Operation::Accept { attempt: delivery.attempt },
        Notice::PassEnded { job, pass } => Operation::Retry { job, pass },
        _ => return None,
    })
}
