//! The compiled modules of this process, by digest, so that a worker compiles each once however
//! many tasks and jobs use it.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use proctor_contract::Blob;

use super::sandbox::{Compiled, Mode};
use crate::{Context, Error, blob_of};

const MAX_MODULES: usize = 256;

/// Machine code is a small multiple of this.
const MAX_SOURCE_BYTES: u64 = 128 << 20;

static CACHE: Cache = Cache::new();

/// `module` as machine code.
pub(super) fn compiled(
    module: &[u8],
    mode: Mode,
    _context: &Context,
) -> Result<Arc<Compiled>, Error> {
    CACHE.get(module, mode)
}

/// Holds the most recently used modules.
struct Cache {
    newest_first: Mutex<VecDeque<Arc<Entry>>>,
}

struct Entry {
    source: Blob,
    mode: Mode,
    /// Locked while compiling, so that other tasks of the same module wait and the rest do not.
    compiled: Mutex<Option<Arc<Compiled>>>,
}

impl Cache {
    const fn new() -> Self {
        Self { newest_first: Mutex::new(VecDeque::new()) }
    }

    fn get(&self, module: &[u8], mode: Mode) -> Result<Arc<Compiled>, Error> {
        let entry = self.entry(blob_of(module), mode);
        let mut compiled = entry.compiled.lock().unwrap_or_else(PoisonError::into_inner);
        match &*compiled {
            Some(ready) => Ok(ready.clone()),
            None => Ok(compiled.insert(Arc::new(Compiled::new(module, mode)?)).clone()),
        }
    }

    fn entry(&self, source: Blob, mode: Mode) -> Arc<Entry> {
        let mut entries = self.newest_first.lock().unwrap_or_else(PoisonError::into_inner);
        let known = entries.iter().position(|entry| (entry.source, entry.mode) == (source, mode));
        let entry = known
            .and_then(|at| entries.remove(at))
            .unwrap_or_else(|| Arc::new(Entry { source, mode, compiled: Mutex::default() }));
        entries.truncate(MAX_MODULES - 1);
        let mut total_bytes = source.size_bytes;
        entries.retain(|older| {
            total_bytes += older.source.size_bytes;
            total_bytes <= MAX_SOURCE_BYTES
        });
        entries.push_front(entry.clone());
        entry
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wasm::spec::Sandbox;

    const MODE: Mode = Mode { sandbox: Sandbox::V2, is_metered: true };

    #[test]
    fn a_module_is_compiled_once() {
        let cache = Cache::new();
        let get = |body: &str| {
            let text = format!(r#"(module (func (export "_start") {body}))"#);
            cache.get(&wat::parse_str(text).unwrap(), MODE).unwrap()
        };
        assert!(Arc::ptr_eq(&get("nop"), &get("nop")));
        assert!(!Arc::ptr_eq(&get("nop"), &get("unreachable")));
    }

    #[test]
    fn the_least_recently_used_go_first() {
        let cache = Cache::new();
        let source = |name: u32, size_bytes| Blob { size_bytes, ..blob_of(&name.to_le_bytes()) };
        let large = |name| source(name, MAX_SOURCE_BYTES / 2);
        let held = || Vec::from_iter(cache.newest_first.lock().unwrap().iter().map(|e| e.source));
        for name in [0, 1, 0, 2] {
            cache.entry(large(name), MODE);
        }
        assert_eq!(held(), [large(2), large(0)]);
        for name in 3..1000 {
            cache.entry(source(name, 1), MODE);
        }
        assert_eq!(held().len(), MAX_MODULES);
    }
}
