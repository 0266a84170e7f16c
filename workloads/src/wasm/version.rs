//! Chooses a job's sandbox: the newest, unless the network's workers are too old for it.

use super::program::Program;
use super::spec::Sandbox;
use super::{Assurance, Job};
use crate::{Error, Layout};

/// The sandbox for `job`, and the layout of the workers that have it. `notes` gains what the user
/// should know of that.
pub(super) fn choose(
    job: &Job,
    assurance: &Assurance,
    layout: &Layout,
    notes: &mut Vec<String>,
) -> Result<(Sandbox, Layout), Error> {
    let old = layout.census.map_or(0, |census| census.old_workers).min(layout.workers);
    let new = layout.workers - old;
    let liars = layout.census.map_or(0, |census| assurance.liars_among(&census));
    let has_enough = old == 0 || (new > old && new > liars.saturating_mul(2));
    let crew = format!("{old} of the {} live workers may be of release 1", layout.workers);
    let sandbox = match job.sandbox {
        Some(Sandbox::V1) => match addition(job) {
            Some(what) => return Err(Error::Input(format!("{what} needs `sandbox = 2`"))),
            None => Sandbox::V1,
        },
        None if !has_enough && addition(job).is_none() => {
            notes.push(format!(
                "{crew}, so this job runs in sandbox 1, where no program can write a file; \
                 `sandbox = 2` at the top of the job file does without them"
            ));
            Sandbox::V1
        }
        _ => Sandbox::V2,
    };
    if sandbox == Sandbox::V1 || old == 0 {
        return Ok((sandbox, *layout));
    }
    notes.push(format!("{crew}; those have no sandbox 2, and will decline this job"));
    // On a chain that is not upgraded, a new worker has no way to show that it is.
    Ok((sandbox, Layout { workers: if new > 0 { new } else { old }, ..*layout }))
}

/// Something of the job that sandbox 1 lacks.
fn addition(job: &Job) -> Option<String> {
    let module = || job.modules.iter().find(|it| Program::admit(&it.2, Sandbox::V1).is_err());
    job.spec.addition().map(str::to_owned).or_else(|| Some(module()?.0.display().to_string()))
}
