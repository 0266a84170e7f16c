//! The rows of a table, each with the exact bytes that it came from.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use csv::{ByteRecord, Reader, ReaderBuilder};

/// One row, or one empty line.
pub(super) struct Row<'a> {
    pub cells: &'a ByteRecord,
    /// Where it lies in the text, with its line end.
    pub span: Range<usize>,
    text: &'a [u8],
}

impl Row<'_> {
    /// The number of its first line. This reads all the text before it.
    pub(super) fn line(&self) -> usize {
        let before = &self.text[..self.span.start];
        let ends = memchr::memchr2_iter(b'\r', b'\n', before);
        1 + ends.filter(|&at| !before[at..].starts_with(b"\r\n")).count()
    }

    /// The number of cells that hold more than space.
    pub(super) fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.trim_ascii().is_empty()).count()
    }

    /// Whether a separator has split a quoted text, because a space stands before its quote.
    pub(super) fn has_late_quote(&self, separator: u8) -> bool {
        let opens_quote = |cell: &&[u8]| match cell.trim_ascii_start() {
            [b'"', rest @ ..] => cell[0] == b' ' && !rest.contains(&b'"'),
            _ => false,
        };
        let suspects: HashSet<&[u8]> = self.cells.iter().filter(opens_quote).collect();
        // One that was itself quoted is not in the text as it reads.
        let written =
            self.text[self.span.clone()].split(|it| [separator, b'\r', b'\n'].contains(it));
        !suspects.is_empty() && written.skip(1).any(|cell| suspects.contains(cell))
    }

    /// Its bytes, and `line_end` if the file ended without one.
    pub(super) fn terminated(&self, line_end: &[u8]) -> Cow<'_, [u8]> {
        match &self.text[self.span.clone()] {
            bytes @ [.., b'\r' | b'\n'] => Cow::Borrowed(bytes),
            bytes => Cow::Owned([bytes, line_end].concat()),
        }
    }
}

/// Reads rows one by one. The `csv` crate skips empty lines and takes the end of the file for a
/// closing quote, so both are looked for here.
pub(super) struct Rows<'a> {
    text: &'a [u8],
    first: usize,
    next: usize,
    separator: u8,
    reader: Reader<&'a [u8]>,
    cells: ByteRecord,
}

impl<'a> Rows<'a> {
    /// The rows from offset `first` on.
    pub(super) fn new(text: &'a [u8], first: usize, separator: u8) -> Self {
        let reader = reader(&text[first..], separator);
        Self { text, first, next: first, separator, reader, cells: ByteRecord::new() }
    }

    pub(super) fn next(&mut self) -> Result<Option<Row<'_>>, String> {
        let start = self.next;
        self.cells.clear();
        self.next = match self.text.get(start) {
            None => return Ok(None),
            Some(b'\r' | b'\n') => start + 1,
            Some(_) => {
                self.reader.read_byte_record(&mut self.cells).map_err(|cause| cause.to_string())?;
                (self.first + self.reader.position().byte() as usize).max(start + 1)
            }
        };
        self.next += usize::from(self.text[self.next - 1..].starts_with(b"\r\n"));
        let row = Row { cells: &self.cells, span: start..self.next, text: self.text };
        if self.next == self.text.len() && ends_in_quotes(&self.text[start..], self.separator) {
            return Err(format!("line {}: a quote opens in this row and never closes", row.line()));
        }
        Ok(Some(row))
    }
}

fn reader(text: &[u8], separator: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text)
}

/// An open quote would swallow a further row.
fn ends_in_quotes(row: &[u8], separator: u8) -> bool {
    let extended = [row, b"\nx"].concat();
    row.contains(&b'"') && reader(&extended, separator).byte_records().count() == 1
}
