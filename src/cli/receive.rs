//! `proctor receive`.

use std::path::PathBuf;

use proctor::{Destination, Job, JobId};

use crate::connection::AccountArgs;
use crate::job::{JobCommand, ReportArgs, ResultPlace};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The job's number, which its source was told
    job: JobId,
    /// Where the result goes: a file, or a folder for `run` [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    account: AccountArgs,
    #[command(flatten)]
    report: ReportArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let destination = args.output.map_or(Destination::Stdout, Destination::Path);
    let job = Job::receive(args.job).write_to(destination.clone());
    let command =
        JobCommand { report: &args.report, inputs: &[], result: ResultPlace::Whole(&destination) };
    command.conduct(|| Ok(args.account.network().submit(job)))
}
