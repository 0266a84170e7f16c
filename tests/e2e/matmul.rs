//! `proctor matmul`.

use serde_json::Value;

use crate::harness::{STRATEGIES, Sandbox, draws_and_moves};

const PASCAL: &str = include_str!("../../examples/a.csv");
const ITS_INVERSE: &str = include_str!("../../examples/b.csv");

/// A sleeper may still be honest when so short a job ends, and a dawdler keeps its deadlines.
const MAY_GO_UNNOTICED: [&str; 3] = ["sleeper", "mixed", "dawdle"];

fn table(rows: i64, columns: i64, entry: impl Fn(i64, i64) -> i64) -> String {
    let row = |i| (0..columns).map(|j| entry(i, j).to_string()).collect::<Vec<_>>().join(",");
    (0..rows).map(|i| row(i) + "\n").collect()
}

/// A sandbox with `a.csv` and `b.csv`, and their product. No side divides into the stripes, and
/// the sums are beyond what a float holds exactly.
fn factors() -> (Sandbox, String) {
    let a = |i, l| (i * 7 - l * 3) * 1_000_003 + 1;
    let b = |l, j| (l * l - j * 5) * 10_000_019 - 1;
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", table(13, 9, a));
    sandbox.write("b.csv", table(9, 11, b));
    (sandbox, table(13, 11, |i, j| (0..9).map(|l| a(i, l) * b(l, j)).sum()))
}

/// Multiplies with these flags, checks the product and the chain, and returns the job's report.
fn multiply(flags: &str) -> Value {
    let (sandbox, product) = factors();
    let line = format!("matmul a.csv b.csv -o c.csv --dir chain --report report.json {flags}");
    sandbox.run(&line).ok();
    assert_eq!(sandbox.text("c.csv"), product, "{flags}");
    let report = sandbox.json("report.json");
    assert_eq!(sandbox.audit("chain")["assignments"], draws_and_moves(&report), "{flags}");
    report
}

fn setbacks(report: &Value) -> u64 {
    report["rejects"].as_u64().unwrap() + report["timeouts"].as_u64().unwrap()
}

#[test]
fn the_examples_give_the_identity_on_standard_output() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", PASCAL);
    sandbox.write("b.csv", ITS_INVERSE);
    let exit = sandbox.run("matmul a.csv b.csv").ok();
    assert_eq!(exit.text(), table(8, 8, |i, j| (i == j).into()));
}

#[test]
fn the_lean_shape_outlasts_every_strategy() {
    for strategy in STRATEGIES {
        let report = multiply(&format!("--parts 4 --byzantine 0.25 --strategy {strategy}"));
        assert_eq!(report["tasks"], 16);
        assert!(setbacks(&report) > 0 || MAY_GO_UNNOTICED.contains(&strategy), "{strategy}");
    }
}

#[test]
fn the_papers_shape_outlasts_every_strategy() {
    for strategy in STRATEGIES {
        let graph = "--shape paper --parts 2 --relays 2";
        let report = multiply(&format!("{graph} --byzantine 0.25 --strategy {strategy}"));
        assert_eq!(report["tasks"], 32);
        assert!(setbacks(&report) > 0 || MAY_GO_UNNOTICED.contains(&strategy), "{strategy}");
    }
}

#[test]
fn one_honest_worker_among_ten_is_enough() {
    for shape in ["lean", "paper"] {
        let report = multiply(&format!("--shape {shape} --parts 2 --workers 10 --byzantine 0.9"));
        assert!(setbacks(&report) > 0, "{shape}");
    }
}

#[test]
fn with_no_honest_worker_the_job_fails_and_the_old_output_stays() {
    let (sandbox, _) = factors();
    sandbox.write("c.csv", "precious");
    let line = "matmul a.csv b.csv -o c.csv --workers 2 --byzantine 1 --strategy corrupt";
    sandbox.run(line).fails(1, &["error"]);
    assert_eq!(sandbox.text("c.csv"), "precious");
}

