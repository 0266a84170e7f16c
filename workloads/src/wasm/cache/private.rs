//! A folder that only this user can write. Whoever else could would run code as this user.

pub(super) use system::{create, open};

#[cfg(unix)]
mod system {
    use std::fs::{DirBuilder, File};
    use std::io;
    use std::os::fd::OwnedFd;
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    use std::path::Path;

    use rustix::fs::{Mode, OFlags};

    const READING: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC);
    const WRITABLE_BY_OTHERS: u32 = 0o022;

    /// Makes the folder if it is not there, and fails unless it is private.
    pub(in super::super) fn create(folder: &Path) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        open_folder(folder).map(drop)
    }

    /// Opens a private file in a private folder. Both are judged once they are open, so nobody
    /// who can rename a folder above them can slip in another.
    pub(in super::super) fn open(folder: &Path, name: &str) -> io::Result<File> {
        // A pipe in the file's place must not keep us waiting.
        let flags = READING | OFlags::NOFOLLOW | OFlags::NONBLOCK;
        if_private(rustix::fs::openat(open_folder(folder)?, name, flags, Mode::empty())?)
    }

    fn open_folder(folder: &Path) -> io::Result<File> {
        if_private(rustix::fs::open(folder, READING | OFlags::DIRECTORY, Mode::empty())?)
    }

    fn if_private(opened: OwnedFd) -> io::Result<File> {
        let file = File::from(opened);
        let found = file.metadata()?;
        if found.uid() != user()? || found.mode() & WRITABLE_BY_OTHERS != 0 {
            return Err(io::Error::other("another user can write there"));
        }
        Ok(file)
    }

    /// The standard library has no `geteuid`, but a new pipe belongs to that user.
    fn user() -> io::Result<u32> {
        Ok(File::from(OwnedFd::from(io::pipe()?.0)).metadata()?.uid())
    }
}

/// Here we cannot tell who may write a folder, so none is used.
#[cfg(not(unix))]
mod system {
    use std::fs::File;
    use std::io;
    use std::path::Path;

    pub(in super::super) fn create(_folder: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(in super::super) fn open(_folder: &Path, _name: &str) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
