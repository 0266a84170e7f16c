//! Counts connections, in all and by the host that they come from.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use prometheus_client::metrics::gauge::Gauge;

/// The most places for one remote host, which also bounds the requests that it has in memory.
const HOST_CONNECTIONS: u32 = 256;
/// Open files that connections leave to the rest of the process. A node that cannot open its next
/// snapshot has to stop.
const SPARE_FILES: u64 = 256;

/// Raises the process's limit of open files to fit `wanted` connections, and returns how many fit.
pub(super) fn make_room(wanted: u32) -> u32 {
    let needed = u64::from(wanted) + SPARE_FILES;
    // A devnet's workers have their sockets in this process too.
    let files = rlimit::increase_nofile_limit(4 * needed).unwrap_or(needed);
    if files >= needed {
        return wanted;
    }
    let room = files.saturating_sub(SPARE_FILES).max(files / 4).min(wanted.into());
    tracing::info!("serving {room} connections at most: `ulimit -Hn` allows {files} open files");
    room as u32
}

/// A fixed number of places for connections.
pub(super) struct Seats {
    limit: u32,
    taken: Gauge,
    by_host: Mutex<HashMap<IpAddr, u32>>,
}

/// One connection's place, freed when dropped.
pub(super) struct Seat {
    seats: Arc<Seats>,
    host: IpAddr,
}

impl Seats {
    pub(super) fn new(limit: u32, taken: Gauge) -> Arc<Self> {
        Arc::new(Self { limit, taken, by_host: Mutex::default() })
    }

    /// Seats a connection, or says which limit stands in the way. Only the node's own machine may
    /// take more than half of the places, so that one remote host cannot lock the others out.
    pub(super) fn take(self: &Arc<Self>, host: IpAddr) -> Result<Seat, String> {
        let mut by_host = self.by_host();
        let limit = self.limit;
        if self.taken.get() >= limit.into() {
            return Err(format!("over the limit `connections`: this node serves {limit} at once"));
        }
        let share = limit.div_ceil(2).min(HOST_CONNECTIONS);
        let held = by_host.entry(host).or_default();
        if *held >= share && !host.to_canonical().is_loopback() {
            return Err(format!("over the limit `host_connections`: one host may hold {share}"));
        }
        *held += 1;
        self.taken.inc();
        Ok(Seat { seats: self.clone(), host })
    }

    fn by_host(&self) -> MutexGuard<'_, HashMap<IpAddr, u32>> {
        self.by_host.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut by_host = self.seats.by_host();
        self.seats.taken.dec();
        if let Some(held @ 2..) = by_host.remove(&self.host) {
            by_host.insert(self.host, held - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_remote_host_gets_half_of_the_seats() {
        let seats = Seats::new(4, Gauge::default());
        let take = |last| seats.take(IpAddr::from([192, 0, 2, last]));
        let mut held = vec![take(1).unwrap(), take(1).unwrap()];
        assert!(take(1).err().unwrap().contains("`host_connections`"));
        held.extend([take(2).unwrap(), take(3).unwrap()]);
        assert!(take(4).err().unwrap().contains("`connections`"));
        held.clear();
        assert!(seats.by_host().is_empty());
        assert!(take(1).is_ok());
    }
}
