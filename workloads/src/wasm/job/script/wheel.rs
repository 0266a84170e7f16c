//! Unpacks a pure Python wheel as pip would install it. It may come from a stranger.

use std::io::Cursor;
use std::path::Path;

use bytes::Bytes;
use zip::ZipArchive;

use super::bundle::{Bundle, MAX_BYTES, is_bytecode, is_native, refuse_native};
use crate::wasm::job::files;

pub(super) fn unpack(path: &Path) -> Result<Bytes, String> {
    let shown = path.display();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let Some(stem) = name.strip_suffix(".whl") else {
        return Err(format!(
            "{shown} is neither a wheel nor a folder; `pip wheel --wheel-dir vendor NAME` gets \
             the wheels of a package and of all that it needs"
        ));
    };
    // NAME-VERSION-PYTHON-ABI-PLATFORM, unless it has been renamed.
    if let [_, _, _, _, .., platform] = Vec::from_iter(stem.split('-'))[..]
        && !platform.starts_with("any")
    {
        return Err(refuse_native(shown, &format!("it is built for {platform}")));
    }

    let garbled = |cause| format!("{shown} cannot be unpacked: {cause}");
    let mut wheel = ZipArchive::new(Cursor::new(files::read(path, MAX_BYTES)?)).map_err(garbled)?;
    if wheel.has_duplicate_names() {
        return Err(format!("{shown} has two files of one name"));
    }
    // Or a few bytes could be made to cost the time of many.
    if wheel.has_overlapping_files().map_err(garbled)? {
        return Err(format!("{shown} has files that overlap"));
    }
    let mut bundle = Bundle::new(shown.to_string());
    for index in 0..wheel.len() {
        let file = wheel.by_index(index).map_err(garbled)?;
        let name = file.name().map_err(garbled)?.into_owned();
        if is_native(&name) {
            return Err(refuse_native(shown, &name));
        }
        if let Some(path) = installed(&name).filter(|_| !file.is_dir()) {
            bundle.add(path.to_owned(), file)?;
        }
    }
    bundle.pack()
}

/// Where a wheel's file goes in `site-packages`, if it goes there.
fn installed(name: &str) -> Option<&str> {
    if name.split('/').any(is_bytecode) {
        return None;
    }
    match name.split_once('/') {
        Some((top, rest)) if top.ends_with(".data") => {
            rest.strip_prefix("purelib/").or_else(|| rest.strip_prefix("platlib/"))
        }
        _ => Some(name),
    }
}
