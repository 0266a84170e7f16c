//! Tasks with a check: heads, claims, and the votes on them.

use super::*;

/// A Checked task with a claim of `output`, and its head.
fn claimed(workers: u8, liars: u32, output: Blob) -> (Rig, u8) {
    let mut rig = Rig::voting(workers, liars, single(CHECKED));
    let [head] = rig.asked(0)[..] else { panic!() };
    rig.all_vote(0, output);
    (rig, head)
}

#[test]
fn r40_one_head_runs_the_task_and_f_others_confirm_it_side_by_side() {
    let (mut rig, head) = claimed(5, 2, RIGHT);
    let voters = rig.asked(0);
    let claim = vec![Offer { holder: worker(head), blob: RIGHT }];
    assert_eq!(rig.assignment(0).duty, Duty::Confirm { claim, failed: false });
    assert_eq!(rig.play([rig.done(0)]), "done 0");
    assert_eq!(rig.play([rig.done(0)]), "done 0, sealed 0 by Count");
    assert_eq!(holders(&rig.deliveries()[0].outputs[0]), sorted([head, voters[0], voters[1]]));
}

#[test]
fn r40_a_voter_says_only_yes_or_no() {
    let (mut rig, _) = claimed(2, 1, RIGHT);
    assert_eq!(rig.refusal(rig.vote_failure(rig.asked(0)[0], 0, REPORT)), Refusal::CannotFail);
    assert_eq!(rig.refusal(rig.done_with(0, &[RIGHT])), Refusal::OutputCount { expected: 2 });
    assert_eq!(rig.all_vote(0, WRONG), "bounced 0, assigned 0 at 1");
    assert_eq!(rig.play([rig.done_with(0, &[RIGHT, WRONG])]), "bounced 0, assigned 0 at 1");
}

#[test]
fn r40_the_noes_drop_a_claim_and_its_votes_go_with_it() {
    let (mut rig, head) = claimed(3, 1, WRONG);
    assert_eq!(rig.all_object(0, &[]), "rejected 0, assigned 0 at 1");
    assert_eq!(rig.all_object(0, &[]), "rejected 0, dropped 0, assigned 0");
    assert_ne!(rig.asked(0), [head]);
    // The first head's yes to the same outputs is gone.
    assert_eq!(rig.all_vote(0, WRONG), "done 0, assigned 0 at 1");
    assert_eq!((rig.credit(worker(head)).rejects_received, rig.summary().tally.rollbacks), (1, 1));
}

#[test]
fn r40_a_dropped_claim_takes_its_open_attempts_back() {
    let (mut rig, _) = claimed(4, 1, WRONG);
    rig.wait(100);
    rig.play([rig.object(rig.asked(0)[1], 0, &[])]);
    let told = rig.play([rig.object(rig.asked(0)[1], 0, &[])]);
    assert_eq!(told, "rejected 0, dropped 0, cancelled 0, assigned 0");
}

#[test]
fn r40_a_later_head_is_a_yes_if_its_outputs_are_the_same_and_otherwise_no_vote() {
    let mut rig = Rig::voting(2, 1, single(CHECKED));
    rig.wait(100);
    let [slow, head] = rig.asked(0)[..] else { panic!() };
    assert_eq!(rig.play([rig.vote(head, 0, RIGHT)]), "done 0");
    assert_eq!(rig.clone().all_vote(0, RIGHT), "done 0, sealed 0 by Count");
    assert_eq!(rig.play([rig.vote(slow, 0, WRONG), claim(slow)]), "done 0, assigned 0 at 1");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, sealed 0 by Count");
}

#[test]
fn r40_a_worker_that_loses_the_race_to_be_head_spends_no_ask() {
    let mut rig = Rig::voting(2, 1, single(CHECKED));
    rig.all_object(0, &[]);
    rig.all_object(0, &[]);
    // Both have four asks left, and worker 0 spends its own on claims that worker 1 refutes.
    for _ in 0..4 {
        rig.play([rig.vote(0, 0, WRONG)]);
        rig.play([rig.vote(1, 0, RIGHT)]);
        assert!(rig.all_object(0, &[]).starts_with("rejected 0, dropped 0"));
    }
    assert_eq!(rig.asked(0), [1]);
}

#[test]
fn r40_a_reject_that_names_an_input_is_no_no() {
    let mut rig = Rig::voting(2, 1, path(CHECKED));
    for task in [0, 0, 1] {
        rig.all_vote(task, RIGHT);
    }
    let voter = rig.asked(1);
    assert_eq!(rig.all_object(1, &[0]), "rejected 1, wanted 0, assigned 0");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, assigned 1 at 1");
    assert_eq!(rig.asked(1), voter);
}

#[test]
fn r40_a_vote_for_a_failure_outlives_a_false_claim() {
    let mut rig = Rig::voting(3, 1, single(CHECKED));
    assert_eq!(rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]), "failed 0, assigned 0");
    rig.all_vote(0, WRONG);
    rig.all_object(0, &[]);
    rig.all_object(0, &[]);
    let told = rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]);
    assert_eq!(told, "failed 0, sealed failure of 0 by Count");
}

#[test]
fn r40_a_false_failure_costs_one_more_execution() {
    for (kind, then) in [(CHECKED, "done 0, assigned 0 at 1"), (FALLIBLE, "done 0")] {
        let mut rig = Rig::voting(3, 1, single(kind));
        rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]);
        assert_eq!(rig.all_vote(0, RIGHT), then);
        rig.all_vote(0, RIGHT);
        assert_eq!(rig.judge(true), "accepted 0, Finished");
    }
}

#[test]
fn r40_a_frozen_seat_is_void_if_a_claim_is_made_or_dropped_before_its_deal() {
    let rig = Rig::new(Params { draw_delay: 1, ..Params::default() }, 5);
    let mut rig = rig.start(single(CHECKED), terms(), against(1));
    rig.play([]);
    assert_eq!(rig.wait(100), "overdue 0");
    assert_eq!(rig.all_vote(0, WRONG), "done 0");
    assert_eq!(rig.play([]), "assigned 0 at 1");

    rig.all_object(0, &[]);
    rig.play([]);
    assert_eq!(rig.wait(1_000), "overdue 0");
    assert_eq!(rig.all_object(0, &[]), "rejected 0, dropped 0");
    assert_eq!(rig.play([]), "assigned 0");
}

#[test]
fn r40_a_fallible_task_runs_once_and_its_readers_check_it() {
    let mut rig = Rig::voting(3, 1, path(FALLIBLE));
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, assigned 1");
    assert!(matches!(rig.assignment(1).inputs[0].origin, Origin::Unsealed { .. }));
    rig.all_vote(1, RIGHT);
    assert!(matches!(rig.deliveries()[0].outputs[0].origin, Origin::Unsealed { .. }));
    assert_eq!(rig.judge(true), "accepted 1, Finished");
}
