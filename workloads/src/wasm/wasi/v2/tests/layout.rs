//! What a program finds when it starts, and what is taken from it when it ends.

use super::*;
use crate::wasm::failure::Failure;

fn sweep() -> Content {
    Content::Cases(named(&[("2", file("two")), ("1", file("")), ("10", file("ten"))]))
}

fn preopens(world: World) -> Vec<String> {
    let mut guest = Guest::new(world);
    Vec::from_iter((ROOT..).map_while(|fd| {
        let length = guest.call("fd_prestat_get", &[N(fd), N(OUT)]).ok()? >> 32;
        guest.act("fd_prestat_dir_name", &[N(fd), N(BUFFER), N(length)]).unwrap();
        Some(guest.text(BUFFER, length))
    }))
}

fn refusal(world: World) -> Failure {
    Process::new(world, 0).err().unwrap()
}

#[test]
fn the_preopens_come_in_a_fixed_order_and_the_root_leads_to_them_unlisted() {
    let libraries = named(&[("lib", folder(&["a=1"]))]);
    let full = || World { out: Out::Writable, libraries: libraries.clone(), ..world(&[]) };
    assert_eq!(preopens(world(&[])), ["/", "/in", "/tmp"]);
    assert_eq!(preopens(full()), ["/", "/out", "/in", "/tmp", "/proctor"]);
    let mut guest = Guest::new(full());
    assert_eq!(guest.save("tmp/../../tmp/x", "1"), Err(NOTCAPABLE));
    guest.save("out/../tmp/x", "1").and(guest.rename("/tmp/x", "out/y")).unwrap();
    assert_eq!(guest.save("proctor/lib/a", ""), Err(ROFS));
    assert!(guest.open_at(5, "../out/y", 0, WRITE).is_ok());
    assert_eq!(guest.open_at(5, "/y", 0, 0), Err(NOTCAPABLE));
    assert_eq!(guest.snapshot("/"), [""; 0]);
    assert_eq!(guest.snapshot("/proctor"), ["lib", "lib/a=1"]);
}

#[test]
fn a_mount_covers_what_is_at_its_path_and_makes_its_parents() {
    let inputs = [("a", file("A")), ("b", folder(&["a=B", "l>a", "s", "s/x=X"])), ("c", sweep())];
    let mounts = [("/", 1), ("/l/m/n", 0), ("/s", 0), ("/tmp", 2), ("/tmp/1", 0), ("/out/o", 0)];
    let mut guest =
        Guest::new(with_mounts(&mounts, World { out: Out::Writable, ..world(&inputs) }));
    let root = ["a=B", "c", "c/1=", "c/10=ten", "c/2=two", "l", "l/m", "l/m/n=A", "s=A"];
    assert_eq!(guest.snapshot("/"), root);
    assert_eq!(guest.snapshot("/tmp"), ["1=A", "10=ten", "2=two"]);
    assert_eq!(guest.snapshot("/out"), ["o=A"]);
    assert_eq!(guest.charge_bytes(), (4 + 5 + 3 + 1) * ENTRY_BYTES + 1);
}

#[test]
fn odd_specs_have_an_outcome() {
    for path in ["/", "/tmp"] {
        let failure = refusal(with_mounts(&[(path, 0)], world(&[("a", file(""))])));
        assert_eq!(failure.cause, Cause::Input);
        assert!(failure.detail.starts_with("only a folder can be mounted"), "{failure:?}");
    }
    let inputs = [("in", file("1")), ("in", file("2")), ("tmp", file("3"))];
    let mut guest = Guest::new(with_mounts(&[("/out/x", 2), ("/tmp/y", 0)], world(&inputs)));
    assert_eq!(guest.snapshot("/"), ["in=1", "out", "out/x=3", "tmp=3"]);
    assert!(guest.open_at(5, "y", 0, 0).is_ok());
    let check = World { out: Out::Result(folder(&["r=R"])), ..world(&inputs) };
    let mut guest = Guest::new(with_mounts(&[("/out", 0), ("/out/x", 0)], check));
    assert_eq!(guest.snapshot("/out"), ["result", "result/r=R"]);
    assert_eq!(guest.save("/out/result/r", ""), Err(ROFS));
}

#[test]
fn stdin_is_the_files_of_the_first_input_end_to_end() {
    let cases = named(&[("z", folder(&["a=1", "d", "d/b=2", "l>a"])), ("y", folder(&["c=3"]))]);
    let mut guest = Guest::new(world(&[("s", Content::Cases(cases)), ("t", file("no"))]));
    assert_eq!(guest.read(0).unwrap(), "123");
}

