//! A job as its source submits it.

use crate::{Address, Blob, Graph, Limits, Refusal};

const DAY_MS: u64 = 24 * 60 * 60 * 1000;

record! {
    /// Everything about a job that goes on chain.
    pub struct Submission {
        /// Chosen by the source to recognise its job. A second job of the same source with the
        /// same tag is refused, so a source may resend without knowing what arrived.
        pub tag: u64,
        /// Who judges and receives the outputs. It may be the source.
        pub target: Address,
        /// The multiaddresses at which the source serves the spec and the inputs.
        pub endpoints: Vec<String>,
        /// Tells workers what each step computes. Its bytes stay off chain.
        pub spec: Blob,
        /// What a worker must offer to take part.
        pub needs: Needs,
        /// How the job is scheduled.
        pub terms: Terms,
        /// The tasks.
        pub graph: Graph,
    }
}

impl Submission {
    /// R4: refuses sizes over the limits, and terms that would let a job hang or a count overflow.
    pub(crate) fn check(&self, limits: &Limits) -> Result<(), Refusal> {
        let terms = &self.terms;
        let sizes = self.graph.inputs.iter().chain([&self.spec]).map(|blob| blob.size_bytes);
        let largest = sizes.fold(terms.max_output_bytes, u64::max);
        Refusal::within("blob_bytes", limits.blob_bytes, largest)?;
        let ranges = [
            ("run_ms", terms.run_ms, 1, 7 * DAY_MS),
            ("fetch_ms", terms.fetch_ms, 0, 7 * DAY_MS),
            ("max_stretch", terms.max_stretch.into(), 1, 1024),
            ("patience_ms", terms.patience_ms, 0, 365 * DAY_MS),
            ("source_lease_ms", terms.source_lease_ms, 1, 365 * DAY_MS),
            ("target_lease_ms", terms.target_lease_ms, 1, 365 * DAY_MS),
            ("max_draws", terms.max_draws, 1, u32::MAX.into()),
        ];
        ranges
            .into_iter()
            .try_for_each(|(name, found, min, max)| Refusal::term(name, found, min, max))
    }
}

record! {
    /// What workers compare with their own limits before they claim. The contract does not read it.
    #[derive(Copy, Default)]
    #[non_exhaustive]
    pub struct Needs {
        /// The code of the workload that understands the spec.
        pub workload: u32,
        /// The most memory that one task takes, its inputs and outputs included.
        pub memory_bytes: u64,
        /// The most that a worker stores if it is drawn for every task.
        pub disk_bytes: u64,
        /// The most fuel that one task may burn, where the workload meters it.
        pub fuel: u64,
    }
}

record! {
    /// What a Reject does, and whether work moves.
    #[derive(Copy, Default)]
    #[serde(rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Policy {
        /// Rollback while that is cheap, then passes that add holders. Under rules 2, work follows
        /// free workers.
        #[default]
        Auto,
        /// The paper's: a Reject prunes the named tasks and all that they reach.
        Rollback,
    }
}

record! {
    /// A job's scheduling settings.
    #[derive(Copy)]
    #[non_exhaustive]
    pub struct Terms {
        /// What a Reject does, unless the job is voted, and whether work moves.
        pub policy: Policy,
        /// The time to check a task's inputs, run it and reply, at the first attempt.
        pub run_ms: u64,
        /// The time to fetch a task's inputs, at the first attempt.
        pub fetch_ms: u64,
        /// Failed attempts double both times, up to this multiple.
        pub max_stretch: u16,
        /// A worker's first miss pauses its claim for this multiple of the time that it was
        /// allowed. With zero, claims never lapse.
        pub pause_factor: u16,
        /// No task is drawn while the job has fewer claimants.
        pub min_claimants: u32,
        /// How long tasks may wait for claimants.
        pub patience_ms: u64,
        /// How long the source may stay silent.
        pub source_lease_ms: u64,
        /// How long the target may stay silent.
        pub target_lease_ms: u64,
        /// The most assignments that the job may use.
        pub max_draws: u64,
        /// The most lists that the job may start. Each start is one more chance for liars.
        pub max_list_starts: u64,
        /// The largest output that a worker may declare.
        pub max_output_bytes: u64,
    }
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            policy: Policy::Auto,
            run_ms: 5_000,
            fetch_ms: 5_000,
            max_stretch: 16,
            pause_factor: 8,
            min_claimants: 1,
            patience_ms: 60_000,
            source_lease_ms: 60_000,
            target_lease_ms: 60_000,
            max_draws: 1_000_000,
            max_list_starts: 1_000,
            max_output_bytes: 1 << 30,
        }
    }
}
