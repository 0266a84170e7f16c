//! Telling a table's numbers from the titles, header and index around them.
//!
//! A row or column is dropped only if it cannot be data. One that might be is kept with a note, or
//! refused with the flag that settles it.

use super::dialect::Row;
use super::numeral::{is_digits, is_dressed_number, is_value};
use super::table::TableOptions;
use super::text::{counted, quoted};

/// How much of a table lies above and to the left of its numbers.
pub(super) struct Margins {
    pub rows: usize,
    pub columns: usize,
    /// Those of the columns that are taken to be empty.
    pub indent: usize,
}

/// Judges by the table's first rows.
pub(super) fn find(
    sample: &[Row],
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<Margins, String> {
    // A table need not begin in a sheet's first column.
    let leading_blanks = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
    let indent = sample.iter().map(leading_blanks).min().unwrap_or(0);
    if indent > 0 {
        notes.push(format!("skipped {}", counted(indent, "empty column")));
    }
    let lines: Vec<Line> = sample
        .iter()
        .map(|row| Line { number: row.line, cells: row.cells.iter().skip(indent).collect() })
        .collect();
    let width = usual_width(&lines).ok_or("holds no numbers")?;
    let words = lines.iter().take_while(|line| line.is_words(width)).count();
    let rows = match lines.get(words) {
        None => return Err(no_numbers(&lines)),
        Some(first) => match options.header {
            Some(true) if !lines[..words].iter().any(|line| line.spans(width)) => words + 1,
            None if words == 0 || !lines[words - 1].spans(width) => {
                words + usize::from(first.is_header_of(&lines[words + 1..], options, notes)?)
            }
            Some(false) => lines[..words].iter().take_while(|l| l.cells.len() != width).count(),
            _ => words,
        },
    };
    let (top, body) = lines.split_at(rows);
    let header = top.iter().rfind(|line| line.spans(width));
    if options.header.is_none() {
        refuse_second_header(top, width)?;
    }
    for line in top {
        let what = if header.is_some_and(|h| h.number == line.number) { "header" } else { "title" };
        notes.push(format!("skipped line {} as a {what}", line.number));
    }
    if let (Some(header), Some(first)) = (top.last(), body.first())
        && header.cells.len() > width
        && header.cells.len() == sample[rows].written_cells - indent
    {
        let column = sample[rows].cells.len() + 1;
        return Err(format!("line {}, column {column}: the cell is empty", first.number));
    }
    let has_index = match options.index {
        Some(stated) => stated,
        None => width > 1 && has_index(header, body, options, notes)?,
    };
    if has_index {
        notes.push("skipped the first column as an index".into());
    }
    Ok(Margins { rows, columns: indent + usize::from(has_index), indent })
}

/// Words below a header may be units, or a row of data that went wrong.
fn refuse_second_header(top: &[Line], width: usize) -> Result<(), String> {
    match top {
        [.., header, line]
            if width > 2 && header.cells.len() == width && line.cells.len() == width =>
        {
            Err(format!(
                "line {}: {} is not a number; if this row belongs to the header, pass --header yes",
                line.number,
                quoted(line.cells[width - 1])
            ))
        }
        _ => Ok(()),
    }
}

/// The width of the widest row with no label past its first cell, or failing those of the last row.
fn usual_width(lines: &[Line]) -> Option<usize> {
    let is_data = |line: &&Line| {
        let mut cells = line.cells.iter().skip(usize::from(line.cells.len() > 1));
        cells.all(|cell| !is_label(cell))
    };
    let widest = lines.iter().filter(is_data).map(|line| line.cells.len()).max();
    widest.or(lines.last().map(|line| line.cells.len()))
}

struct Line<'a> {
    number: u64,
    cells: Vec<&'a str>,
}

