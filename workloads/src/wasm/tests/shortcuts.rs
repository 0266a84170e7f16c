//! Unmetered code unrolls tight loops, inlines small recursions, and mends some NaNs only after it
//! has stored them. No program may notice.

use super::limits::{ENGINES, UNLIMITED, in_sandbox};
use super::*;
use crate::workload::tests::offers;

/// What a program prints, or how it fails. It must be the same in both engines.
fn outcome(declarations: &str, body: &str) -> Result<Vec<u32>, String> {
    let [metered, unmetered] = ENGINES.map(|keys| {
        let job = in_sandbox(2, &module(declarations, body), keys);
        job.ports().map(|_| job.numbers())
    });
    assert_eq!(metered, unmetered, "{declarations} {body}");
    unmetered
}

const LESS: &str = "(i32.sub (local.get $n) (i32.const 1))";

#[test]
fn a_tight_loop_ends_at_any_turn() {
    let step = "(local.set $sum (i32.add (local.get $sum) (local.get $n)))";
    let more = format!("(local.tee $n {LESS})");
    for code in [
        format!("(loop {step} (br_if 0 {more}))"),
        format!("(loop {step} (br_if 1 (i32.eqz {more})) (br_if 0 (i32.const 1)))"),
        format!("(loop {step} (br_if 0 {more}) (br_if 0 (i32.const 0)))"),
        format!(
            "(loop {step} (drop {more}) (br_if 0 (i32.and (local.get $n) (i32.const 1))) (br_if 0 (local.get $n)))"
        ),
        format!("(loop (block {step} (br_if 0 (i32.const 1))) (br_if 0 {more}))"),
        format!("(loop {step} (loop (br_if 1 {more})))"),
        format!("(loop (loop {step} (br_if 0 (i32.const 0))) (br_if 0 {more}))"),
        format!("(local.set $sum (loop (result i32) {step} (local.get $sum) (br_if 0 {more})))"),
    ] {
        let sum = format!(
            "(func $sum (param $n i32) (result i32) (local $sum i32) (block {code}) (local.get $sum))"
        );
        let turns = [1, 2, 3, 4, 5, 6, 7, 8, 9, 70_001];
        let body = turns.map(|n| format!("(call $out (call $sum (i32.const {n})))")).concat();
        assert_eq!(outcome(&sum, &body), Ok(turns.map(|n| (1..=n).sum()).into()));
    }
}

