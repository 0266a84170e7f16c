//! What a task prints beside its result.

use super::*;
use crate::wasm::RoundOptions;
use crate::wasm::failure::Failure;
use crate::wasm::logs::Log;
use crate::wasm::note::Note;

const TEXT: &str = r#"(data (i32.const 100) "outerr")"#;
const PRINT: &str = "(call $say (i32.const 1) (i32.const 100) (i32.const 3))
    (call $say (i32.const 2) (i32.const 103) (i32.const 3))";

fn logged(body: &str, keys: &str) -> Planned {
    let folder =
        Folder::new().with("t.wat", module(TEXT, body)).with("no.wat", module("", "unreachable"));
    let mut job = folder.read(format!("[tasks.t]\nmodule = 't.wat'\n{keys}")).unwrap();
    job.configure(&RoundOptions { logs: Some("logs".into()), ..Default::default() });
    Planned::new(job, &Layout::default())
}

/// The stdout and stderr that the first task leaves in a folder with older logs.
fn written(job: &Planned) -> [Option<Vec<u8>>; 2] {
    let outcome = job.workload.run(0, &[], &job.context(0)).unwrap();
    assert!(job.workload.confirm(0, &[], &outcome, &job.context(0)).unwrap());
    let (last, logs) = match &outcome {
        Outcome::Done(outputs) => match Note::decode(&outputs[1]).unwrap() {
            Note::Done { logs, .. } => (&outputs[1], logs),
            other => panic!("{other:?}"),
        },
        Outcome::Failed(report) => (report, Failure::decode(report).unwrap().1),
    };
    assert!(last.len() as u64 <= job.plan.max_output_bytes);
    let folder = Folder::new().with("t.stdout", "old").with("t.stderr", "old");
    logs.write("t", &folder.path("")).unwrap();
    ["t.stdout", "t.stderr"].map(|name| fs::read(folder.path(name)).ok())
}

#[test]
fn stdout_is_a_log_only_where_it_is_no_result() {
    let [out, err] = ["out", "err"].map(|text| Some(text.as_bytes().to_vec()));
    assert_eq!(written(&logged(PRINT, "")), [None, err.clone()]);
    let both = [out, err];
    assert_eq!(written(&logged(&format!("{PRINT} unreachable"), "")), both);
    assert_eq!(written(&logged(PRINT, "check = 'no.wat'")), both);
    assert_eq!(written(&logged(PRINT, "output_dir = true")), both);
}

#[test]
fn a_vote_covers_the_logs_and_a_check_only_their_form() {
    let forged = |job: &Planned, logs: &[u8]| {
        let claim = Outcome::Done(vec!["out".into(), logs.to_vec().into()]);
        job.workload.confirm(0, &[], &claim, &job.context(0)).unwrap()
    };
    let (voted, checked) = (logged(PRINT, ""), logged(PRINT, "check = 'echo.wat'"));
    let claims = [&b"\0\0\0\x03\0\0\0err"[..], b"\0\0\0\x03\0\0\0lie", b"junk"];
    assert_eq!(claims.map(|logs| forged(&voted, logs)), [true, false, false]);
    assert_eq!(claims.map(|logs| forged(&checked, logs)), [true, true, false]);
}

#[test]
fn an_endless_log_keeps_its_start_and_its_end() {
    let flood = "(local $n i32) (loop
        (call $say (i32.const 2) (i32.const 1024) (i32.const 32768))
        (call $say (i32.const 1) (i32.const 1024) (i32.const 32768))
        (br_if 0 (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 512))))";
    let job = logged(&format!("{flood} {PRINT} unreachable"), "output = '17MiB'");
    let [Some(stdout), Some(stderr)] = written(&job) else { panic!("a log is missing") };
    let cut = format!("\n[{} bytes are left out]\n", (8 << 20) + 3);
    for (log, end) in [(stdout, b"out"), (stderr, b"err")] {
        assert_eq!(log.len(), (8 << 20) + cut.len());
        assert!(log[4 << 20..].starts_with(cut.as_bytes()) && log.ends_with(end));
    }
    let mut short = Log::of_end(3);
    [&b"ab"[..], b"cdefg", b"h"].into_iter().for_each(|bytes| short.write(bytes));
    assert_eq!(short.end(3), b"fgh");
}
