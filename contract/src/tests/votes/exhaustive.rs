//! Every course of a small voted job, on [`State::apply`] itself.
//!
//! Three workers with f = 1, of which one lies, run a path of two tasks. A block holds any choice
//! of the moves that are open: each attempt is answered or not, each worker that is out claims or
//! not, and the target accepts or not. It comes at once or at the next deadline, and with each
//! beacon that deals differently.
//!
//! What is bounded is the number of *faults* in one course. Each of these is one:
//!
//! - a reply of the liar's that an honest worker would not give: a wrong output, a second valid
//!   one, a false failure, a no to a good claim, a Reject of the source or of task 0;
//! - the liar's Withdraw, its Claim, or both in one block;
//! - an honest no to a good claim, which the liar as its head has withheld;
//! - a block at a deadline, unless it is empty and only the liar had a move. So honest workers are
//!   slow at a price, while the liar's silence and its late true votes are free.
//!
//! Time is seen only at deadlines, an allowance stretches once, and the lead is out of reach, as it
//! is for three workers at any risk worth asking for. Honest holders serve, no honest worker
//! withdraws, and no lease runs out. Two courses are merged only if their whole states have the same
//! 64-bit hash.
//!
//! Every running state must have a free move, and free moves must not go in a circle. So from every
//! state that is reached, the job ends once honest workers reply in time, whether the liar then
//! stays silent or tells the truth. It ends with the right result, unless an honest worker has let
//! the longest allowance pass, or has not claimed again for as long as the job's patience.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::*;
use crate::draw::Dice;

/// The faults in one course, unless `PROCTOR_FAULTS` is set. Two take ten times the states of one.
const FAULTS: u8 = 2;
const FALSE_REPORT: Blob = blob(8);

#[test]
fn every_course_of_two_voted_tasks_is_safe_and_ends() {
    search_all(VOTED);
}

#[test]
fn every_course_of_two_checked_tasks_is_safe_and_ends() {
    search_all(CHECKED);
}

/// With the liar in each place of the workers' order, and a second task that succeeds or fails.
fn search_all(kind: Kind) {
    let faults = std::env::var("PROCTOR_FAULTS").map_or(FAULTS, |text| text.parse().unwrap());
    let (mut states, mut blocks, mut endings) = (0, 0, BTreeMap::new());
    for (liar, fails) in (0..3).flat_map(|liar| [(liar, false), (liar, true)]) {
        let case = Case { kind, liar, fails };
        let (seen, course, passed) = Default::default();
        let seeds = seeds();
        let mut search =
            Search { case, seeds, seen, course, passed, blocks: 0, endings: &mut endings };
        let terms = Terms { max_stretch: 2, ..terms() };
        let job = submit_voted(0, path(kind), terms, Bound::new(1, 20 * Bound::BIT));
        let rig = Rig::new(Params::default(), 3);
        let world = World { rig, facts: Facts::default() };
        search.step(&world, 0, vec![job, claim(0), claim(1), claim(2)], faults);
        (states, blocks) = (states + search.seen.len(), blocks + search.blocks);
    }
    println!("{kind:?}, {faults} faults: {states} states, {blocks} blocks, endings {endings:?}");
    assert!(endings.contains_key("finished") && endings.contains_key("failed"));
}

/// Rig seeds whose next beacon shuffles three cards in each of the six ways. The first three put a
/// different card on top, which is all that a seat of one worker can tell apart.
fn seeds() -> [u64; 6] {
    [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)].map(|swaps| {
        let shuffles = |seed: &u64| {
            let mut dice = Dice::new(beacon(seed + 1), JOB);
            (dice.below(3), dice.below(2)) == swaps
        };
        (0..).find(shuffles).unwrap()
    })
}

#[derive(Clone, Copy, Debug)]
struct Case {
    kind: Kind,
    liar: u8,
    /// Whether task 1 truly fails.
    fails: bool,
}

/// A Done's first blob, and whether it is a failure's report.
type Outcome = (Blob, bool);

