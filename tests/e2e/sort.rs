//! `proctor sort`.

use std::fs;
use std::process::Stdio;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::harness::{Exit, Process, STRATEGIES, Sandbox};

/// A sandbox with random lines in the file `in`, and those lines in order.
fn with_lines(count: usize) -> (Sandbox, String) {
    let seed = std::env::var("PROCTOR_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut lines: Vec<_> = (0..count).map(|_| format!("{:x}\n", rng.random::<u64>())).collect();
    let sandbox = Sandbox::new();
    sandbox.write("in", lines.concat());
    lines.sort();
    (sandbox, lines.concat())
}

fn pipe(sandbox: &Sandbox, line: &str, input: impl Into<Vec<u8>>) -> Exit {
    Process::start(&mut sandbox.command(line), input.into()).wait()
}

/// Sorts with `flags`, expects the right result and a chain that passes, and returns the report.
#[track_caller]
fn sort_and_audit(flags: &str) -> serde_json::Value {
    let (sandbox, sorted) = with_lines(2_000);
    let exit = sandbox.run(&format!("sort in --dir chain --report report.json {flags}")).ok();
    assert!(exit.text() == sorted, "{flags}");
    sandbox.audit("chain");
    sandbox.json("report.json")
}

#[test]
fn both_shapes_run_the_merge_network() {
    // Eight blocks make three merge layers. The paper's lists have six tasks at either end.
    for (shape, depth) in [("lean", 1 + 3), ("paper", 6 + 3 + 6)] {
        let report = sort_and_audit(&format!("--shape {shape} --parts 8"));
        assert_eq!(report["tasks"], 8 * depth, "{shape}");
    }
}

#[test]
fn no_strategy_changes_the_result_of_either_shape() {
    for strategy in STRATEGIES {
        for shape in ["lean --parts 4", "paper --parts 2"] {
            let flags = format!("--shape {shape} --byzantine 0.25 --strategy {strategy}");
            let report = sort_and_audit(&flags);
            println!("{flags}: {report}");
        }
    }
}

#[test]
fn one_honest_worker_among_ten_is_enough() {
    for strategy in ["corrupt", "mixed"] {
        let report = sort_and_audit(&format!("--workers 10 --byzantine 0.9 --strategy {strategy}"));
        assert!(report["assignments"].as_u64() > report["tasks"].as_u64(), "{report}");
    }
}

#[test]
fn with_no_honest_worker_the_job_fails_and_the_output_stays() {
    let (sandbox, _) = with_lines(100);
    let before = sandbox.text("in");
    sandbox.run("sort in -o in --workers 2 --byzantine 1 --strategy corrupt").fails(1, &["error"]);
    assert_eq!(sandbox.text("in"), before);
}

#[test]
fn each_flag_means_what_it_does_to_gnu_sort() {
    let cases = [
        ("-n", "10|9|-1", "-1|9|10"),
        ("-r -r", "a|c|b", "c|b|a"),
        ("-u", "b|a|b", "a|b"),
        ("-s -k1,1", "b 2|b 1|a 3", "a 3|b 2|b 1"),
        ("-t: -k2,2nr --key 1", "b:2|c:10|a:2", "c:10|a:2|b:2"),
        ("-t= -k2", "a=2|b=1", "b=1|a=2"),
        (r"-t \t -k2", "a 1\t2|b 2\t1", "b 2\t1|a 1\t2"),
        ("-h", "1M|2K", "2K|1M"),
        ("-M", "feb|jan", "jan|feb"),
        ("-V", "1.10|1.9", "1.9|1.10"),
        ("-f", "B|a", "a|B"),
        ("-b", " b|a|-c", "-c|a| b"),
        ("-d", "-b|a", "a|-b"),
        ("-i", "\x01b|a|-c", "-c|a|\x01b"),
    ];
    let sandbox = Sandbox::new();
    for (flags, input, expected) in cases {
        let exit = pipe(&sandbox, &format!("sort {flags}"), input.replace('|', "\n")).ok();
        assert_eq!(exit.text(), expected.replace('|', "\n") + "\n", "{flags}");
    }
    assert_eq!(pipe(&sandbox, "sort -z", "b\n1\0a\n2").ok().text(), "a\n2\0b\n1\0");
}

#[test]
fn files_and_standard_input_are_sorted_together_onto_an_input() {
    let sandbox = Sandbox::new();
    sandbox.write("first", b"d\n\xff\0");
    sandbox.write("second", "c\r\na\n");
    let exit = pipe(&sandbox, "sort first - second -o first -q", "b").ok();
    assert_eq!((exit.text(), exit.stderr), Default::default());
    assert_eq!(fs::read(sandbox.path("first")).unwrap(), b"a\nb\nc\r\nd\n\xff\0\n");
}

#[test]
fn empty_tiny_equal_and_sorted_inputs_work() {
    let (sandbox, sorted) = with_lines(1_000);
    let equal = "the same\n".repeat(1_000);
    let cases = [("", ""), ("one", "one\n"), ("b\n\na\n", "\na\nb\n")];
    for (input, expected) in cases.into_iter().chain([(&*equal, &*equal), (&sorted, &sorted)]) {
        assert!(pipe(&sandbox, "sort --parts 8", input).ok().text() == expected, "{input:.20?}");
    }
}

#[test]
fn a_line_of_50_megabytes_works() {
    let (sandbox, line) = (Sandbox::new(), "m".repeat(50_000_000));
    sandbox.write("in", format!("z\n{line}\na\n"));
    sandbox.run("sort in -o out").ok();
    assert!(sandbox.text("out") == format!("a\n{line}\nz\n"));
}

#[test]
fn a_closed_pipe_ends_the_sort_quietly() {
    let (sandbox, _) = with_lines(100);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = sandbox.command("sort in");
    let exit = command.stdin(Stdio::null()).stdout(writer).output().unwrap();
    assert_eq!((exit.status.code(), &*String::from_utf8_lossy(&exit.stderr)), (Some(0), ""));
}

#[test]
fn a_file_behind_dev_stdout_is_added_to_and_not_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("in", "b\na\n");
    sandbox.write("log", "old\n");
    let log = std::fs::File::options().append(true).open(sandbox.path("log")).unwrap();
    assert!(sandbox.command("sort in -q -o /dev/stdout").stdout(log).status().unwrap().success());
    assert_eq!(sandbox.text("log"), "old\na\nb\n");
}

