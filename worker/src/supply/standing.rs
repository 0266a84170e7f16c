//! What one party has seen of a job's holders. It is private, and ends with the job.

use std::collections::HashMap;
use std::sync::Mutex;

use proctor_contract::Address;

use crate::lock;

/// Best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// Its last blob was good.
    Good,
    #[default]
    Unknown,
    /// It has given good bytes, and has fallen behind since.
    Lagging,
    /// It fell behind, but never had the full time.
    Slow,
    /// It has let the full time pass, and has never given good bytes.
    Stalled,
    /// Its bytes failed a check. It is not asked again.
    Shunned,
}

#[derive(Default)]
pub(super) struct Standings(Mutex<HashMap<Address, Standing>>);

impl Standings {
    pub(super) fn of(&self, holder: Address) -> Standing {
        lock(&self.0).get(&holder).copied().unwrap_or_default()
    }

    /// Takes in what one transfer showed: `Good`, `Slow`, `Stalled` or `Shunned`.
    pub(super) fn note(&self, holder: Address, seen: Standing) {
        use Standing::{Good, Lagging, Shunned};
        let mut standings = lock(&self.0);
        let standing = standings.entry(holder).or_default();
        *standing = match (*standing, seen) {
            (Shunned, _) | (_, Shunned) => Shunned,
            (_, Good) => Good,
            (Good | Lagging, _) => Lagging,
            (before, _) => before.max(seen),
        };
    }
}
