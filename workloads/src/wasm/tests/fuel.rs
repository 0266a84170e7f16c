//! Workers of different builds must agree on where fuel ends. If a new engine or a new rewrite
//! changes a number here, it needs a new workload code.

use super::limits::in_sandbox;
use super::*;

/// The numbers for sandbox 1 were found by bisection with the binary of release 1.
fn assert_least_fuel(module: &str, fuel: u64, sandboxes: &[u8]) {
    for &sandbox in sandboxes {
        let ending = |fuel| in_sandbox(sandbox, module, &format!("fuel = {fuel}")).ports();
        assert_eq!(ending(fuel).err(), None, "sandbox {sandbox}");
        assert!(ending(fuel - 1).unwrap_err().contains("ran out of fuel"), "sandbox {sandbox}");
    }
}

#[test]
fn calls_cost_what_they_did_in_release_1() {
    let declarations = "(type $step (func (param i32) (result i32)))
        (table funcref (elem $double $last))
        (func $double (type $step) (i32.shl (local.get 0) (i32.const 1)))
        (func $last (type $step) (return_call_indirect (type $step) (local.get 0) (i32.const 0)))
        (func $sum (param i32) (result i32)
            (if (result i32) (i32.lt_u (local.get 0) (i32.const 2))
                (then (return_call $last (local.get 0)))
                (else (i32.add (call $sum (i32.sub (local.get 0) (i32.const 1)))
                    (call_indirect (type $step) (local.get 0) (i32.const 1))))))";
    let body = "(call $out (call $sum (i32.const 300)))";
    assert_least_fuel(&module(declarations, body), 15_563, &[1, 2]);
}

#[test]
fn floats_cost_what_they_did_in_release_1() {
    let declarations = "(global $g (mut f64) (f64.const 0.5))";
    let body = "(local $i i32) (local $v v128)
        (loop $again
            (block (block (br_table 0 1 (i32.and (local.get $i) (i32.const 1))))
                (global.set $g (f64.sqrt (f64.add (global.get $g) (f64.const 1)))))
            (local.set $v
                (f64x2.relaxed_madd (local.get $v) (local.get $v) (f64x2.splat (global.get $g))))
            (local.set $i (i32.add (local.get $i) (i32.const 1)))
            (br_if $again (i32.ne (local.get $i) (i32.const 99))))
        (call $out (i32x4.extract_lane 1 (local.get $v)))";
    assert_least_fuel(&module(declarations, body), 2_599, &[1, 2]);
}

#[test]
fn segments_cost_what_they_did_in_release_1() {
    let declarations = r#"(table $t 8 funcref)
        (elem (i32.const 1) $early $early) (elem $later funcref (ref.func $early))
        (global i32 (i32.add (i32.const 1) (i32.const 2))) (global funcref (ref.func $early))
        (data (i32.const 100) "active") (data $text "passive")
        (func $early (memory.init $text (i32.const 200) (i32.const 0) (i32.const 7)))
        (start $early)"#;
    let body = "(drop (memory.grow (i32.const 2)))
        (memory.fill (i32.const 300) (i32.const 1) (i32.mul (memory.size) (i32.const 1000)))
        (drop (table.grow $t (ref.null func) (i32.const 500)))
        (table.init $t $later (i32.const 5) (i32.const 0) (i32.const 1))
        (table.copy (i32.const 20) (i32.const 0) (i32.const 8))
        (call $out (i32.load (i32.const 200)))";
    assert_least_fuel(&module(declarations, body), 4_116, &[1, 2]);
}

#[test]
fn a_throw_has_its_price_however_often_the_collector_runs() {
    let throw = "(tag $e (param i32))
        (func $throw (param i32) (throw $e (i32.add (local.get 0) (i32.const 1))))";
    let body = "(local $i i32) (loop $again
            (block (result i32) (try_table (catch $e 0) (call $throw (local.get $i))) unreachable)
            (br_if $again (i32.ne (local.tee $i) (i32.const 100000))))
        (call $out (local.get $i))";
    assert_least_fuel(&module(throw, body), 27_000_566, &[2]);
}

#[test]
fn the_price_of_instructions_is_pinned() {
    let job = Planned::single(
        &module(
            "",
            "(local $i i32) (loop
                (local.set $i (i32.add (local.get $i) (i32.const 1)))
                (memory.copy (i32.const 100) (i32.const 200) (i32.const 300))
                (call $say (i32.const 2) (i32.const 0) (i32.const 1))
                br 0)",
        ),
        "fuel = 1e6",
    );
    let Ok(Outcome::Failed(report)) = job.workload.run(0, &[], &job.context(0)) else { panic!() };
    assert_eq!(report[..3], [1, 0, 0]);
    // One byte of stderr for each turn of the loop, at about 850 fuel a turn.
    assert_eq!(report[7..].len(), 1177);
}
