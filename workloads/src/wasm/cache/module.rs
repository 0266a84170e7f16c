//! A job's large modules as its submitter knows them, by their files.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use proctor_contract::Blob;

use super::{MEMORY, SLOW_CODE_BYTES, Source, code_bytes};
use crate::wasm::Job;
use crate::wasm::sandbox::Mode;
use crate::{Context, Error};

/// A module of a job that takes a while to compile.
#[derive(Clone, Debug)]
pub struct Module {
    path: PathBuf,
    bytes: Bytes,
    blob: Blob,
    mode: Mode,
    is_run_by_target: bool,
}

impl Module {
    /// The file that it was read from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its size as WebAssembly.
    pub fn size_bytes(&self) -> u64 {
        self.blob.size_bytes
    }

    /// Whether it is a check that the job's target runs too.
    pub fn is_run_by_target(&self) -> bool {
        self.is_run_by_target
    }

    /// Makes its code ready for the steps that this process will run. Unless that code is in memory
    /// or in the [shared cache](super::CodeCache::share), this calls `announce` and compiles.
    pub fn prepare(&self, announce: impl FnOnce()) -> Result<(), Error> {
        let source = Source { bytes: &self.bytes, blob: self.blob, mode: self.mode };
        match source.compiled(&MEMORY, &Context::default(), announce) {
            Err(Error::Spec(cause)) => Err(Error::in_file(&self.path, cause)),
            outcome => outcome.map(drop),
        }
    }
}

impl Job {
    /// The modules that take a while to compile. One that runs both with and without a limit on
    /// fuel is compiled twice, and comes twice.
    pub fn slow_modules(&self) -> Vec<Module> {
        let mut modules = Vec::<Module>::new();
        let slow = self.modules.iter().filter(|(.., bytes)| code_bytes(bytes) >= SLOW_CODE_BYTES);
        let slow = Vec::from_iter(slow);
        for definition in &self.spec.definitions {
            let mode = Mode::new(self.sandbox.unwrap_or_default(), &definition.limits);
            let check = definition.check.as_ref();
            let check =
                check.map(|check| (check.module, self.spec.is_checked_by_readers(definition)));
            for (index, is_run_by_target) in [(definition.module, false)].into_iter().chain(check) {
                let Some((path, _, bytes)) = slow.iter().find(|file| file.1 == index) else {
                    continue;
                };
                let blob = self.blobs[index as usize];
                match modules.iter_mut().find(|known| (known.blob, known.mode) == (blob, mode)) {
                    Some(known) => known.is_run_by_target |= is_run_by_target,
                    None => {
                        let (path, bytes) = (path.clone(), bytes.clone());
                        modules.push(Module { path, bytes, blob, mode, is_run_by_target });
                    }
                }
            }
        }
        modules
    }
}
