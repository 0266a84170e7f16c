//! Barring the workers that vote against a seal.

use super::*;

#[test]
fn r41_a_vote_against_the_seal_bars_its_worker_from_the_job() {
    let lies: [fn(&Rig) -> Request; 2] =
        [|rig| rig.vote(1, 0, WRONG), |rig| rig.vote_failure(1, 0, REPORT)];
    for lie in lies {
        let mut rig = Rig::trio(sweep(VOTED, 2));
        let attempt = rig.question(1, 0).attempt;
        rig.play([rig.vote(0, 0, RIGHT), lie(&rig)]);
        assert_eq!(rig.all_vote(0, RIGHT), "done 0, sealed 0 by Count, barred 0, cancelled 1");
        assert!(rig.history.contains(&Event::Barred { attempt, worker: worker(1) }));
        assert_eq!([0, 1, 2].map(|number| rig.credit(worker(number)).barred), [0, 1, 0]);
        assert_eq!(rig.summary().claimants, 2);

        rig.play([(worker(1), Operation::Leave), register(1)]);
        assert_eq!(rig.refusal(claim(1)), Refusal::NotClaimed);
        rig.play([
            submit(1, independent(1), terms()),
            (worker(1), Operation::Claim { job: JobId(2) }),
        ]);
    }
}

#[test]
fn r41_a_result_against_a_sealed_failure_bars_too() {
    let mut rig = Rig::trio(single(VOTED));
    rig.play([rig.vote_failure(0, 0, REPORT), rig.vote(1, 0, RIGHT)]);
    rig.play([rig.vote_failure(2, 0, REPORT)]);
    assert_eq!(rig.figures().barred, [worker(1)]);
    assert_eq!(holders(&rig.deliveries()[0].outputs[0]), [0, 2]);
}

#[test]
fn r41_a_later_done_with_other_outputs_bars() {
    let mut rig = Rig::trio(single(VOTED));
    rig.all_vote(0, RIGHT);
    rig.judge(false);
    assert_eq!(rig.refusal(rig.vote_failure(2, 0, REPORT)), Refusal::CannotFail);
    assert_eq!(rig.play([rig.vote(2, 0, WRONG)]), "done 0, barred 0, assigned 0");
    assert_eq!(rig.deliveries(), []);
}

#[test]
fn r41_a_barred_workers_other_votes_stay_and_so_does_f() {
    let mut rig = Rig::trio(sweep(VOTED, 4));
    let lies = [rig.vote(1, 0, WRONG), rig.vote(1, 1, RIGHT), rig.vote(1, 2, WRONG)];
    rig.play(lies.into_iter().chain([rig.vote(0, 0, RIGHT)]));
    rig.all_vote(0, RIGHT);
    assert_eq!(rig.all_vote(1, RIGHT), "done 1, sealed 1 by Count");
    assert_eq!(rig.all_vote(3, RIGHT), "done 3, assigned 3");
    // A second wrong vote of one worker is no second liar.
    rig.all_vote(2, RIGHT);
    assert_eq!(rig.all_vote(2, RIGHT), "done 2, sealed 2 by Count");
    assert_eq!(rig.credit(worker(1)).barred, 1);
}

#[test]
fn r41_barring_more_than_f_workers_ends_the_job() {
    let mut rig = Rig::voting(4, 1, path(VOTED));
    let told = [0, 1].map(|task| {
        rig.play([rig.done_with(task, &[WRONG])]);
        rig.all_vote(task, RIGHT);
        rig.all_vote(task, RIGHT)
    });
    assert_eq!(told[0], "done 0, sealed 0 by Count, barred 0, assigned 1, assigned 1");
    assert_eq!(told[1], "done 1, sealed 1 by Count, barred 1, BoundBroken { liars: 1 }");
    assert_eq!(rig.deliveries(), []);
    assert!(rig.state.workers().iter().all(|status| status.credit.tasks == 0));
}

#[test]
fn r41_a_task_with_a_check_bars_nobody() {
    let mut rig = Rig::voting(4, 1, single(CHECKED));
    rig.play([rig.vote_failure(rig.asked(0)[0], 0, REPORT)]);
    rig.all_vote(0, RIGHT);
    rig.all_object(0, &[]);
    assert_eq!(rig.all_vote(0, RIGHT), "done 0, sealed 0 by Count");
    rig.judge(false);
    assert_eq!(rig.all_vote(0, WRONG), "bounced 0, assigned 0");
    assert_eq!(rig.figures().barred, []);
}
