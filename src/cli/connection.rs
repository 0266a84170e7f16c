//! The arguments by which a command reaches a network and is reached from it.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use proctor::Network;
use proctor::chain::Key;
use proctor::node::{Client, Folder, Reader};
use proctor::worker::Listen;
use tokio::time::timeout;

use crate::exit::bad_input;

/// The nodes of a running network.
#[derive(clap::Args)]
pub(crate) struct NodeArgs {
    /// A node of the network; name several to fail over between them
    #[arg(long = "node", value_name = "URL", required = true, value_delimiter = ',')]
    pub(crate) urls: Vec<String>,
}

/// A running network, and the key to act with.
#[derive(clap::Args)]
pub(crate) struct AccountArgs {
    #[command(flatten)]
    pub(crate) nodes: NodeArgs,
    /// The account's key, from `proctor keygen`
    #[arg(long, value_name = "FILE")]
    pub(crate) key: Option<PathBuf>,
}

impl AccountArgs {
    pub(crate) fn network(&self) -> Network {
        with_key(Network::nodes(&self.nodes.urls), self.key.as_ref())
    }
}

pub(crate) fn with_key(network: Network, key_file: Option<&PathBuf>) -> Network {
    key_file.into_iter().fold(network, Network::key_file)
}

/// A running network, and its operator's key.
#[derive(clap::Args)]
pub(crate) struct OperatorArgs {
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

impl OperatorArgs {
    /// Connects as the operator or, where there is none, as any key.
    pub(crate) async fn connect(&self) -> anyhow::Result<Client> {
        let folder = Folder::new(self.dir.clone().unwrap_or_default());
        let urls = if self.urls.is_empty() { vec![folder.url()?] } else { self.urls.clone() };
        let reader = Reader::connect(&urls).await?;
        let Some(operator) = reader.genesis().params.operator else {
            return Ok(Client::new(reader, Key::generate()).await?);
        };
        let key_file = self.key.clone().unwrap_or_else(|| folder.operator_key_file());
        let key = Key::load(&key_file)?;
        if key.address() != operator {
            let (file, operator) = (key_file.display(), operator.short());
            return Err(bad_input(format!("{file} is not the key of the operator, {operator}")));
        }
        Ok(Client::new(reader, key).await?)
    }
}

/// Waits for a call's block. The client would wait through any outage, which a short command may not.
pub(crate) async fn settle<T>(call: impl Future<Output = T>) -> anyhow::Result<T> {
    const PATIENCE: Duration = Duration::from_secs(60);
    timeout(PATIENCE, call).await.map_err(|_| {
        anyhow!(
            "no block has come for a minute; the request may yet take effect, and can be repeated"
        )
    })
}

/// Where a worker or a source serves its data.
#[derive(clap::Args)]
pub(crate) struct ListenArgs {
    /// Where to serve data [default: a free port; on a devnet, of loopback only]
    #[arg(long, value_name = "IP[:PORT]", value_parser = socket)]
    listen: Option<SocketAddr>,
    /// The address that peers should dial, if it is not the one listened on; may be repeated
    #[arg(long, value_name = "HOST[:PORT]")]
    advertise: Vec<String>,
}

impl ListenArgs {
    pub(crate) fn listen(&self) -> Listen {
        let mut listen = Listen::default();
        listen.bind = self.listen;
        listen.advertise.clone_from(&self.advertise);
        listen
    }
}

fn socket(text: &str) -> Result<SocketAddr, &'static str> {
    let any_port = |_| text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 0));
    text.parse().or_else(any_port).map_err(|_| "expected an IP address, with or without a port")
}
