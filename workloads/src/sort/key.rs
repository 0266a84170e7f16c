//! The keys of `sort -k`: their syntax, and the part of a line that each selects.

use std::str::FromStr;

use super::collation::{self, is_blank, skip_blanks};
use crate::Error;

/// How a key compares. Each field is the flag of GNU sort with that letter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Modifiers {
    /// `b`: blanks at the start of a field do not count.
    pub skip_blanks: bool,
    /// `d`: only letters, digits and blanks count.
    pub dictionary: bool,
    /// `f`: lower case counts as upper case.
    pub fold_case: bool,
    /// `h`: sizes such as `2K` and `1.5G`.
    pub human_numeric: bool,
    /// `i`: only printable characters count.
    pub printable: bool,
    /// `M`: names of months.
    pub month: bool,
    /// `n`: decimal numbers of any length.
    pub numeric: bool,
    /// `r`: greatest first.
    pub reverse: bool,
    /// `V`: version numbers within text.
    pub version: bool,
}

impl Modifiers {
    /// Turns on the modifier with this letter.
    pub fn set(&mut self, letter: char) -> Result<(), Error> {
        *match letter {
            'b' => &mut self.skip_blanks,
            'd' => &mut self.dictionary,
            'f' => &mut self.fold_case,
            'h' => &mut self.human_numeric,
            'i' => &mut self.printable,
            'M' => &mut self.month,
            'n' => &mut self.numeric,
            'r' => &mut self.reverse,
            'V' => &mut self.version,
            'g' | 'R' => return Err(Error::Input(format!("modifier '{letter}' is not supported"))),
            _ => return Err(Error::Input(format!("'{letter}' is not a modifier"))),
        } = true;
        Ok(())
    }
}

/// One `-k` of GNU sort, parsed from `F[.C][OPTS][,F[.C][OPTS]]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    start: Edge,
    end: Option<Edge>,
    modifiers: Modifiers,
}

/// One end of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Edge {
    fields_before: usize,
    /// How many bytes of its field lie before it, or `None` for all.
    bytes_before: Option<usize>,
    skip_blanks: bool,
}

impl FromStr for Key {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut modifiers = Modifiers::default();
        let (start, end) = text.split_once(',').map_or((text, None), |(a, b)| (a, Some(b)));
        let mut start = Edge::parse(start, &mut modifiers)?;
        let first = start.bytes_before.unwrap_or(1).checked_sub(1);
        start.bytes_before = Some(first.ok_or(Error::Input("characters count from 1".into()))?);
        let mut end = end.map(|end| Edge::parse(end, &mut modifiers)).transpose()?;
        if let Some(end) = &mut end {
            end.bytes_before = end.bytes_before.filter(|&last| last > 0);
        }
        Ok(Self { start, end, modifiers })
    }
}

impl Key {
    pub(super) fn whole_line(modifiers: Modifiers) -> Self {
        let start = Edge { fields_before: 0, bytes_before: Some(0), skip_blanks: false };
        Self { start, end: None, modifiers: Modifiers::default() }.inheriting(modifiers)
    }

    /// A key with no modifier of its own takes all the global ones, and any other takes none.
    pub(super) fn inheriting(self, global: Modifiers) -> Self {
        if self.modifiers != Modifiers::default() {
            return self;
        }
        let edge = |edge| Edge { skip_blanks: global.skip_blanks, ..edge };
        Self { start: edge(self.start), end: self.end.map(edge), modifiers: global }
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        let Modifiers { dictionary, printable, version, .. } = self.modifiers;
        let textual = [(dictionary, "-d"), (printable, "-i"), (version, "-V")];
        let Modifiers { human_numeric, month, numeric, .. } = self.modifiers;
        let exclusive = [(human_numeric, "-h"), (month, "-M"), (numeric, "-n")];
        let given = textual.iter().find(|flag| flag.0).into_iter().chain(&exclusive);
        let given: Vec<&str> = given.filter(|flag| flag.0).map(|flag| flag.1).collect();
        if given.len() > 1 {
            return Err(Error::Input(format!("{} cannot be combined", given.join(" and "))));
        }
        Ok(())
    }

    /// Appends bytes that compare as this key of `line` does, in a job that is `descending` or not.
    pub(super) fn write(
        &self,
        line: &[u8],
        separator: Option<u8>,
        descending: bool,
        body: &mut Vec<u8>,
    ) {
        let start = self.start.offset(line, separator);
        let end = self.end.map_or(line.len(), |end| end.offset(line, separator));
        let written = body.len();
        collation::write(&line[start..end.max(start)], self.modifiers, body);
        if self.modifiers.reverse != descending {
            collation::invert(&mut body[written..]);
        }
    }
}

impl Edge {
    /// Reads `F[.C][OPTS]`, with C as it stands.
    fn parse(text: &str, modifiers: &mut Modifiers) -> Result<Self, Error> {
        let (field, rest) = count(text)?;
        let (bytes_before, letters) = match rest.strip_prefix('.') {
            Some(rest) => count(rest).map(|(character, rest)| (Some(character), rest))?,
            None => (None, rest),
        };
        letters.chars().try_for_each(|letter| modifiers.set(letter))?;
        let fields_before =
            field.checked_sub(1).ok_or(Error::Input("fields count from 1".into()))?;
        Ok(Self { fields_before, bytes_before, skip_blanks: letters.contains('b') })
    }

    fn offset(self, line: &[u8], separator: Option<u8>) -> usize {
        let mut rest = line;
        for _ in 0..self.fields_before {
            if rest.is_empty() {
                break;
            }
            rest = after_field(rest, separator);
            // Blanks belong to the field after them, and a separator to neither.
            rest = rest.get(usize::from(separator.is_some())..).unwrap_or_default();
        }
        rest = match self.bytes_before {
            None => after_field(rest, separator),
            Some(bytes) if self.skip_blanks => skip_blanks(rest).get(bytes..).unwrap_or_default(),
            Some(bytes) => rest.get(bytes..).unwrap_or_default(),
        };
        line.len() - rest.len()
    }
}

fn after_field(text: &[u8], separator: Option<u8>) -> &[u8] {
    let text = if separator.is_some() { text } else { skip_blanks(text) };
    let ends = |&byte: &u8| separator.map_or(is_blank(byte), |separator| byte == separator);
    &text[text.iter().position(ends).unwrap_or(text.len())..]
}

/// The number at the start of `text`, and the rest. One too large to hold is beyond every line.
fn count(text: &str) -> Result<(usize, &str), Error> {
    let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    if digits.is_empty() {
        return Err(Error::Input("a key is written F[.C][OPTS][,F[.C][OPTS]], as in 2,2n".into()));
    }
    Ok((digits.parse().unwrap_or(usize::MAX), rest))
}
