//! Programs that misbehave end as failures, at the same point on every machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;

use super::*;
use crate::Scheduler;
use crate::wasm::cache;
use crate::wasm::sandbox::{Compiled, Mode};

pub(super) const UNLIMITED: &str = "fuel = 'unlimited'";

/// The keys that choose each engine.
pub(super) const ENGINES: [&str; 2] = ["", UNLIMITED];

fn compiled(job: &Planned) -> Arc<Compiled> {
    let spec = &job.workload.spec;
    let mode = Mode::new(spec.sandbox, &spec.definitions[0].limits);
    let witnesses = [(0, job.plan.inputs[0].clone())].into();
    cache::compiled(0, mode, &Context { witnesses, ..Context::default() }).unwrap()
}

pub(super) fn in_sandbox(sandbox: u8, module: &str, keys: &str) -> Planned {
    let job = format!("sandbox = {sandbox}\n[tasks.t]\nmodule = 't.wat'\n{keys}");
    Folder::new().with("t.wat", module).plan(&job)
}

pub(super) fn failure(declarations: &str, body: &str, keys: &str) -> String {
    Planned::single(&module(declarations, body), keys).failure()
}

#[test]
fn an_endless_loop_runs_out_of_fuel() {
    let text = failure("", "(loop br 0)", "fuel = 1e6");
    assert_eq!(text, "task `t` ran out of fuel (fuel = 1000000)");
}

#[test]
fn host_calls_and_bulk_instructions_cost_fuel_for_their_bytes() {
    let write = "(call $say (i32.const 2) (i32.const 0) (i32.const 60000))";
    let fill = "(memory.fill (i32.const 0) (i32.const 0) (i32.const 60000)) (loop)";
    for body in [write, fill] {
        assert!(Planned::single(&module("", body), "fuel = 70000").ports().is_ok());
        assert!(failure("", body, "fuel = 50000").contains("ran out of fuel"));
    }
}

#[test]
fn a_memory_bomb_is_refused_at_the_limit() {
    let grow = "(loop (br_if 0 (i32.ne (memory.grow (i32.const 1)) (i32.const -1))))";
    let counted = module("", &format!("{grow} (call $out (memory.size))"));
    assert_eq!(Planned::single(&counted, "memory = '1MiB'").numbers(), [16]);
    let text = failure("", &format!("{grow} unreachable"), "memory = '1MiB'");
    assert!(text.ends_with("after it was refused more memory (memory = \"1MiB\")"), "{text}");
}

#[test]
fn growth_past_any_maximum_is_refused_like_other_growth() {
    let body = "(call $out (memory.grow (i32.const -1)))
        (call $out (table.grow $a (ref.null func) (i32.const 600000)))
        (call $out (table.grow $b (ref.null func) (i32.const 600000)))";
    let tables = "(table $a 0 funcref) (table $b 0 funcref)";
    let job = Planned::single(&module(tables, body), "memory = '4GiB'");
    assert_eq!(job.numbers(), [u32::MAX, 0, u32::MAX]);
}

#[test]
fn endless_output_ends_at_the_limit() {
    let write = "(call $say (i32.const 1) (i32.const 0) (i32.const 1000))";
    assert_eq!(Planned::single(&module("", write), "output = '1kB'").output().len(), 1000);
    let text = failure("", &format!("(loop {write} br 0)"), "output = '1MiB'");
    assert_eq!(text, "task `t` wrote too much output (output = \"1MiB\")");
}

#[test]
fn the_stack_overflows_at_a_depth_that_the_module_alone_decides() {
    let down = "(func $down (param i32)
        (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))))";
    // `_start` takes 8 + 1 slots, and each of the depth + 1 calls 8 + 1 + 2.
    let deepest = ((1 << 20) - 9) / 11 - 1;
    for (sandbox, keys) in [(1, ""), (2, ""), (2, UNLIMITED)] {
        let dive = |depth| {
            in_sandbox(sandbox, &module(down, &format!("(call $down (i32.const {depth}))")), keys)
        };
        assert!(dive(deepest).ports().is_ok());
        assert_eq!(dive(deepest + 1).failure(), "task `t` overflowed the call stack");
    }
}

#[test]
fn a_frame_that_calls_nothing_may_take_the_last_slot_and_no_more() {
    for keys in ENGINES {
        let dive = |locals| {
            let functions = format!(
                "(func $leaf (local {})) (func $down (param i32) (if (local.get 0)
                    (then (call $down (i32.sub (local.get 0) (i32.const 1)))) (else (call $leaf))))",
                "i32 ".repeat(locals)
            );
            Planned::single(&module(&functions, "(call $down (i32.const 95000))"), keys)
        };
        let room = (1 << 20) - 9 - 95_001 * 11 - 8;
        assert!(dive(room).ports().is_ok());
        assert_eq!(dive(room + 1).failure(), "task `t` overflowed the call stack");
    }
}

#[test]
fn returns_and_tail_calls_give_their_frames_back() {
    let functions = "(global (mut i32) (i32.const 0))
        (func $leaf (result i32 i32) (return (i32.const 1) (i32.const 2)))
        (func $spin (param i32) (result i32)
            (if (i32.eqz (local.get 0)) (then (return (i32.const 7))))
            (call $leaf) drop drop
            (return_call $spin (i32.sub (local.get 0) (i32.const 1))))";
    let module = module(functions, "(call $out (call $spin (i32.const 1000000)))");
    for keys in ENGINES {
        assert_eq!(Planned::single(&module, keys).numbers(), [7]);
    }
}

