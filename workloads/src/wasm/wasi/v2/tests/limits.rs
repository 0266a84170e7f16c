//! What files may cost a task, and what a task may cost its host.

use super::*;

#[test]
fn files_and_linear_memory_share_one_limit_and_freed_space_comes_back() {
    for is_write_refused in [false, true] {
        let mut guest = Guest::new(with_memory(10_000, world(&[])));
        assert!(guest.process.grow_memory(4_000, true));
        assert!(!guest.process.grow_memory(9_000, false));
        let fd = guest.open("f", CREATE, WRITE).unwrap();
        guest.resize(fd, 6_000 - ENTRY_BYTES).and(guest.unlink("f")).unwrap();
        guest.resize(fd, 6_000).unwrap();
        assert!(!guest.tree().space.has_refused);
        if is_write_refused {
            assert_eq!([guest.resize(fd, 6_001), guest.mkdir("d")], [Err(NOSPC); 2]);
        } else {
            assert!(!guest.process.grow_memory(4_001, true));
        }
        guest.close(fd);
        assert!(guest.process.grow_memory(10_000, true));
        assert!(guest.process.end(Cause::Exit(1)).result.unwrap_err().memory_refused);
    }
}

#[test]
fn a_write_of_several_buffers_reports_those_that_fit() {
    let mut guest = Guest::new(with_memory(ENTRY_BYTES + 10, world(&[])));
    let fd = guest.open("f", CREATE, WRITE).unwrap();
    guest.put(100, [BUFFER | 6 << 32; 2].map(u64::to_le_bytes).as_flattened());
    let mut write = || guest.call("fd_write", &[N(fd), N(100), N(2), N(OUT)]);
    assert_eq!([write(), write()], [Ok(6), Err(NOSPC)]);
}

#[test]
fn copying_and_clearing_cost_fuel_once_and_a_refusal_costs_none() {
    let mut guest = Guest::new(world(&[("f", file(&"x".repeat(100_000)))]));
    let fd = guest.open("f", 0, WRITE).unwrap();
    let mut thousands = |position| {
        let answer = guest.seek(fd, position).and(guest.write(fd, "y"));
        (answer, guest.fuel / 1000)
    };
    assert_eq!([thousands(0), thousands(1)], [(Ok(()), 100), (Ok(()), 0)]);
    assert_eq!([thousands(300_000), thousands(i64::MAX as u64)], [(Ok(()), 200), (Err(NOSPC), 0)]);
    assert_eq!(guest.act("fd_allocate", &[N(fd), N(u64::MAX), N(u64::MAX)]), Err(NOSPC));
}

#[test]
fn links_cannot_make_a_long_walk_cheap_or_endless() {
    let mut guest = Guest::new(world(&[]));
    guest.symlink(&format!("{}a", "./".repeat(2000)), "a").unwrap();
    assert_eq!(guest.load("a"), Err(LOOP));
    assert!(guest.fuel > 40 * 4000, "{}", guest.fuel);
    guest.symlink(&format!("b{}", "/b".repeat(2000)), "b").unwrap();
    assert_eq!(guest.load("b"), Err(NAMETOOLONG));
}

#[test]
fn folders_of_any_depth_are_no_burden() {
    let mut guest = Guest::new(World { out: Out::Writable, ..world(&[]) });
    let deepest = guest.open("out", FOLDER, 0).unwrap();
    for _ in 0..100_000 {
        guest.act("path_create_directory", &[N(deepest), T("d")]).unwrap();
        let next = guest.open_at(deepest, "d", FOLDER, 0).unwrap();
        guest.act("fd_renumber", &[N(next), N(deepest)]).unwrap();
    }
    guest.mkdir("e").unwrap();
    assert_eq!(guest.act("path_rename", &[N(ROOT), T("e"), N(deepest), T("e")]), Err(NAMETOOLONG));
    let failure = guest.process.end(Cause::Exit(0)).result.unwrap_err();
    assert!(failure.detail.ends_with("which is a path of more than 1023 bytes"), "{failure:?}");
}

#[test]
fn descriptors_run_out_and_nodes_are_used_again() {
    let mut guest = Guest::new(world(&[]));
    let count = guest.tree().nodes.len();
    (0..100).for_each(|_| guest.save("f", "x").and(guest.unlink("f")).unwrap());
    assert_eq!(guest.tree().nodes.len(), count + 1);
    let last = (0..30_000).map_while(|_| guest.open(".", 0, 0).ok()).last();
    assert_eq!(
        (last, guest.save("f", ""), guest.stat("f")),
        (Some(19_999), Err(MFILE), Err(NOENT))
    );
}

#[test]
fn asking_for_preopens_earns_fuel_only_once() {
    let mut guest = Guest::new(world(&[]));
    let fuel =
        [(); 2].map(|()| guest.call("fd_prestat_get", &[N(ROOT), N(OUT)]).map(|_| guest.fuel));
    assert_eq!(fuel, [Ok(0), Ok(508)]);
}

#[test]
fn one_read_of_randomness_is_bounded_however_its_buffers_overlap() {
    let mut guest = Guest::new(world(&[]));
    let fd = guest.open("dev/urandom", 0, READ).unwrap();
    guest.put(1000, [(BUFFER | 40_000 << 32).to_le_bytes(); 1024].as_flattened());
    assert_eq!(guest.call("fd_read", &[N(fd), N(1000), N(1024), N(OUT)]), Ok(32 << 20));
}

#[test]
fn what_the_host_cannot_allocate_is_no_answer_for_the_program() {
    let mut guest = Guest::new(with_memory(u64::MAX, world(&[])));
    let fd = guest.open("f", CREATE, WRITE).unwrap();
    assert_eq!(guest.resize(fd, 1 << 62), Err(Fault::Host));
}
