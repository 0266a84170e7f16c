//! Lines, logs and tables for people to read.

use std::io;

pub(crate) use proctor::internal::{bytes, count, duration, quoted};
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
