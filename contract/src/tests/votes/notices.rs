//! What voters, holders and the target are told.

use super::*;

/// Makes a block, and returns the notices that follow from it.
fn notices(rig: &mut Rig, requests: &[Request]) -> Vec<(Audience, Notice)> {
    let applied = rig.block(requests);
    assert_eq!(applied.refusals, []);
    rig.state.notices(&applied.events)
}

fn to(account: Address, notices: &[(Audience, Notice)]) -> Vec<Notice> {
    let own = notices.iter().filter(|(audience, _)| *audience == Audience::Account(account));
    own.map(|(_, notice)| notice.clone()).collect()
}

fn introduced(peer: Address, blob: Blob) -> Notice {
    Notice::Introduced(Introduction { job: JOB, peer, digests: vec![blob.digest] })
}

fn deliveries(notices: &[(Audience, Notice)]) -> usize {
    to(TARGET, notices).iter().filter(|notice| matches!(notice, Notice::Delivered(_))).count()
}

#[test]
fn r31_a_voter_is_told_to_run_the_task_and_hears_of_no_other_vote() {
    let mut rig = Rig::trio(single(VOTED));
    let votes = [rig.vote(0, 0, RIGHT), rig.vote(1, 0, WRONG)];
    let told = notices(&mut rig, &votes);
    let [Notice::Assigned(assignment)] = &to(worker(2), &told)[..] else { panic!("{told:?}") };
    let (with_inputs, may_fail, keeps_size, copies) = (false, true, false, Vec::new());
    assert_eq!(
        assignment.duty,
        Duty::Run { outputs: 1, with_inputs, may_fail, keeps_size, copies }
    );
    assert_eq!(assignment.peers, []);
    assert_eq!(
        (to(worker(0), &told), to(worker(1), &told), deliveries(&told)),
        (vec![], vec![], 0)
    );
}

#[test]
fn r31_the_target_hears_of_a_seal_once_and_is_introduced_to_every_backer() {
    for order in [&[&[0, 1][..]][..], &[&[0], &[1]], &[&[1], &[0]]] {
        for failed in [false, true] {
            let mut rig = Rig::voting(2, 1, single(VOTED));
            let vote = if failed { Rig::vote_failure } else { Rig::vote };
            let mut told = Vec::new();
            for block in order {
                assert_eq!(deliveries(&told), 0);
                let votes: Vec<_> =
                    block.iter().map(|number| vote(&rig, *number, 0, RIGHT)).collect();
                told = notices(&mut rig, &votes);
            }
            assert_eq!(deliveries(&told), 1);
            let delivery = Box::new(rig.deliveries().remove(0));
            assert_eq!((delivery.failed, delivery.peers.len()), (failed, 2));
            assert!(to(TARGET, &told).contains(&Notice::Delivered(delivery)));
            for number in [0, 1] {
                assert_eq!(to(worker(number), &told), [introduced(TARGET, RIGHT)]);
            }
        }
    }
}

#[test]
fn r31_a_head_serves_its_claim_and_the_inputs_come_from_their_own_holders() {
    let mut rig = Rig::voting(2, 1, path(CHECKED));
    rig.all_vote(0, RIGHT);
    rig.all_vote(0, RIGHT);
    let (head, output) = (rig.asked(1)[0], blob(5));
    let done = [rig.vote(head, 1, output)];
    let told = notices(&mut rig, &done);
    let (job, peer, digests) = (JOB, worker(1 - head), vec![RIGHT.digest, output.digest]);
    assert_eq!(to(worker(head), &told), [Notice::Introduced(Introduction { job, peer, digests })]);
    let input = &rig.assignment(1).inputs[0];
    assert_eq!((input.from, holders(input)), (Some(TaskId(0)), vec![0, 1]));
    assert_eq!(deliveries(&told), 0);
}

#[test]
fn r31_a_new_holder_may_copy_from_the_old_ones_and_is_a_new_delivery() {
    let mut rig = Rig::trio(single(VOTED));
    rig.all_vote(0, RIGHT);
    let rejection = (TARGET, Operation::RejectOutput { attempt: rig.deliveries()[0].attempt });
    let told = notices(&mut rig, &[rejection]);
    let Duty::Run { may_fail: false, copies, .. } = rig.question(2, 0).duty else { panic!() };
    assert_eq!(holders(&copies[0]), [0, 1]);
    assert_eq!(to(worker(0), &told), [introduced(worker(2), RIGHT)]);
    let done = [rig.vote(2, 0, RIGHT)];
    assert_eq!(deliveries(&notices(&mut rig, &done)), 1);
}

#[test]
fn r31_an_overdue_voter_keeps_its_assignment_until_it_is_closed() {
    let mut rig = Rig::voting(1, 0, single(VOTED));
    let assignment = rig.question(0, 0);
    let (closed, assigned) =
        (Notice::Closed(assignment.attempt), Notice::Assigned(assignment.into()));
    rig.now_ms = 100;
    assert_eq!(to(worker(0), &notices(&mut rig, &[])), [Notice::Lapsed(JOB)]);
    assert!(rig.state.standing(&worker(0)).contains(&assigned));
    rig.now_ms = 1_600;
    assert_eq!(to(worker(0), &notices(&mut rig, &[])), [closed]);
    assert!(!rig.state.standing(&worker(0)).contains(&assigned));
}

