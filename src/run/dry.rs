//! What a job file would take, with nothing run.

use std::fmt;

use proctor_workloads::Journal;

use super::planned::Planned;
use super::{JobFile, Terms};
use crate::error::bad_input;
use crate::journal::JournalPlace;
use crate::session::{Settings, shortage};
use crate::work::Work;
use crate::{Error, Job, Network, Result};

/// A job file, planned for a network.
pub struct DryRun {
    file: JobFile,
    settings: Settings,
    planned: Planned,
    notes: Vec<String>,
}

impl Network {
    /// Plans the job of a [job file](Job::run), and submits nothing. It needs no key, and plans for
    /// a devnet if no node answers.
    pub fn dry_run<T>(&self, job: Job<T>) -> Result<DryRun> {
        DryRun::new(job.settings(self.clone()), job.work).map_err(Error::new)
    }
}

impl DryRun {
    fn new(settings: Settings, work: Work) -> anyhow::Result<Self> {
        let Work::Run(mut file) = work else {
            return Err(bad_input("only a job file has a dry run"));
        };
        settings.check()?;
        let (terms, mut notes) =
            (Terms { options: &file.options, settings: &settings }, Vec::new());
        terms.apply(&mut file.job)?;
        let planned = Planned::new(&terms, &file.job, &settings.foresee(&mut notes)?)?;
        notes.extend(planned.plan.notes.iter().cloned());
        notes.extend(shortage(&planned.plan, &planned.layout));
        Ok(Self { file: *file, settings, planned, notes })
    }

    /// Where the job gets less than one might think, or would be refused.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The graph, for Graphviz.
    pub fn dot(&self) -> Result<String> {
        let terms = Terms { options: &self.file.options, settings: &self.settings };
        Ok(self.file.job.dot(&terms.assurance(), &terms.assume(&self.planned.layout))?)
    }

    /// Lines on the tasks, the work, the workers needed, the promise and what would be reused.
    pub fn describe(self) -> Result<String> {
        let Self {
            file: JobFile { job, path, mut options, files: _files }, settings, planned, ..
        } = self;
        if settings.target.is_some() {
            return Ok(planned.describe());
        }
        let peek = || match &options.cache {
            Some(cache) => Ok(Journal::peek(cache)?),
            None => JournalPlace::new(&settings.destination, &path, "")?.peek(),
        };
        let journal = peek().map_err(Error::new)?;
        // Nothing is written, not even the logs of what would be reused.
        options.rounds.logs = None;
        let terms = Terms { options: &options, settings: &settings };
        let rounds = planned.rounds(&terms, job, journal, |_| ())?;
        Ok(planned.describe() + &planned.describe_reuse(&terms, &rounds)?)
    }
}

impl fmt::Debug for DryRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.planned.describe())
    }
}
