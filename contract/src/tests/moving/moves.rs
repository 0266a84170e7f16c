//! Moves, and the right to take.

use std::collections::BTreeSet;

use super::*;

/// Terms under which nothing becomes overdue in these tests.
fn moving() -> Terms {
    Terms { fetch_ms: ALLOWANCE_MS, ..super::moving() }
}

/// One worker has had all tasks for a second.
fn backlog(graph: Graph, terms: Terms) -> Rig {
    let mut rig = Rig::offering(1).deal(graph, terms);
    rig.wait(1_000);
    rig
}

#[test]
fn r48_a_newcomer_gets_waiting_attempts_that_the_beacon_picks() {
    let rig = backlog(independent(40), moving());
    let taken = |seed| {
        let mut rig = Rig { seed, ..rig.clone() };
        let told = rig.join(1, 1);
        let [task] = rig.lane(1)[..] else { panic!("{told}") };
        assert_eq!(told, format!("moved {task}, assigned {task}"));
        assert_eq!((rig.summary().tally.assignments, rig.figures().moves), (40, 1));
        let closed = rig.state.notices(&rig.history[rig.history.len() - 2..]);
        assert!(matches!(closed[..], [.., (Audience::Account(giver), Notice::Closed(_)), _, _, _]
            if giver == worker(0)));
        task
    };
    assert_eq!((0..200).map(taken).collect::<BTreeSet<_>>(), (1..=16).collect());
}

#[test]
fn r45_nothing_moves_under_rollback_under_rules_1_or_to_one_that_did_not_ask() {
    assert_eq!(
        backlog(independent(9), Terms { policy: Policy::Rollback, ..moving() }).join(1, 1),
        ""
    );
    assert_eq!(backlog(independent(9), moving()).play([register(1), claim(1)]), "");
    let mut old =
        Rig::new(Params { rules: 1, ..Params::default() }, 1).deal(independent(9), moving());
    old.play([(OPERATOR, Operation::Upgrade { rules: 2 })]);
    old.wait(1_000);
    assert_eq!(old.join(1, 1), "");
}

#[test]
fn r47_running_attempts_and_places_in_lists_stay() {
    let mut rig = Rig::offering(1);
    rig.play([heartbeat(0, 3, LONGEST_SILENCE_MS)]);
    let mut rig = rig.deal(independent(4), moving());
    rig.wait(1_000);
    assert_eq!(rig.join(1, 4), "moved 3, assigned 3");
    let listed = Kind::Listed { outputs: 1, relays: 0 };
    assert_eq!(backlog(sweep(listed, 9), moving()).join(1, 1), "");
}

#[test]
fn r47_work_that_is_soon_done_is_not_moved() {
    let mut rig = Rig::offering(1).deal(independent(12), moving());
    (0..9).for_each(|_| drop(rig.work(0, 10)));
    assert_eq!(rig.join(1, 1), "");
    // By then, two loose attempts would take a tenth of 1,250 ms each.
    let (elapsed_ms, told) = rig.idle();
    assert_eq!((90 + elapsed_ms, &told[..5]), (1_250, "moved"));
}

#[test]
fn r48_the_longest_lane_gives_and_a_taker_stops_at_its_level() {
    let mut rig = Rig::offering(2).deal(independent(40), moving());
    (0..10).for_each(|_| drop(rig.work_well(0, 100)));
    rig.join(2, 4);
    assert_eq!([0, 1, 2].map(|number| rig.load(number)), [10, 16, 4]);
    (0..10).for_each(|_| drop(rig.work_well(0, 100)));
    assert_eq!([0, 1].map(|number| rig.load(number)), [8, 8]);
}

#[test]
fn r48_nobody_takes_a_second_seat_at_one_task() {
    let mut rig = Rig::offering(2).start(sweep(VOTED, 6), moving(), against(1));
    (0..6).for_each(|_| drop(rig.work(0, 100)));
    assert_eq!((rig.load(0), rig.load(1), rig.figures().moves), (0, 6, 0));
    rig.join(2, 8);
    assert_eq!(rig.load(2), 5);
    assert!(rig.work(2, 100).contains("sealed"));
}

#[test]
fn r49_the_quota_grows_only_with_results_that_stood() {
    let mut rig = backlog(independent(200), moving());
    rig.join(1, Operation::MAX_SLOTS);
    assert_eq!(rig.load(1), 8);
    rig.work(1, 0);
    assert_eq!(rig.load(1), 8);
    rig.work_well(1, 0);
    assert_eq!(rig.load(1), 9);
    rig.play([withdraw(1)]);
    rig.play([claim(1)]);
    assert_eq!(rig.load(1), 8);
}

#[test]
fn r49_a_refusal_takes_the_right_away_until_another_result_stands() {
    let mut rig = backlog(independent(20), moving());
    rig.join(1, 1);
    let first = rig.lane(1)[0];
    rig.work(1, 0);
    let second = rig.lane(1)[0];
    let moves = rig.figures().moves;
    let mut rejecting = rig.clone();
    rig.play([rig.reject_output(first), rig.vote(1, second, RIGHT)]);
    rejecting.play([rejecting.object(1, second, &[])]);
    for rig in [&mut rig, &mut rejecting] {
        // It may have been dealt the task again.
        rig.lane(1).iter().for_each(|_| drop(rig.work(1, 0)));
        assert_eq!((rig.load(1), rig.figures().moves), (0, moves));
    }
    rig.play([rig.accept(second)]);
    assert_eq!(rig.load(1), 2);
}

#[test]
fn r45_a_withdrawal_spends_one_of_the_budget_and_moves_add_to_it_up_to_a_limit() {
    let mut rig = backlog(independent(30), moving());
    let mut withdrawals = 0;
    while rig.summary().tally.passes == 0 {
        rig.join(1, 8);
        rig.play([withdraw(1)]);
        withdrawals += 1;
    }
    // The first draw leaves 46, and the moves add 30. The 8 that are taken back count when they are
    // drawn again, which is after the budget is weighed.
    assert_eq!(withdrawals, 46 + 30 + 8);
}
