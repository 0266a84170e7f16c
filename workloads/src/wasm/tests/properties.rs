//! No bytes in a job file, a spec, a module or a host call cause a panic.

use std::env;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;
use crate::wasm::Sandbox;
use crate::wasm::program::Program;
use crate::wasm::rewrite::rewrite;
use crate::wasm::wasi::CALLS;

const JOB: &str = "[inputs]
text = 'text.txt'
[limits]
fuel = 1e6
memory = '1MiB'
[tasks.a]
module = 'echo.wat'
args = ['-n', '{}']
each = { from = 1, to = 3 }
[tasks.b]
module = 'cat.wat'
each_file = '*.txt'
check = 'cat.wat'
check_inputs = ['text']
[tasks.c]
module = 'cat.wat'
inputs = ['a', 'b', 'text']
check = 'echo.wat'
";

fn for_all<S: Strategy>(strategy: S, test: impl Fn(S::Value)) {
    let seed = env::var("PROCTOR_SEED").map_or(5, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    let config =
        Config { rng_seed: RngSeed::Fixed(seed), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap();
}

/// `original` with a few bytes changed, removed or added.
fn damaged(original: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), select(original.clone())];
    prop::collection::vec((any::<Index>(), 0..4u8, byte), 1..3).prop_map(move |edits| {
        let mut bytes = original.clone();
        for (place, edit, byte) in edits {
            let at = place.index(bytes.len());
            match edit {
                0 => drop(bytes.remove(at)),
                1 => bytes.insert(at, byte),
                _ => bytes[at] = byte,
            }
        }
        bytes
    })
}

#[test]
fn a_damaged_job_file_is_refused_with_a_line_or_plans_a_spec_that_opens() {
    let folder = Folder::new();
    for_all(damaged(JOB.into()), |bytes| match folder.read(bytes) {
        Ok(job) => {
            let spec = job.spec.clone();
            assert_eq!(Planned::new(job, &Layout::default()).workload.spec, spec);
        }
        Err(error) => assert!(error.to_string().contains("job.toml: line "), "{error}"),
    });
}

#[test]
fn a_damaged_spec_is_refused_or_is_safe_to_use() {
    let folder = Folder::new();
    let job = folder.plan(JOB);
    let ports = job.ports().unwrap();
    let stopped = Context { stop: std::sync::Arc::new(true.into()), ..job.context(3) };
    for_all((damaged(job.plan.spec.to_vec()), 0..6u32), |(bytes, step)| {
        let Ok(workload) = Wasm::open(&bytes.clone().into()) else { return };
        assert_eq!(workload.spec.encode().unwrap(), bytes);
        let inputs = job.inputs(TaskId(step.min(4)), &ports);
        assert!(workload.run(step, &inputs, &stopped).is_err());
        assert!(!workload.check(Slot { step, port: 0 }, &"x".into(), &stopped).unwrap_or(false));
        assert!(!workload.explain(step, Some(&bytes.into())).contains('\x1b'));
        assert!(workload.appetite().0 < 1 << 34);
        assert!(
            workload.results().all(|(_, step)| !step.name().split('/').any(|part| part == ".."))
        );
    });
}

#[test]
fn a_damaged_module_is_refused_or_is_still_valid_once_rewritten() {
    for_all(damaged(wat::parse_str(echo()).unwrap()), |bytes| {
        if Program::admit(&bytes, Sandbox::V2).is_ok() {
            for is_metered in [true, false] {
                let rewritten = rewrite(&bytes, Sandbox::V2, is_metered).unwrap();
                assert!(wasmparser::validate(&rewritten).is_ok());
            }
        }
    });
}

/// One module imports every call, and makes those that its stdin lists: an index and nine words.
fn caller() -> String {
    let (mut imports, mut dispatch) = (String::new(), String::new());
    for (index, call) in CALLS.iter().enumerate().filter(|(_, call)| !call.results().is_empty()) {
        let types = call.params.chars().map(|letter| if letter == 'I' { "i64" } else { "i32" });
        imports += &import(call.name, &types.clone().collect::<Vec<_>>().join(" "));
        let load = |(ty, word)| format!("({ty}.load offset={} (local.get $at))", 8 * word);
        let args: String = types.zip(1..).map(load).collect();
        dispatch += &format!(
            "(if (i32.eq (i32.load (local.get $at)) (i32.const {index})) (then (drop (call ${} {args}))))",
            call.name
        );
    }
    let body = format!(
        "(local $at i32) (local.set $at (i32.const 60000))
         (i32.store (i32.const 0) (i32.const 60000)) (i32.store (i32.const 4) (i32.const 4000))
         (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
         (loop {dispatch} (local.set $at (i32.add (local.get $at) (i32.const 80)))
            (br_if 0 (i32.lt_u (local.get $at) (i32.const 64000))))"
    );
    module(&format!(r#"{imports} (data (i32.const 16) "./calls")"#), &body)
}

#[test]
fn any_host_calls_give_the_same_outcome_twice() {
    let keys = "inputs = ['calls']\nfuel = 1e7\n[inputs]\ncalls = 'text.txt'";
    let job = Planned::single(&caller(), keys);
    let edges = vec![7, 16, 65_535, 65_536, u32::MAX.into(), i64::MAX as u64, u64::MAX];
    let word = prop_oneof![3 => 0..5u64, 2 => select(edges)];
    let call = (0..CALLS.len() as u64, prop::array::uniform9(word));
    for_all(prop::collection::vec(call, 50), |calls| {
        let words = calls.into_iter().flat_map(|(index, args)| [index].into_iter().chain(args));
        let inputs = [words.flat_map(u64::to_le_bytes).collect()];
        let run = || job.workload.run(0, &inputs, &job.context(0)).unwrap();
        assert_eq!(run(), run());
    });
}
