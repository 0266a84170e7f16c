//! Policy `auto`, once it has spent its budget of rollbacks.

use std::collections::BTreeSet;

use super::*;

/// A path of two tasks after ten false Rejects, which spend the budget of 2 × 2 + 16 draws.
fn spent(workers: u8, policy: Policy) -> Rig {
    let mut rig = Rig::running(workers, graph(COMPUTE, &[&[], &[0]]), Terms { policy, ..terms() });
    for _ in 0..10 {
        assert_eq!(rig.summary().tally.passes, 0);
        rig.finish(&[0]);
        rig.play([rig.reject(1, &[0])]);
    }
    rig
}

/// Says Done on everything until the pass ends, and returns the workers of task 0, wave by wave.
fn complete_pass(rig: &mut Rig) -> Vec<Vec<Address>> {
    let mut waves = Vec::new();
    while !rig.open.is_empty() {
        let first = rig.open.iter().filter(|(attempt, _)| attempt.task == TaskId(0));
        waves.push(first.map(|(_, worker)| *worker).collect::<Vec<_>>());
        let done = |(attempt, worker): (&AttemptId, &Address)| {
            (*worker, honest_done(&rig.state.assignment(*attempt).unwrap(), blob(worker.0[0])))
        };
        rig.play(rig.open.iter().map(done).collect::<Vec<_>>());
    }
    waves.retain(|wave| !wave.is_empty());
    waves
}

fn retry(pass: u32) -> Request {
    (TARGET, Operation::Retry { job: JOB, pass })
}

#[test]
fn r28_auto_is_rollback_until_its_budget_is_spent() {
    let (mut auto, rollback) = (spent(4, Policy::Auto), spent(4, Policy::Rollback));
    assert_eq!((auto.summary().tally.passes, rollback.summary().tally.passes), (1, 0));
    auto.history.retain(|event| !matches!(event, Event::PassStarted { .. }));
    assert_eq!(auto.history, rollback.history);
}

#[test]
fn r28_in_a_pass_a_reject_reopens_nothing_and_only_the_target_starts_another() {
    let mut rig = spent(4, Policy::Auto);
    assert_eq!(rig.refusal(retry(1)), Refusal::WrongPass);
    rig.finish(&[0]);
    assert!(rig.assignment(1).inputs[0].offers.len() > 1, "earlier holders are offered too");
    assert_eq!(rig.play([rig.reject(1, &[0])]), "rejected 1, pass ended");
    assert_eq!(rig.refusal((SOURCE, retry(1).1)), Refusal::NotTarget);
    assert_eq!(rig.play([retry(1)]), "pass 2, assigned 0");
}

#[test]
fn r29_waves_double_and_the_last_pass_tries_everyone_before_the_job_gives_up() {
    let mut rig = spent(12, Policy::Auto);
    let sizes: [&[usize]; 5] = [&[1], &[1, 1], &[1, 1, 2], &[1, 1, 2, 4], &[1, 1, 2, 4, 4]];
    for (pass, sizes) in (1..).zip(sizes) {
        let waves = complete_pass(&mut rig);
        assert_eq!(waves.iter().map(Vec::len).collect::<Vec<_>>(), sizes);
        assert_eq!(waves.concat().iter().collect::<BTreeSet<_>>().len(), sizes.iter().sum());
        rig.play([retry(pass)]);
    }
    assert_eq!(rig.summary().ending, Some(Ending::NoHonestWorker));
}
