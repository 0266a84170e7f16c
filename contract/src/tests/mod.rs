//! The rules of `docs/protocol.md`, each under its number, and a rig that plays them out.

mod accounts;
mod draws;
mod invariants;
mod lists;
mod moving;
mod passes;
mod rollback;
mod time;
mod upgrade;
mod votes;

use std::collections::BTreeMap;

use sha3::{Digest as _, Sha3_256};

use crate::*;

const OPERATOR: Address = Address([250; 32]);
const SOURCE: Address = Address([251; 32]);
const TARGET: Address = Address([252; 32]);
const JOB: JobId = JobId(1);
const COMPUTE: Kind = Kind::Compute { outputs: 1 };

/// An operation and its sender.
type Request = (Address, Operation);

fn worker(number: u8) -> Address {
    Address([number; 32])
}

const fn blob(name: u8) -> Blob {
    Blob { digest: Digest([name; 32]), size_bytes: 10 }
}

fn beacon(seed: u64) -> Digest {
    Digest(Sha3_256::digest(seed.to_le_bytes()).into())
}

/// Tasks of one kind, each with its predecessors. One that has none reads the job's input.
fn graph(kind: Kind, predecessors: &[&[u32]]) -> Graph {
    let task = |earlier: &&[u32]| {
        let outputs = earlier.iter().map(|task| Input::Output { task: TaskId(*task), port: 0 });
        let source = earlier.is_empty().then_some(Input::Source { index: 0 });
        Task::new(kind, 0, outputs.chain(source).collect())
    };
    Graph { inputs: vec![blob(200)], tasks: predecessors.iter().map(task).collect() }
}

/// Tasks that have nothing to do with each other.
fn independent(tasks: usize) -> Graph {
    graph(COMPUTE, &vec![&[][..]; tasks])
}

/// An allowance of 100 ms, and leases that outlast every test.
fn terms() -> Terms {
    Terms {
        policy: Policy::Rollback,
        run_ms: 60,
        fetch_ms: 40,
        source_lease_ms: 1 << 32,
        target_lease_ms: 1 << 32,
        ..Terms::default()
    }
}

fn submit(tag: u64, graph: Graph, terms: Terms) -> Request {
    let (endpoints, spec, needs) = (Vec::new(), blob(201), Needs::default());
    let submission = Submission { tag, target: TARGET, endpoints, spec, needs, terms, graph };
    (SOURCE, Operation::Submit(Box::new(submission)))
}

fn register(number: u8) -> Request {
    (worker(number), Operation::Register { endpoints: vec![format!("/memory/{number}")] })
}

fn heartbeat(number: u8, slots: u16, silence_ms: u32) -> Request {
    (worker(number), Operation::Heartbeat { slots, silence_ms })
}

fn claim(number: u8) -> Request {
    (worker(number), Operation::Claim { job: JOB })
}

fn withdraw(number: u8) -> Request {
    (worker(number), Operation::Withdraw { job: JOB })
}

/// The Done of an honest worker, whose outputs are all `output`.
fn honest_done(assignment: &Assignment, output: Blob) -> Operation {
    let (mut outputs, with_inputs) = match &assignment.duty {
        Duty::Relay => (Vec::new(), true),
        Duty::Run { outputs, with_inputs, .. } => (vec![output; *outputs as usize], *with_inputs),
        Duty::Confirm { claim, .. } => (claim.iter().map(|offer| offer.blob).collect(), true),
    };
    if with_inputs {
        outputs.extend(assignment.inputs.iter().map(|input| input.offers[0].blob));
    }
    Operation::Done { attempt: assignment.attempt, outputs }
}

/// The contract, with what its events have told so far.
#[derive(Clone)]
struct Rig {
    state: State,
    now_ms: u64,
    /// Beacons follow from this, and it grows by one with each block.
    seed: u64,
    proposer: Address,
    open: BTreeMap<AttemptId, Address>,
    history: Vec<Event>,
}

impl Rig {
    fn new(params: Params, workers: u8) -> Self {
        let (open, history) = Default::default();
        let state = State::new(params);
        let mut rig = Self { state, now_ms: 0, seed: 0, proposer: OPERATOR, open, history };
        rig.play((0..workers).map(register));
        rig
    }

    /// A job that every worker has claimed, after its first draw.
    fn running(workers: u8, graph: Graph, terms: Terms) -> Self {
        let mut rig = Self::new(Params::default(), workers);
        rig.play([submit(0, graph, terms)].into_iter().chain((0..workers).map(claim)));
        rig
    }

    fn block(&mut self, requests: &[Request]) -> Applied {
        self.seed += 1;
        let beacon = Beacon { value: beacon(self.seed), contributor: self.proposer };
        let operations: Vec<_> = requests.iter().map(|(sender, what)| (*sender, what)).collect();
        let applied = self.state.apply(self.now_ms, &beacon, &operations);
        for event in &applied.events {
            match event {
                Event::Assigned { attempt, worker, .. } => {
                    assert_eq!(self.open.insert(*attempt, *worker), None);
                }
                Event::Done { attempt, worker, .. }
                | Event::Bounced { attempt, worker }
                | Event::Rejected { attempt, worker, .. }
                | Event::TimedOut { attempt, worker }
                | Event::Moved { attempt, worker, .. }
                | Event::Overtaken { attempt, worker }
                | Event::Cancelled { attempt, worker } => {
                    assert_eq!(self.open.remove(attempt), Some(*worker), "{event:?}");
                }
                Event::Ended(summary) => self.open.retain(|open, _| open.job != summary.job),
                _ => {}
            }
        }
        self.history.extend(applied.events.iter().cloned());
        applied
    }

