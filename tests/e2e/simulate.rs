//! `proctor simulate`.

use serde_json::Value;

use crate::harness::Sandbox;

fn simulate(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.run(&format!("simulate --json {flags}")).ok().json()
}

fn figure(figures: &Value, key: &str) -> f64 {
    figures[key].as_f64().unwrap_or_else(|| panic!("no `{key}` in {figures}"))
}

#[test]
fn without_liars_every_graph_takes_its_levels_in_rounds_and_each_task_once() {
    let sandbox = Sandbox::new();
    sandbox.write("diamond.json", r#"{"preds": [[], [0], [0], [1, 2]]}"#);
    for (graph, tasks, levels) in [
        ("path:7", 7.0, 7.0),
        ("bipartite:3:5", 15.0, 5.0),
        ("matmul:4:4", 168.0, 12.0),
        ("sort:16:4", 192.0, 12.0),
        ("file:diamond.json", 4.0, 3.0),
        ("long-edge:9", 9.0, 9.0),
        ("long-edge:9 --shape paper --relays 0", 16.0, 9.0),
        ("long-edge:9 --shape paper", 32.0, 25.0),
    ] {
        let found = simulate(&sandbox, &format!("--graph {graph} --trials 1 --workers 100"));
        let size = ["tasks", "levels", "rounds"].map(|key| figure(&found, key));
        assert_eq!(size, [tasks, levels, levels], "{graph}");
        for key in [
            "finished",
            "draws_per_task",
            "honest_executions_per_task",
            "source_sends_per_input",
            "target_receives_per_output",
        ] {
            assert_eq!(figure(&found, key), 1.0, "{graph}: {key}");
        }
    }
}

#[test]
fn a_path_of_a_thousand_with_one_rejecter_in_twelve_takes_about_1200_rounds() {
    let flags = "--graph path:1000 --policy rollback --strategy reject --beta 1/12 --trials 5";
    let rounds = figure(&simulate(&Sandbox::new(), flags), "rounds");
    assert!((1170.0..1230.0).contains(&rounds), "{rounds}");
}

#[test]
fn the_seed_fixes_the_figures() {
    let sandbox = Sandbox::new();
    let flags = "--graph sort:4:2 --beta 0.3 --strategy collude --trials 4 --workers 100 --seed";
    let run = |seed: u32| simulate(&sandbox, &format!("{flags} {seed}"));
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(70));
}

#[test]
fn auto_is_the_default_and_finishes_both_workloads_with_nine_liars_in_ten() {
    let sandbox = Sandbox::new();
    for graph in ["matmul:4:4", "sort:16:4"] {
        let found = simulate(&sandbox, &format!("--graph {graph} --beta 0.9 --trials 3"));
        assert_eq!(figure(&found, "finished"), 1.0, "{found}");
        assert!(figure(&found, "honest_executions_per_task") <= 1.5, "{found}");
    }
}

#[test]
fn trials_that_are_cut_off_are_reported() {
    let line = "simulate --graph sort:16:4 --beta 0.5 --policy rollback --trials 2 --max-rounds 50";
    let exit = Sandbox::new().run(line).ok();
    assert!(exit.text().contains("0 of 2 trials"), "{}", exit.text());
    assert!(exit.stderr.contains("2 trials that did not finish: cut off at --max-rounds 50"));
}

#[test]
fn section_3_levelling_blunts_the_long_edge_attack() {
    let sandbox = Sandbox::new();
    let attack = "--graph long-edge:50 --policy rollback --strategy long-edge --beta 0.1 \
                  --trials 40 --workers 100";
    let slowest = |more| figure(&simulate(&sandbox, &format!("{attack} {more}")), "max_rounds");
    let (given, levelled) = (slowest(""), slowest("--shape paper --relays 0"));
    assert!(given > 110.0 && levelled < 100.0, "{given} and {levelled}");
}

#[test]
fn its_chain_passes_the_audit_and_replaces_no_other() {
    let sandbox = Sandbox::new();
    let flags = "--graph matmul:2:1 --beta 0.6 --strategy collude --workers 10 --trials 1";
    for (dir, more) in [("one", ""), ("several", "--draw-delay 2")] {
        let found = simulate(&sandbox, &format!("{flags} --dir {dir} {more}"));
        let draws = (figure(&found, "draws_per_task") * figure(&found, "tasks")).round();
        assert_eq!(figure(&sandbox.audit(dir), "assignments"), draws);
        let log = sandbox.path(dir).join("chain.log");
        assert_eq!(found["chain_bytes"], log.metadata().unwrap().len());
    }
    let head = sandbox.audit("one")["head"].clone();
    sandbox.run("simulate --graph path:3 --dir one").fails(2, &["one/chain.log exists already"]);
    assert_eq!(sandbox.audit("one")["head"], head);
}

