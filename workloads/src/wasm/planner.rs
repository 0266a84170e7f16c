//! Turns a job into a graph: one task for each step, with its modules as witnesses.

use proctor_contract::{Bound, Graph, Input, Kind, Limits, Task, TaskId};

use super::failure::MAX_REPORT_BYTES;
use super::lists::Lists;
use super::logs::MAX_LOGS_BYTES;
use super::risk::Assurance;
use super::spec::{self, Definition, Read, Sandbox, Spec, UNLIMITED_FUEL};
use super::step::Step;
use super::{Job, version};
use crate::{Error, Layout, Plan, Shape, transform};

/// The first version of the rules that has votes.
const VOTING_RULES: u16 = 2;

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

pub(super) fn plan(mut job: Job, assurance: &Assurance, layout: &Layout) -> Result<Plan, Error> {
    assurance.validate()?;
    let layout = &version::choose(&mut job, assurance, layout)?;
    let Job { spec, inputs, blobs, notes, .. } = job;
    let first_steps = spec.first_steps();
    let tasks = u64::from(first_steps[spec.definitions.len()]);
    let is_checked = spec.definitions.iter().all(|each| each.check_files().is_some());
    let bound = bound(assurance, layout, tasks, is_checked);
    let lists =
        bound.is_none().then(|| Lists::new(assurance, layout, tasks, is_checked)).transpose()?;
    let kinds = match &lists {
        Some(lists) => listed_kinds(&spec, lists),
        None => voted_kinds(&spec),
    };

    let mut graph = Graph { inputs: blobs, tasks: Vec::new() };
    for (definition, kind) in spec.definitions.iter().zip(&kinds) {
        for step in spec.steps_of(definition) {
            graph.push(task(step, graph.tasks.len() as u32, &first_steps, *kind));
        }
    }
    let mut plan = Plan {
        spec: spec.encode()?,
        inputs,
        notes,
        layout: *layout,
        ..estimates(&spec, &graph, layout)
    };
    if let Some(lists) = lists {
        (plan.max_list_starts, plan.min_claimants) =
            (lists.starts(&kinds), lists.claimants(&kinds));
    }
    if let Some((bound, census)) = bound.zip(layout.census) {
        let has_votes = kinds.iter().any(|kind| kind.needs_votes());
        plan.min_claimants = 1 + if has_votes { bound.liars_among(census.registered) } else { 0 };
        plan.bound = Some(bound);
    }
    plan.graph = match layout.shape {
        Shape::Lean => graph,
        Shape::Paper => transform::paper(&graph, layout.relays, &Limits::default())?,
    };
    Ok(plan)
}

/// The terms of the job's votes, unless it has lists. If it `is_checked`, every task has
/// `check_inputs`, and only failures are left to confirm.
fn bound(assurance: &Assurance, layout: &Layout, tasks: u64, is_checked: bool) -> Option<Bound> {
    let census =
        layout.census.filter(|it| it.rules >= VOTING_RULES && layout.shape == Shape::Lean)?;
    let bound = assurance.bound(tasks, &census);
    match layout.relays {
        None => Some(bound),
        // A list would keep the job waiting for its members even if no task fails. Votes do not.
        Some(0) if is_checked => {
            let others = layout.workers.saturating_sub(1);
            Some(Bound::new(bound.liars_among(census.registered).min(others), bound.lead))
        }
        Some(_) => None,
    }
}

fn listed_kinds(spec: &Spec, lists: &Lists) -> Vec<Kind> {
    let kind = |definition: &Definition| match definition.check_files() {
        Some(_) => Kind::Fallible { outputs: spec.ports(), relays: lists.failure_relays },
        None => Kind::Listed { outputs: spec.ports(), relays: lists.relays },
    };
    spec.definitions.iter().map(kind).collect()
}