#[test]
fn wide_frames_overflow_by_count_on_a_thread_with_a_small_stack() {
    let each = |step: &dyn Fn(u32) -> String| (0..200).map(step).collect::<String>();
    let wide = format!(
        "(func $wide (local {}) {} (call $wide) {})",
        "v128 ".repeat(200),
        each(&|at| format!("(local.set {at} (v128.load (i32.const {})))", at * 16)),
        each(&|at| format!("(v128.store (i32.const {}) (local.get {at}))", at * 16)),
    );
    for keys in ENGINES {
        let job = Planned::single(&module(&wide, "(call $wide)"), keys);
        compiled(&job);
        let small = thread::Builder::new().stack_size(128 << 10).spawn(move || job.failure());
        assert_eq!(small.unwrap().join().unwrap(), "task `t` overflowed the call stack");
    }
}

#[test]
fn nans_and_relaxed_simd_have_one_result() {
    let body = "(call $out (i32.reinterpret_f32
            (f32.div (f32.load (i32.const 100)) (f32.load (i32.const 104)))))
        (f32.store (i32.const 100) (f32.const nan))
        (call $out (i32x4.extract_lane 0
            (i32x4.relaxed_trunc_f32x4_s (v128.load (i32.const 100)))))";
    for keys in ENGINES {
        assert_eq!(Planned::single(&module("", body), keys).numbers(), [0x7fc0_0000, 0]);
    }
}

#[test]
fn each_trap_is_named() {
    for (body, expected) in [
        ("unreachable", "aborted"),
        ("(drop (i32.load (i32.const 65533)))", "out of bounds"),
        ("(drop (i32.div_u (i32.const 1) (i32.const 0)))", "division by zero"),
        ("(drop (i32.trunc_f32_s (f32.const nan)))", "invalid conversion"),
        ("(call_indirect (i32.const 0))", "indirect call"),
        ("(call $exit (i32.const 3))", "exited with status 3"),
    ] {
        for keys in ENGINES {
            let text = failure("(table 1 funcref)", body, keys);
            assert!(text.contains(expected), "{body}: {text}");
        }
    }
}

#[test]
fn a_trap_before_start_is_the_tasks_failure_too() {
    for keys in ENGINES {
        assert!(failure("(func $early unreachable) (start $early)", "", keys).contains("aborted"));
        assert!(failure(r#"(data (i32.const 65536) "x")"#, "", keys).contains("out of bounds"));
    }
}

#[test]
fn the_end_of_stderr_is_shown_and_cannot_steer_the_terminal() {
    let text = failure(
        r#"(data (i32.const 16) "noise\n\1b[2Jlast\rword\e2\80\ae\ff\n")"#,
        "(local $i i32)
         (loop (call $say (i32.const 2) (i32.const 16) (i32.const 6))
            (br_if 0 (i32.ne (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 9999))))
         (call $say (i32.const 2) (i32.const 22) (i32.const 18))
         (call $exit (i32.const 1))",
        "",
    );
    assert!(text.ends_with("| noise\n  | \\u{1b}[2Jlast\\rword\\u{202e}\u{fffd}"), "{text}");
    assert_eq!(text.lines().count(), 22);
}

/// Stops a program on the third time that it gives way.
#[derive(Default)]
struct Patience {
    offers: AtomicU32,
    stop: Arc<AtomicBool>,
}

impl Scheduler for Patience {
    fn give_way(&self) {
        self.stop.store(self.offers.fetch_add(1, Ordering::Relaxed) >= 2, Ordering::Relaxed);
    }
}

#[test]
fn every_way_to_run_for_years_gives_way_and_can_be_stopped() {
    let functions = "(table funcref (elem $through)) (tag $e)
        (func $self (return_call $self))
        (func $through (return_call_indirect (i32.const 0)))
        (func $leaf)
        (func $short (local i32)
            (loop (br_if 0 (i32.ne (local.tee 0 (i32.add (local.get 0) (i32.const 1))) (i32.const 9)))))
        (func $tree (param i32) (if (local.get 0) (then
            (call $tree (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))
            (call $tree (local.get 0)))))";
    for body in [
        "(loop br 0)",
        "(loop (loop (br 1)))",
        "(loop (block (br_table 0 1 (i32.const 1))))",
        "(i32.const 0) (loop (param i32) br 0)",
        "(loop (call $leaf) br 0)",
        "(loop (call $short) br 0)",
        "(loop (try_table (catch_all 0) (throw $e)))",
        "(call $self)",
        "(call $through)",
        "(call $tree (i32.const 100))",
    ] {
        for fuel in ["fuel = 1e18", UNLIMITED] {
            let job = Planned::single(&module(functions, body), fuel);
            let patience = Arc::new(Patience::default());
            let (stop, scheduler) = (patience.stop.clone(), Some(patience as Arc<dyn Scheduler>));
            let context = Context { stop, scheduler, ..Context::default() };
            // Going around `run` skips its own looks at the flag.
            let world = job.workload.step(0).unwrap().task_world(&[], &context).unwrap();
            let ending = compiled(&job).run(world, &context);
            assert!(matches!(ending, Err(Error::Stopped)), "{body}, {fuel}");
        }
    }
}
