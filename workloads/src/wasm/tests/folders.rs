//! Folders as values: from a disk, from a stranger, and back to a disk.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::sample::select;

use super::properties::{damaged, for_all};
use super::*;
use crate::Destination;
use crate::wasm::folder::{self, Entry, Flaw, Item, Packer, read};

const MAKER: &str = "tasks.t = { module = 'echo.wat', output_dir = true }";

/// The encoding as `docs/formats.md` gives it, with none of the packer's checks.
fn forge<'a>(entries: impl IntoIterator<Item = (u16, &'a str, Item<'a, &'a str>)>) -> Bytes {
    let text = |text: &str| [&(text.len() as u16).to_le_bytes(), text.as_bytes()].concat();
    let (mut contents, mut index) = (Vec::new(), Vec::new());
    for (depth, name, item) in entries {
        index.extend(depth.to_le_bytes());
        index.extend(text(name));
        match item {
            Item::File(content) => {
                contents.extend(content.bytes());
                index.push(0);
                index.extend((content.len() as u64).to_le_bytes());
            }
            Item::Folder => index.push(1),
            Item::Link(target) => index.extend([vec![2], text(target)].concat()),
        }
    }
    [b"PFLD\x01", &contents[..], &index, &(contents.len() as u64).to_le_bytes()].concat().into()
}

fn sample() -> Bytes {
    forge([
        (0, ".hidden", Item::File("h")),
        (0, "a", Item::Folder),
        (1, "empty", Item::Folder),
        (1, "up", Item::Link("../é 1:2")),
        (1, "x", Item::File("")),
        (0, "a.txt", Item::File("text")),
        (0, "é 1:2", Item::File("last")),
    ])
}

fn write(folder: &Folder, value: &Bytes) -> Result<(), Error> {
    let outputs = [(Slot { step: 0, port: 0 }, value.clone())].into();
    folder.plan(MAKER).workload.assemble(outputs, &Destination::Path(folder.path("deep/out")))
}

#[test]
fn a_folder_comes_back_from_the_disk_as_the_same_bytes() {
    let folder = Folder::new();
    write(&folder, &sample()).unwrap();
    assert_eq!(fs::read(folder.path("deep/out/t/a/up")).unwrap(), b"last");
    assert_eq!(read(&folder.path("deep/out/t")).unwrap(), sample());
    assert_eq!(folder::Folder::decode(&sample()).unwrap().contents(), "htextlast");
}

#[test]
fn a_hostile_result_is_refused_before_anything_is_written() {
    let (file, long) = (Item::File("x"), "n".repeat(255));
    let one = |name, item| forge([(0, name, item)]);
    let two = |first, second| forge([(0, first, file), (0, second, file)]);
    let out = "is a link that may lead out of it";
    let merged = "which some file systems take for one name";
    let folder = Folder::new();
    for (value, expected) in [
        (one("..", Item::Folder), "has `..`, which is no file's name"),
        (one("../x", file), "has `../x`, which is no file's name"),
        (one("/tmp/x", file), "has `/tmp/x`, which is no file's name"),
        (one("", file), "is no file's name"),
        (one("a\0", file), "has `a\\u{0}`, which is no file's name"),
        (one("..\\x", file), "is not a safe name"),
        (one("\x1b[2J", file), "has `\\u{1b}[2J`, which is not a safe name"),
        (one(".. ", file), "is not a safe name"),
        (one(&(long.clone() + "n"), file), "a name of more than 255 bytes"),
        (forge((0..5).map(|depth| (depth, &*long, Item::Folder))), "more than 1023 bytes"),
        (one("l", Item::Link("/etc")), out),
        (one("l", Item::Link("..")), out),
        (one("l", Item::Link("")), out),
        (forge([(0, "a", Item::Folder), (1, "l", Item::Link("./../..//x"))]), out),
        (forge([(0, "here", Item::Link(".")), (0, "l", Item::Link("here/.."))]), out),
        (forge([(0, "l", Item::Link(".")), (1, "through", file)]), "is not a folder"),
        (two("a", "a"), "has `a`, which is there twice"),
        (two("b", "a"), "out of order"),
        (two("README", "readme"), "has `readme` beside `README`, which some"),
        (two("e\u{301}", "é"), merged),
        (two("STRASSE", "straße"), merged),
        (two("a", "a."), merged),
        (two(".git", ".g\u{200c}it"), merged),
        (forge([(0, "A", Item::Link(".")), (0, "a", Item::Folder), (1, "x", file)]), merged),
        ("plain text".into(), "is not a folder"),
        ([&sample()[..5], b"!", &sample()[5..]].concat().into(), "is not a folder"),
    ] {
        let text = write(&folder, &value).unwrap_err().to_string();
        assert!(text.contains("nothing is written, as the result `t` "), "{text}");
        assert!(text.contains(expected), "{expected}: {text}");
        assert_eq!(fs::read_dir(folder.path("")).unwrap().count(), 4, "{text}");
    }
    // Namesakes in different folders are no twins.
    let cousins = [(0, "a", Item::Folder), (1, "X", file), (0, "b", Item::Folder), (1, "x", file)];
    write(&folder, &forge(cousins)).unwrap();
}

