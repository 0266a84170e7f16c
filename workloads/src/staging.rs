//! The hidden folder in which results are written before they appear.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::Destination;
use crate::journal::Journal;

/// It is deleted when it is dropped.
pub(crate) struct Stage(PathBuf);

impl Stage {
    /// Lies on the file system of `path`.
    pub(crate) fn new(path: &Path, id: u64) -> io::Result<Self> {
        let folder = nearest_folder(path).join(name(id));
        fs::create_dir(&folder).map(|()| Self(folder))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// `path`, or the first folder above it that exists.
pub(crate) fn nearest_folder(path: &Path) -> &Path {
    path.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(Path::new("."))
}

/// Deletes the stages that killed writers of `journal` have left, and returns the id of this one's.
pub(crate) fn clear_after(journal: &Journal, destination: &Destination) -> u64 {
    if let Destination::Path(path) = destination {
        for name in journal.ended().map(name) {
            path.ancestors().for_each(|folder| drop(Stage(folder.join(&name))));
        }
    }
    journal.id()
}

fn name(id: u64) -> String {
    format!(".proctor-{id:012x}")
}
