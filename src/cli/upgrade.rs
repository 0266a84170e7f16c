//! `proctor upgrade`.

use anyhow::Context;
use proctor::contract::{Operation, RULES_VERSION};

use crate::connection::{OperatorArgs, settle};
use crate::process::block_on;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    operator: OperatorArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    block_on(async {
        let client = args.operator.connect().await?;
        let rules = client.reader().status().await?.rules;
        if rules >= RULES_VERSION {
            say!("The chain has rules {rules} already.");
            return Ok(());
        }
        settle(client.call(Operation::Upgrade { rules: RULES_VERSION }))
            .await?
            .context("the chain was not upgraded; its node must run this release first")?;
        say!("The chain has moved from rules {rules} to rules {RULES_VERSION}.");
        Ok(())
    })
}
