//! The target `transaction`: any operations under good signatures, and its seeds.

use std::error::Error;
use std::sync::LazyLock;

use proctor_chain_sim::{Audit, Chain, Executed, Genesis, Key, Transaction};
use proctor_contract::{
    AttemptId, Blob, Bound, Digest, Event, Graph, Input, JobId, Kind, Operation, Submission, Task,
    TaskId, Terms, Trouble,
};

use crate::seeds::Seeds;

const MOST_BLOCKS: usize = 32;
/// 100 ms for each block, so that a short script takes long enough for moves and silences.
const SLOW_PAUSE: u8 = 25;
const JOB: JobId = JobId(1);
const BLOB: Blob = Blob { digest: Digest([1; 32]), size_bytes: 1 };

static KEYS: LazyLock<[Key; 3]> = LazyLock::new(|| [0, 1, 2].map(|n| Key::from_seed([n; 32])));

/// It starts with rules 1, so that an input can do anything before an Upgrade and after it.
static GENESIS: LazyLock<Genesis> = LazyLock::new(|| {
    let mut genesis = Genesis::devnet(vec![(&KEYS[0]).into()]);
    (genesis.nonce, genesis.params.rules) = (Digest::default(), 1);
    genesis
});

/// A transaction, and also a run of blocks that hold any operations under good signatures. The
/// contract must take those, and both of the audit's checkers must agree with it.
pub(crate) fn target(bytes: &[u8]) {
    if let Ok(transaction) = Transaction::from_bytes(bytes) {
        assert_eq!(transaction.to_bytes(), bytes, "a transaction has one encoding");
    }
    let blocks = play(bytes).iter().map(|executed| executed.sealed.to_bytes()).collect();
    let mut audit = Audit::new(GENESIS.clone()).expect("the genesis is sound");
    audit.extend(blocks, |_, _| {});
    assert_eq!(audit.verdict().violation, None);
}

/// Makes a block of each sender, pause and operations that `bytes` start with.
fn play(mut bytes: &[u8]) -> Vec<Executed> {
    let mut chain = Chain::new(GENESIS.clone()).expect("the genesis is sound");
    let (id, mut blocks) = (chain.id(), Vec::new());
    while blocks.len() < MOST_BLOCKS
        && let Ok((sender, pause, operations)) =
            <(u8, u8, Vec<Operation>) as borsh::BorshDeserialize>::deserialize(&mut bytes)
    {
        let (key, salt) = (&KEYS[usize::from(sender) % KEYS.len()], blocks.len() as u32);
        let Ok(signed) = Transaction::sign(key, &id, 0, salt, operations).verify(&id) else {
            break;
        };
        let Ok(executed) = chain.produce(&KEYS[0], 4 * u64::from(pause), vec![signed]) else {
            break;
        };
        chain.state().notices(&executed.receipt.events);
        blocks.push(executed);
    }
    blocks
}

/// Each block's sender and operations.
type Script = Vec<(u8, Vec<Operation>)>;

/// A job of two tasks for each kind of first task, and two sweeps with a worker that stalls. It
/// fails if they stop short of the events to which mutations alone would hardly take them.
pub(crate) fn seeds() -> Seeds {
    let (outputs, relays) = (1, 1);
    let dealt = [
        Kind::Compute { outputs },
        Kind::Relay,
        Kind::Listed { outputs, relays },
        Kind::Fallible { outputs, relays },
    ];
    let kinds = [Kind::Voted { outputs }, Kind::Checked { outputs }];
    let voted = kinds
        .into_iter()
        .flat_map(|kind| [Bound::BIT, u32::MAX].map(|lead| voted_script(kind, lead)));
    let seeds = dealt.map(dealt_script).into_iter().chain(voted).map(|script| encode(script, 1));
    let seeds = seeds.chain([1_000, 120_000].map(|ms| encode(moving_script(ms), SLOW_PAUSE)));
    let seeds = seeds.collect::<Result<Vec<_>, _>>()?;

    let blocks = seeds.iter().flat_map(|seed| play(seed));
    let events: Vec<Event> = blocks.flat_map(|executed| executed.receipt.events).collect();
    let wanted: [fn(&Event) -> bool; 7] = [
        |event| matches!(event, Event::Decided { .. }),
        |event| matches!(event, Event::Ticket { .. }),
        |event| matches!(event, Event::Barred { .. }),
        |event| matches!(event, Event::Moved { .. }),
        |event| matches!(event, Event::Overtaken { .. }),
        |event| matches!(event, Event::Silent { .. }),
        |event| matches!(event, Event::Resting { .. }),
    ];
    if let Some(place) = wanted.iter().position(|is| !events.iter().any(is)) {
        return Err(format!("the seeds no longer reach the wanted event number {place}").into());
    }
    Ok(seeds)
}

