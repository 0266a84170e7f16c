//! The tasks that are still to run, and which of them make the next job.

use std::collections::{BTreeMap, VecDeque};

use crate::wasm::Job;
use crate::wasm::planner::VOTING_RULES;
use crate::wasm::spec::{Definition, MAX_SIZE_BYTES, Spec, Subject};
use crate::{Layout, Shape};

/// A job's tasks are in the memory of the node and of the submitter, at about 6 kB each.
const MAX_TASKS: u64 = 16_384;
const MAX_EDGES: u64 = 400_000;
/// Workers keep a job's blobs until it ends. This bounds them for each eight workers.
const MAX_BYTES: u64 = 1 << 30;
/// The cases of a sweep that run before anything is known of the size of its results.
const SAMPLE_CASES: u64 = 1024;
/// Workers idle at the end of a job, so even a sample gives each so many tasks.
const SAMPLE_WAVES: u64 = 16;

#[derive(Clone, Default)]
pub(super) struct Todo {
    /// The cases to run, by the place of their definition. None of the lists is empty.
    pub(super) cases: BTreeMap<usize, VecDeque<u32>>,
    /// The mean size of a definition's results, where some are known.
    pub(super) result_bytes: BTreeMap<usize, u64>,
}

/// How many of each definition's first cases a job runs.
pub(super) type Selection = BTreeMap<usize, usize>;

/// What one job may take.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub(super) tasks: u64,
    /// Whether a task may read others of the same job.
    has_depth: bool,
    /// Whether it may read a sweep there. Rules 1 would not show the target those cases, and they
    /// would all be lost with the job. The paper's shape is kept whole, since it is there to be seen.
    has_sweeps_read: bool,
    workers: u64,
}

impl Capacity {
    pub(super) fn new(layout: &Layout, has_depth: bool) -> Self {
        let tasks = layout.census.map_or(MAX_TASKS, |census| census.graph_tasks.min(MAX_TASKS));
        let is_shown = layout.census.is_none_or(|census| census.rules >= VOTING_RULES);
        let has_sweeps_read = is_shown || layout.shape == Shape::Paper;
        Self { tasks, has_depth, has_sweeps_read, workers: layout.workers.max(1).into() }
    }
}

impl Todo {
    pub(super) fn of_all(spec: &Spec) -> Self {
        let cases = spec.definitions.iter().map(|each| (0..each.step_count() as u32).collect());
        Self { cases: cases.enumerate().collect(), ..Self::default() }
    }

    pub(super) fn task_count(&self) -> u64 {
        self.cases.values().map(|cases| cases.len() as u64).sum()
    }

    /// At least one task, if any is left. A task reads a definition that is either all in the job
    /// or all in the journal, so it may have to wait for a later job.
    pub(super) fn select(&self, job: &Job, capacity: Capacity) -> Selection {
        let (definitions, mut selection) = (&job.spec.definitions, Selection::new());
        let (mut tasks, mut edges, mut bytes) = (0, 0, 0);
        let max_bytes = MAX_BYTES * (capacity.workers / 8).max(1);
        for (&place, cases) in &self.cases {
            let definition = &definitions[place];
            let awaited = || definition.predecessors().filter(|it| self.cases.contains_key(it));
            let is_in_job = |it: usize| selection.get(&it) == Some(&definitions[it].step_count());
            let may_read = |it: usize| capacity.has_sweeps_read || definitions[it].cases.is_empty();
            if !awaited().all(|it| capacity.has_depth && may_read(it) && is_in_job(it)) {
                continue;
            }
            let read_tasks: usize = awaited().map(|it| definitions[it].step_count()).sum();
            let (result_bytes, most) = match self.result_bytes.get(&place) {
                Some(mean_bytes) => (*mean_bytes, u64::MAX),
                None => (0, SAMPLE_CASES.max(SAMPLE_WAVES * capacity.workers)),
            };
            let fits = |case: &&u32| {
                tasks += 1;
                edges += (read_tasks + definition.reads.len()) as u64;
                bytes += result_bytes.min(MAX_SIZE_BYTES) + file_bytes(job, definition, **case);
                let has_room = bytes <= max_bytes || tasks <= capacity.workers;
                tasks == 1 || (tasks <= capacity.tasks && edges <= MAX_EDGES && has_room)
            };
            match cases.iter().take(most as usize).take_while(fits).count() {
                0 => break,
                count => selection.insert(place, count),
            };
        }
        selection
    }

    /// Strikes the tasks of a job, as if they were done.
    pub(super) fn strike(&mut self, selection: &Selection) {
        for (place, count) in selection {
            self.result_bytes.entry(*place).or_default();
            let Some(cases) = self.cases.get_mut(place) else { continue };
            cases.drain(..count);
            if cases.is_empty() {
                self.cases.remove(place);
            }
        }
    }
}

/// The size of the file that a case is about, or 0.
fn file_bytes(job: &Job, definition: &Definition, case: u32) -> u64 {
    match definition.cases.get(case as usize).map(|case| &case.subject) {
        Some(Subject::File(index)) => job.blobs[*index as usize].size_bytes,
        _ => 0,
    }
}
