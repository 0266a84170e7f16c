//! The cases of a sweep, from `each` or `each_file`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use toml::Value;

use super::files::Files;
use super::pattern::find;
use super::syntax::argument;
use crate::wasm::spec::{Case, Subject, is_name, is_reserved};

const EACH_FORMS: &str =
    "`each` must be a list of arguments, or a range such as { from = 1, to = 9 }";

pub(super) fn of_values(each: &Value, max_cases: usize) -> Result<Vec<Case>, String> {
    let values: Vec<String> = match each {
        Value::Array(values) => values.iter().map(argument).collect::<Result<_, _>>()?,
        Value::Table(range) if range.len() == 2 => {
            let end = |key| range.get(key).and_then(Value::as_integer).ok_or(EACH_FORMS);
            (end("from")?..=end("to")?).take(max_cases + 1).map(|at| at.to_string()).collect()
        }
        _ => return Err(EACH_FORMS.into()),
    };
    if values.is_empty() {
        return Err("`each` has no values".into());
    }
    let mut seen = BTreeSet::new();
    let case = |value: String| match key(&value)? {
        key if seen.insert(key.clone()) => Ok(Case { key, subject: Subject::Value(value) }),
        _ => Err(format!("`each` has {value:?} twice")),
    };
    values.into_iter().map(case).collect()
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
    let case = |path: PathBuf| {
        let name = path.strip_prefix(&base).unwrap_or(&path).to_str();
        let name = name.ok_or_else(|| format!("the name of {} is not UTF-8", path.display()))?;
        Ok(Case { key: key(name)?, subject: Subject::File(files.data(&path)?) })
    };
    paths.into_iter().map(case).collect()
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
