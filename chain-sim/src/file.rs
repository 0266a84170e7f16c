//! Small files that appear whole or not at all: keys, the genesis, and a log's first bytes.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// No key or genesis comes near this, so a wrong path cannot fill the memory.
const MAX_JSON_BYTES: u64 = 1 << 20;

/// A key file or genesis file that cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum FileError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} exists already and is left as it is", path.display())]
    Exists { path: PathBuf },
    #[error("{} is not a Proctor {kind} file: {cause}", path.display())]
    Malformed { path: PathBuf, kind: &'static str, cause: String },
    #[error(
        "{} has format version {found}, and this Proctor reads up to {known}: upgrade it",
        path.display()
    )]
    Newer { path: PathBuf, found: u16, known: u16 },
}

/// Who may read a new file.
#[derive(Clone, Copy)]
pub(crate) enum Access {
    Owner = 0o600,
    Everyone = 0o644,
}

/// Creates `path` and its folder durably, and never replaces a file.
pub(crate) fn create_new(path: &Path, bytes: &[u8], access: Access) -> io::Result<()> {
    let dir = path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // The callers read `AlreadyExists` as being about `path`, not about a file in a folder's place.
    std::fs::create_dir_all(dir).map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists => io::ErrorKind::NotADirectory.into(),
        _ => cause,
    })?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(access as u32));
    let mut file = builder.tempfile_in(dir)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    #[cfg(unix)]
    File::open(dir)?.sync_all()?;
    Ok(())
}

pub(crate) fn create_json(
    path: &Path,
    value: &impl Serialize,
    access: Access,
) -> Result<(), FileError> {
    let written = serde_json::to_string_pretty(value)
        .map_err(io::Error::from)
        .and_then(|text| create_new(path, (text + "\n").as_bytes(), access));
    written.map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists => FileError::Exists { path: path.into() },
        _ => FileError::Io { path: path.into(), cause },
    })
}

/// Reads a JSON object whose key `version` is at most `known`.
pub fn read_json<T: DeserializeOwned>(
    path: &Path,
    kind: &'static str,
    known: u16,
) -> Result<T, FileError> {
    #[derive(serde::Deserialize)]
    #[serde(expecting = "a JSON object")]
    struct Versioned {
        version: u16,
    }

    let malformed = |cause: String| FileError::Malformed { path: path.into(), kind, cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_JSON_BYTES).read_to_end(&mut bytes))
        .map_err(|cause| FileError::Io { path: path.into(), cause })?;
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        return Err(malformed("it is UTF-16; save it as UTF-8".into()));
    }
    let json = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
    let Versioned { version } =
        serde_json::from_slice(json).map_err(|cause| malformed(cause.to_string()))?;
    if version > known {
        return Err(FileError::Newer { path: path.into(), found: version, known });
    }
    serde_json::from_slice(json).map_err(|cause| malformed(cause.to_string()))
}
