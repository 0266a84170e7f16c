//! The flags that say how a job is reported on, and the files that they name.

use std::path::{Path, PathBuf};

use proctor::{Destination, Report};

use super::EventFile;
use crate::exit::bad_input;
use crate::side_file::{is_stdout, probe_side_file};

#[derive(clap::Args)]
pub(crate) struct ReportArgs {
    /// Write the job's figures to this file as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Write progress, results and failures to this file as JSON Lines; - is standard output
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// Show no progress and no closing summary
    #[arg(short, long)]
    pub(super) quiet: bool,
}

impl ReportArgs {
    pub(super) fn has_events_on_stdout(&self) -> bool {
        self.events.as_deref().is_some_and(is_stdout)
    }

    pub(crate) fn has_events(&self) -> bool {
        self.events.is_some()
    }

    /// Whether the report or the events could be the file at `path`, by its name alone.
    pub(crate) fn may_name(&self, path: &Path) -> bool {
        self.report.iter().chain(&self.events).any(|own| own.file_name() == path.file_name())
    }

    /// Fails if the events cannot be written, or would spoil the command's own files.
    pub(super) fn open_events(
        &self,
        inputs: &[PathBuf],
        result: Option<&Destination>,
    ) -> anyhow::Result<EventFile> {
        let others = || path_of(result).into_iter().chain(&self.report);
        if self.has_events_on_stdout() {
            // To them, `-` is the name of a file.
            let is_shared = others().any(|path| path.is_absolute() && is_stdout(path));
            if is_shared || result == Some(&Destination::Stdout) {
                return Err(bad_input(
                    "--events needs standard output for itself: name a file for it, or with -o \
                     for the result",
                ));
            }
        } else if let Some(file) = &self.events {
            probe_side_file("--events", file, inputs.iter().chain(others()))?;
        }
        self.events.as_deref().map_or(Ok(EventFile::default()), EventFile::open)
    }

    /// Fails now if the report could not be written later, or would replace the job's own files.
    pub(super) fn probe(
        &self,
        inputs: &[PathBuf],
        result: Option<&Destination>,
    ) -> anyhow::Result<()> {
        let kept = || inputs.iter().chain(path_of(result));
        self.report.iter().try_for_each(|file| probe_side_file("--report", file, kept()))
    }

    pub(super) fn write(&self, report: &Report) -> anyhow::Result<()> {
        let Some(path) = self.report.clone() else { return Ok(()) };
        Ok(Destination::Path(path).write(|file| {
            serde_json::to_writer_pretty(&mut *file, report)?;
            writeln!(file)
        })?)
    }
}

fn path_of(result: Option<&Destination>) -> Option<&PathBuf> {
    if let Some(Destination::Path(path)) = result { Some(path) } else { None }
}