#[test]
fn each_turn_of_a_tight_loop_mends_its_nans() {
    let body = r#"(local $n i32) (local.set $n (i32.const 9))
        (loop (f32.store offset=200 (i32.shl (local.get $n) (i32.const 2))
                (f32.sqrt (f32.load (i32.const 100))))
            (br_if 0 (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (call $say (i32.const 1) (i32.const 204) (i32.const 36))"#;
    let nans = outcome(r#"(data (i32.const 100) "\01\00\c0\ff")"#, body);
    assert_eq!(nans, Ok(vec![0x7fc0_0000; 9]));
}

#[test]
fn each_turn_of_a_tight_loop_counts_towards_a_pause() {
    let body = format!(
        "(local $n i32) (local.set $n (i32.const {})) (loop (br_if 0 (local.tee $n {LESS})))",
        100 << 16
    );
    let job = in_sandbox(2, &module("", &body), UNLIMITED);
    let witnesses = job.context(0).witnesses;
    let offers = offers(|context| {
        job.workload.run(0, &[], &Context { witnesses, ..context.clone() }).unwrap();
    });
    assert!(offers >= 100, "{offers}");
}

#[test]
fn functions_with_no_room_for_more_turns_still_compile() {
    // Unrolled, each would pass the 7.6 MB that the format allows. Dead code is quick to compile.
    let tight = format!(
        "(loop (local.get 0) {} (local.set 0) (br_if 0 (i32.const 0)))",
        "f64.sqrt f64.neg ".repeat(55)
    );
    let large = format!("(func (local f64) unreachable {})", tight.repeat(1600));
    let nested =
        format!("(func {} {})", "(loop ".repeat(10), "(br_if 0 (i32.const 0)))".repeat(10));
    for function in [large, nested] {
        assert_eq!(in_sandbox(2, &module(&function, ""), UNLIMITED).output(), "");
    }
}

#[test]
fn an_inlined_call_has_locals_and_ways_out_of_its_own() {
    let again = format!("(call $f {LESS} (i32.add (local.get $k) (local.get $n)))");
    let twice =
        format!("(i32.add (i32.mul {again} (i32.const 3)) (i32.xor {again} (local.get $k)))");
    let last = "(i32.eqz (local.get $n))";
    for code in [
        format!("(if {last} (then (return (local.get $k)))) {twice}"),
        format!("(drop (br_if 0 (local.get $k) {last})) {twice}"),
        format!("(block (result i32) (br_table 1 0 (local.get $k) (local.get $n))) {twice} i32.add"),
        // Each call begins with zeros.
        format!(
            "(local.set $x (i32.add (local.get $x) (local.get $k)))
            (local.set $y (f64.add (local.get $y) (f64.const 1)))
            (if {last} (then (return (i32.trunc_f64_u (local.get $y)))))
            (i32.add {twice} (local.get $x))"
        ),
        // Pauses fall within this loop.
        format!(
            "(loop (if {last} (then (return (local.get $x))))
                (local.set $x (i32.add (i32.add {again} (local.get $x)) (local.get $k)))
                (local.set $n {LESS}) (br 0)) unreachable"
        ),
        format!(
            "(if {last} (then (throw $e (local.get $k))))
            (try_table (catch $e 0) (if (i32.and (local.get $n) (i32.const 1)) (then (drop {again}))))
            (i32.add (local.get $n) (block (result i32) (try_table (result i32) (catch $e 0) {again})))"
        ),
        format!(
            "(if {last} (then (return_call $same (local.get $k)))) (i32.add {again} (i32.const 1))"
        ),
    ] {
        let functions = format!(
            "(tag $e (param i32)) (func $same (param i32) (result i32) (local.get 0))
            (func $f (param $n i32) (param $k i32) (result i32)
                (local $x i32) (local $y f64) (local i64 f32 v128 funcref exnref) {code})"
        );
        let call = |n| format!("(call $out (call $f (i32.const {n}) (i32.const 5)))");
        assert!(outcome(&functions, &[1, 2, 3, 4, 19].map(call).concat()).is_ok(), "{code}");
    }
}

#[test]
fn an_inlined_call_overflows_where_a_real_one_would() {
    // `$down` takes 8 + 1 + 2 slots. So the last that fits is inlined in one case and real in the other.
    let down =
        format!("(func $down (param $n i32) (if (local.get $n) (then (call $down {LESS}))))");
    for locals in [0, 11] {
        let deepest = ((1 << 20) - 9 - locals) / 11 - 1;
        let dive = |depth| {
            let body =
                format!("(local {}) (call $down (i32.const {depth}))", "i32 ".repeat(locals));
            outcome(&down, &body)
        };
        assert_eq!(dive(deepest), Ok(vec![]));
        assert_eq!(dive(deepest + 1), Err("task `t` overflowed the call stack".into()));
    }
}

#[test]
fn a_quotient_is_mended_in_memory_if_it_is_a_nan() {
    let store = |offset: u32, bits: u64| {
        let body = format!(
            "(i64.store (i32.const 100) (i64.const {bits}))
            (f64.store offset={offset} (i32.const 3) (f64.div (f64.load (i32.const 100)) (f64.const 1)))
            (call $say (i32.const 1) (i32.const 65528) (i32.const 8))"
        );
        outcome("", &body).map(|halves| u64::from(halves[1]) << 32 | u64::from(halves[0]))
    };
    let at_the_end = 65525;
    for nan in [0x7ff8_0000_0000_0001, 0xfff8_0000_0000_0000, 0x7ff0_0001_0000_0000] {
        assert_eq!(store(at_the_end, nan), Ok(0x7ff8_0000_0000_0000));
    }
    for number in [1.5, f64::MAX, f64::MIN, f64::INFINITY, f64::NEG_INFINITY].map(f64::to_bits) {
        assert_eq!(store(at_the_end, number), Ok(number));
    }
    for offset in [at_the_end + 1, u32::MAX] {
        assert!(store(offset, 0).unwrap_err().contains("out of bounds"));
    }
}
