//! Files that a command writes beside its real work, such as reports.

use std::fs;
use std::path::{Path, PathBuf};

use proctor::Destination;
use proctor::internal::is_same_place;

use crate::exit::bad_input;

/// Fails if `file`, which `flag` names, cannot be written or is one of the files in `kept`.
pub(crate) fn probe_side_file<'a>(
    flag: &str,
    file: &Path,
    kept: impl IntoIterator<Item = &'a PathBuf>,
) -> anyhow::Result<()> {
    let is_stream = fs::metadata(file).is_ok_and(|found| !found.is_file());
    if !is_stream && kept.into_iter().any(|other| is_same_place(other, file)) {
        let file = file.display();
        return Err(bad_input(format!("{file}: {flag} would replace this command's own data")));
    }
    Ok(Destination::Path(file.into()).probe()?)
}

/// Whether `path` is one of the names of standard output.
pub(crate) fn is_stdout(path: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"].iter().any(|name| path == Path::new(name))
}

/// The same for standard input.
pub(crate) fn is_stdin(path: &Path) -> bool {
    ["-", "/dev/stdin", "/dev/fd/0", "/proc/self/fd/0"].iter().any(|name| path == Path::new(name))
}
