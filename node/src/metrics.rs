//! What `/metrics` reports. Counters start from zero with the process.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use proctor_chain_sim::{Executed, TransactionError};
use proctor_contract::{Ending, Event, Majority, State};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

/// Counters that differ in one label.
type Labelled = Family<[(&'static str, &'static str); 1], Counter>;

pub(crate) struct Metrics {
    registry: Registry,
    pub(crate) height: Gauge,
    pub(crate) rules: Gauge,
    pub(crate) log_bytes: Gauge,
    pub(crate) pending: Gauge,
    pub(crate) connections: Gauge,
    transactions: Counter,
    refused_operations: Counter,
    pub(crate) dropped_subscribers: Counter,
    refused_transactions: Labelled,
    jobs_submitted: Counter,
    jobs_finished: Counter,
    jobs_failed: Counter,
    assignments: Counter,
    done: Counter,
    rejects: Counter,
    timeouts: Counter,
    /// The misses in all workers' records, as far as `timeouts` has taken them in.
    known_misses: AtomicU64,
    rollbacks: Counter,
    seals_by_list: Counter,
    seals_by_count: Counter,
    seals_by_lead: Counter,
    tickets: Counter,
    overdue: Counter,
    bars: Counter,
    moves: Counter,
    overtaken: Counter,
    silences: Counter,
    rests: Counter,
    commit_seconds: Histogram,
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

fn misses(state: &State) -> u64 {
    state.workers().iter().map(|worker| worker.credit.misses).sum()
}

/// One miss brings any number of these events, and at least one.
fn may_be_miss(event: &Event) -> bool {
    matches!(
        event,
        Event::TimedOut { .. }
            | Event::Overdue { .. }
            | Event::Overtaken { .. }
            | Event::Silent { .. }
    )
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("proctor");
        let r = &mut registry;
        let commit_seconds = Histogram::new(exponential_buckets(0.000_125, 2.0, 16));
        r.register("commit_seconds", "Time to execute and sync a block", commit_seconds.clone());
        let seals: Labelled = add(r, "seals", "Outcomes that a list or votes sealed");
        let seals_by = |way| seals.get_or_create(&[("by", way)]).clone();
        Self {
            height: add(r, "height", "Height of the newest block"),
            rules: add(r, "rules", "Version of the chain's rules"),
            log_bytes: add(r, "log_bytes", "Size of the log"),
            pending: add(r, "pending_transactions", "Transactions that wait for a block"),
            connections: add(r, "connections", "Open connections"),
            transactions: add(r, "transactions", "Transactions put into blocks"),
            refused_operations: add(r, "refused_operations", "Operations the contract refused"),
            dropped_subscribers: add(r, "dropped_subscribers", "Subscribers that fell behind"),
            refused_transactions: add(r, "refused_transactions", "Transactions not taken"),
            jobs_submitted: add(r, "jobs_submitted", "Jobs that began"),
            jobs_finished: add(r, "jobs_finished", "Jobs whose outputs were all accepted"),
            jobs_failed: add(r, "jobs_failed", "Jobs that ended in any other way"),
            assignments: add(r, "assignments", "Draws and moves"),
            done: add(r, "done", "Done replies that the contract took"),
            rejects: add(r, "rejects", "Rejects by workers and targets"),
            timeouts: add(r, "timeouts", "Missed deadlines, silences and overtaken attempts"),
            known_misses: AtomicU64::new(0),
            rollbacks: add(r, "rollbacks", "Tasks reopened, members struck off, claims dropped"),
            seals_by_list: seals_by("list"),
            seals_by_count: seals_by("count"),
            seals_by_lead: seals_by("lead"),
            tickets: add(r, "tickets", "Tickets drawn in voted jobs"),
            overdue: add(r, "overdue_attempts", "Late attempts that were left open"),
            bars: add(r, "bars", "Workers barred from a job for a vote against a seal"),
            moves: add(r, "moves", "Waiting assignments that went to a free worker"),
            overtaken: add(r, "overtaken_attempts", "Slow attempts closed by a later one's result"),
            silences: add(r, "silences", "Promised heartbeats that did not come"),
            rests: add(r, "rests", "Times that a worker said that it cannot deliver"),
            commit_seconds,
            registry,
        }
    }

    /// Counts nothing that had happened by `state`.
    pub(crate) fn start_from(&self, state: &State) {
        self.known_misses.store(misses(state), Ordering::Relaxed);
    }

    /// `state` is what the block has left.
    pub(crate) fn count_block(&self, executed: &Executed, state: &State, commit: Duration) {
        self.commit_seconds.observe(commit.as_secs_f64());
        self.transactions.inc_by(executed.sealed.block.transactions.len() as u64);
        self.refused_operations.inc_by(executed.receipt.refusals.len() as u64);
        if executed.receipt.events.iter().any(may_be_miss) {
            let misses = misses(state);
            self.timeouts
                .inc_by(misses.saturating_sub(self.known_misses.swap(misses, Ordering::Relaxed)));
        }
        for event in &executed.receipt.events {
            let counter = match event {
                Event::Submitted { .. } => &self.jobs_submitted,
                Event::Ended(job) if job.ending == Some(Ending::Finished) => &self.jobs_finished,
                Event::Ended(_) => &self.jobs_failed,
                Event::Assigned { .. } => &self.assignments,
                Event::Done { .. } => &self.done,
                Event::Rejected { .. } | Event::OutputRejected { .. } => &self.rejects,
                Event::Overdue { .. } => &self.overdue,
                Event::Moved { .. } => &self.moves,
                Event::Overtaken { .. } => &self.overtaken,
                Event::Silent { .. } => &self.silences,
                Event::Resting { .. } => &self.rests,
                Event::RolledBack { .. } | Event::Struck { .. } | Event::ClaimDropped { .. } => {
                    &self.rollbacks
                }
                Event::Sealed { .. } => &self.seals_by_list,
                Event::Decided { by: Majority::Count, .. } => &self.seals_by_count,
                Event::Decided { by: Majority::Lead, .. } => &self.seals_by_lead,
                Event::Ticket { .. } => &self.tickets,
                Event::Barred { .. } => &self.bars,
                _ => continue,
            };
            counter.inc();
        }
    }

    pub(crate) fn count_refusal(&self, error: &TransactionError) {
        let reason = match error {
            TransactionError::Malformed { .. } => "malformed",
            TransactionError::Signature => "signature",
            TransactionError::Replayed => "replayed",
            TransactionError::Expired { .. } => "expired",
            TransactionError::Early { .. } => "early",
            TransactionError::UnknownSender => "unknown_sender",
            TransactionError::Limit { .. } => "limit",
            TransactionError::Busy { .. } => "busy",
            TransactionError::Rules { .. } => "rules",
            _ => "other",
        };
        self.refused_transactions.get_or_create(&[("reason", reason)]).inc();
    }

    pub(crate) fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &self.registry);
        text
    }
}
