//! What a chain's genesis fixes for the contract.

use crate::Address;

/// The newest version of the rules in `docs/protocol.md`. A change that makes any log replay
/// differently takes a new version, and the old behaviour stays for chains that name the old one.
pub const RULES_VERSION: u16 = 2;

record! {
    /// The contract's settings, the same for the life of a chain.
    #[non_exhaustive]
    pub struct Params {
        /// The version of the rules at the start. An Upgrade moves the chain on.
        pub rules: u16,
        /// Who may admit accounts. Without an operator, every key may work and submit.
        pub operator: Option<Address>,
        /// How long a new job waits for live workers to claim it.
        pub claim_window_ms: u64,
        /// How many distinct proposers add to a draw's beacon after its tasks and claimants are
        /// frozen. Zero draws at once with the block's own beacon, which suits a lone producer.
        pub draw_delay: u16,
        /// Bounds on the contract's state.
        pub limits: Limits,
    }
}

impl Default for Params {
    fn default() -> Self {
        Self {
            rules: RULES_VERSION,
            operator: None,
            claim_window_ms: 2_000,
            draw_delay: 0,
            limits: Limits::default(),
        }
    }
}

record! {
    /// Bounds on the contract's state. A refusal names the one that was passed.
    #[non_exhaustive]
    pub struct Limits {
        /// Tasks in one graph.
        pub graph_tasks: u64,
        /// Job inputs, task inputs and witnesses in one graph, together.
        pub graph_edges: u64,
        /// Bytes in one blob.
        pub blob_bytes: u64,
        /// Running jobs of one source.
        pub account_jobs: u64,
        /// Running jobs of all sources.
        pub jobs: u64,
        /// Workers that have ever registered.
        pub workers: u64,
    }
}

impl Limits {
    /// Offers and witnesses that the assignments of one job's tasks repeat, together.
    pub(crate) fn graph_notices(&self) -> u64 {
        self.graph_edges.saturating_mul(8)
    }

    /// Tasks in the running jobs of one source.
    pub(crate) fn account_tasks(&self) -> u64 {
        self.graph_tasks.saturating_mul(4)
    }

    /// Tasks in all running jobs. One block may assign every one of them.
    pub(crate) fn running_tasks(&self) -> u64 {
        self.graph_tasks.saturating_mul(10)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            graph_tasks: 100_000,
            graph_edges: 400_000,
            blob_bytes: 4 << 30,
            account_jobs: 16,
            jobs: 256,
            workers: 100_000,
        }
    }
}
