//! `proctor setup`.

use std::process::Command;
use std::{fs, io};

use anyhow::{Context, bail};
use proctor::workloads::wasm::python_folder;

/// The build script, so that an installed binary needs no checkout.
const PYTHON_BUILD: [(&str, &str); 5] = [
    ("build.py", include_str!("../../interpreter/build.py")),
    ("library.py", include_str!("../../interpreter/library.py")),
    ("sources.json", include_str!("../../interpreter/sources.json")),
    ("sources.py", include_str!("../../interpreter/sources.py")),
    ("wasi.py", include_str!("../../interpreter/wasi.py")),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Build the Python that runs a job's scripts
    ///
    /// This takes a few minutes, once, and needs python3 (3.9 or later), make and the network.
    /// Only the machine that submits needs it. It goes into your data folder, or into the folder
    /// that the variable PROCTOR_PYTHON names.
    Python,
}

pub(crate) fn run(Args { what: What::Python }: Args) -> anyhow::Result<()> {
    let folder = python_folder()?;
    let scripts = tempfile::tempdir().context("cannot make a temporary folder")?;
    for (name, text) in PYTHON_BUILD {
        fs::write(scripts.path().join(name), text).context("cannot write the build script")?;
    }
    let mut build = Command::new("python3");
    match build.arg("-E").arg(scripts.path().join("build.py")).arg("--").arg(folder).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(_) => bail!("Python was not set up"),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            bail!("the build needs `python3`, 3.9 or later, which is not on PATH")
        }
        Err(cause) => Err(cause).context("cannot start `python3`"),
    }
}