#[test]
fn folders_and_mounts_count_in_each_place_and_what_sandbox_1_has_is_free() {
    let plain = [("f", file("text")), ("s", sweep())];
    assert_eq!(Guest::new(with_memory(0, world(&plain))).charge_bytes(), 0);
    let mounted = || {
        with_mounts(&[("/m", 0), ("/n", 1)], world(&[("d", folder(&["a", "b"])), ("s", sweep())]))
    };
    let needed_bytes = (2 + 2 + 3 + 4) * ENTRY_BYTES;
    assert_eq!(Guest::new(with_memory(needed_bytes, mounted())).charge_bytes(), needed_bytes);
    let failure = Process::new(with_memory(needed_bytes, mounted()), 1).err().unwrap();
    assert_eq!(failure.cause, Cause::Input);
    assert!(failure.detail.contains("memory = \"5632B\""), "{failure:?}");
}

/// What a program that is written for sandbox 1 learns, and the fuel for each call.
fn reading(sandbox: Sandbox) -> Vec<(String, u64)> {
    let inputs = world(&[("s", sweep()), ("f", file("text"))]);
    let mut guest = Guest::new(World { sandbox, out: Out::Result(file("42")), ..inputs });
    let mut seen = Vec::new();
    macro_rules! note {
        ($($answer:expr),*) => { $(seen.push((format!("{:?}", $answer), guest.fuel));)* };
    }
    note!(guest.read(0), guest.read(0), guest.seek(0, 2), guest.write(1, "x"), guest.read(1));
    note!(guest.stat("s/../f").map(|stat| stat[2..].to_vec()), guest.stat("f/"), guest.stat("x"));
    let inputs = if sandbox == Sandbox::V1 { ROOT } else { 5 };
    for (fd, path) in [(inputs, "f"), (inputs, "s"), (inputs, "s/10"), (4, "result"), (4, ".")] {
        let stat = guest.call("path_filestat_get", &[N(fd), N(0), T(path), N(OUT)]);
        note!(stat.map(|_| guest.words::<8>(OUT)));
    }
    let s = guest.open("s", FOLDER, 0).unwrap();
    for (fd, path) in [(ROOT, "f"), (s, "../f"), (s, "2"), (4, "result")] {
        let opened = guest.open_at(fd, path, 0, !WRITE);
        note!(opened.is_ok(), guest.read(opened.unwrap()));
    }
    for cookie in 0..6 {
        note!(guest.entry(ROOT, cookie), guest.entry(s, cookie));
    }
    seen
}

#[test]
fn a_program_for_sandbox_1_reads_the_same_for_no_more_fuel() {
    for (old, new) in reading(Sandbox::V1).into_iter().zip(reading(Sandbox::V2)) {
        assert!(new.0 == old.0 && new.1 <= old.1, "{new:?} was {old:?}");
    }
}

/// With room for a result of `output_bytes`.
fn writer(output_bytes: u64, keeps_logs: bool) -> Guest {
    let limits = Limits { output_bytes, ..Limits::default() };
    let mut guest = Guest::new(World { out: Out::Writable, limits, keeps_logs, ..world(&[]) });
    guest.save("out/b", "B").and(guest.mkdir("out/a")).and(guest.link("out/b", "out/a/c")).unwrap();
    guest.write(1, &"x".repeat(5000)).and(guest.write(2, "note")).unwrap();
    guest
}

#[test]
fn the_result_is_out_within_the_limit_and_stdout_is_only_a_log() {
    let expected = value(&["a", "a/c=B", "b=B"]);
    for keeps_logs in [false, true] {
        let run = writer(expected.len() as u64, keeps_logs).process.end(Cause::Exit(0));
        assert_eq!(run.result.unwrap(), expected);
        assert_eq!(run.logs.stdout.map(|log| log.len()), keeps_logs.then_some(5000));
        assert_eq!(run.logs.stderr.is_empty(), !keeps_logs);
    }
    let run = writer(expected.len() as u64 - 1, false).process.end(Cause::Exit(0));
    let failure = Failure { stderr_tail: b"note".into(), ..Failure::new(Cause::Output) };
    assert_eq!(run.result, Err(failure));
    assert_eq!(
        writer(999, false).process.end(Cause::Exit(1)).result.unwrap_err().cause,
        Cause::Exit(1)
    );
}

#[test]
fn a_link_that_leads_out_of_the_result_is_named() {
    let mut guest = writer(999, false);
    guest.symlink("../../tmp", "out/a/x").unwrap();
    let failure = guest.process.end(Cause::Exit(0)).result.unwrap_err();
    assert_eq!(failure.cause, Cause::Result);
    assert_eq!(failure.detail, "/out has `a/x`, which is a link that may lead out of it");
}
