//! What the source tells workers about a job: borsh, behind one byte of version.
//!
//! A sweep is stored once with its cases, and steps count through the cases of all definitions.
//! Version 1 is for sandbox 1, and lacks the fields that borsh skips. Version 2 appends those.

use std::collections::{BTreeMap, BTreeSet};

use borsh::{BorshDeserialize, BorshSerialize};
use bytes::Bytes;

use super::names::{MAX_NAME_BYTES, are_names, is_mount_point, is_name, is_variable};
use crate::Error;

/// Decoding takes a small multiple of this.
const MAX_SPEC_BYTES: usize = 64 << 20;

/// All the arguments of one definition, before a case is put in. Its environment may be as large.
pub(super) const MAX_ARGS_BYTES: usize = 128 << 10;

/// All that 32 bits can address, which is also the largest blob.
pub(super) const MAX_SIZE_BYTES: u64 = 4 << 30;

/// The engine counts fuel in a signed word.
pub(super) const MAX_FUEL: u64 = i64::MAX as u64;

/// The fuel of a task that is not metered.
pub(super) const UNLIMITED_FUEL: u64 = u64::MAX;

/// Each is a copy of an input, or a folder of libraries, that every run of the task sets up.
pub(super) const MAX_MOUNTS: usize = 64;

/// Stands for a sweep's case in an argument.
pub(super) const PLACEHOLDER: &str = "{}";

/// Units of size, the largest first.
pub(super) const UNITS: [(&str, u64); 7] = [
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1_000),
    ("B", 1),
];

/// A version of all that a program can observe, fuel included. Workers that vote together must
/// have the same, so each has a workload code of its own and never changes once it is released.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Sandbox {
    /// Files are read-only.
    V1 = 1,
    #[default]
    V2 = 2,
}

impl Sandbox {
    /// Its workload's code on chain.
    pub(crate) const fn code(self) -> u32 {
        self as u32 + 2
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Spec {
    /// Each reads only earlier ones.
    pub(super) definitions: Vec<Definition>,
    #[borsh(skip)]
    pub(super) sandbox: Sandbox,
    /// The job inputs that are folders.
    #[borsh(skip)]
    pub(super) folders: BTreeSet<u32>,
    /// `None` unless every task has a note as its second output.
    #[borsh(skip)]
    pub(super) notes: Option<Notes>,
}

/// What a job wants to know of its tasks, beside whether they were refused memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Notes {
    pub(super) keeps_logs: bool,
    /// In a job that keeps going, the result of a task that fails. It is random, and no program
    /// can see it, so none can give it.
    pub(super) failure_mark: Option<[u8; 32]>,
}

/// One `[tasks.NAME]` table. Modules and files are places among the job's inputs.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Definition {
    pub(super) name: String,
    pub(super) module: u32,
    pub(super) args: Vec<String>,
    pub(super) reads: Vec<Read>,
    pub(super) check: Option<Check>,
    pub(super) limits: Limits,
    /// Empty unless this is a sweep.
    pub(super) cases: Vec<Case>,
    #[borsh(skip)]
    pub(super) setting: Setting,
}

/// What sandbox 2 adds to a definition.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Setting {
    pub(super) env: BTreeMap<String, String>,
    /// The names of inputs, by the paths at which they are copied.
    pub(super) mounts: BTreeMap<String, String>,
    /// Whether the result is the folder `/out`, and not stdout.
    pub(super) output_dir: bool,
    pub(super) launcher: Launcher,
    pub(super) check_launcher: Launcher,
}

/// What a module that is an interpreter needs to start the user's program.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Launcher {
    /// They come after the task's name and before its arguments.
    pub(super) args: Vec<String>,
    /// The task's own variables override these.
    pub(super) env: BTreeMap<String, String>,
    /// Job inputs, each seen read-only as `/proctor/NAME`.
    pub(super) libraries: Vec<File>,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Read {
    File(File),
    /// All the outputs of the definition at this place.
    Task(u32),
    /// The same of a sweep that an earlier job has run, packed into a job input.
    Cases {
        file: File,
        are_folders: bool,
    },
}