/// The kind of each definition in a voted job.
///
/// The holders of a task that only its readers check may hold different good outputs. Honest voters
/// that read it would then disagree and be barred, so whatever leads to a vote is sealed too.
fn voted_kinds(spec: &Spec) -> Vec<Kind> {
    let outputs = spec.ports();
    let mut kinds = vec![Kind::Fallible { outputs, relays: 0 }; spec.definitions.len()];
    for (place, definition) in spec.definitions.iter().enumerate().rev() {
        match &definition.check {
            None => kinds[place] = Kind::Voted { outputs },
            Some(check) if check.files.is_none() => kinds[place] = Kind::Checked { outputs },
            Some(_) => {}
        }
        for read in &definition.reads {
            if let Read::Task(earlier) = read
                && kinds[place].needs_votes()
            {
                kinds[*earlier as usize] = Kind::Checked { outputs };
            }
        }
    }
    kinds
}

/// Before any transform, a task's id is its step.
fn task(step: Step, number: u32, first_steps: &[u32], kind: Kind) -> Task {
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
    let launchers = [&definition.setting.launcher, &definition.setting.check_launcher];
    witnesses.extend(launchers.iter().flat_map(|it| &it.libraries).map(|file| file.index));
    witnesses.sort_unstable();
    witnesses.dedup();
    Task { kind, step: number, inputs, witnesses }
}

/// The most memory that a step takes beside its inputs, and the most fuel.
pub(super) fn appetite(spec: &Spec) -> (u64, u64) {
    let overhead_bytes =
        RUN_OVERHEAD_BYTES + if spec.sandbox == Sandbox::V1 { 0 } else { EXCEPTIONS_BYTES };
    spec.definitions.iter().fold((0, 0), |(memory_bytes, fuel), definition| {
        let limits = definition.limits;
        // A relay holds the claim beside its own output.
        let held_bytes = limits.output_bytes + logs_bytes(spec);
        let taken_bytes = limits.memory_bytes + 2 * held_bytes + overhead_bytes;
        (memory_bytes.max(taken_bytes), fuel.max(limits.fuel))
    })
}

fn logs_bytes(spec: &Spec) -> u64 {
    if spec.keeps_logs { MAX_LOGS_BYTES } else { 0 }
}

/// The fuel that a task is expected to burn. Without a limit it may take hours, and is waited for
/// accordingly, unless the network is one that tries out liars.
fn likely_fuel(fuel: u64, layout: &Layout) -> u64 {
    let has_known_liars = layout.census.is_some_and(|census| census.known_liars > 0);
    if fuel == UNLIMITED_FUEL && has_known_liars { spec::Limits::default().fuel } else { fuel }
}

/// Nobody knows how much a program will write, and the sum of all limits would scare off every
/// worker from a large sweep. So each output is guessed to be as large as its task's inputs.
fn estimates(spec: &Spec, graph: &Graph, layout: &Layout) -> Plan {
    let source_bytes = |index: &u32| graph.inputs[*index as usize].size_bytes;
    let steps = spec.definitions.iter().flat_map(|definition| spec.steps_of(definition));
    let mut plan =
        Plan { max_output_bytes: MAX_REPORT_BYTES + logs_bytes(spec), ..Plan::default() };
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
        let task_ms = |fuel, fuel_per_ms| fuel / fuel_per_ms + module_bytes / COMPILED_BYTES_PER_MS;
        guesses_bytes.push(input_bytes.max(SMALL_OUTPUT_BYTES).min(limits.output_bytes));
        plan.task_ms = plan.task_ms.max(task_ms(likely_fuel(limits.fuel, layout), FUEL_PER_MS));
        plan.slowest_task_ms = plan.slowest_task_ms.max(task_ms(limits.fuel, LEAST_FUEL_PER_MS));
        plan.task_input_bytes = plan.task_input_bytes.max(input_bytes + witness_bytes);
        plan.max_output_bytes = plan.max_output_bytes.max(limits.output_bytes);
    }
    let (memory_bytes, fuel) = appetite(spec);
    plan.needs.workload = spec.sandbox.code();
    plan.needs.fuel = fuel;
    plan.needs.memory_bytes = memory_bytes + plan.task_input_bytes;
    plan.needs.disk_bytes = graph.inputs.iter().map(|blob| blob.size_bytes).sum::<u64>()
        + guesses_bytes.iter().sum::<u64>()
        + plan.max_output_bytes;
    plan
}
