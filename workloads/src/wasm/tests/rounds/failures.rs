//! Jobs that keep going.

use super::*;
use crate::wasm::note::Note;

/// As `cat`, but an input that begins with `!` makes it exit with 3.
fn picky() -> String {
    let test = "(if (i32.eq (i32.load8_u (i32.const 16)) (i32.const 33)) (then (call $exit (i32.const 3))))";
    cat().replace(
        "(call $say (i32.const 1) (i32.const 16)",
        &format!("{test} (call $say (i32.const 1) (i32.const 16)"),
    )
}

fn keeping_going() -> Command {
    Command::new().with(|it| it.options.keeps_going = true)
}

const JOB: &str = "
    tasks.parse = { module = 'picky.wat', each_file = 'in/*' }
    tasks.sum = { module = 'cat.wat', inputs = ['parse'] }
    tasks.shown = { module = 'cat.wat', inputs = ['sum'], each = [1, 2] }
    tasks.apart = { module = 'picky.wat', each_file = 'in/*' }";

#[test]
fn a_failure_stops_only_what_depends_on_it_and_is_tried_again() {
    for shown in [Shown::All, Shown::Late, Shown::Digests, Shown::Nothing] {
        for tasks in [2, 100] {
            let folder = pipeline().with("picky.wat", picky()).with("in/b", "!");
            let command = Command { shown, ..keeping_going() }.of_jobs_up_to(tasks);
            let mut story = command.run(&folder, JOB);
            story.failed.sort();
            let failure = |task: &str| (task.to_owned(), "exited with status 3".to_owned());
            assert_eq!(
                (story.failed, story.skipped),
                (vec![failure("apart/b"), failure("parse/b")], 3)
            );
            let written = Vec::from_iter(files(&folder.path("out")).into_keys());
            assert_eq!(written, ["apart/a", "apart/c"].map(PathBuf::from));

            let folder = folder.with("in/b", "mended");
            let story = command.run(&folder, JOB);
            assert!(shown != Shown::All || story.reused.len() == 4, "{:?}", story.reused);
            assert_as_whole(&folder, JOB);
        }
    }
}

#[test]
fn an_old_result_does_not_pass_for_that_of_a_task_that_failed() {
    let folder = Folder::new().with("picky.wat", picky()).with("in/b", "!").with("out/t/b", "old");
    let command = keeping_going();
    let mut rounds =
        command.open(&folder, "tasks.t = { module = 'picky.wat', each_file = 'in/*' }").0;
    let round = rounds.next(&command.layout).unwrap().unwrap();
    round.keeper.keep(command.work(&round, &mut Vec::new()).remove(0)).unwrap();
    rounds.write(&Destination::Path(folder.path("out"))).unwrap();
    let left = Vec::from_iter(files(&folder.path("out")));
    assert!(left.len() == 1 && left[0].0.to_str().unwrap().starts_with(".replaced-"), "{left:?}");
}

#[test]
fn no_check_vouches_for_a_failure_or_for_a_result_from_one() {
    let job = "tasks.first.module = 'echo.wat'
        tasks.t = { module = 'cat.wat', inputs = ['first'], check = 'echo.wat', check_inputs = [] }";
    let command = keeping_going();
    let job = loaded(&command.open(&Folder::new(), job).0.next(&command.layout).unwrap().unwrap());
    assert!(job.plan.graph.tasks[1].kind.needs_votes());
    let mark = Bytes::copy_from_slice(job.workload.spec.failure_mark().unwrap());
    let (good, plain) = (Bytes::from("good"), Bytes::new());
    let (failed, skipped) = (Note::Failed(Vec::new()).encode(), Note::Skipped.encode());
    for (input, result, note, is_right) in [
        (&good, &good, &plain, true),
        (&good, &mark, &failed, false),
        (&good, &mark, &plain, false),
        (&good, &good, &failed, false),
        (&mark, &good, &plain, false),
        (&mark, &mark, &skipped, true),
    ] {
        let claim = Outcome::Done(vec![result.clone(), note.clone()]);
        let verdict = job.workload.confirm(1, std::slice::from_ref(input), &claim, &job.context(1));
        assert_eq!(verdict.unwrap(), is_right, "{claim:?}");
    }
}
