//! What is known of each task of a job file, and what follows from that for the others.

use proctor_contract::Digest;

use super::key;
use super::todo::Todo;
use crate::journal::Kept;
use crate::wasm::Job;
use crate::wasm::planner::voted_kinds;
use crate::wasm::spec::Sandbox;

#[derive(Clone, Default)]
pub(super) enum Known {
    #[default]
    Missing,
    Failed,
    /// A result that was too large to fetch has only its digest.
    Done(Kept),
}

/// The tasks of one definition.
#[derive(Default)]
pub(super) struct Row {
    pub(super) cases: Vec<Known>,
    /// Known once all that it reads is done.
    pub(super) recipe: Option<Digest>,
    /// Whether something that it reads has failed, even indirectly.
    pub(super) is_skipped: bool,
    /// Whether its results are promised to pass their check however many workers lie.
    pub(super) demands_check: bool,
    pub(super) readers: Vec<usize>,
    /// Of all its results, once they are done.
    digest: Option<Digest>,
    undone_cases: usize,
    undone_reads: usize,
}

impl Row {
    pub(super) fn done_count(&self) -> u64 {
        (self.cases.len() - self.undone_cases) as u64
    }

    pub(super) fn result_bytes(&self) -> u64 {
        self.kept().fold(0, |sum, kept| kept.blob.size_bytes.saturating_add(sum))
    }

    pub(super) fn kept(&self) -> impl Iterator<Item = &Kept> {
        self.cases.iter().filter_map(|case| match case {
            Known::Done(kept) => Some(kept),
            _ => None,
        })
    }
}

/// A row for each definition.
pub(super) struct Table {
    pub(super) rows: Vec<Row>,
    sandbox: Sandbox,
}

impl Table {
    pub(super) fn new(job: &Job, sandbox: Sandbox) -> Self {
        let mut table = Self { rows: Vec::new(), sandbox };
        let kinds = voted_kinds(job);
        for (place, definition) in job.spec.definitions.iter().enumerate() {
            definition.predecessors().for_each(|earlier| table.rows[earlier].readers.push(place));
            table.rows.push(Row {
                cases: vec![Known::Missing; definition.step_count()],
                undone_cases: definition.step_count(),
                undone_reads: definition.predecessors().count(),
                demands_check: !kinds[place].needs_votes(),
                ..Row::default()
            });
            table.derive_recipe(job, place);
        }
        table
    }

    fn derive_recipe(&mut self, job: &Job, place: usize) -> bool {
        let results = |earlier: usize| self.rows[earlier].digest.unwrap_or_default();
        let derive = || key::recipe(job, self.sandbox, &job.spec.definitions[place], results);
        self.rows[place].recipe = (self.rows[place].undone_reads == 0).then(derive);
        self.rows[place].recipe.is_some()
    }

    /// Sets a task's result, and returns the definitions that have gained a recipe by it.
    pub(super) fn finish(
        &mut self,
        job: &Job,
        (place, case): (usize, u32),
        kept: Kept,
    ) -> Vec<usize> {
        let row = &mut self.rows[place];
        let before = std::mem::replace(&mut row.cases[case as usize], Known::Done(kept));
        row.undone_cases -= usize::from(!matches!(before, Known::Done(_)));
        let Some(recipe) = row.recipe.filter(|_| row.undone_cases == 0 && row.digest.is_none())
        else {
            return Vec::new();
        };
        let blobs = row.kept().map(|kept| kept.blob);
        row.digest = Some(key::results(&job.spec.definitions[place], recipe, blobs));
        let mut readers = row.readers.clone();
        readers.retain(|reader| {
            self.rows[*reader].undone_reads -= 1;
            self.derive_recipe(job, *reader)
        });
        readers
    }

    /// Marks a task as failed, and returns how many more that keeps from running.
    pub(super) fn fail(&mut self, (place, case): (usize, u32)) -> u64 {
        self.rows[place].cases[case as usize] = Known::Failed;
        let (mut ahead, mut skipped) = (self.rows[place].readers.clone(), 0);
        while let Some(row) = ahead.pop().map(|place| &mut self.rows[place]) {
            if !std::mem::replace(&mut row.is_skipped, true) {
                skipped += row.undone_cases as u64;
                ahead.extend(&row.readers);
            }
        }
        skipped
    }

    /// The tasks that are missing, and those of which a missing one reads more than is kept. A task
    /// whose readers are all done is not needed.
    pub(super) fn todo(&self) -> Todo {
        let mut todo = Todo::default();
        for (place, row) in self.rows.iter().enumerate().rev().filter(|(_, row)| !row.is_skipped) {
            let is_read = row.readers.iter().any(|reader| todo.cases.contains_key(reader));
            let is_needed = is_read
                || row.readers.is_empty()
                || row.readers.iter().any(|reader| self.rows[*reader].is_skipped);
            let runs = |(_, case): &(u32, &Known)| match case {
                Known::Missing => is_needed,
                Known::Failed => false,
                Known::Done(kept) => kept.stored.is_none() && (is_read || row.readers.is_empty()),
            };
            let cases = Vec::from_iter((0..).zip(&row.cases).filter(runs).map(|(at, _)| at));
            if cases.is_empty() {
                continue;
            }
            todo.cases.insert(place, cases.into());
            todo.result_bytes
                .extend(row.result_bytes().checked_div(row.done_count()).map(|mean| (place, mean)));
        }
        todo
    }
}
