//! Admission and the life of a job.

use super::*;

pub(super) fn admit(account: Address, weight: u16, submit: bool) -> Request {
    (OPERATOR, Operation::Admit { account, weight, submit })
}

/// A network with an operator, a submitter and workers of these weights.
pub(super) fn operated(weights: &[u16]) -> Rig {
    let mut rig = Rig::new(Params { operator: Some(OPERATOR), ..Params::default() }, 0);
    rig.play([admit(SOURCE, 0, true)]);
    for (number, weight) in (0..).zip(weights) {
        rig.play([admit(worker(number), *weight, false), register(number)]);
    }
    rig
}

pub(super) fn limit_passed(refusal: Refusal) -> String {
    let Refusal::Limit { name, .. } = refusal else { panic!("{refusal}") };
    name
}

#[test]
fn r2_keys_that_are_not_admitted_neither_work_nor_submit() {
    let rig = operated(&[1]);
    assert_eq!(rig.refusal(register(1)), Refusal::NotAdmittedToWork);
    let job = submit(0, independent(1), terms()).1;
    assert_eq!(rig.refusal((worker(0), job)), Refusal::NotAdmittedToSubmit);
    assert_eq!(rig.refusal((SOURCE, admit(SOURCE, 1, true).1)), Refusal::NotOperator);
    assert_eq!(limit_passed(rig.refusal(admit(SOURCE, 101, true))), "weight");
}

#[test]
fn r2_revoking_takes_back_assignments_and_ends_jobs() {
    let mut rig = operated(&[1, 1]);
    rig.play([submit(0, independent(4), terms()), claim(0), claim(1)]);
    rig.play([admit(worker(0), 0, false)]);
    assert_eq!((rig.load(0), rig.load(1)), (0, 4));
    assert_eq!(rig.refusal(claim(0)), Refusal::NotRegistered);
    assert_eq!(rig.play([admit(SOURCE, 0, false)]), "Revoked");
}

#[test]
fn r3_endpoints_are_few_and_printable() {
    let rig = Rig::new(Params::default(), 0);
    let at = |endpoints: &[&str]| {
        let endpoints = endpoints.iter().map(ToString::to_string).collect();
        rig.refusal((worker(0), Operation::Register { endpoints }))
    };
    assert_eq!(at(&["\x1b[2J"]), Refusal::Endpoint);
    assert_eq!(at(&[&"a".repeat(256)]), Refusal::Endpoint);
    assert_eq!(limit_passed(at(&["a"; 9])), "endpoints");
}

#[test]
fn r4_a_graph_reads_only_what_comes_before() {
    let rig = Rig::new(Params::default(), 1);
    let refusal = |graph| rig.refusal(submit(0, graph, terms()));
    assert_eq!(refusal(independent(0)), Refusal::EmptyGraph);
    let mut no_such_port = graph(COMPUTE, &[&[], &[0]]);
    no_such_port.tasks[1].inputs[0] = Input::Output { task: TaskId(0), port: 1 };
    let mut no_such_witness = independent(2);
    no_such_witness.tasks[1].witnesses.push(1);
    let (own, later) = (graph(COMPUTE, &[&[], &[1]]), graph(COMPUTE, &[&[], &[2], &[]]));
    for graph in [own, later, no_such_port, no_such_witness] {
        assert_eq!(refusal(graph), Refusal::MalformedTask { task: TaskId(1) });
    }
}

#[test]
fn r4_each_limit_is_refused_by_name() {
    let limits = Limits { graph_tasks: 3, graph_edges: 3, account_jobs: 1, ..Limits::default() };
    let mut rig = Rig::new(Params { limits: Limits { jobs: 2, ..limits }, ..Params::default() }, 1);
    assert_eq!(limit_passed(rig.refusal(submit(0, independent(4), terms()))), "graph_tasks");
    assert_eq!(limit_passed(rig.refusal(submit(0, independent(3), terms()))), "graph_edges");
    let huge = Terms { max_output_bytes: u64::MAX, ..terms() };
    assert_eq!(limit_passed(rig.refusal(submit(0, independent(1), huge))), "blob_bytes");
    let endless = Terms { run_ms: u64::MAX, ..terms() };
    assert!(matches!(rig.refusal(submit(0, independent(1), endless)), Refusal::Term { .. }));

    let job = |tag| submit(tag, independent(1), terms());
    rig.play([job(0), (worker(1), job(0).1)]);
    assert_eq!(rig.refusal(job(0)), Refusal::AlreadySubmitted { job: JOB });
    assert_eq!(limit_passed(rig.refusal(job(1))), "account_jobs");
    assert_eq!(limit_passed(rig.refusal((worker(2), job(0).1))), "jobs");
}

