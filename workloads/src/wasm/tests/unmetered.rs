//! Unmetered code is rewritten much further than metered code, and must give the same bytes.

use std::env;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::limits::{UNLIMITED, in_sandbox};
use super::*;
use crate::workload::tests::offers;

const TYPES: [&str; 3] = ["f32", "f64", "v128"];
const UNARY: [&str; 7] = ["neg", "abs", "sqrt", "ceil", "floor", "trunc", "nearest"];
const BINARY: [&str; 6] = ["add", "sub", "mul", "div", "min", "max"];
const COMPARISONS: [&str; 6] = ["eq", "ne", "lt", "gt", "le", "ge"];

/// As doubles and as pairs of floats: NaNs that are quiet, signalling and negative, and what makes more.
const VALUES: [u64; 8] = [
    0x7ff8_0001_ffc0_0002,
    0xfff0_0003_7f80_0004,
    0x7ff0_0000_0000_0000,
    0xff80_0000_7f80_0000,
    0,
    0xbff8_0000_bfc0_0000,
    0x4004_0000_4020_0000,
    0xffff_ffff_ffff_ffff,
];

/// Where `VALUES` are, twice over, and where a function puts what it shows.
const VALUES_AT: u32 = 64;
const SHOWN_AT: u32 = 1024;

/// Writes random functions that compute with NaNs along tangled paths. Loops share `$turns`.
struct Author {
    rng: SmallRng,
    /// Whether the function at hand may call and throw, which changes how its loops are rewritten.
    may_call: bool,
    /// The type that it mostly uses, so that its few locals are reused often.
    favourite: &'static str,
    labels: u32,
}

impl Author {
    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words.choose(&mut self.rng).unwrap()
    }

    fn ty(&mut self) -> &'static str {
        self.pick(&[self.favourite, self.favourite, self.favourite, "f32", "f64", "v128"])
    }

    fn local(&mut self, ty: &str) -> String {
        format!("${ty}_{}", self.rng.random_range(0..4))
    }

    fn shape(&mut self, ty: &'static str) -> &'static str {
        if ty == "v128" { self.pick(&["f32x4", "f64x2"]) } else { ty }
    }

    fn condition(&mut self, depth: u32) -> String {
        let (ty, compare) = (self.ty(), self.pick(&COMPARISONS));
        let (shape, a, b) = (self.shape(ty), self.value(ty, depth), self.value(ty, depth));
        match (ty, self.rng.random_range(0..5)) {
            ("v128", 0) => format!("(v128.any_true ({shape}.{compare} {a} {b}))"),
            ("f32" | "f64", 0) => format!("({ty}.{compare} {a} {b})"),
            ("f32" | "f64", 1) => format!("(i32.trunc_sat_{ty}_s {a})"),
            _ => "(i32.and (local.tee $path (i32.rotr (local.get $path) (i32.const 1))) (i32.const 1))".into(),
        }
    }

    fn value(&mut self, ty: &'static str, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else {
            let offset = VALUES_AT + 8 * self.rng.random_range(0..7);
            return match self.rng.random_range(0..3) {
                0 => format!("({ty}.load offset={offset} (local.get $at))"),
                _ => format!("(local.get {})", self.local(ty)),
            };
        };
        let (shape, less) = (self.shape(ty), self.rng.random_range(0..=depth));
        let (a, b) = (self.value(ty, depth), self.value(ty, less));
        match self.rng.random_range(0..20) {
            0..=2 => format!("({shape}.{} {a})", self.pick(&UNARY)),
            3 | 4 => format!("(local.tee {} {a})", self.local(ty)),
            5 => format!("(select {a} {b} {})", self.condition(0)),
            6 => format!("(if (result {ty}) {} (then {a}) (else {b}))", self.condition(0)),
            7 => format!(
                "(block (result {ty}) ({shape}.add (br_if 0 {a} {}) {b}))",
                self.condition(0)
            ),
            8 => format!("{a} (loop (param {ty}) (result {ty}) {b} {shape}.mul (br_if 0 {TURN}))"),
            9 => format!("(loop (result {ty}) {a} (br_if 0 {TURN}))"),
            10 if self.may_call => format!("(call $same_{ty} {a})"),
            11 | 12 => self.special(ty, &a, &b, depth),
            _ => format!("({shape}.{} {a} {b})", self.pick(&BINARY)),
        }
    }

    /// The operators that only some types have.
    fn special(&mut self, ty: &'static str, a: &str, b: &str, depth: u32) -> String {
        let shape = self.shape(ty);
        match (ty, self.rng.random_range(0..4)) {
            ("f32", 0) => format!("(f32.demote_f64 {})", self.value("f64", depth)),
            ("f64", 0) => format!("(f64.promote_f32 {})", self.value("f32", depth)),
            ("f32", 1) => format!("(f32x4.extract_lane 1 {})", self.value("v128", depth)),
            ("v128", 0) => {
                format!(
                    "({} {a})",
                    self.pick(&["f32x4.demote_f64x2_zero", "f64x2.promote_low_f32x4"])
                )
            }
            ("v128", 1) => {
                format!("({shape}.{} {a} {b} {b})", self.pick(&["relaxed_madd", "relaxed_nmadd"]))
            }
            ("v128", _) => {
                let name = self.pick(&["pmin", "pmax", "relaxed_min", "relaxed_max", "ne"]);
                format!("({shape}.{name} {a} {b})")
            }
            _ => format!("({ty}.copysign {a} {b})"),
        }
    }

    fn show(&mut self, ty: &str, value: &str) -> String {
        let at = SHOWN_AT + 16 * self.rng.random_range(0..8);
        format!("({ty}.store (i32.const {at}) {value})")
    }

    fn statements(&mut self, depth: u32) -> String {
        self.labels += 1;
        let text = (0..self.rng.random_range(1..5)).map(|_| self.statement(depth)).collect();
        self.labels -= 1;
        text
    }

    fn statement(&mut self, depth: u32) -> String {
        let (ty, size) = (self.ty(), self.rng.random_range(0..3));
        let value = self.value(ty, size);
        let [near, far] = [(); 2].map(|()| self.rng.random_range(0..self.labels));
        match (self.rng.random_range(0..16), depth.checked_sub(1)) {
            (0, Some(depth)) => format!("(block {})", self.statements(depth)),
            (1 | 2, Some(depth)) => format!("(loop {} (br_if 0 {TURN}))", self.statements(depth)),
            (3, Some(depth)) => {
                let (a, b) = (self.statements(depth), self.statements(depth));
                format!("(if {} (then {a}) (else {b}))", self.condition(1))
            }
            (4, Some(depth)) => format!("(try_table (catch $e {near}) {})", self.statements(depth)),
            (5, _) => format!("(br_if {near} (i32.and {TURN} {}))", self.condition(0)),
            (6, _) => format!(
                "(if {TURN} (then (br_table 0 {} {} {})))",
                near + 1,
                far + 1,
                self.condition(0)
            ),
            (7, _) if self.may_call => {
                format!("(call $throw_if (i32.and {TURN} {}))", self.condition(0))
            }
            (8, _) => self.show(ty, &value),
            _ => format!("(local.set {} {value})", self.local(ty)),
        }
    }

    fn function(&mut self) -> String {
        (self.may_call, self.favourite) = (self.rng.random_ratio(1, 3), self.pick(&TYPES));
        let locals = TYPES.map(|ty| (0..4).map(move |at| format!("(local ${ty}_{at} {ty})")));
        let locals: String = locals.into_iter().flatten().collect();
        let (body, last) = (self.statements(3), self.local(self.favourite));
        format!(
            "(func (param $at i32) (param $path i32) (local $turns i32) {locals}
                (block (try_table (catch $e 0) (block {body}))) {})",
            self.show(self.favourite, &format!("(local.get {last})"))
        )
    }
}

