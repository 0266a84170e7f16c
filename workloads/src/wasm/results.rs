//! Writes a job's results: `DIR/TASK`, and `DIR/TASK/CASE` for a sweep. Each is a file or a folder.
//!
//! Everything is written to a hidden folder first. A new `DIR` then appears by one rename. In one
//! that exists, each result replaces its namesake and other files stay.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rayon::prelude::*;
use tempfile::TempDir;

use super::failure::printable;
use super::folder::{self, Folder};
use crate::destination::unwritable;
use crate::{Destination, Error};

/// A result's name, and whether it is a folder.
pub(super) type Place = (String, bool);

pub(super) fn probe(places: &[Place], destination: &Destination) -> Result<(), Error> {
    let what = match (destination, places) {
        (Destination::Path(path), _) => {
            check_existing(places, path)?;
            return stage(path).map(drop).map_err(|cause| unwritable(path, &cause));
        }
        (Destination::Stdout, [(_, false)]) => return Ok(()),
        (Destination::Stdout, [_]) => "the job's result is a folder, so it needs a place".into(),
        _ => format!("the job has {} results, so it needs a folder for them", places.len()),
    };
    Err(Error::Input(format!("{what}: add -o DIR")))
}

pub(super) fn write(
    places: &[Place],
    outputs: &[Bytes],
    destination: &Destination,
) -> Result<(), Error> {
    let Destination::Path(path) = destination else {
        probe(places, destination)?;
        return destination.write(|out| out.write_all(&outputs[0]));
    };
    check_existing(places, path)?;
    publish(places, outputs, path).map_err(|cause| Error::Output { path: path.clone(), cause })
}

fn sweeps(places: &[Place]) -> BTreeSet<&str> {
    places.iter().filter_map(|(name, _)| Some(name.split_once('/')?.0)).collect()
}

fn kind(path: &Path) -> Option<fs::FileType> {
    fs::symlink_metadata(path).ok().map(|found| found.file_type())
}

fn is_folder(path: &Path) -> bool {
    kind(path).is_some_and(|kind| kind.is_dir())
}

/// Refuses what a rename could not replace, a link that would lead out of the folder, and old
/// cases that would pass for results of this run.
fn check_existing(places: &[Place], path: &Path) -> Result<(), Error> {
    if kind(path).is_none() {
        return Ok(());
    } else if !path.is_dir() {
        return Err(Error::in_file(path, "is not a folder"));
    }
    let wanted: BTreeSet<&str> = places.iter().map(|(name, _)| name.as_str()).collect();
    for sweep in sweeps(places) {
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
    let mut files = places.iter().filter(|place| !place.1).map(|(name, _)| path.join(name));
    match files.find(|file| is_folder(file)) {
        Some(folder) => Err(Error::in_file(&folder, "is a folder, in the way of a result")),
        None => Ok(()),
    }
}

/// A hidden folder in the nearest one that exists, which is on the file system of `path`.
fn stage(path: &Path) -> io::Result<TempDir> {
    let nearest = path.ancestors().find(|ancestor| ancestor.exists());
    tempfile::Builder::new().prefix(".proctor-").tempdir_in(nearest.unwrap_or(Path::new(".")))
}

/// A result that is a folder, once it is known to be safe to write.
fn safe_folder(name: &str, output: &Bytes) -> io::Result<Folder> {
    let decoded = Folder::decode(output).map_err(|flaw| flaw.to_string());
    decoded.and_then(|folder| folder::check_names(&folder).map(|()| folder)).map_err(|flaw| {
        io::Error::other(format!("nothing is written, as the result `{}` {flaw}", printable(name)))
    })
}

fn publish(places: &[Place], outputs: &[Bytes], path: &Path) -> io::Result<()> {
    let results = || places.iter().zip(outputs);
    let folders = results().map(|((name, is_folder), output)| {
        is_folder.then(|| safe_folder(name, output)).transpose()
    });
    let folders: Vec<Option<Folder>> = folders.collect::<io::Result<_>>()?;

    let stage = stage(path)?;
    // The stage is private to us, and a folder made inside it has the mode of any other.
    let staged = stage.path().join("results");
    fs::create_dir(&staged)?;
    let sweeps = sweeps(places);
    sweeps.iter().try_for_each(|sweep| fs::create_dir(staged.join(sweep)))?;
    let mut unsynced = Vec::new();
    for (((name, _), output), folder) in results().zip(&folders) {
        match folder {
            Some(folder) => folder::write(folder, &staged.join(name), &mut unsynced)?,
            None => folder::create_file(staged.join(name), output, &mut unsynced)?,
        }
    }
    // Syncs that come together share the file system's commits.
    let sync = |file: &PathBuf| fs::OpenOptions::new().write(true).open(file)?.sync_data();
    unsynced.par_iter().try_for_each(sync)?;

    if !path.exists() {
        fs::create_dir_all(path.parent().unwrap_or(Path::new("")))?;
        return fs::rename(staged, path);
    }
    sweeps.iter().try_for_each(|sweep| fs::create_dir_all(path.join(sweep)))?;
    let mut attic = None;
    for (name, is_folder) in places {
        let (old, new) = (path.join(name), staged.join(name));
        if *is_folder {
            make_way(&old, &new, name, path, &mut attic)?;
        }
        fs::rename(new, old)?;
    }
    Ok(())
}

/// Clears the place `old` for the folder `new`. Files that have no namesake there must neither pass
/// for results nor be lost, so a folder that has any is moved to a hidden one in `top`.
fn make_way(
    old: &Path,
    new: &Path,
    name: &str,
    top: &Path,
    attic: &mut Option<PathBuf>,
) -> io::Result<()> {
    match kind(old) {
        None => return Ok(()),
        Some(kind) if !kind.is_dir() => return fs::remove_file(old),
        Some(_) if is_covered(old, new) => return fs::remove_dir_all(old),
        Some(_) => {}
    }
    let attic = match attic {
        Some(attic) => attic,
        None => {
            let made = tempfile::Builder::new().prefix(".replaced-").tempdir_in(top)?.keep();
            let (old, kept) = (old.display(), made.display());
            tracing::warn!("{old} held files that the new result lacks; they are now in {kept}");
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