/// What the events have told of a course.
#[derive(Clone, Copy, Default, Hash)]
struct Facts {
    /// By worker: it has lapsed or withdrawn, and has not claimed since.
    is_out: [bool; 3],
    is_barred: bool,
    /// By task and worker: its newest Done.
    said: [[Option<Outcome>; 3]; 2],
    sealed: [Option<Outcome>; 2],
    /// By task: an honest worker has let the longest allowance pass.
    was_deserted: [bool; 2],
}

#[derive(Clone)]
struct World {
    rig: Rig,
    facts: Facts,
}

/// Some requests, and the faults that they are.
type Move = (Vec<Request>, u8);

impl Case {
    /// What an honest run gives. Task 1 depends on which output of task 0 was sealed.
    fn truth(self, task: TaskId, facts: &Facts) -> Outcome {
        match facts.sealed[0].filter(|_| task.0 == 1) {
            None => (blob(10), false),
            Some(_) if self.fails => (REPORT, true),
            Some((input, _)) => (blob(2 * input.digest.0[0]), false),
        }
    }

    /// An output that no honest worker makes, but that passes the check.
    fn variant(self, task: TaskId, facts: &Facts) -> Option<Blob> {
        let (output, failed) = self.truth(task, facts);
        (self.kind == CHECKED && !failed).then(|| blob(output.digest.0[0] + 1))
    }

    fn is_right(self, task: TaskId, outcome: Outcome, facts: &Facts) -> bool {
        outcome == self.truth(task, facts)
            || self.variant(task, facts).is_some_and(|variant| outcome == (variant, false))
    }

    /// The replies that worker `number` may give, each with its faults.
    fn replies(self, number: u8, assignment: &Assignment, facts: &Facts) -> Vec<(Operation, u8)> {
        let attempt @ AttemptId { task, .. } = assignment.attempt;
        let reject = |inputs| Operation::Reject { attempt, inputs };
        let mut faulty = Vec::new();
        let honest = match &assignment.duty {
            Duty::Confirm { claim, .. } if self.is_right(task, (claim[0].blob, false), facts) => {
                faulty.extend((claim[0].holder == worker(self.liar)).then(|| reject(vec![])));
                done(assignment, claim[0].blob)
            }
            Duty::Confirm { .. } => reject(vec![]),
            _ => match facts.sealed[task.index()].unwrap_or(self.truth(task, facts)) {
                (report, true) => fail(assignment, report),
                (output, false) => done(assignment, output),
            },
        };
        if number == self.liar {
            faulty = vec![done(assignment, WRONG), reject(vec![])];
            faulty.extend((task.0 == 1).then(|| reject(vec![TaskId(0)])));
            if let Duty::Run { may_fail: true, .. } = assignment.duty {
                faulty.push(fail(assignment, FALSE_REPORT));
                faulty.extend(self.variant(task, facts).map(|variant| done(assignment, variant)));
            }
        }
        [(honest, 0)].into_iter().chain(faulty.into_iter().map(|reply| (reply, 1))).collect()
    }

    /// Sets of moves, of which a block takes at most one each, and whether any is an honest party's.
    fn choices(self, World { rig, facts }: &World) -> (Vec<Vec<Move>>, bool) {
        let (mut choices, mut honest_may_move) = (Vec::new(), false);
        for (attempt, &assignee) in &rig.open {
            let (number, assignment) = (assignee.0[0], rig.state.assignment(*attempt).unwrap());
            if let (Some((sealed, _)), 1) = (facts.sealed[0], attempt.task.0) {
                self.check_offers(&assignment.inputs[0], sealed);
            }
            let replies = self.replies(number, &assignment, facts).into_iter();
            choices
                .push(replies.map(|(reply, faults)| (vec![(assignee, reply)], faults)).collect());
            honest_may_move |= number != self.liar;
        }
        for number in (0..3).filter(|number| *number != self.liar && facts.is_out[*number as usize])
        {
            choices.push(vec![(vec![claim(number)], 0)]);
            honest_may_move = true;
        }
        if let Some((sealed, failed)) = facts.sealed[1] {
            let [delivery] = &rig.deliveries()[..] else { panic!("there is not one delivery") };
            assert_eq!(delivery.failed, failed);
            self.check_offers(&delivery.outputs[0], sealed);
            choices
                .push(vec![(vec![(TARGET, Operation::Accept { attempt: delivery.attempt })], 0)]);
            honest_may_move = true;
        }
        let (leave, join) = (withdraw(self.liar), claim(self.liar));
        match (facts.is_barred, facts.is_out[self.liar as usize]) {
            (true, _) => {}
            (false, true) => choices.push(vec![(vec![join], 1), (vec![leave], 1)]),
            (false, false) => choices.push(vec![(vec![leave.clone(), join], 1), (vec![leave], 1)]),
        }
        (choices, honest_may_move)
    }

