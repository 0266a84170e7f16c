//! One blob in one file.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use proctor_workloads::Buffer;
use tokio::io::AsyncReadExt;

use super::READ_BYTES;
use crate::transfer::Chunks;

pub(super) fn read(path: &Path, size_bytes: u64) -> io::Result<Bytes> {
    let mut buffer = Buffer::zeroed(size_bytes)?;
    File::open(path)?.read_exact(buffer.as_mut())?;
    Ok(buffer.freeze())
}

pub(super) fn chunks(path: PathBuf) -> Chunks {
    let file = stream::once(tokio::fs::File::open(path));
    file.map_ok(|file| stream::try_unfold(file, read_chunk)).try_flatten().boxed()
}

async fn read_chunk(mut file: tokio::fs::File) -> io::Result<Option<(Bytes, tokio::fs::File)>> {
    let mut chunk = Vec::with_capacity(READ_BYTES);
    let count = file.read_buf(&mut chunk).await?;
    Ok((count > 0).then(|| (chunk.into(), file)))
}

/// Writes through a temporary file, so that a reader never sees a part of a blob.
pub(super) fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(bytes)?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}

/// Gives a file a second name. Names stand for their bytes, so one that is taken is left alone.
pub(super) fn link(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    match fs::hard_link(from, to) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        outcome => outcome,
    }
}

/// Marks a file as used now. One that keeps its old time is only deleted sooner after a restart.
pub(super) fn touch(path: &Path) {
    let _ = File::open(path).and_then(|file| file.set_modified(SystemTime::now()));
}

pub(super) fn remove(path: &Path) {
    if let Err(cause) = fs::remove_file(path) {
        tracing::debug!("cannot remove {}: {cause}", path.display());
    }
}

/// What is free on the file system of `dir`, if it says.
#[cfg(unix)]
pub(super) fn free_bytes(dir: &Path) -> Option<u64> {
    let system = rustix::fs::statvfs(dir).ok().filter(|system| system.f_blocks > 0)?;
    Some(system.f_bavail.saturating_mul(system.f_frsize))
}

#[cfg(not(unix))]
pub(super) fn free_bytes(_dir: &Path) -> Option<u64> {
    None
}
