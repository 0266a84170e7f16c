//! Counts connections, in all and by the host that they come from.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use prometheus_client::metrics::gauge::Gauge;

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
        let half = limit.div_ceil(2);
        let held = by_host.entry(host).or_default();
        if *held >= half && !host.to_canonical().is_loopback() {
            return Err(format!("over the limit `host_connections`: one host may hold {half}"));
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
