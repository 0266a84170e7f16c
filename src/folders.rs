//! The user's folders, in which Proctor keeps what outlasts a process.

use std::path::{self, Path, PathBuf};
use std::{env, fs};

use etcetera::BaseStrategy;
use proctor_workloads::wasm::CodeCache;

use crate::error::bad_input;
use crate::words::size;

const DEFAULT_CACHE_BYTES: u64 = 4 << 30;

/// Where chains and blobs go when the user names no folder.
pub fn state_dir() -> PathBuf {
    let base = etcetera::choose_base_strategy();
    let dir = base.map(|base| base.state_dir().unwrap_or_else(|| base.data_dir()));
    dir.unwrap_or_else(|_| env::temp_dir()).join("proctor")
}

/// Keeps the modules that this process compiles in the user's cache folder.
pub(crate) fn share_code_cache() -> anyhow::Result<()> {
    if let Some((dir, limit_bytes)) = cache("PROCTOR_CODE_CACHE_SIZE")? {
        CodeCache::new(&dir, limit_bytes).share();
    }
    Ok(())
}

/// Where the workers of a standalone run keep large inputs, and how many bytes of them.
pub(crate) fn input_cache() -> anyhow::Result<Option<(PathBuf, u64)>> {
    cache("PROCTOR_INPUT_CACHE_SIZE")
}

/// The user's cache folder and the limit in the variable `size_name`, unless that is 0.
fn cache(size_name: &str) -> anyhow::Result<Option<(PathBuf, u64)>> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let limit_bytes = variable(size_name)
        .map_or(Ok(DEFAULT_CACHE_BYTES), |text| size(&text.to_string_lossy()))
        .map_err(|cause| bad_input(format!("{size_name}: {cause}")))?;
    let usual = || Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("proctor"));
    let dir = variable("PROCTOR_CACHE_DIR").map(PathBuf::from).or_else(usual);
    Ok(dir.filter(|_| limit_bytes > 0).map(|dir| (dir, limit_bytes)))
}

/// Whether two paths lead to one file or folder, which need not exist yet.
pub fn is_same_place(one: &Path, other: &Path) -> bool {
    let resolved = |path: &Path| fs::canonicalize(path).or_else(|_| path::absolute(path)).ok();
    resolved(one) == resolved(other)
}
