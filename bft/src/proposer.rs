//! How a validator fills its turn.

use proctor_chain_sim::{Block, Candidate, Chain, Key, Verified, Violation};

/// A proposal takes no more transactions once it has this size, so that a round's time is enough to
/// send and execute it.
pub(crate) const PROPOSAL_BYTES: u64 = 1 << 20;

/// A validator's turn to propose.
pub(crate) struct Turn<'a> {
    pub(crate) chain: &'a Chain,
    pub(crate) key: &'a Key,
    pub(crate) round: u32,
    pub(crate) step_ms: u64,
    pub(crate) transactions: Vec<Verified>,
}

/// A block to propose, and its outcome if that is known.
pub(crate) type Offer = (Block, Option<Candidate>);

/// Makes the block of a turn. Tests put dishonest ones in the place of [`honest`].
pub(crate) type Proposer = std::sync::Arc<dyn Fn(Turn) -> Result<Offer, Violation> + Send + Sync>;

pub(crate) fn honest(turn: Turn) -> Result<Offer, Violation> {
    let candidate = turn.chain.propose(turn.key, turn.round, turn.step_ms, turn.transactions)?;
    Ok((candidate.block().clone(), Some(candidate)))
}
