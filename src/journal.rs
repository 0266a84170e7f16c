//! Where a command keeps its journal.

use std::ffi::OsString;
use std::path::{self, Component, Path, PathBuf};

use proctor_workloads::{Destination, Journal, blob_of};

use crate::folders::state_dir;

pub(crate) struct JournalPlace {
    /// Tells apart the commands that share an output.
    name: Vec<u8>,
    beside: Option<PathBuf>,
    /// In the state directory, for a stream or where nothing can be put beside the output.
    elsewhere: PathBuf,
    /// Whether it outlasts its job, for another command to carry on from.
    pub(crate) is_kept: bool,
}

impl JournalPlace {
    /// For the command that names this `file`, and perhaps a `detail`.
    pub(crate) fn new(destination: &Destination, file: &Path, detail: &str) -> Self {
        let output = match destination {
            Destination::Path(path) if !path.starts_with("/dev") => Some(path.as_path()),
            _ => None,
        };
        let bytes = |path: PathBuf| path.into_os_string().into_encoded_bytes();
        let typed = file.components().filter(|part| *part != Component::CurDir).collect();
        let whole = bytes(path::absolute(output.unwrap_or(file)).unwrap_or_default());
        let folder = blob_of(&whole).digest.to_string();
        Self {
            name: [&bytes(typed), detail.as_bytes()].concat(),
            beside: output.and_then(beside),
            elsewhere: state_dir().join("journals").join(&folder[..16]),
            is_kept: true,
        }
    }

    /// Within a `folder` that goes with its job.
    pub(crate) fn temporary(folder: &Path) -> Self {
        Self { name: Vec::new(), beside: None, elsewhere: folder.join("journal"), is_kept: false }
    }

    fn used(&self) -> Option<&PathBuf> {
        self.beside.iter().chain([&self.elsewhere]).find(|place| place.exists())
    }

    /// Opens the place that is in use, or else the first that can hold a journal.
    pub(crate) fn open(&self) -> anyhow::Result<Journal> {
        let open = |place: &PathBuf| Journal::open(place, &self.name);
        let new =
            || self.beside.iter().flat_map(open).next().map_or_else(|| open(&self.elsewhere), Ok);
        Ok(self.used().map_or_else(new, open)?)
    }

    /// The same, if there is one.
    pub(crate) fn existing(&self) -> Option<Journal> {
        Journal::open(self.used()?, &self.name).ok()
    }

    /// What [`open`](Self::open) would find, with nothing created.
    pub(crate) fn peek(&self) -> anyhow::Result<Journal> {
        Ok(Journal::peek(self.used().unwrap_or(&self.elsewhere))?)
    }
}

fn beside(output: &Path) -> Option<PathBuf> {
    let output =
        output.file_name().map(|_| output.into()).or_else(|| output.canonicalize().ok())?;
    // Whether a missing folder is made or is a mistake is for the result's writer to say.
    path::absolute(&output).ok()?.parent().filter(|parent| parent.is_dir())?;
    let hidden = OsString::from_iter([".".as_ref(), output.file_name()?, ".journal".as_ref()]);
    Some(output.with_file_name(hidden))
}
