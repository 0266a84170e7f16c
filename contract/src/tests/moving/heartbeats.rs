//! Heartbeats, silence and rest.

use super::*;

/// Two workers with two tasks each. Worker 0 has promised a Heartbeat within 3 s.
fn beating(terms: Terms) -> Rig {
    let mut rig = Rig::new(Params::default(), 2);
    rig.play([heartbeat(0, 1, 3_000)]);
    rig.wait(60_000);
    rig.deal(independent(4), terms)
}

#[test]
fn r46_a_heartbeat_takes_rules_2_a_registration_and_sane_numbers() {
    let rig = Rig::offering(1);
    assert_eq!(rig.refusal(heartbeat(1, 1, 1_000)), Refusal::NotRegistered);
    for (slots, silence_ms) in [(0, 1_000), (257, 1_000), (1, 999), (1, 120_001)] {
        assert!(matches!(rig.refusal(heartbeat(0, slots, silence_ms)), Refusal::Term { .. }));
    }
    let old = Rig::new(Params { rules: 1, ..Params::default() }, 1);
    assert!(matches!(old.refusal(heartbeat(0, 1, 1_000)), Refusal::NotUpgraded { .. }));
}

#[test]
fn r46_a_silent_worker_keeps_what_it_was_running_and_has_no_pause() {
    let mut rig = beating(moving());
    let [running, waiting] = rig.lane(0)[..] else { panic!() };
    rig.now_ms += 2_999;
    assert_eq!(rig.play([heartbeat(0, 1, 3_000)]), "");
    let (elapsed_ms, told) = rig.idle();
    assert_eq!(elapsed_ms, 3_000);
    assert!(
        told.starts_with(&format!("silent 0, overdue {running}, cancelled {waiting}, assigned"))
    );
    assert_eq!((rig.lane(0), rig.load(1)), (vec![running], 4));
    assert!(!rig.state.worker(&worker(0)).unwrap().live);

    rig.play([claim(0)]);
    assert!(matches!(rig.history.last(), Some(Event::Claimed { paused: false, .. })));
    assert!(rig.work(0, 0).starts_with(&format!("done {running}, cancelled {running}")));
}

#[test]
fn r46_nothing_is_owed_when_idle_after_a_register_or_under_rollback() {
    let mut idle = beating(moving());
    while idle.load(0) > 0 {
        idle.work(0, 500);
    }
    let mut registered = beating(moving());
    registered.play([register(0)]);
    let mut ended = beating(moving());
    ended.play([(SOURCE, Operation::Cancel { job: JOB })]);
    let rollback = beating(Terms { policy: Policy::Rollback, ..moving() });
    for mut rig in [idle, registered, ended, rollback] {
        assert!(!rig.wait(50_000).contains("silent"));
    }
}

#[test]
fn r44_a_job_does_not_wait_out_the_attempt_of_a_silent_worker() {
    let terms = Terms { patience_ms: 5_000, ..moving() };
    let mut rig = Rig::offering(2);
    rig.play([heartbeat(1, 1, 3_000)]);
    let mut rig = rig.start(single(VOTED), terms, against(1));
    rig.work(0, 2_500);
    assert_eq!(rig.idle(), (500, "silent 1, overdue 0".into()));
    assert_eq!(rig.idle(), (5_000, "TooFewClaimants { needed: 2 }".into()));
}

#[test]
fn r46_a_resting_worker_is_in_no_job_and_awaited_by_none() {
    let mut rig = beating(moving());
    rig.play([(worker(0), Operation::Rest { trouble: Trouble::Unreachable })]);
    let status = rig.state.worker(&worker(0)).unwrap();
    assert_eq!((status.resting, status.live, rig.load(1)), (Some(Trouble::Unreachable), false, 4));
    let second = (worker(1), Operation::Claim { job: JobId(2) });
    assert_eq!(rig.play([submit(1, independent(1), moving()), second]), "assigned 0");
    rig.play([claim(0)]);
    assert_eq!(rig.state.worker(&worker(0)).unwrap().resting, None);
}
