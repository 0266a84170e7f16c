//! The same for voted jobs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use proctor_contract::{
    Address, Bound, Ending, Event, Graph, Input, JobId, Kind, Majority, Operation, Policy, Task,
    TaskId,
};
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{another, check, churn, effort, rules_broken_in};
use crate::tests::network::{Network, layers, register, source, terms};
use crate::tests::voters::{FAILING_STEP, Lie, Voters};
use crate::tests::{genesis, seed};

pub(super) const VOTED: Kind = Kind::Voted { outputs: 1 };
pub(super) const CHECKED: Kind = Kind::Checked { outputs: 2 };
pub(super) const FALLIBLE: Kind = Kind::Fallible { outputs: 1, relays: 0 };

/// The Fallible tasks come last, as no others may read them. Some graphs have so many witnesses
/// that their waves meet the limit of R38.
pub(super) fn random_graph(rng: &mut ChaCha8Rng) -> Graph {
    let mut graph = layers(0, 0, VOTED);
    let (tasks, witnesses) = (rng.random_range(1..9), if rng.random_bool(0.2) { 3_000 } else { 1 });
    graph.inputs = vec![graph.inputs[0]; witnesses as usize];
    let first_fallible = rng.random_range(0..2 * tasks);
    for index in 0..tasks {
        let kind =
            if index < first_fallible { *[VOTED, CHECKED].choose(rng).unwrap() } else { FALLIBLE };
        let earlier = (0..rng.random_range(0..3).min(index)).map(|_| rng.random_range(0..index));
        let inputs = earlier.map(|task| Input::Output { task: TaskId(task), port: 0 });
        let inputs = inputs.chain([Input::Source { index: 0 }]).collect();
        let step = if rng.random_bool(0.04) { FAILING_STEP } else { index };
        let mut task = Task::new(kind, step, inputs);
        task.witnesses.extend(0..rng.random_range(0..witnesses));
        graph.push(task);
    }
    graph
}

pub(super) fn random_voters(rng: &mut ChaCha8Rng) -> Voters {
    Voters {
        lies: (0..rng.random_range(1..6)).map(|_| *Lie::ALL.choose(rng).unwrap()).collect(),
        slowness: *[0.0, 0.1, 0.4].choose(rng).unwrap(),
        loss: *[0.0, 0.0, 0.3, 0.6, 0.95].choose(rng).unwrap(),
        withholding: *[0.0, 0.5, 1.0].choose(rng).unwrap(),
    }
}

/// The target judges some Done of the past, which may be an old delivery or none at all.
fn stray_verdict(network: &mut Network) {
    let dones = network.events().filter(|event| matches!(event, Event::Done { .. }));
    let dones: Vec<_> = dones.filter_map(Event::attempt).collect();
    let Some(&(attempt, _)) = dones.choose(&mut network.rng) else { return };
    let verdicts = [Operation::Accept { attempt }, Operation::RejectOutput { attempt }];
    let verdict = verdicts.choose(&mut network.rng).unwrap().clone();
    network.send(source(), verdict);
}

/// Two random voted jobs beside one of rules 1, with churn. The liars may be more than the bound.
fn random_run(seed: u64) -> Network {
    let mut rng = ChaCha8Rng::seed_from_u64(!seed);
    let mut genesis = genesis(if seed.is_multiple_of(4) { 4 } else { 1 });
    genesis.params.operator = rng.random_bool(0.5).then(source);
    let honest =
        if rng.random_bool(0.5) { rng.random_range(1..5) } else { rng.random_range(8..20) };
    let mut network = Network::new(genesis, honest, rng.random_range(0..5), seed);
    network.voters = random_voters(&mut rng);
    for _ in 0..2 {
        let mut terms = terms(Policy::Auto);
        (terms.patience_ms, terms.pause_factor) = (3_000, rng.random_range(0..3));
        (terms.max_stretch, terms.max_draws) = (rng.random_range(1..5), 300);
        terms.min_claimants = rng.random_range(0..3);
        let mut bound = Bound::new(rng.random_range(0..4), rng.random_range(1..6 * Bound::BIT));
        bound.tolerate_ppm = *[0, 250_000, 340_000].choose(&mut rng).unwrap();
        network.submit_voted(random_graph(&mut rng), terms, bound);
    }
    network.submit(layers(1, 2, Kind::Compute { outputs: 1 }), Policy::Auto);
    // One worker is missing at first, so that its return may raise the bound.
    let (account, back) = (network.workers()[0], rng.random_range(4..12));
    network.send(account, Operation::Leave);
    network.step();
    network.lateness = 0.2;
    while !network.is_idle() {
        assert!(network.blocks.len() < 20_000, "a job does not end: PROCTOR_SEED={seed}");
        if network.blocks.len() == back {
            network.send(account, register());
            network.send(account, Operation::Claim { job: JobId(2) });
        }
        if rng.random_bool(0.1) {
            churn(&mut network);
        } else if rng.random_bool(0.05) {
            stray_verdict(&mut network);
        }
        network.step();
    }
    network
}

