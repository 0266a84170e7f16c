//! What a task runs, a module or a script, and within which limits.

use std::path::Path;

use toml::Spanned;

use super::syntax::{Name, TaskTable};
use super::{Reader, script};
use crate::Error;
use crate::wasm::spec::{Launcher, Limits, UNLIMITED_FUEL};

impl Reader<'_> {
    /// An interpreter burns fuel at a rate that its user cannot foresee, so a script has no limit
    /// unless the file gives one.
    pub(super) fn limits(&self, table: &TaskTable) -> Result<Limits, Error> {
        let mut defaults = Limits::default();
        if table.has_script() {
            defaults.fuel = UNLIMITED_FUEL;
        }
        self.text.limits(&table.limits(), self.text.limits(&self.document.limits, defaults)?)
    }

    pub(super) fn program(
        &mut self,
        name: &Name,
        table: &TaskTable,
        limits: &Limits,
    ) -> Result<(u32, Launcher), Error> {
        if let Some(packages) = table.packages.as_ref().filter(|_| !table.has_script()) {
            return Err(self.text.error(packages.span(), "`packages` needs a `script`"));
        }
        let (span, cause) = match (&table.module, &table.script) {
            (Some(path), None) if is_script(path) => {
                (path.span(), "a Python file is a `script`, not a `module`".to_owned())
            }
            (Some(path), None) => return self.module(path, limits),
            (None, Some(path)) => return self.script(path, table, limits),
            (Some(_), Some(path)) => {
                (path.span(), "a task has `module` or `script`, not both".into())
            }
            (None, None) => {
                (name.span(), format!("task `{name}` is missing key `module` or `script`"))
            }
        };
        Err(self.text.error(span, cause))
    }

    pub(super) fn check_program(
        &mut self,
        path: &Spanned<String>,
        table: &TaskTable,
        limits: &Limits,
    ) -> Result<(u32, Launcher), Error> {
        if is_script(path) { self.script(path, table, limits) } else { self.module(path, limits) }
    }

    fn module(
        &mut self,
        path: &Spanned<String>,
        limits: &Limits,
    ) -> Result<(u32, Launcher), Error> {
        let found =
            self.files.module(&self.text.folder().join(path.get_ref()), limits.memory_bytes);
        Ok((found.map_err(|cause| self.text.error(path.span(), cause))?, Launcher::default()))
    }

    fn script(
        &mut self,
        path: &Spanned<String>,
        table: &TaskTable,
        limits: &Limits,
    ) -> Result<(u32, Launcher), Error> {
        let packages = table.packages.as_ref().map_or(&[][..], |packages| packages.get_ref());
        let folder = self.text.folder();
        script::launch(folder, path.get_ref(), packages, limits.memory_bytes, &mut self.files)
            .map_err(|cause| self.text.error(path.span(), cause))
    }
}

impl TaskTable {
    fn has_script(&self) -> bool {
        self.script.is_some() || self.check.as_ref().is_some_and(is_script)
    }
}

fn is_script(path: &Spanned<String>) -> bool {
    Path::new(path.get_ref()).extension().is_some_and(|it| it.eq_ignore_ascii_case("py"))
}
