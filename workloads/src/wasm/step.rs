//! One task as its program sees it: a name, arguments and files.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::cases;
use super::failure::{Cause, Failure};
use super::folder::Folder;
use super::spec::{Case, Definition, Launcher, PLACEHOLDER, Read, Spec, Subject};
use super::world::{Content, Out, World};
use crate::{Context, Error};

/// A definition, and for a sweep one of its cases.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) spec: &'a Spec,
    pub(super) definition: &'a Definition,
    pub(super) case: Option<&'a Case>,
}

/// Why a program cannot start.
#[derive(Debug)]
pub(super) enum Obstacle {
    /// The job is malformed.
    Error(Error),
    /// A predecessor whose liar was believed gave something else for a folder.
    Failure(Failure),
}

impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

type Named = Vec<(String, Content)>;

impl<'a> Step<'a> {
    /// Also the path of its output, under `/in` and under the output folder.
    pub(super) fn name(&self) -> String {
        match self.case {
            Some(case) => format!("{}/{}", self.definition.name, case.key),
            None => self.definition.name.clone(),
        }
    }

    /// The name and the place among the job's inputs of the file that this case is about.
    pub(super) fn file(&self) -> Option<(&'a str, u32)> {
        match self.case? {
            Case { key, subject: Subject::File(index) } => Some((key, *index)),
            _ => None,
        }
    }

