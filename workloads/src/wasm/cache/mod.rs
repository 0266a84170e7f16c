//! Compiles each module once, however many tasks, jobs and processes use it.
//!
//! Only a caller that has a module's bytes gets its code, so accounts may share what is kept.

mod disk;
mod memory;
mod module;
mod private;
#[cfg(test)]
mod tests;

pub use disk::CodeCache;
pub use module::Module;

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Instant;

use proctor_contract::{Blob, Digest};
use wasmparser::{Parser, Payload};

use self::memory::Memory;
use super::sandbox::{Compiled, Mode};
use super::spec::Sandbox;
use crate::{BlobHasher, Context, Error, blob_of};

/// Less code than this compiles in a few milliseconds, and is not worth a file.
const KEPT_CODE_BYTES: u32 = 8 << 10;

/// From this much code on, compiling takes long enough for a user to wonder.
const SLOW_CODE_BYTES: u32 = 256 << 10;

static MEMORY: Memory = Memory::new(512 << 20);

/// The witness at `index` as machine code.
pub(super) fn compiled(index: u32, mode: Mode, context: &Context) -> Result<Arc<Compiled>, Error> {
    let source =
        Source { bytes: context.witness(index)?, blob: context.witness_blob(index)?, mode };
    source.compiled(&MEMORY, context, || ())
}

/// The memory that a module starts with, if the shared cache shows that `sandbox` admits it. That
/// spares a submitter from validating it again. Workers do not take its word.
pub(super) fn known_memory_bytes(bytes: &[u8], blob: Blob, sandbox: Sandbox) -> Option<u64> {
    Source { bytes, blob, mode: Mode { sandbox, is_metered: false } }
        .known_memory_bytes(CodeCache::shared()?)
}

/// A module, and how it is to be compiled.
#[derive(Clone, Copy)]
struct Source<'a> {
    bytes: &'a [u8],
    blob: Blob,
    mode: Mode,
}

impl Source<'_> {
    /// From memory, or else from disk. Failing that it calls `announce`, and compiles.
    fn compiled(
        self,
        memory: &Memory,
        context: &Context,
        announce: impl FnOnce(),
    ) -> Result<Arc<Compiled>, Error> {
        let key = self.key()?;
        let disk = context.code_cache.as_deref().or(CodeCache::shared());
        let disk = disk.filter(|_| code_bytes(self.bytes) >= KEPT_CODE_BYTES);
        let compiled = memory.get_or_make(key, context, || {
            if let Some(kept) = disk.and_then(|disk| disk.load(key, self.mode)) {
                return Ok(kept);
            }
            announce();
            let compiled = self.compile()?;
            disk.inspect(|disk| disk.save(key, &compiled));
            Ok(compiled)
        })?;
        disk.inspect(|disk| disk.touch(key));
        Ok(compiled)
    }

    fn compile(self) -> Result<Compiled, Error> {
        // The code outlives this task, so it must be that of the digest under which it is filed.
        if blob_of(self.bytes) != self.blob {
            return Err(Error::Spec("a module does not match its digest".into()));
        }
        let (name, began) = (self.blob.digest.short(), Instant::now());
        let is_slow = code_bytes(self.bytes) >= SLOW_CODE_BYTES;
        if is_slow {
            let megabytes = self.blob.size_bytes as f64 / 1e6;
            tracing::info!("compiling module {name} of {megabytes:.1} MB");
        }
        let compiled = Compiled::new(self.bytes, self.mode)?;
        if is_slow {
            tracing::info!("compiled module {name} in {:.1} s", began.elapsed().as_secs_f64());
        }
        Ok(compiled)
    }

    fn known_memory_bytes(self, disk: &CodeCache) -> Option<u64> {
        let is_kept = |is_metered| {
            let source = Self { mode: Mode { is_metered, ..self.mode }, ..self };
            source.key().is_ok_and(|key| disk.holds(key))
        };
        let pages = |payload| match payload {
            Payload::MemorySection(memories) => Some(memories.into_iter().next()?.ok()?.initial),
            _ => None,
        };
        let is_known =
            code_bytes(self.bytes) >= KEPT_CODE_BYTES && (is_kept(false) || is_kept(true));
        is_known.then(|| sections(self.bytes).find_map(pages).unwrap_or(0) << 16)
    }

    /// Names all that decides the machine code.
    fn key(self) -> Result<Digest, Error> {
        let mut hasher = KeyHasher::default();
        let mode = format!("{:?}", self.mode);
        (env!("PROCTOR_COMPILER_SOURCES"), self.blob, mode).hash(&mut hasher);
        // The engine's version and settings, and the features of this CPU.
        Compiled::engine(self.mode)?.precompile_compatibility_hash().hash(&mut hasher);
        Ok(hasher.0.finish().digest)
    }
}

/// The size of a module's functions. Its data and debug sections cost the compiler little.
fn code_bytes(module: &[u8]) -> u32 {
    let size = |payload| match payload {
        Payload::CodeSectionStart { size, .. } => Some(size),
        _ => None,
    };
    sections(module).find_map(size).unwrap_or(0)
}

fn sections(module: &[u8]) -> impl Iterator<Item = Payload<'_>> {
    Parser::new(0).parse_all(module).map_while(Result::ok)
}

/// Strangers choose modules, so a key needs more bits than the standard hashers give.
#[derive(Default)]
struct KeyHasher(BlobHasher);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        let digest = self.0.clone().finish().digest;
        u64::from_le_bytes(std::array::from_fn(|at| digest.0[at]))
    }
}
