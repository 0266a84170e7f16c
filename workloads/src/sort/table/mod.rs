//! `--by COLUMN`: reads a table for its keys, and leaves the bytes of every row as they are.

mod encoding;
mod header;
mod number;
mod rows;

pub use number::Decimal;

use super::collation;
use super::key::Key;
use super::record::Order;
use super::request::{Items, Options, Request};
use super::spec::Format;
use encoding::Text;
use header::Header;
use rows::{Row, Rows};

/// The first byte of a row's key. These groups keep their order under `-r`.
#[derive(Clone, Copy, PartialEq)]
enum Group {
    Sorted,
    NotANumber,
    Empty,
}

pub(super) fn read(data: &[u8], column: &str, options: &Options) -> Result<Request, String> {
    let text = Text::decode(data)?;
    let format = |header| Format { header, terminator: None, unique: options.unique };
    let order = Order { keys_only: true, descending: false };
    if text.bytes.trim_ascii().is_empty() {
        return Ok(Request::new(Items::default(), order, format(data.to_vec())));
    }
    let header = Header::find(&text.bytes, column, options.separator)?;
    let table = Table { text: &text, header: &header, options };
    let mut notes = header.notes.clone();
    let items = table.items(&mut notes)?;
    let top = [text.mark, &text.restore(&text.bytes[..header.end])].concat();
    Ok(Request { notes, ..Request::new(items, order, format(top)) })
}

struct Table<'a> {
    text: &'a Text<'a>,
    header: &'a Header,
    options: &'a Options,
}

impl Table<'_> {
    fn for_each_row(
        &self,
        mut visit: impl FnMut(&Row) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut rows = Rows::new(&self.text.bytes, self.header.end, self.header.separator);
        while let Some(row) = rows.next()? {
            visit(&row)?;
        }
        Ok(())
    }

    fn cell<'r>(&self, row: &'r Row) -> &'r [u8] {
        row.cells.get(self.header.column).unwrap_or_default()
    }

    /// The decimal mark of the column, if it is to be read as numbers.
    fn decimal(&self, notes: &mut Vec<String>) -> Result<Option<Decimal>, String> {
        if !self.options.modifiers.numeric || self.options.decimal.is_some() {
            return Ok(self.options.decimal);
        }
        let mut evidence = number::Evidence::default();
        self.for_each_row(|row| {
            evidence.add(self.cell(row), row);
            Ok(())
        })?;
        let decimal = evidence.verdict(self.header.separator)?;
        if decimal == Decimal::Comma {
            notes.push("reading numbers with a decimal comma".into());
        }
        Ok(Some(decimal))
    }

    fn items(&self, notes: &mut Vec<String>) -> Result<Items, String> {
        let decimal = self.decimal(notes)?;
        let mut items = Items::default();
        let [mut ragged, mut wordy, mut empty] = [(); 3].map(|()| Oddity::default());
        let (mut key, mut any_sorted, mut any_word) = (Vec::new(), false, false);
        self.for_each_row(|row| {
            if row.has_late_quote(self.header.separator) {
                let cause = "a quote after a space does not open a cell; remove the space";
                return Err(format!("line {}: {cause}", row.line()));
            }
            let group = self.write_key(row, decimal, &mut key);
            match group {
                Group::Sorted => any_sorted = true,
                Group::NotANumber => {
                    wordy.add(row);
                    any_word |= !self.cell(row).trim_ascii().is_empty();
                }
                Group::Empty => empty.add(row),
            }
            if group != Group::Empty && !self.header.fits(row) {
                ragged.add(row);
            }
            let line = row.terminated(&self.header.line_end);
            items.push(|body| body.extend_from_slice(&key), &self.text.restore(&line))
        })?;
        if any_word && !any_sorted {
            let first = &wordy.first_line;
            return Err(format!("line {first}: the column holds no numbers; leave out -n"));
        }
        notes.extend(ragged.note("with more or fewer cells than the header"));
        notes.extend(wordy.note("with no number in the column, put last"));
        notes.extend(empty.note("with nothing in any cell, put last"));
        Ok(items)
    }

    fn write_key(&self, row: &Row, decimal: Option<Decimal>, key: &mut Vec<u8>) -> Group {
        let modifiers = self.options.modifiers;
        let cell = self.cell(row);
        key.clear();
        key.push(0);
        let group = match decimal {
            _ if row.filled() == 0 => Group::Empty,
            None => {
                Key::whole_line(modifiers).write(cell, None, false, key);
                Group::Sorted
            }
            Some(decimal) if number::write(cell, decimal, key) => {
                if modifiers.reverse {
                    collation::invert(&mut key[1..]);
                }
                Group::Sorted
            }
            Some(_) => {
                // Without this, `-u` would take all the different words for one value.
                if self.options.unique {
                    key.extend_from_slice(cell);
                }
                Group::NotANumber
            }
        };
        key[0] = group as u8;
        group
    }
}

/// Rows of one kind that the user should hear of.
#[derive(Default)]
struct Oddity {
    count: u64,
    first_line: usize,
}

impl Oddity {
    fn add(&mut self, row: &Row) {
        if self.count == 0 {
            self.first_line = row.line();
        }
        self.count += 1;
    }

    fn note(&self, what: &str) -> Option<String> {
        match self.count {
            0 => None,
            1 => Some(format!("1 row {what} (line {})", self.first_line)),
            count => Some(format!("{count} rows {what} (the first on line {})", self.first_line)),
        }
    }
}
