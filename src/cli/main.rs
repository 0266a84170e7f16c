//! The `proctor` command: arguments, signals and terminal output around the library `proctor`.

#[macro_use]
mod terminal;

mod admit;
mod audit;
mod cancel;
mod connection;
mod devnet;
mod exit;
mod init;
mod job;
mod keygen;
mod matmul;
mod node;
mod process;
mod receive;
mod run;
mod setup;
mod side_file;
mod simulate;
mod sort;
mod status;
mod upgrade;
mod worker;

use std::io::Write;
use std::process::ExitCode;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::side_file::is_stdin;

/// Run computations on workers that nobody trusts, and audit the schedule afterwards.
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = TRY_THIS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more to stderr; twice for everything
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Logging")]
    verbose: u8,
    /// Stop as on Ctrl-C once standard input closes, so as not to outlive a parent process
    #[arg(long, global = true, help_heading = "Process")]
    watch_stdin: bool,
}

const TRY_THIS: &str = "\
Jobs need no set-up: without --node they run on a devnet of their own. Try
  proctor matmul A.csv B.csv -o C.csv --byzantine 0.25";

#[derive(Subcommand)]
enum Command {
    /// Multiply two matrices
    Matmul(matmul::Args),
    /// Sort lines as `LC_ALL=C sort` does, or a table by a column
    Sort(sort::Args),
    /// Run your own WebAssembly programs, as a graph of tasks
    Run(run::Args),
    /// Get what some jobs need: `proctor setup python` for scripts
    Setup(setup::Args),
    /// Check and receive the result of a job that was submitted with --target
    Receive(receive::Args),
    /// Show a network's jobs, its workers and their credit, or one job
    Status(status::Args),
    /// End a running job
    Cancel(cancel::Args),
    /// Run a node and workers on this machine, open to every key
    Devnet(devnet::Args),
    /// Make a key, and print its address
    Keygen(keygen::Args),
    /// Make a new chain that takes admitted keys only
    Init(init::Args),
    /// Run a chain's node
    Node(node::Args),
    /// Let accounts work or submit, or revoke them
    Admit(admit::Args),
    /// Move a chain to the newest rules
    Upgrade(upgrade::Args),
    /// Run tasks for a network
    Worker(worker::Args),
    /// Check from a chain's log that its work was handed out by the rules
    Audit(audit::Args),
    /// Measure the schedule against simulated liars, with no sockets and no data
    Simulate(simulate::Args),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Command {
    fn reads_stdin(&self) -> bool {
        match self {
            Self::Matmul(args) => [&args.a, &args.b].into_iter().any(|file| is_stdin(file)),
            Self::Sort(args) => args.files.iter().any(|it| is_stdin(it)),
            Self::Audit(args) => is_stdin(&args.chain),
            _ => false,
        }
    }
}

fn main() -> ExitCode {
    let Cli { command, verbose, watch_stdin } = Cli::parse();
    if watch_stdin && command.reads_stdin() {
        return exit::status(Err(exit::bad_input(
            "--watch-stdin needs the data to come from files",
        )));
    } else if watch_stdin {
        process::watch_stdin();
    }
    let is_service = matches!(command, Command::Node(_) | Command::Worker(_));
    terminal::start_logging(verbose.saturating_add(is_service.into()));
    exit::status(match command {
        Command::Matmul(args) => matmul::run(args),
        Command::Sort(args) => sort::run(args),
        Command::Run(args) => run::run(args),
        Command::Setup(args) => setup::run(args),
        Command::Receive(args) => receive::run(args),
        Command::Status(args) => status::run(args),
        Command::Cancel(args) => cancel::run(args),
        Command::Devnet(args) => devnet::run(args),
        Command::Keygen(args) => keygen::run(args),
        Command::Init(args) => init::run(args),
        Command::Node(args) => node::run(args),
        Command::Admit(args) => admit::run(args),
        Command::Upgrade(args) => upgrade::run(args),
        Command::Worker(args) => worker::run(args),
        Command::Audit(args) => audit::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Completions { shell } => completions(shell),
    })
}

fn completions(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "proctor", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
