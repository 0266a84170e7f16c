//! `proctor run`.

use std::process::Command;
use std::thread;

use crate::harness::{STRATEGIES, Sandbox};
use crate::programs::{IS_HELLO, TOP_WORDS, add_greeting, add_job, example};

/// Runs `job.toml` among 20% liars of each strategy, audits the chains and returns the one result.
fn result_among_liars(sandbox: &Sandbox, task: &str, flags: &str) -> String {
    let run = |strategy| {
        let liars = format!("--byzantine 0.2 --strategy {strategy} {flags}");
        sandbox.run(&format!("run job.toml -o {strategy} --dir {strategy}.chain {liars}")).ok();
        sandbox.audit(&format!("{strategy}.chain"));
        sandbox.text(&format!("{strategy}/{task}"))
    };
    // Most of the time goes by in waiting for silent workers, so the strategies run together.
    let results = thread::scope(|scope| {
        STRATEGIES.map(|strategy| scope.spawn(move || run(strategy))).map(|run| run.join().unwrap())
    });
    assert!(results.iter().all(|result| *result == results[0]), "{results:#?}");
    results[0].clone()
}

#[test]
fn the_diamond_is_right_among_liars_of_every_strategy() {
    assert_eq!(result_among_liars(&example("wordcount"), "top", ""), TOP_WORDS);
}

#[test]
fn the_path_is_right_among_liars_of_every_strategy() {
    for flags in ["", "--relays 1"] {
        let picture = result_among_liars(&example("route"), "picture", flags);
        assert!(picture.ends_with("\ncost 198\n"), "{picture}");
    }
}

#[test]
fn the_search_is_right_among_liars_of_every_strategy() {
    let sandbox = example("factor");
    sandbox.write("number.txt", "42950115291630973\n");
    let job = sandbox.text("job.toml");
    sandbox.write("job.toml", format!("{}fuel = 2e8", &job[..job.find("fuel").unwrap()]));
    assert_eq!(result_among_liars(&sandbox, "factors", ""), "10000103\n4294967291\n");
}

#[test]
fn a_result_with_check_inputs_takes_one_assignment_when_nobody_lies() {
    let sandbox = example("factor");
    sandbox.write("number.txt", "91\n");
    assert_eq!(sandbox.run("run job.toml --report report.json").ok().text(), "7\n13\n");
    assert_eq!(sandbox.json("report.json")["assignments"], 1);
}

#[test]
fn the_papers_shape_and_policy_give_the_same_result() {
    let sandbox = example("wordcount");
    let flags = "--shape paper --policy rollback --relays 2 --dir chain --report report.json";
    let exit = sandbox.run(&format!("run job.toml {flags}")).ok();
    assert_eq!(exit.text(), TOP_WORDS);
    assert!(exit.stderr.contains("right unless 2 or more workers lie"), "{}", exit.stderr);
    let report = sandbox.json("report.json");
    assert_eq!([&report["tasks"], &report["executions"]], [6 + 2 + 2, 6 * 3]);
    sandbox.audit("chain");
}

#[test]
fn a_failed_task_gives_its_name_and_the_end_of_its_stderr() {
    let sandbox = example("factor");
    sandbox.write("number.txt", "one\n");
    let expected = ["task `factors` exited with status 1", "| expected a number of at least 2"];
    sandbox.run("run job.toml -o out --dir chain").fails(1, &expected);
    assert!(!sandbox.path("out").exists());
    sandbox.audit("chain");
    sandbox.run("run job.toml --workers 1").fails(1, &["says that a task fails", "--liars 0"]);
    for flags in ["--liars 0", "--relays 0"] {
        sandbox.run(&format!("run job.toml --workers 1 {flags}")).fails(1, &expected);
    }

    let body = "(call $say (i32.const 2)) unreachable";
    add_job(&sandbox, "broken", "last words", body, "each = ['only']");
    let liars = "--byzantine 0.2 --strategy corrupt";
    let exit = sandbox.run(&format!("run broken.toml -o out {liars}"));
    exit.fails(1, &["task `broken/only` trapped", "| last words"]);
}

