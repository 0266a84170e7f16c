//! Who is in a moving job's draws of tickets, and how many of those one block makes (R53).

use crate::job::Job;
use crate::roster::WorkerId;

/// With fewer, chance leaves quick workers idle. With more, a slow one holds many tasks back.
const ROOM_PER_SLOT: usize = 5;

pub(in crate::job) struct TicketWindow {
    /// The active claimants that have room, in the workers' order.
    pub(in crate::job) claimants: Vec<WorkerId>,
    /// For how many workers tasks may be seated. It is 0 if the window is closed.
    pub(in crate::job) size: u64,
}

impl Job {
    pub(in crate::job) fn ticket_window(&self) -> TicketWindow {
        let mut claimants = self.pool.active.holders();
        if self.flow.is_none() {
            return TicketWindow { claimants, size: u64::MAX };
        }
        let (active, mut idle, mut full) = (claimants.len(), 0, 0);
        claimants.retain(|worker| {
            self.lane(*worker).is_none_or(|lane| {
                idle += usize::from(lane.len() == 0);
                let is_full = lane.len() >= ROOM_PER_SLOT * lane.slots();
                full += usize::from(is_full);
                // Chance alone fills some lanes, and leaving those out would only cost tickets.
                !is_full || lane.keeps_pace
            })
        });
        // Liars that sit on full lanes must not hold it shut.
        let is_open = 3 * full <= active || 2 * idle > active;
        let size = if is_open { claimants.len().div_ceil(2) as u64 } else { 0 };
        TicketWindow { claimants, size }
    }
}
