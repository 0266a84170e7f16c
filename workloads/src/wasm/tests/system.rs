//! What a program finds around it.

use std::process::Command;

use super::*;

const PROBE_OUTPUT: &str = "\
2 arguments: probe --flag
stdin: some text
/in: ./ ../ many/ text (4)
/in/many/: ./ ../ 1 10 100 (502)
from 5: text
pread: ome
size 9, regular 1, time 0
access 0, missing 1
r in/text: opened
r+ /in/text: refused
w /in/new: refused
r /in/../etc/passwd: refused
r /etc/passwd: refused
r /out/result: refused
time 3600, home 0, terminal 0
entropy 0, root 1.414
small 1, huge 0
";

const WRITER_OUTPUT: &str = "\
LANG C
text: some text, longer
/in/text: some text
/share/text: some text
writable: copy 1, input 0
modes: r r w rw
r+ refused 1, w refused 1
removed 1000, folder 0
full 1
";

/// A folder with `source` built as `c.wasm`, if this machine can do that.
fn built(source: &str) -> Option<Folder> {
    let folder = Folder::new().with("program.c", source).with("empty.c", "int main(){}");
    let clang = |source: &str| {
        let mut command = Command::new("clang");
        command.current_dir(folder.path("")).args(["--target=wasm32-wasi", source, "-o", "c.wasm"]);
        command.output().is_ok_and(|output| output.status.success())
    };
    if !clang("empty.c") {
        eprintln!("skipped: there is no clang that can build for wasm32-wasi");
        return None;
    }
    assert!(clang("program.c"));
    Some(folder)
}

#[test]
fn a_c_program_built_with_plain_clang_runs_unchanged_in_each_sandbox() {
    let Some(folder) = built(include_str!("probe.c")) else { return };
    for sandbox in [1, 2] {
        let job = folder.plan(&format!(
            "sandbox = {sandbox}
             inputs.text = 'text.txt'
             tasks.many = {{ module = 'echo.wat', each = {{ from = 1, to = 500 }} }}
             tasks.probe = {{ module = 'c.wasm', args = ['--flag'], inputs = ['text', 'many'] }}"
        ));
        assert_eq!(String::from_utf8_lossy(&job.output()), PROBE_OUTPUT);
    }
}

#[test]
fn a_c_program_finishes_in_sandbox_2_on_the_fuel_that_it_needs_in_sandbox_1() {
    let source = r#"#include <stdio.h>
        int main(void) { for (int n = 0; n < 200; n++) fclose(fopen("/in/text", "r")); }"#;
    let Some(folder) = built(source) else { return };
    let finishes = |sandbox: u8, fuel: u64| {
        let job = folder.plan(&format!(
            "sandbox = {sandbox}
             inputs.text = 'text.txt'
             tasks.t = {{ module = 'c.wasm', inputs = ['text'], fuel = {fuel} }}"
        ));
        job.ports().is_ok()
    };
    let amounts = Vec::from_iter((1..4096).map(|thousands| thousands * 1000));
    let least = amounts[amounts.partition_point(|fuel| !finishes(1, *fuel))];
    assert!(finishes(2, least), "{least}");
}

#[test]
fn a_c_program_writes_files_and_is_told_the_truth_about_them() {
    let Some(folder) = built(include_str!("writer.c")) else { return };
    let job = folder.plan(
        "inputs.text = 'text.txt'
         [tasks.writer]
         module = 'c.wasm'
         inputs = ['text']
         env = { LANG = 'C' }
         mounts = { '/share/text' = 'text' }",
    );
    assert_eq!(String::from_utf8_lossy(&job.output()), WRITER_OUTPUT);
}

#[test]
fn no_path_leads_out_of_in_in_sandbox_1() {
    let errno = |path: &str| {
        let open = import("path_open", "i32 i32 i32 i32 i32 i64 i64 i32 i32");
        let body = format!(
            "(call $out (call $path_open (i32.const 3) (i32.const 1) (i32.const 100) (i32.const {})
                (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 16)))",
            path.len()
        );
        let module = module(&format!(r#"{open} (data (i32.const 100) "{path}")"#), &body);
        let job = "sandbox = 1
            inputs.text = 'text.txt'
            tasks.t = { module = 't.wat', inputs = ['text'] }";
        Folder::new().with("t.wat", module).plan(job).numbers()[0]
    };
    assert_eq!(errno("./text"), 0);
    for path in ["..", "../etc/passwd", "./../in/text", "/etc/passwd"] {
        assert_eq!(errno(path), 76, "{path}");
    }
    assert_eq!((errno("text/.."), errno("job.toml")), (54, 44));
}

#[test]
fn a_pointer_out_of_memory_is_an_error_for_the_program() {
    let body =
        "(call $out (call $write (i32.const 1) (i32.const 65533) (i32.const 1) (i32.const 8)))
        (call $out (call $write (i32.const 1) (i32.const 0) (i32.const -1) (i32.const 8)))
        (call $out (call $read (i32.const 99) (i32.const 0) (i32.const 1) (i32.const 8)))";
    assert_eq!(Planned::single(&module("", body), "").numbers(), [21, 28, 8]);
}

#[test]
fn randomness_is_fixed_for_a_task_and_differs_between_tasks() {
    let random = module(
        &import("random_get", "i32 i32"),
        "(drop (call $random_get (i32.const 16) (i32.const 4))) (call $out (i32.load (i32.const 16)))",
    );
    let of_case = |case| Planned::single(&random, &format!("each = [{case}]")).output();
    assert_eq!(of_case(1), crate::blob_of(b"proctor/run/random/t/1").digest.0[..4]);
    assert_ne!(of_case(1), of_case(2));
}

#[test]
fn a_sweeps_value_fills_the_braces_or_comes_last() {
    let args = |keys| Planned::single(&echo(), keys).output();
    assert_eq!(args("args = ['-n{}', 2]\neach = [0.5]"), "t/0.5\0-n0.5\x002\0");
    assert_eq!(args("args = ['-v']\neach = ['a/b']"), "t/a%2Fb\0-v\0a/b\0");
    assert_eq!(args("args = ['{}']\neach_file = '*.txt'"), "t/text.txt\0/in/text.txt\0");
    assert_eq!(args("args = ['{}']"), "t\0{}\0");
}

#[test]
fn a_sweep_on_stdin_is_its_outputs_end_to_end() {
    let folder = Folder::new().with("d/b.txt", "B").with("d/a.txt", "AA").with("d/c/empty.txt", "");
    let job = folder.with("d/.hidden.txt", "H").with("d/e.txt", "E").plan(
        "tasks.all = { module = 'cat.wat', inputs = ['one'] }
         tasks.one = { module = 'cat.wat', each_file = './d/**/*.txt' }",
    );
    assert_eq!(job.output(), "AABE");
    assert_eq!(job.workload.step(2).unwrap().name(), "one/c%2Fempty.txt");
}
