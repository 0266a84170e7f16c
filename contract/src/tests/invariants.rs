//! Random operations, sound and unsound, on several jobs at once. Then the faults stop, and every
//! job must end. A failure prints its seed.

use std::collections::BTreeSet;

use proptest::prelude::{ProptestConfig, proptest};
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::votes::{CHECKED, FALLIBLE, RIGHT, VOTED, ledger, submit_voted};
use super::*;

const WORKERS: u8 = 5;
const JOBS: u64 = 3;

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn random_operations_keep_the_invariants_and_every_job_ends(seed: u64) {
        play_out(seed, 0);
    }

    #[test]
    fn random_operations_keep_the_invariants_of_voted_jobs_too(seed: u64) {
        play_out(seed, JOBS - 1);
    }
}

/// The first `voted` jobs are voted, and share their workers' queues with the others.
fn play_out(seed: u64, voted: u64) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let delays: &[u16] = if voted > 0 { &[0, 0, 1, 2] } else { &[0, 1, 2] };
    let params = Params { draw_delay: *delays.choose(&mut random).unwrap(), ..Params::default() };
    let mut rig = Rig { seed: seed >> 1, ..Rig::new(params, WORKERS) };
    let job = |tag| if tag < voted { random_voted_job } else { random_job };
    let jobs: Vec<_> = (0..JOBS).map(|tag| job(tag)(tag, &mut random)).collect();
    rig.play(jobs.clone());
    for _ in 0..150 {
        let requests: Vec<_> =
            (0..6).filter_map(|_| random_request(&rig, &jobs, &mut random)).collect();
        rig.now_ms += [0, 0, 10, 150].choose(&mut random).unwrap();
        rig.proposer = worker(random.random_range(0..4));
        checked_block(&mut rig, &requests, &mut random);
        (voted + 1..=JOBS).for_each(|job| check_wavefront(&rig, JobId(job)));
    }
    behave(&mut rig);
    for (summary, (_, job)) in rig.state.summaries().iter().zip(&jobs) {
        if let Some((submission, Some(bound))) = job.submission() {
            ledger::check(&rig, summary.job, &submission.graph, bound);
            continue;
        }
        let ending = summary.ending.unwrap();
        // A last pass can have been spent before the faults stopped.
        let was_earned = matches!(ending, Ending::TaskFailed { .. } | Ending::NoHonestWorker);
        assert!(ending == Ending::Finished || was_earned, "{summary:?}");
    }
}

fn random_voted_job(tag: u64, random: &mut ChaCha8Rng) -> Request {
    let mut graph = independent(0);
    for task in 0..random.random_range(1..12) {
        let kind = *[VOTED, VOTED, CHECKED, FALLIBLE].choose(random).unwrap();
        let may_read =
            |maker: &u32| kind == FALLIBLE || graph.tasks[*maker as usize].kind != FALLIBLE;
        let earlier = (0..task).filter(may_read).filter(|_| random.random_bool(0.4));
        let mut inputs: Vec<_> =
            earlier.map(|task| Input::Output { task: TaskId(task), port: 0 }).collect();
        inputs.push(Input::Source { index: 0 });
        graph.push(Task::new(kind, task, inputs));
    }
    let bound = Bound {
        liars: random.random_range(0..3),
        tolerate_ppm: *[0, 400_000].choose(random).unwrap(),
        // Among five workers, only a lead of a bit or two is cheaper than a count.
        lead: *[1, Bound::BIT, 2 * Bound::BIT, u32::MAX].choose(random).unwrap(),
    };
    let (max_stretch, pause_factor) = (1 << random.random_range(0..5), random.random_range(0..3));
    let terms = Terms { max_stretch, pause_factor, patience_ms: 1 << 30, ..terms(random) };
    submit_voted(tag, graph, terms, bound)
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
    submit(tag, graph, Terms { patience_ms: 1 << 32, ..terms(random) })
}

/// Only a long allowance leaves time for moves, measured times and silences.
fn terms(random: &mut ChaCha8Rng) -> Terms {
    let policy = *[Policy::Auto, Policy::Auto, Policy::Rollback].choose(random).unwrap();
    Terms { policy, run_ms: *[60, 3_000].choose(random).unwrap(), ..super::terms() }
}

