//! Words and numbers for people to read.

use std::io;
use std::path::Path;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Writes a line to stderr. Unlike `eprintln!`, it does not panic if nobody is reading.
macro_rules! say {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}

/// Logs our own crates to stderr: warnings, then with each level of `verbosity` more.
pub(crate) fn start_logging(verbosity: u8) {
    let (ours, libraries) = match verbosity {
        0 => (LevelFilter::WARN, LevelFilter::OFF),
        1 => (LevelFilter::INFO, LevelFilter::OFF),
        2 => (LevelFilter::DEBUG, LevelFilter::WARN),
        _ => (LevelFilter::TRACE, LevelFilter::DEBUG),
    };
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(verbosity > 1)
        .log_internal_errors(false);
    let filter = Targets::new().with_default(libraries).with_target("proctor", ours);
    tracing_subscriber::registry().with(lines).with(filter).init();
}

/// `1 task`, `1,200 tasks`.
pub(crate) fn count(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    let plural = match number {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{} {noun}{plural}", indicatif::HumanCount(number))
}

/// `512 B`, `1.50 MB`.
pub(crate) fn bytes(size_bytes: u64) -> String {
    indicatif::DecimalBytes(size_bytes).to_string()
}

/// `40 s`, `3 min 40 s`, `2 h 5 min`.
pub(crate) fn duration(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// Lines of aligned columns, with no newline at the end. A column of numbers is aligned right.
pub(crate) fn table<const N: usize>(
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(rows).collect();
    // Eight digits in a row are the start of a hash: long numbers have commas.
    let is_number = |cell: &str| {
        cell.split([',', '.']).all(|part| part.len() < 8 && part.parse::<u64>().is_ok())
    };
    let columns: [(usize, bool); N] = std::array::from_fn(|column| {
        let cells = rows.iter().map(|row| row[column].as_str());
        (cells.clone().map(str::len).max().unwrap_or(0), cells.skip(1).all(is_number))
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(columns).map(|(cell, (width, right))| {
            if right { format!("{cell:>width$}  ") } else { format!("{cell:<width$}  ") }
        });
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A path as a shell would need it, for a command that the user may copy.
pub(crate) fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|c| c.is_alphanumeric() || "/._-+:@,".contains(c)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
