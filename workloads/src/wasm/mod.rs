//! The user's own programs: a graph of WASI preview 1 commands, described by a job file.
//!
//! `docs/run.md` describes the file, the sandbox and how results come to be trusted.

mod cache;
mod failure;
mod folder;
mod job;
mod lists;
mod outline;
mod planner;
mod program;
mod risk;
mod sandbox;
mod spec;
mod step;
mod wasi;

#[cfg(test)]
mod tests;

pub use job::Job;
pub use outline::Outline;
pub use risk::Assurance;

use bytes::Bytes;
use proctor_contract::Slot;

use crate::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload};
use failure::{Failure, printable};
use spec::Spec;
use step::Step;
use wasi::Tree;

/// The workload's code on chain.
pub(crate) const CODE: u32 = 3;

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

    fn execute(
        &self,
        module: u32,
        step: Step,
        tree: Tree,
        context: &Context,
    ) -> Result<Result<Bytes, Failure>, Error> {
        context.go_on()?;
        let compiled = cache::compiled(context.witness(module)?)?;
        compiled.run(step.process(tree), &step.definition.limits, context)
    }

    /// Why the step's check refuses `output`, if it has one that does.
    fn objection(
        &self,
        step: Step,
        inputs: &[Bytes],
        output: &Bytes,
        context: &Context,
    ) -> Result<Option<Failure>, Error> {
        let Some(check) = &step.definition.check else { return Ok(None) };
        let mut tree = step.check_tree(inputs, context)?;
        tree.add_result(output);
        let failure = self.execute(check.module, step, tree, context)?.err();
        Ok(failure.map(|failure| Failure { in_check: true, ..failure }))
    }

    fn accepts(
        &self,
        step: Step,
        inputs: &[Bytes],
        output: &Bytes,
        context: &Context,
    ) -> Result<bool, Error> {
        let fits = output.len() as u64 <= step.definition.limits.output_bytes;
        Ok(fits && self.objection(step, inputs, output, context)?.is_none())
    }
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
        let tree = step.inputs_tree(inputs)?;
        let failure = match self.execute(step.definition.module, step, tree, context)? {
            Err(failure) => failure,
            Ok(output) => match self.objection(step, inputs, &output, context)? {
                Some(failure) => failure,
                None => return Ok(Outcome::Done(vec![output])),
            },
        };
        Ok(Outcome::Failed(failure.encode()))
    }

    fn check(&self, slot: Slot, output: &Bytes, context: &Context) -> Result<bool, Error> {
        if slot.port != 0 || !self.can_check(slot) {
            return Err(Error::Spec(format!("step {} has no check of its own output", slot.step)));
        }
        self.accepts(self.step(slot.step)?, &[], output, context)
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
            Outcome::Done(outputs) if outputs.len() != 1 => Ok(false),
            Outcome::Done(outputs) if known.definition.check.is_some() => {
                self.accepts(known, inputs, &outputs[0], context)
            }
            // No check can vouch for a failure, so that is always run again.
            _ => Ok(self.run(step, inputs, context)? == *claim),
        }
    }

    fn probe(&self, destination: &Destination) -> Result<(), Error> {
        let names: Vec<String> = self.results().map(|(_, step)| step.name()).collect();
        folder::probe(&names, destination)
    }

    fn assemble(&self, mut outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        let files = self.results().map(|(number, step)| {
            let output = outputs.remove(&Slot { step: number, port: 0 });
            let missing = || Error::Spec(format!("no task delivers step {number}"));
            Ok((step.name(), output.ok_or_else(missing)?))
        });
        folder::write(&files.collect::<Result<Vec<_>, Error>>()?, destination)
    }

    fn explain(&self, step: u32, report: Option<&Bytes>) -> String {
        let Ok(known) = self.step(step) else { return format!("step {step} failed") };
        let what = match report.and_then(|report| Failure::decode(report)) {
            Some(failure) => failure.describe(&known.definition.limits),
            None => "failed, and no worker handed over the report".into(),
        };
        format!("task `{}` {what}", printable(&known.name()))
    }
}
