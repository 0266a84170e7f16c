//! Numbers as programs and people write them.

use super::text::quoted;

/// What stands between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// What a cell holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    Integer(i64),
    /// A whole number beyond `i64`, rounded.
    Huge(f64),
    Real(f64),
}

impl Value {
    pub(super) fn to_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Huge(value) | Self::Real(value) => value,
        }
    }
}

/// Marks that group thousands in any locale.
const GROUP_MARKS: [char; 5] = ['\'', '’', '\u{a0}', '\u{202f}', '\u{2009}'];

/// What R, pandas, databases and spreadsheets write where a value is missing.
const GAPS: [&str; 13] = [
    "NA", "N/A", "<NA>", "NULL", "None", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?",
    "#NULL!", "#SPILL!",
];

/// A number in the notation of C or Fortran. It may be NaN or infinite.
pub(super) fn plain(word: &str) -> Option<Value> {
    from_c(word).or_else(|| from_fortran(word, |_| true))
}

/// As [`plain`], where a word may be a label. Fortran signs its exponents, and `1Q23` is a quarter.
fn plain_cell(word: &str) -> Option<Value> {
    from_c(word).or_else(|| from_fortran(word, |exponent| exponent.starts_with(['+', '-'])))
}

fn from_c(word: &str) -> Option<Value> {
    if let Ok(value) = word.parse() {
        return Some(Value::Integer(value));
    }
    let value = word.parse().ok()?;
    let is_whole = is_digits(word.trim_start_matches(['+', '-']));
    Some(if is_whole { Value::Huge(value) } else { Value::Real(value) })
}

/// Fortran writes 1.5D+02, and drops the letter from an exponent of three digits: 1.5-102.
fn from_fortran(word: &str, is_exponent: fn(&str) -> bool) -> Option<Value> {
    let (mantissa, exponent) = word.split_once(['d', 'D', 'q', 'Q']).or_else(|| {
        let (mantissa, exponent) = word.split_at_checked(word.len().checked_sub(4)?)?;
        (mantissa.contains('.') && exponent.starts_with(['+', '-'])).then_some((mantissa, exponent))
    })?;
    is_exponent(exponent).then(|| format!("{mantissa}e{exponent}"))?.parse().ok().map(Value::Real)
}

/// A number in a table, where it may also be grouped in thousands or be a truth value.
pub(super) fn localised(cell: &str, decimal: Decimal) -> Option<Value> {
    let (point, group) = match decimal {
        Decimal::Point => ('.', ','),
        Decimal::Comma => (',', '.'),
    };
    if (decimal == Decimal::Point || !cell.contains('.'))
        && let Some(value) = plain_cell(cell)
    {
        return Some(value);
    }
    if let Some(truth) = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)) {
        return Some(Value::Integer(truth as i64));
    }
    let cell = cell.replace('−', "-");
    let unsigned = cell.strip_prefix(['+', '-']).unwrap_or(&cell);
    let (whole, fraction) = unsigned.split_once(point).unwrap_or((unsigned, "0"));
    let is_mark = |c: char| c == group || GROUP_MARKS.contains(&c);
    let is_grouped = whole.split_once(is_mark).is_none_or(|(first, rest)| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && rest.split(is_mark).all(|group| group.len() == 3 && is_digits(group))
    });
    if !is_grouped || fraction.is_empty() || fraction.contains(is_mark) {
        return None;
    }
    plain_cell(&cell.replace(is_mark, "").replace(point, "."))
}

/// The value of `word` if it is a finite number, and otherwise why it is refused.
pub(super) fn finite(word: &str, value: Option<Value>) -> Result<Value, String> {
    match value {
        Some(value) if value.to_f64().is_finite() => Ok(value),
        Some(_) => Err(format!("{} is not finite; non-finite values are refused", quoted(word))),
        None if word.is_empty() => Err("the cell is empty".into()),
        None if is_gap(word) => Err(format!("{} is a missing value", quoted(word))),
        None if is_complex(word) => {
            Err(format!("{} is complex; complex matrices are not supported", quoted(word)))
        }
        None => Err(format!("{} is not a number", quoted(word))),
    }
}

/// Whether a cell stands for a value, even an unusable one, and so is no label.
pub(super) fn is_value(cell: &str) -> bool {
    let is_number = |decimal| localised(cell, decimal).is_some();
    is_number(Decimal::Point) || is_number(Decimal::Comma) || is_gap(cell) || is_complex(cell)
}

/// Whether a cell is a number with a unit or spaces in it, which we refuse and must not skip.
pub(super) fn is_dressed_number(cell: &str) -> bool {
    is_value(&cell.replace([' ', '$', '€', '£', '¥', '%'], ""))
}

/// Whether a cell says that its value is missing.
pub(super) fn is_gap(cell: &str) -> bool {
    GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap))
}

fn is_complex(word: &str) -> bool {
    word.trim_matches(['(', ')']).strip_suffix(['i', 'j']).is_some_and(|parts| {
        parts.ends_with(|c: char| c.is_ascii_digit())
            && parts.chars().all(|c| c.is_ascii_digit() || "+-.eE".contains(c))
    })
}

pub(super) fn is_digits(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}
