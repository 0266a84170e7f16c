//! What votes promise and what they cost, measured on the real contract.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use proctor_contract::{Bound, Ending, Graph, Kind, TaskId};

use crate::simulation::cases::random_voted_scenario;
use crate::simulation::sweep::{judge, sweep_with};
use crate::simulation::tests::seed;
use crate::simulation::{Means, Scenario, Strategy, Trial, VoteMeans, graph_of, sweep_voted};

const VOTED: Kind = Kind::Voted { outputs: 1 };
const CHECKED: Kind = Kind::Checked { outputs: 1 };

/// High enough to measure.
const RISK: f64 = 0.01;

/// The strategies that get a lie sealed whenever the tickets allow it.
const FORGERS: [Strategy; 5] =
    [Strategy::Collude, Strategy::Wait, Strategy::Withdraw, Strategy::Late, Strategy::Lapse];

fn path(kind: Kind, tasks: u32) -> Graph {
    graph_of(kind, (0..tasks).map(|task| task.checked_sub(1).into_iter().collect()))
}

/// As many liars as the bound, in a pool of so many `workers`.
fn among(graph: Graph, liars: u32, workers: u32, risk: f64) -> Scenario {
    let beta = f64::from(liars) / f64::from(workers);
    Scenario { workers, beta, ..Scenario::voted(graph, liars, risk) }
}

fn measure(scenario: &Scenario, seed: u64, trials: u32) -> (Means, VoteMeans) {
    let means = scenario.means(&scenario.trials(seed, trials).unwrap());
    (means, means.votes.unwrap())
}

/// Five heavy liars that answer first, among honest workers that are slow and come and go.
fn rough(graph: Graph, workers: u32, churn: f64) -> Scenario {
    let weights = (0..workers).map(|worker| if worker < 5 { 100 } else { 1 }).collect();
    Scenario { weights, churn, slow: 0.1, ..among(graph, 5, workers, RISK) }
}

/// About 59 workers are active, so two tickets only just make the lead. That suits liars best, and
/// takes them close to the risk.
fn tight(kind: Kind) -> Scenario {
    rough(path(kind, 1), 64, 0.15)
}

/// Whether so many `wrong` trials can be chance: they may pass their mean by 3.5 deviations.
fn is_within_risk(wrong: u64, trials: u32) -> bool {
    let mean = RISK * f64::from(trials);
    wrong as f64 <= mean + 3.5 * mean.sqrt()
}

/// Holds each strategy to the risk, and gives the figures of the forgers.
fn hold_to_risk(scenario: &Scenario, trials: u32) -> [VoteMeans; 5] {
    let seed = seed();
    let hold = |strategy, trials| {
        let (_, votes) = measure(&Scenario { strategy, ..scenario.clone() }, seed, trials);
        println!("{strategy:?}, {trials} trials: {votes:?}");
        assert!(votes.lead_seals > 0 && is_within_risk(votes.wrong_trials, trials));
        votes
    };
    assert_eq!(hold(Strategy::Silent, trials / 4).wrong_trials, 0);
    FORGERS.map(|strategy| hold(strategy, trials))
}

#[test]
fn liars_come_close_to_the_risk_on_a_voted_task_and_do_not_pass_it() {
    for votes in hold_to_risk(&tight(VOTED), 5_000) {
        assert!(votes.wrong_trials >= 15 && votes.lead_seals > 4_500);
    }
}

#[test]
fn liars_that_head_one_claim_after_another_do_not_pass_the_risk() {
    for votes in hold_to_risk(&tight(CHECKED), 4_000) {
        assert!(votes.wrong_trials >= 10 && votes.lead_seals > 1_000);
    }
}

#[test]
fn the_risk_is_that_of_the_whole_job() {
    hold_to_risk(&rough(path(VOTED, 4), 64, 0.15), 1_000);
}

/// Liars would win here if tickets counted only once their holders had voted, went with them, or
/// took their weight from workers that are not active.
#[test]
fn the_risk_holds_while_most_honest_workers_are_late_or_away() {
    hold_to_risk(&Scenario { slow: 0.5, ..rough(path(VOTED, 1), 57, 0.8) }, 3_000);
    hold_to_risk(&Scenario { slow: 0.9, ..tight(VOTED) }, 1_000);
}

#[test]
fn with_half_the_lead_every_forger_passes_the_risk() {
    for (kind, strategy) in FORGERS.map(|each| [(VOTED, each), (CHECKED, each)]).concat() {
        let mut scenario = Scenario { strategy, ..tight(kind) };
        scenario.bound.as_mut().unwrap().lead /= 2;
        let (_, votes) = measure(&scenario, seed(), 600);
        assert!(!is_within_risk(votes.wrong_trials, 600), "{kind:?}, {strategy:?}: {votes:?}");
    }
}

