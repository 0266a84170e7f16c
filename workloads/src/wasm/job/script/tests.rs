//! What travels with a script. `tests/reference/python_scripts.py` runs scripts, as that takes the
//! interpreter.

use std::fs;
use std::io::{self, Cursor, Read, Write};

use proptest::prelude::*;
use tempfile::TempDir;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::bundle::{MAX_BYTES, MAX_FILES};
use super::*;
use crate::wasm::folder::{Folder, Item};

const WHEEL: &str = "demo-1.0-py3-none-any.whl";

struct Project(TempDir);

impl Project {
    /// With an empty `main.py`, and an empty file at each of `paths`.
    fn new(paths: &str) -> Self {
        let project = Self(tempfile::tempdir().unwrap()).with("main.py", "");
        paths.split_whitespace().fold(project, |project, path| project.with(path, ""))
    }

    fn with(self, path: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    fn launch(&self, script: &str, packages: &[&str]) -> Result<(Launcher, Files), String> {
        let packages = Vec::from_iter(packages.iter().map(|it| it.to_string()));
        let mut files = Files::default();
        match launcher(self.0.path(), script, &packages, &mut files) {
            Ok(launcher) => Ok((launcher, files)),
            Err(text) => Err(text.replace(&format!("{}/", self.0.path().display()), "")),
        }
    }

    /// The paths of the files in the last of `packages`, or else with `main.py`.
    fn shipped(&self, packages: &[&str]) -> String {
        let (launcher, files) = self.launch("main.py", packages).unwrap();
        let index = launcher.libraries[packages.len()].index as usize;
        let value = &files.contents[index].read(files.blobs[index]).unwrap();
        let (folder, mut trail, mut paths) = (Folder::decode(value).unwrap(), vec![], vec![]);
        for entry in folder.entries() {
            trail.truncate(entry.depth);
            trail.push(entry.name);
            if matches!(entry.item, Item::File(_)) {
                paths.push(trail.join("/"));
            }
        }
        paths.join(" ")
    }

    fn error(&self, packages: &[&str]) -> String {
        self.launch("main.py", packages).err().unwrap()
    }
}

/// Each file holds its own name.
fn zip(names: &str) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for name in names.split_whitespace() {
        writer.start_file(name, SimpleFileOptions::default()).unwrap();
        writer.write_all(name.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn wheel_error(wheel: impl AsRef<[u8]>) -> String {
    Project::new("").with(WHEEL, wheel).error(&[WHEEL])
}

#[test]
fn a_script_takes_its_neighbours_and_nothing_private() {
    let project = Project::new(
        "util.py util.pyc notes.txt .secret.py __pycache__/util.py data/rows.csv data/clean.py
         lib/__init__.py lib/table.csv lib/deep/more.txt lib/.env lib/.git/config lib/fast.so
         lib/__pycache__/x.pyc lib-2.py lib/env/pyvenv.cfg lib/env/a.py lib/conda/conda-meta/a",
    );
    let expected = "lib/__init__.py lib/deep/more.txt lib/table.csv lib-2.py main.py util.py";
    assert_eq!(project.shipped(&[]), expected);
}

#[test]
fn a_folder_without_init_travels_if_an_import_names_it() {
    let project = Project::new("a/x.py a/rows.csv c/p/__init__.py c/p/data d/x.py e/x.py f/x.py")
        .with("main.py", "\u{feff}import os, a.x as y\r\n# import e\nif y: from b.x import f\n")
        .with("b/x.py", "def later():\n\timport c.p; from d import x");
    assert_eq!(project.shipped(&[]), "a/x.py b/x.py c/p/__init__.py c/p/data d/x.py main.py");
}

#[cfg(unix)]
#[test]
fn links_are_followed_unless_they_lead_back_or_nowhere() {
    let project = Project::new("real/start.py real/lib/__init__.py elsewhere/shared.py");
    fs::remove_file(project.0.path().join("main.py")).unwrap();
    for (link, target) in [
        ("main.py", "real/start.py"),
        ("real/util.py", "../elsewhere/shared.py"),
        ("real/gone.py", "nowhere"),
        ("real/lib/up", ".."),
        ("real/lib/zeros", "/dev/zero"),
    ] {
        std::os::unix::fs::symlink(target, project.0.path().join(link)).unwrap();
    }
    assert_eq!(project.shipped(&[]), "lib/__init__.py main.py start.py util.py");
}

#[test]
fn a_folder_is_a_package_or_holds_packages() {
    let project = Project::new(
        "src/one/__init__.py src/one/a.txt vendor/six.py vendor/six-1.dist-info/METADATA
         vendor/__pycache__/six.pyc vendor/.lock",
    );
    assert_eq!(project.shipped(&["src/one/"]), "one/__init__.py one/a.txt");
    assert_eq!(project.shipped(&["vendor"]), "six-1.dist-info/METADATA six.py");
}

#[test]
fn each_shipped_folder_is_known_by_its_spelling() {
    let project = Project::new("src/one/__init__.py vendor/six.py");
    let project = project.with("my tools/a=b.py", "").with(WHEEL, zip("demo.py"));
    let (launcher, _) = project.launch("my tools/a=b.py", &["src/one", "vendor/", WHEEL]).unwrap();
    let expected = [
        "/proctor/script/=my tools/",
        "/proctor/package-1/=src/",
        "/proctor/package-2/=vendor/",
        &format!("/proctor/package-3/={WHEEL}/"),
        "/proctor/script/a=b.py",
    ];
    assert_eq!(Vec::from_iter(launcher.args.iter().filter(|it| it.starts_with('/'))), expected);
}

#[test]
fn a_wheel_is_laid_out_as_pip_would() {
    let wheel = zip("demo/ demo/a.py demo/.keep demo/__pycache__/a.pyc demo-1.0.dist-info/METADATA
        demo-1.0.data/purelib/demo/b.py demo-1.0.data/platlib/c.py demo-1.0.data/scripts/demo");
    let expected = "c.py demo/.keep demo/a.py demo/b.py demo-1.0.dist-info/METADATA";
    assert_eq!(Project::new("").with(WHEEL, wheel).shipped(&[WHEEL]), expected);
}

#[test]
fn an_unusable_package_is_refused_by_name() {
    let native = "numpy-2.0-cp313-cp313-linux_x86_64.whl";
    let project = Project::new("vendor/yaml/_yaml.cpython-313.so env/pyvenv.cfg a-1.tar.gz")
        .with(native, zip("numpy/__init__.py"))
        .with("renamed.whl", zip("a.py a.libs/libz.so.1.3"));
    for (package, expected) in [
        (native, &format!("{native} has native code (it is built for linux_x86_64)")[..]),
        ("renamed.whl", "renamed.whl has native code (a.libs/libz.so.1.3)"),
        ("vendor", "vendor/yaml has native code (_yaml.cpython-313.so)"),
        ("env", "env is a virtual environment"),
        ("a-1.tar.gz", "a-1.tar.gz is neither a wheel nor a folder; `pip wheel"),
        ("mpmath", "mpmath is neither a wheel nor a folder"),
        ("gone.whl", "gone.whl does not exist"),
        ("", "a path in `packages` is empty"),
    ] {
        let text = project.error(&[package]);
        assert!(text.starts_with(expected), "{text}");
    }
    assert!(project.error(&["vendor"; MAX_PACKAGES + 1]).starts_with("a task has at most 61"));
    assert_eq!(project.launch("gone.py", &[]).err().unwrap(), "gone.py does not exist");
    assert_eq!(project.launch("env", &[]).err().unwrap(), "env is not a regular file");
}

#[test]
fn a_wheel_with_a_bad_path_is_refused() {
    for (names, expected) in [
        ("../up.py", "has `..`, which is no file's name"),
        ("a/../../up.py", "has `a/..`, which is no file's name"),
        ("/etc/passwd", "has ``, which is no file's name"),
        ("a a/b.py", "has `a`, which is there twice"),
        ("a.py x.data/purelib/a.py", "has `a.py`, which is there twice"),
        (&("a/".repeat(20_000) + "b"), "more than 1023 bytes"),
    ] {
        let text = wheel_error(zip(names));
        assert!(text.starts_with(WHEEL) && text.contains(expected), "{text}");
    }
}

#[test]
fn a_wheel_that_is_no_sound_archive_is_refused() {
    assert!(wheel_error("<html>Not found</html>").contains("cannot be unpacked"));
    let sound = zip("one.py two.py");
    let places = |text| Vec::from_iter(memchr::memmem::find_iter(&sound, text));

    let mut twice = sound.clone();
    places("two.py").into_iter().for_each(|at| twice[at..at + 3].copy_from_slice(b"one"));
    assert_eq!(wheel_error(twice), format!("{WHEEL} has two files of one name"));

    // In the central directory, the offset of a file's data comes just before its name.
    let (mut overlapping, name_at) = (sound.clone(), places("two.py").pop().unwrap());
    overlapping[name_at - 4..name_at].fill(0);
    assert_eq!(wheel_error(overlapping), format!("{WHEEL} has files that overlap"));
}

#[test]
fn what_travels_is_bounded() {
    let mut bundle = Bundle::new("it".into());
    bundle.add("half".into(), io::repeat(0).take(MAX_BYTES / 2)).unwrap();
    let endless = bundle.add("bomb".into(), io::repeat(0)).map(drop);
    assert_eq!(endless.unwrap_err(), "it holds more than 256MiB, at `bomb`");

    let mut bundle = Bundle::new("it".into());
    let added =
        (0..=MAX_FILES).try_for_each(|at| bundle.add(at.to_string(), io::empty()).map(drop));
    assert_eq!(added.unwrap_err(), "it has more than 50000 files, at `50000`");
}

proptest! {
    #[test]
    fn a_damaged_wheel_is_refused_or_gives_a_sound_folder(
        changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let mut wheel = zip("demo/a.py demo/b.py x.data/purelib/c.py");
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut wheel) = *byte);
        let project = Project::new("").with(WHEEL, wheel);
        match wheel::unpack(&project.0.path().join(WHEEL)) {
            Ok(value) => prop_assert!(Folder::decode(&value).is_ok()),
            Err(text) => prop_assert!(text.contains(WHEEL), "{text}"),
        }
    }
}
