//! Cutting a table's text into rows and cells.

use std::borrow::Cow;
use std::io::Read;

use csv::{ReaderBuilder, StringRecord};

use super::numeral::{Decimal, is_gap, is_value};
use super::text::counted;

/// What stands between the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// `,`
    Comma,
    /// `;`
    Semicolon,
    /// One tab.
    Tab,
    /// `|`
    Pipe,
    /// Any run of spaces and tabs.
    Space,
}

/// How many rows the delimiter and the margins are judged by.
pub(super) const SAMPLE_ROWS: usize = 100;

impl Delimiter {
    /// Those that are less likely to be in a cell by chance come first.
    const ALL: [Self; 5] = [Self::Tab, Self::Semicolon, Self::Pipe, Self::Comma, Self::Space];

    fn byte(self) -> u8 {
        match self {
            Self::Comma => b',',
            Self::Semicolon => b';',
            Self::Tab => b'\t',
            Self::Pipe => b'|',
            Self::Space => b' ',
        }
    }

    pub(super) fn plural(self) -> &'static str {
        match self {
            Self::Comma => "commas",
            Self::Semicolon => "semicolons",
            Self::Tab => "tabs",
            Self::Pipe => "pipes",
            Self::Space => "spaces",
        }
    }
}

/// A row that is not empty.
pub(super) struct Row {
    pub line: u64,
    /// Trimmed, and without the empty ones at the end.
    pub cells: StringRecord,
    /// How many there were with those.
    pub written_cells: usize,
}

/// A table's text, in which every line that holds no row is a single space. The CSV reader passes
/// over lines that are wholly empty without counting them.
pub(super) struct Sheet {
    text: String,
    /// The delimiter that Excel's `sep=` line names.
    declared: Option<Delimiter>,
}

impl Sheet {
    pub(super) fn new(source: &str, skip_lines: usize, notes: &mut Vec<String>) -> Self {
        let mut sheet = Self { text: String::with_capacity(source.len() + 1), declared: None };
        let (mut comments, mut blanks) = (0, 0);
        for (index, line) in source.lines().enumerate() {
            let declared = line.trim_matches('"').strip_prefix("sep=").and_then(|rest| {
                Delimiter::ALL.into_iter().find(|d| rest.as_bytes().first() == Some(&d.byte()))
            });
            sheet.declared = sheet.declared.or(declared);
            let is_skipped = index < skip_lines || line.is_empty() || declared.is_some();
            let is_comment = !is_skipped && is_comment(line);
            comments += usize::from(is_comment);
            let is_blank =
                line.contains([',', ';', '"']) && line.bytes().all(|b| b",;\" \t".contains(&b));
            blanks += usize::from(!is_skipped && is_blank);
            sheet.text.push_str(if is_skipped || is_comment { " " } else { line });
            sheet.text.push('\n');
        }
        if comments > 0 {
            notes.push(format!("skipped {}", counted(comments, "comment line")));
        }
        if blanks > 0 {
            notes.push(format!("skipped {} of empty cells", counted(blanks, "row")));
        }
        sheet
    }

    pub(super) fn contains(&self, character: char) -> bool {
        self.text.contains(character)
    }

    /// The delimiter that makes the most rows of numbers out of the first lines.
    pub(super) fn delimiter(&self, decimal: Option<Decimal>) -> Delimiter {
        let comma_is_taken = decimal == Some(Decimal::Comma) && !self.contains('"');
        let candidates = Delimiter::ALL.into_iter().filter(|&delimiter| match delimiter {
            Delimiter::Comma => !comma_is_taken,
            _ => self.contains(delimiter.byte().into()),
        });
        let score = |&delimiter: &Delimiter| {
            let rows: Vec<Row> = self.rows(delimiter).take(SAMPLE_ROWS).collect();
            let numeric: usize = rows.iter().map(|row| likeness(&row.cells)).sum();
            // With no such rows, the error reads best if the cells are still the intended ones.
            let splits = rows.last().is_some_and(|row| row.cells.len() > 1);
            (numeric, splits, !splits && delimiter == Delimiter::Comma)
        };
        // Of equals, `max_by_key` takes the last.
        self.declared.or_else(|| candidates.rev().max_by_key(score)).unwrap_or(Delimiter::Space)
    }

    pub(super) fn rows(&self, delimiter: Delimiter) -> impl Iterator<Item = Row> {
        let is_spaced = delimiter == Delimiter::Space;
        let source: Box<dyn Read> = match is_spaced && self.contains('\t') {
            true => Box::new(std::io::Cursor::new(self.text.replace('\t', " "))),
            false => Box::new(self.text.as_bytes()),
        };
        let mut builder = ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter.byte());
        // The reader's own iterator would copy room for the widest row so far with every row.
        let (mut reader, mut record) = (builder.from_reader(source), StringRecord::new());
        let rows = std::iter::from_fn(move || {
            // Nothing can fail: the text is in memory, is UTF-8, and is cut at ASCII characters.
            reader.read_record(&mut record).ok().filter(|more| *more)?;
            let trimmed = record.iter().map(unwrapped).filter(|c| !(is_spaced && c.is_empty()));
            let mut cells: StringRecord = trimmed.map(|cell| regrouped(cell, delimiter)).collect();
            let blanks = cells.iter().rev().take_while(|cell| cell.is_empty()).count();
            let written_cells = cells.len();
            cells.truncate(written_cells - blanks);
            let line = record.position().map_or(0, csv::Position::line);
            Some(Row { line, cells, written_cells })
        });
        rows.filter(|row| !row.cells.is_empty())
    }
}

/// Takes off padding, and the quotes that the CSV reader leaves when padding comes before them.
fn unwrapped(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
}

/// Lets plain spaces group thousands, where they could not be the delimiter taken amiss.
fn regrouped(cell: &str, delimiter: Delimiter) -> Cow<'_, str> {
    let may_group = delimiter != Delimiter::Comma && cell.contains(' ');
    let grouped = may_group.then(|| cell.replace(' ', "\u{a0}")).filter(|cell| is_value(cell));
    grouped.map_or(Cow::Borrowed(cell), Cow::Owned)
}

/// A row that begins with a spreadsheet's error, in any language, or with a label such as
/// `% growth` is no comment: it must be read or refused, not lost.
fn is_comment(line: &str) -> bool {
    let line = line.trim_start_matches(' ');
    let Some(text) = line.strip_prefix(['#', '%']).or_else(|| line.strip_prefix("//")) else {
        return false;
    };
    let first_word = line.split([',', ';', '\t', '|', ' ']).next().unwrap_or_default();
    let is_row = text.split_once([',', ';', '\t', '|']).is_some_and(|(label, rest)| {
        let is_label = !line.starts_with("# ") && !is_value(label.trim());
        is_label && rest.split([',', ';', '\t', '|']).all(|cell| is_value(unwrapped(cell)))
    });
    !is_gap(first_word) && !is_row
}

/// 2 for a row of several numbers, 1 if its first cell is a label, and otherwise 0.
fn likeness(cells: &StringRecord) -> usize {
    let fits = |cell: &str| cell.is_empty() || is_value(cell);
    if cells.len() < 2 || !cells.iter().skip(1).all(fits) {
        return 0;
    }
    1 + usize::from(fits(&cells[0]))
}