fn encode(script: Script, pause: u8) -> Result<Vec<u8>, Box<dyn Error>> {
    let blocks = script.into_iter().map(|(sender, said)| borsh::to_vec(&(sender, pause, said)));
    Ok(blocks.collect::<Result<Vec<_>, _>>()?.concat())
}

fn attempt(task: u32, number: u32) -> AttemptId {
    AttemptId { job: JOB, task: TaskId(task), number }
}

fn path(first: Kind, second: Kind) -> Box<Submission> {
    let tasks = vec![
        Task::new(first, 0, vec![Input::Source { index: 0 }]),
        Task::new(second, 1, vec![Input::Output { task: TaskId(0), port: 0 }]),
    ];
    Box::new(Submission {
        tag: 1,
        target: KEYS[0].address(),
        endpoints: Vec::new(),
        spec: BLOB,
        needs: Default::default(),
        terms: Terms::default(),
        graph: Graph { inputs: vec![BLOB], tasks },
    })
}

/// Two workers, both of which send every reply.
fn dealt_script(kind: Kind) -> Script {
    let register = Operation::Register { endpoints: Vec::new() };
    let done =
        |task, number| Operation::Done { attempt: attempt(task, number), outputs: vec![BLOB] };
    let reject = Operation::Reject { attempt: attempt(1, 0), inputs: vec![TaskId(0)] };
    let mut blocks = vec![(1, vec![register.clone()]), (2, vec![register])];
    blocks.push((0, vec![Operation::Submit(path(kind, Kind::Compute { outputs: 1 }))]));
    for operation in [Operation::Claim { job: JOB }, done(0, 0), reject, done(0, 1), done(1, 1)] {
        blocks.extend([(1, vec![operation.clone()]), (2, vec![operation])]);
    }
    blocks.push((0, vec![Operation::Accept { attempt: attempt(1, 1) }]));
    blocks
}

/// Two workers with one slot. The second answers nothing, and the first whatever may be its own.
fn moving_script(silence_ms: u32) -> Script {
    let mut submission = path(Kind::Relay, Kind::Relay);
    let task = |step| Task::new(Kind::Compute { outputs: 1 }, step, Vec::new());
    submission.graph.tasks = (0..4).map(task).collect();
    submission.terms.fetch_ms = 500;
    let join = |silence_ms| {
        vec![
            Operation::Register { endpoints: Vec::new() },
            Operation::Heartbeat { slots: 1, silence_ms },
        ]
    };
    let mut blocks = vec![(0, vec![Operation::Upgrade { rules: 2 }])];
    blocks.extend([(1, join(120_000)), (2, join(silence_ms))]);
    blocks.push((0, vec![Operation::Submit(submission)]));
    blocks.extend([1, 2].map(|sender| (sender, vec![Operation::Claim { job: JOB }])));
    let attempts = || (0..4).flat_map(|task| (0..2).map(move |number| attempt(task, number)));
    for _ in 0..12 {
        let done = attempts().map(|attempt| Operation::Done { attempt, outputs: vec![BLOB] });
        blocks.push((1, done.collect()));
        blocks.push((0, attempts().map(|attempt| Operation::Accept { attempt }).collect()));
    }
    blocks.push((2, vec![Operation::Rest { trouble: Trouble::Unreachable }]));
    blocks
}

/// Three workers, each of which answers whatever attempt may be its own. The first vote is wrong.
fn voted_script(kind: Kind, lead: u32) -> Script {
    let everyone = |said: Vec<Operation>| [0, 1, 2].map(|sender| (sender, said.clone()));
    let (submission, bound) =
        (path(kind, Kind::Fallible { outputs: 1, relays: 0 }), Bound::new(1, lead));
    let mut blocks = Script::from(everyone(vec![Operation::Register { endpoints: Vec::new() }]));
    blocks.push((0, vec![Operation::Upgrade { rules: 2 }]));
    blocks.push((0, vec![Operation::SubmitVoted { submission, bound }]));
    blocks.extend(everyone(vec![Operation::Claim { job: JOB }]));
    let done = |task, number, outputs| Operation::Done { attempt: attempt(task, number), outputs };
    let wrong = Blob { size_bytes: 2, ..BLOB };
    blocks.extend(everyone(vec![done(0, 0, vec![wrong])]));
    for number in 1..5 {
        let no = Operation::Reject { attempt: attempt(0, number), inputs: Vec::new() };
        let judges_the_first_claim = matches!(kind, Kind::Checked { .. }) && number < 3;
        let vote = if judges_the_first_claim { no } else { done(0, number, vec![BLOB]) };
        blocks.extend(everyone(vec![vote, done(0, number, vec![BLOB; 2])]));
    }
    blocks.extend(everyone(vec![done(1, 0, vec![BLOB])]));
    blocks.push((0, vec![Operation::Accept { attempt: attempt(1, 0) }]));
    blocks
}
