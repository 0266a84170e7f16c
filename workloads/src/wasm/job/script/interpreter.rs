//! Finds the CPython that `interpreter/build.py` has built.

use std::env;
use std::path::PathBuf;

use etcetera::BaseStrategy;

use crate::Error;

const VARIABLE: &str = "PROCTOR_PYTHON";
const FOLDER: &str = "proctor/python-3.13";

/// Where the Python that runs scripts is, or belongs: the folder that the variable
/// `PROCTOR_PYTHON` names, or the one that was installed with this program, or else one among the
/// user's data.
pub fn python_folder() -> Result<PathBuf, Error> {
    if let Some(folder) = env::var_os(VARIABLE).filter(|folder| !folder.is_empty()) {
        return Ok(folder.into());
    }
    if let Some(folder) = installed() {
        return Ok(folder);
    }
    let base = etcetera::choose_base_strategy().map_err(|_| {
        Error::Input(format!("there is no home folder to keep Python in; set {VARIABLE}"))
    })?;
    Ok(base.data_dir().join(FOLDER))
}

/// A wheel puts the program into `bin`, and Python into `share` beside that.
fn installed() -> Option<PathBuf> {
    let program = env::current_exe().ok()?.canonicalize().ok()?;
    Some(program.parent()?.parent()?.join("share").join(FOLDER)).filter(|folder| folder.is_dir())
}

pub(super) struct Interpreter {
    pub(super) module: PathBuf,
    /// The folder that holds `python3.13`.
    pub(super) library: PathBuf,
}

impl Interpreter {
    pub(super) fn find() -> Result<Self, String> {
        let folder = python_folder().map_err(|error| error.to_string())?;
        let (module, library) = (folder.join("python.wasm"), folder.join("lib"));
        if module.is_file() && library.join("python3.13").is_dir() {
            return Ok(Self { module, library });
        }
        Err(format!(
            "a script needs Proctor's own Python, which is not in {}; `proctor setup python` \
             builds it in a few minutes",
            folder.display()
        ))
    }
}
