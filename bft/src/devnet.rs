//! All the validators of a devnet, in one process.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;

use proctor_node::{Folder, Node, NodeConfig, NodeError, Peers};

use crate::proposer::honest;
use crate::start_as;

/// Starts the `validators` validators of a chain that is open to every key, or carries one on.
///
/// The first has `config`'s folder and port, so that folder serves as any devnet's does. The others
/// have folders inside it and the next ports, or free ones if the port is 0.
pub async fn start_devnet(config: NodeConfig, validators: u16) -> Result<Vec<Node>, NodeError> {
    let first = Folder::new(&config.dir);
    let inside = |seat| Folder::new(config.dir.join(format!("validator-{seat}")));
    let others: Vec<Folder> = (1..validators).map(inside).collect();
    first.ensure_devnet_with(&others)?;
    let peers = on_free_ports(validators.into())?;
    let mut nodes = Vec::new();
    for (seat, folder) in (0..).zip([first].into_iter().chain(others)) {
        let mut own = config.clone();
        own.dir = folder.dir().into();
        if config.listen.port() != 0 {
            own.listen.set_port(config.listen.port().checked_add(seat).unwrap_or(0));
        }
        nodes.push(start_as(own, Some(&peers), Arc::new(honest)).await?);
        // Only now, with the folder locked. It lets others join, or run these validators apart.
        folder.write_peers(&peers)?;
    }
    Ok(nodes)
}

/// Validators on ports of loopback that are free now. They lie below the range from which systems
/// serve outgoing connections, so they are likely to stay free.
pub(crate) fn on_free_ports(validators: usize) -> Result<Peers, NodeError> {
    let (mut held, mut failures) = (Vec::new(), 0);
    while held.len() < validators {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, rand::random_range(10_000..32_000)));
        match TcpListener::bind(address) {
            Ok(listener) => held.push((address, listener)),
            Err(cause) if failures == 100 => return Err(NodeError::Listen { address, cause }),
            Err(_) => failures += 1,
        }
    }
    Ok(Peers::new(held.into_iter().map(|(address, _)| address.into()).collect()))
}
