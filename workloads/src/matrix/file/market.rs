//! Matrix Market files.

use super::numeral::{self, Value};
use super::text::{counted, quoted};
use crate::matrix::dense::{Canvas, Entry, Matrix, within_limit};

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Real,
    Integer,
    Pattern,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// The banner and the line of sizes.
struct Header {
    is_array: bool,
    field: Field,
    symmetry: Symmetry,
    rows: usize,
    columns: usize,
    /// How many entries the file lists.
    listed: u64,
}

/// A line's number, and its text without comment and indentation.
type Line<'a> = (usize, &'a str);

/// A type that entries are summed in.
trait Scalar: Entry + PartialEq {
    fn from_value(value: Value) -> Option<Self>;
    /// `self ± other`, unless that overflows.
    fn plus(self, other: Self, negated: bool) -> Option<Self>;
}

impl Scalar for i64 {
    fn from_value(value: Value) -> Option<Self> {
        match value {
            Value::Integer(value) => Some(value),
            // Some writers give every field a fraction. From 2⁵³ on it may have been rounded.
            Value::Real(value) if value.fract() == 0.0 && value.abs() < (1_u64 << 53) as f64 => {
                Some(value as i64)
            }
            _ => None,
        }
    }

    fn plus(self, other: Self, negated: bool) -> Option<Self> {
        if negated { self.checked_sub(other) } else { self.checked_add(other) }
    }
}

impl Scalar for f64 {
    fn from_value(value: Value) -> Option<Self> {
        Some(value.to_f64())
    }

    fn plus(self, other: Self, negated: bool) -> Option<Self> {
        Some(if negated { self - other } else { self + other }).filter(|sum| sum.is_finite())
    }
}

pub(super) fn has_banner(text: &str) -> bool {
    text.trim_start().lines().next().and_then(banner_words).is_some()
}

/// What follows `%%MatrixMarket`, if the line begins with that.
fn banner_words(line: &str) -> Option<&str> {
    const NAME: &str = "MatrixMarket";
    let line = line.trim().strip_prefix('%')?.trim_start_matches(['%', ' ']);
    let (name, rest) = line.split_at_checked(NAME.len())?;
    name.eq_ignore_ascii_case(NAME).then_some(rest)
}

pub(super) fn parse(text: &str, notes: &mut Vec<String>) -> Result<Matrix, String> {
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let banner = (lines.clone().take_while(|(_, line)| line.starts_with('%')))
        .find_map(|(number, line)| Some((number, banner_words(line)?)))
        .ok_or("line 1: the banner \"%%MatrixMarket matrix …\" is missing")?;
    let mut lines = lines
        .map(|(number, line)| (number, line.split('%').next().unwrap_or_default()))
        .filter(|(_, line)| !line.is_empty());
    let mut header = Header::from_banner(banner.1).map_err(at(banner.0))?;
    let (number, sizes) = lines.next().ok_or("is truncated: it ends before the line of sizes")?;
    header.read_sizes(sizes).map_err(at(number))?;
    match header.field {
        Field::Real => header.matrix::<f64>(lines, notes),
        Field::Integer | Field::Pattern => header.matrix::<i64>(lines, notes),
    }
}

fn at(line: usize) -> impl Fn(String) -> String {
    move |cause| format!("line {line}: {cause}")
}

impl Header {
    fn from_banner(words: &str) -> Result<Self, String> {
        let words = words.to_ascii_lowercase();
        let mut words = words.split_whitespace();
        let mut next = || words.next().unwrap_or_default();
        let unknown = |word, choices| format!("the banner has {} for {choices}", quoted(word));
        match next() {
            "matrix" => {}
            word => return Err(unknown(word, "\"matrix\"")),
        }
        let is_array = match next() {
            "array" => true,
            "coordinate" => false,
            word => return Err(unknown(word, "array or coordinate")),
        };
        let field = match next() {
            "real" | "double" => Field::Real,
            "integer" | "unsigned-integer" => Field::Integer,
            "pattern" if is_array => return Err("an array cannot be a pattern".into()),
            "pattern" => Field::Pattern,
            "complex" => return Err("complex matrices are not supported".into()),
            word => return Err(unknown(word, "real, integer or pattern")),
        };
        let symmetry = match next() {
            "general" | "" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            word => return Err(unknown(word, "general, symmetric or skew-symmetric")),
        };
        Ok(Self { is_array, field, symmetry, rows: 0, columns: 0, listed: 0 })
    }