#[test]
fn the_lead_has_not_one_bit_to_spare() {
    let (seed, trials) = (seed(), 12_000);
    // Here two tickets weigh 5.7 bits, and the risk asks for 6.6.
    let mut scenario = among(path(VOTED, 1), 5, 41, RISK);
    assert!(is_within_risk(measure(&scenario, seed, trials).1.wrong_trials, trials));
    scenario.bound.as_mut().unwrap().lead -= Bound::BIT;
    assert!(!is_within_risk(measure(&scenario, seed, trials).1.wrong_trials, trials));
}

#[test]
fn a_task_asks_as_many_workers_as_the_model_of_votes() {
    let seed = seed();
    // An independent model's means at a risk of 1e-8, with all honest and with f colluding.
    for (workers, liars, trials, if_honest, if_lying) in [
        (3, 1, 2_000, 2.0, 2.7),
        (30, 3, 1_000, 4.0, 4.4),
        (1_000, 10, 200, 5.0, 5.1),
        (1_000, 100, 2_000, 9.0, 11.3),
    ] {
        let lying = among(path(VOTED, 1), liars, workers, 1e-8);
        let honest = Scenario { beta: 0.0, ..lying.clone() };
        for (scenario, trials, expected) in [(honest, 50, if_honest), (lying, trials, if_lying)] {
            let (means, _) = measure(&scenario, seed, trials);
            let asked = means.draws_per_task;
            assert_eq!(means.finished, 1.0);
            assert!((asked / expected - 1.0).abs() < 0.03, "{asked} is not near {expected}");
        }
    }
}

#[test]
fn random_jobs_within_the_bound_end_rightly_and_bar_no_honest_worker() {
    let (lead_seals, barred) = (AtomicU64::new(0), AtomicU64::new(0));
    let found = sweep_with(seed(), 10_000, |seed| {
        let scenario = random_voted_scenario(seed);
        let trial = scenario.run(seed).map_err(|error| error.to_string())?;
        lead_seals.fetch_add(trial.lead_seals, Relaxed);
        barred.fetch_add(trial.barred, Relaxed);
        Ok((judge(&scenario, &trial)?, 0))
    });
    println!("{:?}, {lead_seals:?} seals by lead, {barred:?} liars barred", found.endings);
    assert!(found.failures.is_empty(), "{found:#?}");
    assert!(found.endings["finished"] > 8_500 && found.endings["task_failed"] > 500);
    assert!(lead_seals.into_inner() > 200 && barred.into_inner() > 1_000);
}

#[test]
fn a_job_in_which_no_honest_worker_stays_is_right_or_ends_with_a_reason() {
    let found = sweep_with(seed(), 1_000, |seed| {
        let scenario = Scenario { steady: 0, churn: 0.6, ..random_voted_scenario(seed) };
        let trial = scenario.run(seed).map_err(|error| error.to_string())?;
        let is_sound = trial.wrong_seals + trial.wrong_acceptances + trial.honest_barred == 0;
        match trial.ending {
            Some(
                Ending::Undecided { .. }
                | Ending::OutputLost { .. }
                | Ending::NoHonestWorker
                | Ending::TooFewClaimants { .. },
            ) if is_sound => Ok(("gave_up", 0)),
            _ => Ok((judge(&scenario, &trial)?, 0)),
        }
    });
    assert!(found.failures.is_empty() && found.endings["finished"] > 750, "{found:#?}");
}

#[test]
fn random_voted_jobs_pass_the_audit() {
    let found = sweep_voted(seed(), 100);
    assert!(found.failures.is_empty() && found.blocks > 1_000, "{found:#?}");
}

#[test]
fn a_job_that_is_sealed_by_lead_passes_the_audit() {
    let seed = seed();
    for (kind, strategy) in FORGERS.map(|each| [(VOTED, each), (CHECKED, each)]).concat() {
        let scenario =
            Scenario { strategy, slow: 0.1, churn: 0.2, ..among(path(kind, 8), 8, 120, RISK) };
        let mut log = Vec::new();
        let trial = scenario.record(seed, &mut log).unwrap();
        let verdict = crate::audit(&log[..]).unwrap();
        assert_eq!((verdict.violation, verdict.assignments), (None, trial.draws));
        assert!(trial.lead_seals > 0, "{kind:?}, {strategy:?}");
    }
}

#[test]
fn one_liar_more_than_the_bound_forges_a_result_and_has_the_honest_barred() {
    let scenario = Scenario { beta: 0.5, ..among(path(VOTED, 1), 1, 4, RISK) };
    let mut forged: Vec<Trial> = scenario.trials(seed(), 100).unwrap();
    forged.retain(|trial| trial.wrong_seals > 0);
    assert!(forged.len() > 20 && forged.iter().all(|trial| trial.wrong_acceptances == 1));
    assert!(forged.iter().any(|trial| trial.honest_barred == 1));
}

#[test]
fn with_too_few_honest_workers_the_job_says_so() {
    for strategy in [Strategy::Silent, Strategy::Collude, Strategy::Withdraw] {
        let scenario = Scenario { strategy, ..among(path(VOTED, 1), 2, 4, RISK) };
        let undecided = Ending::Undecided { task: TaskId(0), needed: 3 };
        assert_eq!(scenario.run(seed()).unwrap().ending, Some(undecided), "{strategy:?}");
    }
}
