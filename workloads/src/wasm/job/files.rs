//! The files and modules that a job file names, each served once. Plain files stay on disk.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use proctor_contract::Blob;

use crate::stored::Data;
use crate::wasm::program::{MAX_MODULE_BYTES, Program};
use crate::wasm::spec::{MAX_SIZE_BYTES, Sandbox, show_size};
use crate::wasm::{cache, folder};
use crate::{BlobHasher, Stored, blob_of};

/// A larger folder waits in a temporary file once it is packed.
const HELD_FOLDER_BYTES: usize = 32 << 20;

/// The job's inputs. Errors are sentences that begin with the file's path.
#[derive(Default)]
pub(super) struct Files {
    pub(super) contents: Vec<Data>,
    pub(super) blobs: Vec<Blob>,
    /// The places of those that are folders.
    pub(super) folders: BTreeSet<u32>,
    /// Every plain file, also one that has the bytes of another.
    read: Vec<Arc<Path>>,
    /// A file may hold the very bytes of a folder, and is still a file.
    by_blob: BTreeMap<(Blob, bool), u32>,
    by_path: BTreeMap<PathBuf, u32>,
    by_recipe: BTreeMap<(&'static str, PathBuf), u32>,
    /// With the memory that each starts with.
    modules: BTreeMap<PathBuf, (u32, Bytes, u64)>,
}

impl Files {
    /// A file or a folder.
    pub(super) fn data(&mut self, path: &Path) -> Result<u32, String> {
        if let Some(index) = self.by_path.get(path) {
            return Ok(*index);
        }
        let index = match path.is_dir() {
            true => self.folder(folder::read(path)?),
            false => self.file(path.to_owned(), measure(path)?),
        };
        self.by_path.insert(path.to_owned(), index);
        Ok(index)
    }

    /// A file whose `blob` is known.
    pub(super) fn file(&mut self, path: PathBuf, blob: Blob) -> u32 {
        let stored = Stored::at(path);
        self.read.push(stored.shared_path());
        self.add(blob, false, || Data::Disk(stored))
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
        let index = self.add(blob_of(&value), true, || {
            let spilled = (value.len() > HELD_FOLDER_BYTES).then(|| spill(&value).ok()).flatten();
            spilled.map_or(Data::Memory(value), Data::Disk)
        });
        self.folders.insert(index);
        index
    }

    /// Every file and folder that the job file names.
    pub(super) fn paths(&self) -> Vec<Arc<Path>> {
        let packed = self.by_recipe.keys().map(|(_, path)| path);
        let named = self.by_path.keys().chain(self.modules.keys()).chain(packed);
        named.map(|path| path.as_path().into()).chain(self.read.iter().cloned()).collect()
    }

    /// Each module's path, place and bytes.
    pub(super) fn modules(&self) -> Vec<(PathBuf, u32, Bytes)> {
        let modules = self.modules.iter();
        modules.map(|(path, (index, binary, _))| (path.clone(), *index, binary.clone())).collect()
    }

    /// Text is assembled here, so that workers parse only the binary format.
    pub(super) fn module(&mut self, path: &Path, memory_bytes: u64) -> Result<u32, String> {
        let shown = path.display();
        if !self.modules.contains_key(path) {
            let binary = Bytes::from(assemble(path, read(path, MAX_MODULE_BYTES)?)?);
            let blob = blob_of(&binary);
            let admit = || Program::admit(&binary, Sandbox::V2).map(|it| it.initial_memory_bytes);
            let initial =
                cache::known_memory_bytes(&binary, blob, Sandbox::V2).map_or_else(admit, Ok);
            let initial = initial.map_err(|unfit| format!("{shown} {unfit}"))?;
            let index = self.add(blob, false, || Data::Memory(binary.clone()));
            self.modules.insert(path.to_owned(), (index, binary, initial));
        }
        let (index, _, initial_bytes) = self.modules[path];
        if initial_bytes > memory_bytes {
            let (initial, limit) = (show_size(initial_bytes), show_size(memory_bytes));
            return Err(format!(
                "{shown} starts with {initial} of memory, but `memory` is {limit}"
            ));
        }
        Ok(index)
    }

    fn add(&mut self, blob: Blob, is_folder: bool, content: impl FnOnce() -> Data) -> u32 {
        *self.by_blob.entry((blob, is_folder)).or_insert_with(|| {
            self.contents.push(content());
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
    let mut content = Vec::with_capacity(size_bytes(path)?.min(limit_bytes) as usize);
    copy(path, limit_bytes, &mut content).map(|()| content)
}

/// The digest and size of a file that is a job input.
pub(super) fn measure(path: &Path) -> Result<Blob, String> {
    let mut hasher = BlobHasher::default();
    copy(path, MAX_SIZE_BYTES, &mut hasher).map(|()| hasher.finish())
}

fn copy(path: &Path, limit_bytes: u64, to: &mut impl Write) -> Result<(), String> {
    let too_large = || format!("{} is larger than {}", path.display(), show_size(limit_bytes));
    let size_bytes = size_bytes(path)?;
    if size_bytes > limit_bytes {
        return Err(too_large());
    }
    let chunk_bytes = size_bytes.clamp(1 << 12, 1 << 18) as usize;
    let copied_bytes = fs::File::open(path)
        .and_then(|file| {
            io::copy(&mut BufReader::with_capacity(chunk_bytes, file.take(limit_bytes + 1)), to)
        })
        .map_err(|cause| unreadable(path, &cause))?;
    if copied_bytes > limit_bytes { Err(too_large()) } else { Ok(()) }
}

fn spill(value: &[u8]) -> io::Result<Stored> {
    let mut file = tempfile::tempfile()?;
    file.write_all(value).map(|()| Stored::in_file(file, std::env::temp_dir()))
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
