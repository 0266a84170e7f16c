//! How many workers a wave asks, and which.

use super::accounts::operated;
use super::*;

#[test]
fn r38_a_wave_asks_as_many_as_the_best_outcome_lacks() {
    let mut rig = Rig::voting(20, 3, single(VOTED));
    for (outputs, next) in [(&[1, 2, 3, 3][..], 2), (&[1, 1], 1), (&[3], 1)] {
        for (place, output) in outputs.iter().enumerate() {
            assert_eq!(rig.asked(0).len(), outputs.len() - place);
            rig.play([rig.done_with(0, &[blob(*output)])]);
        }
        assert_eq!(rig.asked(0).len(), next);
    }
}

#[test]
fn r38_waves_for_a_task_with_no_vote_double() {
    for kind in [CHECKED, FALLIBLE] {
        let mut rig = Rig::voting(20, 3, single(kind));
        for size in [1, 1, 2, 4, 8] {
            assert_eq!(rig.asked(0).len(), size);
            rig.all_object(0, &[]);
        }
    }
}

#[test]
fn r38_tasks_are_seated_lowest_first_while_the_load_is_under_the_limit() {
    // A task with one input has a load of 2, and four voters make that 8 of the 8,192.
    let mut rig = Rig::voting(4, 3, sweep(VOTED, 1_030));
    assert_eq!((rig.open.len(), rig.asked(1_023).len(), rig.asked(1_024).len()), (4_096, 4, 0));
    assert_eq!(rig.play([rig.done(0)]), ["done 0", &", assigned 1024".repeat(4)].concat());
    assert_eq!(rig.play([rig.done(1)]), "done 1");
}

#[test]
fn r38_a_seat_is_cut_to_what_fits_in_the_limit() {
    let mut wide = single(VOTED);
    wide.tasks[0].inputs = vec![Input::Source { index: 0 }; 4_000];
    let mut rig = Rig::voting(5, 4, wide);
    for size in [2, 2, 1] {
        assert_eq!(rig.asked(0).len(), size);
        rig.all_vote(0, RIGHT);
    }
    assert_eq!(rig.judge(true), "accepted 0, Finished");
}

#[test]
fn r38_waves_count_against_the_limit_of_draws() {
    let terms = Terms { max_draws: 2, ..terms() };
    let mut rig = Rig::new(Params::default(), 3).start(single(VOTED), terms, against(1));
    rig.play([rig.done_with(0, &[WRONG])]);
    assert_eq!(rig.play([rig.done(0)]), "done 0, DrawLimit");
}

#[test]
fn r39_a_worker_is_asked_five_times_at_most() {
    let mut rig = Rig::voting(1, 0, single(VOTED));
    for _ in 0..4 {
        assert_eq!(rig.all_object(0, &[]), "rejected 0, assigned 0");
    }
    assert_eq!(rig.all_object(0, &[]), "rejected 0");
}

#[test]
fn r39_those_who_were_asked_least_come_first() {
    let mut rig = Rig::voting(6, 1, single(VOTED));
    for _ in 0..5 {
        let mut round = Vec::new();
        for _ in 0..3 {
            round.extend(rig.asked(0));
            rig.all_object(0, &[]);
        }
        assert_eq!(sorted(round), [0, 1, 2, 3, 4, 5]);
    }
}

#[test]
fn r39_an_assignment_that_waited_in_the_queue_spends_no_ask() {
    let mut rig = Rig::voting(1, 0, sweep(VOTED, 2));
    for _ in 0..4 {
        assert_eq!(
            rig.play([withdraw(0), claim(0)]),
            "cancelled 0, cancelled 1, assigned 0, assigned 1"
        );
    }
    assert_eq!(rig.wait(100), "overdue 0, cancelled 1");
    assert_eq!(rig.play([claim(0)]), "assigned 1");
    for _ in 0..4 {
        assert_eq!(rig.all_object(1, &[]), "rejected 1, assigned 1");
    }
}

#[test]
fn r39_withdrawing_and_claiming_again_holds_no_task_for_ever() {
    for elapsed_ms in [0, 100] {
        let terms = Terms { max_stretch: 1_024, ..terms() };
        let mut rig = Rig::new(Params::default(), 1).start(single(VOTED), terms, against(0));
        for ask in 0..5 {
            assert_eq!(rig.asked(0), [0]);
            rig.wait(elapsed_ms << ask);
            rig.play([withdraw(0), claim(0)]);
        }
        assert_eq!(rig.asked(0), []);
    }
}

#[test]
fn r39_a_paused_claimant_is_asked_only_if_no_active_one_may_be() {
    let mut rig = Rig::voting(2, 1, path(VOTED));
    rig.play([rig.vote(0, 0, RIGHT)]);
    rig.wait(100);
    rig.play([claim(1), rig.vote(1, 0, RIGHT)]);
    assert_eq!(rig.asked(1), [0]);
    assert_eq!(rig.all_vote(1, RIGHT), "done 1, assigned 1");
    assert_eq!(rig.all_vote(1, RIGHT), "done 1, sealed 1 by Count");
}

#[test]
fn r39_a_seat_has_distinct_workers_and_the_load_stays_even() {
    let rig = Rig::voting(3, 1, sweep(VOTED, 300));
    assert!((0..300).all(|task| matches!(rig.asked(task)[..], [one, other] if one != other)));
    let loads = [0, 1, 2].map(|number| rig.load(number));
    assert!(loads.iter().all(|load| (199..=201).contains(load)), "{loads:?}");
}

#[test]
fn r39_weight_brings_load_but_no_second_vote() {
    let rig = operated(&[100, 1, 1]).start(sweep(VOTED, 100), terms(), against(1));
    assert!((0..100).all(|task| matches!(rig.asked(task)[..], [one, other] if one != other)));
    assert!(rig.load(0) >= 95, "{}", rig.load(0));
}
