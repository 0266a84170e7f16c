//! Turns a planner's estimates into a job's times and limits.

use proctor_contract::{Kind, Policy, Terms};
use proctor_workloads::Plan;

use super::{JobOptions, Recipient};
use crate::cpu::cores;

/// How much slower than the planner's ordinary core a worker may be at the first attempt.
const RUN_MARGIN: u64 = 4;
/// Draws for each task and list member or voter. Policy `auto` takes about 115 with 90% liars.
const DRAWS_PER_MEMBER: u64 = 1024;
/// The most that the contract allows for a run or a fetch.
const LONGEST_MS: u64 = 7 * 24 * 3_600_000;
/// The most by which the contract lets times stretch.
const MAX_STRETCH: u64 = 1024;
/// A task that one worker runs has no measured time while that worker sits on it. So a liar is
/// waited for this long, unless the task's own estimate is longer,
const LONE_RUN_MS: u64 = 30_000;
/// and never longer than this, whatever the task's fuel. It leaves an hour-long task in peace.
const LONGEST_LONE_RUN_MS: u64 = 2 * 3_600_000;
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
    /// How many times slower than planned a link may be, if a late attempt stays open.
    link_margin: u64,
    pause_factor: u16,
    patience_ms: u64,
}

impl Pace {
    /// Volunteers' machines on the Internet.
    pub(super) const WIDE: Self = Self {
        base_ms: 5_000,
        link_bytes_per_ms: 1_000,
        crowding: 1,
        link_margin: 64,
        pause_factor: 8,
        patience_ms: 60_000,
    };

    /// A devnet's workers, which share this machine.
    pub(super) fn loopback(workers: u64) -> Self {
        Self {
            base_ms: 300,
            link_bytes_per_ms: 100_000,
            crowding: workers.div_ceil(cores().into()).max(1),
            link_margin: 16,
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
    terms.run_ms = allow(first_run_ms(plan, options.policy));
    // Sizes may be guesses, so the longest allowance must carry the largest output that is allowed.
    let largest_ms = plan.max_output_bytes / pace.link_bytes_per_ms;
    let least_ms = largest_ms.div_ceil(terms.max_stretch.into()).min(LONGEST_MS);
    terms.fetch_ms = allow(fetched_bytes / pace.link_bytes_per_ms).max(least_ms);
    if options.policy == Policy::Auto {
        let slowest_ms = plan.bound.map_or(0, |_| plan.slowest_task_ms.saturating_mul(RUN_MARGIN));
        let longest_ms = allow(slowest_ms) + pace.link_margin * terms.fetch_ms;
        let stretch = longest_ms.div_ceil((terms.run_ms + terms.fetch_ms).max(1));
        terms.max_stretch = stretch.clamp(terms.max_stretch.into(), MAX_STRETCH) as u16;
    }
    terms.pause_factor = pace.pause_factor;
    terms.patience_ms = pace.patience_ms;
    // A vote outlasts its voter, so one claimant may be all that a voted job still needs.
    terms.min_claimants = if plan.bound.is_some() { 1 } else { plan.min_claimants.max(1) };
    terms.max_draws = members.saturating_mul(DRAWS_PER_MEMBER).min(u32::MAX.into());
    terms.max_output_bytes = plan.max_output_bytes;
    if plan.max_list_starts > 0 {
        terms.max_list_starts = plan.max_list_starts;
    }
    terms.source_lease_ms = options.lease_ms.unwrap_or(terms.source_lease_ms);
    let is_separate = matches!(options.recipient, Recipient::Other(_));
    terms.target_lease_ms =
        if is_separate { SEPARATE_TARGET_LEASE_MS } else { terms.source_lease_ms };
    terms
}

/// The time to run a task of which nothing is measured yet. Fuel says little about that, so a job
/// that moves errs on the long side, and leaves stragglers to its measured times (R50).
fn first_run_ms(plan: &Plan, policy: Policy) -> u64 {
    let likely_ms = plan.task_ms.saturating_mul(RUN_MARGIN);
    let Some(bound) = plan.bound.filter(|_| policy == Policy::Auto) else { return likely_ms };
    let generous_ms = likely_ms.max(plan.slowest_task_ms);
    let is_voted = |task: &proctor_contract::Task| matches!(task.kind, Kind::Voted { .. });
    if bound.liars == 0 {
        generous_ms.min(LONGEST_LONE_RUN_MS)
    } else if plan.graph.tasks.iter().all(is_voted) {
        generous_ms
    } else {
        generous_ms.min(likely_ms.clamp(LONE_RUN_MS, LONGEST_LONE_RUN_MS))
    }
}

#[cfg(test)]
mod tests {
    use proctor_contract::{Address, Bound, Task};

    use super::*;

    #[test]
    fn the_longest_allowance_carries_the_largest_output() {
        let options = JobOptions::new(Recipient::Other(Address::default()));
        let mut plan = Plan::default();
        plan.graph.push(Task::relay(Vec::new()));
        plan.max_output_bytes = 64 << 20;
        assert_eq!(terms(&plan, Pace::WIDE, &options).fetch_ms, 5_000);
        plan.max_output_bytes = 1_600_000_000;
        let terms = terms(&plan, Pace::WIDE, &options);
        assert_eq!((terms.fetch_ms, terms.max_stretch), (100_000, 61));
    }

    #[test]
    fn the_lease_is_also_the_targets_unless_that_is_another_party() {
        let leases = |recipient, lease_ms| {
            let options = JobOptions { lease_ms, ..JobOptions::new(recipient) };
            let terms = terms(&Plan::default(), Pace::WIDE, &options);
            (terms.source_lease_ms, terms.target_lease_ms)
        };
        let here = || Recipient::Here(proctor_workloads::Destination::Stdout);
        assert_eq!(leases(here(), None), (60_000, 60_000));
        assert_eq!(leases(here(), Some(3_600_000)), (3_600_000, 3_600_000));
        assert_eq!(leases(Recipient::Other(Address::default()), Some(5)), (5, 600_000));
    }

    #[test]
    fn fuel_is_not_taken_for_time_unless_a_lone_liar_could_sit_it_out() {
        const HOUR_MS: u64 = 3_600_000;
        let (voted, checked) = (Kind::Voted { outputs: 1 }, Kind::Checked { outputs: 1 });
        let times = |kind, liars, task_ms: u64, policy| {
            let mut options = JobOptions::new(Recipient::Other(Address::default()));
            (options.policy, options.base_ms) = (policy, Some(0));
            let mut plan = Plan::default();
            plan.graph.push(Task::new(kind, 0, Vec::new()));
            (plan.task_ms, plan.slowest_task_ms) = (task_ms, task_ms.saturating_mul(100));
            plan.bound = Some(Bound::new(liars, 1));
            let terms = terms(&plan, Pace::WIDE, &options);
            (terms.run_ms, terms.max_stretch)
        };
        assert_eq!(times(voted, 1, 2_500, Policy::Rollback), (10_000, 16));
        assert_eq!(times(voted, 1, 2_500, Policy::Auto), (250_000, 16));
        assert_eq!(times(checked, 0, 2_500, Policy::Auto), (250_000, 16));
        assert_eq!(times(checked, 1, 2_500, Policy::Auto), (30_000, 34));
        // However slow its fuel burns, the attempt stays open.
        assert_eq!(times(checked, 1, 25_000, Policy::Auto), (100_000, 100));
        for (kind, liars) in [(checked, 1), (voted, 0)] {
            assert_eq!(times(kind, liars, u64::MAX, Policy::Auto), (2 * HOUR_MS, 84));
        }
    }
}
