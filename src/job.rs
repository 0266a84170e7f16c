//! What to compute, and where its result goes.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use proctor_contract::{Address, JobId, Policy};
use proctor_workloads::matrix::{Matrix, TableOptions};
use proctor_workloads::{Destination, MemoryFolder, Shape, sort};

use crate::session::{Schedule, Settings};
use crate::work::Work;
use crate::{JobFile, Network, Result};

/// The results of a [job file](Job::run), each under the path that it would have on disk: `TASK`,
/// or `TASK/CASE` in a sweep. A result that is a folder gives its files, and may hold no link.
pub type Files = BTreeMap<String, Bytes>;

/// A computation whose result is a `T`. Nothing happens until a [`Network`] runs it.
///
/// The result comes back in memory, unless it is [saved](Self::save_to) or
/// [delivered](Self::deliver_to).
#[must_use]
pub struct Job<T> {
    pub(crate) work: Work,
    schedule: Schedule,
    destination: Destination,
    target: Option<Address>,
    /// The destination, unless the user has named one.
    pub(crate) memory: MemoryFolder,
    /// Makes the output of what was written there.
    pub(crate) collect: fn(Files) -> Result<T>,
}

impl Job<Matrix> {
    /// Multiplies two matrices. The product is right however many workers lie.
    ///
    /// ```
    /// # use proctor::{Devnet, Job, Matrix};
    /// # let devnet = Devnet::start()?;
    /// let a = Matrix::from_floats(1, 3, vec![1.0, 2.0, 3.0])?;
    /// let product = devnet.network().run(Job::matmul(a, [[0.5], [0.5], [0.5]]))?;
    /// assert_eq!(product.output.to_floats(), [3.0]);
    /// # Ok::<(), proctor::Error>(())
    /// ```
    pub fn matmul(a: impl Into<Matrix>, b: impl Into<Matrix>) -> Self {
        Self::of(Work::Matmul(a.into(), b.into()), matrix)
    }

    /// The same for two files: `.npy`, Matrix Market, or tables whose form is inferred.
    ///
    /// ```
    /// # use proctor::{Devnet, Job};
    /// # let (devnet, folder) = (Devnet::start()?, tempfile::tempdir()?);
    /// # let [a, c] = ["a.csv", "c.csv"].map(|name| folder.path().join(name));
    /// std::fs::write(&a, "1,2\n3,4\n")?;
    /// devnet.network().run(Job::matmul_files(&a, &a).save_to(&c))?;
    /// assert_eq!(std::fs::read_to_string(&c)?, "7,10\n15,22\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn matmul_files(a: impl Into<PathBuf>, b: impl Into<PathBuf>) -> Self {
        Self::matmul_tables((a, TableOptions::default()), (b, TableOptions::default()))
    }

    /// The same, with what is known of each file that is a table.
    pub fn matmul_tables(
        a: (impl Into<PathBuf>, TableOptions),
        b: (impl Into<PathBuf>, TableOptions),
    ) -> Self {
        Self::of(Work::MatmulFiles([(a.0.into(), a.1), (b.0.into(), b.1)]), matrix)
    }
}

impl Job<Vec<u8>> {
    /// Sorts lines as `LC_ALL=C sort` does, or a table by a column. The order is right however many
    /// workers lie.
    ///
    /// ```
    /// # use proctor::{Devnet, Job, SortOptions};
    /// # let devnet = Devnet::start()?;
    /// let mut options = SortOptions::default();
    /// options.modifiers.numeric = true;
    /// let sorted = devnet.network().run(Job::sort("10\n9\n", options))?;
    /// assert_eq!(sorted.output, b"9\n10\n");
    /// # Ok::<(), proctor::Error>(())
    /// ```
    pub fn sort(data: impl Into<Vec<u8>>, options: sort::Options) -> Self {
        Self::of(Work::Sort(data.into(), options), |files| Ok(only(files).into()))
    }

    /// The same for files, one after another. `-` is standard input.
    pub fn sort_files(
        files: impl IntoIterator<Item = impl Into<PathBuf>>,
        options: sort::Options,
    ) -> Self {
        let files = Vec::from_iter(files.into_iter().map(Into::into));
        if files.is_empty() {
            return Self::sort([], options);
        }
        Self::of(Work::SortFiles(files, options), |files| Ok(only(files).into()))
    }
}

impl Job<Files> {
    /// Runs your own programs. [`JobFile`] has an example.
    pub fn run(file: JobFile) -> Self {
        Self::of(Work::Run(Box::new(file)), Ok)
    }

    /// Checks and receives the result of a job that another has [delivered](Self::deliver_to) to
    /// the network's key. That of a product or a sort is named [`MemoryFolder::RESULT`].
    pub fn receive(job: JobId) -> Self {
        Self::of(Work::Receive(job), Ok)
    }
}

impl<T> Job<T> {
    /// Writes the result to a file or, for a job file, a folder. A product takes its format from
    /// the extension. A job file keeps a journal beside the folder, and carries on from it.
    pub fn save_to(self, path: impl Into<PathBuf>) -> Job<()> {
        self.write_to(Destination::Path(path.into()))
    }

    /// The same for any destination, such as standard output.
    pub fn write_to(self, destination: Destination) -> Job<()> {
        let Self { work, schedule, memory, .. } = self;
        Job { work, schedule, destination, target: None, memory, collect: |_| Ok(()) }
    }

    /// Has the result checked and taken by another account, which [receives](Job::receive) it. This
    /// process serves the job's data until then.
    pub fn deliver_to(self, target: Address) -> Job<()> {
        Job { target: Some(target), ..self.write_to(Destination::Stdout) }
    }

    /// The preset for the task graph.
    pub fn shape(mut self, shape: Shape) -> Self {
        self.schedule.wishes.shape = shape;
        self
    }

    /// The length of the lists of relays. A job file then uses lists in place of votes.
    pub fn relays(mut self, relays: impl Into<Option<u16>>) -> Self {
        self.schedule.wishes.relays = relays.into();
        self
    }

    /// The number of stripes of a product, or of blocks of a sort.
    pub fn parts(mut self, parts: impl Into<Option<u32>>) -> Self {
        self.schedule.wishes.parts = parts.into();
        self
    }

    /// Whether work moves to free workers, and what a Reject does in a job without votes.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.schedule.policy = policy;
        self
    }

    /// The time allowed for any run and any fetch, beyond the estimate. Raise it for slow links.
    pub fn slack(mut self, slack: impl Into<Option<Duration>>) -> Self {
        self.schedule.slack = slack.into();
        self
    }

    /// How long the job outlives this process when that goes silent. By default a minute.
    pub fn lease(mut self, lease: impl Into<Option<Duration>>) -> Self {
        self.schedule.lease = lease.into();
        self
    }

    fn of(work: Work, collect: fn(Files) -> Result<T>) -> Self {
        let memory = MemoryFolder::default();
        let destination = Destination::Memory(memory.clone());
        Self { work, schedule: Schedule::default(), destination, target: None, memory, collect }
    }

    pub(crate) fn settings(&self, network: Network) -> Settings {
        let (schedule, destination) = (self.schedule, self.destination.clone());
        Settings { network, schedule, destination, target: self.target }
    }
}

impl<T> fmt::Debug for Job<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("schedule", &self.schedule).finish_non_exhaustive()
    }
}

fn only(mut files: Files) -> Bytes {
    files.remove(MemoryFolder::RESULT).unwrap_or_default()
}

fn matrix(files: Files) -> Result<Matrix> {
    Ok(Matrix::from_npy(only(files))?)
}
