//! No bytes in a job file, a spec or a module cause a panic.

use std::env;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;
use crate::wasm::Sandbox;
use crate::wasm::program::Program;
use crate::wasm::rewrite::rewrite;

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
env = { A = 'b' }
mounts = { '/' = 'a', '/x/y' = 'text' }
";

pub(in crate::wasm) fn for_all<S: Strategy>(strategy: S, test: impl Fn(S::Value)) {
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
pub(super) fn damaged(original: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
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
            workload
                .spec
                .definitions
                .iter()
                .flat_map(|it| workload.spec.steps_of(it))
                .all(|step| !step.name().split('/').any(|part| part == ".."))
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
