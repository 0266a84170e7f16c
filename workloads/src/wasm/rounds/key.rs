//! A task's key: the digest of all that decides its result, apart from its limits.
//!
//! Inputs count by their digests, so a task has a key only once those that it reads are done.
//! Stored entries depend on this layout, which the fixture `journal-v1` pins.

use proctor_contract::{Blob, Digest};

use crate::BlobHasher;
use crate::blob::digest;
use crate::wasm::Job;
use crate::wasm::spec::{Case, Definition, File, Launcher, Read, Sandbox, Setting, Subject};

/// What all the cases of `definition` share. `results` gives the digest of each that it reads.
pub(super) fn recipe(
    job: &Job,
    sandbox: Sandbox,
    definition: &Definition,
    results: impl Fn(usize) -> Digest,
) -> Digest {
    // Naming every field makes a new one an error here, and not a wrong reuse.
    let Definition { name, module, args, reads, check, limits: _, cases: _, setting } = definition;
    let Setting { env, mounts, output_dir, launcher, check_launcher } = setting;
    let file = |file: &File| digest(&(&file.name, input(job, file.index)));
    let files = |files: &[File]| Vec::from_iter(files.iter().map(file));
    let program = |module: u32, Launcher { args, env, libraries }: &Launcher| {
        digest(&(job.blobs[module as usize], args, env, files(libraries)))
    };
    let read = |read: &Read| match read {
        Read::File(named) | Read::Cases { file: named, .. } => (false, file(named)),
        Read::Task(place) => (true, results(*place as usize)),
    };
    let check = check.as_ref();
    let check =
        check.map(|it| (program(it.module, check_launcher), it.files.as_deref().map(files)));
    let (program, reads) = (program(*module, launcher), Vec::from_iter(reads.iter().map(read)));
    let version = ("proctor/task/1", sandbox as u8);
    digest(&(version, name, program, args, env, mounts, output_dir, check, reads))
}

pub(super) fn key(job: &Job, recipe: Digest, case: Option<&Case>) -> Digest {
    let subject = |case: &Case| match &case.subject {
        Subject::Value(value) => (false, digest(value)),
        Subject::File(index) => (true, digest(&input(job, *index))),
    };
    digest(&(recipe, case.map(|case| (&case.key, subject(case)))))
}

/// All that a reader sees of `definition`, given the result of each case.
pub(super) fn results(
    definition: &Definition,
    recipe: Digest,
    blobs: impl Iterator<Item = Blob>,
) -> Digest {
    // Holders of a task that its readers check may differ, so a reader may have had another good
    // result than ours. The recipe says which results are good.
    let recipe = definition.check_files().map(|_| recipe);
    let mut hasher = BlobHasher::default();
    let mut add = |part: Digest| hasher.update(&part.0);
    add(digest(&(&definition.name, definition.setting.output_dir, recipe)));
    for (at, blob) in blobs.enumerate() {
        add(digest(&(definition.cases.get(at).map(|case| &case.key), blob)));
    }
    hasher.finish().digest
}

fn input(job: &Job, index: u32) -> (Blob, bool) {
    (job.blobs[index as usize], job.spec.folders.contains(&index))
}