#[test]
fn millions_of_files_are_refused() {
    let names: Vec<String> = (0..=folder::MAX_ENTRIES).map(|at| format!("{at:07}")).collect();
    let value = |names: &[String]| forge(names.iter().map(|name| (0, &**name, Item::File(""))));
    assert!(folder::Folder::decode(&value(&names[1..])).is_ok());
    let folder = Folder::new();
    let text = write(&folder, &value(&names)).unwrap_err().to_string();
    assert!(text.ends_with("`t` has more than 1000000 files and folders"), "{text}");
    assert!(!folder.path("deep").exists());
}

#[test]
fn a_new_result_replaces_the_old_folder_and_loses_nothing_else() {
    let folder = Folder::new().with("deep/out/t/a.txt", "old").with("elsewhere/x", "mine");
    let names = || fs::read_dir(folder.path("deep/out")).unwrap().map(|it| it.unwrap().path());
    write(&folder, &sample()).unwrap();
    assert_eq!((names().count(), read(&folder.path("deep/out/t")).unwrap()), (1, sample()));

    let folder = &folder;
    fs::write(folder.path("deep/out/t/a/notes"), "mine").unwrap();
    write(folder, &sample()).unwrap();
    assert_eq!(read(&folder.path("deep/out/t")).unwrap(), sample());
    let attic = names().find(|path| !path.ends_with("t")).unwrap();
    assert_eq!(fs::read(attic.join("t/a/notes")).unwrap(), b"mine");

    #[cfg(unix)]
    {
        fs::remove_dir_all(folder.path("deep/out/t")).unwrap();
        std::os::unix::fs::symlink(folder.path("elsewhere"), folder.path("deep/out/t")).unwrap();
        write(folder, &sample()).unwrap();
        assert_eq!(read(&folder.path("elsewhere")).unwrap(), forge([(0, "x", Item::File("mine"))]));
    }
    let refusal = folder.plan(MAKER).workload.probe(&Destination::Stdout).unwrap_err();
    assert!(refusal.to_string().ends_with("is a folder, so it needs a place: add -o DIR"));
}

#[cfg(unix)]
#[test]
fn an_input_folder_holds_only_files_folders_and_links_within_it() {
    use std::os::unix::ffi::OsStrExt;
    let refusal = |spoil: &dyn Fn(PathBuf)| {
        let folder = Folder::new().with("data/sub/a", "");
        spoil(folder.path("data/sub"));
        let job = "inputs.data = 'data/'\ntasks.t = { module = 'cat.wat', inputs = ['data'] }";
        folder.read(job).unwrap_err().to_string().replace(folder.path("").to_str().unwrap(), "")
    };
    assert_eq!(
        refusal(&|sub| std::os::unix::fs::symlink("../../text.txt", sub.join("l")).unwrap()),
        "job.toml: line 1: data/ has `sub/l`, which is a link that may lead out of it"
    );
    assert_eq!(
        refusal(&|sub| drop(std::os::unix::net::UnixListener::bind(sub.join("s")).unwrap())),
        "job.toml: line 1: data/sub/s is not a regular file"
    );
    let latin = std::ffi::OsStr::from_bytes(b"caf\xe9");
    assert!(refusal(&|sub| fs::write(sub.join(latin), "").unwrap()).ends_with("is not UTF-8"));
}

