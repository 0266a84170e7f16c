//! Moving jobs of every kind among workers that are slow, lie, crash, come and go.

use std::collections::{BTreeMap, BTreeSet};

use proctor_contract::{
    Address, Bound, Ending, Event, Graph, JobId, Kind, Operation, Policy, Terms, Trouble,
};
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{check, churn, effort, random_graph, votes};
use crate::tests::network::{Network, layers, source, terms};
use crate::tests::{genesis, seed};

fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

fn boot(network: &mut Network, worker: Address) {
    let rng = &mut network.rng;
    let slots = pick(rng, &[None, Some(1), Some(1), Some(1), Some(2), Some(3), Some(12)]);
    let task_ms = pick(rng, &[0, 0, 60, 60, 200, 200, 700, 1_800]);
    network.boot(worker, slots, task_ms);
}

fn mishap(network: &mut Network) {
    let worker = *network.workers().choose(&mut network.rng).unwrap();
    match network.rng.random_range(0..10) {
        0..3 => network.set_down(worker, true),
        3..5 => network.set_down(worker, false),
        5..7 => boot(network, worker),
        7 => network.send(worker, Operation::Rest { trouble: Trouble::Unreachable }),
        _ => churn(network),
    }
}

fn random_terms(rng: &mut ChaCha8Rng) -> Terms {
    let mut terms = terms(if rng.random_bool(0.9) { Policy::Auto } else { Policy::Rollback });
    (terms.run_ms, terms.fetch_ms) = (pick(rng, &[400, 2_000, 4_000]), pick(rng, &[0, 150, 400]));
    (terms.patience_ms, terms.pause_factor) = (3_000, pick(rng, &[0, 1, 1, 2]));
    terms.max_stretch = rng.random_range(1..4);
    terms
}

/// Layers of one kind. A single one may be long enough for lanes that a taker sees only part of.
fn wide_graph(rng: &mut ChaCha8Rng, kinds: &[Kind]) -> Graph {
    let (width, depth) = pick(rng, &[(12, 1), (40, 1), (40, 1), (160, 1), (6, 3), (16, 2)]);
    let mut graph = layers(width, depth, pick(rng, kinds));
    if depth == 1 && rng.random_bool(0.4) {
        graph.tasks.iter_mut().for_each(|task| task.kind = pick(rng, kinds));
    }
    // With so many witnesses, waves meet the load limit of R38.
    if width == 12 && rng.random_bool(0.5) {
        graph.inputs = vec![graph.inputs[0]; 600];
        graph.tasks.iter_mut().for_each(|task| task.witnesses.extend(0..600));
    }
    graph
}

/// A job of tickets that fills lanes, on machines of which some are much slower than the rest.
fn crowd_the_window(seed: u64, rng: &mut ChaCha8Rng) -> Network {
    let mut network = Network::new(genesis(1), 12, 0, seed);
    let (slow, usual_ms) = pick(rng, &[(1, 400), (2, 400), (5, 0)]);
    for (number, worker) in network.workers().into_iter().enumerate() {
        network.boot(worker, Some(1), if number < slow { 1_800 } else { usual_ms });
    }
    let mut terms = terms(Policy::Auto);
    terms.run_ms = 30_000;
    network.submit_voted(layers(80, 1, votes::VOTED), terms, Bound::new(3, 2 * Bound::BIT));
    network.settle();
    network
}

fn submit(network: &mut Network, rng: &mut ChaCha8Rng, is_calm: bool) {
    let (mut terms, outputs) = (random_terms(rng), 1);
    if is_calm {
        (terms.run_ms, terms.patience_ms) = (30_000, 3_600_000);
    }
    let is_voted = rng.random_bool(0.55);
    let plain = Kind::Compute { outputs };
    let graph = match (is_voted, rng.random_bool(0.25)) {
        (true, true) => votes::random_graph(rng),
        (true, false) => {
            wide_graph(rng, &[votes::VOTED, votes::VOTED, votes::CHECKED, votes::FALLIBLE])
        }
        (false, true) => random_graph(network),
        (false, false) => {
            let relays = 1;
            wide_graph(
                rng,
                &[
                    plain,
                    plain,
                    Kind::Fallible { outputs, relays },
                    Kind::Listed { outputs, relays },
                ],
            )
        }
    };
    if !is_calm {
        terms.max_draws = 100 + 8 * graph.tasks.len() as u64;
    }
    if is_voted {
        let most = (network.workers().len() as u32 / 2).min(4);
        let bits = pick(rng, &[2, 6]);
        let mut bound =
            Bound::new(rng.random_range(0..=most), rng.random_range(1..bits * Bound::BIT));
        bound.tolerate_ppm = pick(rng, &[0, 0, 250_000]);
        network.submit_voted(graph, terms, bound);
    } else {
        network.submit_on(graph, terms);
    }
}

