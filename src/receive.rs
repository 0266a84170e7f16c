//! `proctor receive`.

use std::path::PathBuf;

use proctor_contract::{Ending, JobId};
use proctor_worker::Job;
use proctor_workloads::Destination;

use crate::connection::AccountArgs;
use crate::exit::bad_input;
use crate::job::{ReportArgs, conduct};
use crate::journal::JournalPlace;
use crate::process::share_code_cache;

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
    conduct(&args.report, &[], Some(&destination), |session| {
        share_code_cache()?;
        let Some(key_file) = &args.account.key else {
            return Err(bad_input(
                "give --key FILE: the key whose address the source named in --target",
            ));
        };
        let (urls, writes_file) = (&args.account.nodes.urls, destination != Destination::Stdout);
        let journal = JournalPlace::new(&destination, key_file, &args.job.to_string()).open()?;
        let followed = session.receive(urls, key_file, writes_file, async |network| {
            let (client, key) = (&network.client, &network.key);
            Job::receive_journalled(client, key, args.job, destination.clone(), journal).await
        })?;
        if followed.ending() == Some(Ending::Finished) {
            session.set_last_line(Some("The same command carries on.".into()));
        }
        followed.outcome.inspect(|()| session.events().written(&destination))
    })
}
