//! The random scenarios of a sweep.

use proctor_contract::{Blob, Digest, Graph, Input, Kind, Policy, Task, TaskId};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{Random, Scenario, Strategy, Timing};

/// So small that a wrong seal anywhere in a million cases is a fault, and not bad luck.
const RISK: f64 = 1e-9;

pub(super) fn random_scenario(seed: u64) -> Scenario {
    let random = &mut Random::seed_from_u64(!seed);
    let relays = random.random_bool(0.3).then(|| random.random_range(1..=2_u16));
    let graph = random_graph(random, |random, _, inputs| random_kind(random, relays, inputs));
    // A list's members are distinct, so no more liars than relays can never fill one.
    let (liars, honest) = match relays.map(u32::from) {
        Some(relays) => (random.random_range(0..=relays), 2 * relays + random.random_range(1..=3)),
        None if random.random_bool(0.02) => (random.random_range(1..=3), 0),
        None if random.random_bool(0.1) => (random.random_range(2..=9), 1),
        None => (random.random_range(0..=2), random.random_range(1..=6)),
    };
    let mut scenario = Scenario::new(graph, f64::from(liars) / f64::from(liars + honest));
    scenario.workers = liars + honest;
    scenario.strategy = Strategy::ALL[random.random_range(0..Strategy::ALL.len())];
    if random.random() {
        scenario.policy = Policy::Rollback;
        let places = 1 + u32::from(relays.unwrap_or(0));
        scenario.max_draws = 8 * places * scenario.graph.tasks.len() as u32;
    }
    let mut one_of = |chances: &[f64]| chances.choose(random).copied().unwrap_or(0.0);
    (scenario.crash, scenario.slow) = (one_of(&[0.0, 0.1, 0.3]), one_of(&[0.0, 0.0, 0.0, 0.2]));
    scenario.draw_delay = [0, 0, 0, 0, 0, 0, 1, 2][random.random_range(0..8)];
    (scenario.lapses, scenario.slow_target) = (random.random(), random.random_bool(0.3));
    (scenario.calm_round, scenario.max_rounds) = (random.random_range(5..40), 1_000_000);
    let may_fail = scenario.graph.iter().filter(|(_, task)| task.kind.relays().is_some());
    let may_fail: Vec<TaskId> = may_fail.map(|(id, _)| id).collect();
    scenario.failing = may_fail.choose(random).copied().filter(|_| random.random_bool(0.2));
    scenario
}

/// A voted job with at most f liars, and f + 1 honest workers that stay, though they may be slow.
pub(super) fn random_voted_scenario(seed: u64) -> Scenario {
    let random = &mut Random::seed_from_u64(!seed);
    let graph = random_graph(random, random_voted_kind);
    // Only in a large pool are tickets the cheaper way to a seal.
    let (bound, honest) = if random.random_bool(0.05) {
        (random.random_range(8..=12), random.random_range(120..=200))
    } else {
        let bound = random.random_range(0..=4);
        (bound, bound + [1, 1, 2, 3, 10][random.random_range(0..5)])
    };
    let liars = if random.random_bool(0.8) { bound } else { random.random_range(0..=bound) };
    let mut scenario = Scenario::voted(graph, bound, RISK);
    (scenario.workers, scenario.steady) = (liars + honest, bound + 1);
    scenario.beta = f64::from(liars) / f64::from(scenario.workers);
    let strategies = [Strategy::ALL, Strategy::AGAINST_VOTES].concat();
    scenario.strategy = strategies[random.random_range(0..strategies.len())];
    if random.random() {
        admit(&mut scenario, random);
    }
    let mut one_of = |chances: &[f64]| chances.choose(random).copied().unwrap_or(0.0);
    (scenario.crash, scenario.slow) = (one_of(&[0.0, 0.0, 0.2]), one_of(&[0.0, 0.05, 0.3]));
    scenario.churn = one_of(&[0.0, 0.2, 0.6]);
    scenario.draw_delay = [0, 0, 0, 0, 0, 0, 1, 2][random.random_range(0..8)];
    scenario.slow_target = random.random_bool(0.3);
    (scenario.calm_round, scenario.max_rounds) = (random.random_range(20..200), 1_000_000);
    let tasks = scenario.graph.tasks.len() as u32;
    scenario.max_draws = 100 * tasks * scenario.workers;
    scenario.failing = random.random_bool(0.1).then(|| TaskId(random.random_range(0..tasks)));
    scenario
}