/// In these runs workers only differ in speed, and nothing goes wrong.
fn is_calm(seed: u64) -> bool {
    seed.is_multiple_of(7)
}

/// One or two jobs, run to their ends.
pub(super) fn random_run(seed: u64) -> Network {
    let (mut rng, is_calm) = (ChaCha8Rng::seed_from_u64(!seed), is_calm(seed));
    if seed % 16 == 9 {
        return crowd_the_window(seed, &mut rng);
    }
    let mut genesis = genesis(if seed.is_multiple_of(4) { 4 } else { 1 });
    genesis.params.operator = rng.random_bool(0.3).then(source);
    genesis.params.claim_window_ms = 300;
    let liars = if is_calm { 0 } else { pick(&mut rng, &[0, 0, 1, 2, 4]) };
    // The longest list has four members.
    let honest = pick(&mut rng, &[2, 3, 4, 6, 11, 16]).max(if is_calm { 4 } else { 0 });
    let mut network = Network::new(genesis, honest, liars, seed);
    if !is_calm && rng.random_bool(0.6) {
        network.voters = votes::random_voters(&mut rng);
    }
    network.workers().into_iter().for_each(|worker| boot(&mut network, worker));
    network.step();
    let mut latecomers = network.workers();
    latecomers.retain(|_| rng.random_bool(0.25));
    latecomers.iter().for_each(|worker| network.set_down(*worker, true));
    (0..rng.random_range(1..3)).for_each(|_| submit(&mut network, &mut rng, is_calm));
    network.lateness = pick(&mut rng, &[0.0, 0.1]);
    let unrest = if is_calm { 0.0 } else { pick(&mut rng, &[0.0, 0.05, 0.3]) };
    while !network.is_idle() {
        assert!(network.blocks.len() < 20_000, "a job does not end: PROCTOR_SEED={seed}");
        if let Some(worker) = latecomers.pop_if(|_| rng.random_bool(0.15)) {
            boot(&mut network, worker);
        }
        if rng.random_bool(unrest) {
            mishap(&mut network);
        }
        network.step();
    }
    network
}

/// What a run has shown, in words: each kind of event, and the kind of job that had it.
fn sights(network: &Network) -> BTreeSet<String> {
    let kind = |job: JobId| if network.is_voted(job) { "voted:" } else { "plain:" };
    let sight = |event: &Event| {
        let name = match event {
            Event::Overdue { missed: false, .. } => "slow".into(),
            Event::Ended(summary) => serde_json::json!(summary.ending)["type"].to_string(),
            _ => serde_json::json!(event)["type"].to_string(),
        };
        format!("{}{}", event.job().map_or("", kind), name.trim_matches('"'))
    };
    network.events().map(sight).collect()
}

#[test]
fn the_checker_agrees_with_the_contract_on_random_moving_runs() {
    let (runs, first, mut seen) = (4 * effort(), seed(), BTreeMap::<String, u64>::new());
    for seed in (0..runs).map(|run| first.wrapping_add(run)) {
        let network = random_run(seed);
        assert_eq!(check(&network, &network.blocks), Ok(()), "PROCTOR_SEED={seed}");
        if seed.is_multiple_of(16) {
            assert_eq!(
                crate::audit(&*network.log()).unwrap().violation,
                None,
                "PROCTOR_SEED={seed}"
            );
        }
        for job in network.chain.state().summaries().iter().filter(|_| is_calm(seed)) {
            let is_done = matches!(job.ending, Some(Ending::Finished | Ending::TaskFailed { .. }));
            assert!(is_done, "a calm job ends with {:?}: PROCTOR_SEED={seed}", job.ending);
        }
        sights(&network).into_iter().for_each(|sight| *seen.entry(sight).or_default() += 1);
    }
    println!("of {runs} runs, so many had: {seen:?}");
    let of_both = "moved slow overdue overtaken timed_out lapsed withdrew finished".split(' ');
    let of_both = of_both.flat_map(|name| [format!("plain:{name}"), format!("voted:{name}")]);
    let others = "silent resting plain:sealed plain:rolled_back plain:pass_started voted:ticket \
        voted:claim_dropped voted:barred voted:holders_wanted";
    for sight in of_both.chain(others.split(' ').map(String::from)) {
        assert!(runs < 128 || seen.contains_key(&sight), "no run has `{sight}`");
    }
}