fn is_of_voted_job(event: &Event) -> bool {
    event.job().is_some_and(|job| job < JobId(3))
}

/// What a run's voted jobs have shown, in words.
fn sights(network: &Network) -> BTreeSet<String> {
    let name = |value: serde_json::Value| value["type"].as_str().unwrap().to_owned();
    let mut bounded = BTreeSet::new();
    let sight = |event: &Event| match event {
        Event::Ended(summary) => name(serde_json::json!(summary.ending)),
        Event::Decided { failed, by, .. } => {
            format!("{by:?}{}", if *failed { "Failure" } else { "" })
        }
        Event::Bounded { job, .. } if !bounded.insert(*job) => "bound_raised".into(),
        _ => name(serde_json::json!(event)),
    };
    network.events().filter(|event| is_of_voted_job(event)).map(sight).collect()
}

#[test]
fn the_checker_agrees_with_the_contract_on_random_voted_runs() {
    let (runs, first, mut seen) = (8 * effort(), seed(), BTreeMap::<String, u64>::new());
    for seed in (0..runs).map(|run| first.wrapping_add(run)) {
        let network = random_run(seed);
        assert_eq!(check(&network, &network.blocks), Ok(()), "PROCTOR_SEED={seed}");
        sights(&network).into_iter().for_each(|sight| *seen.entry(sight).or_default() += 1);
    }
    println!("of {runs} runs, so many had: {seen:?}");
    let wanted = "Count Lead CountFailure ticket bound_raised overdue timed_out bounced barred \
        claim_dropped holders_wanted output_rejected withdrew resumed finished task_failed \
        bound_broken output_lost undecided too_few_claimants";
    for sight in wanted.split(' ') {
        assert!(runs < 256 || seen.contains_key(sight), "no run has `{sight}`");
    }
}

/// Tampers with the voted jobs of some short runs.
fn rules_broken(change: impl Fn(&mut Vec<Event>, usize, &[Address]) -> bool) -> Vec<&'static str> {
    static RUNS: OnceLock<Vec<Network>> = OnceLock::new();
    let is_short =
        |network: &Network| network.events().count() < 500 && network.workers().len() > 1;
    let runs = RUNS.get_or_init(|| (1..).map(random_run).filter(is_short).take(16).collect());
    rules_broken_in(runs, |events, index, workers| {
        is_of_voted_job(&events[index]) && change(events, index, workers)
    })
}

fn rules_broken_without(unwanted: fn(&Event) -> bool) -> Vec<&'static str> {
    rules_broken(|events, index, _| unwanted(&events[index]) && (events.remove(index), true).1)
}

#[test]
fn r34_every_bound_that_is_wrong_or_left_out_is_caught() {
    for step in [1, -1] {
        let rules = rules_broken(|events, index, _| match &mut events[index] {
            Event::Bounded { liars, .. } => (*liars = liars.wrapping_add_signed(step), true).1,
            _ => false,
        });
        assert_eq!(rules, ["R34"]);
    }
    assert_eq!(rules_broken_without(|event| matches!(event, Event::Bounded { .. })), ["R34"]);
}

#[test]
fn r35_every_vote_that_its_worker_did_not_sign_is_caught() {
    let rules = rules_broken(|events, index, _| match &mut events[index] {
        Event::Done { outputs, .. } => {
            (std::sync::Arc::make_mut(outputs)[0].digest.0[9] ^= 1, true).1
        }
        _ => false,
    });
    assert_eq!(rules, ["R14"]);
    let rules = rules_broken(|events, index, _| match &mut events[index] {
        Event::Done { failed, .. } => (*failed ^= true, true).1,
        _ => false,
    });
    assert_eq!(rules, ["R14"]);
}

#[test]
fn r36_every_ticket_that_is_moved_reweighed_added_or_left_out_is_caught() {
    let moved = rules_broken(|events, index, workers| match &mut events[index] {
        Event::Ticket { worker, .. } => another(workers, worker),
        _ => false,
    });
    let reweighed = rules_broken(|events, index, _| match &mut events[index] {
        Event::Ticket { weight, .. } => (*weight += 1, true).1,
        _ => false,
    });
    let is_ticket = |event: &Event| matches!(event, Event::Ticket { .. });
    let added = rules_broken(|events, index, _| {
        is_ticket(&events[index]) && (events.insert(index, events[index].clone()), true).1
    });
    assert_eq!([moved, reweighed, added, rules_broken_without(is_ticket)], [["R36"]; 4]);
}

