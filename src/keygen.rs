//! `proctor keygen`.

use std::io::Write;
use std::path::PathBuf;

use proctor_chain_sim::Key;

use crate::terminal::quoted;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The key file to make. An existing file is never replaced
    file: PathBuf,
    /// Make nothing, and print the address of the key in FILE
    #[arg(long)]
    show: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let key = if args.show {
        Key::load(&args.file)?
    } else {
        let key = Key::generate();
        key.create_file(&args.file)?;
        say!("Keep {} secret. To be admitted, give the operator its address:", quoted(&args.file));
        key
    };
    Ok(writeln!(std::io::stdout(), "{}", key.address())?)
}
