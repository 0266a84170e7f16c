//! A job file as it is written, with the place of everything in it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::fs;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Spanned, Value};

use crate::Error;
use crate::wasm::failure::printable;
use crate::wasm::spec::{Limits, MAX_FUEL, MAX_SIZE_BYTES, UNITS, UNLIMITED_FUEL};

const MAX_FILE_BYTES: u64 = 32 << 20;

pub(super) type Name = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a job")]
pub(super) struct Document {
    pub(super) sandbox: Option<Spanned<Value>>,
    #[serde(default)]
    pub(super) inputs: BTreeMap<Name, Spanned<String>>,
    #[serde(default)]
    pub(super) tasks: BTreeMap<Name, TaskTable>,
    #[serde(default)]
    pub(super) limits: LimitsTable,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [tasks.NAME]")]
pub(super) struct TaskTable {
    pub(super) module: Option<Spanned<String>>,
    pub(super) script: Option<Spanned<String>>,
    pub(super) packages: Option<Spanned<Vec<String>>>,
    #[serde(default)]
    pub(super) args: Vec<Spanned<Value>>,
    #[serde(default)]
    pub(super) inputs: Vec<Name>,
    #[serde(default)]
    pub(super) env: BTreeMap<Name, Spanned<Value>>,
    #[serde(default)]
    pub(super) mounts: BTreeMap<Name, Name>,
    #[serde(default)]
    pub(super) output_dir: bool,
    pub(super) check: Option<Spanned<String>>,
    pub(super) check_inputs: Option<Spanned<Value>>,
    pub(super) each: Option<Spanned<Value>>,
    pub(super) each_file: Option<Spanned<String>>,
    fuel: Option<Spanned<Value>>,
    memory: Option<Spanned<Value>>,
    output: Option<Spanned<Value>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table [limits]")]
pub(super) struct LimitsTable {
    fuel: Option<Spanned<Value>>,
    memory: Option<Spanned<Value>>,
    output: Option<Spanned<Value>>,
}

impl TaskTable {
    /// Its `inputs`, and then what is only mounted.
    pub(super) fn reads(&self) -> Vec<&Name> {
        let mut seen: BTreeSet<&Name> = self.inputs.iter().collect();
        let mounted = self.mounts.values().filter(|name| seen.insert(name));
        self.inputs.iter().chain(mounted).collect()
    }

    pub(super) fn limits(&self) -> LimitsTable {
        let Self { fuel, memory, output, .. } = self;
        LimitsTable { fuel: fuel.clone(), memory: memory.clone(), output: output.clone() }
    }
}

/// The text of a job file, which turns a place in it into an error.
pub(super) struct Text {
    path: PathBuf,
    text: String,
}

impl Text {
    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::in_file(path, format!("cannot be read: {}", cause.kind())))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(Error::in_file(path, "is larger than 32 MiB, too large for a job file"));
        } else if bytes.starts_with(b"\0asm") {
            return Err(Error::in_file(path, "is a module; name it in a job file and run that"));
        }
        let (text, encoding, damaged) = encoding_rs::UTF_8.decode(&bytes);
        let text = Self { path: path.to_owned(), text: text.into_owned() };
        match text.text.find(|found| found == '\0' || (damaged && found == '\u{fffd}')) {
            Some(at) => {
                Err(text.error(at..at, format!("is not {}; save it as UTF-8", encoding.name())))
            }
            None => Ok(text),
        }
    }

    pub(super) fn parse(&self) -> Result<Document, Error> {
        toml::from_str(&self.text).map_err(|cause| {
            let span = cause.span().unwrap_or_default();
            let message = cause.message().replacen(" field `", " key `", 1);
            match self.text.get(span.clone()) {
                Some(key) if message == "duplicate key" => {
                    self.error(span, format!("`{key}` is defined twice"))
                }
                _ => self.error(span, message),
            }
        })
    }

    /// What the file's paths are relative to.
    pub(super) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub(super) fn error(&self, span: Range<usize>, cause: impl Display) -> Error {
        let before = &self.text.as_bytes()[..span.start.min(self.text.len())];
        let line = 1 + memchr::memchr_iter(b'\n', before).count();
        let cause = printable(&cause.to_string());
        Error::in_file(&self.path, format!("line {line}: {cause}"))
    }

    /// The limits that a table sets, and `defaults` for the rest.
    pub(super) fn limits(&self, table: &LimitsTable, defaults: Limits) -> Result<Limits, Error> {
        let fuel = table.fuel.as_ref().map(|value| {
            let cause = "`fuel` must be a positive whole number, such as 1e10, or \"unlimited\"";
            fuel(value.get_ref()).ok_or_else(|| self.error(value.span(), cause))
        });
        let size = |key: &str, value: &Option<Spanned<Value>>, default| match value {
            None => Ok(default),
            Some(value) => size_bytes(value.get_ref()).ok_or_else(|| {
                let cause = format!("`{key}` must be a size of up to 4GiB, such as \"256MiB\"");
                self.error(value.span(), cause)
            }),
        };
        Ok(Limits {
            fuel: fuel.unwrap_or(Ok(defaults.fuel))?,
            memory_bytes: size("memory", &table.memory, defaults.memory_bytes)?,
            output_bytes: size("output", &table.output, defaults.output_bytes)?,
        })
    }
}

/// A value as a program's argument.
pub(super) fn argument(value: &Value) -> Result<String, &'static str> {
    match value {
        Value::String(text) if text.contains('\0') => Err("an argument cannot hold a NUL"),
        Value::String(text) => Ok(text.clone()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Float(number) => Ok(format!("{number:?}")),
        Value::Boolean(flag) => Ok(flag.to_string()),
        _ => Err("an argument must be a string or a number; put it in quotes"),
    }
}

fn fuel(value: &Value) -> Option<u64> {
    match value.as_str() {
        Some("unlimited") => Some(UNLIMITED_FUEL),
        _ => whole_number(value).filter(|fuel| (1..=MAX_FUEL).contains(fuel)),
    }
}

fn whole_number(value: &Value) -> Option<u64> {
    match *value {
        Value::Integer(number) => number.try_into().ok(),
        Value::Float(number) if number >= 0.0 && number.fract() == 0.0 => Some(number as u64),
        _ => None,
    }
}

fn size_bytes(value: &Value) -> Option<u64> {
    let size_bytes = match value.as_str().map(str::trim) {
        None => whole_number(value)?,
        Some(text) => {
            let (number, unit) =
                text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
            let known = UNITS.into_iter().find(|known| known.0.eq_ignore_ascii_case(unit));
            let unit_bytes = if unit.is_empty() { 1 } else { known?.1 };
            let number = number.trim().parse().ok().filter(|number: &f64| *number >= 0.0)?;
            (number * unit_bytes as f64) as u64
        }
    };
    (size_bytes <= MAX_SIZE_BYTES).then_some(size_bytes)
}
