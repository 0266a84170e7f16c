//! Job files that are larger than one job.

use super::*;

#[test]
fn jobs_of_any_size_give_what_one_graph_gives() {
    let folders = "
        inputs.data = 'in'
        tasks.copies = { module = 'cat.wat', each = [2, 1], mounts = { '/out' = 'data' }, output_dir = true }
        tasks.all = { module = 'cat.wat', mounts = { '/out' = 'copies' }, output_dir = true }
        tasks.again = { module = 'cat.wat', mounts = { '/out/in' = 'all' }, output_dir = true }";
    for job in [PIPELINE, &format!("sandbox = 1\n{PIPELINE}"), folders] {
        for tasks in 1..=9 {
            let (folder, command) = (pipeline(), Command::new().of_jobs_up_to(tasks));
            let story = command.run(&folder, job);
            let whole = folder.read(job).unwrap();
            assert_eq!(story.ran.len() as u64, whole.task_count());
            assert!(story.plans.iter().all(|plan| plan.graph.tasks.len() as u64 <= tasks));
            let forecast = whole.forecast(&command.assurance, &command.layout).unwrap();
            assert_eq!(forecast.jobs, story.plans.len() as u64);
            assert_as_whole(&folder, job);
        }
    }
}

#[test]
fn a_sweep_that_is_done_reaches_its_reader_as_one_input() {
    let story = Command::new().of_jobs_up_to(6).run(&pipeline(), PIPELINE);
    assert_eq!(story.plans[1].graph.tasks[0].inputs.len(), 2);
    for garbled in [&b"\x01"[..], b"\x01\x09\0\0\0\0\0\0\0a", b"\x02\0\0\0\0\0\0\0\0.."] {
        assert_eq!(crate::wasm::cases::decode(garbled.into()), None);
    }
}

#[test]
fn what_no_job_can_hold_is_refused_before_the_first() {
    let job = "sandbox = 1
        tasks.map = { module = 'echo.wat', each = { from = 1, to = 50 } }
        tasks.reduce = { module = 'cat.wat', inputs = ['map'] }";
    let command = Command::new().with(|it| it.layout.census.as_mut().unwrap().graph_edges = 60);
    let forecast =
        |job: &str| Folder::new().read(job).unwrap().forecast(&command.assurance, &command.layout);
    let refusal = forecast(job).unwrap_err().to_string();
    assert!(
        refusal.contains("task `reduce` is too large") && refusal.contains("graph_edges"),
        "{refusal}"
    );
    assert_eq!(forecast(&job.replace("sandbox = 1", "")).unwrap().outline.tasks, 51);
}

#[test]
fn a_shared_input_is_declared_once() {
    let folder = Folder::new().with("shared", vec![1; 4_000_000]);
    let job = "inputs.shared = 'shared'
        tasks.t = { module = 'echo.wat', each = { from = 1, to = 10000 }, inputs = ['shared'] }";
    assert!(folder.plan(job).plan.needs.disk_bytes < 120_000_000);
}

#[test]
fn later_jobs_allow_for_the_size_of_earlier_results() {
    let say = module("", "(call $say (i32.const 1) (i32.const 0) (i32.const 60000))");
    let job =
        "limits.output = 60000\ntasks.t = { module = 'say.wat', each = { from = 1, to = 1124 } }";
    let plans = Command::new().run(&Folder::new().with("say.wat", say), job).plans;
    assert_eq!(plans.iter().map(|plan| plan.graph.tasks.len()).collect::<Vec<_>>(), [1024, 100]);
    assert!(plans[1].needs.disk_bytes > 100 * 60_000);
}

#[test]
fn one_risk_covers_all_the_jobs_of_a_command() {
    let command = Command::new().of_jobs_up_to(2);
    let risk = |plan: &Plan| {
        plan.graph.tasks.len() as f64 * (-f64::from(plan.bound.unwrap().lead) / 1024.0).exp2()
    };
    let folder = pipeline();
    assert!(command.run(&folder, PIPELINE).plans.iter().map(risk).sum::<f64>() <= 1e-6);
    // However many of them come to nothing.
    let mut rounds = command.open(&pipeline(), PIPELINE).0;
    let lost = (0..50).map(|_| risk(&rounds.next(&command.layout).unwrap().unwrap().plan));
    assert!(lost.sum::<f64>() <= 1e-6);
}
