//! The user's own programs: a graph of WASI preview 1 commands, described by a job file.
//!
//! `docs/run.md` describes the file, the sandbox and how results come to be trusted.

mod cache;
mod cases;
mod engine;
mod estimate;
mod failure;
mod folder;
mod job;
mod lists;
mod logs;
mod names;
mod note;
mod outline;
mod planner;
mod program;
mod results;
mod rewrite;
mod risk;
mod rounds;
mod sandbox;
mod spec;
mod step;
mod version;
mod wasi;
mod world;

#[cfg(test)]
mod tests;

pub use cache::{CodeCache, Module};
pub use failure::printable;
pub use job::{Job, python_folder};
pub use outline::Outline;
pub use risk::Assurance;
pub use rounds::{Forecast, News, Round, RoundOptions, Rounds};

use bytes::Bytes;
use proctor_contract::Slot;

use crate::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Results, Workload};
use failure::{Failure, reason};
use logs::Log;
use note::{NOTE_PORT, Note};
use sandbox::Mode;
pub(crate) use spec::Sandbox;
use spec::Spec;
use step::{Obstacle, Step};
use world::{Run, World};

/// One job of WebAssembly tasks.
pub struct Wasm {
    spec: Spec,
    first_steps: Vec<u32>,
}

impl Wasm {
    fn step(&self, step: u32) -> Result<Step<'_>, Error> {
        let place = self.first_steps.partition_point(|first| *first <= step) - 1;
        let definition = self.spec.definitions.get(place);
        let definition =
            definition.ok_or_else(|| Error::Spec(format!("there is no step {step}")))?;
        let case = definition.cases.get((step - self.first_steps[place]) as usize);
        Ok(Step { spec: &self.spec, definition, case })
    }

    /// Writes the results of the final steps, which `load` gives.
    fn write(
        &self,
        load: impl Fn(Slot) -> Result<Bytes, Error>,
        destination: &Destination,
        stage: u64,
    ) -> Result<(), Error> {
        let slot =
            |place: usize, case| Slot { step: self.first_steps[place] + case as u32, port: 0 };
        results::write(
            &self.spec,
            &|place, case| load(slot(place, case)).map(Some),
            destination,
            stage,
        )
    }

    /// Whether any of `blobs` stands for a failure, in a job that keeps going.
    fn has_failure(&self, blobs: &[Bytes]) -> bool {
        self.spec.failure_mark().is_some_and(|mark| blobs.iter().any(|blob| blob == mark))
    }

    /// The outcome of a step that gives no result.
    fn failure(&self, report: Option<Bytes>) -> Outcome {
        let Some(mark) = self.spec.failure_mark() else {
            return Outcome::Failed(report.unwrap_or_default());
        };
        let note = report.map_or(Note::Skipped, |report| Note::Failed(report.into()));
        Outcome::Done(vec![Bytes::copy_from_slice(mark), note.encode()])
    }

    /// Opens the spec of a job that has the code of `sandbox` on chain.
    pub(crate) fn open_in(sandbox: Sandbox, spec: &Bytes) -> Result<Self, Error> {
        let workload = Some(Self::open(spec)?).filter(|it| it.spec.sandbox == sandbox);
        workload.ok_or_else(|| Error::Spec("its spec is for another sandbox".into()))
    }

    /// Whether a step may have given `output` at `port`.
    fn accepts(
        &self,
        step: Step,
        inputs: &[Bytes],
        (port, output): (u32, &Bytes),
        context: &Context,
    ) -> Result<bool, Error> {
        // Only running the task again could tell more about its note.
        if port == NOTE_PORT {
            return Ok(matches!(Note::decode(output), Some(Note::Done { .. })));
        }
        let fits = output.len() as u64 <= step.definition.limits.output_bytes;
        Ok(fits && objection(step, inputs, output, context)?.is_none())
    }
}

fn execute(module: u32, world: Result<World, Obstacle>, context: &Context) -> Result<Run, Error> {
    context.go_on()?;
    let world = match world {
        Ok(world) => world,
        Err(Obstacle::Failure(failure)) => return Ok(failure.into()),
        Err(Obstacle::Error(error)) => return Err(error),
    };
    let mode = Mode::new(world.sandbox, &world.limits);
    cache::compiled(module, mode, context)?.run(world, context)
}