impl Line<'_> {
    /// Whether the line is a title or a header of names. A title may mention a number.
    fn is_words(&self, width: usize) -> bool {
        let begins_like_number = |cell: &&str| {
            cell.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit())
        };
        match self.cells.iter().any(|cell| is_value(cell)) {
            true => is_label(self.cells[0]) && self.cells.len() != width,
            false => {
                !self.cells.iter().all(|cell| begins_like_number(cell) || is_dressed_number(cell))
            }
        }
    }

    /// Whether the line can name the columns. R gives its index column no cell in the header.
    fn spans(&self, width: usize) -> bool {
        self.cells.len() == width || (self.cells.len() + 1 == width && width > 2)
    }

    /// Whether this line, the first with a number in it, names the columns below it.
    fn is_header_of(
        &self,
        below: &[Line],
        options: &TableOptions,
        notes: &mut Vec<String>,
    ) -> Result<bool, String> {
        let (corner, names) = (self.cells[0], &self.cells[1..]);
        if below.is_empty() {
            return Ok(false);
        }
        if is_blank_corner(corner) && (counts_from(0, names) || has_labels(below)) {
            return Ok(true);
        }
        if corner.is_empty() || (has_labels(below) && options.index != Some(false)) {
            return match names.iter().any(|name| is_label(name)) {
                true => Ok(true),
                false => Err(format!(
                    "line {}: cannot tell whether this row of numbers after {} is a header; \
                     pass --header yes or --header no",
                    self.number,
                    quoted(corner)
                )),
            };
        }
        // pandas numbers the columns of a frame that has no names for them.
        if !counts_from(0, &self.cells) {
            return Ok(false);
        }
        let mut cells = below.iter().flat_map(|line| &line.cells);
        let only_floats = !names.is_empty() && cells.all(|cell| cell.contains(['.', ',', 'e']));
        if !only_floats {
            notes.push(format!(
                "kept line {} as data; pass --header yes if it numbers the columns",
                self.number
            ));
        }
        Ok(only_floats)
    }
}

fn has_index(
    header: Option<&Line>,
    body: &[Line],
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<bool, String> {
    // With no word on the header, a lone row that begins with a label may be data gone wrong.
    let is_settled = header.is_some() || options.header.is_some();
    if header.is_some_and(|line| is_blank_corner(line.cells[0])) || (is_settled && has_labels(body))
    {
        return Ok(true);
    }
    let column: Vec<&str> = body.iter().map(|line| line.cells[0]).collect();
    if let (Some(header), Some(first)) = (header, body.first())
        && first.cells.len() == header.cells.len() + 1
    {
        return counts_from(1, &column).then_some(true).ok_or_else(|| {
            format!(
                "line {}: the header is one cell shorter than the rows, so their first column \
                 may be an index; pass --index yes or --index no",
                header.number
            )
        });
    }
    if column.len() > 2 && (counts_from(0, &column) || counts_from(1, &column)) {
        notes.push("kept the first column as data; pass --index yes if it numbers the rows".into());
    }
    Ok(false)
}

fn no_numbers(lines: &[Line]) -> String {
    let place = lines.get(1).or(lines.first());
    place.map_or(String::new(), |line| {
        let cell = line.cells.iter().find(|cell| is_label(cell)).unwrap_or(&"");
        format!(
            "holds no row of numbers: on line {}, {} is not a number",
            line.number,
            quoted(cell)
        )
    })
}

/// pandas and R leave the cell above the index empty, and pandas renames it when it reads it back.
fn is_blank_corner(cell: &str) -> bool {
    cell.is_empty() || cell == "Unnamed: 0"
}

fn is_label(cell: &str) -> bool {
    !cell.is_empty() && !is_value(cell) && !is_dressed_number(cell)
}

fn has_labels(lines: &[Line]) -> bool {
    lines.iter().all(|line| is_label(line.cells[0]))
}

fn counts_from(first: usize, cells: &[&str]) -> bool {
    cells.iter().zip(first..).all(|(cell, count)| is_digits(cell) && cell.parse() == Ok(count))
}
