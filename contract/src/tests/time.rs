//! Deadlines, queues and pauses.

use super::*;

fn never_paused() -> Terms {
    Terms { pause_factor: 0, ..terms() }
}

#[test]
fn r20_the_allowance_doubles_with_each_miss_up_to_its_cap() {
    let mut rig = Rig::running(1, independent(1), never_paused());
    for allowance_ms in [100, 200, 400, 800, 1_600, 1_600] {
        assert_eq!(rig.wait(allowance_ms - 1), "");
        assert_eq!(rig.wait(1), "timed out 0, assigned 0");
    }
}

#[test]
fn r20_a_reject_stretches_only_the_time_to_fetch() {
    let mut rig = Rig::running(1, independent(1), terms());
    rig.play([rig.reject(0, &[])]);
    let Assignment { fetch_ms, allowance_ms, .. } = rig.assignment(0);
    assert_eq!((fetch_ms, allowance_ms), (80, 140));
}

#[test]
fn r21_time_counts_from_the_head_of_the_queue() {
    let mut rig = Rig::running(1, independent(3), terms());
    for task in 0..3 {
        assert_eq!(rig.wait(99), "");
        rig.finish(&[task]);
    }
    assert_eq!(rig.summary().tally.timeouts, 0);
}

#[test]
fn r22_a_miss_reopens_the_workers_tasks_and_voids_its_late_reply() {
    let mut rig = Rig::running(1, independent(2), terms());
    let late = rig.done(0);
    rig.play([register(1), claim(1)]);
    assert_eq!(rig.wait(100), "timed out 0, cancelled 1, assigned 0, assigned 1");
    assert_eq!((rig.load(1), rig.credit(worker(0)).misses), (2, 1));
    assert_eq!(rig.refusal(late), Refusal::AttemptClosed);
}

#[test]
fn r22_a_reply_in_the_block_of_the_deadline_counts() {
    let mut rig = Rig::running(1, independent(1), terms());
    rig.now_ms += 5_000;
    assert_eq!(rig.play([rig.done(0)]), "done 0");
}

#[test]
fn r23_a_worker_that_missed_sits_out_its_pause_whatever_it_sends() {
    let mut rig = Rig::running(1, independent(2), terms());
    rig.play([register(1), claim(1)]);
    rig.wait(100);
    rig.play([(worker(0), Operation::Withdraw { job: JOB }), claim(0)]);
    let redraw_at = |rig: &mut Rig, now_ms| {
        rig.now_ms = now_ms;
        rig.play([rig.reject(0, &[]), rig.reject(1, &[])]);
        rig.load(0)
    };
    assert_eq!(redraw_at(&mut rig, 899), 0);
    assert_eq!(redraw_at(&mut rig, 900), 1);
}

#[test]
fn r23_a_lone_slow_worker_is_not_kept_waiting() {
    let mut rig = Rig::running(1, independent(1), terms());
    assert_eq!(rig.wait(100), "timed out 0");
    assert_eq!(rig.play([claim(0)]), "assigned 0");
    assert_eq!(rig.assignment(0).allowance_ms, 200);
}
