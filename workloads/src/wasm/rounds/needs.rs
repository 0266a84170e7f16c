//! What a task needs of a worker, once the results that it reads are known.

use super::state::State;
use crate::wasm::spec::{Definition, Read, Spec};
use crate::wasm::step::Step;
use crate::wasm::{Job, estimate};

impl State {
    /// See [`Rounds::largest_waiting`](super::Rounds::largest_waiting).
    pub(super) fn largest_waiting(&self) -> Option<(String, u64, u64)> {
        let Self { job, sandbox, table, .. } = self;
        let result_bytes = |place: usize| table.rows[place].result_bytes();
        let read_bytes = |place: &usize| {
            job.spec.definitions[*place]
                .predecessors()
                .map(result_bytes)
                .fold(0, u64::saturating_add)
        };
        let ready = table.todo().cases.into_keys().filter(|it| table.rows[*it].recipe.is_some());
        let place = ready.max_by_key(read_bytes)?;
        let (definition, read_bytes) = (&job.spec.definitions[place], read_bytes(&place));
        let spec = Spec { sandbox: *sandbox, notes: job.spec.notes, ..Spec::default() };
        let own_bytes =
            estimate::step_bytes(&spec, &definition.limits) + file_bytes(job, definition);
        Some((definition.name.clone(), read_bytes, read_bytes.saturating_add(own_bytes)))
    }
}

/// The most that a task of `definition` fetches of the job's own files.
fn file_bytes(job: &Job, definition: &Definition) -> u64 {
    let read = definition.reads.iter().filter_map(|read| match read {
        Read::File(file) => Some(file.index),
        _ => None,
    });
    let step_bytes = |step: Step| {
        let files =
            step.file().map(|file| file.1).into_iter().chain(read.clone()).chain(step.witnesses());
        files.map(|index| job.blobs[index as usize].size_bytes).sum()
    };
    job.spec.steps_of(definition).map(step_bytes).max().unwrap_or(0)
}
