//! What each call does, where POSIX or WASI's test suite is exact about it.

use super::*;

/// With the folder `d`, the files `f` and `d/g`, and the read-only `/in/f`.
fn guest() -> Guest {
    Guest::new(world(&[("f", file("text")), ("d", folder(&["g=more"]))]))
}

impl Guest {
    /// Type and flags, own rights, and inherited rights.
    fn fdstat(&mut self, fd: u64) -> [u64; 3] {
        self.call("fd_fdstat_get", &[N(fd), N(OUT)]).unwrap();
        self.words(OUT)
    }

    /// The byte count of a descriptor's event.
    fn poll(&mut self, fd: u64, kind: u64) -> Result<u64, Fault> {
        self.put(1000, [7, kind, fd, 0, 0, 0].map(u64::to_le_bytes).as_flattened());
        assert_eq!(self.call("poll_oneoff", &[N(1000), N(BUFFER), N(1), N(OUT)])?, 1);
        let [user_data, error_and_kind, bytes] = self.words(BUFFER);
        assert_eq!((user_data, error_and_kind), (7, kind << 16));
        Ok(bytes)
    }
}

#[test]
fn a_path_stays_within_a_folder_that_the_program_opened() {
    let mut guest = guest();
    guest.mkdir("d/e").and(guest.symlink("../f", "d/up")).unwrap();
    let d = guest.open("d", FOLDER, 0).unwrap();
    assert!(guest.open_at(d, "e/.//../e/..///./g", 0, 0).is_ok());
    for path in ["/g", "..", "e/../../d/g", "./../f", "up"] {
        assert_eq!(guest.open_at(d, path, 0, 0), Err(NOTCAPABLE), "{path}");
    }
    assert_eq!(guest.load("d/up").unwrap(), "text");
}

#[test]
fn a_slash_at_the_end_asks_for_a_folder() {
    let mut guest = guest();
    assert_eq!(guest.open("f//", 0, 0), Err(NOTDIR));
    assert_eq!(guest.open("new/", CREATE, 0), Err(ISDIR));
    assert_eq!([guest.unlink("f/"), guest.unlink("d/")], [Err(NOTDIR), Err(ISDIR)]);
    assert_eq!([guest.rmdir("f/"), guest.rename("f", "new/")], [Err(NOTDIR); 2]);
    assert_eq!([guest.link("f", "new/"), guest.symlink("f", "new/")], [Err(NOENT); 2]);
    assert_eq!([guest.symlink("x", "d/"), guest.symlink("x", "f/")], [Err(EXIST), Err(NOTDIR)]);
    assert_eq!([guest.mkdir("a/"), guest.rename("a/", "b//"), guest.rmdir("b/")], [Ok(()); 3]);
    guest.symlink("d", "l").unwrap();
    assert_eq!(["l", "l/"].map(|path| guest.stat(path).unwrap()[2]), [7, 3]);
}

#[test]
fn each_refusal_has_the_error_number_of_posix() {
    let mut guest = guest();
    guest.mkdir("e").and(guest.symlink("loop", "loop")).and(guest.symlink("x", "l")).unwrap();
    let no_follow = [N(ROOT), N(0), T("l"), N(0), N(0), N(0), N(0), N(OUT)];
    let refusals = [
        (guest.open("loop", 0, 0).map(drop), LOOP),
        (guest.act("path_open", &no_follow), LOOP),
        (guest.open("l", CREATE | EXCLUSIVE, 0).map(drop), EXIST),
        (guest.open("d", 0, READ | WRITE).map(drop), ISDIR),
        (guest.open("f\0", 0, 0).map(drop), NOENT),
        (guest.mkdir("f\0"), INVAL),
        (guest.mkdir(&"n".repeat(256)), NAMETOOLONG),
        (guest.symlink("/f", "new"), PERM),
        (guest.link("d", "new"), PERM),
        (guest.link("f", "l"), EXIST),
        (guest.link("in/f", "new"), XDEV),
        (guest.rmdir("d"), NOTEMPTY),
        (guest.rmdir("e/."), INVAL),
        (guest.rmdir("tmp"), BUSY),
        (guest.rename("e", "tmp"), BUSY),
        (guest.rename("e", "d"), NOTEMPTY),
        (guest.rename("d", "d/new"), INVAL),
        (guest.rename("f", "e"), ISDIR),
        (guest.rename("e", "f"), NOTDIR),
        (guest.seek(ROOT, 0), ISDIR),
        (guest.seek(1, 0), SPIPE),
        (guest.write(0, "x"), BADF),
        (guest.act("sock_shutdown", &[N(99), N(0)]), BADF),
        (guest.act("sock_shutdown", &[N(1), N(0)]), NOTSOCK),
    ];
    for (row, (answer, fault)) in refusals.into_iter().enumerate() {
        assert_eq!(answer, Err(fault), "row {row}");
    }
}

