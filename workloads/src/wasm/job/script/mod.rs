//! Turns a Python script into a module and what starts it.
//!
//! A task runs `python /proctor/script/NAME`, just as a shell would, so a traceback has no frames
//! but the user's. `sitecustomize.py` does the little that must come before.

mod bundle;
mod interpreter;
mod sources;
#[cfg(test)]
mod tests;
mod wheel;

use std::path::Path;

use bytes::Bytes;

use self::bundle::Bundle;
use self::interpreter::Interpreter;
pub use self::interpreter::python_folder;
use super::files::Files;
use crate::wasm::spec::{File, Launcher, MAX_MOUNTS};

/// Each is a library, beside the script, the standard library and `sitecustomize.py`.
const MAX_PACKAGES: usize = MAX_MOUNTS - 3;

/// The second folder is Python's `exec_prefix`. It looks there for `sitecustomize.py` whatever a
/// task sets `PYTHONPATH` to.
const PYTHON_HOME: &str = "/proctor:/proctor/site";
const SITE_FILE: &str = "lib/python3.13/site-packages/sitecustomize.py";

/// The interpreter's place among the job's inputs, and how to start `script` on it. `script` and
/// `packages` are as the job file in `folder` spells them.
pub(super) fn launch(
    folder: &Path,
    script: &str,
    packages: &[String],
    memory_bytes: u64,
    files: &mut Files,
) -> Result<(u32, Launcher), String> {
    // The user's mistakes come first: they take less time to mend than Python takes to build.
    let mut launcher = launcher(folder, script, packages, files)?;
    let Interpreter { module, library } = Interpreter::find()?;
    launcher.libraries.push(File { name: "lib".into(), index: files.data(&library)? });
    Ok((files.module(&module, memory_bytes)?, launcher))
}

/// All but the standard library.
fn launcher(
    folder: &Path,
    script: &str,
    packages: &[String],
    files: &mut Files,
) -> Result<Launcher, String> {
    if packages.len() > MAX_PACKAGES {
        return Err(format!(
            "a task has at most {MAX_PACKAGES} `packages`; put them in one folder with \
             `pip install --target`"
        ));
    }
    let (path, (above, name)) = (folder.join(script), split(script));
    let index = files.packed(("script", &path), || sources::script(&path, name))?;
    let mut shipped = vec![(File { name: "script".into(), index }, above.to_owned())];
    for (number, package) in (1..).zip(packages) {
        if package.is_empty() {
            return Err("a path in `packages` is empty".into());
        }
        let path = folder.join(package);
        let index = files.packed(("package", &path), || match path.is_dir() {
            true => sources::package(&path),
            false => wheel::unpack(&path),
        })?;
        shipped.push((File { name: format!("package-{number}"), index }, spelling(package, &path)));
    }

    let mut args = ["-B", "-X", "utf8"].map(String::from).to_vec();
    for (library, spelling) in &shipped {
        args.extend(["-X".into(), format!("/proctor/{}/={spelling}", library.name)]);
    }
    args.push(format!("/proctor/script/{name}"));
    // With one seed, `hash` and the order of a set agree from task to task.
    let env = [("PYTHONHOME", PYTHON_HOME), ("PYTHONHASHSEED", "0")];
    let site = File { name: "site".into(), index: files.folder(site()?) };
    Ok(Launcher {
        args,
        env: env.map(|(name, value)| (name.to_owned(), value.to_owned())).into(),
        libraries: shipped.into_iter().map(|(library, _)| library).chain([site]).collect(),
    })
}

fn site() -> Result<Bytes, String> {
    let mut bundle = Bundle::new("sitecustomize.py".into());
    bundle.add(SITE_FILE.into(), &include_bytes!("sitecustomize.py")[..])?;
    bundle.pack()
}

/// What comes before a path's last name, with its slash, and that name.
fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind(std::path::is_separator).map_or(0, |slash| slash + 1))
}

/// What the job file would write before the path of a file that `package` ships.
fn spelling(package: &str, path: &Path) -> String {
    let package = package.trim_end_matches('/');
    match split(package) {
        _ if !sources::is_package(path) => format!("{package}/"),
        (_, "" | "." | "..") => format!("{package}/../"),
        (above, _) => above.to_owned(),
    }
}
