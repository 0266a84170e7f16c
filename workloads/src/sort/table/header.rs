//! Finds a table's separator, its header row and the column to sort by.

use std::cmp::Reverse;

use super::encoding::readable;
use super::rows::{Row, Rows};

/// How many rows at the top are looked at.
const SAMPLE_ROWS: usize = 200;

/// The separators that are tried, the likeliest first.
const SEPARATORS: [(u8, &str); 4] =
    [(b',', "commas"), (b'\t', "tabs"), (b';', "semicolons"), (b'|', "bars")];

/// What the top of a table says about the rest.
pub(super) struct Header {
    pub separator: u8,
    /// The place of the sort key among a row's cells.
    pub column: usize,
    /// Where the rows to be sorted begin.
    pub end: usize,
    /// How the header's line ends.
    pub line_end: Vec<u8>,
    pub notes: Vec<String>,
    width: usize,
}

impl Header {
    pub(super) fn find(text: &[u8], name: &str, separator: Option<u8>) -> Result<Self, String> {
        let declared = match text {
            [b's', b'e', b'p', b'=', separator, b'\r' | b'\n', ..] => Some(*separator),
            _ => None,
        };
        let separators = match separator.or(declared) {
            Some(separator) => vec![separator],
            None => SEPARATORS.iter().map(|known| known.0).collect(),
        };
        let samples = separators.into_iter().map(|separator| Sample::take(text, separator));
        let best = samples.min_by_key(|sample| Reverse(sample.merit(name)));
        let sample = best.ok_or("has no separator")?;
        let (row, column) = sample.locate(name)?;
        let mut header = sample.header(text, row, column);
        let inferred = SEPARATORS[2..].iter().find(|known| known.0 == header.separator);
        if let Some((_, plural)) = inferred.filter(|_| separator.is_none()) {
            header.notes.push(format!("cells are separated by {plural}"));
        }
        Ok(header)
    }

    /// Whether `row` has the header's cells, and nothing beyond them but empty ones.
    pub(super) fn fits(&self, row: &Row) -> bool {
        row.cells.len() >= self.width && row.cells.iter().skip(self.width).all(<[u8]>::is_empty)
    }
}

/// The top of a table as one separator splits it.
struct Sample {
    separator: u8,
    rows: Vec<Line>,
    /// The commonest number of cells, and how many rows have it.
    width: usize,
    regular_rows: usize,
    /// What ended the sample early.
    fault: Option<String>,
}

struct Line {
    cells: Vec<String>,
    filled: usize,
    end: usize,
}

impl Line {
    fn is_comment(&self) -> bool {
        // A lone `#` is a usual name for a column of row numbers.
        self.cells.first().is_some_and(|first| first.starts_with('#') && first.len() > 1)
    }

    /// The columns called `name`. Letter case counts only where it tells columns apart.
    fn columns(&self, name: &str) -> Vec<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let bare = |index: usize| self.cells[index].trim_start_matches(['#', ' ']);
            let named = |&at: &usize| same(&self.cells[at]) || same(bare(at).trim_matches('"'));
            (0..self.cells.len()).filter(named).collect()
        };
        let (exact, folded) = (matching(&|cell| cell == name.trim()), name.trim().to_lowercase());
        if exact.is_empty() { matching(&|cell| cell.to_lowercase() == folded) } else { exact }
    }
}

impl Sample {
    fn take(text: &[u8], separator: u8) -> Self {
        let (mut reader, mut rows, mut fault) = (Rows::new(text, 0, separator), Vec::new(), None);
        while rows.len() < SAMPLE_ROWS {
            match reader.next() {
                Ok(Some(row)) => {
                    let cells = row.cells.iter().map(|cell| readable(cell).into_owned()).collect();
                    let (filled, blank) = (row.filled(), row.cells.get(0) == Some(b""));
                    // pandas and R leave the corner above their index empty.
                    let corner = blank && filled > 0 && filled + 1 == row.cells.len();
                    let filled = filled + usize::from(corner);
                    rows.push(Line { cells, filled, end: row.span.end });
                }
                other => {
                    fault = other.err();
                    break;
                }
            }
        }
        let content = rows.iter().filter(|row| row.filled > 0 && !row.is_comment());
        let mut widths: Vec<usize> = content.map(|row| row.cells.len()).collect();
        widths.sort_unstable();
        let commonest = widths.chunk_by(usize::eq).max_by_key(|same| same.len());
        let (width, regular_rows) = commonest.map_or((1, 0), |same| (same[0], same.len()));
        Self { separator, rows, width, regular_rows, fault }
    }

