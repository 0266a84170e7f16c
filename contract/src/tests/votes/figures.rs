//! The work and the promise that a job shows.

use super::*;

/// Executions, checks and confirmations, once every reply is right and the target has accepted.
fn work(mut rig: Rig) -> (u64, u64, u64) {
    while rig.summary().ending.is_none() {
        match rig.open.keys().next() {
            Some(attempt) => rig.play([rig.done(attempt.task.0)]),
            None => rig.judge(true),
        };
    }
    let Figures { executions, checks, confirmations, .. } = rig.figures();
    (executions, checks, confirmations)
}

#[test]
fn a_voted_task_takes_one_execution_more_than_f_and_no_check() {
    assert_eq!(work(Rig::voting(3, 1, sweep(VOTED, 200))), (400, 0, 0));
    assert_eq!(work(Rig::voting(9, 3, path(VOTED))), (8, 0, 0));
}

#[test]
fn a_checked_task_takes_one_execution_and_a_check_by_its_head_and_each_voter() {
    assert_eq!(work(Rig::voting(9, 3, path(CHECKED))), (2, 8, 0));
}

#[test]
fn a_fallible_task_is_checked_by_its_maker_and_by_its_reader_or_the_target() {
    assert_eq!(work(Rig::voting(9, 3, path(FALLIBLE))), (2, 4, 0));
}

#[test]
fn a_lists_relays_are_confirmations_and_it_has_no_promise() {
    let rig = Rig::running(4, single(Kind::Listed { outputs: 1, relays: 3 }), terms());
    assert_eq!(rig.figures().promise, None);
    assert_eq!(work(rig), (1, 0, 3));
}

#[test]
fn a_lie_is_an_execution_a_no_is_a_check_and_silence_is_neither() {
    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote(0, 0, RIGHT), rig.vote_failure(1, 0, REPORT)]);
    assert_eq!(work(rig), (3, 0, 0));

    let mut rig = Rig::voting(3, 1, single(CHECKED));
    rig.all_vote(0, RIGHT);
    rig.all_object(0, &[]);
    assert_eq!(work(rig), (1, 3, 0));

    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote(0, 0, RIGHT)]);
    rig.wait(100);
    assert_eq!(work(rig), (2, 0, 0));
}

#[test]
fn the_promise_and_the_barred_outlive_the_job() {
    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote(0, 0, WRONG), rig.vote(1, 0, RIGHT)]);
    rig.all_vote(0, RIGHT);
    let running = rig.figures();
    let promise = Promise { liars: 1, latest_liars: 1, lead: u32::MAX, lead_seals: 0 };
    assert_eq!((running.promise, &running.barred[..]), (Some(promise), &[worker(0)][..]));
    assert_eq!(rig.judge(true), "accepted 0, Finished");
    assert_eq!(rig.figures(), running);
}