/// A job input, and the name under which a program sees it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct File {
    pub(super) name: String,
    pub(super) index: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Check {
    pub(super) module: u32,
    /// What the check reads in place of the task's inputs, if job inputs are enough for it.
    pub(super) files: Option<Vec<File>>,
}

/// One task of a sweep.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Case {
    /// Names its output within the sweep's folder.
    pub(super) key: String,
    pub(super) subject: Subject,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Subject {
    Value(String),
    /// A job input, which comes before the definition's reads as `/in/KEY`.
    File(u32),
}

/// The bounds of one run of a module or of its check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Limits {
    pub(super) fuel: u64,
    pub(super) memory_bytes: u64,
    pub(super) output_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { fuel: 10_000_000_000, memory_bytes: 256 << 20, output_bytes: 64 << 20 }
    }
}

impl Spec {
    pub(super) fn encode(&self) -> Result<Bytes, Error> {
        let settings = Vec::from_iter(self.definitions.iter().map(|each| &each.setting));
        let encoded = match self.sandbox {
            Sandbox::V1 => borsh::to_vec(&(1u8, self)),
            Sandbox::V2 => borsh::to_vec(&(2u8, self, &self.folders, self.notes, settings)),
        };
        match encoded {
            Ok(bytes) if bytes.len() <= MAX_SPEC_BYTES => Ok(bytes.into()),
            _ => Err(Error::Input("the job's names and arguments take more than 64 MiB".into())),
        }
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let spec: Self = match bytes {
            _ if bytes.len() > MAX_SPEC_BYTES => Err("it is too large".into()),
            [1, body @ ..] => Self::decode_1(body).map_err(|cause| cause.to_string()),
            [2, body @ ..] => Self::decode_2(body).map_err(|cause| cause.to_string()),
            _ => Err("its version is unknown".into()),
        }
        .map_err(|cause| Error::Spec(format!("the spec cannot be read: {cause}")))?;
        let sound = are_names(spec.definitions.iter().map(|definition| &definition.name))
            && (0..).zip(&spec.definitions).all(|(place, definition)| definition.is_sound(place))
            && (spec.sandbox == Sandbox::V2 || spec.addition().is_none());
        if sound { Ok(spec) } else { Err(Error::Spec("a task has a bad name or limit".into())) }
    }

    fn decode_1(body: &[u8]) -> borsh::io::Result<Self> {
        Ok(Self { sandbox: Sandbox::V1, ..borsh::from_slice(body)? })
    }

    fn decode_2(body: &[u8]) -> borsh::io::Result<Self> {
        let (mut spec, folders, notes, settings): (Self, _, _, Vec<Setting>) =
            borsh::from_slice(body)?;
        if settings.len() != spec.definitions.len() {
            return Err(borsh::io::ErrorKind::InvalidData.into());
        }
        spec.definitions.iter_mut().zip(settings).for_each(|(each, it)| each.setting = it);
        Ok(Self { sandbox: Sandbox::V2, folders, notes, ..spec })
    }

    /// Something that the job uses and sandbox 1 lacks, apart from what is in its modules.
    pub(super) fn addition(&self) -> Option<&'static str> {
        let any = |has: fn(&Definition) -> bool| self.definitions.iter().any(has);
        let has_script = |Definition { setting, .. }: &Definition| {
            [&setting.launcher, &setting.check_launcher] != [&Launcher::default(); 2]
        };
        let additions = [
            (any(has_script), "a script"),
            (!self.folders.is_empty(), "a folder as an input"),
            (any(|each| each.setting.output_dir), "`output_dir`"),
            (any(|each| !each.setting.mounts.is_empty()), "`mounts`"),
            (any(|each| !each.setting.env.is_empty()), "`env`"),
            (any(|each| each.limits.fuel == UNLIMITED_FUEL), "unlimited fuel"),
            (self.keeps_logs(), "--logs"),
            (self.failure_mark().is_some(), "--keep-going"),
            (any(|each| each.reads.iter().any(|it| matches!(it, Read::Cases { .. }))), "a pack"),
        ];
        additions.into_iter().find(|addition| addition.0).map(|addition| addition.1)
    }

    /// How many outputs each task has.
    pub(super) fn ports(&self) -> u8 {
        1 + u8::from(self.notes.is_some())
    }

    pub(super) fn keeps_logs(&self) -> bool {
        self.notes.is_some_and(|notes| notes.keeps_logs)
    }

    pub(super) fn failure_mark(&self) -> Option<&[u8]> {
        Some(self.notes.as_ref()?.failure_mark.as_ref()?)
    }

    /// Whether the readers of `definition` can check it. No check can vouch for a failure, and in
    /// a job that keeps going any output may be one.
    pub(super) fn is_checked_by_readers(&self, definition: &Definition) -> bool {
        definition.check_files().is_some() && self.failure_mark().is_none()
    }

    /// The first step of each definition, then the number of steps.
    pub(super) fn first_steps(&self) -> Vec<u32> {
        let ends = self.definitions.iter().scan(0, |end, definition| {
            *end += definition.step_count() as u32;
            Some(*end)
        });
        [0].into_iter().chain(ends).collect()
    }

    /// The places of the definitions that no other reads.
    pub(super) fn finals(&self) -> Vec<usize> {
        let mut is_final = vec![true; self.definitions.len()];
        for place in self.definitions.iter().flat_map(Definition::predecessors) {
            is_final[place] = false;
        }
        (0..is_final.len()).filter(|place| is_final[*place]).collect()
    }
}

