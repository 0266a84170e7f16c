//! `proctor admit`.

use std::collections::{BTreeMap, BTreeSet};

use clap::ArgGroup;
use futures::future::try_join_all;
use proctor::contract::{Address, Operation};

use crate::connection::{OperatorArgs, settle};
use crate::exit::bad_input;
use crate::process::block_on;

#[derive(clap::Args)]
#[command(group(
    ArgGroup::new("change")
        .args(["worker", "weight", "submitter", "revoke"])
        .required(true)
        .multiple(true)
))]
pub(crate) struct Args {
    /// The accounts, as `proctor keygen` printed them
    #[arg(value_name = "ADDRESS", required = true)]
    accounts: Vec<Address>,
    /// Let them work
    #[arg(long)]
    worker: bool,
    /// Let them work, with this share of the draws, from 1 to 100 [default: as it is, or 1]
    #[arg(long, value_name = "N", conflicts_with = "revoke")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=100))]
    weight: Option<u16>,
    /// Let them submit jobs
    #[arg(long)]
    submitter: bool,
    /// Take the named right away, or both if none is named
    #[arg(long)]
    revoke: bool,
    #[command(flatten)]
    operator: OperatorArgs,
}

/// An account's weight, and whether it may submit.
type Rights = (u16, bool);

impl Args {
    /// Admit sets both rights at once, so the one that was not named is carried over.
    fn change(&self, (weight, submit): Rights) -> Rights {
        match (self.revoke, self.worker, self.submitter) {
            (true, false, false) => (0, false),
            (true, worker, submitter) => (if worker { 0 } else { weight }, submit && !submitter),
            (false, worker, submitter) => {
                (self.weight.unwrap_or(weight.max(worker.into())), submit || submitter)
            }
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    block_on(async {
        let client = args.operator.connect().await?;
        if client.genesis().params.operator.is_none() {
            return Err(bad_input("this chain has no operator: every key may work and submit"));
        }
        let admitted = client.reader().admissions().await?.into_iter();
        let admitted: BTreeMap<_, Rights> =
            admitted.map(|one| (one.address, (one.weight, one.submit))).collect();
        let mut changes = Vec::new();
        for &account in args.accounts.iter().collect::<BTreeSet<_>>() {
            let before = admitted.get(&account).copied();
            // A mistyped address must not pass for a revocation.
            if args.revoke && before.is_none() {
                return Err(bad_input(format!("{account} is not admitted; nothing was changed")));
            }
            changes.push((account, args.change(before.unwrap_or_default())));
        }
        let calls = changes.iter().map(|&(account, (weight, submit))| {
            client.call(Operation::Admit { account, weight, submit })
        });
        settle(try_join_all(calls)).await??;
        for (account, rights) in changes {
            say!("{} may {}.", account.short(), describe(rights));
        }
        Ok(())
    })
}

fn describe(rights: Rights) -> String {
    match rights {
        (0, false) => "neither work nor submit".into(),
        (0, true) => "submit, and not work".into(),
        (weight, false) => format!("work with weight {weight}, and not submit"),
        (weight, true) => format!("work with weight {weight}, and submit"),
    }
}
