//! Replies, rollback and the target's verdicts: the paper's §2 and §3.

use super::*;

/// Task 0 feeds 1 and 2, which feed 3.
fn diamond() -> Rig {
    Rig::running(4, graph(COMPUTE, &[&[], &[0], &[0], &[1, 2]]), terms())
}

#[test]
fn r13_the_order_of_replies_in_a_block_decides_nothing() {
    let mut forward = diamond();
    forward.finish(&[0]);
    let mut backward = forward.clone();
    let story = forward.play([forward.done(1), forward.reject(2, &[0])]);
    assert_eq!(story, "done 1, rejected 2, rolled back 0, rolled back 1, assigned 0");
    assert_eq!(backward.play([backward.reject(2, &[0]), backward.done(1)]), story);
    assert!(forward.state == backward.state);
}

#[test]
fn r14_only_the_assignee_replies_and_only_once() {
    let mut rig = diamond();
    let done = rig.done(0);
    assert_eq!(rig.refusal((TARGET, done.1.clone())), Refusal::NotAssignee);
    assert_eq!(rig.refusal(rig.done_with(0, &[])), Refusal::OutputCount { expected: 1 });
    let fail = Operation::Fail { attempt: rig.attempt(0).0, outputs: vec![blob(1), blob(200)] };
    assert_eq!(rig.refusal((done.0, fail)), Refusal::CannotFail);
    rig.play([done.clone()]);
    assert_eq!(rig.refusal(done), Refusal::AttemptClosed);
}

#[test]
fn r15_a_relay_must_repeat_what_it_was_given() {
    let mut rig = Rig::running(2, graph(Kind::Relay, &[&[], &[0]]), terms());
    assert_eq!(rig.play([rig.done_with(0, &[blob(9)])]), "bounced 0, assigned 0");
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 1");
}

#[test]
fn r15_a_merge_must_keep_the_size_and_no_output_may_be_too_large() {
    let sized = |size_bytes| Blob { size_bytes, ..blob(1) };
    let merge = graph(Kind::Merge { outputs: 2 }, &[&[]]);
    let mut rig = Rig::running(2, merge, Terms { max_output_bytes: 8, ..terms() });
    for sizes in [[4, 5], [5, 6], [9, 1], [u64::MAX, 11]] {
        assert_eq!(rig.play([rig.done_with(0, &sizes.map(sized))]), "bounced 0, assigned 0");
    }
    assert_eq!(rig.play([rig.done_with(0, &[4, 6].map(sized))]), "done 0");
}

#[test]
fn r16_a_reject_names_only_its_own_inputs() {
    let mut rig = diamond();
    rig.finish(&[0, 1, 2]);
    for inputs in [&[0][..], &[3], &[99], &[2, 1], &[1, 1]] {
        assert_eq!(rig.refusal(rig.reject(3, inputs)), Refusal::NotAnInput);
    }
    assert_eq!(rig.play([rig.reject(3, &[2])]), "rejected 3, rolled back 2, assigned 2");
    assert_eq!(rig.play([rig.done(2)]), "done 2, assigned 3");
}

#[test]
fn r17_a_rollback_takes_all_that_the_input_reaches_and_nothing_else() {
    let tasks: [&[u32]; 6] = [&[], &[], &[0], &[0, 1], &[2], &[1]];
    let mut rig = Rig::running(4, graph(COMPUTE, &tasks), terms());
    rig.finish(&[0, 1, 2]);
    let overtaken = rig.done(4);
    assert_eq!(
        rig.play([rig.reject(3, &[0])]),
        "rejected 3, rolled back 0, rolled back 2, cancelled 4, assigned 0"
    );
    assert_eq!(rig.refusal(overtaken), Refusal::AttemptClosed);
    assert_eq!(rig.play([rig.done(5)]), "done 5");
}

#[test]
fn r17_a_path_of_the_greatest_length_is_rolled_back_without_recursion() {
    let mut long = graph(COMPUTE, &[&[], &[0], &[0]]);
    for task in 2..99_999 {
        long.push(Task::new(COMPUTE, 0, vec![Input::Output { task: TaskId(task), port: 0 }]));
    }
    let mut rig = Rig::running(1, long, terms());
    rig.finish(&[0]);
    rig.finish(&(2..100_000).collect::<Vec<_>>());
    rig.block(&[rig.reject(1, &[0])]);
    assert_eq!((rig.summary().tally.rollbacks, rig.summary().finished), (99_999, 0));
}

#[test]
fn r18_the_target_alone_judges_and_its_refusal_reopens_the_final_task() {
    let mut rig = diamond();
    rig.finish(&[0, 1, 2, 3]);
    assert_eq!(rig.refusal((SOURCE, rig.accept(3).1)), Refusal::NotTarget);
    assert_eq!(rig.refusal(rig.accept(2)), Refusal::NotDelivered);
    assert_eq!(rig.play([rig.reject_output(3)]), "refused 3, rolled back 3, assigned 3");
    assert_eq!(rig.refusal(rig.reject_output(3)), Refusal::NotDelivered);
    rig.finish(&[3]);
    assert_eq!(rig.play([rig.accept(3)]), "accepted 3, Finished");
}

#[test]
fn r19_an_accepted_output_and_the_work_that_only_it_needed_are_not_redone() {
    let mut rig = Rig::running(4, graph(COMPUTE, &[&[], &[0], &[1], &[0]]), terms());
    rig.finish(&[0, 1, 2]);
    rig.play([rig.accept(2)]);
    assert_eq!(rig.play([rig.reject(3, &[0])]), "rejected 3, rolled back 0, assigned 0");
    assert_eq!(rig.play([rig.done(0)]), "done 0, assigned 3");
}

#[test]
fn r30_credit_counts_the_tasks_that_stood_in_a_finished_job() {
    let mut rig = Rig::running(1, graph(COMPUTE, &[&[], &[0]]), terms());
    rig.finish(&[0]);
    rig.play([rig.reject(1, &[0])]);
    rig.finish(&[0, 1]);
    assert_eq!(rig.credit(worker(0)).tasks, 0);
    rig.play([rig.accept(1)]);
    let expected = Credit { tasks: 2, misses: 0, rejects_given: 1, rejects_received: 1, barred: 0 };
    assert_eq!(rig.credit(worker(0)), expected);
}
