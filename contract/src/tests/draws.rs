//! Claims, and the fairness of draws.

use super::*;

#[test]
fn r7_a_flood_of_claims_wins_no_more_than_one() {
    let mut rig = Rig::new(Params::default(), 4);
    let mut requests = vec![submit(0, independent(100), terms())];
    requests.extend([0; 500].into_iter().chain(1..4).map(claim));
    let refusals = rig.block(&requests).refusals;
    assert_eq!(refusals.len(), 499);
    assert!(refusals.iter().all(|(_, refusal)| *refusal == Refusal::AlreadyClaimed));
    assert_eq!([0, 1, 2, 3].map(|number| rig.load(number)), [25; 4]);
}

#[test]
fn r7_withdrawing_hands_the_tasks_to_others() {
    let mut rig = Rig::running(2, independent(6), terms());
    let withdraw = (worker(0), Operation::Withdraw { job: JOB });
    rig.play([withdraw.clone()]);
    assert_eq!((rig.load(0), rig.load(1)), (0, 6));
    assert_eq!(rig.refusal(withdraw), Refusal::NotClaimed);
}

#[test]
fn r8_the_fastest_claimant_waits_for_the_others() {
    let mut rig = Rig::new(Params::default(), 3);
    assert_eq!(rig.play([submit(0, independent(2), terms()), claim(0)]), "");
    assert_eq!(rig.play([claim(1)]), "");
    assert_eq!(rig.wait(1_999), "");
    assert_eq!(rig.wait(1), "assigned 0, assigned 1");

    // The worker that stayed silent is not waited for again.
    let claims = [0, 1].map(|number| (worker(number), Operation::Claim { job: JobId(2) }));
    rig.play([submit(1, independent(1), terms())]);
    assert_eq!(rig.play(claims), "assigned 0");
}

#[test]
fn r8_with_no_live_worker_the_window_runs_its_time() {
    let mut rig = Rig::new(Params::default(), 0);
    assert_eq!(rig.play([submit(0, independent(1), terms()), register(0), claim(0)]), "");
    assert_eq!(rig.wait(2_000), "assigned 0");
}

#[test]
fn r9_a_task_is_drawn_in_the_block_that_finishes_its_last_predecessor() {
    let mut rig = Rig::running(3, graph(COMPUTE, &[&[], &[], &[0, 1]]), terms());
    assert_eq!(rig.play([rig.done(1)]), "done 1");
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 2");
}

#[test]
fn r9_a_job_ends_for_want_of_claimants_or_draws() {
    let mut rig = Rig::running(1, independent(1), Terms { min_claimants: 2, ..terms() });
    assert_eq!(rig.state.next_deadline_ms(), Some(terms().patience_ms));
    assert_eq!(rig.wait(terms().patience_ms), "TooFewClaimants { needed: 2 }");

    let mut rig = Rig::running(1, independent(1), Terms { max_draws: 2, ..terms() });
    assert_eq!(rig.play([rig.reject(0, &[])]), "rejected 0, assigned 0");
    assert_eq!(rig.play([rig.reject(0, &[])]), "rejected 0, DrawLimit");
}

#[test]
fn r10_load_follows_weight() {
    let mut rig = accounts::operated(&[1, 2, 7]);
    rig.play([submit(0, independent(100), terms()), claim(0), claim(1), claim(2)]);
    assert_eq!([0, 1, 2].map(|number| rig.load(number)), [10, 20, 70]);
}

#[test]
fn r10_a_worker_that_answers_instantly_gets_only_its_share() {
    let earlier: Vec<Vec<u32>> =
        (0..2_000).map(|task| (0..task).last().into_iter().collect()).collect();
    let path = graph(COMPUTE, &earlier.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let mut rig = Rig::running(4, path, Terms { run_ms: 1 << 28, ..terms() });
    // Worker 0 is always idle, while the others have a second job's tasks queued throughout.
    let other = JobId(2);
    rig.play([submit(1, independent(30), Terms { run_ms: 1 << 28, ..terms() })]);
    rig.play([(worker(0), Operation::Withdraw { job: other })]);
    rig.play((1..4).map(|number| (worker(number), Operation::Claim { job: other })));
    let mut won = 0;
    for task in 0..2_000 {
        let is_quick = rig.attempt(task).1 == worker(0);
        won += u32::from(is_quick);
        rig.now_ms += if is_quick { 0 } else { 1_000 };
        rig.finish(&[task]);
    }
    // 500 are expected, with a standard deviation of 19.
    assert!((430..570).contains(&won), "{won} of 2,000");
}

#[test]
fn r11_the_beacon_decides_and_the_order_of_claims_does_not() {
    let draw = |seed, order: [u8; 4]| {
        let mut rig = Rig { seed, ..Rig::new(Params::default(), 4) };
        rig.play([submit(0, independent(40), terms())].into_iter().chain(order.map(claim)));
        rig.open
    };
    assert_eq!(draw(7, [0, 1, 2, 3]), draw(7, [3, 1, 0, 2]));
    assert_ne!(draw(7, [0, 1, 2, 3]), draw(8, [0, 1, 2, 3]));
}

#[test]
fn r12_a_frozen_draw_waits_for_distinct_proposers_and_ignores_later_claims() {
    let mut rig = Rig::new(Params { draw_delay: 2, ..Params::default() }, 2);
    assert_eq!(rig.play([submit(0, independent(8), terms()), claim(0), claim(1)]), "");
    assert_eq!(rig.play([register(2), claim(2)]), "");
    assert_eq!(rig.wait(1), "");
    assert!(rig.state.awaits_beacon());
    rig.proposer = SOURCE;
    rig.wait(1);
    assert_eq!([0, 1, 2].map(|number| rig.load(number)), [4, 4, 0]);
}

#[test]
fn r12_withdrawing_from_a_frozen_draw_moves_nobody_elses_tasks() {
    let mut stays = Rig::new(Params { draw_delay: 1, ..Params::default() }, 3);
    stays.play([submit(0, independent(30), terms()), claim(0), claim(1), claim(2)]);
    let mut leaves = stays.clone();
    stays.play([]);
    leaves.play([(worker(0), Operation::Withdraw { job: JOB })]);
    stays.open.retain(|_, assignee| *assignee != worker(0));
    assert_eq!((leaves.open.len(), leaves.open), (20, stays.open));
}
