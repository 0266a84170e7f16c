//! Writes a job's results: `DIR/TASK`, and `DIR/TASK/CASE` for a sweep.
//!
//! Everything is written to a hidden folder first. A new `DIR` then appears by one rename. In one
//! that exists, each result replaces its namesake and other files stay.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use bytes::Bytes;
use rayon::prelude::*;
use tempfile::TempDir;

use crate::destination::unwritable;
use crate::{Destination, Error};

pub(super) fn probe(names: &[String], destination: &Destination) -> Result<(), Error> {
    match destination {
        Destination::Path(path) => {
            check_existing(names, path)?;
            stage(path).map(drop).map_err(|cause| unwritable(path, &cause))
        }
        Destination::Stdout if names.len() == 1 => Ok(()),
        Destination::Stdout => Err(Error::Input(format!(
            "the job has {} results, so it needs a folder for them: add -o DIR",
            names.len()
        ))),
    }
}

pub(super) fn write(files: &[(String, Bytes)], destination: &Destination) -> Result<(), Error> {
    let names: Vec<String> = files.iter().map(|file| file.0.clone()).collect();
    let Destination::Path(path) = destination else {
        probe(&names, destination)?;
        return destination.write(|out| out.write_all(&files[0].1));
    };
    check_existing(&names, path)?;
    publish(files, &sweeps(&names), path)
        .map_err(|cause| Error::Output { path: path.clone(), cause })
}

fn sweeps(names: &[String]) -> BTreeSet<&str> {
    names.iter().filter_map(|name| Some(name.split_once('/')?.0)).collect()
}

/// Refuses what a rename could not replace, a link that would lead out of the folder, and old
/// cases that would pass for results of this run.
fn check_existing(names: &[String], path: &Path) -> Result<(), Error> {
    if fs::symlink_metadata(path).is_err() {
        return Ok(());
    } else if !path.is_dir() {
        return Err(Error::in_file(path, "is not a folder"));
    }
    let kind = |path: &Path| fs::symlink_metadata(path).ok().map(|found| found.file_type());
    let wanted: BTreeSet<&str> = names.iter().map(String::as_str).collect();
    for sweep in sweeps(names) {
        let folder = path.join(sweep);
        if kind(&folder).is_some_and(|kind| !kind.is_dir()) {
            return Err(Error::in_file(&folder, "is in the way of a sweep's folder"));
        }
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            if !wanted.contains(format!("{sweep}/{}", entry.file_name().display()).as_str()) {
                let cause = "is no result of this job; move it away or choose another folder";
                return Err(Error::in_file(&entry.path(), cause));
            }
        }
    }
    let mut paths = names.iter().map(|name| path.join(name));
    match paths.find(|file| kind(file).is_some_and(|kind| kind.is_dir())) {
        Some(folder) => Err(Error::in_file(&folder, "is a folder, in the way of a result")),
        None => Ok(()),
    }
}

/// A hidden folder in the nearest one that exists, which is on the file system of `path`.
fn stage(path: &Path) -> io::Result<TempDir> {
    let nearest = path.ancestors().find(|ancestor| ancestor.exists());
    tempfile::Builder::new().prefix(".proctor-").tempdir_in(nearest.unwrap_or(Path::new(".")))
}

fn publish(files: &[(String, Bytes)], sweeps: &BTreeSet<&str>, path: &Path) -> io::Result<()> {
    let stage = stage(path)?;
    // The stage is private to us, and a folder made inside it has the mode of any other.
    let staged = stage.path().join("results");
    fs::create_dir(&staged)?;
    for sweep in sweeps {
        fs::create_dir(staged.join(sweep))?;
    }
    // Two names that the file system takes for one fail here instead of overwriting each other.
    for (name, content) in files {
        fs::File::create_new(staged.join(name))?.write_all(content)?;
    }
    // Syncs that come together share the file system's commits.
    files.par_iter().filter(|file| !file.1.is_empty()).try_for_each(|(name, _)| {
        fs::OpenOptions::new().write(true).open(staged.join(name))?.sync_data()
    })?;

    if !path.exists() {
        fs::create_dir_all(path.parent().unwrap_or(Path::new("")))?;
        return fs::rename(staged, path);
    }
    for sweep in sweeps {
        fs::create_dir_all(path.join(sweep))?;
    }
    files.iter().try_for_each(|(name, _)| fs::rename(staged.join(name), path.join(name)))
}
