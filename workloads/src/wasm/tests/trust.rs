//! Checks, confirmation, and the length of lists where the network is not known.

use proctor_contract::Kind;

use super::*;
use crate::Shape;

fn done(output: impl Into<Bytes>) -> Outcome {
    Outcome::Done(vec![output.into()])
}

fn exit(status: u32) -> String {
    module("", &format!("(call $exit (i32.const {status}))"))
}

#[test]
fn the_examples_are_right_in_both_shapes() {
    for shape in [Shape::Lean, Shape::Paper] {
        let layout = Layout { shape, ..Layout::default() };
        assert_eq!(
            Planned::example("wordcount", &layout).output(),
            "15 the\n9 and\n4 a\n4 in\n4 is\n"
        );
        let route = Planned::example("route", &layout);
        assert!(route.output().ends_with(b"\ncost 198\n"));
        let outline = route.workload.outline(&route.plan, &Assurance::default()).unwrap();
        assert_eq!((outline.tasks, outline.added_relays > 0), (3, shape == Shape::Paper));
    }
}

#[test]
fn the_search_is_checked_from_witnesses_alone() {
    let job = Planned::example("factor", &Layout::default());
    let check = |text: &'static str| {
        job.workload.check(Slot { step: 0, port: 0 }, &text.into(), &job.context(0)).unwrap()
    };
    assert!(check("1000000007\n4294967291\n"));
    for wrong in
        ["", "4294967291\n1000000007\n", "4294967321064771037\n", "1000000007\n4294967291\n\n"]
    {
        assert!(!check(wrong), "{wrong:?}");
    }
}

#[test]
fn relays_refuse_a_changed_byte_and_a_false_failure_of_every_kind_of_task() {
    let job = Planned::example("route", &Layout::default());
    let ports = job.ports().unwrap();
    let failing = Planned::single(&exit(1), "");
    let false_failure = failing.workload.run(0, &[], &failing.context(0)).unwrap();
    for (id, task) in job.plan.graph.iter() {
        let (inputs, context) = (job.inputs(id, &ports), job.context(id.index()));
        let confirm = |claim: &Outcome| job.workload.confirm(task.step, &inputs, claim, &context);
        let mut changed = ports[id.index()][0].to_vec();
        assert!(confirm(&done(changed.clone())).unwrap());
        changed[8] ^= 1;
        for lie in [&done(changed), &false_failure, &Outcome::Done(Vec::new())] {
            assert!(!confirm(lie).unwrap(), "task {id}");
        }
    }
}

#[test]
fn a_cheap_check_stands_in_for_the_task_but_not_for_its_failure() {
    let folder = Folder::new().with("fail.wat", exit(1)).with("yes.wat", exit(0));
    let job = folder.plan("tasks.t = { module = 'fail.wat', check = 'yes.wat', output = 3 }");
    let confirm = |claim| job.workload.confirm(0, &[], &claim, &job.context(0)).unwrap();
    assert!(confirm(done("any")));
    assert!(!confirm(done("too long")));
    assert!(confirm(job.workload.run(0, &[], &job.context(0)).unwrap()));
    assert!(!confirm(Outcome::Failed("another report".into())));
}

#[test]
fn a_result_that_fails_its_own_check_is_a_failure() {
    for keys in ["", "check_inputs = []"] {
        let job = format!("[tasks.t]\nmodule = 'echo.wat'\ncheck = 'no.wat'\n{keys}");
        let text = Folder::new().with("no.wat", exit(4)).plan(&job).failure();
        assert_eq!(text, "task `t` failed its own check, which exited with status 4");
    }
}

#[test]
fn lists_are_the_shortest_that_keep_the_promise() {
    let job = Planned::example("route", &Layout::default());
    // 112 starts: 112 / 9^8 is over 1e-6 and 112 / 9^9 is under.
    assert_eq!(job.plan.max_list_starts, 16 * 3 + 64);
    let kinds: Vec<Kind> = job.plan.graph.tasks.iter().map(|task| task.kind).collect();
    let listed = Kind::Listed { outputs: 1, relays: 8 };
    assert_eq!(kinds, [Kind::Fallible { outputs: 1, relays: 9 }, listed, listed]);
    assert_eq!(job.plan.min_claimants, 12);
    let outline = job.workload.outline(&job.plan, &Assurance::default()).unwrap();
    assert_eq!((outline.span, outline.executions, outline.checks), (3, 11, 1 + 9 + 9));
    assert!((outline.risk * 9f64.powi(9) - 112.0).abs() < 1e-6);
    assert_eq!(Planned::single(&echo(), "").plan.min_claimants, 10);
}

#[test]
fn no_relays_suit_a_pool_of_one_and_promise_nothing() {
    let job = Planned::example("route", &Layout { relays: Some(0), ..Layout::default() });
    assert_eq!(job.plan.min_claimants, 1);
    assert_eq!(job.workload.outline(&job.plan, &Assurance::default()).unwrap().risk, 1.0);
}

#[test]
fn a_promise_that_cannot_be_kept_is_refused() {
    let job = Folder::new().read("tasks.t.module = 'echo.wat'").unwrap();
    let nan = f64::NAN;
    for (tolerate, risk) in
        [(0.5, 0.1), (-0.1, 0.1), (nan, 0.1), (0.1, 0.0), (0.1, nan), (0.4999, 1e-9)]
    {
        let planned = Wasm::plan(
            (job.clone(), Assurance { tolerate, risk, liars: None }),
            &Layout::default(),
        );
        assert!(matches!(planned, Err(Error::Input(_))), "{tolerate} {risk}");
    }
}
