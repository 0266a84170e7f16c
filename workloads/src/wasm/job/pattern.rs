//! The files that match a pattern. `glob`'s own walk panics on a name that is not UTF-8, and
//! follows links under `**`, which repeats files and need never end.

use std::collections::BTreeSet;
use std::fs::{self, DirEntry};
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use glob::{MatchOptions, Pattern};

/// Links, or `..` between wildcards, can lead through the same folders again and again.
const MAX_STEPS: usize = 12_000_000;

/// One component of a pattern.
enum Part<'a> {
    Fixed(Component<'a>),
    Wild(Pattern),
    /// `**`: any number of folders that are neither hidden nor links.
    Deep,
}

/// The pattern's last folder without a wildcard, and the files that match in the order of their
/// paths. The search ends at one more than `most`. Hidden files match only a literal dot.
pub(super) fn find(
    pattern: &str,
    folder: &Path,
    most: usize,
) -> Result<(PathBuf, BTreeSet<PathBuf>), String> {
    let parts = parse(pattern).map_err(|cause| format!("{pattern:?} is not a pattern: {cause}"))?;
    let mut base: PathBuf = folder.components().filter(|it| *it != Component::CurDir).collect();
    let mut parts = parts.as_slice();
    while let [Part::Fixed(name), rest @ ..] = parts
        && !rest.is_empty()
    {
        base.push(name);
        parts = rest;
    }

    let (mut files, mut ahead) = (BTreeSet::new(), vec![(base.clone(), parts)]);
    for _ in 0..MAX_STEPS {
        let Some((path, parts)) = ahead.pop().filter(|_| files.len() <= most) else {
            return Ok((base, files));
        };
        let listed = || entries(&path).map_err(|cause| format!("{}: {cause}", path.display()));
        match parts {
            [] if path.is_dir() || path.symlink_metadata().is_err() => {}
            [] => drop(files.insert(path)),
            [Part::Fixed(name), rest @ ..] => ahead.push((path.join(name), rest)),
            [Part::Wild(wild), rest @ ..] => {
                let matching = listed()?.into_iter().filter(|entry| matches(wild, entry));
                ahead.extend(matching.map(|entry| (path.join(entry.file_name()), rest)));
            }
            [Part::Deep, rest @ ..] => {
                let folders = listed()?.into_iter().filter(is_plain_folder);
                ahead.extend(folders.map(|entry| (path.join(entry.file_name()), parts)));
                ahead.push((path, rest));
            }
        }
    }
    Err(format!("{pattern:?} leads through more than {MAX_STEPS} paths"))
}

fn parse(pattern: &str) -> Result<Vec<Part<'_>>, &'static str> {
    let mut parts = Vec::new();
    for component in Path::new(pattern).components().filter(|it| *it != Component::CurDir) {
        parts.push(match &*component.as_os_str().to_string_lossy() {
            "**" => Part::Deep,
            text if text.contains(['*', '?', '[']) => {
                Part::Wild(Pattern::new(text).map_err(|cause| cause.msg)?)
            }
            _ => Part::Fixed(component),
        });
    }
    if matches!(parts.last(), Some(Part::Deep)) {
        parts.extend(Pattern::new("*").map(Part::Wild));
    }
    Ok(parts)
}

/// What is in `folder`, or nothing if it is none.
fn entries(folder: &Path) -> io::Result<Vec<DirEntry>> {
    match fs::read_dir(Path::new(".").join(folder)) {
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Vec::new())
        }
        listing => listing?.collect(),
    }
}

fn matches(wild: &Pattern, entry: &DirEntry) -> bool {
    let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
    wild.matches_with(&entry.file_name().to_string_lossy(), options)
}

fn is_plain_folder(entry: &DirEntry) -> bool {
    entry.file_type().is_ok_and(|kind| kind.is_dir())
        && !entry.file_name().as_encoded_bytes().starts_with(b".")
}

#[cfg(all(test, unix))]
mod tests {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn odd_names_and_links_neither_stop_a_search_nor_repeat_its_files() {
        let dir = tempfile::tempdir().unwrap();
        let logs = dir.path().join("logs");
        for name in ["a.txt", ".b.txt", "may/c.txt", ".git/d.txt"] {
            fs::create_dir_all(logs.join(name).parent().unwrap()).unwrap();
            fs::write(logs.join(name), "").unwrap();
        }
        fs::write(logs.join(OsStr::from_bytes(b"caf\xe9.bak")), "").unwrap();
        symlink("may", logs.join("latest")).unwrap();
        symlink(".", logs.join("may/again")).unwrap();
        let found = |pattern| {
            let (base, paths) = find(pattern, dir.path(), 100).unwrap();
            let name = |path: &PathBuf| path.strip_prefix(&base).unwrap().display().to_string();
            paths.iter().map(name).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(found("./logs/**/*.txt"), "a.txt may/c.txt");
        assert_eq!(found("logs/*/c.txt"), "latest/c.txt may/c.txt");
        assert_eq!(found("logs/latest/**"), "c.txt");
        assert_eq!(found("logs/.*.txt"), ".b.txt");
        assert_eq!(found("logs/a.txt"), "a.txt");
        assert_eq!(found("none/*"), "");
    }
}