fn random_request(rig: &Rig, jobs: &[Request], random: &mut ChaCha8Rng) -> Option<Request> {
    let (number, job) = (random.random_range(0..WORKERS), JobId(random.random_range(0..=JOBS)));
    let past = rig.history.iter().rev().take(40).filter_map(Event::attempt).collect::<Vec<_>>();
    let past = past.choose(random).copied();
    Some(match random.random_range(0..45) {
        0 => (worker(number), Operation::Leave),
        1 => (worker(number), Operation::Withdraw { job }),
        2..5 => register(number),
        5..14 => (worker(number), Operation::Claim { job }),
        14 => (TARGET, Operation::Accept { attempt: past?.0 }),
        15..18 => (TARGET, Operation::RejectOutput { attempt: past?.0 }),
        18..21 => (TARGET, Operation::Retry { job, pass: rig.state.summary(job)?.tally.passes }),
        21 => (worker(number), Operation::Done { attempt: past?.0, outputs: vec![RIGHT] }),
        22..26 => heartbeat(number, random.random_range(1..3), 1_000),
        26 if random.random_bool(0.2) => {
            (worker(number), Operation::Rest { trouble: Trouble::Unreachable })
        }
        27 if random.random_bool(0.2) => (TARGET, Operation::Watch { job }),
        _ => random_reply(rig, jobs, random)?,
    })
}

fn random_reply(rig: &Rig, jobs: &[Request], random: &mut ChaCha8Rng) -> Option<Request> {
    let (&attempt, &worker) = *rig.open.iter().collect::<Vec<_>>().choose(random)?;
    let assignment = rig.state.assignment(attempt).unwrap();
    let (submission, bound) = jobs[attempt.job.0 as usize - 1].1.submission()?;
    // Anyone may be slow or lack an input, but only a job's liars vote wrongly on a Voted task.
    let is_honest = submission.graph.tasks[attempt.task.index()].kind == VOTED
        && bound.is_some_and(|bound| u32::from(worker.0[0]) >= bound.liars);
    let reply = match random.random_range(0..20) {
        0 | 7.. if is_honest => honest_done(&assignment, RIGHT),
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
            use Operation::{Accept, Done, Fail, Reject, RejectOutput, Retry};
            let is_verdict =
                matches!(operation, Accept { .. } | RejectOutput { .. } | Retry { .. });
            !is_verdict && !matches!(operation, Done { .. } | Fail { .. } | Reject { .. })
        });
    replies.shuffle(random);
    others.append(&mut replies);
    assert_eq!(
        twin.block(&others),
        Applied { events: applied.events.clone(), refusals: Vec::new() }
    );
    assert!(twin.state == rig.state);

    assert!(rig.state.next_deadline_ms().is_none_or(|due_ms| due_ms > rig.now_ms));
    let overdue = rig.history.iter().filter(|event| matches!(event, Event::Overdue { .. }));
    let mut queued = rig.open.clone();
    for (attempt, _) in overdue.filter_map(Event::attempt) {
        queued.remove(&attempt);
    }
    for status in rig.state.workers() {
        let own = queued.values().filter(|assignee| **assignee == status.address);
        assert_eq!(status.queued as usize, own.count());
    }
    for attempt in rig.open.keys() {
        let assignment = rig.state.assignment(*attempt).unwrap();
        assert!(assignment.inputs.iter().all(|input| !input.offers.is_empty()), "{assignment:?}");
    }
    let told = rig.state.notices(&applied.events).into_iter();
    for (audience, notice) in
        told.filter(|(_, notice)| matches!(notice, Notice::Assigned(_) | Notice::Shown(_)))
    {
        let Audience::Account(account) = audience else { panic!("{notice:?}") };
        assert!(rig.state.standing(&account).contains(&notice));
    }
}

/// R9 and R17, from the events alone: outside passes, a task is awaited at most once, and is open
/// only while all its predecessors stand.
fn check_wavefront(rig: &Rig, job: JobId) {
    let Some(graph) = rig.state.graph(job) else { return };
    let mut finished = BTreeSet::new();
    let (mut sealed, mut overdue) = (BTreeSet::new(), BTreeSet::new());
    for event in rig.history.iter().filter(|event| event.job() == Some(job)) {
        match *event {
            Event::PassStarted { .. } => return,
            Event::Overdue { attempt, .. } => assert!(overdue.insert(attempt)),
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
    let (mut awaited, mut workers) = (BTreeSet::new(), BTreeSet::new());
    for (attempt, worker) in rig.open.iter().filter(|(attempt, _)| attempt.job == job) {
        let task = attempt.task;
        assert!(overdue.contains(attempt) || awaited.insert(task));
        assert!(workers.insert((task, worker)) && !finished.contains(&task));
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
            honest_done(&assignment, sealed.map_or(RIGHT, |offer| offer.blob))
        }
        Notice::Lapsed(job) => Operation::Claim { job },
        Notice::Delivered(delivery) => Operation::Accept { attempt: delivery.attempt },
        Notice::PassEnded { job, pass } => Operation::Retry { job, pass },
        _ => return None,
    })
}