#[test]
fn r4_running_tasks_are_limited_for_each_source_and_in_all() {
    let limits = Limits { graph_tasks: 2, ..Limits::default() };
    let mut rig = Rig::new(Params { limits, ..Params::default() }, 0);
    let job = |source, tag| (worker(source), submit(tag, independent(2), terms()).1);
    rig.play((0..4).flat_map(|tag| [job(1, tag), job(2, tag)]));
    assert_eq!(limit_passed(rig.refusal(job(1, 4))), "account_tasks");
    rig.play([job(3, 0), job(3, 1)]);
    assert_eq!(limit_passed(rig.refusal(job(3, 2))), "running_tasks");
    rig.play([(worker(1), Operation::Cancel { job: JOB }), job(3, 2)]);
}

#[test]
fn r4_a_small_graph_cannot_ask_for_huge_notices() {
    let rig = Rig::new(Params::default(), 0);
    let listed = Kind::Listed { outputs: 1, relays: 2_000 };
    let wide = Kind::Compute { outputs: 255 };
    for (kind, witnesses, reads) in [(COMPUTE, 2_000, 2_000), (listed, 0, 2_000), (wide, 20_000, 1)]
    {
        let mut graph = graph(kind, &[&[], &vec![0; reads]]);
        graph.tasks[0].witnesses = vec![0; witnesses];
        assert_eq!(limit_passed(rig.refusal(submit(0, graph, terms()))), "graph_notices");
    }
}

#[test]
fn r5_a_job_ends_when_either_lease_runs_out() {
    for (stays, ending) in [(SOURCE, "TargetGone"), (TARGET, "SourceGone")] {
        let leases = Terms { source_lease_ms: 50, target_lease_ms: 50, ..terms() };
        let mut rig = Rig::running(1, independent(1), leases);
        assert_eq!(rig.refusal((worker(0), Operation::Renew { job: JOB })), Refusal::NotParty);
        assert_eq!(rig.wait(49), "");
        rig.play([(stays, Operation::Renew { job: JOB })]);
        assert_eq!(rig.wait(1), ending);
    }
}

#[test]
fn r6_an_ended_job_leaves_a_summary_and_no_deadline() {
    let mut rig = Rig::running(1, independent(2), terms());
    let (late, cancel) = (rig.done(0), Operation::Cancel { job: JOB });
    assert_eq!(rig.refusal((worker(0), cancel.clone())), Refusal::NotParty);
    assert_eq!(rig.play([(SOURCE, cancel)]), "Cancelled");
    assert_eq!(rig.refusal(late), Refusal::JobEnded { job: JOB });
    assert_eq!((rig.state.graph(JOB), rig.state.next_deadline_ms()), (None, None));
    assert_eq!(rig.summary().tally.assignments, 2);
}

#[test]
fn r6_the_state_does_not_grow_with_the_jobs_that_have_ended() {
    let mut rig = Rig::new(Params::default(), 1);
    let mut size_after = |jobs: std::ops::RangeInclusive<u64>| {
        for job in jobs {
            let cancel = (SOURCE, Operation::Cancel { job: JobId(job) });
            rig.play([submit(job, independent(1), terms()), cancel]);
        }
        borsh::object_length(&rig.state).unwrap()
    };
    assert_eq!(size_after(1..=300), size_after(301..=900));
}

#[test]
fn r31_a_holder_is_introduced_only_to_the_reader_of_its_output() {
    let mut rig = Rig::running(8, graph(COMPUTE, &[&[], &[0]]), terms());
    let applied = rig.block(&[rig.done(0)]);
    let (holder, reader) = (rig.holder(0).1, rig.attempt(1).1);
    let introduced: Vec<_> = (rig.state.notices(&applied.events).into_iter())
        .filter(|(audience, _)| *audience != Audience::Account(SOURCE))
        .filter(|(_, notice)| matches!(notice, Notice::Introduced(_)))
        .collect();
    let digests = vec![blob(0).digest];
    let expected = Notice::Introduced(Introduction { job: JOB, peer: reader, digests });
    assert_eq!(introduced, [(Audience::Account(holder), expected.clone())]);
    assert!(rig.state.standing(&holder).contains(&expected));
}