/// Either kind of job in milliseconds, with enough tasks for queues to form.
pub(super) fn random_timed_scenario(seed: u64, is_voted: bool) -> Scenario {
    let random = &mut Random::seed_from_u64(seed.rotate_left(32));
    let in_rounds = if is_voted { random_voted_scenario(seed) } else { random_scenario(seed) };
    let mut one_of = |choices: &[u32]| choices.choose(random).copied().unwrap_or(1);
    let task_ms = u64::from(one_of(&[50, 1_000, 1_000, 8_000]));
    let timing = Timing {
        task_ms,
        lengths: one_of(&[1, 1, 30]).into(),
        speeds: one_of(&[1, 10, 100]).into(),
        log_speeds: one_of(&[0, 1]) == 1,
        slots: (0..3).map(|_| one_of(&[1, 1, 2, 12]) as u16).collect(),
        away_ms: one_of(&[1_000, 5_000]).into(),
        // The longest task fits the longest allowance, also after a wait for a slot.
        run_ms: task_ms * u64::from(one_of(&[4, 4, 30])),
    };
    let mut scenario = in_rounds.timed(timing);
    scenario.churn = [0.0, 0.1, 0.4][random.random_range(0..3)];
    (scenario.crash, scenario.slow) = (0.0, 0.0);
    scenario.strategy = Strategy::TIMED[random.random_range(0..Strategy::TIMED.len())];
    let copies = random.random_range(1..=(60 / scenario.graph.tasks.len() as u32).min(8));
    scenario.graph = side_by_side(&scenario.graph, copies);
    (scenario.policy, scenario.max_draws) = (Policy::Auto, u32::MAX);
    scenario
}

/// So many `copies` of a graph, which share only the job's inputs.
fn side_by_side(graph: &Graph, copies: u32) -> Graph {
    let mut wide = Graph { inputs: graph.inputs.clone(), tasks: Vec::new() };
    for first in (0..copies).map(|copy| copy * graph.tasks.len() as u32) {
        for mut copy in graph.tasks.iter().cloned() {
            for input in &mut copy.inputs {
                if let Input::Output { task, .. } = input {
                    task.0 += first;
                }
            }
            wide.push(copy);
        }
    }
    wide
}

/// Gives the chain an operator and the workers weights, and may state the bound as a share.
fn admit(scenario: &mut Scenario, random: &mut Random) {
    let (liars, workers, favours_liars) = (scenario.liars(), scenario.workers, random.random());
    let weight = |worker| match (favours_liars, worker < liars) {
        (true, true) => 100,
        (true, false) => 1,
        (false, _) => random.random_range(1..=10),
    };
    scenario.weights = (0..workers).map(weight).collect();
    if let Some(bound) = scenario.bound.as_mut().filter(|_| random.random()) {
        bound.tolerate_ppm = (std::mem::take(&mut bound.liars) * 1_000_000).div_ceil(workers);
    }
}

/// `kind_of` picks a task's kind, from the tasks before it and its inputs.
fn random_graph(
    random: &mut Random,
    kind_of: impl Fn(&mut Random, &Graph, &[Input]) -> Kind,
) -> Graph {
    let input = |index| Blob { digest: Digest([index; 32]), size_bytes: 100 + u64::from(index) };
    let mut graph = Graph { inputs: (0..3).map(input).collect(), tasks: Vec::new() };
    let most_tasks = if random.random_bool(0.03) { 30 } else { 8 };
    for step in 0..random.random_range(1..=most_tasks) {
        let inputs: Vec<Input> = (0..random.random_range(0..=3))
            .map(|_| match TaskId(random.random_range(0..=step)) {
                task if task.0 == step => Input::Source { index: random.random_range(0..3) },
                task => {
                    let port = random.random_range(0..graph.tasks[task.index()].ports());
                    Input::Output { task, port }
                }
            })
            .collect();
        let kind = kind_of(random, &graph, &inputs);
        graph.push(Task {
            kind,
            step,
            inputs,
            witnesses: (0..random.random_range(0..2)).collect(),
        });
    }
    graph
}

/// Any kind without votes, and one with a list only if `relays` gives its length.
fn random_kind(random: &mut Random, relays: Option<u16>, inputs: &[Input]) -> Kind {
    let outputs = random.random_range(1..=2);
    match (random.random_range(0..7), relays) {
        (0 | 1, Some(relays)) => Kind::Listed { outputs, relays },
        (2, Some(relays)) => Kind::Fallible { outputs, relays },
        (0 | 3, _) if !inputs.is_empty() => Kind::Relay,
        (1 | 4, _) => Kind::Merge { outputs },
        (5, _) => Kind::Carry { outputs },
        _ => Kind::Compute { outputs },
    }
}

/// Any kind that a voted job may have after the tasks of `graph` (R33).
fn random_voted_kind(random: &mut Random, graph: &Graph, inputs: &[Input]) -> Kind {
    let mut makers = inputs.iter().filter_map(|input| input.task());
    let reads_seals = makers.all(|maker| graph.tasks[maker.index()].kind.needs_votes());
    let outputs = random.random_range(1..=2);
    match random.random_range(0..8) {
        0..4 if reads_seals => Kind::Voted { outputs },
        4..7 if reads_seals => Kind::Checked { outputs },
        _ => Kind::Fallible { outputs, relays: 0 },
    }
}
