//! Each kind of job, from its inputs to its result.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use proctor_contract::{Ending, JobId};
use proctor_workloads::matrix::{Matmul, Matrix, Product, TableOptions, probe_destination};
use proctor_workloads::sort::{self, Request, Sort};
use proctor_workloads::{Error, Workload};
use tempfile::TempDir;

use crate::error::bad_input;
use crate::folders::share_code_cache;
use crate::session::Session;
use crate::{JobFile, run};

pub(crate) enum Work {
    Matmul(Matrix, Matrix),
    MatmulFiles([(PathBuf, TableOptions); 2]),
    Sort(Vec<u8>, sort::Options),
    SortFiles(Vec<PathBuf>, sort::Options),
    Run(Box<JobFile>),
    Receive(JobId),
}

impl Work {
    /// The temporary folder that its files are in, which the caller must keep for as long as it runs.
    pub(crate) fn take_folder(&mut self) -> Option<Arc<TempDir>> {
        if let Self::Run(file) = self { file.files.take() } else { None }
    }

    /// Blocks until the result is at the session's destination.
    pub(crate) fn perform(self, session: &Session) -> anyhow::Result<()> {
        session.settings.check()?;
        match self {
            Self::Matmul(a, b) => matmul(session, || Product::of(a, b)),
            Self::MatmulFiles([a, b]) => {
                matmul(session, || Product::read((&a.0, &a.1), (&b.0, &b.1)))
            }
            Self::Sort(data, options) => {
                sort(session, || Request::from_bytes(Path::new("the input"), data, &options))
            }
            Self::SortFiles(files, options) => sort(session, || Request::read(&files, &options)),
            Self::Run(file) => run::perform(*file, session),
            Self::Receive(job) => receive(session, job),
        }
    }
}

fn matmul(session: &Session, read: impl FnOnce() -> Result<Product, Error>) -> anyhow::Result<()> {
    probe_destination(&session.settings.destination)?;
    session.run_plan(|layout| Matmul::plan(read()?, layout))
}

fn sort(session: &Session, read: impl FnOnce() -> Result<Request, Error>) -> anyhow::Result<()> {
    session.settings.destination.probe()?;
    session.run_plan(|layout| Sort::plan(read()?, layout))
}

fn receive(session: &Session, job: JobId) -> anyhow::Result<()> {
    let (settings, destination) = (&session.settings, &session.settings.destination);
    if settings.network.devnet().is_some() || settings.target.is_some() {
        return Err(bad_input("a result is received from a running network, and goes no further"));
    }
    share_code_cache()?;
    let Some(key_name) = settings.network.key_name() else {
        return Err(bad_input(
            "give --key FILE: the key whose address the source named in --target",
        ));
    };
    let place = session.journal_place(&key_name, &job.to_string())?;
    let journal = place.open()?;
    let followed = session.receive(async |link| {
        let (client, key) = (&link.client, &link.key);
        proctor_worker::Job::receive_journalled(client, key, job, destination.clone(), journal)
            .await
    })?;
    if followed.outcome.is_err() && followed.ending() == Some(Ending::Finished) && place.is_kept {
        session.advise("The same command carries on.".into());
    }
    followed.outcome
}
