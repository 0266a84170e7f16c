//! Tables of numbers, as programs and spreadsheets save them.

use super::dialect::{Delimiter, Row, SAMPLE_ROWS, Sheet};
use super::margins::{self, Margins};
use super::numeral::{self, Decimal, Value, is_digits, localised};
use super::text::{counted, quoted};
use crate::matrix::dense::{Matrix, within_limit};

/// How to read a table. Whatever is left open is inferred.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableOptions {
    /// What separates cells.
    pub delimiter: Option<Delimiter>,
    /// The decimal mark.
    pub decimal: Option<Decimal>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Whether the first column names the rows.
    pub index: Option<bool>,
    /// How many lines at the top to pass over unread.
    pub skip_lines: usize,
}

pub(super) fn parse(
    text: String,
    extension: &str,
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<Matrix, String> {
    let sheet = Sheet::new(&text, options.skip_lines, notes);
    drop(text);
    let delimiter = options.delimiter.unwrap_or_else(|| sheet.delimiter(options.decimal));
    let sample: Vec<Row> = sheet.rows(delimiter).take(SAMPLE_ROWS).collect();
    let usual = if extension == "tsv" { Delimiter::Tab } else { Delimiter::Comma };
    let is_split = sample.last().is_some_and(|row| row.cells.len() > 1);
    if options.delimiter.is_none() && delimiter != usual && is_split {
        notes.push(format!("read as separated by {}", delimiter.plural()));
    }
    let margins = margins::find(&sample, options, notes)?;
    if delimiter == Delimiter::Comma && options.delimiter.is_none() && options.decimal.is_none() {
        refuse_split_decimals(&sample, &margins, usual)?;
    }
    let body = || sheet.rows(delimiter).skip(margins.rows);
    let has_commas = sheet.contains(',') && (delimiter != Delimiter::Comma || sheet.contains('"'));
    let decimal = match options.decimal {
        Some(decimal) => decimal,
        None if has_commas => infer_decimal(body(), &margins, notes)?,
        None => Decimal::Point,
    };
    read_body(body(), &margins, decimal)
}

/// `1,5` alone on each line is two integers, unless something hints at one number with a decimal
/// comma: a header of one cell, a leading zero, or a name that promises tabs.
fn refuse_split_decimals(
    sample: &[Row],
    margins: &Margins,
    usual: Delimiter,
) -> Result<(), String> {
    let (top, body) = sample.split_at(margins.rows);
    let is_pair = |row: &Row| {
        row.cells.len() == 2
            && is_digits(row.cells[0].trim_start_matches('-'))
            && is_digits(&row.cells[1])
    };
    let is_padded = |row: &Row| row.cells[1].len() > 1 && row.cells[1].starts_with('0');
    let Some(pair) = body.iter().find(|row| is_pair(row)) else { return Ok(()) };
    if !body.iter().all(|row| is_pair(row) || row.cells.len() == 1) {
        return Ok(());
    }
    let is_doubtful = usual == Delimiter::Tab
        || top.last().is_some_and(|row| row.cells.len() == 1)
        || body.iter().any(|row| is_pair(row) && is_padded(row));
    if is_doubtful {
        return Err(format!(
            "line {}: \"{},{}\" may be two numbers or one; \
             pass --delimiter comma or --decimal comma",
            pair.line, &pair.cells[0], &pair.cells[1]
        ));
    }
    Ok(())
}

/// Takes the mark from the first cell that reads only one way.
fn infer_decimal(
    body: impl Iterator<Item = Row>,
    margins: &Margins,
    notes: &mut Vec<String>,
) -> Result<Decimal, String> {
    let mut doubt = None;
    for row in body {
        for (column, cell) in row.cells.iter().enumerate().skip(margins.columns) {
            match (localised(cell, Decimal::Point), localised(cell, Decimal::Comma)) {
                (Some(_), None) => return Ok(Decimal::Point),
                (None, Some(_)) => {
                    notes.push("read with decimal commas".into());
                    return Ok(Decimal::Comma);
                }
                (Some(_), Some(_)) if doubt.is_none() && cell.contains(',') => {
                    doubt = Some(format!(
                        "{}: the comma in {} may mark decimals or thousands; \
                         pass --decimal comma or --decimal point",
                        place(&row, column),
                        quoted(cell)
                    ));
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(Decimal::Point), Err)
}

fn read_body(
    body: impl Iterator<Item = Row>,
    margins: &Margins,
    decimal: Decimal,
) -> Result<Matrix, String> {
    let mut body = body.peekable();
    let (first_line, width) =
        body.peek().map(|row| (row.line, row.cells.len())).ok_or("holds no numbers")?;
    let columns = width.checked_sub(margins.columns).filter(|&columns| columns > 0);
    let columns = columns.ok_or("holds no numbers beside its index")?;
    let mut entries = Entries::default();
    let mut rows = 0;
    for row in body {
        rows += 1;
        within_limit(rows as u64, columns as u64)?;
        if let Some(column) = row.cells.iter().take(margins.indent).position(|it| !it.is_empty()) {
            let place = place(&row, column);
            return Err(format!("{place}: has a value, but the cells above it are empty"));
        }
        for (column, cell) in row.cells.iter().enumerate().skip(margins.columns) {
            let value = numeral::finite(cell, localised(cell, decimal)).map_err(|cause| {
                format!("{}: {cause}{}", place(&row, column), advice(cell, rows, column))
            })?;
            entries.push(value, || format!("{}: {}", place(&row, column), quoted(cell)));
        }
        if row.cells.len() != width {
            return Err(format!(
                "line {}: has {} where line {first_line} has {width}; \
                 a value is missing, the file is truncated, or --skip-lines must pass a title",
                row.line,
                counted(row.cells.len(), "cell")
            ));
        }
    }
    entries.into_matrix(rows, columns)
}

fn place(row: &Row, column: usize) -> String {
    format!("line {}, column {}", row.line, column + 1)
}

/// The flag that may help with a cell that could not be read. `row` counts from one.
fn advice(cell: &str, row: usize, column: usize) -> &'static str {
    let reads_as = |decimal| localised(cell, decimal).is_some();
    match (row, column) {
        _ if reads_as(Decimal::Point) != reads_as(Decimal::Comma) && cell.contains([',', '.']) => {
            " with the table's decimal mark; see --decimal"
        }
        _ if cell.is_empty() || numeral::is_value(cell) => "",
        (1, 0) => "; if it is a label, see --header, --index and --skip-lines",
        (1, _) => "; if this row is a header, pass --header yes",
        _ => "",
    }
}

/// The cells so far. They are exact integers until one has a fraction or an exponent.
#[derive(Default)]
struct Entries {
    integers: Vec<i64>,
    floats: Vec<f64>,
    has_real: bool,
    /// The first whole number beyond `i64`, with its place.
    huge: Option<String>,
}

impl Entries {
    fn push(&mut self, value: Value, describe: impl FnOnce() -> String) {
        match value {
            Value::Integer(value) if self.floats.is_empty() => return self.integers.push(value),
            Value::Integer(_) => {}
            Value::Huge(_) => self.huge = self.huge.take().or_else(|| Some(describe())),
            Value::Real(_) => self.has_real = true,
        }
        self.floats.extend(std::mem::take(&mut self.integers).into_iter().map(|x| x as f64));
        self.floats.push(value.to_f64());
    }

    fn into_matrix(self, rows: usize, columns: usize) -> Result<Matrix, String> {
        match self.huge {
            _ if self.has_real => Ok(Matrix::new(rows, columns, self.floats)),
            Some(huge) => Err(format!(
                "{huge} overflows a 64-bit integer; write it with a decimal point to multiply floats"
            )),
            None => Ok(Matrix::new(rows, columns, self.integers)),
        }
    }
}
