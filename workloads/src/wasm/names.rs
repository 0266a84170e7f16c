//! What may be the name of a task or a file, of a variable, or of a mount.

use std::collections::BTreeSet;

pub(super) const MAX_NAME_BYTES: usize = 255;
const MAX_MOUNT_BYTES: usize = 1023;

pub(super) fn is_variable(name: &str) -> bool {
    !name.is_empty() && !name.contains(['=', '\0'])
}

/// Whether `path` is absolute, in its shortest form, and outside the read-only folders.
pub(super) fn is_mount_point(path: &str) -> bool {
    let Some(names) = path.strip_prefix('/') else { return false };
    path.len() <= MAX_MOUNT_BYTES
        && (names.is_empty() || names.split('/').all(is_name))
        && !matches!(names.split('/').next(), Some("in" | "proctor"))
}

/// Whether `name` is one plain component of a path on every system. The target builds paths from
/// names that another party chose, so this is what keeps its writes inside the output folder.
pub(super) fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && !matches!(name, "." | "..")
        && !name.contains(is_reserved)
}

pub(super) fn is_reserved(character: char) -> bool {
    character.is_control() || matches!(character, '/' | '\\' | ':')
}

pub(super) fn are_names<'a>(mut names: impl Iterator<Item = &'a String>) -> bool {
    let mut seen = BTreeSet::new();
    names.all(|name| is_name(name) && seen.insert(name))
}
