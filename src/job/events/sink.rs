//! The file that events go to. A thread of its own writes it, so a slow reader holds up no lease.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::exit::bad_input;
use crate::side_file::is_stdout;

/// So much may wait for the reader, beside what is being written.
const BACKLOG_BYTES: usize = 1 << 20;

/// What becomes of a line when the reader is behind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IfBehind {
    /// Its sender waits.
    Wait,
    /// It is left out.
    Skip,
    /// It is queued all the same, as there are few of its kind.
    Queue,
    /// The same, and nothing may follow it.
    QueueLast,
}

#[derive(Default)]
pub(super) struct Sink {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

#[derive(Default)]
struct Backlog {
    lines: Vec<u8>,
    is_closed: bool,
    has_writer_left: bool,
}

impl Sink {
    pub(super) fn open(path: &Path) -> anyhow::Result<Arc<Self>> {
        if is_stdout(path) {
            return Ok(Self::spawn(io::stdout())?);
        }
        // The file behind a descriptor is the shell's, and not ours to empty.
        let is_stream = ["/dev/stderr", "/dev/fd", "/proc"].iter().any(|at| path.starts_with(at));
        let mut options = OpenOptions::new();
        options.write(true).create(true).append(is_stream).truncate(!is_stream);
        let file = options.open(path).map_err(|cause| {
            bad_input(format!("{}: cannot be written: {}", path.display(), cause.kind()))
        })?;
        Ok(Self::spawn(file)?)
    }

    pub(super) fn spawn(file: impl Write + Send + 'static) -> io::Result<Arc<Self>> {
        let sink = Arc::new(Self::default());
        let shared = sink.clone();
        std::thread::Builder::new().name("events".into()).spawn(move || {
            if let Err(cause) = shared.copy_to(file) {
                say!("warning: no more events are written: {cause}");
            }
            *shared.lock() = Backlog { lines: Vec::new(), is_closed: true, has_writer_left: true };
            shared.changed.notify_all();
        })?;
        Ok(sink)
    }

    /// Says whether the line was taken.
    pub(super) fn send(&self, line: &[u8], if_behind: IfBehind) -> bool {
        let is_full = |backlog: &Backlog| backlog.lines.len() >= BACKLOG_BYTES;
        let mut backlog =
            self.lock_when(|it| it.is_closed || if_behind != IfBehind::Wait || !is_full(it));
        if backlog.is_closed || (if_behind == IfBehind::Skip && is_full(&backlog)) {
            return false;
        }
        backlog.is_closed = if_behind == IfBehind::QueueLast;
        // The writer sleeps only while there is nothing to write.
        if backlog.lines.is_empty() {
            self.changed.notify_all();
        }
        backlog.lines.extend_from_slice(line);
        true
    }

    /// Waits until the last line is written, or cannot be.
    pub(super) fn drain(&self) {
        drop(self.lock_when(|backlog| backlog.has_writer_left));
    }

    fn copy_to(&self, mut file: impl Write) -> io::Result<()> {
        loop {
            let mut backlog = self.lock_when(|it| it.is_closed || !it.lines.is_empty());
            let (lines, is_last) = (std::mem::take(&mut backlog.lines), backlog.is_closed);
            drop(backlog);
            self.changed.notify_all();
            file.write_all(&lines).and_then(|()| file.flush())?;
            if is_last {
                return Ok(());
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_when(&self, holds: impl Fn(&Backlog) -> bool) -> MutexGuard<'_, Backlog> {
        let waited = self.changed.wait_while(self.lock(), |backlog| !holds(backlog));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}
