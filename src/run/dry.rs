//! What a job file would take, with nothing run.

use proctor_workloads::{Destination, Journal};

use super::planned::Planned;
use super::{JobFile, Terms};
use crate::error::bad_input;
use crate::journal::JournalPlace;
use crate::session::{Settings, shortage};
use crate::work::Work;
use crate::{Error, Job, Network, Result};

/// A job file, planned for a network.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DryRun {
    /// Lines on the tasks, the work, the workers needed, the promise and what would be reused.
    pub description: String,
    /// Where the job gets less than one might think, or would be refused.
    pub notes: Vec<String>,
}

impl Network {
    /// Plans the job of a [job file](Job::run), and submits nothing. It needs no key, and plans for
    /// a devnet if no node answers.
    pub fn dry_run<T>(&self, job: Job<T>) -> Result<DryRun> {
        dry_run(&job.settings(self.clone()), job.work).map_err(Error::new)
    }
}

fn dry_run(settings: &Settings, work: Work) -> anyhow::Result<DryRun> {
    let Work::Run(file) = work else { return Err(bad_input("only a job file has a dry run")) };
    let JobFile { mut job, path, mut options, files: _files } = *file;
    settings.check()?;
    Terms { options: &options, settings }.apply(&mut job)?;
    // Not even the logs of what would be reused are written.
    options.rounds.logs = None;
    let (terms, mut notes) = (Terms { options: &options, settings }, Vec::new());
    let planned = Planned::new(&terms, &job, &settings.foresee(&mut notes)?)?;
    notes.extend(planned.plan.notes.iter().cloned());
    notes.extend(shortage(&planned.plan, &planned.layout));
    let journal = match (&options.cache, &settings.destination) {
        _ if settings.target.is_some() => None,
        (Some(cache), _) => Some(Journal::peek(cache)?),
        (None, Destination::Memory(_)) => None,
        (None, destination) => Some(JournalPlace::new(destination, &path, "").peek()?),
    };
    let mut description = planned.describe();
    if let Some(journal) = journal {
        description +=
            &planned.describe_reuse(&terms, &planned.rounds(&terms, job, journal, |_| ())?)?;
    }
    Ok(DryRun { description, notes })
}
