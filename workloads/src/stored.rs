//! Bytes that stay on disk until someone asks for them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use proctor_contract::Blob;

use crate::{Buffer, Error, blob_of};

/// Where a blob lies on this machine. Others may write there, so readers check its digest.
#[derive(Clone, Debug)]
pub struct Stored {
    path: Arc<Path>,
    /// Stands for `path`, which may be gone by the time that it is read.
    handle: Option<Arc<Mutex<File>>>,
    offset: u64,
}

impl Stored {
    /// At the start of the file at `path`, which is opened for each reading.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into().into(), handle: None, offset: 0 }
    }

    /// At the start of an open `file`, which messages call `path`.
    pub fn in_file(file: File, path: impl Into<PathBuf>) -> Self {
        Self { handle: Some(Arc::new(file.into())), ..Self::at(path) }
    }

    /// At another place in the same file.
    pub fn with_offset(&self, offset: u64) -> Self {
        Self { offset, ..self.clone() }
    }

    /// The file, as messages name it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn shared_path(&self) -> Arc<Path> {
        self.path.clone()
    }

    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// Reads from the blob's start to the file's end.
    pub fn open(&self) -> io::Result<impl Read + Send + use<>> {
        let handle = match &self.handle {
            Some(handle) => handle.clone(),
            // A pipe that has taken the file's place would never open.
            None if !self.path.metadata()?.is_file() => return Err(io::ErrorKind::NotFound.into()),
            None => Arc::new(File::open(&self.path)?.into()),
        };
        Ok(Cursor { handle, offset: self.offset })
    }

    /// The bytes of `blob`, unless they have changed.
    pub fn read(&self, blob: Blob) -> Result<Bytes, Error> {
        let read = || {
            let mut buffer = Buffer::zeroed(blob.size_bytes)?;
            if blob.size_bytes > 0 {
                self.open()?.read_exact(buffer.as_mut())?;
            }
            io::Result::Ok(buffer.freeze())
        };
        match read() {
            Ok(bytes) if blob_of(&bytes) == blob => Ok(bytes),
            Ok(_) => Err(self.lost(io::ErrorKind::InvalidData.into())),
            Err(cause) => Err(self.lost(cause)),
        }
    }

    /// The error for bytes that could not be read, or that are `InvalidData` by their digest.
    pub fn lost(&self, cause: io::Error) -> Error {
        let cause = match cause.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => {
                "changed while the job ran".into()
            }
            kind => format!("cannot be read any more: {kind}"),
        };
        Error::Lost { path: self.path.to_path_buf(), cause }
    }
}

/// The bytes of a blob, wherever they are.
#[derive(Clone, Debug)]
pub(crate) enum Data {
    Memory(Bytes),
    Disk(Stored),
}

impl Data {
    pub(crate) fn read(&self, blob: Blob) -> Result<Bytes, Error> {
        match self {
            Self::Memory(bytes) => Ok(bytes.clone()),
            Self::Disk(stored) => stored.read(blob),
        }
    }
}

/// One reader's place in a file that several share.
struct Cursor {
    handle: Arc<Mutex<File>>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.handle.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.offset))?;
        let count = file.read(buffer)?;
        self.offset += count as u64;
        Ok(count)
    }
}
