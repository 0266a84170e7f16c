//! Lists of relays, and the outputs that they seal.

use std::collections::BTreeSet;

use super::*;

const LISTED: Kind = Kind::Listed { outputs: 1, relays: 2 };

#[test]
fn r24_a_listed_task_is_finished_only_by_its_last_relay() {
    let mut rig = Rig::running(3, graph(LISTED, &[&[], &[0]]), terms());
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 0 at 1");
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 0 at 2");
    assert_eq!(rig.play([rig.done(0)]), "done 0, sealed 0, assigned 1");
    let input = &rig.assignment(1).inputs[0];
    assert!(matches!(input.origin, Origin::Sealed(_)));
    assert_eq!(input.offers.len(), 3);
}

#[test]
fn r25_members_are_distinct_and_too_few_claimants_draw_nothing() {
    let long = graph(Kind::Listed { outputs: 1, relays: 7 }, &[&[]]);
    assert!(Rig::running(7, long.clone(), terms()).open.is_empty());
    let (mut rig, mut members) = (Rig::running(8, long, terms()), BTreeSet::new());
    for _ in 0..8 {
        members.insert(rig.attempt(0).1);
        rig.finish(&[0]);
    }
    assert_eq!(members.len(), 8);
}

#[test]
fn r25_a_lapsed_claimant_stays_in_a_lists_draws() {
    let mut rig = Rig::running(3, graph(LISTED, &[&[]]), terms());
    let slow = rig.attempt(0).1;
    rig.wait(100);
    let drawn = (0..3).map(|_| (rig.attempt(0).1, rig.finish(&[0])).0);
    assert!(drawn.collect::<Vec<_>>().contains(&slow));
}

#[test]
fn r25_a_list_waits_only_briefly_for_a_claimant_that_has_not_come_back() {
    let allowance_ms = |claims_again: bool| {
        let terms = Terms { run_ms: 90, fetch_ms: 10, max_stretch: 1, ..terms() };
        let mut rig = Rig::running(2, graph(Kind::Listed { outputs: 1, relays: 0 }, &[&[]]), terms);
        let gone = rig.attempt(0).1;
        let next_draw = |rig: &mut Rig| {
            while rig.attempt(0).1 != gone {
                rig.play([rig.reject(0, &[])]);
            }
            rig.assignment(0).allowance_ms
        };
        rig.wait(100);
        assert_eq!(next_draw(&mut rig), 100, "it has had no time to claim again");
        rig.wait(50);
        rig.play(claims_again.then_some((gone, claim(0).1)));
        rig.play([rig.reject(0, &[])]);
        next_draw(&mut rig)
    };
    assert_eq!([allowance_ms(false), allowance_ms(true)], [10, 100]);
}

#[test]
fn r25_restarts_are_limited() {
    let mut rig = Rig::running(3, graph(LISTED, &[&[]]), Terms { max_list_starts: 2, ..terms() });
    for then in ["assigned 0", "ListLimit"] {
        rig.finish(&[0]);
        assert_eq!(rig.play([rig.reject(0, &[])]), format!("rejected 0, struck 0, {then}"));
    }
}

#[test]
fn r26_a_reject_or_silence_strikes_the_member_before_and_a_bounce_nobody() {
    let mut rig = Rig::running(4, graph(LISTED, &[&[]]), terms());
    rig.finish(&[0, 0]);
    let other = [blob(9), blob(200)];
    assert_eq!(rig.play([rig.done_with(0, &other)]), "bounced 0, assigned 0 at 2");
    assert_eq!(rig.play([rig.reject(0, &[])]), "rejected 0, struck 0, assigned 0 at 1");
    assert_eq!(rig.assignment(0).allowance_ms, 100);
    assert_eq!(rig.wait(100), "timed out 0, struck 0, assigned 0");
}

#[test]
fn r27_a_sealed_digest_holds_for_the_rest_of_the_job() {
    let mut rig = Rig::running(3, graph(LISTED, &[&[], &[0]]), terms());
    rig.finish(&[0, 0, 0]);
    rig.play([rig.reject(1, &[0])]);
    assert_eq!(rig.play([rig.done_with(0, &[blob(9)])]), "bounced 0, assigned 0");
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 1");
}

#[test]
fn r27_a_failure_ends_the_job_only_once_a_list_has_confirmed_it() {
    let fallible = graph(Kind::Fallible { outputs: 1, relays: 1 }, &[&[], &[]]);
    let mut rig = Rig::running(2, fallible, terms());
    let fail = |rig: &Rig| {
        let (attempt, worker) = rig.attempt(0);
        (worker, Operation::Fail { attempt, outputs: vec![blob(9), blob(200)] })
    };
    assert_eq!(rig.play([fail(&rig)]), "failed 0, assigned 0 at 1");
    assert_eq!(rig.refusal(rig.accept(0)), Refusal::NotDelivered);
    assert_eq!(rig.play([rig.reject(0, &[])]), "rejected 0, struck 0, assigned 0");
    rig.play([fail(&rig)]);
    assert_eq!(rig.play([rig.done(0)]), "failed 0, sealed 0, cancelled 1");
    assert_eq!(rig.play([rig.accept(0)]), "accepted 0, TaskFailed { task: TaskId(0) }");
}
