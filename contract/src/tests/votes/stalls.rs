//! Tasks that have nobody left to ask, and the reasons with which their jobs end.

use super::*;

/// How the job ends when its patience is over. It must not end a moment before.
#[track_caller]
fn ending(mut rig: Rig) -> Ending {
    assert_eq!(rig.wait(terms().patience_ms - 1), "");
    rig.wait(1);
    rig.summary().ending.expect("the job goes on")
}

fn split_vote() -> Rig {
    let mut rig = Rig::voting(2, 1, single(VOTED));
    assert_eq!(rig.play([rig.vote(0, 0, RIGHT), rig.vote(1, 0, WRONG)]), "done 0, done 0");
    rig
}

#[test]
fn r44_a_stalled_task_goes_to_the_next_claimant() {
    let mut rig = split_vote();
    rig.wait(terms().patience_ms - 1);
    assert_eq!(rig.play([register(2), claim(2)]), "assigned 0");
    assert_eq!(rig.wait(1), "");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, sealed 0 by Count, barred 0");
}

#[test]
fn r44_too_few_agree() {
    assert_eq!(ending(split_vote()), Ending::Undecided { task: TaskId(0), needed: 2 });
}

#[test]
fn r44_a_claim_that_brings_nobody_to_ask_is_no_break() {
    let mut rig = split_vote();
    rig.wait(terms().patience_ms - 1);
    rig.play([withdraw(1), claim(1)]);
    assert_eq!(rig.wait(1), "Undecided { task: TaskId(0), needed: 2 }");
}

#[test]
fn r44_too_few_claimants_are_left() {
    let mut rig = Rig::voting(2, 1, single(VOTED));
    rig.play([rig.vote(0, 0, RIGHT), withdraw(1)]);
    assert_eq!(ending(rig), Ending::TooFewClaimants { needed: 2 });
}

#[test]
fn r44_patience_does_not_run_while_an_overdue_attempt_may_be_answered() {
    let terms = Terms { patience_ms: 10, ..terms() };
    let mut rig = Rig::new(Params::default(), 1).start(single(VOTED), terms, against(0));
    assert_eq!([100, 1_499, 1].map(|ms| rig.wait(ms)), ["overdue 0", "", "timed out 0"]);
    assert_eq!(rig.wait(10), "TooFewClaimants { needed: 1 }");
}

#[test]
fn r44_a_claim_that_has_a_no_is_dropped_when_nobody_is_left() {
    let mut rig = Rig::voting(2, 1, single(CHECKED));
    rig.all_vote(0, WRONG);
    assert_eq!(rig.all_object(0, &[]), "rejected 0, dropped 0, assigned 0");
}

#[test]
fn r44_a_claim_stays_while_it_has_no_no_or_a_vote_may_still_come() {
    let mut rig = Rig::voting(3, 1, single(CHECKED));
    rig.all_vote(0, RIGHT);
    let mut deserted = rig.clone();
    for told in ["cancelled 0, assigned 0 at 1", "cancelled 0"] {
        assert_eq!(deserted.play([withdraw(deserted.asked(0)[0])]), told);
    }
    rig.all_object(0, &[]);
    assert_eq!(rig.wait(1_000), "overdue 0");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, sealed 0 by Count");
}

/// Both readers lack task 0, which nobody can make again.
fn exhausted() -> Rig {
    let mut rig = Rig::voting(2, 1, path(VOTED));
    rig.all_vote(0, RIGHT);
    rig.all_object(1, &[0]);
    while !rig.asked(0).is_empty() {
        rig.all_object(0, &[]);
    }
    rig
}

#[test]
fn r44_the_readers_of_an_exhausted_input_try_the_holders_that_there_are() {
    assert_eq!(exhausted().all_vote(1, RIGHT), "done 1, done 1, sealed 1 by Count");
}

#[test]
fn r44_an_input_is_lost_only_on_the_word_of_more_than_f_workers() {
    let lacking = |mut rig: Rig| {
        for _ in 0..5 {
            rig.all_object(1, &[0]);
        }
        ending(rig)
    };
    assert_eq!(lacking(exhausted()), Ending::OutputLost { task: TaskId(0) });
    let mut rig = exhausted();
    rig.play([rig.vote(0, 1, RIGHT)]);
    assert_eq!(lacking(rig), Ending::Undecided { task: TaskId(1), needed: 2 });
}

#[test]
fn r44_a_final_output_that_the_target_never_gets_is_lost() {
    let lost = Ending::OutputLost { task: TaskId(0) };
    for (kind, reason) in [(VOTED, lost), (CHECKED, lost), (FALLIBLE, Ending::NoHonestWorker)] {
        let mut rig = Rig::voting(2, 1, single(kind));
        while !rig.open.is_empty() {
            rig.all_vote(0, RIGHT);
            while !rig.deliveries().is_empty() {
                rig.judge(false);
            }
        }
        assert_eq!(ending(rig), reason);
    }
}
