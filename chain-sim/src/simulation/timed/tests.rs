//! What moving jobs promise, measured on the real contract. The bounds hold for fixed seeds, and
//! the sweeps, which allow no failure at all, take any.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use proctor_contract::{Graph, Kind, Policy};

use crate::simulation::cases::random_timed_scenario;
use crate::simulation::sweep::{judge, sweep_with};
use crate::simulation::tests::seed;
use crate::simulation::{Scenario, Strategy, TimeMeans, Timing, graph_of, sweep_timed};

fn independent(kind: Kind, tasks: usize) -> Graph {
    graph_of(kind, vec![Vec::new(); tasks])
}

/// A sweep under the default bound, on equal workers that are honest and stay.
fn voted(workers: u32, tasks: usize) -> Scenario {
    let graph = independent(Kind::Voted { outputs: 1 }, tasks);
    Scenario { beta: 0.0, ..Scenario::voted(graph, workers / 10, 1e-6).timed(Timing::default()) }
}

fn unvoted(workers: u32, tasks: usize) -> Scenario {
    let graph = independent(Kind::Compute { outputs: 1 }, tasks);
    Scenario { workers, ..Scenario::new(graph, 0.0).timed(Timing::default()) }
}

fn with(timing: Timing, scenario: Scenario) -> Scenario {
    Scenario { timing: Some(timing), ..scenario }
}

/// Speeds spread tenfold, and a tenth of the workers away.
fn uneven(scenario: Scenario) -> Scenario {
    with(Timing { speeds: 10.0, ..Timing::default() }, Scenario { churn: 0.1, ..scenario })
}

fn unmoving(scenario: Scenario) -> Scenario {
    Scenario { policy: Policy::Rollback, ..scenario }
}

fn measure(scenario: &Scenario, trials: u32) -> TimeMeans {
    let trials = scenario.trials(0, trials).unwrap();
    trials.iter().for_each(|trial| assert_eq!(judge(scenario, trial), Ok("finished")));
    let times = scenario.means(&trials).times.unwrap();
    println!(
        "{:?}, {} liars, {:?}: {times:?}",
        scenario.policy,
        scenario.liars(),
        scenario.strategy
    );
    times
}

#[test]
fn the_ideal_is_the_needed_work_over_the_summed_speed() {
    let timing = Timing { speeds: 10.0, slots: vec![2], lengths: 50.0, ..Timing::default() };
    // Each of 110 tasks takes 10 s and two votes, and the speeds add up to 2 × 55.
    let trial = with(timing, voted(10, 110)).run(seed()).unwrap();
    assert!(trial.ideal_ms.abs_diff(20_000) <= 1 && trial.needed_executions == 220, "{trial:?}");

    // Nine tickets make a lead of 26.6 bits, and they have 8.88 holders among 300.
    assert_eq!(unmoving(voted(300, 100)).run(seed()).unwrap().needed_executions, 888);

    let half_away = Scenario { churn: 0.5, ..unvoted(20, 2_000) };
    let trial = half_away.run(0).unwrap();
    assert!((1_850_000..2_150_000).contains(&trial.ideal_ms), "{trial:?}");
}

#[test]
fn an_even_deal_is_ideal_on_equal_workers_and_otherwise_goes_at_the_pace_of_the_slowest() {
    let even = unmoving(unvoted(10, 500));
    assert!((1.0..1.03).contains(&measure(&even, 2).times_ideal));
    let times = measure(&Scenario { churn: 0.0, ..uneven(even) }, 2);
    assert!((5.4..5.6).contains(&times.times_ideal) && times.moves_per_task == 0.0);
}

#[test]
fn ten_uneven_workers_end_a_sweep_within_a_quarter_of_the_ideal() {
    for scenario in [voted(10, 1_000), unvoted(10, 1_000)].map(uneven) {
        assert!(measure(&scenario, 4).max_times_ideal <= 1.25);
        assert!(measure(&unmoving(scenario), 4).times_ideal > 2.5);
    }
}

#[test]
fn three_hundred_uneven_workers_that_draw_tickets_end_within_half_of_the_ideal() {
    let scenario = uneven(voted(300, 10_000));
    let trial = scenario.run(0).unwrap();
    assert_eq!(judge(&scenario, &trial), Ok("finished"));
    assert!(trial.lead_seals > 9_900 && 2 * trial.elapsed_ms <= 3 * trial.ideal_ms, "{trial:?}");
    assert!(measure(&unmoving(uneven(voted(300, 3_000))), 1).times_ideal > 4.0);
}

#[test]
fn a_long_sweep_goes_on_moving_however_often_its_workers_leave() {
    let scenario = Scenario { churn: 0.3, ..uneven(unvoted(10, 3_000)) };
    assert!(measure(&scenario, 2).max_times_ideal <= 1.25);
}

#[test]
fn with_nobody_slow_extra_executions_stay_under_one_in_fifty() {
    for lengths in [1.0, 100.0] {
        for (scenario, trials) in
            [(voted(10, 500), 2), (unvoted(10, 500), 2), (voted(300, 1_000), 1)]
        {
            let scenario = with(Timing { lengths, ..Timing::default() }, scenario);
            assert!(measure(&scenario, trials).extra_executions < 0.02);
        }
    }
}

#[test]
fn liars_that_ask_for_all_the_work_cost_a_bounded_factor() {
    for &strategy in Strategy::TIMED {
        for honest in [voted(10, 1_000), unvoted(10, 1_000)] {
            let scenario = Scenario { strategy, beta: 0.1, ..uneven(honest) };
            assert!(measure(&scenario, 2).max_times_ideal < 1.6);
        }
    }
}

#[test]
fn dawdlers_that_fill_the_load_of_a_job_with_tickets_do_not_set_its_pace() {
    let scenario = Scenario { strategy: Strategy::Dawdle, beta: 0.1, ..uneven(voted(300, 3_000)) };
    assert!(measure(&scenario, 1).times_ideal < 2.5);
}

#[test]
fn where_nothing_moves_a_liar_just_inside_each_deadline_sets_the_pace() {
    let scenario = Scenario { strategy: Strategy::Dawdle, beta: 0.1, ..unmoving(unvoted(10, 100)) };
    // Its ten tasks are allowed 260 s each.
    assert!((2_599.0..2_601.0).contains(&measure(&scenario, 1).seconds));
}

#[test]
fn random_moving_jobs_end_soundly() {
    for is_voted in [false, true] {
        let moves = AtomicU64::new(0);
        let found = sweep_with(seed(), 400, |seed| {
            let scenario = random_timed_scenario(seed, is_voted);
            let trial = scenario.run(seed).map_err(|error| error.to_string())?;
            moves.fetch_add(trial.moves, Relaxed);
            Ok((judge(&scenario, &trial)?, 0))
        });
        assert!(found.failures.is_empty() && found.endings["finished"] > 300, "{found:#?}");
        assert!(moves.into_inner() > 400);
    }
}

#[test]
fn random_moving_jobs_pass_the_audit() {
    for is_voted in [false, true] {
        let found = sweep_timed(seed(), 20, is_voted);
        assert!(found.failures.is_empty() && found.blocks > 1_000, "{found:#?}");
    }
}
