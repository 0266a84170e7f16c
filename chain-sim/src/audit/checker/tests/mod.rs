//! The checker alone, without the replay: it must pass what the contract does, and refuse the same
//! events once they are tampered with.

mod false_moves;
mod moving;
mod votes;

use std::collections::BTreeSet;
use std::sync::OnceLock;

use proctor_contract::{Address, Event, Graph, Input, Kind, Operation, Policy, Task, TaskId};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::audit::second_opinion;
use crate::tests::network::{FIRST_JOB, Network, good, layers, register, source, terms};
use crate::tests::{genesis, seed};
use crate::{Executed, Violation};

fn random_graph(network: &mut Network) -> Graph {
    let mut graph = layers(1, 1, Kind::Compute { outputs: 1 });
    let rng = &mut network.rng;
    for step in 1..rng.random_range(2..12) {
        let (outputs, relays) = (1, rng.random_range(0..3));
        let kinds = [
            Kind::Relay,
            Kind::Compute { outputs },
            Kind::Merge { outputs },
            Kind::Carry { outputs },
            Kind::Fallible { outputs, relays: relays + 1 },
            Kind::Listed { outputs, relays },
        ];
        let inputs = (0..rng.random_range(1..4))
            .map(|_| Input::Output { task: TaskId(rng.random_range(0..step)), port: 0 })
            .collect();
        graph.push(Task::new(*kinds.choose(rng).unwrap(), step, inputs));
    }
    graph
}

/// A worker leaves, comes back or changes its weight.
fn churn(network: &mut Network) {
    let worker = *network.workers().choose(&mut network.rng).unwrap();
    let weight = network.rng.random_range(0..4);
    match network.rng.random_range(0..5) {
        0 => network.send(worker, Operation::Withdraw { job: FIRST_JOB }),
        1 => network.send(worker, Operation::Leave),
        2 => network.send(source(), Operation::Admit { account: worker, weight, submit: false }),
        _ => {
            network.send(worker, register());
            network.send(worker, Operation::Claim { job: FIRST_JOB });
        }
    }
}

/// Two random jobs among liars, with late replies and churn.
fn random_run(seed: u64) -> Network {
    let mut genesis = genesis(if seed.is_multiple_of(3) { 4 } else { 1 });
    genesis.params.operator = seed.is_multiple_of(2).then(source);
    let mut network = Network::new(genesis, 1 + (seed % 4) as u8, 2 + (seed % 5) as u8, seed);
    network.lateness = 0.2;
    for policy in [Policy::Auto, Policy::Rollback] {
        let (graph, mut terms) = (random_graph(&mut network), terms(policy));
        (terms.patience_ms, terms.pause_factor) = (3_000, network.rng.random_range(0..3));
        terms.max_draws = if policy == Policy::Auto { 400 } else { 60 };
        network.submit_on(graph, terms);
    }
    while !network.is_idle() {
        if network.rng.random_bool(0.05) {
            churn(&mut network);
        }
        network.step();
    }
    network
}

fn check(network: &Network, blocks: &[Executed]) -> Result<(), Violation> {
    second_opinion(network.chain.genesis(), blocks)
}

/// How many random runs a test makes.
fn effort() -> u64 {
    std::env::var("PROPTEST_CASES").map_or(256, |text| text.parse().unwrap()) / 8
}

#[test]
fn the_checker_agrees_with_the_contract_on_random_runs() {
    let (runs, first, mut kinds) = (effort(), seed(), BTreeSet::new());
    for seed in (0..runs).map(|run: u64| first.wrapping_add(run)) {
        let network = random_run(seed);
        assert_eq!(check(&network, &network.blocks), Ok(()), "PROCTOR_SEED={seed}");
        kinds.extend(network.events().map(|event| borsh::to_vec(event).unwrap()[0]));
    }
    assert!(runs < 32 || kinds.len() >= 22, "the runs make only {} kinds of event", kinds.len());
}

/// Changes each event that `change` applies to, one at a time, and gives the rules that the checker
/// names. Each must be caught in its own block.
fn rules_broken_in(
    runs: &[Network],
    change: impl Fn(&mut Vec<Event>, usize, &[Address]) -> bool,
) -> Vec<&'static str> {
    let mut rules = BTreeSet::new();
    for network in runs {
        let (mut blocks, workers) = (network.blocks.clone(), network.workers());
        for (place, honest) in network.blocks.iter().enumerate() {
            // What a job leaves undone in the block that ends it, or confirms its failure, is moot.
            let last =
                |e: &Event| matches!(e, Event::Ended(_) | Event::Sealed { failed: true, .. });
            if honest.receipt.events.iter().any(last) {
                continue;
            }
            for index in 0..honest.receipt.events.len() {
                if change(&mut blocks[place].receipt.events, index, &workers) {
                    let event = &honest.receipt.events[index];
                    let violation = check(network, &blocks[..=place]).err();
                    let violation = violation.unwrap_or_else(|| panic!("missed at {event:?}"));
                    assert_eq!(violation.height, honest.head.height);
                    rules.insert(violation.rule);
                    blocks[place] = honest.clone();
                }
            }
        }
    }
    rules.into_iter().collect()
}

fn rules_broken(change: impl Fn(&mut Vec<Event>, usize, &[Address]) -> bool) -> Vec<&'static str> {
    static RUNS: OnceLock<Vec<Network>> = OnceLock::new();
    rules_broken_in(RUNS.get_or_init(|| (1..=6).map(random_run).collect()), change)
}

