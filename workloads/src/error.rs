//! What can go wrong in a workload.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

/// An error in planning, running or assembling. A result that fails its check is not one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The user's files or options are unusable. The text names the file, the place and the cause.
    #[error("{0}")]
    Input(String),
    /// A spec, or data that the source vouched for, makes no sense.
    #[error("the job is malformed: {0}")]
    Spec(String),
    /// The assignment was taken back while it ran.
    #[error("stopped")]
    Stopped,
    /// The result could not be written.
    #[error("{}: {cause}", path.display())]
    Output {
        /// Where it was to go.
        path: PathBuf,
        /// Why not.
        cause: io::Error,
    },
    /// A file that the job reads as it goes is no longer what it was.
    #[error("{}: {cause}", path.display())]
    Lost {
        /// The file.
        path: PathBuf,
        /// What has become of it.
        cause: String,
    },
}

impl Error {
    /// Bad input in the file at `path`.
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::Input(format!("{}: {cause}", path.display()))
    }
}
