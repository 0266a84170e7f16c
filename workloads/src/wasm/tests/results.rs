//! The output folder.

use super::*;
use crate::Destination;
use crate::wasm::spec::{Case, Spec, Subject};

const JOB: &str = "
    inputs.text = 'text.txt'
    tasks.inner = { module = 'cat.wat', inputs = ['text'] }
    tasks.copy = { module = 'cat.wat', inputs = ['inner'] }
    tasks.sweep = { module = 'echo.wat', each = ['a', '..', '../../x'] }";

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<String> = entries.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    names
}

fn assemble(job: &Planned, path: PathBuf) -> Result<(), Error> {
    job.workload.assemble(job.outputs(), &Destination::Path(path))
}

#[test]
fn tasks_that_nobody_reads_are_written_under_their_names() {
    let folder = Folder::new();
    assemble(&folder.plan(JOB), folder.path("new/out")).unwrap();
    assert_eq!(names(&folder.path("new")), ["out"]);
    assert_eq!(names(&folder.path("new/out")), ["copy", "sweep"]);
    assert_eq!(names(&folder.path("new/out/sweep")), ["%2E%2E", "..%2F..%2Fx", "a"]);
    assert_eq!(fs::read(folder.path("new/out/copy")).unwrap(), b"some text");
}

#[test]
fn a_second_run_replaces_results_and_keeps_other_files() {
    let folder =
        Folder::new().with("out/copy", "old").with("out/sweep/a", "old").with("out/mine", "");
    assemble(&folder.plan(JOB), folder.path("out")).unwrap();
    assert_eq!(names(&folder.path("out")), ["copy", "mine", "sweep"]);
    assert_eq!(fs::read(folder.path("out/sweep/a")).unwrap(), b"sweep/a\0a\0");
}

#[test]
fn nothing_appears_unless_everything_does() {
    let folder = Folder::new();
    let job = folder.plan(JOB);
    let before = names(&folder.path(""));
    let mut outputs = job.outputs();
    outputs.pop_last();
    let destination = Destination::Path(folder.path("out"));
    job.workload.probe(&destination).unwrap();
    assert!(job.workload.assemble(outputs, &destination).is_err());
    let mut twice = job.workload.spec.clone();
    twice.definitions[2].cases[1].key = "a".into();
    let load = |_, _| Ok(Some(Bytes::new()));
    assert!(crate::wasm::results::write(&twice, &load, &destination, 0).is_err());
    assert_eq!(names(&folder.path("")), before);
}

#[test]
fn what_is_in_the_way_is_found_before_the_job_runs() {
    for (obstacle, expected) in [
        ("out", "is not a folder"),
        ("out/sweep", "in the way of a sweep's folder"),
        ("out/copy/file", "in the way of a result"),
        ("out/sweep/old", "no result of this job"),
    ] {
        let folder = Folder::new().with(obstacle, "");
        let found = folder.plan(JOB).workload.probe(&Destination::Path(folder.path("out")));
        assert!(found.unwrap_err().to_string().contains(expected), "{obstacle}");
    }
    assert!(Folder::new().plan(JOB).workload.probe(&Destination::Stdout).is_err());
}

#[cfg(unix)]
#[test]
fn links_in_the_folder_are_not_followed() {
    let folder = Folder::new().with("out/mine", "").with("elsewhere/a", "kept");
    let link =
        |name: &str, to: &str| std::os::unix::fs::symlink(folder.path(to), folder.path(name));
    link("out/copy", "elsewhere/a").unwrap();
    link("out/sweep", "elsewhere").unwrap();
    assert!(assemble(&folder.plan(JOB), folder.path("out")).is_err());
    fs::remove_file(folder.path("out/sweep")).unwrap();
    assemble(&folder.plan(JOB), folder.path("out")).unwrap();
    assert_eq!(fs::read(folder.path("elsewhere/a")).unwrap(), b"kept");
}

#[test]
fn a_spec_from_another_party_cannot_name_a_path() {
    let spec = Folder::new().read("tasks.t.module = 'echo.wat'").unwrap().spec;
    let opens = |spec: &Spec| Wasm::open(&spec.encode().unwrap()).is_ok();
    for name in ["fine", "..", ".", "", "../up", "/etc/x", "a\\b", "C:", "a\0"] {
        let (mut renamed, mut swept) = (spec.clone(), spec.clone());
        renamed.definitions[0].name = name.into();
        swept.definitions[0].cases = vec![Case { key: name.into(), subject: Subject::File(0) }];
        assert_eq!((opens(&renamed), opens(&swept)), (name == "fine", name == "fine"), "{name:?}");
    }
}
