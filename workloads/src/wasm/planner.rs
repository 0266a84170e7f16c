//! Turns a job into a graph: one task for each step, with its modules as witnesses.

use proctor_contract::{Graph, Input, Kind, Limits, Task, TaskId};

use super::failure::MAX_REPORT_BYTES;
use super::risk::{Assurance, failure_relays};
use super::spec::{Read, Spec};
use super::step::Step;
use super::{CODE, Job};
use crate::{Error, Layout, Plan, Shape, transform};

/// What one ordinary core burns.
const FUEL_PER_MS: u64 = 4_000_000;
const COMPILED_BYTES_PER_MS: u64 = 500;

/// The call stack and the tables of a run.
const RUN_OVERHEAD_BYTES: u64 = 32 << 20;

/// The least that an output is guessed to take.
const SMALL_OUTPUT_BYTES: u64 = 4 << 10;

pub(super) fn plan(job: Job, assurance: &Assurance, layout: &Layout) -> Result<Plan, Error> {
    assurance.validate()?;
    let Job { spec, inputs, blobs, notes } = job;
    let first_steps = spec.first_steps();
    let max_list_starts = assurance.list_starts(first_steps[spec.definitions.len()].into());
    let relays = layout.relays.map_or_else(|| assurance.relays(max_list_starts), Ok)?;

    let mut graph = Graph { inputs: blobs, tasks: Vec::new() };
    for step in spec.definitions.iter().flat_map(|definition| spec.steps_of(definition)) {
        let task = task(step, graph.tasks.len() as u32, &first_steps, relays);
        graph.push(task);
    }
    let longest = graph.tasks.iter().filter_map(|task| task.kind.relays()).max().unwrap_or(0);
    let mut plan = Plan {
        spec: spec.encode()?,
        inputs,
        notes,
        max_list_starts,
        min_claimants: assurance.claimants(longest),
        ..estimates(&spec, &graph)
    };
    plan.graph = match layout.shape {
        Shape::Lean => graph,
        Shape::Paper => transform::paper(&graph, layout.relays, &Limits::default())?,
    };
    Ok(plan)
}

/// Before any transform, a task's id is its step.
fn task(step: Step, number: u32, first_steps: &[u32], relays: u16) -> Task {
    let definition = step.definition;
    let mut inputs = Vec::from_iter(step.file().map(|(_, index)| Input::Source { index }));
    for read in &definition.reads {
        match *read {
            Read::File(ref file) => inputs.push(Input::Source { index: file.index }),
            Read::Task(place) => {
                let steps = first_steps[place as usize]..first_steps[place as usize + 1];
                inputs.extend(steps.map(|step| Input::Output { task: TaskId(step), port: 0 }));
            }
        }
    }
    let mut witnesses = vec![definition.module];
    witnesses.extend(definition.check.as_ref().map(|check| check.module));
    witnesses.extend(step.check_files().into_iter().flatten().map(|(_, index)| index));
    witnesses.sort_unstable();
    witnesses.dedup();
    let kind = match definition.check_files() {
        Some(_) => Kind::Fallible { outputs: 1, relays: failure_relays(relays) },
        None => Kind::Listed { outputs: 1, relays },
    };
    Task { kind, step: number, inputs, witnesses }
}

/// The most memory that a step takes beside its inputs, and the most fuel.
pub(super) fn appetite(spec: &Spec) -> (u64, u64) {
    spec.definitions.iter().fold((0, 0), |(memory_bytes, fuel), definition| {
        let limits = definition.limits;
        // A relay holds the claim beside its own output.
        let taken_bytes = limits.memory_bytes + 2 * limits.output_bytes + RUN_OVERHEAD_BYTES;
        (memory_bytes.max(taken_bytes), fuel.max(limits.fuel))
    })
}

/// Nobody knows how much a program will write, and the sum of all limits would scare off every
/// worker from a large sweep. So each output is guessed to be as large as its task's inputs.
fn estimates(spec: &Spec, graph: &Graph) -> Plan {
    let source_bytes = |index: &u32| graph.inputs[*index as usize].size_bytes;
    let steps = spec.definitions.iter().flat_map(|definition| spec.steps_of(definition));
    let mut plan = Plan { max_output_bytes: MAX_REPORT_BYTES, ..Plan::default() };
    let mut guesses_bytes: Vec<u64> = Vec::with_capacity(graph.tasks.len());
    for (task, Step { definition, .. }) in graph.tasks.iter().zip(steps) {
        let size_bytes = |input: &Input| match input {
            Input::Source { index } => source_bytes(index),
            _ => input.task().map_or(0, |task| guesses_bytes[task.index()]),
        };
        let input_bytes: u64 = task.inputs.iter().map(size_bytes).sum();
        let witness_bytes: u64 = task.witnesses.iter().map(source_bytes).sum();
        let check_bytes = definition.check.as_ref().map_or(0, |check| source_bytes(&check.module));
        let module_bytes = source_bytes(&definition.module) + check_bytes;
        let limits = definition.limits;
        let task_ms = limits.fuel / FUEL_PER_MS + module_bytes / COMPILED_BYTES_PER_MS;
        guesses_bytes.push(input_bytes.max(SMALL_OUTPUT_BYTES).min(limits.output_bytes));
        plan.task_ms = plan.task_ms.max(task_ms);
        plan.task_input_bytes = plan.task_input_bytes.max(input_bytes + witness_bytes);
        plan.max_output_bytes = plan.max_output_bytes.max(limits.output_bytes);
    }
    let (memory_bytes, fuel) = appetite(spec);
    plan.needs.workload = CODE;
    plan.needs.fuel = fuel;
    plan.needs.memory_bytes = memory_bytes + plan.task_input_bytes;
    plan.needs.disk_bytes = graph.inputs.iter().map(|blob| blob.size_bytes).sum::<u64>()
        + guesses_bytes.iter().sum::<u64>()
        + plan.max_output_bytes;
    plan
}