fn rules_broken_without(unwanted: fn(&Event) -> bool) -> Vec<&'static str> {
    rules_broken(|events, index, _| unwanted(&events[index]) && (events.remove(index), true).1)
}

fn another(workers: &[Address], worker: &mut Address) -> bool {
    *worker = *workers.iter().find(|other| *other != worker).unwrap();
    true
}

#[test]
fn r10_every_hand_picked_assignee_is_caught() {
    let rules = rules_broken(|events, index, workers| match &mut events[index] {
        Event::Assigned { worker, .. } => another(workers, worker),
        _ => false,
    });
    assert_eq!(rules, ["R10"]);
}

#[test]
fn r9_every_task_that_is_left_out_is_caught() {
    let rules = rules_broken_without(|event| matches!(event, Event::Assigned { .. }));
    assert!(rules.contains(&"R9"), "{rules:?}");
}

#[test]
fn r9_every_assignment_of_a_task_that_is_not_executable_is_caught() {
    let rules = rules_broken(|events, index, _| {
        let Event::Done { mut attempt, worker, .. } = events[index] else { return false };
        attempt.number += 1;
        events.push(Event::Assigned { attempt, worker, position: 0 });
        true
    });
    assert!(rules.contains(&"R9"), "{rules:?}");
}

#[test]
fn r14_r16_every_reply_from_another_worker_is_caught() {
    let rules = rules_broken(|events, index, workers| match &mut events[index] {
        Event::Done { worker, .. } | Event::Rejected { worker, .. } => another(workers, worker),
        _ => false,
    });
    assert_eq!(rules, ["R14", "R16"]);
}

#[test]
fn r14_a_done_that_another_worker_really_signed_is_caught() {
    let mut network = Network::new(genesis(1), 2, 0, 1);
    network.submit(layers(1, 1, Kind::Compute { outputs: 1 }), Policy::Auto);
    (0..2).for_each(|_| network.step());
    let (attempt, mut thief) = network.events().find_map(Event::attempt).unwrap();
    another(&network.workers(), &mut thief);
    network.send(thief, Operation::Done { attempt, outputs: vec![good(0, 0)] });
    network.step();
    let receipt = &mut network.blocks.last_mut().unwrap().receipt;
    receipt.refusals.clear();
    let Event::Done { worker, .. } = &mut receipt.events[0] else { panic!("no Done") };
    *worker = thief;
    let violation = check(&network, &network.blocks).unwrap_err();
    assert!(violation.rule == "R14" && violation.message.contains("not open with"), "{violation}");
}

#[test]
fn r17_every_skipped_rollback_is_caught() {
    assert_eq!(rules_broken_without(|event| matches!(event, Event::RolledBack { .. })), ["R17"]);
}

#[test]
fn r17_every_rollback_without_cause_is_caught() {
    let rules = rules_broken(|events, index, _| {
        let Event::Done { attempt, worker, .. } = events[index] else { return false };
        let races =
            |next: &Event| matches!(next, Event::Cancelled { .. } | Event::Overtaken { .. });
        let rollback = Event::RolledBack { attempt, worker };
        !events.get(index + 1).is_some_and(races) && (events.insert(index + 1, rollback), true).1
    });
    assert_eq!(rules, ["R17"]);
}

#[test]
fn r26_r27_every_skipped_strike_or_seal_is_caught() {
    assert!(rules_broken_without(|event| matches!(event, Event::Struck { .. })).contains(&"R26"));
    assert!(rules_broken_without(|event| matches!(event, Event::Sealed { .. })).contains(&"R27"));
}

#[test]
fn r28_a_skipped_first_pass_is_caught() {
    let rules = rules_broken_without(|event| matches!(event, Event::PassStarted { pass: 1, .. }));
    assert_eq!(rules, ["R28"]);
}

#[test]
fn r12_a_delayed_draw_depends_on_each_contributor() {
    let mut network = Network::new(genesis(4), 6, 0, seed());
    network.submit(layers(20, 1, Kind::Compute { outputs: 1 }), Policy::Auto);
    network.settle();
    let deal = network.blocks.iter().position(|block| block.head.assignments > 0).unwrap();
    let freeze = 3;
    for (place, rule) in [(freeze, None), (freeze + 1, Some("R10")), (deal, Some("R10"))] {
        let mut blocks = network.blocks.clone();
        blocks[place].receipt.beacon.0[0] ^= 1;
        assert_eq!(check(&network, &blocks).err().map(|violation| violation.rule), rule);
    }
}

#[test]
fn r54_a_watch_changes_no_schedule_and_one_that_the_target_did_not_sign_is_caught() {
    let mut network = Network::new(genesis(1), 3, 0, 1);
    let bound = proctor_contract::Bound::new(1, u32::MAX);
    network.submit(layers(2, 3, Kind::Compute { outputs: 1 }), Policy::Auto);
    network.submit_voted(layers(2, 3, Kind::Voted { outputs: 1 }), terms(Policy::Auto), bound);
    (0..3).for_each(|_| network.step());
    let mut forged = network.blocks.clone();
    forged.last_mut().unwrap().receipt.events.push(Event::Watched { job: FIRST_JOB });
    assert_eq!(check(&network, &forged).unwrap_err().rule, "R54");

    for job in [1, 2].map(proctor_contract::JobId) {
        network.send(source(), Operation::Watch { job });
    }
    network.settle();
    assert_eq!(network.events().filter(|event| matches!(event, Event::Watched { .. })).count(), 2);
    assert_eq!(check(&network, &network.blocks), Ok(()));
}
