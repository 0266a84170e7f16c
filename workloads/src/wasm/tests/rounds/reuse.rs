//! Which results are used again.

use super::*;

#[test]
fn only_what_depends_on_a_change_runs() {
    let (folder, command) = (pipeline(), Command::new());
    command.run(&folder, PIPELINE);
    let story = command.run(&folder, PIPELINE);
    assert_eq!((story.reused.len(), story.plans.len()), (9, 0));
    let folder = folder.with("in/b", "two");
    assert_eq!(command.run(&folder, PIPELINE).ran, ["files/b", "joined", "last", "other"]);
    let folder = folder.with("text.txt", "more");
    assert_eq!(command.run(&folder, PIPELINE).ran, ["last"]);
    assert_as_whole(&folder, PIPELINE);
}

#[test]
fn all_that_a_task_can_see_is_in_its_key() {
    let job = "#\ninputs = { a = 'in/a', b = 'in/b', same = 'in/a', data = 'in' }
        [tasks.t]\nmodule = 'cat.wat'\ninputs = ['a', 'b']\ncheck = 'echo.wat'\neach = [1]\n";
    let (folder, command) = (pipeline().with("1", ""), Command::new());
    command.run(&folder, job);
    for (old, new) in [
        ("#", "sandbox = 1"),
        ("tasks.t", "tasks.u"),
        ("module = 'cat.wat'", "module = 'echo.wat'"),
        ("check = 'echo.wat'", "check = 'cat.wat'"),
        ("check = 'echo.wat'", ""),
        ("['a', 'b']", "['b', 'a']"),
        ("['a', 'b']", "['same', 'b']"),
        ("b = 'in/b'", "b = 'in/c'"),
        ("each = [1]", "each = [2]"),
        ("each = [1]", "each_file = '1'"),
        ("each = [1]", ""),
        ("each = [1]", "each = [1]\nargs = ['x']"),
        ("each = [1]", "each = [1]\nenv.X = 1"),
        ("each = [1]", "each = [1]\nmounts.'/x' = 'a'"),
        ("each = [1]", "each = [1]\noutput_dir = true"),
        ("each = [1]", "each = [1]\ncheck_inputs = []"),
        ("each = [1]", "each = [1]\ncheck_inputs = ['a']"),
    ] {
        assert_eq!(command.run(&folder, &job.replace(old, new)).ran.len(), 1, "{new}");
    }
    for (old, new) in [("a = 'in/a', b", "a = './in/a', b"), ("each = [1]", "each = ['1']")] {
        assert_eq!(command.run(&folder, &job.replace(old, new)).reused.len(), 1, "{new}");
    }
}

#[test]
fn a_raised_limit_voids_only_a_result_that_met_it() {
    let greedy = module("", "(call $out (memory.grow (i32.const 20)))");
    let (folder, command) = (Folder::new().with("greedy.wat", greedy), Command::new());
    let ran = |limits: &str| {
        let job = format!(
            "limits = {{ {limits} }}\ntasks.modest.module = 'echo.wat'\ntasks.greedy.module = 'greedy.wat'"
        );
        let ran = command.run(&folder, &job).ran.join(" ");
        assert_as_whole(&folder, &job);
        ran
    };
    assert_eq!(ran("memory = '1MiB', fuel = 1e6, output = 99"), "modest greedy");
    assert_eq!(ran("memory = '1MiB', fuel = 'unlimited', output = 100"), "");
    assert_eq!(ran("memory = '2MiB', fuel = 1e6, output = 99"), "greedy");
    assert_eq!(ran("memory = '3MiB', fuel = 1e6, output = 99"), "");
    for lower in [
        "'64KiB', fuel = 1e6, output = 99",
        "'1MiB', fuel = 1e5, output = 99",
        "'1MiB', fuel = 1e6, output = 98",
    ] {
        assert_eq!(ran(&format!("memory = {lower}")), "modest greedy", "{lower}");
    }
}

#[test]
fn a_result_is_reused_only_where_no_more_is_asked() {
    let folder = pipeline();
    let against = |liars| Command::new().with(|it| it.assurance.liars = Some(liars));
    let short_lists = against(2).with(|it| it.layout.relays = Some(0));
    for (command, reused) in [
        (against(0), 0),
        (against(0), 9),
        (against(1), 0),
        (short_lists.clone(), 0),
        (short_lists, 9),
        (against(2), 0),
        (against(1), 9),
    ] {
        assert_eq!(command.run(&folder, PIPELINE).reused.len(), reused);
    }
}

#[test]
fn a_strong_result_is_not_reused_on_top_of_a_weak_one() {
    let job =
        "tasks.first.module = 'echo.wat'\ntasks.last = { module = 'cat.wat', inputs = ['first'] }";
    let (folder, weak) = (Folder::new(), Command::new().with(|it| it.assurance.liars = Some(0)));
    Command { arrivals: 1, ..weak.clone() }.run(&folder, job);
    assert_eq!(weak.run(&folder, job).promise, Some((0, 0.0)));
    assert_eq!(Command::new().run(&folder, job).ran, ["first", "last"]);
}

