//! All that one run of a program is given, and all that it leaves.

use bytes::Bytes;

use super::failure::Failure;
use super::folder::Folder;
use super::logs::Logs;
use super::spec::{Limits, Sandbox};

/// What a program can find out. Its outcome is a function of this and of its module.
pub(super) struct World {
    pub(super) sandbox: Sandbox,
    /// The task's name, which seeds the randomness.
    pub(super) name: String,
    pub(super) args: Vec<String>,
    /// Each as `NAME=value`.
    pub(super) env: Vec<String>,
    /// Each is `/in/NAME`. The files of the first, end to end, are stdin.
    pub(super) inputs: Vec<(String, Content)>,
    /// Absolute paths outside `/in` and `/proctor`, each after those that lead to it, with the place
    /// among `inputs` of what is copied there.
    pub(super) mounts: Vec<(String, usize)>,
    /// Each is `/proctor/NAME`.
    pub(super) libraries: Vec<(String, Content)>,
    pub(super) out: Out,
    pub(super) limits: Limits,
    pub(super) keeps_logs: bool,
}

/// An input or a result.
#[derive(Clone)]
pub(super) enum Content {
    File(Bytes),
    Folder(Folder),
    /// The results of a sweep, in the order of its cases.
    Cases(Vec<(String, Content)>),
}

/// What `/out` is.
pub(super) enum Out {
    /// There is none, and the result is stdout.
    Absent,
    /// The result is what the program leaves there.
    Writable,
    /// The program is a check, and finds this as `/out/result`.
    Result(Content),
}

/// How a run ended.
pub(super) struct Run {
    pub(super) result: Result<Bytes, Failure>,
    pub(super) logs: Logs,
    /// Whether the limit on memory refused a request.
    pub(super) memory_refused: bool,
}

impl From<Failure> for Run {
    fn from(failure: Failure) -> Self {
        Self { result: Err(failure), logs: Logs::default(), memory_refused: false }
    }
}
