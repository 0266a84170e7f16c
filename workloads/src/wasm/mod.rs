//! The user's own programs: a graph of WASI preview 1 commands, described by a job file.
//!
//! `docs/run.md` describes the file, the sandbox and how results come to be trusted.

mod cache;
mod engine;
mod failure;
mod folder;
mod job;
mod lists;
mod logs;
mod outline;
mod planner;
mod program;
mod results;
mod rewrite;
mod risk;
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

use std::path::Path;

use bytes::Bytes;
use proctor_contract::Slot;

use crate::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload};
use failure::Failure;
use logs::{Log, Logs};
use sandbox::Mode;
pub(crate) use spec::Sandbox;
use spec::Spec;
use step::{Obstacle, Step};
use world::{Run, World};

/// Where a task's logs follow its result, in a job that keeps them.
const LOG_PORT: u32 = 1;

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

    /// The steps whose outputs the target writes.
    fn results(&self) -> impl Iterator<Item = (u32, Step<'_>)> {
        self.spec.finals().into_iter().flat_map(|place| {
            (self.first_steps[place]..).zip(self.spec.steps_of(&self.spec.definitions[place]))
        })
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
        // Only running the task again could tell more about its logs.
        if port == LOG_PORT {
            return Ok(Logs::decode(output).is_some());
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
        planner::plan(job, &assurance, layout)
    }

    fn open(spec: &Bytes) -> Result<Self, Error> {
        let spec = Spec::decode(spec)?;
        Ok(Self { first_steps: spec.first_steps(), spec })
    }

    fn appetite(&self) -> (u64, u64) {
        planner::appetite(&self.spec)
    }

    fn run(&self, step: u32, inputs: &[Bytes], context: &Context) -> Result<Outcome, Error> {
        let step = self.step(step)?;
        let world = step.task_world(inputs, context);
        let Run { result, mut logs } = execute(step.definition.module, world, context)?;
        let output = match result {
            Ok(output) => output,
            Err(failure) => return Ok(Outcome::Failed(failure.encode(&logs))),
        };
        let keeps_logs = self.spec.keeps_logs;
        let Some(failure) = objection(step, inputs, &output, context)? else {
            let logs = keeps_logs.then(|| logs.encode());
            return Ok(Outcome::Done([output].into_iter().chain(logs).collect()));
        };
        logs.stdout = logs.stdout.or_else(|| keeps_logs.then(|| Log::clip(&output)));
        Ok(Outcome::Failed(failure.encode(&logs)))
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        if slot.port >= u32::from(self.spec.ports()) || !self.can_check(slot) {
            return Err(Error::Spec(format!("step {} has no check of its own output", slot.step)));
        }
        self.accepts(self.step(slot.step)?, &[], (slot.port, output), context)
    }

    fn can_check(&self, slot: Slot) -> bool {
        self.step(slot.step).is_ok_and(|step| step.definition.check_files().is_some())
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
            Outcome::Done(outputs) if known.definition.check.is_some() => {
                (0..).zip(outputs).try_fold(true, |is_good, output| {
                    Ok(is_good && self.accepts(known, inputs, output, context)?)
                })
            }
            // No check can vouch for a failure, so that is always run again.
            _ => Ok(self.run(step, inputs, context)? == *claim),
        }
    }

    fn probe(&self, destination: &Destination) -> Result<(), Error> {
        let place = |(_, step): (u32, Step)| (step.name(), step.definition.setting.output_dir);
        results::probe(&Vec::from_iter(self.results().map(place)), destination)
    }

    fn assemble(&self, mut outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        let (mut places, mut contents) = (Vec::new(), Vec::new());
        for (number, step) in self.results() {
            let output = outputs.remove(&Slot { step: number, port: 0 });
            let missing = || Error::Spec(format!("no task delivers step {number}"));
            contents.push(output.ok_or_else(missing)?);
            places.push((step.name(), step.definition.setting.output_dir));
        }
        results::write(&places, &contents, destination)
    }

    fn explain(&self, step: u32, report: Option<&Bytes>) -> String {
        let Ok(known) = self.step(step) else { return format!("step {step} failed") };
        let what = match report.and_then(|report| Failure::decode(report)) {
            Some((failure, _)) => failure.describe(&known.definition.limits),
            None => "failed, and no worker handed over the report".into(),
        };
        format!("task `{}` {what}", printable(&known.name()))
    }

    fn log_port(&self) -> Option<u32> {
        self.spec.keeps_logs.then_some(LOG_PORT)
    }

    fn write_logs(&self, step: u32, outcome: &Outcome, folder: &Path) -> Result<(), Error> {
        let logs = match outcome {
            Outcome::Done(outputs) => outputs.last().and_then(|logs| Logs::decode(logs)),
            Outcome::Failed(report) => Failure::decode(report).map(|(_, logs)| logs),
        };
        let name = self.step(step)?.name();
        let garbled = || Error::Input(format!("the logs of `{}` are garbled", printable(&name)));
        logs.ok_or_else(garbled)?.write(&name, folder)
    }
}
