//! Compiling takes seconds for Python and minutes for larger modules, so it is told of.

use proctor_workloads::wasm::{CodeCache, Module};

use super::Session;
use crate::Event;

impl Session {
    /// Compiles what this process will run, before any deadline does.
    pub(super) fn compile(&self, modules: &[Module]) -> anyhow::Result<()> {
        let is_target = self.settings.target.is_none();
        let runs_here = |module: &&Module| {
            self.settings.network.devnet().is_some() || (is_target && module.is_run_by_target())
        };
        for module in modules.iter().filter(runs_here) {
            let mut is_compiled = false;
            let prepared = module.prepare(|| {
                is_compiled = true;
                let cache = CodeCache::shared().map(|cache| cache.folder().into());
                let (name, size_bytes) = (name(module), module.size_bytes());
                self.reporter.tell(Event::Compiling { name, size_bytes, cache });
            });
            if is_compiled {
                self.reporter.tell(Event::Compiled);
            }
            prepared?;
        }
        Ok(())
    }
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
