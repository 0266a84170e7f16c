//! Writes a job's results: `DIR/TASK`, and `DIR/TASK/CASE` for a sweep. Each is a file or a folder.
//!
//! Everything is written to a hidden folder first. A new `DIR` then appears by one rename. In one
//! that exists, each result replaces its namesake and other files stay.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rayon::prelude::*;

use super::failure::printable;
use super::folder::{self, Folder};
use super::spec::{Definition, Spec};
use super::step::Step;
use crate::destination::unwritable;
use crate::staging::{Stage, nearest_folder};
use crate::{Destination, Error, MemoryFolder};

/// Syncs that come together share the file system's commits.
const SYNCS_TOGETHER: usize = 4096;

/// The result of a case of the definition at a place, or `None` if it has failed.
type Load<'a> = &'a dyn Fn(usize, usize) -> Result<Option<Bytes>, Error>;

pub(super) fn probe(spec: &Spec, destination: &Destination) -> Result<(), Error> {
    let finals = Vec::from_iter(spec.finals().into_iter().map(|place| &spec.definitions[place]));
    let count: usize = finals.iter().map(|each| each.step_count()).sum();
    let what = match destination {
        Destination::Path(path) => {
            check_existing(spec, &finals, path)?;
            let trial = tempfile::tempfile_in(nearest_folder(path));
            return trial.map(drop).map_err(|cause| unwritable(path, &cause));
        }
        Destination::Memory(_) => return Ok(()),
        _ if count != 1 => format!("the job has {count} results, so it needs a folder for them"),
        _ if finals[0].setting.output_dir => {
            "the job's result is a folder, so it needs a place".into()
        }
        _ => return Ok(()),
    };
    Err(Error::Input(format!("{what}: add -o DIR")))
}

/// On the way to a disk, only one result is in memory at a time. `stage` names the hidden folder.
pub(super) fn write(spec: &Spec, load: Load, to: &Destination, stage: u64) -> Result<(), Error> {
    probe(spec, to)?;
    match to {
        Destination::Path(path) => write_folder(spec, load, path, stage),
        Destination::Memory(memory) => hold(spec, load, memory),
        Destination::Stdout => {
            load(spec.finals()[0], 0)?.map_or(Ok(()), |it| to.write(|out| out.write_all(&it)))
        }
    }
}

/// A result that is a folder leaves its files. Their paths are checked as for a disk, since that is
/// where a program is likely to put them.
fn hold(spec: &Spec, load: Load, memory: &MemoryFolder) -> Result<(), Error> {
    let mut files = BTreeMap::new();
    for (place, case, step) in results(spec) {
        let (name, Some(result)) = (step.name(), load(place, case)?) else { continue };
        if !step.definition.setting.output_dir {
            files.insert(name, result);
            continue;
        }
        let inner = safe_folder(&result).and_then(|folder| folder::files(&folder));
        let failed =
            |flaw: String| Error::Output { path: "memory".into(), cause: unfit(&name, &flaw) };
        files.extend(
            inner.map_err(failed)?.into_iter().map(|it| (format!("{name}/{}", it.0), it.1)),
        );
    }
    memory.files().append(&mut files);
    Ok(())
}

fn unfit(name: &str, flaw: &str) -> io::Error {
    io::Error::other(format!("nothing is written, as the result `{}` {flaw}", printable(name)))
}

fn write_folder(spec: &Spec, load: Load, path: &Path, stage: u64) -> Result<(), Error> {
    let failed = |cause| Error::Output { path: path.to_owned(), cause };
    let stage = Stage::new(path, stage).map_err(failed)?;
    let (mut unsynced, mut is_empty) = (Vec::new(), true);
    for (place, case, step) in results(spec) {
        if let Some(result) = load(place, case)? {
            lay_out(step, &result, stage.path(), &mut unsynced).map_err(failed)?;
            is_empty = false;
        }
        if unsynced.len() >= SYNCS_TOGETHER {
            sync(&mut unsynced).map_err(failed)?;
        }
    }
    sync(&mut unsynced).map_err(failed)?;
    match path.exists() {
        true => replace(spec, stage.path(), path),
        false if is_empty => Ok(()),
        false => fs::create_dir_all(path.parent().unwrap_or(Path::new("")))
            .and_then(|()| fs::rename(stage.path(), path)),
    }
    .map_err(failed)
}

/// Each with the place of its definition and its place among the cases.
fn results(spec: &Spec) -> impl Iterator<Item = (usize, usize, Step<'_>)> {
    spec.finals().into_iter().flat_map(|place| {
        let steps = spec.steps_of(&spec.definitions[place]).enumerate();
        steps.map(move |(case, step)| (place, case, step))
    })
}

fn kind(path: &Path) -> Option<fs::FileType> {
    fs::symlink_metadata(path).ok().map(|found| found.file_type())
}

