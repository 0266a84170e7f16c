//! `proctor init`.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use proctor::chain::{BeaconKey, Genesis, Key, Validator};
use proctor::contract::Address;
use proctor::node::{DEFAULT_PEER_PORT, DEFAULT_PORT, Endpoint, Folder, Peers};

use crate::exit::bad_input;
use crate::terminal::quoted;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder for the chain and its keys
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// Let peers dial loopback and private addresses, for a network within one LAN or VPN
    #[arg(long)]
    local: bool,
    /// Who admits accounts [default: the key DIR/operator.key, made if there is none]
    #[arg(long, value_name = "ADDRESS")]
    operator: Option<Address>,
    /// How many validators vote on blocks, each with a folder in DIR [default: one for each --peer,
    /// or a lone producer]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=100))]
    validators: Option<u16>,
    /// Where a validator listens for the others, once for each [default: on loopback]. With KEY from
    /// `proctor keygen --validator`, its owner keeps the secret and none is made here
    #[arg(long = "peer", value_name = "[KEY@]HOST[:PORT]", value_delimiter = ',', value_parser = peer)]
    peers: Vec<Peer>,
}

#[derive(Clone)]
struct Peer {
    key: Option<Validator>,
    endpoint: Endpoint,
}

fn peer(text: &str) -> Result<Peer, String> {
    let (key, endpoint) = text.split_once('@').map_or((None, text), |(key, at)| (Some(key), at));
    let key = key.map(|key| {
        let public = key.split_once('-').and_then(|(address, beacon_key)| {
            let beacon_key = BeaconKey(beacon_key.parse().ok()?);
            Some(Validator { address: address.parse().ok()?, beacon_key })
        });
        public.ok_or("expected before the @ what `proctor keygen --validator` prints")
    });
    Ok(Peer { key: key.transpose()?, endpoint: endpoint.parse().map_err(|e| format!("{e}"))? })
}

impl Args {
    /// One for each validator, and none for a lone producer.
    fn peers(&self) -> anyhow::Result<Vec<Peer>> {
        let given = self.peers.len();
        let endpoints: BTreeSet<_> =
            self.peers.iter().map(|one| one.endpoint.to_string()).collect();
        match (self.validators, given) {
            (None | Some(1), 0) => Ok(Vec::new()),
            (Some(validators), 0) => {
                let sockets = (0..validators)
                    .map(|seat| SocketAddr::from((Ipv4Addr::LOCALHOST, DEFAULT_PEER_PORT + seat)));
                Ok(sockets.map(|socket| Peer { key: None, endpoint: socket.into() }).collect())
            }
            (Some(validators), _) if usize::from(validators) != given => Err(bad_input(format!(
                "--validators {validators} takes as many of --peer, not {given}"
            ))),
            (_, 1) => Err(bad_input("a lone producer has no peers: leave --peer out")),
            _ if endpoints.len() < given => {
                Err(bad_input("two validators cannot share one --peer address"))
            }
            _ => Ok(self.peers.clone()),
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (top, peers) = (Folder::new(&args.dir), args.peers()?);
    let numbered = |number| Folder::new(args.dir.join(format!("validator-{number}")));
    let folders: Vec<_> = match peers.len() {
        0 => vec![top.clone()],
        validators => (0..validators).map(numbered).collect(),
    };
    let first = numbered(0);
    if let Some(used) = folders.iter().chain([&top, &first]).find(|folder| folder.holds_chain()) {
        let dir = used.dir().display();
        return Err(bad_input(format!("{dir} holds a chain already, and is left as it is")));
    }

    // Keys that are there already are used, so an init that was cut short can be run again.
    let validators = folders.iter().enumerate().map(|(seat, folder)| {
        let make = || Key::load_or_create(&folder.validator_key_file()).map(|key| (&key).into());
        peers.get(seat).and_then(|peer| peer.key).map_or_else(make, Ok)
    });
    let mut genesis = Genesis::new(validators.collect::<Result<_, _>>()?);
    genesis.local = args.local;
    genesis.params.operator = Some(match args.operator {
        Some(operator) => operator,
        None => Key::load_or_create(&top.operator_key_file())?.address(),
    });
    genesis.check().map_err(bad_input)?;
    for folder in &folders {
        if !peers.is_empty() {
            folder
                .write_peers(&Peers::new(peers.iter().map(|one| one.endpoint.clone()).collect()))?;
        }
        genesis.create_file(&folder.genesis_file())?;
    }
    explain(&args, &folders, &peers);
    Ok(writeln!(std::io::stdout(), "{}", genesis.id())?)
}

fn explain(args: &Args, folders: &[Folder], peers: &[Peer]) {
    let dir = quoted(&args.dir);
    let key = match args.operator {
        Some(_) => "FILE".into(),
        None => quoted(&Folder::new(&args.dir).operator_key_file()),
    };
    say!("{dir} holds a new chain, on which nobody is admitted yet.");
    let one_machine = args.peers.is_empty();
    for (number, folder) in (0..).zip(folders) {
        let rest = match peers.get(usize::from(number)) {
            None => String::new(),
            Some(_) if one_machine => format!(" --port {}", DEFAULT_PORT + number),
            Some(Peer { key: None, endpoint }) => format!("   # moved to {endpoint}"),
            Some(Peer { endpoint, .. }) => {
                format!("   # moved to {endpoint}, with its validator.key")
            }
        };
        say!("  Start  proctor node --dir {}{rest}", quoted(folder.dir()));
    }
    if peers.is_empty() && args.operator.is_none() {
        say!("  Admit  proctor admit ADDRESS --worker --submitter --dir {dir}");
    } else {
        say!("  Admit  proctor admit ADDRESS --worker --submitter --node URL --key {key}");
    }
    if (2..4).contains(&peers.len()) {
        say!("note: with fewer than 4 validators, the chain halts whenever one is down.");
    }
    if !peers.is_empty() && !cfg!(feature = "bft") {
        say!("note: this build cannot run validators. They take a build with `--features bft`.");
    }
    if !args.local {
        say!("note: workers and submitters will need public addresses. For a LAN or one machine,");
        say!("      init with --local, or set \"local\" in genesis.json before the first start.");
    }
}
