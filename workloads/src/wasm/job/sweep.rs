//! The cases of a sweep, from `each` or `each_file`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use toml::Value;

use super::MAX_TASKS;
use super::files::{Files, measure};
use super::pattern::find;
use super::syntax::argument;
use crate::wasm::names::{is_name, is_reserved};
use crate::wasm::spec::{Case, Subject};

const EACH_FORMS: &str =
    "`each` must be a list of arguments, or a range such as { from = 1, to = 9 }";

pub(super) fn of_values(each: &Value, max_cases: usize) -> Result<Vec<Case>, String> {
    let case = |value: String| Ok(Case { key: key(&value)?, subject: Subject::Value(value) });
    let cases: Vec<Case> = match each {
        Value::Array(values) => {
            let mut seen = BTreeSet::new();
            let distinct = |value| match argument(value)? {
                value if seen.insert(value.clone()) => case(value),
                value => Err(format!("`each` has {value:?} twice")),
            };
            values.iter().map(distinct).collect::<Result<_, _>>()?
        }
        Value::Table(range) if range.len() == 2 => {
            let end = |key| range.get(key).and_then(Value::as_integer).ok_or(EACH_FORMS);
            let range = end("from")?..=end("to")?;
            if range.clone().nth(max_cases).is_some() {
                return Err(format!("`each` takes the job over {MAX_TASKS} tasks"));
            }
            range.map(|at| case(at.to_string())).collect::<Result<_, _>>()?
        }
        _ => return Err(EACH_FORMS.into()),
    };
    if cases.is_empty() { Err("`each` has no values".into()) } else { Ok(cases) }
}

/// A case for each file that matches, named by what follows the last folder without a wildcard.
pub(super) fn of_files(
    pattern: &str,
    folder: &Path,
    files: &mut Files,
    max_cases: usize,
) -> Result<Vec<Case>, String> {
    let (base, paths) = find(pattern, folder, max_cases)?;
    if paths.is_empty() {
        return Err(format!("no file matches {pattern:?}"));
    }
    let paths = Vec::from_iter(paths);
    let blobs: Vec<_> = paths.par_iter().map(|path| measure(path)).collect();
    let case = |(path, blob): (PathBuf, Result<_, String>)| {
        let name = path.strip_prefix(&base).unwrap_or(&path).to_str();
        let name = name.ok_or_else(|| format!("the name of {} is not UTF-8", path.display()))?;
        Ok(Case { key: key(name)?, subject: Subject::File(files.file(path, blob?)) })
    };
    paths.into_iter().zip(blobs).map(case).collect()
}

/// A file name for `text`. What a name cannot hold is written `%XX`, so distinct texts stay so.
fn key(text: &str) -> Result<String, String> {
    let only_dots = matches!(text, "." | "..");
    let escaped = |character: char| match character {
        _ if only_dots || character == '%' || is_reserved(character) => {
            format!("%{:02X}", u32::from(character))
        }
        _ => character.into(),
    };
    let key: String = text.chars().map(escaped).collect();
    if is_name(&key) {
        Ok(key)
    } else {
        Err(format!("{text:?} names a result, so it must be 1 to 255 bytes long"))
    }
}
