//! `proctor init`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use proctor_chain_sim::{Genesis, Key, Validator};
use proctor_contract::Address;
use proctor_node::{DEFAULT_PORT, Folder};

use crate::exit::bad_input;
use crate::terminal::quoted;

/// Validators on one machine listen for each other from this port up.
const FIRST_PEER_PORT: u16 = 7533;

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
    /// Where a validator listens for the others, once for each [default: on loopback]
    #[arg(long = "peer", value_name = "HOST:PORT", value_delimiter = ',', value_parser = peer)]
    peers: Vec<String>,
}

fn peer(text: &str) -> Result<String, &'static str> {
    let is_host = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
    };
    let sound = text.rsplit_once(':').is_some_and(|(host, port)| {
        matches!(port.parse::<u16>(), Ok(1..))
            && (is_host(host) || text.parse::<std::net::SocketAddr>().is_ok())
    });
    sound.then(|| text.to_owned()).ok_or("expected HOST:PORT, such as 10.0.0.1:7533")
}

impl Args {
    /// One address for each validator, and none for a lone producer.
    fn peers(&self) -> anyhow::Result<Vec<String>> {
        let given = self.peers.len();
        match (self.validators, given) {
            (None | Some(1), 0) => Ok(Vec::new()),
            (Some(validators), 0) => {
                Ok((0..validators).map(|n| format!("127.0.0.1:{}", FIRST_PEER_PORT + n)).collect())
            }
            (Some(validators), _) if usize::from(validators) != given => Err(bad_input(format!(
                "--validators {validators} takes as many of --peer, not {given}"
            ))),
            (_, 1) => Err(bad_input("a lone producer has no peers: leave --peer out")),
            _ if self.peers.iter().collect::<BTreeSet<_>>().len() < given => {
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
        validators => (1..=validators).map(numbered).collect(),
    };
    let first = numbered(1);
    if let Some(used) = folders.iter().chain([&top, &first]).find(|folder| folder.holds_chain()) {
        let dir = used.dir().display();
        return Err(bad_input(format!("{dir} holds a chain already, and is left as it is")));
    }

    // Keys that are there already are used, so an init that was cut short can be run again.
    let keys = folders.iter().map(|folder| Key::load_or_create(&folder.validator_key_file()));
    let keys = keys.collect::<Result<Vec<_>, _>>()?;
    let mut genesis = Genesis::new(keys.iter().map(Validator::from).collect());
    genesis.local = args.local;
    genesis.params.operator = Some(match args.operator {
        Some(operator) => operator,
        None => Key::load_or_create(&top.operator_key_file())?.address(),
    });
    genesis.check().map_err(bad_input)?;
    for folder in &folders {
        if !peers.is_empty() {
            folder.write_peers(&peers)?;
        }
        genesis.create_file(&folder.genesis_file())?;
    }
    explain(&args, &folders, &peers);
    Ok(writeln!(std::io::stdout(), "{}", genesis.id())?)
}

fn explain(args: &Args, folders: &[Folder], peers: &[String]) {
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
            Some(peer) => format!("   # with that folder moved to {peer}"),
        };
        say!("  Start  proctor node --dir {}{rest}", quoted(folder.dir()));
    }
    if peers.is_empty() && args.operator.is_none() {
        say!("  Admit  proctor admit ADDRESS --worker --submitter --dir {dir}");
    } else {
        say!("  Admit  proctor admit ADDRESS --worker --submitter --node URL --key {key}");
    }
    if !args.local {
        say!("note: workers and submitters will need public addresses. For a LAN or one machine,");
        say!("      init with --local, or set \"local\" in genesis.json before the first start.");
    }
}
