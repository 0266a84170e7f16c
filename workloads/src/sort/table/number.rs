//! Numbers as tables hold them: `1,234.5`, `1.234,5`, `-2e-3`, `$12`, `(7)`, `15 %`.

use std::str::FromStr;

use super::super::collation::Number;
use super::encoding::readable;
use super::rows::Row;
use crate::Error;

/// What separates the whole part of a number from its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// As in `1,234.5`.
    Point,
    /// As in `1.234,5`.
    Comma,
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Error::Input("expected point or comma".into())),
        }
    }
}

/// Appends the key of the number in `cell`, if that is all that the cell holds.
pub(super) fn write(cell: &[u8], decimal: Decimal, key: &mut Vec<u8>) -> bool {
    let cell = readable(cell);
    let (negative, unsigned) = unsign(&cell);
    if ["inf", "infinity"].iter().any(|name| unsigned.eq_ignore_ascii_case(name)) {
        key.push(if negative { u8::MIN } else { u8::MAX });
        return true;
    }
    let Some((whole, fraction, exponent)) = split(unsigned, decimal) else { return false };
    let whole: Vec<u8> = whole.bytes().filter(u8::is_ascii_digit).collect();
    Number { negative, whole: &whole, fraction: fraction.as_bytes(), exponent }.write(key);
    true
}

/// Takes off the sign, and a currency or percent sign on either side.
fn unsign(text: &str) -> (bool, &str) {
    let ornament = |c: char| c.is_whitespace() || "$€£¥₹%".contains(c);
    let text = text.trim_matches(ornament);
    let bracketed = || text.strip_prefix('(')?.strip_suffix(')');
    let negated = text.strip_prefix(['-', '−']).or_else(bracketed).or(text.strip_suffix('-'));
    (negated.is_some(), negated.or(text.strip_prefix('+')).unwrap_or(text).trim_matches(ornament))
}

/// The whole part with its group marks, the fraction and the exponent.
fn split(text: &str, decimal: Decimal) -> Option<(&str, &str, i32)> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let grouped = || {
        let mut groups = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']);
        let (first, last) = (groups.next()?, groups.next_back()?);
        // Lakhs and crores make groups of two.
        let sized = (1..=3).contains(&first.len()) && last.len() == 3 && !first.starts_with('0');
        let inner = groups.all(|group| (2..=3).contains(&group.len()) && digits(group));
        Some(sized && inner && digits(first) && digits(last))
    };
    let valid = (digits(whole) || grouped()?) && digits(fraction);
    (valid && whole.len() + fraction.len() > 0).then_some((whole, fraction, exponent.parse().ok()?))
}

/// What a column's cells say about its decimal mark. Each field holds the first such cell.
#[derive(Default)]
pub(super) struct Evidence {
    only_point: Option<String>,
    only_comma: Option<String>,
    either_with_point: Option<String>,
    either_with_comma: Option<String>,
    unmarked: bool,
}

impl Evidence {
    pub(super) fn add(&mut self, cell: &[u8], row: &Row) {
        let cell = readable(cell);
        let unsigned = unsign(&cell).1;
        let reads = [Decimal::Point, Decimal::Comma].map(|mark| split(unsigned, mark).is_some());
        let first = match reads {
            [false, false] => return,
            [true, false] => &mut self.only_point,
            [false, true] => &mut self.only_comma,
            _ if unsigned.contains('.') => &mut self.either_with_point,
            _ if unsigned.contains(',') => &mut self.either_with_comma,
            _ => return self.unmarked = true,
        };
        first.get_or_insert_with(|| format!("line {}: {cell:?}", row.line()));
    }

    pub(super) fn verdict(self, separator: u8) -> Result<Decimal, String> {
        const REMEDY: &str = "settle it with --decimal point or --decimal comma";
        match (self.only_point, self.only_comma) {
            (Some(point), Some(comma)) => {
                return Err(format!("{point} has a decimal point, {comma} a comma; {REMEDY}"));
            }
            (Some(_), None) => return Ok(Decimal::Point),
            (None, Some(_)) => return Ok(Decimal::Comma),
            (None, None) => {}
        }
        // If every number has the same one mark, both readings give the same order. Semicolons
        // come from the countries where a point may group thousands.
        let doubtful = match (self.either_with_point, self.either_with_comma) {
            (Some(_), Some(cell)) => Some(cell),
            (None, cell) => cell.filter(|_| self.unmarked),
            (cell, None) => cell.filter(|_| self.unmarked && separator == b';'),
        };
        doubtful.map_or(Ok(Decimal::Point), |cell| {
            Err(format!("{cell} may be a fraction or thousands; {REMEDY}"))
        })
    }
}
