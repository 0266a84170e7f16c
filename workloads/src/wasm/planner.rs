//! Turns a job into a graph: one task for each step, with its modules as witnesses.

use bytes::Bytes;
use proctor_contract::{Bound, Graph, Input, Kind, Limits, Task};

use super::estimate::estimates;
use super::lists::Lists;
use super::risk::Assurance;
use super::spec::{Definition, Read, Spec};
use super::step::Step;
use super::{Job, version};
use crate::stored::Data;
use crate::{Error, Layout, Plan, Shape, transform};

/// The first version of the rules that has votes.
pub(super) const VOTING_RULES: u16 = 2;

/// Plans all of `job` as one graph.
pub(super) fn plan(mut job: Job, assurance: &Assurance, layout: &Layout) -> Result<Plan, Error> {
    assurance.validate()?;
    let mut notes = std::mem::take(&mut job.notes);
    let (sandbox, layout) = version::choose(&job, assurance, layout, &mut notes)?;
    job.spec.sandbox = sandbox;
    Ok(Plan { notes, ..plan_in_sandbox(job, assurance, &layout)? })
}

/// The same for a job whose sandbox is chosen, on the workers that have it.
pub(super) fn plan_in_sandbox(
    job: Job,
    assurance: &Assurance,
    layout: &Layout,
) -> Result<Plan, Error> {
    let spec = &job.spec;
    let tasks = job.to_run().map(|(_, each)| each.step_count() as u64).sum();
    let is_checked = job.to_run().all(|(_, each)| spec.is_checked_by_readers(each));
    let bound = bound(assurance, layout, tasks, is_checked);
    let lists =
        bound.is_none().then(|| Lists::new(assurance, layout, tasks, is_checked)).transpose()?;
    let kinds = match &lists {
        Some(lists) => listed_kinds(spec, lists),
        None => voted_kinds(&job),
    };
    let graph = graph(&job, &kinds);
    let kinds = Vec::from_iter(job.to_run().map(|(place, _)| kinds[place]));
    let (max_list_starts, min_claimants) = match (lists, bound.zip(layout.census)) {
        (Some(lists), _) => (lists.starts(&kinds), lists.claimants(&kinds)),
        (_, Some((bound, census))) if kinds.iter().any(|kind| kind.needs_votes()) => {
            (0, 1 + bound.liars_among(census.registered))
        }
        _ => (0, 1),
    };
    let mut plan = Plan {
        spec: spec.encode()?,
        layout: *layout,
        max_list_starts,
        min_claimants,
        bound,
        ..estimates(&job, &graph, layout, min_claimants)
    };
    for (index, input) in (0..).zip(job.inputs) {
        plan.inputs.push(match input {
            Data::Memory(bytes) => bytes,
            Data::Disk(stored) => {
                plan.stored.insert(index, stored);
                Bytes::new()
            }
        });
    }
    plan.graph = match layout.shape {
        Shape::Lean => graph,
        Shape::Paper => transform::paper(&graph, layout.relays, &Limits::default())?,
    };
    Ok(plan)
}

impl Job {
    /// The definitions whose results are not given, with their places.
    pub(super) fn to_run(&self) -> impl DoubleEndedIterator<Item = (usize, &Definition)> {
        self.spec
            .definitions
            .iter()
            .enumerate()
            .filter(|(place, _)| !self.given.contains_key(place))
    }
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
    let kind = |definition: &Definition| match spec.is_checked_by_readers(definition) {
        true => Kind::Fallible { outputs: spec.ports(), relays: lists.failure_relays },
        false => Kind::Listed { outputs: spec.ports(), relays: lists.relays },
    };
    spec.definitions.iter().map(kind).collect()
}

/// The kind of each definition in a voted job.
///
/// The holders of a task that only its readers check may hold different good outputs. Honest voters
/// that read it would then disagree and be barred, so whatever leads to a vote is sealed too.
pub(super) fn voted_kinds(job: &Job) -> Vec<Kind> {
    let outputs = job.spec.ports();
    let mut kinds = vec![Kind::Fallible { outputs, relays: 0 }; job.spec.definitions.len()];
    for (place, definition) in job.to_run().rev() {
        if definition.check.is_none() {
            kinds[place] = Kind::Voted { outputs };
        } else if !job.spec.is_checked_by_readers(definition) {
            kinds[place] = Kind::Checked { outputs };
        }
        if kinds[place].needs_votes() {
            definition
                .predecessors()
                .for_each(|earlier| kinds[earlier] = Kind::Checked { outputs });
        }
    }
    kinds
}

fn graph(job: &Job, kinds: &[Kind]) -> Graph {
    let (spec, first_steps) = (&job.spec, job.spec.first_steps());
    let mut graph = Graph { inputs: job.blobs.clone(), tasks: Vec::new() };
    // Where the results of each definition are read from.
    let mut results = vec![Vec::new(); spec.definitions.len()];
    for (place, given) in &job.given {
        results[*place] = given.iter().map(|&index| Input::Source { index }).collect();
    }
    for (place, definition) in job.to_run() {
        for (number, step) in (first_steps[place]..).zip(spec.steps_of(definition)) {
            let task = graph.push(task(step, number, &results, kinds[place]));
            results[place].push(Input::Output { task, port: 0 });
        }
    }
    graph
}

fn task(step: Step, number: u32, results: &[Vec<Input>], kind: Kind) -> Task {
    let definition = step.definition;
    let mut inputs = Vec::from_iter(step.file().map(|(_, index)| Input::Source { index }));
    for read in &definition.reads {
        match read {
            Read::File(file) | Read::Cases { file, .. } => {
                inputs.push(Input::Source { index: file.index });
            }
            Read::Task(place) => inputs.extend(&results[*place as usize]),
        }
    }
    Task { kind, step: number, inputs, witnesses: step.witnesses() }
}
