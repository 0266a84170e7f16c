//! What a job will ask of its workers, as far as a planner can tell.

use proctor_contract::{Graph, Input};

use super::Job;
use super::failure::MAX_REPORT_BYTES;
use super::logs::MAX_LOGS_BYTES;
use super::note::NOTE_OVERHEAD_BYTES;
use super::spec::{self, Sandbox, Spec, UNLIMITED_FUEL};
use crate::{Layout, Plan};

/// What one ordinary core burns, and what it burns if it waits for memory at every step.
const FUEL_PER_MS: u64 = 4_000_000;
const LEAST_FUEL_PER_MS: u64 = FUEL_PER_MS / 100;
const COMPILED_BYTES_PER_MS: u64 = 500;

/// The call stack and the tables of a run.
const RUN_OVERHEAD_BYTES: u64 = 32 << 20;
/// The heap of exceptions, which only sandbox 2 has.
const EXCEPTIONS_BYTES: u64 = 8 << 20;

/// The least that an output is guessed to take.
const SMALL_OUTPUT_BYTES: u64 = 4 << 10;

/// Up to so much, a worker is asked to have room for the whole job.
const WHOLE_JOB_BYTES: u64 = 2 << 30;

/// The most memory that a step takes beside its inputs, and the most fuel.
pub(super) fn appetite(spec: &Spec) -> (u64, u64) {
    spec.definitions.iter().fold((0, 0), |(memory_bytes, fuel), definition| {
        (memory_bytes.max(step_bytes(spec, &definition.limits)), fuel.max(definition.limits.fuel))
    })
}

/// The memory that a step of `spec` with these `limits` takes beside its inputs.
pub(super) fn step_bytes(spec: &Spec, limits: &spec::Limits) -> u64 {
    let overhead_bytes =
        RUN_OVERHEAD_BYTES + if spec.sandbox == Sandbox::V1 { 0 } else { EXCEPTIONS_BYTES };
    // A relay holds the claim beside its own output.
    limits.memory_bytes + 2 * (limits.output_bytes + logs_bytes(spec)) + overhead_bytes
}

fn logs_bytes(spec: &Spec) -> u64 {
    if spec.keeps_logs() { MAX_LOGS_BYTES } else { 0 }
}

/// The fuel that a task is expected to burn. Without a limit it may take hours, and is waited for
/// accordingly, unless the network is one that tries out liars.
fn likely_fuel(fuel: u64, layout: &Layout) -> u64 {
    let has_known_liars = layout.census.is_some_and(|census| census.known_liars > 0);
    if fuel == UNLIMITED_FUEL && has_known_liars { spec::Limits::default().fuel } else { fuel }
}

/// The times and sizes of a job with this `graph`, in which so many `voters` run a task.
///
/// Nobody knows how much a program will write, and the sum of all limits would scare off every
/// worker from a large sweep. So an output is guessed to be as large as its task's share of its
/// inputs, unless earlier cases have shown more.
pub(super) fn estimates(job: &Job, graph: &Graph, layout: &Layout, voters: u32) -> Plan {
    let spec = &job.spec;
    let source_bytes = |index: &u32| graph.inputs[*index as usize].size_bytes;
    let place_of = |input: &Input| match input {
        Input::Source { index } => *index as usize,
        _ => graph.inputs.len() + input.task().map_or(0, |task| task.index()),
    };
    let mut readers = vec![0; graph.inputs.len() + graph.tasks.len()];
    graph.tasks.iter().flat_map(|task| &task.inputs).for_each(|it| readers[place_of(it)] += 1);
    let mut sizes_bytes = Vec::from_iter(graph.inputs.iter().map(|blob| blob.size_bytes));
    let max_output_bytes = MAX_REPORT_BYTES + logs_bytes(spec) + NOTE_OVERHEAD_BYTES;
    let mut plan = Plan { max_output_bytes, ..Plan::default() };
    let places = job.to_run().flat_map(|(place, it)| std::iter::repeat_n(place, it.step_count()));
    for (task, place) in graph.tasks.iter().zip(places) {
        let inputs = task.inputs.iter().map(place_of);
        let input_bytes: u64 = inputs.clone().map(|at| sizes_bytes[at]).sum();
        let share_bytes: u64 = inputs.map(|at| sizes_bytes[at] / readers[at]).sum();
        let witness_bytes: u64 = task.witnesses.iter().map(source_bytes).sum();
        let definition = &spec.definitions[place];
        let check_bytes = definition.check.as_ref().map_or(0, |check| source_bytes(&check.module));
        let module_bytes = source_bytes(&definition.module) + check_bytes;
        let limits = definition.limits;
        let task_ms = |fuel, fuel_per_ms| fuel / fuel_per_ms + module_bytes / COMPILED_BYTES_PER_MS;
        let guess_bytes = job.result_bytes.get(&place).copied().unwrap_or(share_bytes);
        sizes_bytes.push(guess_bytes.max(SMALL_OUTPUT_BYTES).min(limits.output_bytes));
        plan.task_ms = plan.task_ms.max(task_ms(likely_fuel(limits.fuel, layout), FUEL_PER_MS));
        plan.slowest_task_ms = plan.slowest_task_ms.max(task_ms(limits.fuel, LEAST_FUEL_PER_MS));
        plan.task_input_bytes = plan.task_input_bytes.max(input_bytes + witness_bytes);
        plan.max_output_bytes = plan.max_output_bytes.max(limits.output_bytes);
    }
    let (memory_bytes, fuel) = appetite(spec);
    plan.needs.workload = spec.sandbox.code();
    plan.needs.fuel = fuel;
    plan.needs.memory_bytes = memory_bytes + plan.task_input_bytes;
    // Of a large job a worker gets its share, which is allowed to be twice the mean.
    let total_bytes: u64 = sizes_bytes.iter().sum();
    let share_bytes =
        (total_bytes / u64::from(layout.workers.max(1))).saturating_mul(2 * u64::from(voters));
    let held_bytes = share_bytes.saturating_add(plan.task_input_bytes).max(WHOLE_JOB_BYTES);
    plan.needs.disk_bytes = total_bytes.min(held_bytes) + plan.max_output_bytes;
    plan
}