#[test]
fn liars_who_claim_failures_cannot_fail_a_good_job() {
    let sandbox = Sandbox::new();
    // One corrupt reply in four is a false failure, so none in all of these has odds under 1e-6.
    add_greeting(
        &sandbox,
        "each = { from = 1, to = 300 }\ncheck = 'is-hello.wat'\ncheck_inputs = []",
    );
    sandbox.write("is-hello.wat", IS_HELLO);
    let liars = "--byzantine 0.2 --strategy corrupt";
    sandbox.run(&format!("run greet.toml -o out --dir chain --report report.json {liars}")).ok();
    assert!((1..=300).all(|case| sandbox.text(&format!("out/greet/{case}")) == "hello"));
    assert!(sandbox.json("report.json")["rejects"].as_u64().unwrap() > 0);
    sandbox.audit("chain");
}

#[test]
fn programs_that_misbehave_fail_alone_and_the_worker_lives_on() {
    let sandbox = Sandbox::new();
    let (_devnet, url) = sandbox.serve("devnet --workers 0 --dir chain --port 0");
    let (_worker, _) = sandbox.serve(&format!("worker --node {url} --dir worker"));
    let run = |name: &str| sandbox.run(&format!("run {name}.toml --node {url} --relays 0"));

    let grow = "(loop (br_if 0 (i32.ne (memory.grow (i32.const 16)) (i32.const -1)))) unreachable";
    let escape = "(call $exit (call $open (i32.const 3) (i32.const 1) (i32.const 16) (i32.const 12)
        (i32.const 0) (i64.const 2) (i64.const 0) (i32.const 0) (i32.const 8)))";
    for (name, body, expected) in [
        ("spin", "(loop br 0)", "ran out of fuel (fuel = 1000000)"),
        ("bomb", grow, "refused more memory (memory = \"256MiB\")"),
        ("flood", "(loop (call $say (i32.const 1)) br 0)", "too much output (output = \"1KiB\")"),
        // The call is refused with `notcapable`, which the program makes its exit status.
        ("escape", escape, "exited with status 76"),
    ] {
        add_job(&sandbox, name, "../spin.toml", body, "output = '1KiB'");
        run(name).fails(1, &[&format!("task `{name}`"), expected]);
    }
    add_greeting(&sandbox, "");
    assert_eq!(run("greet").ok().text(), "hello");

    let short = sandbox.run(&format!("run greet.toml --node {url}"));
    short.fails(2, &["too few workers", "needs 2 distinct workers", "--liars 0"]);
    let alone = sandbox.run(&format!("run greet.toml --node {url} --liars 0")).ok();
    assert_eq!(alone.text(), "hello");
    assert!(alone.stderr.contains("a single one can forge the result"), "{}", alone.stderr);
}

#[test]
fn a_bad_job_file_is_refused_with_its_line_before_anything_starts() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.wasm", b"\0asm\x01\0\0\0\x01");
    for (line, expected) in [
        ("inputs = ['greet']", "cycle"),
        ("inputs = ['nobody']", "no input or task named `nobody`"),
        ("imputs = []", "unknown key `imputs`"),
        ("check = 'bad.wasm'", "bad.wasm is not valid WebAssembly"),
        ("[tasks.'../up']\nmodule = 'greet.wat'", "cannot be a name"),
    ] {
        add_greeting(&sandbox, line);
        let exit = sandbox.run("run greet.toml -o out --dir chain");
        exit.fails(2, &["greet.toml: line 4: ", expected]);
    }
    add_greeting(&sandbox, "each = [1, 2]");
    for (flags, expected) in [
        ("", "add -o DIR"),
        ("-o out --tolerate 0.5", "under 0.5"),
        ("-o out --risk 0", "above 0"),
        ("-o out --workers 1", "ask for less with --liars 0"),
        ("-o out --workers 3 --liars 3", "needs 4 distinct workers"),
        ("-o out --workers 3 --relays 5", "ask for less with --relays 2"),
        ("-o out --liars -1", "invalid value"),
        ("-o out --liars 4000000000", "at most 1000000"),
        ("-o out --byzantine 1", "no devnet of up to 256 workers has enough honest ones"),
        ("-o out --liars 300", "ask for less with --liars"),
        ("-o out --parts 2", "does not apply"),
        ("-o greet.wat", "is not a folder"),
    ] {
        sandbox.run(&format!("run greet.toml --dir chain {flags}")).fails(2, &[expected]);
    }
    assert!(!sandbox.path("chain").exists() && !sandbox.path("out").exists());
}

