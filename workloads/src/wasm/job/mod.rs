//! Reads a job file and all that it names. Every mistake is found here, with its line.

mod files;
mod order;
mod pattern;
mod programs;
mod script;
mod setting;
mod sweep;
mod syntax;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use proctor_contract::Blob;
use toml::{Spanned, Value};

use super::names::is_name;
use super::spec::{
    Case, Check, Definition, File, Launcher, Limits, MAX_ARGS_BYTES, Read, Sandbox, Setting, Spec,
    Subject, args_bytes,
};
use crate::Error;
use crate::stored::Data;
use files::Files;
pub use script::python_folder;
use syntax::{Document, Name, TaskTable, Text};

/// They only keep a slip from filling the memory.
const MAX_TASKS: usize = 10_000_000;
const MAX_EDGES: usize = 40_000_000;

/// A job file with its modules and inputs, read and found usable.
#[derive(Clone, Debug)]
pub struct Job {
    pub(super) spec: Spec,
    pub(super) inputs: Vec<Data>,
    pub(super) blobs: Vec<Blob>,
    pub(super) notes: Vec<String>,
    /// Each module's path, its place among the inputs and its bytes.
    pub(super) modules: Vec<(PathBuf, u32, Bytes)>,
    paths: Vec<Arc<Path>>,
    /// What the file asks for, if it does.
    pub(super) sandbox: Option<Sandbox>,
    /// The definitions that an earlier job has run, with the job inputs that are their results.
    pub(super) given: BTreeMap<usize, Vec<u32>>,
    /// The mean size of a definition's results, where some are known.
    pub(super) result_bytes: BTreeMap<usize, u64>,
}

impl Job {
    /// Reads the job file at `path`.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = Text::read(path)?;
        let document = text.parse()?;
        if document.tasks.is_empty() {
            return Err(Error::in_file(path, "has no tasks; add a table [tasks.NAME]"));
        }
        let mut reader = Reader {
            text: &text,
            document: &document,
            files: Files::default(),
            spec: Spec::default(),
            places: BTreeMap::new(),
            unread: document.inputs.keys().map(|name| name.get_ref().as_str()).collect(),
            tasks: 0,
            edges: 0,
        };
        let sandbox = reader.sandbox()?;
        text.limits(&document.limits, Limits::default())?;
        reader.check_names()?;
        for (name, table) in order::topological(&document, &text)? {
            reader.define(name, table)?;
        }
        let note = |name| format!("{}: no task reads the input `{name}`", path.display());
        Ok(Self {
            sandbox,
            paths: reader.files.paths(),
            modules: reader.files.modules(),
            inputs: reader.files.contents,
            blobs: reader.files.blobs,
            notes: reader.unread.into_iter().map(note).collect(),
            ..Self::of(Spec { folders: reader.files.folders, ..reader.spec })
        })
    }

    /// The files and folders that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.paths.iter().map(|path| &**path)
    }

    /// With no inputs yet.
    pub(super) fn of(spec: Spec) -> Self {
        let (inputs, blobs, notes, modules, paths, sandbox, given, result_bytes) =
            Default::default();
        Self { spec, inputs, blobs, notes, modules, paths, sandbox, given, result_bytes }
    }
}

struct Reader<'a> {
    text: &'a Text,
    document: &'a Document,
    files: Files,
    spec: Spec,
    /// Where each task that is defined so far stands in the spec.
    places: BTreeMap<&'a str, u32>,
    unread: BTreeSet<&'a str>,
    tasks: usize,
    edges: usize,
}

