//! Runs a job file as any number of jobs, each planned for what a journal still lacks.
//!
//! That one mechanism gives resume, a cache, a retry of failed cases, and sweeps that are larger
//! than one graph or than memory. `docs/long-jobs.md` describes it for users.

mod agenda;
mod books;
mod demand;
mod intake;
mod key;
mod part;
mod planning;
mod table;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use proctor_contract::Bound;

use self::agenda::{Agenda, Room};
use self::books::Books;
pub use self::books::News;
use self::demand::Demand;
use self::intake::Intake;
pub use self::planning::Forecast;
use self::planning::{Planned, Planning, excess};
use self::table::{Known, Row, Table};
use super::spec::{Definition, Notes, Read, Sandbox, Spec};
use super::step::Step;
use super::{Assurance, Job, Outline, Wasm, estimate, planner, results, version};
use crate::journal::Promise;
use crate::{Destination, Error, Journal, Keeper, Layout, Plan, Workload, staging};

/// How a job file is run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RoundOptions {
    /// Whether a failed task stops only those that read it.
    pub keeps_going: bool,
    /// The folder for what the tasks print.
    pub logs: Option<PathBuf>,
}

/// A job that is ready to submit, with where its outputs go.
#[non_exhaustive]
pub struct Round {
    /// Its inputs may be [stored](Plan::stored).
    pub plan: Plan,
    /// What it costs and promises.
    pub outline: Outline,
    /// The target gives it every output.
    pub keeper: Arc<dyn Keeper>,
    /// The tag to submit it with, by which later commands with the same journal know it.
    pub tag: u64,
}

/// One command's way through a job file.
pub struct Rounds {
    /// Taken when the command ends, whatever keepers are still about.
    books: Arc<Mutex<Option<Books>>>,
    assurance: Assurance,
    latest: Option<Latest>,
}

/// What is remembered of the latest job.
#[derive(Clone, Copy)]
struct Latest {
    /// The tasks that were to run before it.
    missing: u64,
    had_all: bool,
}

impl Job {
    /// Takes on the `options` that workers must know of.
    pub fn configure(&mut self, options: &RoundOptions) {
        let failure_mark = options.keeps_going.then(rand::random);
        let notes = Notes { keeps_logs: options.logs.is_some(), failure_mark };
        self.spec.notes = (notes != Notes::default()).then_some(notes);
    }

    /// How many tasks it has, with each case of a sweep.
    pub fn task_count(&self) -> u64 {
        self.spec.definitions.iter().map(|each| each.step_count() as u64).sum()
    }

    /// Fails now if its results plainly could not be written to `destination`.
    pub fn probe(&self, destination: &Destination) -> Result<(), Error> {
        results::probe(&self.spec, destination)
    }

    /// What [`Rounds`] would do with an empty journal. It fails if any of their jobs would be refused.
    pub fn forecast(&self, assurance: &Assurance, layout: &Layout) -> Result<Forecast, Error> {
        assurance.validate()?;
        let mut notes = self.notes.clone();
        let (sandbox, layout) = version::choose(self, assurance, layout, &mut notes)?;
        let planning = Planning { job: self, sandbox, assurance: *assurance, layout };
        let demand = Demand::new(0, assurance.risk, None, self.task_count());
        let mut forecast = planning.forecast(Agenda::of_all(&self.spec), demand)?;
        forecast.plan.notes = notes;
        Ok(forecast)
    }

    /// All of it as one job, with its inputs left on disk, for a target that is another party.
    pub fn plan_whole(
        &self,
        assurance: &Assurance,
        layout: &Layout,
    ) -> Result<(Plan, Outline), Error> {
        let plan = planner::plan(self.clone(), assurance, layout)?;
        if let Some(excess) = excess(&plan) {
            return Err(Error::Input(format!(
                "with --target a job file must fit in one job, and this one does not: {excess}"
            )));
        }
        Wasm::open(&plan.spec)?.outline(&plan, assurance).map(|outline| (plan, outline))
    }