    fn read_sizes(&mut self, line: &str) -> Result<(), String> {
        let sizes: Option<Vec<u64>> = line.split_whitespace().map(|w| w.parse().ok()).collect();
        let (rows, columns, listed) = match (sizes.as_deref(), self.is_array) {
            (Some(&[rows, columns]), true) => (rows, columns, None),
            (Some(&[rows, columns, listed]), false) => (rows, columns, Some(listed)),
            (_, true) => return Err(format!("expected rows and columns, not {}", quoted(line))),
            _ => return Err(format!("expected rows, columns and entries, not {}", quoted(line))),
        };
        (self.rows, self.columns) = within_limit(rows, columns)?;
        if self.symmetry != Symmetry::General && rows != columns {
            return Err(format!("a matrix with a symmetry must be square, not {rows}×{columns}"));
        }
        self.listed = listed.unwrap_or(match self.symmetry {
            Symmetry::General => rows * columns,
            Symmetry::Symmetric => rows * (rows + 1) / 2,
            Symmetry::Skew => rows * rows.saturating_sub(1) / 2,
        });
        Ok(())
    }

    fn matrix<'a, T: Scalar>(
        &self,
        lines: impl Iterator<Item = Line<'a>> + Clone,
        notes: &mut Vec<String>,
    ) -> Result<Matrix, String> {
        let words =
            lines.clone().flat_map(|(n, line)| line.split_whitespace().map(move |w| (n, w)));
        let found = if self.is_array { words.clone().count() } else { lines.clone().count() };
        if found as u64 != self.listed {
            let verdict = if (found as u64) < self.listed { "is truncated" } else { "is too long" };
            let listed = self.listed;
            return Err(format!("{verdict}: its header promises {listed} entries, it has {found}"));
        }
        let mut entries =
            Canvas::<T>::zeroed(self.rows, self.columns).map_err(|e| e.to_string())?;
        let mut repeats = 0;
        let mut add = |(i, j, value)| {
            repeats += usize::from(entries[i * self.columns + j] != T::default());
            self.add(&mut entries, i, j, value)
        };
        if self.is_array {
            for ((number, word), (i, j)) in words.zip(self.array_places()) {
                scalar(word).and_then(|value| add((i, j, value))).map_err(at(number))?;
            }
        } else {
            for (number, line) in lines {
                self.coordinate(line).and_then(&mut add).map_err(at(number))?;
            }
        }
        if repeats > 0 {
            notes.push(format!("summed {}", counted(repeats, "duplicate")));
        }
        let Self { rows, columns, .. } = *self;
        Ok(Matrix { rows, columns, number: T::NUMBER, is_vector: false, data: entries.freeze() })
    }

    /// An array goes down the columns, and with a symmetry only through the lower triangle.
    fn array_places(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.columns).flat_map(move |j| {
            let first = match self.symmetry {
                Symmetry::General => 0,
                Symmetry::Symmetric => j,
                Symmetry::Skew => j + 1,
            };
            (first..self.rows).map(move |i| (i, j))
        })
    }

    fn coordinate<T: Scalar>(&self, line: &str) -> Result<(usize, usize, T), String> {
        let mut words = line.split_whitespace();
        let (row, column, value) = match ([(); 4].map(|()| words.next()), self.field) {
            ([Some(row), Some(column), None, _], Field::Pattern) => (row, column, "1"),
            (_, Field::Pattern) => {
                return Err(format!("expected a row and a column, not {}", quoted(line)));
            }
            ([Some(row), Some(column), Some(value), None], _) => (row, column, value),
            _ => return Err(format!("expected a row, a column and a value, not {}", quoted(line))),
        };
        let index = |word: &str, axis, length| match word.parse::<usize>() {
            Ok(index) if (1..=length).contains(&index) => Ok(index - 1),
            _ => Err(format!("{axis} {} is not between 1 and {length}", quoted(word))),
        };
        Ok((index(row, "row", self.rows)?, index(column, "column", self.columns)?, scalar(value)?))
    }

    /// Adds a value at its place, and at its mirror image if there is a symmetry.
    fn add<T: Scalar>(
        &self,
        entries: &mut [T],
        i: usize,
        j: usize,
        value: T,
    ) -> Result<(), String> {
        let mirror = (self.symmetry != Symmetry::General && i != j).then_some((
            j,
            i,
            self.symmetry == Symmetry::Skew,
        ));
        for (i, j, negated) in [(i, j, false)].into_iter().chain(mirror) {
            let entry = &mut entries[i * self.columns + j];
            *entry = entry
                .plus(value, negated)
                .ok_or_else(|| format!("row {}, column {} overflows", i + 1, j + 1))?;
        }
        Ok(())
    }
}

fn scalar<T: Scalar>(word: &str) -> Result<T, String> {
    T::from_value(numeral::finite(word, numeral::plain(word))?).ok_or_else(|| {
        format!("{} is not a 64-bit integer, though the banner says integer", quoted(word))
    })
}
