//! Exceptions, with and without metering.

use super::limits::{ENGINES, failure};
use super::*;

/// Repeats `step` for each `$i` below `count`.
fn repeat(count: u32, step: &str) -> String {
    format!(
        "(local.set $i (i32.const 0)) (loop $again {step} (br_if $again
            (i32.ne (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const {count}))))"
    )
}

/// `$caught` throws its number with a load of 1 KiB, and returns the exception.
fn heavy() -> String {
    format!(
        "(tag $heavy (param i32 {}))
        (func $caught (param i32) (result exnref)
            (try_table (catch_all_ref 0) (throw $heavy (local.get 0) {})) unreachable)
        (func $number (param exnref) (result i32)
            (block (result i32 {0}) (try_table (catch $heavy 0) (throw_ref (local.get 0))) unreachable)
            {})",
        "v128 ".repeat(64),
        "(v128.const i64x2 0 0) ".repeat(64),
        "drop ".repeat(64),
    )
}

#[test]
fn an_exception_goes_to_the_nearest_handler_of_its_tag() {
    let declarations = "(tag $a (param i32)) (tag $b (param i32))
        (func $throw (throw $b (i32.const 7)))
        (func $clean (local $held exnref)
            (local.set $held (block (result exnref) (try_table (catch_all_ref 0) (call $throw)) return))
            (call $out (i32.const 1))
            (throw_ref (local.get $held)))
        (func $other
            (call $out (block (result i32) (try_table (catch $a 0) (call $clean)) (i32.const 2))))";
    let body =
        "(call $out (block (result i32) (try_table (catch $b 0) (call $other)) (i32.const 3)))";
    for keys in ENGINES {
        assert_eq!(Planned::single(&module(declarations, body), keys).numbers(), [1, 7]);
    }
}

#[test]
fn one_that_nothing_catches_is_the_tasks_failure() {
    for keys in ENGINES {
        for (more, body) in
            [("", "(throw $e)"), ("", "(throw_ref (ref.null exn))"), ("(start $early)", "")]
        {
            let text = failure(&format!("(tag $e) (func $early (throw $e)) {more}"), body, keys);
            assert_eq!(text, "task `t` threw an exception that nothing caught");
        }
    }
}

#[test]
fn a_catch_gives_back_the_frames_that_it_unwinds_and_no_others() {
    let down = "(tag $e) (func $down (param i32)
        (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))) (throw $e))";
    let dive = |depth| format!("(block (try_table (catch $e 0) (call $down (i32.const {depth}))))");
    // `_start` takes 8 + 1 slots, and each of the depth + 1 calls 8 + 1 + 2.
    let deepest = ((1 << 20) - 9) / 11 - 1;
    for keys in ENGINES {
        let thrice = dive(deepest).repeat(3);
        assert!(Planned::single(&module(down, &thrice), keys).ports().is_ok());
        let text = failure(down, &(thrice + &dive(deepest + 1)), keys);
        assert_eq!(text, "task `t` overflowed the call stack");
    }
}

#[test]
fn no_handler_catches_a_trap_or_an_exit() {
    for keys in ENGINES {
        for (body, expected) in
            [("(call $deep)", "overflowed"), ("(call $exit (i32.const 3))", "3")]
        {
            let body = format!("(block (try_table (catch_all 0) {body}))");
            let text = failure("(tag $e) (func $deep (call $deep))", &body, keys);
            assert!(text.contains(expected), "{text}");
        }
    }
}

/// The heap passes through every size that the memory has, and in all takes twelve times its room.
#[test]
fn exceptions_are_collected_and_are_no_part_of_the_programs_memory() {
    let keep =
        "(table.set (i32.rem_u (local.get $i) (i32.const 2000)) (call $caught (local.get $i)))";
    let body = format!(
        "(local $i i32) {} (call $out (call $number (table.get (i32.const 5))))
        (call $out (memory.grow (i32.const 1))) (call $out (memory.size))",
        repeat(100_000, keep)
    );
    let declarations = heavy() + "(table 2000 exnref)";
    for keys in ENGINES {
        let keys = format!("memory = '128KiB'\n{keys}");
        assert_eq!(Planned::single(&module(&declarations, &body), &keys).numbers(), [98_005, 1, 2]);
        let text = failure(&declarations, &format!("{body} unreachable"), &keys);
        assert!(!text.contains("refused"), "{text}");
        let text = failure(
            &declarations,
            &format!("{body} (memory.grow (i32.const 1)) unreachable"),
            &keys,
        );
        assert!(text.contains("refused"), "{text}");
    }
}

#[test]
fn a_hoard_of_exceptions_is_this_machines_trouble_and_no_outcome() {
    let keep = "(table.set (local.get $i) (call $caught (local.get $i)))";
    let body = format!("(local $i i32) {}", repeat(20_000, keep));
    for keys in ENGINES {
        let job = Planned::single(&module(&(heavy() + "(table 20000 exnref)"), &body), keys);
        let error = job.workload.run(0, &[], &job.context(0)).unwrap_err().to_string();
        assert!(error.ends_with("it holds more than 4 MiB of exceptions at once"), "{error}");
    }
}

#[test]
fn a_module_with_handlers_but_no_tag_has_its_memory_limit() {
    let body =
        "(drop (block (result exnref) (try_table (catch_all_ref 0) (call $out (memory.size)))
        (ref.null exn))) (call $out (memory.grow (i32.const 1)))";
    let job = Planned::single(&module("(table 1 exnref)", body), "memory = '64KiB'");
    assert_eq!(job.numbers(), [1, u32::MAX]);
}