    /// What a check with `check_inputs` reads, by name and place among the job's inputs.
    pub(super) fn check_files(&self) -> Option<impl Iterator<Item = (&'a str, u32)> + use<'a>> {
        let named = self.definition.check_files()?.iter();
        Some(self.file().into_iter().chain(named.map(|file| (file.name.as_str(), file.index))))
    }

    /// The places among the job's inputs of its modules, and of what only they and its check read.
    pub(super) fn witnesses(&self) -> Vec<u32> {
        let definition = self.definition;
        let mut witnesses = vec![definition.module];
        witnesses.extend(definition.check.as_ref().map(|check| check.module));
        witnesses.extend(self.check_files().into_iter().flatten().map(|(_, index)| index));
        let launchers = [&definition.setting.launcher, &definition.setting.check_launcher];
        witnesses.extend(launchers.iter().flat_map(|it| &it.libraries).map(|file| file.index));
        witnesses.sort_unstable();
        witnesses.dedup();
        witnesses
    }

    /// An output of this step as its readers see it.
    pub(super) fn content(&self, output: &Bytes) -> Result<Content, Obstacle> {
        content(&self.name(), output, self.definition.setting.output_dir)
    }

    pub(super) fn task_world(
        &self,
        inputs: &[Bytes],
        context: &Context,
    ) -> Result<World, Obstacle> {
        let setting = &self.definition.setting;
        let out = if setting.output_dir { Out::Writable } else { Out::Absent };
        self.world(&setting.launcher, self.inputs(inputs)?, out, context)
    }

    pub(super) fn check_world(
        &self,
        inputs: &[Bytes],
        output: &Bytes,
        context: &Context,
    ) -> Result<World, Obstacle> {
        let inputs = match self.check_files() {
            Some(files) => self.witnessed(files, context)?,
            None => self.inputs(inputs)?,
        };
        let out = Out::Result(self.content(output)?);
        let world = self.world(&self.definition.setting.check_launcher, inputs, out, context)?;
        Ok(World { keeps_logs: false, ..world })
    }

    fn world(
        &self,
        launcher: &Launcher,
        inputs: Named,
        out: Out,
        context: &Context,
    ) -> Result<World, Obstacle> {
        let Definition { setting, limits, .. } = self.definition;
        let mut env: BTreeMap<&String, String> =
            launcher.env.iter().map(|(name, value)| (name, value.clone())).collect();
        env.extend(setting.env.iter().map(|(name, value)| (name, self.fill(value))));
        // A check with `check_inputs` may lack what is mounted for the task.
        let mounts = setting.mounts.iter().filter_map(|(path, name)| {
            Some((path.clone(), inputs.iter().position(|input| input.0 == *name)?))
        });
        let libraries = launcher.libraries.iter().map(|file| (file.name.as_str(), file.index));
        Ok(World {
            sandbox: self.spec.sandbox,
            name: self.name(),
            args: self.args(launcher),
            env: env.into_iter().map(|(name, value)| format!("{name}={value}")).collect(),
            mounts: mounts.collect(),
            libraries: self.witnessed(libraries, context)?,
            inputs,
            out,
            limits: *limits,
            keeps_logs: self.spec.keeps_logs(),
        })
    }

    /// The task's inputs, in the order in which the planner lists them.
    fn inputs(&self, mut inputs: &[Bytes]) -> Result<Named, Obstacle> {
        let mismatch = || Error::Spec("a task's inputs are not those of its step".into());
        let mut take = || inputs.split_off_first().ok_or_else(mismatch);
        let mut named = Named::new();
        if let Some((name, index)) = self.file() {
            named.push(self.job_input(name, index, take()?)?);
        }
        for read in &self.definition.reads {
            named.push(match read {
                Read::File(file) => self.job_input(&file.name, file.index, take()?)?,
                Read::Cases { file, are_folders } => {
                    let garbled = || Error::Spec("the results of a sweep are garbled".into());
                    let case = |(key, bytes): (String, Bytes)| {
                        let content =
                            content(&format!("{}/{key}", file.name), &bytes, *are_folders);
                        content.map(|content| (key, content))
                    };
                    let cases = cases::decode(take()?.clone()).ok_or_else(garbled)?;
                    let cases = cases.into_iter().map(case).collect::<Result<_, _>>()?;
                    (file.name.clone(), Content::Cases(cases))
                }
                Read::Task(place) => {
                    let earlier = &self.spec.definitions[*place as usize];
                    let mut cases = Named::new();
                    for step in self.spec.steps_of(earlier) {
                        let name = step.case.map_or(&earlier.name, |case| &case.key);
                        cases.push((name.clone(), step.content(take()?)?));
                    }
                    let single = cases.pop_if(|_| earlier.cases.is_empty());
                    single.unwrap_or_else(|| (earlier.name.clone(), Content::Cases(cases)))
                }
            });
        }
        if inputs.is_empty() { Ok(named) } else { Err(mismatch().into()) }
    }

    fn witnessed<'b>(
        &self,
        files: impl Iterator<Item = (&'b str, u32)>,
        context: &Context,
    ) -> Result<Named, Obstacle> {
        files.map(|(name, index)| self.job_input(name, index, context.witness(index)?)).collect()
    }

    fn job_input(
        &self,
        name: &str,
        index: u32,
        bytes: &Bytes,
    ) -> Result<(String, Content), Obstacle> {
        Ok((name.to_owned(), content(name, bytes, self.spec.folders.contains(&index))?))
    }

    fn args(&self, launcher: &Launcher) -> Vec<String> {
        let Definition { args: given, setting, .. } = self.definition;
        let mut args = vec![self.name()];
        args.extend_from_slice(&launcher.args);
        args.extend(given.iter().map(|arg| self.fill(arg)));
        if let Some(Case { subject: Subject::Value(value), .. }) = self.case
            && !given.iter().chain(setting.env.values()).any(|text| text.contains(PLACEHOLDER))
        {
            args.push(value.clone());
        }
        args
    }

    /// `text` with the case put in.
    fn fill(&self, text: &str) -> String {
        match self.case {
            None => text.to_owned(),
            Some(Case { subject: Subject::Value(value), .. }) => text.replace(PLACEHOLDER, value),
            Some(Case { key, .. }) => text.replace(PLACEHOLDER, &format!("/in/{key}")),
        }
    }
}

fn content(name: &str, bytes: &Bytes, is_folder: bool) -> Result<Content, Obstacle> {
    if !is_folder {
        return Ok(Content::File(bytes.clone()));
    }
    Folder::decode(bytes).map(Content::Folder).map_err(|flaw| {
        Obstacle::Failure(Failure::new(Cause::Input).because(format!("`{name}` {flaw}")))
    })
}

impl Spec {
    /// The steps of one definition, in order.
    pub(super) fn steps_of<'a>(
        &'a self,
        definition: &'a Definition,
    ) -> impl Iterator<Item = Step<'a>> {
        (0..definition.step_count()).map(move |at| Step {
            spec: self,
            definition,
            case: definition.cases.get(at),
        })
    }
}