    /// Makes a block in which nothing is refused, and tells what it did, such as `done 0, assigned 1`.
    #[track_caller]
    fn play(&mut self, requests: impl IntoIterator<Item = Request>) -> String {
        let applied = self.block(&requests.into_iter().collect::<Vec<_>>());
        assert_eq!(applied.refusals, []);
        applied.events.iter().filter_map(tell).collect::<Vec<_>>().join(", ")
    }

    /// An empty block, this much later.
    fn wait(&mut self, elapsed_ms: u64) -> String {
        self.now_ms += elapsed_ms;
        self.play([])
    }

    /// Why the request would be refused. It must change nothing (R1).
    #[track_caller]
    fn refusal(&self, request: Request) -> Refusal {
        let (mut with, mut without) = (self.clone(), self.clone());
        let mut applied = with.block(&[request]);
        assert_eq!(applied.events, without.block(&[]).events);
        assert!(with.state == without.state, "a refused operation changed the state");
        applied.refusals.pop().expect("the operation was applied").1
    }

    /// The oldest open attempt at a task of the first job, and its worker.
    #[track_caller]
    fn attempt(&self, task: u32) -> (AttemptId, Address) {
        let open = self.open.iter().find(|(attempt, _)| attempt.task == TaskId(task));
        open.map(|(attempt, worker)| (*attempt, *worker)).expect("the task is not assigned")
    }

    fn assignment(&self, task: u32) -> Assignment {
        self.state.assignment(self.attempt(task).0).unwrap()
    }

    fn done(&self, task: u32) -> Request {
        (self.attempt(task).1, honest_done(&self.assignment(task), blob(task as u8)))
    }

    fn done_with(&self, task: u32, outputs: &[Blob]) -> Request {
        let (attempt, worker) = self.attempt(task);
        (worker, Operation::Done { attempt, outputs: outputs.to_vec() })
    }

    fn reject(&self, task: u32, inputs: &[u32]) -> Request {
        let (attempt, worker) = self.attempt(task);
        (
            worker,
            Operation::Reject { attempt, inputs: inputs.iter().copied().map(TaskId).collect() },
        )
    }

    /// Says Done on each task in turn, a block for each.
    #[track_caller]
    fn finish(&mut self, tasks: &[u32]) {
        for task in tasks {
            self.play([self.done(*task)]);
        }
    }

    /// The newest Done of a task, and its worker.
    fn holder(&self, task: u32) -> (AttemptId, Address) {
        let dones = self.history.iter().filter(|event| matches!(event, Event::Done { .. }));
        dones.filter_map(Event::attempt).rfind(|(attempt, _)| attempt.task.0 == task).unwrap()
    }

    fn accept(&self, task: u32) -> Request {
        (TARGET, Operation::Accept { attempt: self.holder(task).0 })
    }

    fn reject_output(&self, task: u32) -> Request {
        (TARGET, Operation::RejectOutput { attempt: self.holder(task).0 })
    }

    fn load(&self, number: u8) -> usize {
        self.open.values().filter(|assignee| **assignee == worker(number)).count()
    }

    fn summary(&self) -> Summary {
        self.state.summary(JOB).unwrap()
    }

    fn credit(&self, worker: Address) -> Credit {
        self.state.worker(&worker).unwrap().credit
    }
}

/// The events of the schedule in a word or two, with their task.
fn tell(event: &Event) -> Option<String> {
    let word = match event {
        Event::Assigned { position: 0, .. } => "assigned",
        Event::Assigned { attempt, position, .. } => {
            return Some(format!("assigned {} at {position}", attempt.task));
        }
        Event::Done { failed: false, .. } => "done",
        Event::Done { .. } => "failed",
        Event::Bounced { .. } => "bounced",
        Event::Rejected { .. } => "rejected",
        Event::TimedOut { .. } => "timed out",
        Event::Cancelled { .. } => "cancelled",
        Event::RolledBack { .. } => "rolled back",
        Event::Struck { .. } => "struck",
        Event::Accepted { .. } => "accepted",
        Event::OutputRejected { .. } => "refused",
        Event::Overdue { missed: true, .. } => "overdue",
        Event::Overdue { .. } => "slow",
        Event::Moved { .. } => "moved",
        Event::Overtaken { .. } => "overtaken",
        Event::Silent { worker } => return Some(format!("silent {}", worker.0[0])),
        Event::ClaimDropped { .. } => "dropped",
        Event::Barred { .. } => "barred",
        Event::Decided { attempt, failed, by, .. } => {
            let what = if *failed { "failure of " } else { "" };
            return Some(format!("sealed {what}{} by {by:?}", attempt.task));
        }
        Event::HoldersWanted { task, .. } => return Some(format!("wanted {task}")),
        Event::Sealed { task, .. } => return Some(format!("sealed {task}")),
        Event::PassStarted { pass, .. } => return Some(format!("pass {pass}")),
        Event::PassEnded { .. } => return Some("pass ended".into()),
        Event::Ended(summary) => return Some(format!("{:?}", summary.ending?)),
        _ => return None,
    };
    Some(format!("{word} {}", event.attempt()?.0.task))
}
