//! Polls, and seals by count.

use super::*;

#[test]
fn r35_a_worker_has_one_vote() {
    let mut rig = Rig::voting(2, 1, single(VOTED));
    let vote = rig.vote(0, 0, WRONG);
    assert_eq!(rig.block(&[vote.clone(), vote]).refusals, [(1, Refusal::AttemptClosed)]);
    assert_eq!(rig.play([withdraw(1)]), "cancelled 0");
    assert_eq!(rig.play([withdraw(0), claim(0)]), "");
}

#[test]
fn r35_a_bounced_reply_is_no_vote() {
    let mut rig = Rig::voting(2, 1, single(VOTED));
    let huge = Blob { size_bytes: u64::MAX, ..RIGHT };
    assert_eq!(rig.all_vote(0, huge), "bounced 0, bounced 0, assigned 0, assigned 0");
    let attempt = rig.question(0, 0).attempt;
    let on_other_input = Operation::Fail { attempt, outputs: vec![REPORT, WRONG] };
    let told = rig.play([(worker(0), on_other_input), rig.vote_failure(1, 0, REPORT)]);
    assert!(told.contains("bounced 0") && !told.contains("sealed"), "{told}");
    assert_eq!(rig.asked(0), [0]);
}

#[test]
fn r35_outcomes_agree_only_in_every_digest_and_size() {
    let mut rig = Rig::voting(4, 1, single(Kind::Voted { outputs: 2 }));
    let mut say = |outputs| rig.play([rig.done_with(0, outputs)]);
    assert_eq!(say(&[RIGHT, RIGHT]), "done 0");
    assert_eq!(say(&[RIGHT, WRONG]), "done 0, assigned 0");
    assert_eq!(say(&[RIGHT, Blob { size_bytes: 11, ..RIGHT }]), "done 0, assigned 0");
}

#[test]
fn r35_failures_agree_only_in_their_report_and_never_with_an_output() {
    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote_failure(0, 0, REPORT), rig.vote(1, 0, REPORT)]);
    assert_eq!(rig.play([rig.vote_failure(2, 0, WRONG)]), "failed 0");
}

#[test]
fn r37_one_more_backer_than_may_lie_seals_and_no_fewer() {
    for liars in 0..5 {
        let mut rig = Rig::voting(9, liars, single(VOTED));
        for _ in 0..liars {
            assert_eq!(rig.play([rig.done(0)]), "done 0");
        }
        assert_eq!(rig.play([rig.done(0)]), "done 0, sealed 0 by Count");
        assert_eq!(rig.judge(true), "accepted 0, Finished");
        assert_eq!(rig.summary().tally.assignments, u64::from(liars) + 1);
    }
}

#[test]
fn r37_a_seal_makes_its_backers_holders_and_its_readers_executable() {
    let mut rig = Rig::trio(path(VOTED));
    rig.play([rig.vote(0, 0, RIGHT), rig.vote(1, 0, WRONG)]);
    assert_eq!(
        rig.all_vote(0, RIGHT),
        "done 0, sealed 0 by Count, barred 0, assigned 1, assigned 1"
    );
    let input = &rig.assignment(1).inputs[0];
    assert_eq!(holders(input), [0, 2]);
    assert!(input.offers.iter().all(|offer| offer.blob == RIGHT));
    assert_eq!(input.origin, Origin::Sealed(Slot { step: 0, port: 0 }));
}

#[test]
fn r37_the_target_accepts_nothing_before_the_seal_and_then_the_highest_attempt_is_delivered() {
    let mut rig = Rig::voting(2, 1, single(VOTED));
    let [first, second] = rig.asked(0)[..] else { panic!() };
    let highest = rig.question(second, 0).attempt;
    rig.play([rig.vote(second, 0, RIGHT)]);
    assert_eq!((rig.refusal(rig.accept(0)), rig.deliveries()), (Refusal::NotDelivered, vec![]));
    rig.play([rig.vote(first, 0, RIGHT)]);
    assert!(rig.deliveries().iter().map(|delivery| delivery.attempt).eq([highest]));
    rig.judge(true);
    assert_eq!([0, 1].map(|number| rig.credit(worker(number)).tasks), [1, 1]);
}

#[test]
fn r37_a_winning_failure_halts_the_job_and_is_delivered() {
    for kind in [VOTED, CHECKED, FALLIBLE] {
        let mut rig = Rig::voting(2, 1, sweep(kind, 2));
        assert!(!rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]).contains("sealed"));
        let told = rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]);
        assert!(told.starts_with("failed 0, sealed failure of 0 by Count, cancelled 1"), "{told}");
        assert_eq!((rig.wait(terms().patience_ms), rig.open.len()), (String::new(), 0));
        let [Delivery { failed: true, outputs, .. }] = &rig.deliveries()[..] else { panic!() };
        assert_eq!((holders(&outputs[0]), outputs[0].offers[0].blob), (vec![0, 1], REPORT));
        assert_eq!(rig.judge(true), "accepted 0, TaskFailed { task: TaskId(0) }");
    }
}

#[test]
fn r37_of_two_winners_in_one_block_outputs_go_first_by_their_digests() {
    let sealed = |other: &dyn Fn(&Rig, u8) -> Request| {
        let mut rig = Rig::voting(4, 1, single(VOTED));
        rig.wait(100);
        rig.play([rig.vote(0, 0, WRONG), rig.vote(1, 0, WRONG), other(&rig, 2), other(&rig, 3)]);
        assert_eq!(rig.summary().ending, Some(Ending::BoundBroken { liars: 1 }));
        sorted(rig.figures().barred.iter().map(|barred| barred.0[0]))
    };
    assert_eq!(sealed(&|rig, number| rig.vote(number, 0, RIGHT)), [0, 1]);
    assert_eq!(sealed(&|rig, number| rig.vote_failure(number, 0, RIGHT)), [2, 3]);
}