impl Definition {
    pub(super) fn step_count(&self) -> usize {
        self.cases.len().max(1)
    }

    /// The places of the definitions that it reads.
    pub(super) fn predecessors(&self) -> impl Iterator<Item = usize> {
        self.reads.iter().filter_map(|read| match read {
            Read::Task(place) => Some(*place as usize),
            _ => None,
        })
    }

    /// The job inputs that its check reads in place of the task's inputs.
    pub(super) fn check_files(&self) -> Option<&[File]> {
        self.check.as_ref()?.files.as_deref()
    }

    fn is_sound(&self, place: u32) -> bool {
        let Limits { fuel, memory_bytes, output_bytes } = self.limits;
        let read_is_sound = |read: &Read| match read {
            Read::File(file) | Read::Cases { file, .. } => is_name(&file.name),
            Read::Task(earlier) => *earlier < place,
        };
        let subject_is_sound = |case: &Case| match &case.subject {
            Subject::Value(value) => value.len() <= MAX_NAME_BYTES,
            Subject::File(_) => true,
        };
        (fuel <= MAX_FUEL || fuel == UNLIMITED_FUEL)
            && self.setting.is_sound()
            && memory_bytes.max(output_bytes) <= MAX_SIZE_BYTES
            && args_bytes(&self.args) <= MAX_ARGS_BYTES
            && self.reads.iter().all(read_is_sound)
            && self.cases.iter().all(subject_is_sound)
            && are_names(self.cases.iter().map(|case| &case.key))
            && are_names(self.check_files().unwrap_or_default().iter().map(|file| &file.name))
    }
}

impl Setting {
    fn is_sound(&self) -> bool {
        let is_sound = |Launcher { args, env, libraries }: &Launcher| {
            args_bytes(args) <= MAX_ARGS_BYTES
                && is_env(env)
                && libraries.len() <= MAX_MOUNTS
                && are_names(libraries.iter().map(|file| &file.name))
        };
        is_env(&self.env)
            && self.mounts.len() <= MAX_MOUNTS
            && self.mounts.keys().all(|path| is_mount_point(path))
            && is_sound(&self.launcher)
            && is_sound(&self.check_launcher)
    }
}

pub(super) fn args_bytes<'a>(args: impl IntoIterator<Item = &'a String>) -> usize {
    args.into_iter().map(|arg| arg.len() + 1).sum()
}

fn is_env(env: &BTreeMap<String, String>) -> bool {
    env.keys().all(|name| is_variable(name))
        && args_bytes(env.keys().chain(env.values())) <= MAX_ARGS_BYTES
}

/// A size as a job file would give it.
pub(super) fn show_size(size_bytes: u64) -> String {
    let exact = UNITS.into_iter().find(|unit| size_bytes > 0 && size_bytes.is_multiple_of(unit.1));
    let (unit, unit_bytes) = exact.unwrap_or(("B", 1));
    format!("{}{unit}", size_bytes / unit_bytes)
}
