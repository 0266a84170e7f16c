//! A job file, read from disk or made in memory, with how far its results are to be trusted.

use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fmt, fs};

use proctor_workloads::Destination;
use proctor_workloads::wasm::{Job, RoundOptions};
use tempfile::TempDir;

use crate::error::bad_input;
use crate::folders::share_code_cache;
use crate::{Error, Result};

/// What a job file from memory is called.
const NAME: &str = "job.toml";

/// A graph of your own programs, as `docs/run.md` describes it, read and found usable.
///
/// ```
/// use proctor::{Devnet, Job, JobFile};
///
/// # let cat = r#"(module
/// #   (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
/// #   (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
/// #   (memory (export "memory") 1) (data (i32.const 0) "\10\00\00\00\00\01")
/// #   (func (export "_start")
/// #     (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 4)))
/// #     (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 8)))))"#;
/// let toml = "[tasks.copy]\n module = 'cat.wasm'\n each_file = '*.txt'";
/// let files = [("cat.wasm", cat), ("a.txt", "one"), ("b.txt", "two")];
/// let file = JobFile::from_memory(toml, files)?.liars(1);
///
/// let devnet = Devnet::options().byzantine(0.25).start()?;
/// let finished = devnet.network().run(Job::run(file))?;
/// assert_eq!(finished.output["copy/b.txt"], "two");
/// assert_eq!(finished.report.liars, Some(1));
/// # Ok::<(), proctor::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct JobFile {
    pub(super) job: Job,
    pub(super) path: PathBuf,
    pub(super) options: Options,
    /// The files of a job from memory. Like all inputs, they wait on disk.
    pub(crate) files: Option<Arc<TempDir>>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub(super) liars: Option<u32>,
    pub(super) tolerate: Option<f64>,
    pub(super) risk: Option<f64>,
    pub(super) cache: Option<PathBuf>,
    pub(super) dot: Option<Destination>,
    pub(super) rounds: RoundOptions,
}

impl JobFile {
    /// Reads the job file at `path`, and all that it names.
    ///
    /// ```no_run
    /// # use proctor::{Devnet, Job, JobFile};
    /// # let devnet = Devnet::start()?;
    /// let file = JobFile::read("examples/wordcount/job.toml")?.keep_going(true);
    /// let report = devnet.network().run(Job::run(file).save_to("out"))?.report;
    /// println!("{report}");
    /// # Ok::<(), proctor::Error>(())
    /// ```
    pub fn read(path: impl Into<PathBuf>) -> Result<Self> {
        share_code_cache().map_err(Error::new)?;
        let path = path.into();
        Ok(Self { job: Job::read(&path)?, path, options: Options::default(), files: None })
    }

    /// Takes the text of a job file, and the modules, scripts and inputs that would lie beside it,
    /// each with its relative path. An absolute path in the text still names a file on disk.
    pub fn from_memory(
        text: &str,
        files: impl IntoIterator<Item = (impl AsRef<Path>, impl AsRef<[u8]>)>,
    ) -> Result<Self> {
        let folder = tempfile::tempdir().map_err(Error::new)?;
        lay(folder.path(), Path::new(NAME), text.as_bytes())?;
        for (path, content) in files {
            lay(folder.path(), path.as_ref(), content.as_ref())?;
        }
        let as_given = |error: Error| {
            let top = folder.path().join("").display().to_string();
            Error::new(bad_input(error.to_string().replace(&top, "")))
        };
        let read = Self::read(folder.path().join(NAME)).map_err(as_given)?;
        Ok(Self { path: NAME.into(), files: Some(folder.into()), ..read })
    }

    /// The number of lying workers to withstand. With 0, each task runs once. By default it is a
    /// tenth of the workers and at least 1, and on a devnet at least its own liars.
    pub fn liars(mut self, liars: impl Into<Option<u32>>) -> Self {
        self.options.liars = liars.into();
        self
    }

    /// The same as a share of the network's workers, under 0.5.
    pub fn tolerate(mut self, share: impl Into<Option<f64>>) -> Self {
        self.options.tolerate = share.into();
        self
    }

    /// The accepted chance of any wrong result or false failure. By default one in a million.
    pub fn risk(mut self, risk: impl Into<Option<f64>>) -> Self {
        self.options.risk = risk.into();
        self
    }

    /// Whether a failed task stops only what depends on it. The job then finishes, and
    /// [`Report::failed`](crate::Report::failed) must be looked at.
    pub fn keep_going(mut self, keeps_going: bool) -> Self {
        self.options.rounds.keeps_going = keeps_going;
        self
    }

    /// Keeps results in this folder, and runs no task whose result it holds.
    pub fn cache(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.cache = Some(folder.into());
        self
    }

    /// Writes what the tasks print to this folder.
    pub fn logs(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.rounds.logs = Some(folder.into());
        self
    }

    /// Writes the graph there for Graphviz, once it is planned for a network.
    pub fn dot(mut self, destination: Destination) -> Self {
        self.options.dot = Some(destination);
        self
    }

    /// The largest result that comes with its [event](crate::Done). By default 64 KiB.
    pub fn inline_bytes(mut self, size_bytes: u64) -> Self {
        self.options.rounds.inline_bytes = size_bytes;
        self
    }

    /// The files and folders that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.job.paths().chain(self.files.is_none().then_some(&*self.path))
    }
}

impl fmt::Debug for JobFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, options, .. } = self;
        f.debug_struct("JobFile").field("path", path).field("options", options).finish()
    }
}

fn lay(folder: &Path, path: &Path, content: &[u8]) -> Result<()> {
    let refusal = |cause: &str| Error::new(bad_input(format!("{}: {cause}", path.display())));
    let is_inside = |part| matches!(part, Component::Normal(_) | Component::CurDir);
    if path.file_name().is_none() || !path.components().all(is_inside) {
        return Err(refusal("a file from memory needs a relative path without `..`"));
    }
    let place = folder.join(path);
    let written = fs::create_dir_all(place.parent().unwrap_or(folder))
        .and_then(|()| fs::File::create_new(&place)?.write_all(content));
    written.map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists => refusal("this path is taken by another file"),
        _ => refusal(&format!("cannot be kept in {}: {cause}", folder.display())),
    })
}
