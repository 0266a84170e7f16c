//! Picks the files of this machine that travel with a script.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::bundle::{Bundle, is_bytecode, is_native, refuse_native};
use crate::wasm::job::files::{size_bytes, unreadable};

/// Names that are looked at, shipped or not. It ends a walk through links that form a loop.
const MAX_VISITS: usize = 1_000_000;

/// The script as `name`, and what it could import from beside it.
pub(super) fn script(path: &Path, name: &str) -> Result<Bytes, String> {
    size_bytes(path)?;
    // Python too looks beside the file that a link leads to.
    let real = path.canonicalize().map_err(|cause| unreadable(path, &cause))?;
    let mut walk = Walk::new(format!("{}, with the packages beside it,", path.display()));
    walk.file(&real, name.to_owned())?;
    let mut plain_folders = BTreeMap::new();
    for (neighbour, path) in walk.list(real.parent().unwrap_or(&real))? {
        if is_package(&path) {
            walk.folder(&path, &format!("{neighbour}/"), Take::AllButNative)?;
        } else if path.is_dir() {
            plain_folders.insert(neighbour, path);
        } else if is_source(&neighbour) && neighbour != name {
            walk.file(&path, neighbour)?;
        }
    }
    // Python imports from any folder, but most beside a script hold data or other projects. So one
    // without `__init__.py` travels only if an import names it.
    while let Some(name) = walk.imported.pop_first() {
        if let Some(path) = plain_folders.remove(&name) {
            walk.folder(&path, &format!("{name}/"), Take::Sources)?;
        }
    }
    walk.bundle.pack()
}

/// A folder of `packages`: a package itself, or one that holds packages.
pub(super) fn package(path: &Path) -> Result<Bytes, String> {
    if is_environment(path) {
        return Err(format!(
            "{} is a virtual environment; put the packages in a folder of their own with \
             `pip install --target`",
            path.display()
        ));
    }
    let mut prefix = String::new();
    if is_package(path) {
        let real = path.canonicalize().map_err(|cause| unreadable(path, &cause))?;
        let name = path.file_name().or(real.file_name()).unwrap_or_default();
        prefix = format!("{}/", name.to_string_lossy());
    }
    let mut walk = Walk::new(path.display().to_string());
    walk.folder(path, &prefix, Take::AllOrRefuse)?;
    walk.bundle.pack()
}

pub(super) fn is_package(path: &Path) -> bool {
    path.join("__init__.py").is_file()
}

fn is_environment(path: &Path) -> bool {
    path.join("pyvenv.cfg").is_file() || path.join("conda-meta").is_dir()
}

fn is_source(name: &str) -> bool {
    name.ends_with(".py")
}

/// Which of a folder's files travel.
#[derive(Clone, Copy)]
enum Take {
    /// The `.py` files, and all of any package within.
    Sources,
    /// The script may never import this package, so native code in it is no mistake.
    AllButNative,
    AllOrRefuse,
}

struct Walk {
    bundle: Bundle,
    visits: usize,
    /// The first names in the import statements of the sources so far.
    imported: BTreeSet<String>,
}

impl Walk {
    fn new(subject: String) -> Self {
        Self { bundle: Bundle::new(subject), visits: 0, imported: BTreeSet::new() }
    }

    /// The longest path that the system takes bounds the recursion.
    fn folder(&mut self, folder: &Path, prefix: &str, take: Take) -> Result<(), String> {
        for (name, path) in self.list(folder)? {
            let shipped = format!("{prefix}{name}");
            match take {
                Take::Sources if is_package(&path) => {
                    self.folder(&path, &format!("{shipped}/"), Take::AllButNative)?;
                }
                _ if path.is_dir() => self.folder(&path, &format!("{shipped}/"), take)?,
                Take::Sources if !is_source(&name) => {}
                Take::AllButNative if is_native(&name) => {}
                _ if is_native(&name) => return Err(refuse_native(folder.display(), &name)),
                _ => self.file(&path, shipped)?,
            }
        }
        Ok(())
    }

    fn file(&mut self, path: &Path, shipped: String) -> Result<(), String> {
        let file = fs::File::open(path).map_err(|cause| unreadable(path, &cause))?;
        let is_data = shipped.contains('/') && !is_source(&shipped);
        let content = self.bundle.add(shipped, file)?;
        if !is_data {
            self.imported.extend(imports(&String::from_utf8_lossy(content)).map(String::from));
        }
        Ok(())
    }

    /// The files and folders in `folder` that may travel, in order. Links are followed.
    fn list(&mut self, folder: &Path) -> Result<BTreeMap<String, PathBuf>, String> {
        let mut found = BTreeMap::new();
        for entry in fs::read_dir(folder).map_err(|cause| unreadable(folder, &cause))? {
            self.visits += 1;
            if self.visits > MAX_VISITS {
                let folder = folder.display();
                return Err(format!("{folder} is among more than {MAX_VISITS} files and folders"));
            }
            let entry = entry.map_err(|cause| unreadable(folder, &cause))?;
            // No import can spell a name that is not UTF-8.
            let (Ok(name), path) = (entry.file_name().into_string(), entry.path()) else {
                continue;
            };
            let is_wanted = || path.is_file() || is_branch(&path, folder);
            if !name.starts_with('.') && !is_bytecode(&name) && is_wanted() {
                found.insert(name, path);
            }
        }
        Ok(found)
    }
}

/// Whether `path` in `folder` is a folder, and neither an environment nor a link back up.
fn is_branch(path: &Path, folder: &Path) -> bool {
    let leads_back = || match (folder.canonicalize(), path.canonicalize()) {
        (Ok(folder), Ok(target)) => folder.starts_with(target),
        _ => true,
    };
    path.is_dir() && !is_environment(path) && !(path.is_symlink() && leads_back())
}

/// The first name of each module that a line such as `import a.b, c` or `from d import e` names.
/// Such a line within a string counts too, which at worst ships a folder's sources in vain.
fn imports(source: &str) -> impl Iterator<Item = &str> {
    let statements = source.trim_start_matches('\u{feff}').split(['\n', '\r', ';', ':']);
    let lists =
        statements.filter_map(|statement| match statement.trim().split_once([' ', '\t'])? {
            ("import", modules) => Some(modules),
            ("from", rest) => rest.split_whitespace().next(),
            _ => None,
        });
    let is_in_name = |it: char| it.is_alphanumeric() || it == '_';
    lists
        .flat_map(|modules| modules.split(','))
        .filter_map(move |module| module.trim().split(|it| !is_in_name(it)).next())
}