#[test]
fn a_file_with_the_bytes_of_a_folder_stays_a_file() {
    let folder =
        Folder::new().with("data/a", "x").with("packed", forge([(0, "a", Item::File("x"))]));
    let job = folder.plan(
        "inputs = { data = 'data', packed = 'packed' }
         tasks.t = { module = 'cat.wat', inputs = ['packed', 'data'] }",
    );
    assert_eq!(job.plan.inputs[0], job.plan.inputs[1]);
    assert_eq!(job.output(), job.plan.inputs[0]);
}

#[test]
fn a_reader_of_what_is_no_folder_fails_and_a_check_refuses_it() {
    let job = Folder::new().plan(&format!(
        "{MAKER}
         tasks.reader = {{ module = 'cat.wat', inputs = ['t'] }}
         tasks.checked = {{ module = 'echo.wat', output_dir = true, check = 'echo.wat', check_inputs = [] }}"
    ));
    let Ok(Outcome::Failed(report)) = job.workload.run(1, &["junk".into()], &job.context(1)) else {
        panic!("it ran")
    };
    let text = job.workload.explain(1, Some(&report));
    assert_eq!(text, "task `reader` could not be given its inputs: `t` is not a folder");
    let check = |output| job.workload.check(Slot { step: 2, port: 0 }, &output, &job.context(2));
    assert_eq!([sample(), "junk".into()].map(|it| check(it).unwrap()), [true, false]);
}

fn repack(folder: &folder::Folder, limit_bytes: u64) -> Result<Bytes, Flaw> {
    let mut packer = Packer::new(limit_bytes);
    for Entry { depth, name, item } in folder.entries() {
        let (item, content) = match item {
            Item::File(content) => (Item::File(content.len() as u64), content),
            Item::Folder => (Item::Folder, Bytes::new()),
            Item::Link(target) => (Item::Link(target), Bytes::new()),
        };
        packer.add(&Entry { depth, name, item })?.copy_from_slice(&content);
    }
    packer.finish()
}

#[test]
fn a_folder_has_one_encoding_and_its_limit_is_exact() {
    for_all(damaged(sample().to_vec()), |bytes| {
        let Ok(folder) = folder::Folder::decode(&bytes.clone().into()) else { return };
        assert_eq!(repack(&folder, bytes.len() as u64).unwrap(), bytes);
        assert_eq!(repack(&folder, bytes.len() as u64 - 1), Err(Flaw::TooLarge));
    });
}

#[cfg(unix)]
#[test]
fn no_links_that_are_accepted_lead_out_together() {
    let target = prop::collection::vec(select(&["..", ".", "d", "l", "m"][..]), 1..4);
    let places = select(&["d/d/l", "d/d/m", "d/l", "d/m", "l", "m"][..]);
    for_all(prop::collection::btree_map(places, target, 1..4), |links: BTreeMap<_, _>| {
        let links = Vec::from_iter(links.iter().map(|(path, steps)| (*path, steps.join("/"))));
        let entries = links.iter().map(|(path, target)| {
            (path.len() as u16 / 2, &path[path.len() - 1..], Item::Link(target))
        });
        let value =
            forge([(0, "d", Item::Folder), (1, "d", Item::Folder)].into_iter().chain(entries));
        let folder = Folder::new();
        if write(&folder, &value).is_ok() {
            let top = folder.path("deep/out/t").canonicalize().unwrap();
            let mut ends = links.iter().filter_map(|link| top.join(link.0).canonicalize().ok());
            assert!(ends.all(|end| end.starts_with(&top)));
        }
    });
}
