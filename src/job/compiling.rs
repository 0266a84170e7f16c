//! What a user sees of compiling, which takes seconds for Python and minutes for larger modules.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use proctor_workloads::wasm::{CodeCache, Module};

use super::JobArgs;
use crate::terminal::bytes;

const FRAME: Duration = Duration::from_millis(250);

/// Compiles what this process will run, before any deadline does. Nothing is submitted yet, so
/// Ctrl-C simply ends the process.
pub(super) fn prepare(modules: &[Module], args: &JobArgs) -> anyhow::Result<()> {
    let runs_here = |module: &&Module| {
        args.nodes.is_empty() || (args.target.is_none() && module.is_run_by_target())
    };
    for module in modules.iter().filter(runs_here) {
        let mut _clock = None;
        module.prepare(|| _clock = (!args.report.quiet).then(|| announce(module)))?;
    }
    Ok(())
}

/// Returns a clock that runs on a terminal until it is dropped.
fn announce(module: &Module) -> ProgressBar {
    let once = CodeCache::shared().map(|cache| {
        format!(" This happens once: the code is kept in {}.", cache.folder().display())
    });
    say!(
        "Compiling {} ({}).{}",
        name(module),
        bytes(module.size_bytes()),
        once.unwrap_or_default()
    );
    let style = ProgressStyle::with_template("{spinner} {elapsed}");
    let clock = ProgressBar::new_spinner()
        .with_style(style.unwrap_or(ProgressStyle::default_spinner()))
        .with_finish(ProgressFinish::AndClear);
    clock.enable_steady_tick(FRAME);
    clock
}

/// Why the first tasks on a running network may take long. Only its workers know whether they do.
pub(super) fn excuse(modules: &[Module]) -> Option<String> {
    let largest = modules.iter().max_by_key(|module| module.size_bytes())?;
    Some(format!("workers compile {} once", name(largest)))
}

fn name(module: &Module) -> String {
    let name = module.path().file_name().unwrap_or_default().to_string_lossy();
    name.replace(char::is_control, "?")
}
