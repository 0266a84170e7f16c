//! Which sandbox a job gets, and that the first one keeps its bytes.

use super::*;
use crate::Census;

const PLAIN: &str = "tasks.t = { module = 'echo.wat', args = ['a'] }";

fn plan(job: &str, workers: u32, old_workers: u32) -> Result<Plan, Error> {
    let census = Some(Census { old_workers, ..Census::new(workers) });
    let layout = Layout { workers, census, ..Layout::default() };
    Wasm::plan((Folder::new().with("data/a", "").read(job)?, Assurance::default()), &layout)
}

#[test]
fn a_job_that_needs_nothing_new_runs_on_old_workers_if_the_new_are_few() {
    let code = |job, workers, old| plan(job, workers, old).unwrap().needs.workload;
    let crews = [(2, 0), (3, 3), (3, 1), (4, 1), (10, 5), (10, 4)];
    assert_eq!(crews.map(|(workers, old)| code(PLAIN, workers, old)), [4, 3, 3, 4, 3, 4]);
    assert!(plan(PLAIN, 3, 3).unwrap().notes[0].contains("so this job runs in sandbox 1"));
    assert!(plan(PLAIN, 3, 0).unwrap().notes.is_empty());

    let (first, second) = (format!("sandbox = 1\n{PLAIN}"), format!("sandbox = 2\n{PLAIN}"));
    assert_eq!([code(&first, 3, 0), code(&second, 3, 3)], [3, 4]);
    assert!(plan(&second, 3, 1).unwrap().notes[0].ends_with("and will decline this job"));
}

#[test]
fn nothing_new_is_dropped_to_fit_the_first_sandbox() {
    for (keys, what) in [
        ("inputs = ['data']", "a folder as an input"),
        ("output_dir = true", "`output_dir`"),
        ("mounts = { '/x' = 'text' }", "`mounts`"),
        ("env = { A = 1 }", "`env`"),
        ("fuel = 'unlimited'", "unlimited fuel"),
    ] {
        let job = format!(
            "inputs = {{ data = 'data', text = 'text.txt' }}\n[tasks.t]\nmodule = 'echo.wat'\n{keys}"
        );
        assert_eq!(plan(&job, 3, 3).unwrap().needs.workload, 4);
        let refusal = plan(&format!("sandbox = 1\n{job}"), 3, 0).unwrap_err();
        assert_eq!(refusal.to_string(), format!("{what} needs `sandbox = 2`"));
    }
}

#[test]
fn each_code_has_its_own_spec_and_the_first_is_that_of_release_1() {
    let spec = |old| plan(PLAIN, 3, old).unwrap().spec;
    let (first, second) = (spec(3), spec(0));
    let limits = [10_000_000_000u64, 256 << 20, 64 << 20].map(u64::to_le_bytes).concat();
    let definition = b"\x01\0\0\0\x01\0\0\0t\0\0\0\0\x01\0\0\0\x01\0\0\0a\0\0\0\0\0";
    assert_eq!(first, [b"\x01", &definition[..], &limits, &[0; 4]].concat());
    let additions = [&[0, 0, 0, 0, 0, 1][..], &[0; 36]].concat();
    assert_eq!(second, [b"\x02", &first[1..], &additions].concat());
    let opens = |code| [&first, &second].map(|spec| crate::open(code, spec).is_ok());
    assert_eq!([opens(3), opens(4)], [[true, false], [false, true]]);
}
