//! The lines of `--events`, as docs/events.md has them. Each type always has all its keys.

use std::borrow::Cow;

use proctor_contract::{Digest, JobId};
use serde::Serialize;

use super::super::report::ReportJson;
use super::{Failure, Progress};

/// It changes when a key goes or changes its meaning. New keys and new types leave it alone.
pub(super) const VERSION: u32 = 1;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Line<'a> {
    Start { version: u32, release: &'a str },
    Job { job: JobId },
    Progress(Progress),
    Waiting { job: JobId, cause: &'a str, seconds: u64, message: &'a str },
    Result(ResultLine<'a>),
    Failure(&'a Failure),
    Void { reason: &'a str },
    End { ok: bool, status: u8, error: Option<String>, report: Option<&'a ReportJson> },
}

#[derive(Default, Serialize)]
pub(super) struct ResultLine<'a> {
    pub(super) task: Option<&'a str>,
    pub(super) reused: bool,
    pub(super) r#final: bool,
    pub(super) digest: Option<Digest>,
    pub(super) size: Option<u64>,
    pub(super) text: Option<&'a str>,
    pub(super) base64: Option<String>,
    pub(super) path: Option<Cow<'a, str>>,
}
