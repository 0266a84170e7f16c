//! Turns a Python script into a module and what starts it.

use std::path::Path;

use super::files::Files;
use crate::wasm::spec::Launcher;

/// The interpreter's place among the job's inputs, and how to start `script` on it. `script` and
/// `packages` are as the job file in `folder` spells them.
pub(super) fn launch(
    folder: &Path,
    script: &str,
    packages: &[String],
    memory_bytes: u64,
    files: &mut Files,
) -> Result<(u32, Launcher), String> {
    let _ = (folder, packages, memory_bytes, files);
    Err(format!("{script} cannot be run: this build has no Python"))
}
