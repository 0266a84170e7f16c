//! Measured times, overdue attempts, and misses.

use super::*;

/// Worker 0 has done its task in a second, and worker 1 is still at the other.
fn straggling() -> (Rig, u32) {
    let mut rig = Rig::offering(2).deal(independent(2), moving());
    rig.work_well(0, 1_000);
    let task = rig.lane(1)[0];
    (rig, task)
}

#[test]
fn r50_a_straggler_gets_company_and_may_still_win() {
    let (mut rig, task) = straggling();
    assert_eq!(rig.idle(), (1_000 + GRACE_MS, format!("slow {task}")));
    assert_eq!(rig.idle(), (0, format!("assigned {task}")));
    assert_eq!(rig.asked(task), [1, 0]);
    assert_eq!(rig.work(1, 500), format!("done {task}, cancelled {task}"));
    assert_eq!((rig.summary().tally.timeouts, rig.lapses()), (0, vec![]));
}

#[test]
fn r51_an_overtaken_worker_is_paused_by_the_time_that_it_took() {
    let (mut rig, task) = straggling();
    rig.idle();
    rig.idle();
    assert_eq!(rig.work(0, 1_000), format!("done {task}, overtaken {task}"));
    assert_eq!(rig.lapses(), [(1, 3_100 + 8 * 3_100)]);
}

#[test]
fn r51_a_done_that_nothing_vouches_for_pauses_nobody() {
    let mut rig = Rig::offering(2).deal(independent(2), moving());
    rig.work(0, 0);
    let task = rig.lane(1)[0];
    rig.idle();
    rig.idle();
    assert_eq!(rig.work(0, 0), format!("done {task}, cancelled {task}"));
    assert_eq!(rig.lapses(), []);
}

#[test]
fn r50_the_wait_doubles_however_a_liar_shortens_it() {
    let mut rig = Rig::offering(2).start(single(VOTED), moving(), against(1));
    rig.play([rig.vote(0, 0, WRONG)]);
    (2..6).for_each(|number| drop(rig.join(number, 1)));
    for doublings in 0..4 {
        assert_eq!(rig.idle(), (GRACE_MS << doublings, "slow 0".into()));
        assert_eq!(rig.idle(), (0, "assigned 0".into()));
    }
    assert_eq!(rig.asked(0).len(), 5);
}

#[test]
fn r50_a_slow_liar_cannot_lengthen_the_usual_time() {
    let mut rig = Rig::offering(3).deal(independent(6), moving());
    rig.work(0, 100);
    rig.work(1, 0);
    rig.work(2, 50_000);
    let tasks = [0, 1].map(|number| rig.lane(number)[0]);
    let told = rig.work(2, 0);
    assert!(tasks.iter().all(|task| told.contains(&format!("slow {task}"))), "{told}");
}

#[test]
fn r50_nothing_is_overdue_while_everyone_is_busy() {
    let mut rig = Rig::offering(2).deal(independent(6), moving());
    rig.work(0, 10);
    assert_eq!(rig.idle().0, ALLOWANCE_MS - 10);
}

#[test]
fn r50_a_task_is_not_timed_by_those_of_another_depth() {
    let mut rig = Rig::offering(2).deal(graph(COMPUTE, &[&[], &[0]]), moving());
    rig.finish(&[0]);
    assert_eq!(rig.idle().0, ALLOWANCE_MS);
}

#[test]
fn r50_a_voted_task_is_timed_by_its_own_votes_and_a_head_by_the_others() {
    let mut rig = Rig::offering(5).start(sweep(VOTED, 2), moving(), against(1));
    rig.all_vote(0, RIGHT);
    assert_eq!(rig.wait(60_000), "");
    rig.play([rig.vote(rig.asked(1)[0], 1, RIGHT)]);
    assert!(rig.idle().0 > 30_000);

    let mut rig = Rig::offering(5).start(sweep(CHECKED, 2), moving(), against(1));
    rig.all_vote(0, RIGHT);
    assert_eq!(rig.idle(), (GRACE_MS, "slow 1".into()));
}

#[test]
fn r45_without_votes_too_a_missed_deadline_leaves_the_running_attempts_open() {
    let mut rig = Rig::offering(1);
    rig.play([heartbeat(0, 2, LONGEST_SILENCE_MS)]);
    let mut rig = rig.deal(independent(3), moving());
    assert_eq!(rig.idle(), (ALLOWANCE_MS, "overdue 0, overdue 1, cancelled 2".into()));
    // There is nobody else to ask, and it is not asked twice.
    assert_eq!(rig.play([heartbeat(0, 2, LONGEST_SILENCE_MS), claim(0)]), "assigned 2");
    assert_eq!(rig.work(0, 1_000), "done 0");
}

#[test]
fn r45_passes_start_with_no_overdue_attempt_and_move_nothing() {
    let (mut rig, task) = straggling();
    rig.idle();
    rig.idle();
    let mut told = String::new();
    while rig.summary().tally.passes == 0 {
        told = rig.play([rig.object(0, task, &[])]);
    }
    assert_eq!(told, format!("rejected {task}, cancelled {task}, pass 1, assigned {task}"));
    assert_eq!(rig.summary().tally.assignments, 2 * 2 + 16 + 2);
    assert!(rig.idle().1.starts_with("timed out"));
}

#[test]
fn r50_measured_times_put_a_deadline_off() {
    let mut rig = Rig::new(Params::default(), 1).deal(independent(3), moving());
    rig.work(0, 90_000);
    assert_eq!(rig.idle(), (ALLOWANCE_MS, "".into()));
    assert_eq!(rig.idle(), (2 * 90_000 + GRACE_MS - ALLOWANCE_MS, "overdue 1, cancelled 2".into()));
}