impl<'a> Reader<'a> {
    fn check_names(&self) -> Result<(), Error> {
        let Document { inputs, tasks, .. } = self.document;
        if let Some(name) = inputs.keys().chain(tasks.keys()).find(|name| !is_name(name.get_ref()))
        {
            let cause = format!(
                "{:?} cannot be a name: a name is a file's, so it has 1 to 255 bytes, has no \
                 / \\ : or control character, and is not . or ..",
                name.get_ref()
            );
            return Err(self.text.error(name.span(), cause));
        }
        if let Some(name) = tasks.keys().find(|name| inputs.contains_key(*name)) {
            return Err(self.text.error(name.span(), format!("`{name}` is also an input's name")));
        }
        // Joined to the job's folder, it would send all of that to the workers.
        if let Some(path) = inputs.values().find(|path| path.get_ref().is_empty()) {
            return Err(self.text.error(path.span(), "an input's path is empty"));
        }
        inputs.values().try_for_each(|path| {
            let found = files::find(&self.text.folder().join(path.get_ref()));
            found.map_err(|cause| self.text.error(path.span(), cause))
        })
    }

    fn define(&mut self, name: &'a Name, table: &TaskTable) -> Result<(), Error> {
        let limits = self.limits(table)?;
        let reads = self.reads(table)?;
        let (module, launcher) = self.program(name, table, &limits)?;
        let args = self.args(&table.args)?;
        let (check, check_launcher) = self.check(table, &limits)?.unzip();
        let setting = Setting {
            env: self.env(table)?,
            mounts: self.mounts(table, &reads)?,
            output_dir: table.output_dir,
            launcher,
            check_launcher: check_launcher.unwrap_or_default(),
        };
        let (key, cases) = (name.get_ref().clone(), self.cases(table)?);
        let definition =
            Definition { name: key, module, args, reads, check, limits, cases, setting };
        self.check_case_names(&definition).and_then(|()| self.count(&definition)).map_err(
            |cause| self.text.error(name.span(), format!("task `{}` {cause}", definition.name)),
        )?;
        self.places.insert(name.get_ref(), self.spec.definitions.len() as u32);
        self.spec.definitions.push(definition);
        Ok(())
    }

    fn args(&self, values: &[Spanned<Value>]) -> Result<Vec<String>, Error> {
        let argument = |value: &Spanned<Value>| {
            syntax::argument(value.get_ref()).map_err(|cause| self.text.error(value.span(), cause))
        };
        let args: Vec<String> = values.iter().map(argument).collect::<Result<_, _>>()?;
        if args_bytes(&args) > MAX_ARGS_BYTES {
            let cause = "the arguments are longer than 128 KiB; put them in an input";
            return Err(self.text.error(values[0].span(), cause));
        }
        Ok(args)
    }

    fn reads(&mut self, table: &TaskTable) -> Result<Vec<Read>, Error> {
        self.check_distinct(&table.inputs)?;
        let read = |name: &Name| match self.places.get(name.get_ref().as_str()) {
            Some(place) => Ok(Read::Task(*place)),
            None => self.file(name).map(Read::File),
        };
        table.reads().into_iter().map(read).collect()
    }

    fn file(&mut self, name: &Name) -> Result<File, Error> {
        let Some(path) = self.document.inputs.get(name) else {
            return Err(self.text.error(name.span(), self.unknown(name)));
        };
        let index = self.files.data(&self.text.folder().join(path.get_ref()));
        let index = index.map_err(|cause| self.text.error(path.span(), cause))?;
        self.unread.remove(name.get_ref().as_str());
        Ok(File { name: name.get_ref().clone(), index })
    }

    fn unknown(&self, name: &Name) -> String {
        let Document { inputs, tasks, .. } = self.document;
        if tasks.contains_key(name) {
            return format!("`{name}` is a task, and `check_inputs` can name only job inputs");
        }
        let distance = |known: &Name| strsim::osa_distance(known.get_ref(), name.get_ref());
        let candidates = inputs.keys().chain(tasks.keys()).filter(|_| is_name(name.get_ref()));
        let hint = match candidates.min_by_key(|known| distance(known)) {
            Some(near) if distance(near) <= name.get_ref().len() / 3 => {
                format!("; did you mean `{near}`?")
            }
            _ if name.get_ref().contains(['.', '/']) => "; give files names under [inputs]".into(),
            _ => String::new(),
        };
        format!("there is no input or task named `{name}`{hint}")
    }

