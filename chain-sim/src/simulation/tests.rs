//! The paper's theorems and the promises of policy `auto`, at sizes that take moments.
//!
//! Statistical tests have fixed seeds. The sweep, which allows no failure at all, takes any.

use proctor_contract::{Ending, Graph, Input, Kind, Policy, TaskId};

use super::sweep::examine;
use super::{Means, Scenario, Strategy, graph_of, sweep};

const COMPUTE: Kind = Kind::Compute { outputs: 1 };

pub(super) fn seed() -> u64 {
    let seed = std::env::var("PROCTOR_SEED").map_or(0, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    seed
}

fn path(tasks: u32) -> Graph {
    graph_of(COMPUTE, (0..tasks).map(|task| task.checked_sub(1).into_iter().collect()))
}

fn bipartite(width: u32, depth: u32) -> Graph {
    let layer = |task: u32| (task / width).max(1) * width - width..task / width * width;
    graph_of(COMPUTE, (0..width * depth).map(|task| layer(task).collect()))
}

fn rollback(graph: Graph, strategy: Strategy, beta: f64) -> Scenario {
    Scenario { policy: Policy::Rollback, strategy, workers: 600, ..Scenario::new(graph, beta) }
}

fn means(scenario: &Scenario, trials: u32) -> Means {
    scenario.means(&scenario.trials(0, trials).unwrap())
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found} is not near {expected}");
}

#[test]
fn without_liars_a_job_takes_its_levels_in_rounds_and_one_draw_a_task() {
    for draw_delay in [0, 2] {
        let found = means(&Scenario { draw_delay, ..Scenario::new(bipartite(3, 7), 0.0) }, 1);
        assert_eq!((found.tasks, found.levels, found.finished, found.rounds), (21, 7, 1.0, 7.0));
        let each = [
            found.draws_per_task,
            found.honest_executions_per_task,
            found.source_sends_per_input,
            found.target_receives_per_output,
        ];
        assert_eq!(each, [1.0; 4]);
    }
}

#[test]
fn section_2_a_path_takes_the_rounds_of_a_random_walk() {
    let beta = 1.0 / 12.0;
    // A silent liar costs one round. Any other costs two, and then the walk's drift is 1 - 2β.
    for (strategy, drift) in [
        (Strategy::Silent, 1.0 - beta),
        (Strategy::Reject, 1.0 - 2.0 * beta),
        (Strategy::Collude, 1.0 - 2.0 * beta),
    ] {
        assert_near(means(&rollback(path(1000), strategy, beta), 8).rounds, 1000.0 / drift, 0.02);
    }
}

#[test]
fn section_3_a_liar_at_the_start_of_a_long_edge_has_the_whole_path_redone() {
    let mut graph = path(40);
    graph.tasks[39].inputs.push(Input::Output { task: TaskId(0), port: 0 });
    let sends = |strategy| {
        let trials = rollback(graph.clone(), strategy, 0.1).trials(0, 100).unwrap();
        trials.iter().map(|trial| trial.honest_executions).max().unwrap()
    };
    assert!(sends(Strategy::Corrupt) < 60);
    assert!(sends(Strategy::LongEdge) > 80);
    assert!(sends(Strategy::Collude) > 80);
}

#[test]
fn section_3_rollback_collapses_at_one_over_the_degree_and_auto_does_not() {
    let collapsing = rollback(bipartite(4, 24), Strategy::Reject, 0.3);
    let collapsing = Scenario { max_rounds: 1_000, ..collapsing };
    assert_eq!(means(&collapsing, 3).finished, 0.0);
    assert_eq!(means(&Scenario { policy: Policy::Auto, ..collapsing }, 3).finished, 1.0);
}

#[test]
fn auto_finishes_with_nine_liars_in_ten_and_little_honest_work() {
    for &strategy in Strategy::ALL {
        let scenario = Scenario { strategy, workers: 10, ..Scenario::new(bipartite(2, 6), 0.9) };
        let found = means(&scenario, 4);
        assert_eq!(found.finished, 1.0, "{strategy:?}");
        assert!(found.honest_executions_per_task <= 1.5, "{strategy:?}: {found:?}");
    }
}

#[test]
fn with_no_honest_worker_auto_says_so() {
    for strategy in [Strategy::Silent, Strategy::Reject, Strategy::Corrupt, Strategy::Collude] {
        let scenario = Scenario { strategy, workers: 5, ..Scenario::new(path(4), 1.0) };
        assert_eq!(scenario.run(0).unwrap().ending, Some(Ending::NoHonestWorker), "{strategy:?}");
    }
}

#[test]
fn instant_colluders_beat_slow_honest_workers_to_a_seal_within_the_bound() {
    let (beta, relays): (f64, u16) = (0.25, 2);
    let odds = beta / (1.0 - beta);
    for slow in [0.0, 0.5] {
        let graph = graph_of(Kind::Listed { outputs: 1, relays }, vec![Vec::new(); 1_500]);
        let colluders = rollback(graph, Strategy::Collude, beta);
        let found = means(&Scenario { slow, lapses: true, workers: 2_400, ..colluders }, 1);
        let rate = found.wrong_seals as f64 / found.list_starts as f64;
        // A list of liars grows with a liar and shrinks with an honest worker: a gambler's ruin.
        let ruin = beta * (1.0 / odds - 1.0) / (odds.powi(-i32::from(relays) - 1) - 1.0);
        assert!(rate <= odds.powi(i32::from(relays) + 1), "{rate} with slow {slow}");
        assert_near(rate, ruin, 0.35);
    }
}

#[test]
fn a_seed_fixes_the_schedule_and_the_chain_passes_the_audit() {
    let scenario = Scenario { workers: 6, draw_delay: 2, ..Scenario::new(bipartite(2, 3), 0.5) };
    let record = |seed| {
        let mut log = Vec::new();
        (scenario.record(seed, &mut log).unwrap(), log)
    };
    let (trial, log) = record(1);
    let verdict = crate::audit(&log[..]).unwrap();
    assert_eq!((verdict.ok, verdict.jobs, verdict.assignments), (true, 1, trial.draws));
    // As in release 1. The head is not fixed, as each beacon's proof has a fresh nonce.
    let id = "0e5738465f2d827fff06f47e0b05bf0a65d29d4c2e4bdc3a5aa812701f4ebd0d";
    assert_eq!((verdict.genesis.unwrap().to_string(), trial.draws), (id.into(), 44));
    assert_eq!(record(1).0, trial);
    assert_ne!(record(2).1, log);
}

#[test]
fn the_sweep_notices_a_wrong_acceptance_and_a_stuck_job() {
    let listed = graph_of(Kind::Listed { outputs: 1, relays: 1 }, [Vec::new()]);
    let outnumbered = Scenario { workers: 3, ..rollback(listed, Strategy::Collude, 1.0) };
    assert_eq!(examine(&outnumbered, 0), Err("wrong acceptances: 1".into()));
    let endless =
        Scenario { workers: 3, max_rounds: 9, ..rollback(path(2), Strategy::Reject, 1.0) };
    assert_eq!(examine(&endless, 0), Err("the job is stuck".into()));
}

#[test]
fn random_jobs_end_soundly_and_pass_the_audit() {
    let found = sweep(seed(), 120);
    assert!(found.failures.is_empty(), "{found:#?}");
    assert!(found.endings["finished"] > 60, "{found:#?}");
}
