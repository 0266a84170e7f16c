//! Puts a folder value on this machine's disk.

use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use icu_normalizer::DecomposingNormalizerBorrowed;

use super::trail::Trail;
use super::{Flaw, Folder, Item};
use crate::wasm::failure::printable;

/// Refuses names that a disk could take for something else. Whether this machine's would is not
/// asked, so that a job ends in the same way everywhere and its results can be copied anywhere.
pub(in crate::wasm) fn check_names(folder: &Folder) -> Result<(), String> {
    let mut trail = Trail::default();
    let mut levels: Vec<HashMap<String, &str>> = Vec::new();
    for entry in folder.entries() {
        trail.step(&entry).map_err(|flaw| flaw.to_string())?;
        let merged = merged_name(entry.name);
        let is_reserved = |it: char| it.is_control() || it == '\\' || (cfg!(windows) && it == ':');
        if merged.is_empty() || entry.name.contains(is_reserved) {
            let path = trail.path().to_owned();
            return Err(Flaw::Entry(path, "is not a safe name for a file").to_string());
        }
        levels.resize_with(entry.depth + 1, HashMap::new);
        if let Some(twin) = levels[entry.depth].insert(merged, entry.name) {
            let (path, twin) = (printable(trail.path()), printable(twin));
            return Err(format!(
                "has `{path}` beside `{twin}`, which some file systems take for one name"
            ));
        }
    }
    Ok(())
}

/// What is left of a name on the least exact of file systems. Those of macOS and Windows ignore
/// case, the form of accents, some invisible characters, or dots and spaces at the end.
fn merged_name(name: &str) -> String {
    let is_invisible = |it| matches!(it, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let decomposed = DecomposingNormalizerBorrowed::new_nfd();
    let visible = decomposed.normalize_iter(name.chars().filter(|it| !is_invisible(*it)));
    let cased = visible.flat_map(char::to_lowercase).flat_map(char::to_uppercase);
    let mut merged: String = decomposed.normalize_iter(cased).collect();
    merged.truncate(merged.trim_end_matches(['.', ' ']).len());
    merged
}

/// Creates the folder `top`, and adds the files in it that need a sync to `unsynced`.
///
/// Every call creates what was not there, and every parent is a folder that was created here. So
/// nothing is written through a link, even on a disk that merges names in ways of its own.
pub(in crate::wasm) fn write(
    folder: &Folder,
    top: &Path,
    unsynced: &mut Vec<PathBuf>,
) -> io::Result<()> {
    fs::create_dir(top)?;
    let mut trail = Trail::default();
    for entry in folder.entries() {
        trail.step(&entry).map_err(io::Error::other)?;
        let path = top.join(trail.path());
        match entry.item {
            Item::Folder => fs::create_dir(path)?,
            Item::Link(target) => link(target, &path)?,
            Item::File(content) => create_file(path, &content, unsynced)?,
        }
    }
    Ok(())
}

/// Each file with its path. An error is the rest of a sentence about the folder.
pub(in crate::wasm) fn files(folder: &Folder) -> Result<Vec<(String, Bytes)>, String> {
    let (mut trail, mut files) = (Trail::default(), Vec::new());
    for entry in folder.entries() {
        trail.step(&entry).map_err(|flaw| flaw.to_string())?;
        let path = trail.path().to_owned();
        match entry.item {
            Item::Folder => {}
            Item::File(content) => files.push((path, content)),
            Item::Link(_) => {
                return Err(Flaw::Entry(path, "is a link, and needs a folder on disk").to_string());
            }
        }
    }
    Ok(files)
}

/// Two names that the file system takes for one fail here instead of overwriting each other.
pub(in crate::wasm) fn create_file(
    path: PathBuf,
    content: &[u8],
    unsynced: &mut Vec<PathBuf>,
) -> io::Result<()> {
    fs::File::create_new(&path)?.write_all(content)?;
    unsynced.extend((!content.is_empty()).then_some(path));
    Ok(())
}

#[cfg(unix)]
fn link(target: &str, path: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, path)
}

#[cfg(not(unix))]
fn link(_: &str, _: &Path) -> io::Result<()> {
    Err(io::Error::other("it has a link, which cannot be made on this system"))
}
