//! The file of `--events`. A reader that has gone costs one warning, and never the job.

use std::fs::OpenOptions;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use proctor::{Destination, Event, Report};

use super::line::{Line, VERSION};
use crate::exit::{self, bad_input};
use crate::side_file::is_stdout;

#[derive(Default)]
pub(super) struct EventFile(Option<BufWriter<Box<dyn Write + Send>>>);

impl EventFile {
    pub(super) fn open(path: &Path) -> anyhow::Result<Self> {
        if is_stdout(path) {
            return Ok(Self::new(io::stdout()));
        }
        // The file behind a descriptor is the shell's, and not ours to empty.
        let is_stream = ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|at| path.starts_with(at));
        let mut options = OpenOptions::new();
        options.write(true).create(true).append(is_stream).truncate(!is_stream);
        let file = options.open(path).map_err(|cause| {
            bad_input(format!("{}: cannot be written: {}", path.display(), cause.kind()))
        })?;
        Ok(Self::new(file))
    }

    fn new(file: impl Write + Send + 'static) -> Self {
        Self(Some(BufWriter::with_capacity(1 << 16, Box::new(file))))
    }

    pub(super) fn start(&mut self) {
        self.write(|| Some(Line::Start { version: VERSION, release: env!("CARGO_PKG_VERSION") }));
        self.flush();
    }

    pub(super) fn add(&mut self, event: &Event) {
        self.write(|| Line::of(event));
    }

    /// What writes the last lines, and blocks until the reader has them. A whole result may have
    /// been `written`.
    pub(super) fn ending(
        mut self,
        written: Option<Destination>,
        outcome: &anyhow::Result<()>,
        report: Option<Report>,
    ) -> impl FnOnce() + use<> {
        let status = exit::code_of(outcome);
        let error = outcome.as_ref().err().filter(|_| status != 0).map(|it| format!("{it:#}"));
        move || {
            self.write(|| written.as_ref().map(Line::written));
            self.write(|| {
                Some(Line::End { ok: status == 0, status, error, report: report.as_ref() })
            });
            self.flush();
        }
    }

    pub(super) fn flush(&mut self) {
        self.attempt(Write::flush);
    }

    /// A line goes out in one piece, so that it is whole beside other writers of a stream.
    fn write<'a>(&mut self, line: impl FnOnce() -> Option<Line<'a>>) {
        self.attempt(|file| {
            let Some(line) = line() else { return Ok(()) };
            let mut text = serde_json::to_vec(&line)?;
            text.push(b'\n');
            file.write_all(&text)
        });
    }

    fn attempt(
        &mut self,
        act: impl FnOnce(&mut BufWriter<Box<dyn Write + Send>>) -> io::Result<()>,
    ) {
        if let Some(Err(cause)) = self.0.as_mut().map(act) {
            say!("warning: no more events are written: {cause}");
            drop(self.0.take().map(BufWriter::into_parts));
        }
    }
}
