//! `proctor node`.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use proctor::node::{DEFAULT_PORT, Folder, NodeConfig};

use crate::process::{block_on, interrupted};
use crate::terminal::{count, quoted};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that `proctor init` or `proctor devnet` made
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// The port for JSON-RPC, the explorer and metrics; 0 picks a free one
    #[arg(long, value_name = "P", default_value_t = DEFAULT_PORT)]
    port: u16,
    /// The interface to listen on; 0.0.0.0 is all of them
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    listen: IpAddr,
    /// A host name under which browsers may open the explorer; may be repeated
    #[arg(long, value_name = "NAME", value_parser = host_name)]
    allow_host: Vec<String>,
    /// How many connections are served at once [default: 4096]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: Option<u32>,
}

fn host_name(text: &str) -> Result<String, &'static str> {
    let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
    let name = Some(text.to_owned()).filter(|name| !name.is_empty() && name.chars().all(plain));
    name.ok_or("expected a name such as node.example.org, with no scheme and no port")
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    #[cfg(feature = "bft")]
    let start = proctor::bft::start;
    #[cfg(not(feature = "bft"))]
    let start = proctor::node::Node::start;
    let key_file = Folder::new(&args.dir).validator_key_file();
    let mut config = NodeConfig::new(args.dir);
    config.listen = (args.listen, args.port).into();
    config.allowed_hosts = args.allow_host;
    config.max_connections = args.max_connections.unwrap_or(config.max_connections);
    block_on(async {
        let mut interrupted = interrupted()?;
        // Without a snapshot a start replays the whole log, and may be given up meanwhile.
        let node = tokio::select! {
            () = &mut interrupted => return Ok(()),
            node = start(config) => node?,
        };
        let (chain, blocks) = (node.genesis().id().short(), count(node.head().height, "block"));
        say!("Chain {chain} has {blocks} and is served at {}. Ctrl-C stops it.", node.url());
        if !key_file.exists() {
            say!("It follows the validators and does not vote: there is no {}.", quoted(&key_file));
        }
        if node.genesis().params.operator.is_none() && !args.listen.is_loopback() {
            say!("warning: this chain has no operator, so whoever reaches it may work and submit");
        }
        let _ = writeln!(std::io::stdout(), "{}", node.url());
        tokio::select! {
            () = interrupted => {}
            () = node.stopped() => {}
        }
        let head = node.shutdown().await?;
        say!("Stopped after {}, with the head {}.", count(head.height, "block"), head.hash);
        Ok(())
    })
}