#[test]
fn nothing_changes_what_is_read_only() {
    let mut guest = guest();
    let f = guest.open("in/f", 0, READ).unwrap();
    let answers = [
        guest.save("in/f", ""),
        guest.save("in/d/new", ""),
        guest.open("in/f", 0, WRITE).map(drop),
        guest.mkdir("in/new"),
        guest.unlink("in/d/g"),
        guest.rename("in/f", "new"),
        guest.rename("f", "in/new"),
        guest.link("f", "in/new"),
        guest.symlink("f", "in/new"),
        guest.resize(f, 0),
        guest.act("fd_filestat_set_times", &[N(f), N(1), N(1), N(5)]),
    ];
    assert_eq!(answers, [Err(ROFS); 11]);
    guest.save("d/g", "new").and(guest.unlink("f")).unwrap();
    assert_eq!(guest.snapshot("in"), ["d", "d/g=more", "f=text"]);
}

#[test]
fn rights_tell_what_a_descriptor_can_do_and_only_shrink() {
    let mut guest = guest();
    for (asked, granted) in [(0, READ), (READ, READ), (WRITE, WRITE), (!0, READ | WRITE)] {
        let fd = guest.open("f", 0, asked).unwrap();
        assert_eq!(guest.fdstat(fd)[1] & (READ | WRITE | rights::READDIR), granted);
        assert_eq!(guest.read(fd).err(), (granted & READ == 0).then_some(BADF));
        assert_eq!(guest.write(fd, "x").err(), (granted & WRITE == 0).then_some(BADF));
    }
    assert_eq!([ROOT, 4].map(|fd| guest.fdstat(fd)[2] & WRITE), [WRITE, 0]);
    let [_, own, inherited] = guest.fdstat(ROOT);
    assert_eq!(own & (rights::SEEK | rights::SET_SIZE | WRITE), 0);
    let mut set = |own, all| guest.act("fd_fdstat_set_rights", &[N(ROOT), N(own), N(all)]);
    assert_eq!(set(own & !rights::PATH_UNLINK_FILE, inherited & !WRITE), Ok(()));
    assert_eq!([set(own, 0), set(0, inherited)], [Err(NOTCAPABLE); 2]);
    assert_eq!([guest.unlink("f"), guest.save("f", "")], [Err(NOTCAPABLE); 2]);
}

#[test]
fn append_and_allocate_extend_a_file_and_pwrite_leaves_the_position() {
    let mut guest = guest();
    let f = guest.open("f", 0, READ | WRITE).unwrap();
    guest.put(BUFFER, b"N");
    let buffer = guest.buffer(1);
    guest.act("fd_pwrite", &[N(f), buffer, N(1), N(5), N(OUT)]).and(guest.write(f, "n")).unwrap();
    guest.act("fd_fdstat_set_flags", &[N(f), N(1)]).and(guest.write(f, "!")).unwrap();
    assert_eq!(guest.call("fd_tell", &[N(f), N(OUT)]), Ok(7));
    for (start, length) in [(6, 3), (1, 1)] {
        guest.act("fd_allocate", &[N(f), N(start), N(length)]).unwrap();
    }
    assert_eq!(guest.load("f").unwrap(), "next\0N!\0\0");
}

