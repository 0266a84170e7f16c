//! What can be said of a job file as a whole, before any of it is run.

use super::RoundOptions;
use super::demand::Demand;
use super::planning::{Forecast, Planning, excess};
use super::todo::Todo;
use crate::wasm::spec::Notes;
use crate::wasm::{Assurance, Job, Outline, Wasm, planner, results};
use crate::{Destination, Error, Layout, Plan, Workload};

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

    /// What [`Rounds`](super::Rounds) would do with an empty journal. It fails if any of their
    /// jobs would be refused.
    pub fn forecast(&self, assurance: &Assurance, layout: &Layout) -> Result<Forecast, Error> {
        assurance.validate()?;
        let mut notes = self.notes.clone();
        let planning = Planning::new(self, assurance, layout, &mut notes)?;
        let demand = Demand::new(0, assurance.risk, None, self.task_count());
        let mut forecast = planning.forecast(Todo::of_all(&self.spec), demand)?;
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
