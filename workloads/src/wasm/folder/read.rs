//! Packs a folder of this machine.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read};
use std::path::Path;

use bytes::Bytes;

use super::{Entry, Flaw, Item, MAX_ENTRIES, Packer};
use crate::Journal;
use crate::wasm::spec::{MAX_SIZE_BYTES, show_size};

/// The value of the folder at `path`. Links within it are not followed. An error is a sentence that
/// begins with a path.
pub(in crate::wasm) fn read(path: &Path) -> Result<Bytes, String> {
    let mut walk = Walk { top: path, packer: Packer::new(MAX_SIZE_BYTES) };
    walk.folder(path, 0)?;
    walk.packer.finish().map_err(|flaw| flawed(path, &flaw))
}

struct Walk<'a> {
    top: &'a Path,
    packer: Packer,
}

impl Walk<'_> {
    /// The longest path that the packer takes bounds the recursion.
    fn folder(&mut self, folder: &Path, depth: usize) -> Result<(), String> {
        let listing = fs::read_dir(folder).map_err(unreadable(folder))?.take(MAX_ENTRIES + 1);
        let names: io::Result<Vec<_>> = listing.map(|entry| Ok(entry?.file_name())).collect();
        let mut names = names.map_err(unreadable(folder))?;
        if names.len() > MAX_ENTRIES {
            return Err(flawed(self.top, &Flaw::TooMany));
        }
        names.sort_unstable();
        for name in names {
            let path = folder.join(&name);
            // It changes with every run, so no task that reads this folder could ever be reused.
            if !Journal::is_at(&path) {
                self.entry(&path, text(&name, &path)?, depth)?;
            }
        }
        Ok(())
    }

    fn entry(&mut self, path: &Path, name: &str, depth: usize) -> Result<(), String> {
        let found = fs::symlink_metadata(path).map_err(unreadable(path))?;
        let target = found.is_symlink().then(|| fs::read_link(path)).transpose();
        let target = target.map_err(unreadable(path))?;
        let item = match &target {
            Some(target) => Item::Link(text(target.as_os_str(), path)?),
            None if found.is_dir() => Item::Folder,
            None if found.is_file() => Item::File(found.len()),
            None => return Err(format!("{} is not a regular file", path.display())),
        };
        let room = self.packer.add(&Entry { depth, name, item });
        let room = room.map_err(|flaw| flawed(self.top, &flaw))?;
        match item {
            Item::File(_) => fill(room, path),
            Item::Folder => self.folder(path, depth + 1),
            Item::Link(_) => Ok(()),
        }
    }
}

fn fill(room: &mut [u8], path: &Path) -> Result<(), String> {
    let mut file = fs::File::open(path).map_err(unreadable(path))?;
    match file.read_exact(room).and_then(|()| file.read(&mut [0])) {
        Ok(0) => Ok(()),
        Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => Err(unreadable(path)(cause)),
        _ => Err(format!("{} changed while it was read", path.display())),
    }
}

fn text<'a>(name: &'a OsStr, path: &Path) -> Result<&'a str, String> {
    name.to_str().ok_or_else(|| format!("{} has a name that is not UTF-8", path.display()))
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> String {
    move |cause| format!("{} cannot be read: {}", path.display(), cause.kind())
}

fn flawed(top: &Path, flaw: &Flaw) -> String {
    match flaw {
        Flaw::TooLarge => format!("{} is larger than {}", top.display(), show_size(MAX_SIZE_BYTES)),
        flaw => format!("{} {flaw}", top.display()),
    }
}