#[test]
fn lists_count_their_starts_and_wrong_seals() {
    let sandbox = Sandbox::new();
    for kind in ["listed", "fallible"] {
        let flags = "--graph path:1 --strategy collude --beta 0.4 --workers 20 --trials 60";
        let found = simulate(&sandbox, &format!("{flags} --{kind} 1"));
        let (wrong, starts) = (figure(&found, "wrong_seals"), figure(&found, "list_starts"));
        assert!(0.0 < wrong && wrong < starts, "{found}");
    }
}

#[test]
fn a_voted_task_runs_once_more_than_the_bound_and_a_checked_one_once() {
    let sandbox = Sandbox::new();
    for (flags, expected) in [
        ("path:5 --liars 0", [1.0, 1.0, 0.0]),
        ("path:5 --liars 2", [3.0, 3.0, 0.0]),
        ("path:5 --liars 2 --checked", [3.0, 1.0, 2.0]),
        ("sort:4:1 --liars 1", [2.0, 2.0, 0.0]),
        ("matmul:2:1 --liars 1", [2.0, 2.0, 0.0]),
    ] {
        let found = simulate(&sandbox, &format!("--graph {flags} --beta 0 --trials 2"));
        let keys = ["draws_per_task", "honest_executions_per_task", "honest_checks_per_task"];
        assert_eq!(keys.map(|key| figure(&found, key)), expected, "{flags}");
        assert_eq!(figure(&found, "seals"), 2.0 * figure(&found, "tasks"), "{flags}");
    }
    assert_eq!(simulate(&sandbox, "--graph path:1").get("bound"), None);
}

#[test]
fn as_many_collude_as_the_bound_and_are_barred_on_a_chain_that_passes_the_audit() {
    let sandbox = Sandbox::new();
    let flags = "--graph path:40 --liars 2 --workers 7 --churn 0.1 --trials 1 --dir chain";
    let found = simulate(&sandbox, flags);
    let keys = ["bound", "liars", "barred", "honest_barred", "wrong_seals", "finished"];
    assert_eq!(keys.map(|key| figure(&found, key)), [2.0, 2.0, 2.0, 0.0, 0.0, 1.0], "{found}");
    let draws = (figure(&found, "draws_per_task") * 40.0).round();
    assert_eq!(figure(&sandbox.audit("chain"), "assignments"), draws);
}

#[test]
fn a_high_risk_lets_liars_seal_by_lead_and_none_leaves_only_counts() {
    let sandbox = Sandbox::new();
    let flags = "--graph path:1 --liars 3 --strategy wait --trials 300 --risk";
    let risky = simulate(&sandbox, &format!("{flags} 0.2"));
    assert!((10.0..60.0).contains(&figure(&risky, "wrong_trials")), "{risky}");
    let text = sandbox.run(&format!("simulate {flags} 0")).ok().text();
    assert!(text.contains("0 of 300 seals") && text.contains("0, in 0 of 300 trials"), "{text}");
}

#[test]
fn work_follows_the_quick_workers_unless_the_policy_is_rollback() {
    let sandbox = Sandbox::new();
    for votes in ["", "--liars 1 --beta 0"] {
        let flags = format!("--graph bipartite:400:1 --timed --speeds 10 --trials 2 {votes}");
        let moving = simulate(&sandbox, &flags);
        let still = simulate(&sandbox, &format!("{flags} --policy rollback"));
        assert_eq!(moving["ideal_seconds"], still["ideal_seconds"]);
        assert!(figure(&moving, "times_ideal") < 1.25, "{moving}");
        assert!(figure(&still, "times_ideal") > 5.0, "{still}");
        assert!(figure(&moving, "moves_per_task") > 0.1 && still["moves_per_task"] == 0.0);
    }
    assert_eq!(simulate(&sandbox, "--graph path:1").get("seconds"), None);
}

#[test]
fn the_flags_of_a_timed_job_set_its_ideal() {
    let sandbox = Sandbox::new();
    for (flags, ideal) in [
        ("", "the ideal is 42.0 s"),
        ("--task-ms 1000 --lengths 9", "the ideal is 4.2 s"),
        ("--workers 3 --speeds 4", "the ideal is 56.0 s"),
        ("--workers 3 --speeds 4 --log-speeds", "the ideal is 60.0 s"),
        ("--workers 3 --slots 1,4", "the ideal is 70.0 s"),
    ] {
        let line = format!("simulate --graph bipartite:42:1 --timed --trials 1 {flags}");
        let text = sandbox.run(&line).ok().text();
        assert!(text.contains(ideal), "{flags}: {text}");
    }
}

