//! `proctor keygen`.

use std::io::Write;
use std::path::PathBuf;

use proctor::chain::Key;

use crate::terminal::quoted;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The key file to make. An existing file is never replaced
    file: PathBuf,
    /// Make nothing, and print the address of the key in FILE
    #[arg(long)]
    show: bool,
    /// Print in place of the address the public keys that `proctor init --peer` takes
    #[arg(long)]
    validator: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let key = if args.show {
        Key::load(&args.file)?
    } else {
        let key = Key::generate();
        key.create_file(&args.file)?;
        let next = match args.validator {
            true => "Give its public keys to whoever runs `proctor init`",
            false => "To be admitted, give the operator its address",
        };
        say!("Keep {} secret. {next}:", quoted(&args.file));
        key
    };
    let beacon_key = args.validator.then(|| format!("-{}", key.beacon_key().0));
    Ok(writeln!(std::io::stdout(), "{}{}", key.address(), beacon_key.unwrap_or_default())?)
}