fn is_folder(path: &Path) -> bool {
    kind(path).is_some_and(|kind| kind.is_dir())
}

/// Refuses what a rename could not replace, a link that would lead out of the folder, and old
/// cases that would pass for results of this run.
fn check_existing(spec: &Spec, finals: &[&Definition], path: &Path) -> Result<(), Error> {
    if kind(path).is_none() {
        return Ok(());
    } else if !path.is_dir() {
        return Err(Error::in_file(path, "is not a folder"));
    }
    for sweep in finals.iter().filter(|each| !each.cases.is_empty()) {
        let folder = path.join(&sweep.name);
        if kind(&folder).is_some_and(|kind| !kind.is_dir()) {
            return Err(Error::in_file(&folder, "is in the way of a sweep's folder"));
        }
        let wanted: BTreeSet<&str> = sweep.cases.iter().map(|case| case.key.as_str()).collect();
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            if !entry.file_name().to_str().is_some_and(|name| wanted.contains(name)) {
                let cause = "is no result of this job; move it away or choose another folder";
                return Err(Error::in_file(&entry.path(), cause));
            }
        }
    }
    let files = finals.iter().filter(|each| !each.setting.output_dir);
    let mut files = files.flat_map(|each| spec.steps_of(each)).map(|step| path.join(step.name()));
    match files.find(|file| is_folder(file)) {
        Some(folder) => Err(Error::in_file(&folder, "is a folder, in the way of a result")),
        None => Ok(()),
    }
}

/// A result that is a folder, once it is known to be safe to write. An error is the rest of a
/// sentence about it.
pub(super) fn safe_folder(result: &Bytes) -> Result<Folder, String> {
    let folder = Folder::decode(result).map_err(|flaw| flaw.to_string())?;
    folder::check_names(&folder).map(|()| folder)
}

fn lay_out(step: Step, result: &Bytes, top: &Path, unsynced: &mut Vec<PathBuf>) -> io::Result<()> {
    let (name, sweep) = (step.name(), top.join(&step.definition.name));
    if step.case.is_some() && !sweep.exists() {
        fs::create_dir(sweep)?;
    }
    if !step.definition.setting.output_dir {
        return folder::create_file(top.join(name), result, unsynced);
    }
    let folder = safe_folder(result).map_err(|flaw| unfit(&name, &flaw))?;
    folder::write(&folder, &top.join(name), unsynced)
}

fn sync(files: &mut Vec<PathBuf>) -> io::Result<()> {
    files
        .par_drain(..)
        .try_for_each(|file| fs::OpenOptions::new().write(true).open(file)?.sync_data())
}

/// Moves the results from `stage` into the folder `top`, which exists.
///
/// What stands in the place of a failed task, or in a folder whose successor lacks it, must neither
/// pass for a result nor be lost. So it goes to a hidden folder.
fn replace(spec: &Spec, stage: &Path, top: &Path) -> io::Result<()> {
    let mut attic = None;
    for (_, case, step) in results(spec) {
        let name = step.name();
        let (old, new) = (top.join(&name), stage.join(&name));
        if case == 0 {
            fs::create_dir_all(old.parent().unwrap_or(top))?;
        }
        let fresh = kind(&new);
        match (kind(&old), fresh.map(|kind| kind.is_dir())) {
            (None, _) | (_, Some(false)) => {}
            (Some(kind), Some(true)) if !kind.is_dir() => fs::remove_file(&old)?,
            (_, Some(true)) if is_covered(&old, &new) => fs::remove_dir_all(&old)?,
            _ => put_away(&name, top, &mut attic)?,
        }
        if fresh.is_some() {
            fs::rename(new, old)?;
        }
    }
    Ok(())
}

fn put_away(name: &str, top: &Path, attic: &mut Option<PathBuf>) -> io::Result<()> {
    let old = top.join(name);
    let attic = match attic {
        Some(attic) => attic,
        None => {
            let made = tempfile::Builder::new().prefix(".replaced-").tempdir_in(top)?.keep();
            let (old, kept) = (old.display(), made.display());
            tracing::warn!("{old} held files that the new results lack; they are now in {kept}");
            attic.insert(made)
        }
    };
    let kept = attic.join(name);
    fs::create_dir_all(kept.parent().unwrap_or(attic))?;
    fs::rename(old, kept)
}

/// Whether everything in the folder `old` has a namesake in `new`, whose depth is bounded.
fn is_covered(old: &Path, new: &Path) -> bool {
    let has_namesake = |entry: io::Result<fs::DirEntry>| {
        let Ok(name) = entry.map(|entry| entry.file_name()) else { return false };
        let (old, new) = (old.join(&name), new.join(&name));
        if is_folder(&old) {
            is_folder(&new) && is_covered(&old, &new)
        } else {
            kind(&new).is_some()
        }
    };
    fs::read_dir(old).is_ok_and(|mut entries| entries.all(has_namesake))
}
