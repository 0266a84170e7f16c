//! Runs a job file as any number of jobs, each planned for what a journal still lacks.
//!
//! That one mechanism gives resume, a cache, a retry of failed cases, and sweeps that are larger
//! than one graph or than memory. `docs/long-jobs.md` describes it for users.

mod demand;
mod keeper;
mod key;
mod needs;
mod part;
mod planning;
mod state;
mod table;
mod todo;
mod whole;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use proctor_contract::{Bound, Kind};

use self::demand::Demand;
use self::keeper::RoundKeeper;
pub use self::planning::Forecast;
use self::planning::{NextJob, Planning};
pub use self::state::News;
use self::state::State;
use self::table::{Known, Row, Table};
use self::todo::Capacity;
use super::{Assurance, Job, Outline, results, version};
use crate::journal::Promise;
use crate::{Destination, Error, Journal, Keeper, Layout, Plan, staging};

/// How a job file is run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RoundOptions {
    /// Whether a failed task stops only those that read it.
    pub keeps_going: bool,
    /// The folder for what the tasks print.
    pub logs: Option<PathBuf>,
    /// The largest result that comes with its [`News`]. By default 64 KiB.
    pub inline_bytes: u64,
}

impl Default for RoundOptions {
    fn default() -> Self {
        Self { keeps_going: false, logs: None, inline_bytes: 64 << 10 }
    }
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
    state: Arc<Mutex<Option<State>>>,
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

impl Rounds {
    /// Takes from `journal` every result that is as good as the `forecast` of the job would make it.
    /// `listener` hears of those, and later of every other task.
    pub fn new(
        (mut job, options): (Job, RoundOptions),
        (assurance, layout, forecast): (&Assurance, &Layout, &Outline),
        journal: Journal,
        listener: impl Fn(News) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (sandbox, _) = version::choose(&job, assurance, layout, &mut Vec::new())?;
        let (liars, accepted_risk) =
            (forecast.liars.unwrap_or(0), layout.relays.map(|_| forecast.risk));
        job.sandbox = Some(sandbox);
        let mut state = State {
            table: Table::new(&job, sandbox),
            demand: Demand::new(liars, assurance.risk, accepted_risk, job.task_count()),
            job,
            sandbox,
            journal,
            journalled: 0,
            logs: options.logs,
            inline_bytes: options.inline_bytes,
            listener: Box::new(listener),
            pending: Default::default(),
        };
        state.search();
        Ok(Self { state: Arc::new(Some(state).into()), assurance: *assurance, latest: None })
    }

    fn with<T>(&self, act: impl FnOnce(&mut State) -> T) -> T {
        act(self.lock().as_mut().expect("the state is there until this is dropped"))
    }

    fn lock(&self) -> MutexGuard<'_, Option<State>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What is left to do.
    pub fn forecast(&self, layout: &Layout) -> Result<Forecast, Error> {
        self.with(|state| {
            let planning = Planning::new(&state.job, &self.assurance, layout, &mut Vec::new())?;
            planning.forecast(state.table.todo(), state.demand.clone())
        })
    }

    /// The next job, unless every task is done, has failed or is skipped.
    pub fn next(&mut self, layout: &Layout) -> Result<Option<Round>, Error> {
        let (round, latest) = self.with(|state| self.plan(state, layout))?.unzip();
        self.latest = latest;
        Ok(round)
    }

    fn plan(&self, state: &mut State, layout: &Layout) -> Result<Option<(Round, Latest)>, Error> {
        state.pending.unkeyed.clear();
        state.search();
        let State { job, sandbox, table, journal, demand, pending, .. } = state;
        let planning = Planning::new(job, &self.assurance, layout, &mut Vec::new())?;
        let mut todo = table.todo();
        let missing @ 1.. = todo.task_count() else { return Ok(None) };
        // Only a final task's holder is replaced if it serves nothing, so a flat job is sure to get on.
        let capacity =
            Capacity::new(layout, self.latest.is_none_or(|latest| missing < latest.missing));
        let mut earlier = |place| pending.earlier((job, *sandbox), (table, journal), place);
        let NextJob { plan, outline, selection, steps } =
            planning.next(&todo, demand, capacity, &mut earlier)?;
        todo.strike(&selection);
        let is_needed = |place: &usize| {
            job.spec.definitions[*place].check.is_some()
                || table.rows[*place].readers.iter().any(|it| todo.cases.contains_key(it))
        };
        let (needed, tag) = (selection.into_keys().filter(is_needed).collect(), journal.next_tag());
        let (state, promises) = (self.state.clone(), promises(&plan, &outline, tag));
        let unsealed =
            plan.graph.tasks.iter().filter(|it| matches!(it.kind, Kind::Fallible { .. }));
        let checked = unsealed.map(|task| steps[task.step as usize].0).collect();
        let keeper = Arc::new(RoundKeeper { state, steps, needed, checked, promises });
        let latest = Latest { missing, had_all: todo.cases.is_empty() };
        Ok(Some((Round { plan, outline, keeper, tag }, latest)))
    }

    /// To be called when the latest job has finished.
    ///
    /// A result whose inputs the target was never shown has no key, and cannot be journalled. It
    /// is good for this command if nothing else remains to be run on those inputs.
    pub fn conclude(&mut self) {
        if self.latest.is_some_and(|latest| latest.had_all) {
            self.with(|state| {
                for (at, record) in std::mem::take(&mut state.pending.unkeyed) {
                    if state.table.rows[at.0].readers.is_empty() {
                        state.finish(at, record.result);
                    }
                }
            });
        }
    }

    /// How many of the tasks the journal has.
    pub fn kept_count(&self) -> u64 {
        self.with(|state| if state.journal.is_gone() { 0 } else { state.journalled })
    }

    /// The weakest bound on liars among the reused results, and the sum of their risks.
    pub fn reused_promise(&self) -> Option<(u32, f64)> {
        self.with(|state| state.demand.reused)
    }

    /// Of the tasks that wait only for a worker, the one that reads the most from other tasks: its
    /// name, how much that is, and all the memory that it needs.
    pub fn largest_waiting(&self) -> Option<(String, u64, u64)> {
        self.with(|state| state.largest_waiting())
    }

    /// Deletes every result that this command has added to the journal. Nothing can follow.
    pub fn void(&self) -> Result<(), Error> {
        self.with(|state| state.journal.void())
    }

    /// Writes the results of the final tasks that are done. If that is all of them, the journal goes.
    pub fn write(self, destination: &Destination) -> Result<(), Error> {
        self.with(|State { job, table, journal, .. }| {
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
