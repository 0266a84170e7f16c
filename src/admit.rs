//! `proctor admit`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use clap::ArgGroup;
use futures::future::try_join_all;
use proctor_chain_sim::Key;
use proctor_contract::{Address, Operation};
use proctor_node::{Client, Folder, Reader};

use crate::connection::settle;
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
    /// The folder of a node that runs on this machine, in place of --node and --key
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// A node of the network; name several to fail over between them
    #[arg(long = "node", value_name = "URL", value_delimiter = ',')]
    #[arg(required_unless_present = "dir")]
    urls: Vec<String>,
    /// The operator's key
    #[arg(long, value_name = "FILE", required_unless_present = "dir")]
    key: Option<PathBuf>,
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

    async fn connect(&self) -> anyhow::Result<Client> {
        let folder = Folder::new(self.dir.clone().unwrap_or_default());
        let urls = if self.urls.is_empty() { vec![folder.url()?] } else { self.urls.clone() };
        let key_file = self.key.clone().unwrap_or_else(|| folder.operator_key_file());
        let reader = Reader::connect(&urls).await?;
        let Some(operator) = reader.genesis().params.operator else {
            return Err(bad_input("this chain has no operator: every key may work and submit"));
        };
        let key = Key::load(&key_file)?;
        if key.address() != operator {
            let (file, operator) = (key_file.display(), operator.short());
            return Err(bad_input(format!("{file} is not the key of the operator, {operator}")));
        }
        Ok(Client::new(reader, key).await?)
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    block_on(async {
        let client = args.connect().await?;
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
