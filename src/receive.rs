//! `proctor receive`.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::anyhow;
use proctor_contract::JobId;
use proctor_worker::Job;
use proctor_workloads::Destination;

use crate::connection::AccountArgs;
use crate::exit::bad_input;
use crate::job::{Network, ReportArgs, follow};
use crate::process::{block_on, interrupted};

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
    let started = Instant::now();
    let Some(key_file) = &args.account.key else {
        return Err(bad_input(
            "give --key FILE: the key whose address the source named in --target",
        ));
    };
    let destination = args.output.map_or(Destination::Stdout, Destination::Path);
    args.report.probe(&[], &destination)?;
    block_on(async {
        let network = Network::join(&args.account.nodes.urls, Some(key_file)).await?;
        let (mut interrupted, writes_file) = (interrupted()?, destination != Destination::Stdout);
        let job = tokio::select! {
            job = Job::receive(&network.client, &network.key, args.job, destination) => job?,
            () = &mut interrupted => return Err(anyhow!("interrupted before anything was received")),
        };
        follow(network, job, None, &args.report, started, interrupted, writes_file).await
    })
}
