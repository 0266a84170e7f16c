//! Jobs of the user's own programs.

mod dry;
mod file;
mod planned;
mod rounds;

use std::path::Path;

use proctor_workloads::wasm::{Assurance, Job};
use proctor_workloads::{Destination, Journal, Layout};

pub use self::dry::DryRun;
pub use self::file::JobFile;
use self::file::Options;
use self::planned::Planned;
use crate::error::bad_input;
use crate::folders::is_same_place;
use crate::session::{Session, Settings};

/// All that the user has asked of a job file.
struct Terms<'a> {
    options: &'a Options,
    settings: &'a Settings,
}

impl Terms<'_> {
    /// Readies `job` to be planned, unless the terms do not go together.
    fn apply(&self, job: &mut Job) -> anyhow::Result<()> {
        let Options { rounds, cache, .. } = self.options;
        if self.settings.schedule.wishes.parts.is_some() {
            return Err(bad_input("--parts does not apply to `run`: the job file sets the tasks"));
        }
        let needs_results = rounds.keeps_going || rounds.logs.is_some() || cache.is_some();
        if needs_results && self.settings.target.is_some() {
            return Err(bad_input("a job for another has no logs or cache, and cannot keep going"));
        }
        job.configure(rounds);
        Ok(())
    }

    fn assurance(&self) -> Assurance {
        let mut assurance = Assurance::default();
        let byzantine = self.settings.devnet().map(|it| it.byzantine).filter(|it| *it < 0.5);
        assurance.tolerate =
            self.options.tolerate.unwrap_or(assurance.tolerate.max(byzantine.unwrap_or(0.0)));
        assurance.risk = self.options.risk.unwrap_or(assurance.risk);
        assurance.liars = self.options.liars;
        assurance
    }

    /// The network as the planner is to see it. A devnet's liars raise only the default bound.
    fn assume(&self, layout: &Layout) -> Layout {
        let mut assumed = *layout;
        if let Some(census) = assumed.census.as_mut().filter(|_| self.options.tolerate.is_some()) {
            census.known_liars = 0;
        }
        assumed
    }
}

pub(crate) fn perform(file: JobFile, session: &Session) -> anyhow::Result<()> {
    let JobFile { mut job, path, options, .. } = file;
    let terms = Terms { options: &options, settings: &session.settings };
    terms.apply(&mut job)?;
    if session.settings.target.is_some() {
        return session.run_plan(|it| Planned::new(&terms, &job, it).map(|it| it.into_order(&job)));
    }
    let destination = &session.settings.destination;
    let planned = Planned::new(&terms, &job, &session.layout()?)?;
    job.probe(destination)?;
    if let Some(logs) = &options.rounds.logs {
        open_logs(logs, destination)?;
    }
    let place = session.journal_place(&path, "")?;
    let journal = match &options.cache {
        Some(cache) => (Journal::cache(cache, place.existing())?, true),
        None => (place.open()?, place.is_kept),
    };
    // The logs or the cache may now be in the way.
    job.probe(destination)?;
    rounds::run((&terms, session), (job, planned), journal)
}

/// Makes the folder for logs, so that no job is run for logs that cannot be written.
fn open_logs(logs: &Path, destination: &Destination) -> anyhow::Result<()> {
    if matches!(destination, Destination::Path(output) if is_same_place(output, logs)) {
        return Err(bad_input("--logs and -o name the same folder; logs would pass for results"));
    }
    let made = std::fs::create_dir_all(logs).and_then(|()| tempfile::tempfile_in(logs));
    let unwritable = |cause| bad_input(format!("{}: cannot hold logs: {cause}", logs.display()));
    made.map(drop).map_err(|cause| unwritable(cause.kind()))
}
