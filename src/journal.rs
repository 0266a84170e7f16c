//! Where a command keeps its journal.

use std::ffi::OsString;
use std::path::{self, Path, PathBuf};

use proctor_workloads::{Destination, Journal, blob_of};

use crate::process::state_dir;

/// Opens the first of [`places`] that holds a journal already, or else that can hold one.
pub(crate) fn open(destination: &Destination, name: &[u8]) -> anyhow::Result<Journal> {
    let (beside, elsewhere) = places(destination, name);
    let beside = beside.filter(|beside| beside.exists() || !elsewhere.exists());
    match beside.map(|beside| (Journal::open(&beside), beside.exists())) {
        Some((journal @ Ok(_), _) | (journal, true)) => Ok(journal?),
        _ => Ok(Journal::open(&elsewhere)?),
    }
}

/// What [`open`] would find, with nothing created.
pub(crate) fn peek(destination: &Destination, name: &[u8]) -> anyhow::Result<Journal> {
    let (beside, elsewhere) = places(destination, name);
    Ok(Journal::peek(&beside.filter(|beside| beside.exists()).unwrap_or(elsewhere))?)
}

/// Beside the output, and in the state directory for a stream or where nothing can be put beside.
/// `name` tells apart the commands that write to a stream.
fn places(destination: &Destination, name: &[u8]) -> (Option<PathBuf>, PathBuf) {
    let output = match destination {
        Destination::Path(path) if !path.starts_with("/dev") => Some(path.as_path()),
        _ => None,
    };
    let beside = output.and_then(|output| {
        let output = if output.file_name().is_some() {
            output.into()
        } else {
            output.canonicalize().ok()?
        };
        // Whether a missing folder is made or is a mistake is for the result's writer to say.
        path::absolute(&output).ok()?.parent().filter(|parent| parent.is_dir())?;
        let hidden = OsString::from_iter([".".as_ref(), output.file_name()?, ".journal".as_ref()]);
        Some(output.with_file_name(hidden))
    });
    let name = output.map_or_else(|| name.into(), name_of);
    (beside, state_dir().join("journals").join(&blob_of(&name).digest.to_string()[..16]))
}

/// The same bytes from any working directory.
pub(crate) fn name_of(path: &Path) -> Vec<u8> {
    path::absolute(path).unwrap_or_else(|_| path.into()).into_os_string().into_encoded_bytes()
}
