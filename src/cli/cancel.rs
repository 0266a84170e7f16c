//! `proctor cancel`.

use anyhow::anyhow;
use proctor::chain::TransactionError;
use proctor::contract::{Ending, JobId, Operation, Refusal};
use proctor::node::ClientError;

use crate::connection::{AccountArgs, settle};
use crate::exit::bad_input;
use crate::process::block_on;
use crate::status::look_up;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The job's number
    job: JobId,
    #[command(flatten)]
    account: AccountArgs,
}

pub(crate) fn run(Args { job, account }: Args) -> anyhow::Result<()> {
    block_on(async {
        let client = proctor::internal::client(&account.network()).await?;
        let mut found = look_up(client.reader(), job).await?.summary;
        if found.ending.is_none() {
            match settle(client.call(Operation::Cancel { job })).await? {
                Ok(()) => found.ending = Some(Ending::Cancelled),
                Err(ClientError::Refused(Refusal::JobEnded { .. })) => {
                    found = look_up(client.reader(), job).await?.summary;
                }
                Err(
                    ClientError::Refused(Refusal::NotParty)
                    | ClientError::NotTaken(TransactionError::UnknownSender),
                ) => {
                    return Err(bad_input(format!(
                        "only its source {} or its target may cancel job {job}: give that --key",
                        found.source.short()
                    )));
                }
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(other) = found.ending.filter(|ending| *ending != Ending::Cancelled) {
            return Err(anyhow!("job {job} has ended already: {other}"));
        }
        say!("Job {job} is cancelled.");
        Ok(())
    })
}
