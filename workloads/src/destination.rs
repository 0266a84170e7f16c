//! Where a result goes. Files appear whole or not at all.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

use crate::Error;

/// A place for a job's result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Destination {
    /// Standard output.
    Stdout,
    /// A file, or a folder for a workload with several results.
    Path(PathBuf),
    /// This process's memory.
    Memory(MemoryFolder),
}

/// Results by the paths that they would have in a folder. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct MemoryFolder(Arc<Mutex<BTreeMap<String, Bytes>>>);

impl MemoryFolder {
    /// The name of the one result of a product, which is a `.npy` file, or of a sort.
    pub const RESULT: &str = "result";

    /// Hands over all that has been written.
    pub fn take(&self) -> BTreeMap<String, Bytes> {
        std::mem::take(&mut self.files())
    }

    pub(crate) fn files(&self) -> MutexGuard<'_, BTreeMap<String, Bytes>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let mut bytes = Vec::new();
        content(&mut bytes)?;
        self.files().insert(Self::RESULT.into(), bytes.into());
        Ok(())
    }
}

impl PartialEq for MemoryFolder {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for MemoryFolder {}

impl Destination {
    /// Writes one result. A regular file is replaced only once `content` has succeeded and the
    /// bytes are on disk. Pipes and devices are written in place.
    pub fn write(
        &self,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        let (path, result) = match self {
            Self::Stdout => (Path::new("standard output"), buffered(io::stdout().lock(), content)),
            Self::Path(path) => (path.as_path(), replace(path, content)),
            Self::Memory(folder) => (Path::new("memory"), folder.write(content)),
        };
        result.map_err(|cause| Error::Output { path: path.to_owned(), cause })
    }

    /// Fails now if [`write`](Self::write) plainly would, so that no job is run in vain.
    pub fn probe(&self) -> Result<(), Error> {
        let Self::Path(path) = self else { return Ok(()) };
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Err(Error::in_file(path, "is a folder, not a file")),
            Ok(found) if !found.is_file() || is_descriptor(path) => Ok(()),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                Err(Error::in_file(path, "names a folder, not a file"))
            }
            _ => sibling(&resolved(path)).map(drop).map_err(|cause| unwritable(path, &cause)),
        }
    }
}

fn buffered(
    sink: impl Write,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(1 << 18, sink);
    content(&mut writer)?;
    writer.flush()
}

fn replace(path: &Path, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    if path == Path::new("/dev/stdout") {
        return buffered(io::stdout().lock(), content);
    }
    if existing.as_ref().is_some_and(|found| !found.is_file() || is_descriptor(path)) {
        return buffered(fs::OpenOptions::new().append(true).open(path)?, content);
    }
    let path = resolved(path);
    let file = sibling(&path)?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    buffered(file.as_file(), content)?;
    file.as_file().sync_data()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

/// Whether `path` names an open stream. The file behind it is the shell's, and not ours to replace.
fn is_descriptor(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|at| path.starts_with(at))
}

/// Leaves out the name of our temporary file, which the system's message would give.
pub(crate) fn unwritable(path: &Path, cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::NotFound => Error::in_file(path, "cannot be written: no such folder"),
        kind => Error::in_file(path, format!("cannot be written: {kind}")),
    }
}

/// Follows links, so that the file is replaced and the link stays.
fn resolved(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

/// A temporary file on the same file system as `path`, with the mode of any new file.
fn sibling(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    tempfile::Builder::new()
        .prefix(".proctor-")
        .make_in(folder.unwrap_or(Path::new(".")), |name| fs::File::create_new(name))
}
