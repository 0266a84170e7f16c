//! More holders for an output that could not be had.

use super::*;

/// Task 0 is sealed by workers 0 and 1, and two of the three are asked about task 1.
fn reading() -> (Rig, [u8; 2]) {
    let mut rig = Rig::trio(path(VOTED));
    rig.all_vote(0, RIGHT);
    let readers = rig.asked(1).try_into().unwrap();
    (rig, readers)
}

#[test]
fn r43_a_reject_wants_a_new_holder_and_the_readers_votes_stay() {
    let (mut rig, [voter, rejecter]) = reading();
    let told = rig.play([rig.vote(voter, 1, RIGHT), rig.object(rejecter, 1, &[0])]);
    assert_eq!(told, "done 1, rejected 1, wanted 0, assigned 0");
    assert_eq!((rig.asked(0), rig.summary().finished), (vec![2], 0));
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, assigned 1");
    assert_eq!(holders(&rig.assignment(1).inputs[0]), [0, 1, 2]);
    assert_eq!(rig.all_vote(1, RIGHT), "done 1, sealed 1 by Count");
}

#[test]
fn r43_a_readers_open_attempts_stay_and_may_seal_it_while_its_input_is_wanted() {
    let (mut rig, _) = reading();
    rig.wait(100);
    let [first, second, third] = rig.asked(1)[..] else { panic!() };
    assert_eq!(
        rig.play([rig.object(first, 1, &[0]), claim(second)]),
        "rejected 1, wanted 0, assigned 0"
    );
    let told = rig.play([rig.vote(second, 1, RIGHT), rig.vote(third, 1, RIGHT)]);
    assert_eq!(told, "done 1, done 1, sealed 1 by Count");
    assert_eq!(rig.judge(true), "accepted 1, cancelled 0, Finished");
    assert_eq!(rig.summary().finished, 2);
}

#[test]
fn r43_earlier_voters_are_asked_again() {
    let mut rig = Rig::voting(2, 1, path(VOTED));
    rig.all_vote(0, RIGHT);
    assert_eq!(rig.all_object(1, &[0]), "rejected 1, wanted 0, rejected 1, assigned 0");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, assigned 1, assigned 1");
}

#[test]
fn r43_wanting_goes_back_through_the_graph() {
    let mut rig = Rig::trio(graph(VOTED, &[&[], &[0], &[1]]));
    rig.all_vote(0, RIGHT);
    rig.all_vote(1, RIGHT);
    rig.all_object(2, &[1]);
    assert_eq!(rig.all_object(1, &[0]), "rejected 1, wanted 0, assigned 0");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, assigned 1");
    assert_eq!(rig.all_vote(1, RIGHT), "done 1, assigned 2, assigned 2");
}

#[test]
fn r43_a_reject_of_an_input_spends_no_ask() {
    let mut rig = Rig::voting(1, 0, path(VOTED));
    for _ in 0..6 {
        assert!(rig.all_vote(0, RIGHT).ends_with("assigned 1"));
        rig.all_object(1, &[0]);
    }
    // The input has now been supplied five times, and only from here on do Rejects count.
    for _ in 0..5 {
        assert_eq!(rig.asked(1), [0]);
        rig.all_object(1, &[0]);
    }
    assert_eq!(rig.open.len(), 0);
}

#[test]
fn r43_a_quick_done_does_not_cut_a_wave_of_holders_short() {
    let mut rig = Rig::voting(9, 1, path(FALLIBLE));
    for _ in 0..2 {
        rig.all_vote(0, WRONG);
        rig.all_object(1, &[0]);
    }
    assert_eq!(rig.play([rig.done_with(0, &[WRONG])]), "done 0");
    assert!(rig.clone().wait(100).starts_with("overdue 0, assigned 1"));
    assert!(rig.all_vote(0, RIGHT).starts_with("done 0, assigned 1"));
    let offers = &rig.assignment(1).inputs[0].offers;
    assert!(offers.iter().map(|offer| offer.blob).eq([RIGHT, WRONG, WRONG, WRONG]));
}

#[test]
fn r43_a_rejected_delivery_is_made_again_with_all_holders() {
    let mut rig = Rig::trio(single(VOTED));
    rig.all_vote(0, RIGHT);
    assert_eq!(rig.judge(false), "refused 0, wanted 0, assigned 0");
    assert_eq!(rig.all_vote(0, RIGHT), "done 0");
    assert_eq!(holders(&rig.deliveries()[0].outputs[0]), [0, 1, 2]);
    assert_eq!(rig.judge(true), "accepted 0, Finished");
}

#[test]
fn r43_no_holder_is_wanted_while_another_delivery_awaits_its_verdict() {
    let mut rig = Rig::voting(9, 1, single(FALLIBLE));
    for _ in 0..2 {
        rig.all_vote(0, WRONG);
        rig.judge(false);
    }
    rig.all_vote(0, WRONG);
    assert_eq!(rig.judge(false), "refused 0");
    assert!(rig.judge(false).starts_with("refused 0, wanted 0, assigned 0"));
}

#[test]
fn r43_a_holder_whose_unsealed_output_was_rejected_earns_nothing() {
    let mut rig = Rig::voting(2, 1, single(FALLIBLE));
    let liar = rig.asked(0)[0];
    rig.all_vote(0, WRONG);
    rig.judge(false);
    rig.all_vote(0, RIGHT);
    rig.judge(true);
    assert_eq!([liar, 1 - liar].map(|number| rig.credit(worker(number)).tasks), [0, 1]);
}