    fn check_distinct(&self, names: &[Name]) -> Result<(), Error> {
        let mut seen = BTreeSet::new();
        match names.iter().find(|name| !seen.insert(*name)) {
            Some(name) => Err(self.text.error(name.span(), format!("`{name}` is listed twice"))),
            None => Ok(()),
        }
    }

    fn check(
        &mut self,
        table: &TaskTable,
        limits: &Limits,
    ) -> Result<Option<(Check, Launcher)>, Error> {
        match (&table.check, &table.check_inputs) {
            (None, None) => Ok(None),
            (None, Some(names)) => {
                Err(self.text.error(names.span(), "`check_inputs` needs a `check`"))
            }
            (Some(path), names) => {
                let files = names.as_ref().map(|names| self.check_files(names)).transpose()?;
                let (module, launcher) = self.check_program(path, table, limits)?;
                Ok(Some((Check { module, files: files.flatten() }, launcher)))
            }
        }
    }

    fn check_files(&mut self, value: &Spanned<Value>) -> Result<Option<Vec<File>>, Error> {
        let named = |name: &Value| Some(Name::new(value.span(), name.as_str()?.to_owned()));
        let names: Option<Vec<Name>> = match value.get_ref() {
            Value::Boolean(false) => return Ok(None),
            Value::Boolean(true) => {
                let mut all: Vec<Name> = self.document.inputs.keys().cloned().collect();
                all.sort_by_key(|name| name.span().start);
                Some(all)
            }
            Value::Array(names) => names.iter().map(named).collect(),
            _ => None,
        };
        let cause = "`check_inputs` must be a list of job inputs, or true for all of them";
        let names = names.ok_or_else(|| self.text.error(value.span(), cause))?;
        self.check_distinct(&names)?;
        names.iter().map(|name| self.file(name)).collect::<Result<_, _>>().map(Some)
    }

    fn cases(&mut self, table: &TaskTable) -> Result<Vec<Case>, Error> {
        let room = MAX_TASKS - self.tasks;
        let (span, cases) = match (&table.each, &table.each_file) {
            (None, None) => return Ok(Vec::new()),
            (Some(each), None) => (each.span(), sweep::of_values(each.get_ref(), room)),
            (None, Some(pattern)) => {
                let folder = self.text.folder();
                (pattern.span(), sweep::of_files(pattern.get_ref(), folder, &mut self.files, room))
            }
            (Some(each), Some(_)) => {
                (each.span(), Err("a task has `each` or `each_file`, not both".into()))
            }
        };
        cases.map_err(|cause| self.text.error(span, cause))
    }

    /// A sweep's file stands in `/in` beside the task's other inputs.
    fn check_case_names(&self, definition: &Definition) -> Result<(), String> {
        let read_names = definition.reads.iter().map(|read| match read {
            Read::File(file) | Read::Cases { file, .. } => &file.name,
            Read::Task(place) => &self.spec.definitions[*place as usize].name,
        });
        let check_names =
            definition.check_files().unwrap_or_default().iter().map(|file| &file.name);
        let taken: BTreeSet<&String> = read_names.chain(check_names).collect();
        let mut files =
            definition.cases.iter().filter(|case| matches!(case.subject, Subject::File(_)));
        match files.find(|case| taken.contains(&case.key)) {
            Some(case) => Err(format!("would have two inputs named `{}`", case.key)),
            None => Ok(()),
        }
    }

    fn count(&mut self, definition: &Definition) -> Result<(), String> {
        let reads = definition.reads.iter().map(|read| match read {
            Read::Task(place) => self.spec.definitions[*place as usize].step_count(),
            _ => 1,
        });
        let edges_each = reads.sum::<usize>() + definition.check_files().map_or(0, <[File]>::len);
        self.tasks += definition.step_count();
        self.edges = self.edges.saturating_add(edges_each.saturating_mul(definition.step_count()));
        if self.tasks > MAX_TASKS {
            Err(format!("takes the job over {MAX_TASKS} tasks"))
        } else if self.edges > MAX_EDGES {
            Err(format!("takes the job over {MAX_EDGES} inputs of tasks"))
        } else {
            Ok(())
        }
    }
}