#[test]
fn a_sweep_counts_its_cases_by_their_endings() {
    let sweeps = ["", "--voted", "--timed", "--timed --voted"].map(|more| {
        let found = simulate(&Sandbox::new(), &format!("--sweep 10 --seed 500 {more}"));
        let endings = found["endings"].as_object().unwrap().values();
        assert_eq!(endings.map(|cases| cases.as_u64().unwrap()).sum::<u64>(), 10, "{found}");
        found
    });
    assert!(sweeps.windows(2).all(|pair| pair[0] != pair[1]), "{sweeps:?}");
}

#[test]
fn a_graph_file_may_have_a_byte_order_mark_floats_and_other_keys() {
    let sandbox = Sandbox::new();
    let text = "\u{feff}{\"name\": \"Zoë\",\r\n \"preds\": [[], [0.0], [1, 0, 1]]}\r\n";
    sandbox.write("utf8.json", text);
    sandbox.write("utf16.json", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    for name in ["utf8.json", "utf16.json"] {
        let found = simulate(&sandbox, &format!("--graph file:{name} --trials 1"));
        assert_eq!((figure(&found, "tasks"), figure(&found, "levels")), (3.0, 3.0));
    }
}

#[test]
fn a_bad_graph_file_is_refused_with_its_name_and_the_cause() {
    let sandbox = Sandbox::new();
    for (content, cause) in [
        ("", "must hold a JSON object"),
        ("[[[], [0]]]", "must hold a JSON object"),
        ("{\0}\0", "not UTF-8"),
        (r#"{"edges": []}"#, "missing field `preds`"),
        (r#"{"preds": []}"#, "it has 0 tasks"),
        (r#"{"preds": [[], [1]]}"#, "task 1 reads task 1, which does not come before it"),
        ("{\"preds\": [[],\n[-1]]}", "-1.0 is not the number of a task at line 2"),
        (r#"{"preds": [[], [0.5]]}"#, "0.5 is not the number of a task"),
        (r#"{"preds": [[], [0]"#, "line 1 column 18"),
    ] {
        sandbox.write("bad.json", content);
        sandbox.run("simulate --graph file:bad.json").fails(2, &["bad.json: ", cause]);
    }
    sandbox.run("simulate --graph bad.json").fails(2, &["write file:bad.json"]);
    sandbox.run("simulate --graph file:none.json").fails(2, &["none.json: No such file"]);
}

#[test]
fn bad_flags_are_refused_before_anything_large_is_built() {
    let sandbox = Sandbox::new();
    for (flags, cause) in [
        ("--graph ring:5", "there is no such graph"),
        ("--graph path:ten", "`ten` is not a whole number"),
        ("--graph path:0", "it has 0 tasks"),
        ("--graph path:4000000000", "must have 1 to 4000000"),
        ("--graph bipartite:100000:2", "it has 10000000000 edges"),
        ("--graph sort:12:1", "power of two"),
        ("--graph matmul:2:70000", "at most 65535 relays"),
        ("--graph path:3 --beta 1.5", "from 0 to 1"),
        ("--graph path:3 --beta 0/0", "from 0 to 1"),
        ("--graph path:3 --workers 0", "--workers must be from 1"),
        ("--graph path:3 --relays 2", "--relays needs --shape paper"),
        ("--sweep 5 --beta 0.1", "cannot be used with"),
        ("--sweep 5 --liars 1", "cannot be used with"),
        ("--graph path:3 --voted", "cannot be used with"),
        ("--graph path:3 --liars 1 --listed 2", "cannot be used with"),
        ("--graph path:3 --churn 0.1", "--liars <N>"),
        ("--graph path:3 --strategy late", "--strategy late needs --liars"),
        ("--graph path:3 --liars 3 --workers 3", "--liars 3 needs 4 workers, and the pool has 3"),
        ("--graph path:3 --liars 4294967295", "needs 4294967296 workers"),
        ("--graph path:3 --liars 1 --workers 0", "--workers must be from 1"),
        ("--graph path:3 --liars 1 --risk -1", "from 0 to 1"),
        ("--graph path:3 --liars 1 --churn 0.9", "--churn must be from 0 to 0.8"),
        ("--graph path:3 --speeds 10", "--timed"),
        ("--graph path:3 --strategy hoard", "--strategy hoard needs --timed"),
        ("--graph path:3 --timed --strategy wait", "--timed has no strategy wait"),
        ("--graph path:3 --timed --crash 0.1", "cannot be used with"),
        ("--graph path:3 --timed --speeds nan", "--speeds must be from 1"),
        ("--graph path:3 --timed --slots 2,0", "--slots must be from 1 to 256, not 0"),
        ("--graph path:3 --timed --task-ms 0", "--task-ms must be from 1"),
        ("--sweep 5 --timed --speeds 2", "cannot be used with"),
    ] {
        sandbox.run(&format!("simulate {flags}")).fails(2, &[cause]);
    }
}