    /// The graph of all its tasks, in Graphviz's language.
    pub fn dot(&self, assurance: &Assurance, layout: &Layout) -> Result<String, Error> {
        let plan = planner::plan(self.clone(), assurance, layout)?;
        Wasm::open(&plan.spec)?.dot(&plan.graph)
    }
}

impl Rounds {
    /// Takes from `journal` every result that is as good as the `forecast` of the job would make it.
    /// `listener` hears of those, and later of every other task.
    pub fn new(
        (job, options): (Job, RoundOptions),
        (assurance, layout, forecast): (&Assurance, &Layout, &Outline),
        journal: Journal,
        listener: impl Fn(News) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (sandbox, _) = version::choose(&job, assurance, layout, &mut Vec::new())?;
        let (liars, accepted_risk) =
            (forecast.liars.unwrap_or(0), layout.relays.map(|_| forecast.risk));
        let mut books = Books {
            table: Table::new(&job, sandbox),
            demand: Demand::new(liars, assurance.risk, accepted_risk, job.task_count()),
            job: Job { sandbox: Some(sandbox), ..job },
            sandbox,
            journal,
            logs: options.logs,
            listener: Box::new(listener),
            drafts: Default::default(),
        };
        books.search();
        Ok(Self { books: Arc::new(Some(books).into()), assurance: *assurance, latest: None })
    }

    fn with<T>(&self, act: impl FnOnce(&mut Books) -> T) -> T {
        act(self.lock().as_mut().expect("the books are open until this is dropped"))
    }

    fn lock(&self) -> MutexGuard<'_, Option<Books>> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What is left to do.
    pub fn forecast(&self, layout: &Layout) -> Result<Forecast, Error> {
        self.with(|books| {
            let planning = planning(&books.job, &self.assurance, layout)?;
            planning.forecast(books.table.agenda(), books.demand.clone())
        })
    }

    /// The next job, unless every task is done, has failed or is skipped.
    pub fn next(&mut self, layout: &Layout) -> Result<Option<Round>, Error> {
        let (round, latest) = self.with(|books| self.plan(books, layout))?.unzip();
        self.latest = latest;
        Ok(round)
    }

    fn plan(&self, books: &mut Books, layout: &Layout) -> Result<Option<(Round, Latest)>, Error> {
        books.drafts.unkeyed.clear();
        books.search();
        let Books { job, sandbox, table, journal, demand, drafts, .. } = books;
        let (mut agenda, planning) = (table.agenda(), planning(job, &self.assurance, layout)?);
        let missing @ 1.. = agenda.task_count() else { return Ok(None) };
        // Only a final task's holder is replaced if it serves nothing, so a flat job is sure to get on.
        let room = Room::new(layout, self.latest.is_none_or(|latest| missing < latest.missing));
        let mut earlier = |place| drafts.earlier((job, *sandbox), (table, journal), place);
        let Planned { plan, outline, selection, steps } =
            planning.next(&agenda, demand, room, &mut earlier)?;
        agenda.strike(&selection);
        let is_needed = |place: &usize| {
            job.spec.definitions[*place].check.is_some()
                || table.rows[*place].readers.iter().any(|it| agenda.cases.contains_key(it))
        };
        let (needed, tag) = (selection.into_keys().filter(is_needed).collect(), journal.next_tag());
        let (books, promises) = (self.books.clone(), promises(&plan, &outline, tag));
        let keeper = Arc::new(Intake { books, steps, needed, promises });
        let latest = Latest { missing, had_all: agenda.cases.is_empty() };
        Ok(Some((Round { plan, outline, keeper, tag }, latest)))
    }

    /// To be called when the latest job has finished.
    ///
    /// A result whose inputs the target was never shown has no key, and cannot be journalled. It
    /// is good for this command if nothing else remains to be run on those inputs.
    pub fn conclude(&mut self) {
        if self.latest.is_some_and(|latest| latest.had_all) {
            self.with(|books| {
                for (at, record) in std::mem::take(&mut books.drafts.unkeyed) {
                    if books.table.rows[at.0].readers.is_empty() {
                        books.finish(at, record.result);
                    }
                }
            });
        }
    }

