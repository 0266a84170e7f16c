//! Random graphs, adversaries and crashes, each run on a real chain that is then audited.

use std::collections::BTreeMap;

use proctor_contract::{Blob, Digest, Ending, Graph, Input, Kind, Policy, Task, TaskId};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use serde::Serialize;

use super::{Random, Scenario, Strategy, Trial};

/// What came of a sweep.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Sweep {
    /// The cases that were run.
    pub cases: u32,
    /// The audited blocks of all cases.
    pub blocks: u64,
    /// How many sound cases ended in each way.
    pub endings: BTreeMap<&'static str, u32>,
    /// What went wrong, by the seed that repeats it.
    pub failures: BTreeMap<u64, String>,
}

/// Runs the `cases` random jobs that have the seeds from `first_seed` on.
///
/// A case fails if anything wrong is sealed or accepted, if the job is stuck or ends for a reason
/// that its workers do not explain, or if its chain does not pass the audit.
pub fn sweep(first_seed: u64, cases: u32) -> Sweep {
    let seeds = (0..cases).into_par_iter().map(|case| first_seed.wrapping_add(case.into()));
    let outcomes: Vec<_> =
        seeds.map(|seed| (seed, examine(&random_scenario(seed), seed))).collect();
    let mut sweep = Sweep { cases, ..Sweep::default() };
    for (seed, outcome) in outcomes {
        match outcome {
            Ok((ending, blocks)) => {
                *sweep.endings.entry(ending).or_default() += 1;
                sweep.blocks += blocks;
            }
            Err(failure) => sweep.failures.extend([(seed, failure)]),
        }
    }
    sweep
}

/// The name of the ending and the number of blocks, or what went wrong.
pub(super) fn examine(scenario: &Scenario, seed: u64) -> Result<(&'static str, u64), String> {
    let mut log = Vec::new();
    let trial = scenario.record(seed, &mut log).map_err(|error| error.to_string())?;
    let verdict = crate::audit(&log[..]).map_err(|error| error.to_string())?;
    if let Some(violation) = verdict.violation {
        return Err(format!("the audit fails: {violation}"));
    }
    for (count, what) in [
        (trial.wrong_acceptances, "wrong acceptances"),
        (trial.wrong_seals, "wrong seals"),
        (trial.honest_refusals, "honest operations refused"),
    ] {
        if count > 0 {
            return Err(format!("{what}: {count}"));
        }
    }
    Ok((explain(scenario, &trial)?, verdict.blocks))
}

/// The name of the job's ending, if that is one which the scenario allows.
fn explain(scenario: &Scenario, trial: &Trial) -> Result<&'static str, String> {
    let ending = trial.ending.ok_or("the job is stuck")?;
    let (liars, rolls_back) = (scenario.liars(), scenario.policy == Policy::Rollback);
    let is_rough = scenario.crash + scenario.slow > 0.0;
    let hopeless = liars == scenario.workers;
    // A worker that crashes or is late in the last pass is no better than a liar.
    let unlucky = is_rough && trial.last_pass_round.is_some_and(|at| at < scenario.calm_round);
    match ending {
        Ending::Finished if scenario.failing.is_none() => Ok("finished"),
        Ending::TaskFailed { .. } => Ok("task_failed"),
        Ending::NoHonestWorker if hopeless || unlucky => Ok("no_honest_worker"),
        Ending::DrawLimit if rolls_back && (liars > 0 || is_rough) => Ok("draw_limit"),
        _ => Err(format!("the job ended without cause: {ending}")),
    }
}

pub(super) fn random_scenario(seed: u64) -> Scenario {
    let random = &mut Random::seed_from_u64(!seed);
    let relays = random.random_bool(0.3).then(|| random.random_range(1..=2_u16));
    let graph = random_graph(random, relays);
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

/// Tasks of every kind, those with a list only if `relays` gives its length.
fn random_graph(random: &mut Random, relays: Option<u16>) -> Graph {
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
        let outputs = random.random_range(1..=2);
        let kind = match (random.random_range(0..7), relays) {
            (0 | 1, Some(relays)) => Kind::Listed { outputs, relays },
            (2, Some(relays)) => Kind::Fallible { outputs, relays },
            (0 | 3, _) if !inputs.is_empty() => Kind::Relay,
            (1 | 4, _) => Kind::Merge { outputs },
            (5, _) => Kind::Carry { outputs },
            _ => Kind::Compute { outputs },
        };
        graph.push(Task {
            kind,
            step,
            inputs,
            witnesses: (0..random.random_range(0..2)).collect(),
        });
    }
    graph
}
