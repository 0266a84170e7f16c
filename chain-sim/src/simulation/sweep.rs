//! Random graphs, adversaries and crashes, each run on a real chain that is then audited.

use std::collections::BTreeMap;

use proctor_contract::{Ending, Policy};
use rayon::prelude::*;
use serde::Serialize;

use super::cases::{random_scenario, random_timed_scenario, random_voted_scenario};
use super::{Scenario, Trial};

/// The name of a case's ending and the number of its audited blocks, or what went wrong.
pub(super) type Finding = Result<(&'static str, u64), String>;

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
    sweep_with(first_seed, cases, |seed| examine(&random_scenario(seed), seed))
}

/// As [`sweep`], with voted jobs that have at most f liars and at least f + 1 honest workers that
/// stay. A case also fails if an honest worker is barred.
pub fn sweep_voted(first_seed: u64, cases: u32) -> Sweep {
    sweep_with(first_seed, cases, |seed| examine(&random_voted_scenario(seed), seed))
}

/// As [`sweep`], or as [`sweep_voted`] if `is_voted`, with jobs that move and are timed.
pub fn sweep_timed(first_seed: u64, cases: u32, is_voted: bool) -> Sweep {
    sweep_with(first_seed, cases, |seed| examine(&random_timed_scenario(seed, is_voted), seed))
}

pub(super) fn sweep_with(
    first_seed: u64,
    cases: u32,
    run: impl Fn(u64) -> Finding + Sync,
) -> Sweep {
    let seeds = (0..cases).into_par_iter().map(|case| first_seed.wrapping_add(case.into()));
    let outcomes: Vec<_> = seeds.map(|seed| (seed, run(seed))).collect();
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

/// Runs a case on a signed chain, and audits that.
pub(super) fn examine(scenario: &Scenario, seed: u64) -> Finding {
    let mut log = Vec::new();
    let trial = scenario.record(seed, &mut log).map_err(|error| error.to_string())?;
    let verdict = crate::audit(&log[..]).map_err(|error| error.to_string())?;
    if let Some(violation) = verdict.violation {
        return Err(format!("the audit fails: {violation}"));
    }
    Ok((judge(scenario, &trial)?, verdict.blocks))
}

/// The name of the job's ending, or what went wrong in the trial.
pub(super) fn judge(scenario: &Scenario, trial: &Trial) -> Result<&'static str, String> {
    for (count, what) in [
        (trial.wrong_acceptances, "wrong acceptances"),
        (trial.wrong_seals, "wrong seals"),
        (trial.honest_barred, "honest workers barred"),
        (trial.honest_refusals, "honest operations refused"),
    ] {
        if count > 0 {
            return Err(format!("{what}: {count}"));
        }
    }
    explain(scenario, trial)
}

/// The name of the job's ending, if that is one which the scenario allows.
fn explain(scenario: &Scenario, trial: &Trial) -> Result<&'static str, String> {
    let ending = trial.ending.ok_or("the job is stuck")?;
    let (liars, rolls_back) = (scenario.liars(), scenario.policy == Policy::Rollback);
    let is_rough = scenario.crash + scenario.slow + scenario.churn > 0.0;
    let hopeless = liars == scenario.workers;
    // A worker that crashes or is late in the last pass is no better than a liar.
    let unlucky = is_rough && trial.last_pass_round.is_some_and(|at| at < scenario.calm_round);
    match ending {
        Ending::Finished if scenario.failing.is_none() => Ok("finished"),
        Ending::TaskFailed { .. } => Ok("task_failed"),
        Ending::NoHonestWorker if hopeless || unlucky => Ok("no_honest_worker"),
        // A timed job has a real one's patience with workers that are all paused (R23).
        Ending::TooFewClaimants { .. } if hopeless && scenario.timing.is_some() => {
            Ok("no_honest_worker")
        }
        Ending::DrawLimit if rolls_back && (liars > 0 || is_rough) => Ok("draw_limit"),
        // A seal promises one honest holder, who may go.
        Ending::OutputLost { .. } if trial.variant_seals > 0 && is_rough => Ok("output_lost"),
        _ => Err(format!("the job ended without cause: {ending}")),
    }
}
