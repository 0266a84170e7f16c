//! Fingerprints the sources that decide a module's machine code, so that no build loads what
//! another has compiled by other rules.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

/// The folders of `src/wasm` that have no say. Host calls are linked anew at each load. Any other
/// file counts, so a new one cannot be forgotten.
const UNRELATED: [&str; 4] = ["folder", "job", "tests", "wasi"];

fn main() -> io::Result<()> {
    let mut hasher = DefaultHasher::new();
    // A published crate has a lock file of its own.
    for source in ["src/wasm", "Cargo.toml", "Cargo.lock", "../Cargo.lock"].map(Path::new) {
        if source.exists() {
            println!("cargo::rerun-if-changed={}", source.display());
            add(source, &mut hasher)?;
        }
    }
    println!("cargo::rustc-env=PROCTOR_COMPILER_SOURCES={:016x}", hasher.finish());
    Ok(())
}

fn add(path: &Path, hasher: &mut DefaultHasher) -> io::Result<()> {
    if !path.is_dir() {
        fs::read(path)?.hash(hasher);
    } else if !UNRELATED.iter().any(|name| path == Path::new("src/wasm").join(name)) {
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        paths.iter().try_for_each(|path| add(path, hasher))?;
    }
    Ok(())
}