#[test]
fn a_dry_run_prints_the_plan_and_starts_nothing() {
    let sandbox = example("wordcount");
    let plan = sandbox.run("run job.toml --dry-run --dot job.dot --dir chain").ok().text();
    let expected = "\
Graph    6 tasks, span 3
Work     12 executions and 0 checks if nobody lies
Votes    2 workers for a task
Workers  4; it needs 2, and 3 to finish among 1 liar
Promise  the result is right unless 2 or more workers lie
";
    assert_eq!(plan, expected);
    assert!(!sandbox.path("chain").exists());

    let dot = sandbox.text("job.dot");
    assert!(dot.contains(r#"t4 [label="counts/3\nre-executed by voters"];"#), "{dot}");
    assert_eq!(dot.matches(" -> ").count(), 8);
    assert_eq!(sandbox.run("run job.toml --dry-run --dot -").ok().text(), dot);

    let line = |flags: &str, number| {
        let plan = sandbox.run(&format!("run job.toml --dry-run {flags}")).ok().text();
        plan.lines().nth(number).unwrap().to_owned()
    };
    assert_eq!(line("--shape paper --workers 30 --tolerate 0.2", 2), "Lists    up to 6 relays");
    assert_eq!(
        line("--liars 4 --byzantine 0.25", 3),
        "Workers  7; it needs 5, and 9 to finish among 4 liars"
    );
    sandbox.run("run job.toml --dry-run --workers 1").fails(0, &["note: too few workers"]);
    assert_eq!(line("--workers 250", 2), "Votes    8 workers for a task");
    assert_eq!(
        line("--workers 250", 4),
        "Promise  the result is right unless more than 25 workers lie, but for a chance of at most 1.0e-6"
    );
    assert_eq!(
        line("--relays 0", 4),
        "Promise  with lists this short, 1 liar can forge the result or fail the job"
    );
}

#[test]
fn a_job_does_the_work_that_its_dry_run_counts() {
    for (name, flags, executions, checks) in
        [("wordcount", "", 12, 0), ("route", "", 4, 4), ("route", "--liars 2", 5, 6)]
    {
        let sandbox = example(name);
        let work = format!("{executions} executions and {checks} checks");
        let plan = sandbox.run(&format!("run job.toml --dry-run {flags}")).ok().text();
        assert!(plan.contains(&work), "{plan}");
        let exit = sandbox.run(&format!("run job.toml --report report.json {flags}")).ok();
        let report = sandbox.json("report.json");
        assert_eq!([&report["executions"], &report["checks"]], [executions, checks], "{name}");
        for words in [&work.replace(" and", ","), plan.lines().last().unwrap()] {
            assert!(exit.stderr.contains(words), "no `{words}` in {}", exit.stderr);
        }
    }
}

#[test]
fn more_liars_than_the_bound_are_announced_and_can_forge() {
    let sandbox = Sandbox::new();
    add_greeting(&sandbox, "");
    let exit = sandbox.run("run greet.toml --byzantine 1 --strategy corrupt --liars 1");
    assert!(
        exit.stderr.contains("4 of 4 workers lie, and this job withstands 1"),
        "{}",
        exit.stderr
    );
    assert_ne!(exit.text(), "hello");

    // By default a devnet's own liars count, so half of the workers cannot forge.
    let exit = sandbox.run("run greet.toml --byzantine 0.5 --workers 4 --strategy corrupt");
    assert_eq!(exit.fails(1, &["3 must agree", "too few workers agree"]).text(), "");
}

#[test]
fn a_c_program_built_with_plain_clang_runs_unchanged() {
    let sandbox = Sandbox::new();
    let clang = |source: &str| {
        sandbox.write("main.c", source);
        let mut command = Command::new("clang");
        command.args(["--target=wasm32-wasi", "main.c", "-o", "main.wasm"]);
        command.current_dir(sandbox.path("")).output().is_ok_and(|output| output.status.success())
    };
    if !clang("int main(void) {}") {
        return eprintln!("skipped: there is no clang that can build for wasm32-wasi");
    }
    assert!(clang(
        r#"#include <stdio.h>
        int main(int argc, char **argv) {
            double left, right;
            if (scanf("%lf", &left) != 1 || fscanf(fopen("/in/b", "r"), "%lf", &right) != 1) return 1;
            printf("%s %.2f\n", argv[1], left * right);
        }"#
    ));
    sandbox.write("a.txt", "1.5");
    sandbox.write("b.txt", "-3");
    sandbox.write(
        "job.toml",
        "inputs = { a = 'a.txt', b = 'b.txt' }
         tasks.product = { module = 'main.wasm', args = ['is'], inputs = ['a', 'b'] }",
    );
    sandbox.run("run job.toml -o out").ok();
    assert_eq!(sandbox.text("out/product"), "is -4.50\n");
}