/// True the first twelve times in a function.
const TURN: &str =
    "(i32.le_u (local.tee $turns (i32.add (local.get $turns) (i32.const 1))) (i32.const 12))";

const FUNCTIONS: u32 = 250;
const RUNS_EACH: u32 = 8;

/// Runs each function on several inputs, and prints the 128 bytes that it shows. Before each run,
/// `$wind` brings the countdown close to its end, so that the pause falls within the function.
fn random_module(seed: u64) -> String {
    let rng = SmallRng::seed_from_u64(seed);
    let mut author = Author { rng, may_call: false, favourite: "f32", labels: 0 };
    let functions: String = (0..FUNCTIONS).map(|_| author.function()).collect();
    let bytes = VALUES.repeat(2).into_iter().flat_map(u64::to_le_bytes);
    let declarations = format!(
        r#"{functions} (table funcref (elem {})) (tag $e) (data (i32.const {VALUES_AT}) "{}") {}
        (func $throw_if (param i32) (if (local.get 0) (then (throw $e))))
        (func $wind (param i32) (drop (table.grow (ref.null func) (i32.const 0)))
            (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))))"#,
        String::from_iter((3..3 + FUNCTIONS).map(|index| format!("{index} "))),
        String::from_iter(bytes.map(|byte| format!("\\{byte:02x}"))),
        TYPES
            .map(|ty| format!("(func $same_{ty} (param {ty}) (result {ty}) local.get 0)"))
            .concat(),
    );
    let body = format!(
        "(local $i i32) (local $run i32) (loop
            (local.set $run (i32.rem_u (local.get $i) (i32.const {RUNS_EACH})))
            (call $wind (i32.sub (i32.const 65535) (local.get $run)))
            (call_indirect (param i32 i32) (i32.mul (local.get $run) (i32.const 8))
                (i32.mul (local.get $i) (i32.const 0x9e3779b9))
                (i32.div_u (local.get $i) (i32.const {RUNS_EACH})))
            (call $say (i32.const 1) (i32.const {SHOWN_AT}) (i32.const 128))
            (br_if 0 (i32.ne (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const {}))))",
        FUNCTIONS * RUNS_EACH
    );
    module(&declarations, &body)
}

