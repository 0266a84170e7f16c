//! Turns a planner's estimates into a job's times and limits.

use proctor_contract::Terms;
use proctor_workloads::Plan;

use super::{JobOptions, Recipient};
use crate::cpu::cores;

/// How much slower than the planner's ordinary core a worker may be at the first attempt.
const RUN_MARGIN: u64 = 4;
/// Draws for each task and list member or voter. Policy `auto` takes about 115 with 90% liars.
const DRAWS_PER_MEMBER: u64 = 1024;
/// The most that the contract allows for a run or a fetch.
const LONGEST_MS: u64 = 7 * 24 * 3_600_000;
/// A separate target may be started by hand, well after the job.
const SEPARATE_TARGET_LEASE_MS: u64 = 600_000;

/// What to expect of a network.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// Allowed for any run and any fetch, however small.
    base_ms: u64,
    link_bytes_per_ms: u64,
    /// How many workers take turns on each core.
    crowding: u64,
    pause_factor: u16,
    patience_ms: u64,
}

impl Pace {
    /// Volunteers' machines on the Internet.
    pub(super) const WIDE: Self = Self {
        base_ms: 5_000,
        link_bytes_per_ms: 1_000,
        crowding: 1,
        pause_factor: 8,
        patience_ms: 60_000,
    };

    /// A devnet's workers, which share this machine.
    pub(super) fn loopback(workers: u64) -> Self {
        Self {
            base_ms: 300,
            link_bytes_per_ms: 100_000,
            crowding: workers.div_ceil(cores().into()).max(1),
            pause_factor: 16,
            patience_ms: 5_000,
        }
    }
}

pub(super) fn terms(plan: &Plan, pace: Pace, options: &JobOptions) -> Terms {
    let base_ms = options.base_ms.unwrap_or(pace.base_ms);
    // No two tasks of one path run together, so a narrow graph cannot crowd the cores.
    let last_level = plan.graph.levels().into_iter().max().unwrap_or(0);
    let voters = if plan.bound.is_some() { u64::from(plan.min_claimants.max(1)) } else { 1 };
    let width = plan.graph.tasks.len() as u64 - u64::from(last_level);
    let crowding = pace.crowding.min(width.saturating_mul(voters));
    let allow = |ms: u64| ms.saturating_mul(crowding).saturating_add(base_ms).min(LONGEST_MS);
    let fetched_bytes = plan.task_input_bytes.saturating_add(plan.spec.len() as u64);
    let relays = |task: &proctor_contract::Task| u64::from(task.kind.relays().unwrap_or(0));
    let members: u64 = plan.graph.tasks.iter().map(|task| voters + relays(task)).sum();

    let mut terms = Terms::default();
    terms.policy = options.policy;
    terms.run_ms = allow(plan.task_ms.saturating_mul(RUN_MARGIN));
    // Sizes may be guesses, so the longest allowance must carry the largest output that is allowed.
    let largest_ms = plan.max_output_bytes / pace.link_bytes_per_ms;
    let least_ms = largest_ms.div_ceil(terms.max_stretch.into()).min(LONGEST_MS);
    terms.fetch_ms = allow(fetched_bytes / pace.link_bytes_per_ms).max(least_ms);
    terms.pause_factor = pace.pause_factor;
    terms.patience_ms = pace.patience_ms;
    // A vote outlasts its voter, so one claimant may be all that a voted job still needs.
    terms.min_claimants = if plan.bound.is_some() { 1 } else { plan.min_claimants.max(1) };
    terms.max_draws = members.saturating_mul(DRAWS_PER_MEMBER).min(u32::MAX.into());
    terms.max_output_bytes = plan.max_output_bytes;
    if plan.max_list_starts > 0 {
        terms.max_list_starts = plan.max_list_starts;
    }
    if matches!(options.recipient, Recipient::Other(_)) {
        terms.target_lease_ms = SEPARATE_TARGET_LEASE_MS;
    }
    terms
}

#[cfg(test)]
mod tests {
    use proctor_contract::{Address, Task};

    use super::*;

    #[test]
    fn the_longest_allowance_carries_the_largest_output() {
        let options = JobOptions::new(Recipient::Other(Address::default()));
        let mut plan = Plan::default();
        plan.graph.push(Task::relay(Vec::new()));
        plan.max_output_bytes = 64 << 20;
        assert_eq!(terms(&plan, Pace::WIDE, &options).fetch_ms, 5_000);
        plan.max_output_bytes = 1_600_000_000;
        assert_eq!(terms(&plan, Pace::WIDE, &options).fetch_ms, 100_000);
    }
}
