//! One task as its program sees it: a name, arguments and files.

use bytes::Bytes;

use super::spec::{Case, Definition, PLACEHOLDER, Read, Spec, Subject};
use super::wasi::{Process, Tree};
use crate::{Context, Error};

/// A definition, and for a sweep one of its cases.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) spec: &'a Spec,
    pub(super) definition: &'a Definition,
    pub(super) case: Option<&'a Case>,
}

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

    /// The task's inputs, in the order in which the planner lists them.
    pub(super) fn inputs_tree(&self, mut inputs: &[Bytes]) -> Result<Tree, Error> {
        let mismatch = || Error::Spec("a task's inputs are not those of its step".into());
        let mut take = |count| inputs.split_off(..count).ok_or_else(mismatch);
        let mut tree = Tree::new();
        if let Some((name, _)) = self.file() {
            tree.add_file(name, &take(1)?[0]);
        }
        for read in &self.definition.reads {
            match read {
                Read::File(file) => tree.add_file(&file.name, &take(1)?[0]),
                Read::Task(place) => match &self.spec.definitions[*place as usize] {
                    Definition { name, cases, .. } if cases.is_empty() => {
                        tree.add_file(name, &take(1)?[0]);
                    }
                    Definition { name, cases, .. } => {
                        let keys = cases.iter().map(|case| case.key.as_str());
                        tree.add_folder(name, keys.zip(take(cases.len())?));
                    }
                },
            }
        }
        if inputs.is_empty() { Ok(tree) } else { Err(mismatch()) }
    }

    /// What a check with `check_inputs` reads, by name and place among the job's inputs.
    pub(super) fn check_files(&self) -> Option<impl Iterator<Item = (&'a str, u32)> + use<'a>> {
        let named = self.definition.check_files()?.iter();
        Some(self.file().into_iter().chain(named.map(|file| (file.name.as_str(), file.index))))
    }

    /// What the check sees under `/in`.
    pub(super) fn check_tree(&self, inputs: &[Bytes], context: &Context) -> Result<Tree, Error> {
        let Some(files) = self.check_files() else { return self.inputs_tree(inputs) };
        let mut tree = Tree::new();
        for (name, index) in files {
            tree.add_file(name, context.witness(index)?);
        }
        Ok(tree)
    }

    pub(super) fn process(&self, tree: Tree) -> Process {
        Process::new(self.args(), tree, self.definition.limits.output_bytes)
    }

    fn args(&self) -> Vec<String> {
        let given = &self.definition.args;
        let mut args = vec![self.name()];
        match self.case {
            None => args.extend_from_slice(given),
            Some(Case { key, subject: Subject::File(_) }) => {
                args.extend(
                    given.iter().map(|arg| arg.replace(PLACEHOLDER, &format!("/in/{key}"))),
                );
            }
            Some(Case { subject: Subject::Value(value), .. }) => {
                args.extend(given.iter().map(|arg| arg.replace(PLACEHOLDER, value)));
                if !given.iter().any(|arg| arg.contains(PLACEHOLDER)) {
                    args.push(value.clone());
                }
            }
        }
        args
    }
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