#[test]
fn random_programs_show_the_same_bits_with_and_without_metering() {
    let seed = env::var("PROCTOR_SEED").map_or(5, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    let module = random_module(seed);
    let [metered, unmetered] = ["", UNLIMITED].map(|keys| in_sandbox(2, &module, keys).numbers());
    let difference = metered.iter().zip(&unmetered).position(|(a, b)| a != b);
    assert_eq!(difference.map(|at| at as u32 / 32 / RUNS_EACH), None, "a function differs");
    assert_eq!(unmetered.len() as u32, 32 * FUNCTIONS * RUNS_EACH);
    for nan in [0x7fc0_0000, 0x7ff8_0000, 0x7ff8_0001] {
        assert!(unmetered.contains(&nan), "no {nan:x} was shown");
    }
}

/// Each hides a NaN of the CPU's making somewhere, and ends with its bits on the stack.
#[test]
fn a_nan_is_canonical_wherever_it_comes_to_light() {
    let nan = "(f32.sqrt (f32.load (i32.const 100)))";
    let (set, overwrite) = (format!("(local.set $x {nan})"), "(local.set $x (f32.const 1))");
    let crowd =
        format!("(local {}) {}", "i32 ".repeat(40_000), format!("(drop {nan})").repeat(900));
    let cases = [
        format!("{set} (block (br_if 0 (i32.const 1)) {overwrite}) (local.get $x)"),
        format!("{set} (if (i32.const 0) (then {overwrite})) (local.get $x)"),
        format!(
            "{set} (if (result f32) (i32.const 0) (then {overwrite} {nan}) (else (local.get $x)))"
        ),
        format!("(block (try_table (catch_all 0) {set} (call $throw) {overwrite})) (local.get $x)"),
        format!(
            "(loop (result f32) (local.get $x) {set} (br_if 0 (i32.eqz (local.get $i) (local.set $i (i32.const 1)))))"
        ),
        format!("{set} (local.get $x) {overwrite}"),
        format!("{set} (local.set $y (local.get $x)) {overwrite} (block) (local.get $y)"),
        format!("(drop (f32.eq (local.tee $x {nan}) (f32.const 0))) (block) (local.get $x)"),
        format!(
            "(block (result f32) (f32.eq (br_if 0 {nan} (i32.const 1)) (f32.const 0)) unreachable)"
        ),
        format!("{crowd} {nan}"),
    ];
    for case in cases {
        let declarations =
            r#"(tag $e) (func $throw (throw $e)) (data (i32.const 100) "\01\00\c0\ff")"#;
        let body = format!(
            "(local $x f32) (local $y f32) (local $i i32) {case} (call $out (i32.reinterpret_f32))"
        );
        let numbers = in_sandbox(2, &module(declarations, &body), UNLIMITED).numbers();
        assert_eq!(numbers, [0x7fc0_0000], "{case}");
    }
}

#[test]
fn little_code_that_takes_long_gives_way_often() {
    let declarations = "(table 9 funcref) (func $spin (param i32)
        (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1))))))";
    let offers = |step: &str| {
        let body = format!("(local i32) (drop (memory.grow (i32.const 320))) {}", step.repeat(10));
        let job = in_sandbox(2, &module(declarations, &body), UNLIMITED);
        let witnesses = job.context(0).witnesses;
        offers(|context| {
            job.workload.run(0, &[], &Context { witnesses, ..context.clone() }).unwrap();
        })
    };
    let idle = offers("");
    for step in [
        "(memory.fill (i32.const 0) (i32.const 0) (i32.const 20000000))",
        "(memory.copy (i32.const 1) (i32.const 0) (i32.const 20000000))",
        "(table.fill (i32.const 0) (ref.null func) (i32.const 9))",
        "(call $say (i32.const 2) (i32.const 0) (i32.const 9000))",
        "(local.set 0 (i32.const 200)) (loop (call $spin (i32.const 1000))
            (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))",
    ] {
        assert!(offers(step) >= idle + 10, "{step}");
    }
}

#[test]
fn functions_keep_their_places_beside_the_added_import() {
    let bare = r#"(module (table 2 funcref) (elem (i32.const 0) $set) (elem declare func $check)
        (global $done (mut i32) (i32.const 0)) (global $set funcref (ref.func $set))
        (func $check (if (i32.ne (global.get $done) (i32.const 3)) (then unreachable)))
        (func $set (global.set $done (i32.add (global.get $done) (i32.const 1)))) (start $set)
        (func (export "_start") (call_indirect (i32.const 0))
            (table.set (i32.const 1) (global.get $set)) (call_indirect (i32.const 1))
            (table.set (i32.const 1) (ref.func $check)) (return_call_indirect (i32.const 1))))"#;
    assert_eq!(in_sandbox(2, bare, UNLIMITED).output(), "");
}