    fn merit(&self, name: &str) -> (bool, bool, usize, usize) {
        let named = self.named_row(name).map(|row| self.rows[row].cells.len());
        let split = named.unwrap_or(self.width) > 1;
        (named.is_some(), split, self.regular_rows, self.width)
    }

    /// The header row among those that hold `name`. Titles and comments may stand above it, but a
    /// row that directly follows a full one is data.
    fn named_row(&self, name: &str) -> Option<usize> {
        let is_full = |row: &Line| row.filled >= self.width.max(2) && !row.is_comment();
        let is_title = |row: &Line| row.filled == 1 && self.width > 2;
        let first_data =
            self.rows.windows(2).position(|pair| is_full(&pair[0]) && pair[1].filled > 0);
        let top = &self.rows[..first_data.map_or(self.rows.len(), |full| full + 1)];
        // A number is a likely value too, so it is a name only in the likeliest header.
        let may_name = |row| name.parse::<usize>().is_err() || row == self.likeliest_header();
        let named =
            || (0..top.len()).filter(|&row| may_name(row) && !top[row].columns(name).is_empty());
        let likely = |&row: &usize| !is_title(&top[row]) && !top[row].is_comment();
        named().find(likely).or_else(|| named().next_back())
    }

    fn likeliest_header(&self) -> usize {
        let likely = |row: &Line| {
            !row.is_comment()
                && row.cells.len() + 1 >= self.width
                && row.filled >= self.width.min(2)
        };
        self.rows.iter().position(likely).unwrap_or(0)
    }

    /// The header row and the column in it, by name or else by number.
    fn locate(&self, name: &str) -> Result<(usize, usize), String> {
        if let Some(row) = self.named_row(name) {
            return match self.rows[row].columns(name)[..] {
                [first, second, ..] => Err(format!(
                    "columns {} and {} are both called {name:?}; give --by the number of one",
                    first + 1,
                    second + 1
                )),
                ref only => Ok((row, only[0])),
            };
        }
        let row = self.likeliest_header();
        let cells = self.rows.get(row).map_or(&[][..], |row| &row.cells);
        match name.parse::<usize>() {
            Ok(number) if (1..=cells.len()).contains(&number) => Ok((row, number - 1)),
            _ => Err(self.fault.clone().unwrap_or_else(|| no_such_column(name, cells))),
        }
    }

    fn header(&self, text: &[u8], row: usize, column: usize) -> Header {
        let Line { cells, end, .. } = &self.rows[row];
        let mut notes = Vec::new();
        if row > 0 {
            notes.push(format!("the header is row {}; what is above it stays there", row + 1));
        }
        if cells[column].trim().parse::<f64>().is_ok() {
            notes.push(format!("row {} stays on top as the header; -k sorts all rows", row + 1));
        }
        let below = || self.rows[row + 1..].iter().filter(|row| row.filled > 0);
        let row_names = below().all(|row| row.cells.len() == cells.len() + 1)
            && below().any(|row| row.cells.last().is_some_and(|last| !last.is_empty()));
        if row_names {
            notes.push("the header is one cell short, so the first column is row names".into());
        }
        let line_end: &[u8] = match text[..*end] {
            [.., b'\r', b'\n'] => b"\r\n",
            [.., b'\r'] => b"\r",
            _ => b"\n",
        };
        Header {
            separator: self.separator,
            column: column + usize::from(row_names),
            end: *end,
            line_end: line_end.to_vec(),
            notes,
            width: cells.len() + usize::from(row_names),
        }
    }
}

fn no_such_column(name: &str, cells: &[String]) -> String {
    let shown = |cell: &String| format!("{:?}", cell.chars().take(60).collect::<String>());
    let mut names: Vec<String> = cells.iter().take(40).map(shown).collect();
    if cells.len() > names.len() {
        names.push("...".into());
    }
    let hint = if cells.len() == 1 { " (-t sets the separator)" } else { "" };
    format!("no column is called {name:?}; the header has {}{hint}", names.join(", "))
}
