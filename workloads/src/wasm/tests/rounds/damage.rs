//! The journal on disk.

use super::*;

const JOB: &str = "
    inputs.text = 'text.txt'
    tasks.first = { module = 'echo.wasm', each = ['a', 'b'], env.X = 1 }
    tasks.last = { module = 'echo.wasm', inputs = ['first', 'text'], check = 'echo.wasm' }";

fn fixture() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/journal-v1")
}

/// A folder with the files of the fixture.
fn left_behind() -> Folder {
    let add = |folder: Folder, (name, content): (PathBuf, _)| {
        folder.with(name.to_str().unwrap(), content)
    };
    files(&fixture()).into_iter().fold(Folder::new(), add)
}

/// Users' journals and caches are in this format, so the fixture is never written again.
#[test]
fn a_journal_of_version_1_is_read_whole() {
    if !fixture().exists() && std::env::var_os("PROCTOR_WRITE_FIXTURES").is_some() {
        let folder = Folder::new().with("echo.wasm", wat::parse_str(echo()).unwrap());
        let command = Command { rests_on_lead: true, has_cache: false, ..Command::new() };
        let mut rounds = command.open(&folder, JOB).0;
        let round = rounds.next(&command.layout).unwrap().unwrap();
        command
            .work(&round, &mut Vec::new())
            .into_iter()
            .for_each(|it| round.keeper.keep(it).unwrap());
        fs::create_dir_all(fixture().join("journal/proctor-journal-v1")).unwrap();
        for (name, content) in files(&folder.path("")) {
            if name.starts_with("journal") || name.ends_with("echo.wasm") {
                fs::write(fixture().join(name), content).unwrap();
            }
        }
        drop(rounds);
    }
    let folder = left_behind();
    let story = Command::new().run(&folder, JOB);
    assert_eq!(
        (story.reused.len(), story.promise.map(|it| (it.0, it.1 > 0.0))),
        (3, Some((1, true)))
    );
    assert_eq!(fs::read(folder.path("out/last")).unwrap(), b"last\0");
}

#[test]
fn any_byte_that_is_damaged_or_torn_off_costs_only_what_it_belongs_to() {
    for (name, whole) in files(&fixture()).into_iter().filter(|file| file.0.starts_with("journal"))
    {
        for at in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[at] ^= 1;
            for (content, most) in [(&flipped[..], 2), (&whole[..at], 3)] {
                let folder = left_behind().with(name.to_str().unwrap(), content);
                let story = Command::new().run(&folder, JOB);
                assert!(story.ran.len() <= most, "{name:?} at {at}: {:?}", story.ran);
                assert!(!story.ran.is_empty() || name.extension().unwrap() == "data");
                assert_eq!(fs::read(folder.path("out/last")).unwrap(), b"last\0");
            }
        }
    }
}

#[test]
fn what_else_lies_in_a_journal_is_left_alone() {
    let folder =
        left_behind().with("journal/mine", "").with("journal/proctor-journal-v1/x.entries", "");
    fs::create_dir(folder.path("journal/proctor-journal-v1/000000000001.entries")).unwrap();
    assert_eq!(Command { has_cache: false, ..Command::new() }.run(&folder, JOB).reused.len(), 3);
    assert_eq!(files(&folder.path("journal")).len(), 2);
}

#[test]
fn a_journal_is_no_part_of_an_input_and_what_lies_beside_it_is() {
    let folder = pipeline();
    let packed = || crate::wasm::folder::read(&folder.path("in")).unwrap();
    let before = packed();
    let _caches = ["in", "in/cache"].map(|place| Journal::cache(&folder.path(place), None));
    assert_eq!(packed(), before);
    fs::write(folder.path("in/cache/mine"), "").unwrap();
    assert_ne!(packed(), before);
}

#[cfg(unix)]
#[test]
fn a_journal_of_another_user_is_refused() {
    let folder = left_behind();
    if std::os::unix::fs::chown(folder.path("journal"), Some(12_345), None).is_err() {
        return eprintln!("skipped: only root can give a folder away");
    }
    let refusal = Journal::open(&folder.path("journal"), b"").err().unwrap().to_string();
    assert!(refusal.contains("belongs to another user"), "{refusal}");
}

#[test]
fn what_a_killed_command_was_writing_is_cleared_away() {
    let folder = left_behind();
    let segment = files(&folder.path("journal/proctor-journal-v1")).into_keys().next().unwrap();
    let stage = format!(".proctor-{}", segment.file_stem().unwrap().display());
    let folder = folder.with(&format!("{stage}/last"), "la").with(".proctor-other/last", "");
    Command::new().run(&folder, JOB);
    assert!(!folder.path(&stage).exists() && folder.path(".proctor-other").exists());
}
