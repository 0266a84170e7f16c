//! Gathers files that travel together, within bounds, and packs them as a folder.

use std::io::Read;

use bytes::Bytes;

use crate::wasm::folder::{Entry, Flaw, Item, Packer};
use crate::wasm::spec::{MAX_SIZE_BYTES, show_size};

/// Several times the largest pure Python packages. They stop a zip bomb, or a folder of data that
/// was not meant to travel.
pub(super) const MAX_BYTES: u64 = 256 << 20;
pub(super) const MAX_FILES: usize = 50_000;

pub(super) struct Bundle {
    /// What an error calls it.
    subject: String,
    files: Vec<(String, Vec<u8>)>,
    room_bytes: u64,
}

impl Bundle {
    pub(super) fn new(subject: String) -> Self {
        Self { subject, files: Vec::new(), room_bytes: MAX_BYTES }
    }

    /// Reads no more than there is room for, whatever size the file claims. `path` has `/` between
    /// its names.
    pub(super) fn add(&mut self, path: String, file: impl Read) -> Result<&[u8], String> {
        let (subject, mut content) = (&self.subject, Vec::new());
        if self.files.len() == MAX_FILES {
            return Err(format!("{subject} has more than {MAX_FILES} files, at `{path}`"));
        }
        let read = file.take(self.room_bytes + 1).read_to_end(&mut content);
        read.map_err(|cause| format!("{subject} has `{path}`, which cannot be read: {cause}"))?;
        self.room_bytes = self.room_bytes.checked_sub(content.len() as u64).ok_or_else(|| {
            format!("{subject} holds more than {}, at `{path}`", show_size(MAX_BYTES))
        })?;
        Ok(&self.files.push_mut((path, content)).1)
    }

    /// Fails on a path that is there twice or is not a plain descent, as any folder would.
    pub(super) fn pack(mut self) -> Result<Bytes, String> {
        self.files.sort_unstable_by(|one, other| one.0.split('/').cmp(other.0.split('/')));
        pack(&self.files).map_err(|flaw| format!("{} {flaw}", self.subject))
    }
}

fn pack(sorted: &[(String, Vec<u8>)]) -> Result<Bytes, Flaw> {
    let (mut packer, mut open) = (Packer::new(MAX_SIZE_BYTES), Vec::new());
    for (path, content) in sorted {
        let mut folders: Vec<&str> = path.split('/').collect();
        let name = folders.pop().unwrap_or_default();
        let shared = folders.iter().zip(&open).take_while(|(new, old)| new == old).count();
        for (depth, name) in folders.iter().enumerate().skip(shared) {
            packer.add(&Entry { depth, name, item: Item::Folder })?;
        }
        let item = Item::File(content.len() as u64);
        packer.add(&Entry { depth: folders.len(), name, item })?.copy_from_slice(content);
        open = folders;
    }
    packer.finish()
}

/// Bytecode is for one version of Python, and names the machine that compiled it.
pub(super) fn is_bytecode(name: &str) -> bool {
    name == "__pycache__" || name.ends_with(".pyc")
}

/// Whether `name` is that of an extension module or a shared library.
pub(super) fn is_native(name: &str) -> bool {
    let unversioned = name.trim_end_matches(|it: char| it == '.' || it.is_ascii_digit());
    [".so", ".pyd", ".dylib"].iter().any(|ending| unversioned.ends_with(ending))
}

/// The error for a package that is not pure Python.
pub(super) fn refuse_native(package: impl std::fmt::Display, evidence: &str) -> String {
    format!(
        "{package} has native code ({evidence}), which a task cannot load. Use a pure Python \
         wheel, whose name ends in `-none-any.whl`, or build that part as a WASI `module`"
    )
}
