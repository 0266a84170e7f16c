//! The lone producer: a block as soon as there is something to record, and none otherwise.

use std::time::{Duration, Instant};

use proctor_chain_sim::{Chain, Key};

use crate::ledger::{CommitError, Keeper, Sequencer};

/// After a start the chain's time stands still for this long, while workers find the node again.
const GRACE: Duration = Duration::from_secs(1);

/// Seals every block with one key.
pub(crate) struct Producer {
    key: Key,
    /// The moment that the head's time stands for. It is monotonic and begins with the process, so
    /// neither the wall clock nor downtime reaches the chain.
    stamped: Instant,
}

impl Producer {
    pub(crate) fn new(key: Key, chain: &Chain) -> Self {
        let grace = chain.state().next_deadline_ms().map(|_| GRACE);
        Self { key, stamped: Instant::now() + grace.unwrap_or_default() }
    }
}

impl Sequencer for Producer {
    fn advance(&mut self, keeper: &mut Keeper) -> Result<Option<Instant>, CommitError> {
        let transactions = keeper.select();
        let elapsed_ms = self.stamped.elapsed().as_millis() as u64;
        let tick_is_due = tick_after_ms(keeper.chain()).is_some_and(|due_ms| due_ms <= elapsed_ms);
        if tick_is_due || !transactions.is_empty() {
            // The fraction of a millisecond is kept, or quick blocks would stop the chain's time.
            self.stamped += Duration::from_millis(elapsed_ms);
            keeper.commit(|store| store.produce(&self.key, elapsed_ms, transactions))?;
            if keeper.pending() > 0 {
                return Ok(Some(Instant::now()));
            }
        }
        Ok(tick_after_ms(keeper.chain()).map(|ms| self.stamped + Duration::from_millis(ms)))
    }
}

/// How long after the head a block is due even if it is empty. A far deadline is approached in the
/// longest steps that the genesis allows.
pub fn tick_after_ms(chain: &Chain) -> Option<u64> {
    if chain.state().awaits_beacon() {
        return Some(0);
    }
    let left_ms = chain.state().next_deadline_ms()?.saturating_sub(chain.head().time_ms);
    Some(left_ms.clamp(1, chain.genesis().limits.time_step_ms))
}
