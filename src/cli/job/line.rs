//! The lines of `--events`, as docs/events.md has them. Each type always has all its keys.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proctor::contract::Digest;
use proctor::{Destination, Done, Event, Failure, JobId, Progress, Report};
use serde::Serialize;

/// It changes when a key goes or changes its meaning. New keys and new types leave it alone.
pub(super) const VERSION: u32 = 1;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Line<'a> {
    Start { version: u32, release: &'a str },
    Note { message: &'a str },
    Compiling { name: &'a str, size: u64 },
    Job { job: JobId },
    Progress(Progress),
    Waiting { job: JobId, cause: &'a str, seconds: u64, message: &'a str },
    Result(ResultLine<'a>),
    Failure(&'a Failure),
    Void { reason: &'a str },
    End { ok: bool, status: u8, error: Option<String>, report: Option<&'a Report> },
}

#[derive(Default, Serialize)]
pub(super) struct ResultLine<'a> {
    task: Option<&'a str>,
    reused: bool,
    r#final: bool,
    digest: Option<Digest>,
    size: Option<u64>,
    text: Option<&'a str>,
    base64: Option<String>,
    path: Option<Cow<'a, str>>,
}

impl<'a> Line<'a> {
    /// Some events are only for the screen.
    pub(super) fn of(event: &'a Event) -> Option<Self> {
        Some(match event {
            Event::Note(message) => Self::Note { message },
            Event::Compiling { name, size_bytes, .. } => {
                Self::Compiling { name, size: *size_bytes }
            }
            Event::Job(job) => Self::Job { job: *job },
            Event::Progress(progress) => Self::Progress(*progress),
            Event::Waiting { job, cause, seconds, message, .. } => {
                Self::Waiting { job: *job, cause, seconds: *seconds, message }
            }
            Event::Done(done) => Self::done(done),
            Event::Failed(failure) => Self::Failure(failure),
            Event::Void { reason, .. } => Self::Void { reason },
            _ => return None,
        })
    }

    /// The whole result of a job is at `destination`.
    pub(super) fn written(destination: &'a Destination) -> Self {
        let path = if let Destination::Path(path) = destination { Some(path) } else { None };
        let file = path.and_then(|path| path.metadata().ok()).filter(|found| found.is_file());
        let (size, path) = (file.map(|file| file.len()), path.map(|it| it.to_string_lossy()));
        Self::Result(ResultLine { r#final: true, size, path, ..ResultLine::default() })
    }

    fn done(done: &'a Done) -> Self {
        let bytes = done.bytes.as_deref();
        let text = bytes.and_then(|bytes| str::from_utf8(bytes).ok());
        Self::Result(ResultLine {
            task: Some(&done.task),
            reused: done.is_reused,
            r#final: done.is_final,
            digest: Some(done.blob.digest),
            size: Some(done.blob.size_bytes),
            text,
            base64: bytes.filter(|_| text.is_none()).map(|bytes| STANDARD.encode(bytes)),
            path: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use serde_json::json;

    use super::*;

    /// A `failure` can only come of a job, so a test of `--keep-going` has its keys.
    #[test]
    fn the_page_has_exactly_the_types_and_keys_that_are_written() {
        let (job, message) = (JobId(1), "");
        let lines = [
            json!(Line::Start { version: VERSION, release: "" }),
            json!(Line::Note { message }),
            json!(Line::Compiling { name: "", size: 0 }),
            json!(Line::Job { job }),
            json!(Line::Progress(Progress::default())),
            json!(Line::Waiting { job, cause: "node", seconds: 10, message }),
            json!(Line::Result(ResultLine::default())),
            json!(Line::Void { reason: message }),
            json!(Line::End { ok: true, status: 0, error: None, report: None }),
        ];
        let mut found = BTreeMap::from([("failure", BTreeSet::from(["task", "reason"]))]);
        for line in &lines {
            let keys = line.as_object().unwrap().keys().map(String::as_str);
            found.insert(line["type"].as_str().unwrap(), keys.filter(|it| *it != "type").collect());
        }
        let page = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/events.md");
        let page = std::fs::read_to_string(page).unwrap();
        let documented = page.split("\n## `").skip(1).map(|section| {
            let keys = section.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next());
            (section.split('`').next().unwrap(), keys.collect())
        });
        assert_eq!(found, documented.collect());
        assert!(page.contains(&format!("this format, which is {VERSION} |")));
    }
}