#[test]
fn formats_mix_and_what_is_written_can_be_read() {
    let sandbox = Sandbox::new();
    sandbox.write("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 0.5\n");
    sandbox.write("B.CSV", "\u{feff}Messwerte\r\n;x;y\r\n0;1,5;2\r\n1;3;4\r\n");
    let notes = sandbox.run("matmul a.mtx B.CSV -o c.npy").ok().stderr;
    for note in ["semicolons", "decimal commas", "as a title", "as a header", "as an index"] {
        assert!(notes.lines().any(|l| l.contains("B.CSV") && l.contains(note)), "{note}: {notes}");
    }
    sandbox.run("matmul a.mtx c.npy -o c.mtx").ok();
    sandbox.run("matmul a.mtx c.mtx -o c.tsv").ok();
    assert_eq!(sandbox.text("c.tsv"), "0.375\t0.5\n0.1875\t0.25\n");
}

#[test]
fn a_table_flag_takes_one_value_for_both_files_or_one_for_each() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "2023,2024\n1,2\n");
    sandbox.write("b.csv", "1,500;1\n2,000;1\n");
    sandbox.run("matmul a.csv b.csv").fails(2, &["b.csv: line 1, column 1", "--decimal comma"]);
    let exit = sandbox.run("matmul a.csv b.csv --header yes,no --decimal auto,comma").ok();
    assert_eq!(exit.text(), "5.5,3.0\n");
    sandbox.run("matmul a.csv a.csv --header yes").fails(2, &["1×2 and 1×2"]);
    sandbox.run("matmul a.csv a.csv --header maybe").fails(2, &["--header", "yes, no"]);
}

#[test]
fn bad_input_names_file_and_cause_before_any_job_and_spares_the_output() {
    let array = |descr: &str, shape: &str| {
        let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}}}\n");
        [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), &[0; 16]].concat()
    };
    let market = |rest: &str| format!("%%MatrixMarket matrix {rest}").into_bytes();
    let cases = [
        ("tall.csv", "1\n2\n3\n".into(), "1×2 and 3×1 do not match"),
        ("nan.csv", "1\nnan\n".into(), "line 2, column 1: \"nan\" is not finite"),
        ("big.csv", "9223372036854775807\n1\n".into(), "could overflow a 64-bit integer"),
        ("ragged.csv", "1,2\n3".into(), "truncated"),
        ("empty.csv", Vec::new(), "is empty"),
        ("cut.npy", array("<f8", "(2, 500000000)"), "truncated"),
        ("vast.npy", array("<f8", "(2, 9000000000)"), "above the limit"),
        ("cube.npy", array("<f8", "(2, 1, 1)"), "3-D"),
        ("complex.npy", array("<c8", "(2, 1)"), "complex"),
        ("cut.mtx", market("array real general\n2 1\n1\n"), "truncated"),
        ("vast.mtx", market("coordinate real general\n2 9000000000 0\n"), "above the limit"),
    ];
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1,2\n");
    sandbox.write("c.csv", "precious");
    let refused = |name: &str, cause: &str| {
        sandbox.run(&format!("matmul a.csv {name} -o c.csv --dir chain")).fails(2, &[name, cause]);
        assert_eq!(sandbox.text("c.csv"), "precious", "{name}");
        assert!(!sandbox.path("chain").exists(), "{name}");
    };
    refused("absent.npy", "no such file");
    for (name, content, cause) in cases {
        sandbox.write(name, content);
        refused(name, cause);
    }
}

#[test]
fn an_unusable_output_is_refused_before_any_job() {
    let (sandbox, _) = factors();
    for (output, cause) in [("c.xlsx", "use .npy"), ("nowhere/c.csv", "cannot be written")] {
        let line = format!("matmul a.csv b.csv -o {output} --dir chain");
        sandbox.run(&line).fails(2, &[output, cause]);
        assert!(!sandbox.path("chain").exists());
    }
}
