//! Overdue attempts.

use super::*;

/// Worker 0 has voted, worker 1 is overdue, and worker 2 is asked as well.
fn overdue() -> Rig {
    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote(0, 0, RIGHT)]);
    assert_eq!(rig.wait(99), "");
    assert_eq!(rig.wait(1), "overdue 0, assigned 0");
    assert_eq!(rig.asked(0), [1, 2]);
    rig
}

#[test]
fn r42_a_late_vote_counts() {
    let mut rig = overdue();
    assert_eq!(rig.play([rig.vote(1, 0, RIGHT)]), "done 0, sealed 0 by Count, cancelled 0");
    assert_eq!(holders(&rig.deliveries()[0].outputs[0]), [0, 1]);
}

#[test]
fn r42_a_seal_takes_an_overdue_attempt_back() {
    let mut rig = overdue();
    let late = rig.vote(1, 0, WRONG);
    assert_eq!(rig.play([rig.vote(2, 0, RIGHT)]), "done 0, sealed 0 by Count, cancelled 0");
    assert_eq!((rig.refusal(late), rig.wait(2_000)), (Refusal::AttemptClosed, String::new()));
}

#[test]
fn r42_being_overdue_is_a_miss_and_frees_the_workers_queue() {
    let rig = overdue();
    assert!(rig.history.contains(&Event::Lapsed { job: JOB, worker: worker(1), until_ms: 900 }));
    let status = rig.state.worker(&worker(1)).unwrap();
    assert_eq!((status.queued, status.credit.misses, rig.summary().tally.timeouts), (0, 1, 1));
    assert_eq!(rig.question(2, 0).allowance_ms, 200);
}

#[test]
fn r42_after_the_longest_allowance_the_worker_is_not_asked_again() {
    let mut rig = Rig::voting(1, 0, single(VOTED));
    rig.wait(100);
    assert_eq!(rig.play([claim(0)]), "");
    assert_eq!(rig.wait(1_499), "");
    assert_eq!(rig.state.next_deadline_ms(), Some(1_600));
    let late = rig.vote(0, 0, RIGHT);
    assert_eq!(rig.wait(1), "timed out 0");
    assert_eq!(rig.refusal(late), Refusal::AttemptClosed);
    assert_eq!(rig.play([withdraw(0), claim(0)]), "");
    assert_eq!(rig.credit(worker(0)).misses, 1);
}

#[test]
fn r42_an_attempt_that_had_the_longest_allowance_closes_at_its_deadline() {
    let terms = Terms { max_stretch: 1, ..terms() };
    let mut rig = Rig::new(Params::default(), 2).start(single(VOTED), terms, against(0));
    assert_eq!(rig.wait(100), "overdue 0, timed out 0, assigned 0");
}

#[test]
fn r42_withdrawing_takes_an_overdue_attempt_back() {
    let mut rig = overdue();
    assert_eq!(rig.play([withdraw(1)]), "cancelled 0");
    assert_eq!(rig.asked(0), [2]);
}