#[test]
fn no_line_goes_on_chain() {
    let (sandbox, sorted) = with_lines(200);
    sandbox.run("sort in --parts 8 --dir chain").ok();
    let log = fs::read(sandbox.path("chain/chain.log")).unwrap();
    let log = String::from_utf8_lossy(&log);
    assert_eq!(sorted.lines().find(|line| log.contains(&line[..8])), None);
}

#[test]
fn key_names_a_field_or_the_submitters_key_file() {
    let sandbox = Sandbox::new();
    let address = sandbox.run("keygen my.key").ok().text();
    let sorted = pipe(&sandbox, "sort --key my.key --key=2,2n --dir chain", "a 10\nb 9\n");
    assert_eq!(sorted.ok().text(), "b 9\na 10\n");
    let verdict = sandbox.audit("chain --job 1");
    assert_eq!(verdict["job"]["summary"]["source"], address.trim());
    sandbox.run("sort --key other.key").fails(2, &["other.key", "key file"]);
}

#[test]
fn a_table_is_sorted_by_a_column_and_keeps_its_bytes() {
    let sandbox = Sandbox::new();
    let [top, pen, ink, cap] =
        ["\u{feff}item;price\r\n", "\"pen\r\nred\";1,5\r\n", "ink;12\r\n", "cap;1,50\r\n"];
    sandbox.write("t.csv", [top, pen, ink, cap].concat());
    let exit = sandbox.run("sort t.csv --by price -nr").ok();
    assert_eq!(exit.text(), [top, ink, pen, cap].concat());
    assert!(exit.stderr.contains("note: t.csv: reading numbers with a decimal comma"));
    sandbox.run("sort t.csv --by cost").fails(2, &["t.csv", "\"cost\"", "\"price\""]);
}

#[test]
fn bad_usage_is_refused_by_name_before_any_job() {
    let (sandbox, _) = with_lines(3);
    let cases = [
        ("-g", "-g, --general-numeric-sort: not supported"),
        ("-nRr", "-R, --random-sort: not supported"),
        ("-S4G", "-S, --buffer-size: not supported"),
        ("-C", "-C, --check: not supported"),
        ("--check=quiet", "--check: not supported"),
        ("--parallel=2", "--parallel: not supported"),
        ("-k1g", "'g' is not supported"),
        ("-x", "'-x'"),
        ("-t ab", "one byte"),
        ("-nM", "-M and -n cannot be combined"),
        ("--by a -k1", "--by and -k"),
        ("--parts 3", "power of two"),
        ("missing", "missing: "),
        ("-o new/", "names a folder"),
        ("--report ./in", "--report would replace"),
        ("-o out --report out", "--report would replace"),
        ("--by a --by b", "one column"),
        (".", ".: "),
        ("-o nowhere/out", "nowhere/out: "),
    ];
    for (flags, cause) in cases {
        let exit = sandbox.run(&format!("sort in --dir chain {flags}")).fails(2, &[cause]);
        assert!(exit.stdout.is_empty() && !sandbox.path("chain").exists(), "{flags}");
    }
}
