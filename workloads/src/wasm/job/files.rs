//! The files and modules that a job file names, each read once and served once.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use proctor_contract::Blob;

use crate::blob_of;
use crate::wasm::program::{MAX_MODULE_BYTES, Program};
use crate::wasm::spec::{MAX_SIZE_BYTES, Sandbox, show_size};
use crate::wasm::{cache, folder};

/// The job's inputs. Errors are sentences that begin with the file's path.
#[derive(Default)]
pub(super) struct Files {
    pub(super) contents: Vec<Bytes>,
    pub(super) blobs: Vec<Blob>,
    /// The places of those that are folders.
    pub(super) folders: BTreeSet<u32>,
    /// A file may hold the very bytes of a folder, and is still a file.
    by_blob: BTreeMap<(Blob, bool), u32>,
    by_path: BTreeMap<PathBuf, u32>,
    by_recipe: BTreeMap<(&'static str, PathBuf), u32>,
    /// With the memory that each starts with.
    modules: BTreeMap<PathBuf, (u32, u64)>,
}

impl Files {
    /// A file or a folder.
    pub(super) fn data(&mut self, path: &Path) -> Result<u32, String> {
        if let Some(index) = self.by_path.get(path) {
            return Ok(*index);
        }
        let index = match path.is_dir() {
            true => self.folder(folder::read(path)?),
            false => self.add(read(path, MAX_SIZE_BYTES)?.into(), false),
        };
        self.by_path.insert(path.to_owned(), index);
        Ok(index)
    }

    /// The folder that `pack` makes of `path`, which is called once for each `recipe`.
    pub(super) fn packed(
        &mut self,
        (recipe, path): (&'static str, &Path),
        pack: impl FnOnce() -> Result<Bytes, String>,
    ) -> Result<u32, String> {
        let key = (recipe, path.to_owned());
        if let Some(index) = self.by_recipe.get(&key) {
            return Ok(*index);
        }
        let index = self.folder(pack()?);
        Ok(*self.by_recipe.entry(key).or_insert(index))
    }

    /// A folder that is packed already.
    pub(super) fn folder(&mut self, value: Bytes) -> u32 {
        let index = self.add(value, true);
        self.folders.insert(index);
        index
    }

    /// Each module's path and place.
    pub(super) fn modules(&self) -> Vec<(PathBuf, u32)> {
        self.modules.iter().map(|(path, (index, _))| (path.clone(), *index)).collect()
    }

    /// Text is assembled here, so that workers parse only the binary format.
    pub(super) fn module(&mut self, path: &Path, memory_bytes: u64) -> Result<u32, String> {
        let shown = path.display();
        let (index, initial_bytes) = match self.modules.get(path) {
            Some(known) => *known,
            None => {
                let index = self.add(assemble(path, read(path, MAX_MODULE_BYTES)?)?.into(), false);
                let (binary, blob) = (&self.contents[index as usize], self.blobs[index as usize]);
                let admit =
                    || Program::admit(binary, Sandbox::V2).map(|it| it.initial_memory_bytes);
                let initial =
                    cache::known_memory_bytes(binary, blob, Sandbox::V2).map_or_else(admit, Ok);
                let known = (index, initial.map_err(|unfit| format!("{shown} {unfit}"))?);
                *self.modules.entry(path.to_owned()).or_insert(known)
            }
        };
        if initial_bytes > memory_bytes {
            let (initial, limit) = (show_size(initial_bytes), show_size(memory_bytes));
            return Err(format!(
                "{shown} starts with {initial} of memory, but `memory` is {limit}"
            ));
        }
        Ok(index)
    }

    fn add(&mut self, content: Bytes, is_folder: bool) -> u32 {
        let blob = blob_of(&content);
        *self.by_blob.entry((blob, is_folder)).or_insert_with(|| {
            self.contents.push(content);
            self.blobs.push(blob);
            self.blobs.len() as u32 - 1
        })
    }
}

/// Fails unless `path` could be an input.
pub(super) fn find(path: &Path) -> Result<(), String> {
    if path.is_dir() { Ok(()) } else { size_bytes(path).map(drop) }
}

/// Fails unless `path` is a regular file. A pipe or a device might never end.
pub(super) fn size_bytes(path: &Path) -> Result<u64, String> {
    match fs::metadata(path) {
        Ok(found) if found.is_file() => Ok(found.len()),
        Ok(_) => Err(format!("{} is not a regular file", path.display())),
        Err(cause) => Err(unreadable(path, &cause)),
    }
}

pub(super) fn unreadable(path: &Path, cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::NotFound => format!("{} does not exist", path.display()),
        kind => format!("{} cannot be read: {kind}", path.display()),
    }
}

pub(super) fn read(path: &Path, limit_bytes: u64) -> Result<Vec<u8>, String> {
    let too_large = || format!("{} is larger than {}", path.display(), show_size(limit_bytes));
    let size_bytes = size_bytes(path)?;
    if size_bytes > limit_bytes {
        return Err(too_large());
    }
    let mut content = Vec::with_capacity(size_bytes as usize);
    fs::File::open(path)
        .and_then(|file| file.take(limit_bytes + 1).read_to_end(&mut content))
        .map_err(|cause| unreadable(path, &cause))?;
    if content.len() as u64 > limit_bytes { Err(too_large()) } else { Ok(content) }
}

fn assemble(path: &Path, content: Vec<u8>) -> Result<Vec<u8>, String> {
    if content.starts_with(b"\0asm") {
        return Ok(content);
    }
    let (text, ..) = encoding_rs::UTF_8.decode(&content);
    if !wat::Detect::from_bytes(text.as_bytes()).is_wasm() {
        return Err(format!("{} is not WebAssembly, in binary or as text", path.display()));
    }
    wat::Parser::new().parse_str(Some(path), &text).map_err(|cause| {
        // The message is followed by an arrow to the place and a picture of the line.
        let cause = cause.to_string();
        let mut lines = cause.lines();
        let message = lines.next().unwrap_or_default();
        match lines.next().and_then(|line| line.trim().strip_prefix("--> ")) {
            Some(place) => format!("{place}: {message}"),
            None => format!("{}: {message}", path.display()),
        }
    })
}
