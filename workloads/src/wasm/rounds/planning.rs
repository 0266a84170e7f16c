//! Plans the jobs for the tasks that are to run, each within the limits of the chain.

use proctor_contract::{Blob, Limits};

use super::demand::Demand;
use super::part::{self, Earlier, Steps};
use super::todo::{Capacity, Selection, Todo};
use crate::blob::digest;
use crate::stored::Data;
use crate::wasm::spec::{Sandbox, Spec};
use crate::wasm::{Assurance, Job, Outline, Wasm, planner, version};
use crate::{Census, Error, Layout, Plan, Workload};

/// What a submission takes beside its graph.
const SUBMISSION_BYTES: u64 = 4 << 10;

/// What a command will do if nothing fails.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Forecast {
    /// All its jobs together.
    pub outline: Outline,
    /// How many jobs there are.
    pub jobs: u64,
    /// The job that needs the most workers, with the notes of all. It cannot be submitted.
    pub plan: Plan,
}

pub(super) struct Planning<'a> {
    job: &'a Job,
    sandbox: Sandbox,
    assurance: Assurance,
    /// Of the workers that have the sandbox.
    layout: Layout,
}

pub(super) struct NextJob {
    pub(super) plan: Plan,
    pub(super) outline: Outline,
    pub(super) selection: Selection,
    pub(super) steps: Steps,
}

/// Gives the results of the definition at a place.
type Lookup<'a> = &'a mut dyn FnMut(usize) -> Result<Earlier, Error>;

impl<'a> Planning<'a> {
    /// Chooses the sandbox, and adds to `notes` what the user should know of that.
    pub(super) fn new(
        job: &'a Job,
        assurance: &Assurance,
        layout: &Layout,
        notes: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let (sandbox, layout) = version::choose(job, assurance, layout, notes)?;
        Ok(Self { job, sandbox, assurance: *assurance, layout })
    }

    /// The next job for tasks that are to run. Relays, votes and long names all count towards
    /// the limits in their own ways, so a job that turns out too large is halved.
    pub(super) fn next(
        &self,
        todo: &Todo,
        demand: &mut Demand,
        mut capacity: Capacity,
        earlier: Lookup,
    ) -> Result<NextJob, Error> {
        loop {
            let selection = todo.select(self.job, capacity);
            let tasks = selection.values().sum::<usize>() as u64;
            let risk = demand.allowance(tasks, todo.task_count());
            match self.plan(todo, selection, risk, earlier) {
                Err(Error::Input(_)) if tasks > 1 => capacity.tasks = tasks / 2,
                planned => return planned.inspect(|_| demand.spend(risk)),
            }
        }
    }

    fn plan(
        &self,
        todo: &Todo,
        selection: Selection,
        risk: f64,
        earlier: Lookup,
    ) -> Result<NextJob, Error> {
        let notes = (self.sandbox != Sandbox::V1).then(|| self.job.spec.notes.unwrap_or_default());
        let spec = Spec { sandbox: self.sandbox, notes, ..Spec::default() };
        let (part, steps) = part::cut((self.job, spec), todo, &selection, earlier)?;
        let assurance = Assurance { risk, ..self.assurance };
        let mut plan = planner::plan_in_sandbox(part, &assurance, &self.layout)?;
        let outline = Wasm::open(&plan.spec)?.outline(&plan, &assurance)?;
        // Entries name this bound, so it must not fall if workers leave before the first draw.
        if let Some((bound, liars)) = plan.bound.as_mut().zip(outline.liars) {
            bound.liars = liars;
        }
        if let Some(excess) = excess(&plan) {
            let name = selection.keys().next().map(|place| &self.job.spec.definitions[*place].name);
            let name = name.map_or("", String::as_str);
            return Err(Error::Input(format!(
                "task `{name}` is too large for this chain: {excess}"
            )));
        }
        Ok(NextJob { plan, outline, selection, steps })
    }

    /// Plans all the jobs of `todo`, with made-up digests for results.
    pub(super) fn forecast(&self, mut todo: Todo, mut demand: Demand) -> Result<Forecast, Error> {
        let made_up = |place: usize, case: usize| {
            (Blob { digest: digest(&(place, case)), size_bytes: 1 }, Data::Memory(vec![0].into()))
        };
        let mut earlier = |place: usize| {
            let definition = &self.job.spec.definitions[place];
            let (blob, data) = made_up(place, 0);
            Ok(match self.sandbox == Sandbox::V1 || definition.cases.is_empty() {
                true => Earlier::Each(
                    (0..definition.step_count()).map(|at| made_up(place, at)).collect(),
                ),
                false => Earlier::Packed(blob, data),
            })
        };
        let (capacity, mut forecast) = (Capacity::new(&self.layout, true), Forecast::default());
        while !todo.cases.is_empty() {
            let NextJob { plan, outline, selection, .. } =
                self.next(&todo, &mut demand, capacity, &mut earlier)?;
            todo.strike(&selection);
            forecast.outline.add(&outline);
            forecast.jobs += 1;
            if plan.min_claimants > forecast.plan.min_claimants {
                forecast.plan = plan;
            }
        }
        if forecast.outline.risk > 0.0 {
            forecast.outline.risk = forecast.outline.risk.max(self.assurance.risk);
        }
        Ok(forecast)
    }
}

/// Why the chain would refuse `plan` for its size, if it would.
pub(super) fn excess(plan: &Plan) -> Option<String> {
    let census = plan.layout.census.unwrap_or(Census::new(0));
    let mut limits = Limits::default();
    (limits.graph_tasks, limits.graph_edges) = (census.graph_tasks, census.graph_edges);
    let liars = plan.bound.map(|bound| bound.liars_among(census.registered));
    let size_bytes = borsh::object_length(&plan.graph).map_or(u64::MAX, |size| size as u64);
    let limit_bytes = census.transaction_bytes.saturating_sub(SUBMISSION_BYTES);
    match plan.graph.check(liars, &limits) {
        Err(refusal) => Some(refusal.to_string()),
        Ok(()) if size_bytes > limit_bytes => Some("it is over `transaction_bytes`".into()),
        Ok(()) => None,
    }
}