    /// What is handed on is what was sealed, and an honest worker holds it.
    fn check_offers(self, wanted: &Wanted, sealed: Blob) {
        assert!(wanted.offers.iter().all(|offer| offer.blob == sealed), "{wanted:?}");
        assert!(holders(wanted).iter().any(|holder| *holder != self.liar), "{wanted:?}");
    }

    /// Notes an event, which must be no wrong seal and no bar of an honest worker.
    fn observe(self, event: &Event, facts: &mut Facts) {
        let place = |worker: &Address| usize::from(worker.0[0]);
        match event {
            Event::Claimed { worker, .. } => facts.is_out[place(worker)] = false,
            Event::Lapsed { worker, .. } | Event::Withdrew { worker, .. } => {
                facts.is_out[place(worker)] = true;
            }
            Event::Done { attempt, worker, outputs, failed } => {
                facts.said[attempt.task.index()][place(worker)] = Some((outputs[0], *failed));
            }
            Event::TimedOut { attempt, worker } => {
                facts.was_deserted[attempt.task.index()] |= worker.0[0] != self.liar;
            }
            Event::Decided { attempt: AttemptId { task, .. }, worker, failed, .. } => {
                let outcome = facts.said[task.index()][place(worker)].unwrap();
                assert!(
                    outcome.1 == *failed && self.is_right(*task, outcome, facts),
                    "a wrong seal"
                );
                assert_eq!(facts.sealed[task.index()].replace(outcome), None, "a second seal");
            }
            Event::Barred { worker, .. } => {
                assert_eq!(worker.0[0], self.liar, "an honest worker is barred");
                (facts.is_barred, facts.is_out[place(worker)]) = (true, true);
            }
            _ => {}
        }
    }

    /// The liar is barred if and only if it has voted against the seal of a Voted task.
    fn check_bar(self, facts: &Facts) {
        let said = facts.said.iter().map(|said| said[self.liar as usize]);
        let is_proved =
            said.zip(facts.sealed).any(|pair| matches!(pair, (Some(a), Some(b)) if a != b));
        assert_eq!(facts.is_barred, is_proved && self.kind == VOTED, "the liar's bar");
    }

    /// Names an ending, which must be the right result or the true fault of an honest worker.
    fn judge(self, ending: Ending, facts: &Facts) -> &'static str {
        let is_out = |number: u8| facts.is_out[number as usize];
        let claimants = (0..3).filter(|number| !is_out(*number)).count() as u32;
        let is_absent = (0..3).any(|number| number != self.liar && is_out(number));
        match (ending, facts.sealed[1]) {
            (Ending::Finished, Some((_, false))) => "finished",
            (Ending::TaskFailed { task: TaskId(1) }, Some((_, true))) => "failed",
            (Ending::TooFewClaimants { needed: 2 }, None) if claimants < 2 => "too few claimants",
            (Ending::Undecided { task, needed: 2 }, None)
                if is_absent || facts.was_deserted[task.index()] =>
            {
                "undecided"
            }
            _ => panic!("{ending:?} is not true"),
        }
    }
}