    /// How many tasks are done.
    pub fn done_count(&self) -> u64 {
        self.with(|books| books.table.rows.iter().map(Row::done_count).sum())
    }

    /// The weakest bound on liars among the reused results, and the sum of their risks.
    pub fn reused_promise(&self) -> Option<(u32, f64)> {
        self.with(|books| books.demand.reused)
    }

    /// Of the tasks that wait only for a worker, the one that reads the most from other tasks: its
    /// name, how much that is, and all the memory that it needs.
    pub fn largest_waiting(&self) -> Option<(String, u64, u64)> {
        self.with(|Books { job, sandbox, table, .. }| {
            let result_bytes = |place: usize| table.rows[place].result_bytes();
            let read_bytes = |place: &usize| -> u64 {
                job.spec.definitions[*place].predecessors().map(result_bytes).sum()
            };
            let ready =
                table.agenda().cases.into_keys().filter(|it| table.rows[*it].recipe.is_some());
            let place = ready.max_by_key(read_bytes)?;
            let definition = &job.spec.definitions[place];
            let spec = Spec { sandbox: *sandbox, notes: job.spec.notes, ..Spec::default() };
            let own_bytes =
                estimate::step_bytes(&spec, &definition.limits) + file_bytes(job, definition);
            Some((definition.name.clone(), read_bytes(&place), read_bytes(&place) + own_bytes))
        })
    }

    /// Deletes every result that this command has added to the journal. Nothing can follow.
    pub fn void(&self) -> Result<(), Error> {
        self.with(|books| books.journal.void())
    }

    /// Writes the results of the final tasks that are done. If that is all of them, the journal goes.
    pub fn write(self, destination: &Destination) -> Result<(), Error> {
        self.with(|Books { job, table, journal, .. }| {
            let load = |place: usize, case: usize| match &table.rows[place].cases[case] {
                Known::Done(kept) => kept.stored.as_ref().map(|it| it.read(kept.blob)).transpose(),
                _ => Ok(None),
            };
            let stage = staging::clear_after(journal, destination);
            let written = results::write(&job.spec, &load, destination, stage);
            // A reader that has gone has had all that it wanted.
            let is_unwanted = |error: &Error| {
                matches!(error, Error::Output { cause, .. } if cause.kind() == ErrorKind::BrokenPipe)
            };
            let is_done = |row: &Row| row.done_count() == row.cases.len() as u64;
            if written.as_ref().err().is_none_or(is_unwanted)
                && table.rows.iter().filter(|row| row.readers.is_empty()).all(is_done)
            {
                journal.discard();
            }
            written
        })
    }
}

impl Drop for Rounds {
    fn drop(&mut self) {
        self.lock().take();
    }
}

/// `job` has its sandbox by now.
fn planning<'a>(
    job: &'a Job,
    assurance: &Assurance,
    layout: &Layout,
) -> Result<Planning<'a>, Error> {
    let (sandbox, layout): (Sandbox, _) = version::choose(job, assurance, layout, &mut Vec::new())?;
    Ok(Planning { job, sandbox, assurance: *assurance, layout })
}

/// What a result of `plan` is worth if a count or a list has sealed it, and if a lead may have.
fn promises(plan: &Plan, outline: &Outline, tag: u64) -> [Promise; 2] {
    let liars = outline.liars.unwrap_or(0);
    match plan.bound {
        // The starts of lists are counted for the job, so liars may spend them all on one task.
        None => [Promise { liars, risk: outline.risk, group: tag }; 2],
        Some(bound) => {
            let risk = (-f64::from(bound.lead) / f64::from(Bound::BIT)).exp2();
            [0.0, risk].map(|risk| Promise { liars, risk, group: 0 })
        }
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