/// Why the step's check refuses `output`, if it has one that does.
fn objection(
    step: Step,
    inputs: &[Bytes],
    output: &Bytes,
    context: &Context,
) -> Result<Option<Failure>, Error> {
    let Some(check) = &step.definition.check else { return Ok(None) };
    let run = execute(check.module, step.check_world(inputs, output, context), context)?;
    Ok(run.result.err().map(|failure| Failure { in_check: true, ..failure }))
}

impl Workload for Wasm {
    type Request = (Job, Assurance);

    fn plan((job, assurance): Self::Request, layout: &Layout) -> Result<Plan, Error> {
        let mut plan = planner::plan(job, &assurance, layout)?;
        for (index, stored) in std::mem::take(&mut plan.stored) {
            plan.inputs[index as usize] = stored.read(plan.graph.inputs[index as usize])?;
        }
        Ok(plan)
    }

    fn open(spec: &Bytes) -> Result<Self, Error> {
        let spec = Spec::decode(spec)?;
        Ok(Self { first_steps: spec.first_steps(), spec })
    }

    fn appetite(&self) -> (u64, u64) {
        estimate::appetite(&self.spec)
    }

    fn run(&self, step: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error> {
        let step = self.step(step)?;
        if self.has_failure(inputs) {
            return Ok(self.failure(None));
        }
        let world = step.task_world(inputs, context);
        let Run { result, mut logs, memory_refused } =
            execute(step.definition.module, world, context)?;
        let output = match result {
            Ok(output) => output,
            Err(failure) => return Ok(self.failure(Some(failure.encode(&logs)))),
        };
        let Some(failure) = objection(step, inputs, &output, context)? else {
            let note = self.spec.notes.map(|_| Note::Done { memory_refused, logs }.encode());
            return Ok(Outcome::Done([output].into_iter().chain(note).collect()));
        };
        logs.stdout = logs.stdout.or_else(|| self.spec.keeps_logs().then(|| Log::clip(&output)));
        Ok(self.failure(Some(failure.encode(&logs))))
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        if slot.port >= u32::from(self.spec.ports()) || !self.can_check(slot) {
            return Err(Error::Spec(format!("step {} has no check of its own output", slot.step)));
        }
        self.accepts(self.step(slot.step)?, &[], (slot.port, output), context)
    }

    fn can_check(&self, slot: Slot) -> bool {
        self.step(slot.step).is_ok_and(|step| self.spec.is_checked_by_readers(step.definition))
    }

    fn confirm(
        &self,
        step: u32,
        inputs: &[Bytes],
        claim: &Outcome,
        context: &Context,
    ) -> Result<bool, Error> {
        let known = self.step(step)?;
        match claim {
            Outcome::Done(outputs) if outputs.len() != usize::from(self.spec.ports()) => Ok(false),
            Outcome::Done(outputs)
                if known.definition.check.is_some()
                    && !self.has_failure(outputs)
                    && !self.has_failure(inputs) =>
            {
                (0..).zip(outputs).try_fold(true, |is_good, output| {
                    Ok(is_good && self.accepts(known, inputs, output, context)?)
                })
            }
            // No check can vouch for a failure, so that is always run again.
            _ => Ok(self.run(step, inputs, context)? == *claim),
        }
    }

    fn probe(&self, destination: &Destination) -> Result<(), Error> {
        results::probe(&self.spec, destination)
    }

    fn assemble(&self, outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        let missing = |slot: Slot| Error::Spec(format!("no task delivers step {}", slot.step));
        let load = |slot| outputs.get(&slot).cloned().ok_or_else(|| missing(slot));
        self.write(load, destination, rand::random())
    }

    fn assemble_from(&self, results: &Results, destination: &Destination) -> Result<(), Error> {
        self.write(|slot| results.get(slot), destination, results.stage)
    }

    fn explain(&self, step: u32, report: Option<&Bytes>) -> String {
        let Ok(known) = self.step(step) else { return format!("step {step} failed") };
        let failure = report.and_then(|report| Failure::decode(report)).map(|found| found.0);
        format!("task `{}` {}", printable(&known.name()), reason(failure, &known.definition.limits))
    }
}
