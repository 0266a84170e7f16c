//! Folders as inputs and as results.

use crate::harness::{STRATEGIES, Sandbox};
use crate::programs::add_job;

/// With the text `aA`, creates the file of `/out` whose name is at `at`, and writes the text to it.
pub(crate) fn create(at: u32) -> String {
    format!(
        "(drop (call $open (i32.const 4) (i32.const 0) (i32.const {at}) (i32.const 1)
            (i32.const 1) (i64.const 64) (i64.const 0) (i32.const 0) (i32.const 12)))
         (call $say (i32.load (i32.const 12)))"
    )
}

#[test]
fn a_folder_goes_from_task_to_task_among_liars() {
    for strategy in STRATEGIES {
        let sandbox = Sandbox::new();
        add_job(&sandbox, "add", "aA", &create(16), "");
        add_job(&sandbox, "idle", "", "", "");
        std::fs::create_dir_all(sandbox.path("data/sub/empty")).unwrap();
        sandbox.write("data/sub/x", "mine");
        let job = "limits.fuel = 1e6
            inputs.data = 'data/'
            tasks.more = { module = 'add.wat', mounts = { '/out' = 'data' }, output_dir = true }
            tasks.last = { module = 'idle.wat', mounts = { '/out/in' = 'more' }, output_dir = true }";
        sandbox.write("job.toml", job);
        sandbox.run(&format!("run job.toml -o out --byzantine 0.3 --strategy {strategy}")).ok();
        assert_eq!(
            ["a", "sub/x"].map(|name| sandbox.text(&format!("out/last/in/{name}"))),
            ["aA", "mine"]
        );
        assert!(sandbox.path("out/last/in/sub/empty").is_dir() && !sandbox.path("data/a").exists());
    }
}

#[test]
fn a_result_with_names_that_could_merge_is_not_written() {
    let sandbox = Sandbox::new();
    add_job(&sandbox, "twins", "aA", &(create(16) + &create(17)), "output_dir = true");
    sandbox.run("run twins.toml").fails(2, &["is a folder", "add -o DIR"]);
    let exit = sandbox.run("run twins.toml -o out");
    exit.fails(1, &["out: nothing is written, as the result `twins` has `a` beside `A`"]);
    assert!(!sandbox.path("out").exists());
}
