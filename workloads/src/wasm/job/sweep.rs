//! The cases of a sweep, from `each` or `each_file`.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use toml::Value;

use super::files::Files;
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

/// The files that match, in the order of their paths. Hidden files match only a literal dot.
pub(super) fn of_files(
    pattern: &str,
    folder: &Path,
    files: &mut Files,
    max_cases: usize,
) -> Result<Vec<Case>, String> {
    // A case is named by what follows the pattern's last folder without a wildcard.
    let is_fixed = |part: &Component| !part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
    let parts: Vec<Component> = Path::new(pattern).components().collect();
    let fixed =
        parts.iter().take(parts.len().saturating_sub(1)).take_while(|p| is_fixed(p)).count();
    let base: PathBuf = folder.components().chain(parts[..fixed].iter().copied()).fold(
        PathBuf::new(),
        |base, part| if part == Component::CurDir { base } else { base.join(part) },
    );
    let escaped = glob::Pattern::escape(base.to_str().ok_or("the job's folder is not UTF-8")?);
    let whole = Path::new(&escaped).join(parts[fixed..].iter().collect::<PathBuf>());
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let matches = glob::glob_with(&whole.to_string_lossy(), options)
        .map_err(|cause| format!("{pattern:?} is not a pattern: {}", cause.msg))?;

    let mut paths = BTreeSet::new();
    for path in matches {
        let path = path.map_err(|cause| cause.to_string())?;
        if !path.is_dir() && paths.insert(path) && paths.len() > max_cases {
            break;
        }
    }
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