#[test]
fn times_come_from_the_clock_without_moving_it_and_a_link_has_its_own() {
    let mut guest = guest();
    guest.save("new", "x").and(guest.symlink("new", "l")).unwrap();
    assert_eq!(guest.call("clock_time_get", &[N(0), N(0), N(OUT)]), Ok(1000));
    guest.save("f", "x").and(guest.unlink("d/g")).unwrap();
    let times = ["in/f", "new", ".", "f", "d"].map(|path| guest.stat(path).unwrap()[5..7].to_vec());
    assert_eq!(times, [[0, 0], [1000, 1000], [0, 1000], [0, 2000], [0, 2000]]);
    let mut set = |follow, flags| {
        guest.act("path_filestat_set_times", &[N(ROOT), N(follow), T("l"), N(5), N(6), N(flags)])
    };
    assert_eq!([set(0, 4), set(1, 1 | 8), set(1, 4 | 3)], [Ok(()), Ok(()), Err(INVAL)]);
    assert_eq!(guest.stat("l").unwrap()[5..7], [1000, 6]);
    assert_eq!(guest.stat("new").unwrap()[5..7], [5, 2000]);
    assert_eq!(guest.call("clock_time_get", &[N(0), N(0), N(OUT)]), Ok(2000));
}

#[test]
fn a_listing_gives_each_name_once_while_they_are_removed_or_renamed() {
    let mut guest = Guest::new(world(&[]));
    let names = Vec::from_iter((10..60).map(|number| number.to_string()));
    names.iter().rev().for_each(|name| guest.save(name, "").unwrap());
    let (mut seen, mut cookie) = (Vec::new(), 0);
    while let Some((name, _, next)) = guest.entry(ROOT, cookie).filter(|_| seen.len() < 99) {
        match seen.len() {
            0 | 1 => {}
            count if count % 2 == 0 => guest.unlink(&name).unwrap(),
            _ => guest.rename(&name, &format!("{name}.old")).unwrap(),
        }
        seen.push(name);
        cookie = next;
    }
    assert_eq!(seen[2..], names);
    assert_eq!(guest.snapshot(".").len(), 25);
}

#[test]
fn a_folder_that_is_removed_while_open_takes_no_new_names() {
    let mut guest = guest();
    guest.mkdir("e").unwrap();
    let e = guest.open("e", FOLDER, 0).unwrap();
    guest.rmdir("e").unwrap();
    assert_eq!(guest.open_at(e, "new", CREATE, 0), Err(NOENT));
    assert_eq!(guest.act("path_rename", &[N(ROOT), T("f"), N(e), T("f")]), Err(NOENT));
}

#[test]
fn a_descriptor_can_take_the_number_of_a_preopen_and_the_lowest_is_used_again() {
    let mut guest = guest();
    let d = guest.open("d", FOLDER, 0).unwrap();
    guest.act("fd_renumber", &[N(d), N(ROOT)]).unwrap();
    assert_eq!(guest.act("fd_renumber", &[N(ROOT), N(d)]), Err(BADF));
    assert_eq!(guest.act("fd_prestat_get", &[N(ROOT), N(OUT)]), Err(BADF));
    guest.close(0);
    assert_eq!([(); 3].map(|()| guest.open("g", 0, 0).unwrap()), [0, d, d + 1]);
}

#[test]
fn polling_looks_at_the_descriptor() {
    let mut guest = guest();
    guest.seek(0, 1).unwrap();
    assert_eq!([guest.poll(0, 1), guest.poll(1, 2)], [Ok(3), Ok(0)]);
    for (fd, kind) in [(99, 1), (99, 2), (0, 2), (1, 1), (ROOT, 1)] {
        assert_eq!(guest.poll(fd, kind), Err(BADF), "{fd}");
    }
}

#[test]
fn devices_are_there_until_a_program_makes_its_own_dev() {
    let mut guest = guest();
    guest.save("/dev/null", "gone").and(guest.save("dev/stdout", "result")).unwrap();
    assert_eq!([guest.load("dev/null").unwrap(), guest.load("dev/stdin").unwrap()], ["", "text"]);
    assert_ne!(guest.load("dev/urandom"), guest.load("dev/urandom"));
    assert_eq!([guest.unlink("dev/null"), guest.link("dev/null", "n")], [Err(BUSY), Err(XDEV)]);
    guest.mkdir("dev").unwrap();
    assert_eq!(guest.load("dev/null"), Err(NOENT));
    assert_eq!(guest.process.end(Cause::Exit(0)).result.unwrap(), "result");
}