#[test]
fn r31_a_barred_worker_is_told_and_under_rules_1_hears_only_that_its_attempts_are_closed() {
    let mut rig = Rig::trio(sweep(VOTED, 2));
    let [wrong, queued] = [0, 1].map(|task| rig.question(1, task).attempt);
    rig.play([rig.vote(0, 0, RIGHT), rig.vote(1, 0, WRONG)]);
    let vote = [rig.vote(2, 0, RIGHT)];
    let told = to(worker(1), &notices(&mut rig, &vote));
    let under = |rules| -> Vec<Notice> {
        told.iter().filter_map(|notice| Some(notice.for_rules(rules)?.into_owned())).collect()
    };
    assert_eq!(under(2), [Notice::Barred(wrong), Notice::Closed(queued)]);
    assert_eq!(under(1), [Notice::Closed(queued)]);
}

#[test]
fn r31_a_follower_of_rules_1_hears_the_nearest_ending_that_it_can_read() {
    let summary = Rig::voting(2, 1, single(VOTED)).summary();
    let ended =
        |ending| Notice::Ended(Box::new(Summary { ending: Some(ending), ..summary.clone() }));
    let task = TaskId(0);
    for (ending, nearest) in [
        (Ending::Undecided { task, needed: 2 }, Ending::TooFewClaimants { needed: 2 }),
        (Ending::BoundBroken { liars: 1 }, Ending::DrawLimit),
        (Ending::OutputLost { task }, Ending::DrawLimit),
        (Ending::TaskFailed { task }, Ending::TaskFailed { task }),
        (Ending::Finished, Ending::Finished),
    ] {
        assert_eq!(ended(ending).for_rules(1).as_deref(), Some(&ended(nearest)));
        assert_eq!(ended(ending).for_rules(2).as_deref(), Some(&ended(ending)));
    }
}

#[test]
fn r54_a_target_that_watches_is_shown_what_is_sealed_before_and_after() {
    let shown = |told: &[Notice]| {
        let task = |notice: &Notice| match notice {
            Notice::Shown(it) => Some((it.attempt.task.0, holders(&it.outputs[0]))),
            _ => None,
        };
        told.iter().filter_map(task).collect::<Vec<_>>()
    };
    let seal = |rig: &mut Rig, task| {
        let votes = [0, 1].map(|number| rig.vote(number, task, RIGHT));
        notices(rig, &votes)
    };
    let watch = Operation::Watch { job: JOB };
    let mut rig = Rig::voting(2, 1, graph(VOTED, &[&[], &[0], &[1]]));
    assert_eq!(shown(&to(TARGET, &seal(&mut rig, 0))), []);
    assert_eq!(rig.refusal((SOURCE, watch.clone())), Refusal::NotTarget);

    let told = notices(&mut rig, &[(TARGET, watch.clone())]);
    assert_eq!(shown(&to(TARGET, &told)), [(0, vec![0, 1])]);
    assert_eq!(to(worker(1), &told), [introduced(TARGET, RIGHT)]);
    assert_eq!(notices(&mut rig, &[(TARGET, watch)]), []);

    assert_eq!(shown(&to(TARGET, &notices(&mut rig, &[]))), []);
    assert_eq!(shown(&to(TARGET, &seal(&mut rig, 1))), [(1, vec![0, 1])]);
    let last = seal(&mut rig, 2);
    assert_eq!((shown(&to(TARGET, &last)), deliveries(&last)), (vec![], 1));
    let standing = rig.state.standing(&TARGET);
    assert_eq!(shown(&standing), [(0, vec![0, 1]), (1, vec![0, 1])]);
    assert_eq!(shown(&rig.state.standing(&SOURCE)), []);
    let for_old = standing.iter().filter_map(|notice| Some(notice.for_rules(1)?.into_owned()));
    assert_eq!(shown(&for_old.collect::<Vec<_>>()), []);
}

#[test]
fn a_target_hears_of_a_seal_by_lead_before_what_it_seals() {
    for (liars, lead, is_by_lead) in [(8, 1, true), (0, Bound::BIT * 40, false)] {
        let bound = Bound::new(liars, lead);
        let mut rig = Rig::new(Params::default(), 40).start(single(VOTED), terms(), bound);
        let vote = rig.done(0);
        let told = to(TARGET, &notices(&mut rig, &[vote]));
        for told in [told, rig.state.standing(&TARGET)] {
            let lead = told.iter().position(|it| *it == Notice::SealedByLead(JOB));
            let delivery = told.iter().position(|it| matches!(it, Notice::Delivered(_))).unwrap();
            assert_eq!(lead.map(|lead| lead < delivery), is_by_lead.then_some(true));
        }
    }
    assert_eq!(Notice::SealedByLead(JOB).for_rules(1), None);
}