struct Search<'a> {
    case: Case,
    seeds: [u64; 6],
    /// By the hash of a world, the most faults that were left on reaching it.
    seen: BTreeMap<u64, u8>,
    /// The blocks that lead to the present world, each with its time and seed.
    course: Vec<(u64, u64, Vec<Request>)>,
    /// The hashes of the worlds on that course, each with the faults that were left.
    passed: Vec<(u64, u8)>,
    blocks: u64,
    endings: &'a mut BTreeMap<&'static str, u64>,
}

impl Search<'_> {
    fn explore(&mut self, world: &World, faults: u8) {
        let (choices, honest_may_move) = self.case.choices(world);
        let mut blocks: Vec<Move> = vec![(Vec::new(), 0)];
        for moves in choices {
            for place in 0..blocks.len() {
                for (requests, cost) in &moves {
                    let (so_far, spent) = &blocks[place];
                    if spent + cost <= faults {
                        blocks.push(([&so_far[..], requests].concat(), spent + cost));
                    }
                }
            }
        }
        let (now_ms, due_ms) = (world.rig.now_ms, world.rig.state.next_deadline_ms().unwrap());
        assert!(due_ms > now_ms && !world.rig.state.awaits_beacon());
        let has_deadline = due_ms < terms().source_lease_ms;
        assert!((has_deadline || honest_may_move) && self.course.len() < 100, "the job is stuck");
        for (requests, cost) in blocks {
            let wait = u8::from(honest_may_move || !requests.is_empty());
            if let Some(left) = faults.checked_sub(cost + wait).filter(|_| has_deadline) {
                self.step(world, due_ms, requests.clone(), left);
            }
            if !requests.is_empty() {
                self.step(world, now_ms, requests, faults - cost);
            }
        }
    }

    /// Makes one block with each beacon that could deal differently, and goes on from there.
    fn step(&mut self, world: &World, now_ms: u64, requests: Vec<Request>, faults: u8) {
        let (mut deals, mut beacons) = (Vec::new(), 1);
        for (place, seed) in self.seeds.into_iter().enumerate() {
            if place == beacons {
                break;
            }
            self.course.push((now_ms, seed, requests.clone()));
            self.blocks += 1;
            let mut next = world.clone();
            (next.rig.now_ms, next.rig.seed) = (now_ms, seed);
            let Applied { events, refusals } = next.rig.block(&requests);
            next.rig.history.clear();
            for (index, refusal) in refusals {
                let is_liar = requests[index].0 == worker(self.case.liar);
                assert!(is_liar || refusal == Refusal::JobEnded { job: JOB }, "{refusal}");
            }
            let assigned = events.iter().filter(|event| matches!(event, Event::Assigned { .. }));
            let deal: Vec<_> = assigned.filter_map(Event::attempt).collect();
            beacons = [1, 3, 6][deal.len().min(2)];
            if !deals.contains(&deal) {
                deals.push(deal);
                self.arrive(next, &events, faults);
            }
            self.course.pop();
        }
    }

    fn arrive(&mut self, mut world: World, events: &[Event], faults: u8) {
        events.iter().for_each(|event| self.case.observe(event, &mut world.facts));
        self.case.check_bar(&world.facts);
        let mut hasher = DefaultHasher::new();
        (borsh::to_vec(&world.rig.state).unwrap(), world.facts).hash(&mut hasher);
        let key = hasher.finish();
        assert!(!self.passed.contains(&(key, faults)), "the job goes in a circle");
        if self.seen.get(&key).is_some_and(|left| *left >= faults) {
            return;
        }
        let is_new = self.seen.insert(key, faults).is_none();
        match world.rig.summary().ending {
            None => {
                self.passed.push((key, faults));
                self.explore(&world, faults);
                self.passed.pop();
            }
            Some(ending) => {
                let name = self.case.judge(ending, &world.facts);
                *self.endings.entry(name).or_default() += u64::from(is_new);
            }
        }
    }
}

impl Drop for Search<'_> {
    /// A failure prints the course that led to it.
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("{:?}", self.case);
            for (now_ms, seed, requests) in &self.course {
                println!("at {now_ms} ms, with seed {seed}: {requests:?}");
            }
        }
    }
}
