//! `proctor matmul`.

use std::path::PathBuf;

use proctor::workloads::matrix::{Decimal, Delimiter};
use proctor::{Destination, Job, TableOptions};

use crate::job::{JobArgs, ResultPlace};

const TABLES: &str = "Tables (one value for both files, or two as in `--header yes,no`)";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The left factor: .npy, Matrix Market, or a table such as .csv or .tsv
    pub(crate) a: PathBuf,
    /// The right factor
    pub(crate) b: PathBuf,
    /// Where the product goes: .npy, .mtx, .csv or .tsv [default: CSV on standard output]
    #[arg(short, long, value_name = "C", conflicts_with = "target")]
    output: Option<PathBuf>,
    #[command(flatten, next_help_heading = TABLES)]
    tables: TableArgs,
    #[command(flatten)]
    job: JobArgs,
}

/// A setting for A and for B. What is `None` is inferred.
type PerFactor<T> = [Option<T>; 2];

#[derive(clap::Args)]
struct TableArgs {
    /// What separates cells: comma, semicolon, tab, pipe or space
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = delimiters)]
    delimiter: PerFactor<Delimiter>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK", default_value = "auto", value_parser = decimals)]
    decimal: PerFactor<Decimal>,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no", default_value = "auto", value_parser = answers)]
    header: PerFactor<bool>,
    /// Whether the first column names the rows
    #[arg(long, value_name = "yes|no", default_value = "auto", value_parser = answers)]
    index: PerFactor<bool>,
    /// Pass over this many lines at the top
    #[arg(long, value_name = "N", default_value = "0", value_parser = counts)]
    skip_lines: PerFactor<usize>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let destination = args.output.map_or(Destination::Stdout, Destination::Path);
    let [a_options, b_options] = [0, 1].map(|factor| args.tables.options(factor));
    let files = [args.a, args.b].map(|path| if path == *"-" { "/dev/stdin".into() } else { path });
    let job = Job::matmul_tables((&files[0], a_options), (&files[1], b_options));
    let command = args.job.command(&files, ResultPlace::Whole(&destination));
    command.conduct(|| Ok(args.job.submit(job, &destination)))
}

impl TableArgs {
    fn options(&self, factor: usize) -> TableOptions {
        let mut options = TableOptions::default();
        options.delimiter = self.delimiter[factor];
        options.decimal = self.decimal[factor];
        options.header = self.header[factor];
        options.index = self.index[factor];
        options.skip_lines = self.skip_lines[factor].unwrap_or(0);
        options
    }
}

fn delimiters(text: &str) -> Result<PerFactor<Delimiter>, String> {
    per_factor(text, "comma, semicolon, tab, pipe, space", |word| match word {
        "comma" | "," => Some(Delimiter::Comma),
        "semicolon" | ";" => Some(Delimiter::Semicolon),
        "tab" | "\t" | r"\t" => Some(Delimiter::Tab),
        "pipe" | "|" => Some(Delimiter::Pipe),
        "space" | " " => Some(Delimiter::Space),
        _ => None,
    })
}

fn decimals(text: &str) -> Result<PerFactor<Decimal>, String> {
    per_factor(text, "point, comma", |word| match word {
        "point" | "." => Some(Decimal::Point),
        "comma" | "," => Some(Decimal::Comma),
        _ => None,
    })
}

fn answers(text: &str) -> Result<PerFactor<bool>, String> {
    per_factor(text, "yes, no", |word| match word {
        "yes" => Some(true),
        "no" => Some(false),
        _ => None,
    })
}

fn counts(text: &str) -> Result<PerFactor<usize>, String> {
    per_factor(text, "a number of lines", |word| word.parse().ok())
}

/// Reads one value for both factors, or two around a comma.
fn per_factor<T: Copy>(
    text: &str,
    choices: &str,
    value: impl Fn(&str) -> Option<T>,
) -> Result<PerFactor<T>, String> {
    let setting = |word| if word == "auto" { Some(None) } else { value(word).map(Some) };
    let one = setting(text).map(|both| [both; 2]);
    let two = || text.split_once(',').and_then(|(a, b)| Some([setting(a)?, setting(b)?]));
    one.or_else(two).ok_or_else(|| format!("expected {choices} or auto; or two of those as A,B"))
}