#[test]
fn the_risks_of_reused_results_add_up_unless_a_count_sealed_them() {
    let sweep = |cases: &str| format!("tasks.t = {{ module = 'echo.wat', each = [{cases}] }}");
    for (rests_on_lead, reused) in [(false, 3), (true, 2)] {
        let (folder, command) = (Folder::new(), Command { rests_on_lead, ..Command::new() });
        for case in ["1", "2", "3"] {
            command.run(&folder, &sweep(case));
        }
        let story = command.run(&folder, &sweep("1, 2, 3"));
        assert_eq!(story.reused.len(), reused);
        assert_eq!(
            story.promise.map(|(_, risk)| risk > 0.9e-6 && risk <= 1e-6),
            Some(rests_on_lead)
        );
        let strict = command.with(|it| it.assurance.risk = 1e-12);
        assert_eq!(strict.run(&folder, &sweep("1")).ran.len(), usize::from(rests_on_lead));
    }
}

#[test]
fn a_command_that_is_void_takes_back_its_own_results_and_no_others() {
    let (folder, command) = (pipeline(), Command::new());
    Command { arrivals: 2, ..command.clone() }.run(&folder, PIPELINE);
    let mut rounds = command.open(&folder, PIPELINE).0;
    let round = rounds.next(&command.layout).unwrap().unwrap();
    command.work(&round, &mut Vec::new()).into_iter().for_each(|it| round.keeper.keep(it).unwrap());
    rounds.void().unwrap();
    assert_eq!(command.run(&folder, PIPELINE).reused, ["files/a", "files/b"]);
}

#[test]
fn logs_come_from_the_journal_too() {
    let loud = module("", "(call $say (i32.const 2) (i32.const 100) (i32.const 3))");
    let folder = Folder::new().with("loud.wat", loud);
    for (logs, reused) in [("logs", 0), ("more logs", 1)] {
        let command = Command::new().with(|it| it.options.logs = Some(folder.path(logs)));
        assert_eq!(command.run(&folder, "tasks.t.module = 'loud.wat'").reused.len(), reused);
        assert_eq!(fs::read(folder.path(logs).join("t.stderr")).unwrap(), [0; 3]);
    }
}

#[test]
fn a_result_that_only_workers_have_checked_is_not_passed_off_as_checked_here() {
    let job = "tasks.t = { module = 'echo.wat', check = 'echo.wat', check_inputs = [] }";
    let (folder, sealing) =
        (Folder::new(), Command::new().with(|it| it.options.keeps_going = true));
    let read = format!("{job}\ntasks.voted = {{ module = 'cat.wat', inputs = ['t'] }}");
    for (command, job, reused) in [
        (&sealing, job, 0),
        (&sealing, job, 1),
        (&Command::new(), &read, 1),
        (&Command::new(), job, 0),
        (&Command::new(), job, 1),
    ] {
        assert_eq!(command.run(&folder, job).reused.len(), reused);
    }
}

#[test]
fn the_results_of_an_earlier_command_can_be_voided_by_the_tag_of_its_job() {
    let (folder, command) = (pipeline(), Command::new());
    let mut rounds = command.open(&folder, PIPELINE).0;
    let round = rounds.next(&command.layout).unwrap().unwrap();
    round.keeper.keep(command.work(&round, &mut Vec::new()).remove(0)).unwrap();
    drop(rounds);
    let mut journal = Journal::cache(&folder.path("journal"), None).unwrap();
    assert_eq!(
        [!round.tag, round.tag].map(|tag| journal.void_earlier(tag).unwrap()),
        [false, true]
    );
    assert!(command.run(&folder, PIPELINE).reused.is_empty());
}

#[test]
fn a_digest_does_not_stand_for_a_result_that_another_run_might_not_give() {
    let job = "tasks.first = { module = 'echo.wat', check = 'echo.wat' }
        tasks.last = { module = 'cat.wat', inputs = ['first'] }";
    let (folder, command) = (Folder::new(), Command::new());
    Command { shown: Shown::Digests, ..command.clone() }.run(&folder, job);
    assert_eq!(files(&folder.path("journal")).len(), 0);
    command.run(&folder, job);
    let (name, mut data) = files(&folder.path("journal")).pop_first().unwrap();
    data[0] ^= 1;
    fs::write(folder.path("journal").join(name), data).unwrap();
    assert_eq!(command.run(&folder, job).ran, ["first", "last"]);
}

#[test]
fn a_reader_of_an_unsealed_result_is_tied_to_the_check_that_it_passed() {
    let job = "tasks.first = { module = 'echo.wat', check = 'echo.wat', check_inputs = [] }
        tasks.last = { module = 'cat.wat', inputs = ['first'] }";
    let (folder, command) = (Folder::new(), Command::new().of_jobs_up_to(1));
    command.run(&folder, job);
    let other = job.replace("check = 'echo.wat'", "check = 'cat.wat'");
    assert_eq!(command.run(&folder, &other).ran, ["first", "last"]);
}