#[test]
fn r37_every_seal_that_is_left_out_or_misnamed_is_caught() {
    let rules = rules_broken_without(|event| matches!(event, Event::Decided { .. }));
    assert!(rules.contains(&"R37"), "{rules:?}");
    let rules = rules_broken(|events, index, _| {
        let Event::Decided { by, .. } = &mut events[index] else { return false };
        *by = if *by == Majority::Count { Majority::Lead } else { Majority::Count };
        true
    });
    assert_eq!(rules, ["R37"]);
}

#[test]
fn r38_r39_every_voter_that_is_hand_picked_or_left_out_is_caught() {
    let rules = rules_broken(|events, index, workers| match &mut events[index] {
        Event::Assigned { worker, .. } => another(workers, worker),
        _ => false,
    });
    assert_eq!(rules, ["R39"]);
    let rules = rules_broken_without(|event| matches!(event, Event::Assigned { .. }));
    assert!(rules.contains(&"R38"), "{rules:?}");
}

#[test]
fn r39_every_attempt_that_is_taken_back_without_cause_or_left_open_is_caught() {
    let rules = rules_broken(|events, index, _| {
        let Event::Done { attempt, worker, .. } = events[index] else { return false };
        events[index] = Event::Cancelled { attempt, worker };
        true
    });
    assert_eq!(rules, ["R39"]);
    let rules = rules_broken_without(|event| matches!(event, Event::Cancelled { .. }));
    assert!(rules.contains(&"R39"), "{rules:?}");
}

#[test]
fn r40_r44_every_claim_that_should_have_been_dropped_is_caught() {
    let rules = rules_broken_without(|event| matches!(event, Event::ClaimDropped { .. }));
    assert!(rules.contains(&"R37") && rules.contains(&"R44"), "{rules:?}");
}

#[test]
fn r41_every_bar_that_is_misplaced_unfounded_or_left_out_is_caught() {
    let misplaced = rules_broken(|events, index, workers| match &mut events[index] {
        Event::Barred { worker, .. } => another(workers, worker),
        _ => false,
    });
    let unfounded = rules_broken(|events, index, _| {
        let Event::Decided { attempt, worker, .. } = events[index] else { return false };
        events.insert(index + 1, Event::Barred { attempt, worker });
        true
    });
    assert_eq!([misplaced, unfounded], [["R41"]; 2]);
    let rules = rules_broken_without(|event| matches!(event, Event::Barred { .. }));
    assert!(rules.contains(&"R41"), "{rules:?}");
}

#[test]
fn r43_every_want_of_holders_that_is_left_out_is_caught() {
    assert_eq!(rules_broken_without(|event| matches!(event, Event::HoldersWanted { .. })), ["R43"]);
}

/// The rule that is broken if the last block's ending is replaced, or left out.
fn rule_broken_by(network: &Network, ending: Option<Ending>) -> &'static str {
    let mut blocks = network.blocks.clone();
    let events = &mut blocks.last_mut().unwrap().receipt.events;
    let Some(Event::Ended(mut summary)) = events.pop() else { panic!("the job did not end") };
    summary.ending = ending;
    events.extend(ending.map(|_| Event::Ended(summary)));
    check(network, &blocks).unwrap_err().rule
}

/// The first run of a job against one liar that ends so, among 3 honest workers and some `liars`.
fn run_to(ending: Ending, liars: u8) -> Network {
    let run = |seed| {
        let mut network = Network::new(genesis(1), 3, liars, seed);
        network.submit_voted(layers(1, 8, VOTED), terms(Policy::Auto), Bound::new(1, u32::MAX));
        while !network.events().any(|event| matches!(event, Event::Ended(_))) {
            network.step();
        }
        network
    };
    let ends_so = |network: &Network| network.chain.state().summaries()[0].ending == Some(ending);
    (1..20).map(run).find(ends_so).unwrap()
}

#[test]
fn r41_a_broken_bound_ends_the_job_and_nothing_else_counts_as_one() {
    let broken = run_to(Ending::BoundBroken { liars: 1 }, 2);
    assert_eq!(check(&broken, &broken.blocks), Ok(()));
    for ending in [None, Some(Ending::DrawLimit), Some(Ending::BoundBroken { liars: 2 })] {
        assert_eq!(rule_broken_by(&broken, ending), "R41");
    }
    let finished = run_to(Ending::Finished, 1);
    assert_eq!(rule_broken_by(&finished, Some(Ending::BoundBroken { liars: 1 })), "R41");
}

#[test]
fn r37_r44_an_ending_without_its_cause_is_caught() {
    let (finished, task) = (run_to(Ending::Finished, 0), TaskId(7));
    assert_eq!(rule_broken_by(&finished, Some(Ending::TaskFailed { task })), "R37");
    assert_eq!(rule_broken_by(&finished, Some(Ending::OutputLost { task })), "R44");
}
