//! The keys that shape a task's surroundings: `sandbox`, `env` and `mounts`.

use std::collections::BTreeMap;

use super::Reader;
use super::syntax::{self, TaskTable};
use crate::Error;
use crate::wasm::names::{is_mount_point, is_variable};
use crate::wasm::spec::{MAX_ARGS_BYTES, MAX_MOUNTS, Read, Sandbox};

impl Reader<'_> {
    pub(super) fn sandbox(&self) -> Result<Option<Sandbox>, Error> {
        let Some(value) = &self.document.sandbox else { return Ok(None) };
        match value.get_ref().as_integer() {
            Some(1) => Ok(Some(Sandbox::V1)),
            Some(2) => Ok(Some(Sandbox::V2)),
            _ => Err(self.text.error(value.span(), "`sandbox` must be 1 or 2")),
        }
    }

    pub(super) fn env(&self, table: &TaskTable) -> Result<BTreeMap<String, String>, Error> {
        let (mut env, mut size_bytes) = (BTreeMap::new(), 0);
        for (name, value) in &table.env {
            let error = |cause: &str| self.text.error(name.span(), format!("in `env`, {cause}"));
            if !is_variable(name.get_ref()) {
                return Err(error("a name cannot be empty or hold = or NUL"));
            }
            let value = syntax::argument(value.get_ref())
                .map_err(|cause| error(&cause.replace("an argument", "a value")))?;
            size_bytes += name.get_ref().len() + value.len() + 2;
            if size_bytes > MAX_ARGS_BYTES {
                return Err(error("there is more than 128 KiB; put it in an input"));
            }
            env.insert(name.get_ref().clone(), value);
        }
        Ok(env)
    }

    /// The task's `reads` include all that it mounts.
    pub(super) fn mounts(
        &self,
        table: &TaskTable,
        reads: &[Read],
    ) -> Result<BTreeMap<String, String>, Error> {
        let mut mounts = BTreeMap::new();
        for (given, name) in &table.mounts {
            let text = given.get_ref();
            let path = text.strip_suffix('/').filter(|it| !it.is_empty()).unwrap_or(text);
            let is_folder = reads.iter().any(|read| self.folder_name(read) == Some(name.get_ref()));
            let cause = if !is_mount_point(path) {
                format!(
                    "nothing can be mounted at {text:?}: give a path such as \"/share\", outside \
                     /in and /proctor"
                )
            } else if matches!(path, "/" | "/tmp" | "/out") && !is_folder {
                format!("`{name}` is a file, and only a folder can be mounted at {text:?}")
            } else if mounts.insert(path.to_owned(), name.get_ref().clone()).is_some() {
                format!("{path:?} is mounted twice")
            } else if mounts.len() > MAX_MOUNTS {
                format!("a task has at most {MAX_MOUNTS} mounts")
            } else {
                continue;
            };
            return Err(self.text.error(given.span(), cause));
        }
        Ok(mounts)
    }

    /// The name of what is read, if that is a folder.
    fn folder_name<'a>(&'a self, read: &'a Read) -> Option<&'a String> {
        match read {
            Read::File(file) => self.files.folders.contains(&file.index).then_some(&file.name),
            Read::Cases { file, .. } => Some(&file.name),
            Read::Task(place) => {
                let earlier = &self.spec.definitions[*place as usize];
                (earlier.setting.output_dir || !earlier.cases.is_empty()).then_some(&earlier.name)
            }
        }
    }
}
