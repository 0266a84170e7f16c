//! Jobs for `proctor run`.

use std::fs;
use std::path::Path;

use crate::harness::Sandbox;

pub(crate) const TOP_WORDS: &str = "15 the\n9 and\n4 a\n4 in\n4 is\n";

/// A sandbox that holds a copy of an example's files.
pub(crate) fn example(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(name);
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        sandbox.write(entry.file_name().to_str().unwrap(), fs::read(entry.path()).unwrap());
    }
    sandbox
}

/// Adds `NAME.toml`, a job of the one task `NAME`. `$say` writes `text` to a descriptor.
pub(crate) fn add_job(sandbox: &Sandbox, name: &str, text: &str, body: &str, keys: &str) {
    let module = format!(
        r#"(module
        (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
        (import "wasi_snapshot_preview1" "path_open"
            (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
        (memory (export "memory") 1)
        (data (i32.const 16) "{text}")
        (func $say (param $fd i32)
            (i32.store (i32.const 0) (i32.const 16))
            (i32.store (i32.const 4) (i32.const {}))
            (drop (call $write (local.get $fd) (i32.const 0) (i32.const 1) (i32.const 8))))
        (func (export "_start") {body}))"#,
        text.len()
    );
    sandbox.write(&format!("{name}.wat"), module);
    let job = format!("limits.fuel = 1e6\n[tasks.{name}]\nmodule = '{name}.wat'\n{keys}");
    sandbox.write(&format!("{name}.toml"), job);
}

pub(crate) fn add_greeting(sandbox: &Sandbox, keys: &str) {
    add_job(sandbox, "greet", "hello", "(call $say (i32.const 1))", keys);
}

/// Accepts a result of `hello`, and nothing else. Descriptor 4 is `/out`.
pub(crate) const IS_HELLO: &str = r#"(module
    (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "path_open"
        (func $open (param i32 i32 i32 i32 i32 i64 i64 i32 i32) (result i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\40\00\00\00\08\00\00\00result")
    (data (i32.const 32) "hello")
    (func (export "_start")
        (drop (call $open (i32.const 4) (i32.const 0) (i32.const 8) (i32.const 6)
            (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 16)))
        (drop (call $read (i32.load (i32.const 16)) (i32.const 0) (i32.const 1) (i32.const 20)))
        (if (i32.ne (i32.load (i32.const 20)) (i32.const 5)) (then unreachable))
        (if (i64.ne (i64.load (i32.const 64)) (i64.load (i32.const 32))) (then unreachable))))"#;

/// Copies stdin to stdout, but exits with 3 if it begins with `!`.
pub(crate) const CAT: &str = r#"(module
    (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\20\00\00\00\00\f0\00\00\20\00\00\00")
    (func (export "_start") (loop
        (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 12)))
        (if (i32.eq (i32.load8_u (i32.const 32)) (i32.const 33)) (then (call $exit (i32.const 3))))
        (drop (call $write (i32.const 1) (i32.const 8) (i32.const 1) (i32.const 16)))
        (br_if 0 (i32.load (i32.const 12))))))"#;

/// Prints its arguments, each ended by a NUL.
pub(crate) const ECHO: &str = r#"(module
    (import "wasi_snapshot_preview1" "args_sizes_get" (func $sizes (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "args_get" (func $args (param i32 i32) (result i32)))
    (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
    (memory (export "memory") 1)
    (data (i32.const 0) "\00\04")
    (func (export "_start")
        (drop (call $sizes (i32.const 8) (i32.const 4)))
        (drop (call $args (i32.const 16) (i32.const 1024)))
        (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))))"#;

/// A sandbox with `cat.wat`, `echo.wat` and this `job.toml`.
pub(crate) fn with_job(job: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("cat.wat", CAT);
    sandbox.write("echo.wat", ECHO);
    sandbox.write("job.toml", job);
    sandbox
}

/// A sweep `map` of so many cases, and a task `reduce` that joins their results.
pub(crate) fn map_reduce(cases: u32) -> (Sandbox, String) {
    let job = format!(
        "tasks.map = {{ module = 'echo.wat', each = {{ from = 1, to = {cases} }} }}
         tasks.reduce = {{ module = 'cat.wat', inputs = ['map'] }}"
    );
    (with_job(&job), (1..=cases).map(|case| format!("map/{case}\0{case}\0")).collect())
}
