//! `proctor sort`: GNU sort's flags, and tables by column.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory};
use proctor::workloads::sort::{Decimal, Key, Modifiers, Options};
use proctor::{Destination, Job};

use crate::exit::bad_input;
use crate::job::{JobArgs, ResultPlace};

const EXAMPLES: &str = "\
Examples:
  proctor sort words.txt
  proctor sort -t: -k3,3n /etc/passwd
  proctor sort sales.csv --by price -nr -o dearest.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, disable_help_flag = true, args_override_self = true)]
#[command(mut_arg("key", |submitters| submitters.long("submitter-key").hide(true)))]
pub(crate) struct Args {
    /// The files to sort together; none, or `-`, is standard input
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    pub(crate) files: Vec<PathBuf>,
    /// Write to this file, which may be an input [default: standard output]
    #[arg(short, long, value_name = "OUT", conflicts_with = "target")]
    output: Option<PathBuf>,
    /// Sort by a key, F[.C][OPTS][,F[.C][OPTS]], as in 2,2n; may be repeated. With the name of a
    /// file in its place: the submitter's key, as for any job
    #[arg(short, long = "key", value_name = "KEY", value_parser = either_key())]
    keys: Vec<EitherKey>,
    /// The byte between fields [default: blanks, or what a table uses]
    #[arg(short = 't', long, value_name = "CHAR", value_parser = separator())]
    field_separator: Option<u8>,
    /// Keep lines with equal keys in their order
    #[arg(short, long)]
    stable: bool,
    /// Write only the first of the lines with equal keys
    #[arg(short, long)]
    unique: bool,
    /// Lines end with NUL
    #[arg(short, long)]
    zero_terminated: bool,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,

    /// Sort a CSV or TSV table by the column of this name or number
    #[arg(long, value_name = "COLUMN", help_heading = "Tables")]
    by: Vec<String>,
    /// The decimal mark of that column, point or comma [default: inferred]
    #[arg(long, value_name = "MARK", help_heading = "Tables")]
    decimal: Option<Decimal>,

    #[command(flatten, next_help_heading = "Order")]
    order: OrderArgs,
    #[command(flatten)]
    lacking: Lacking,
    #[command(flatten)]
    job: JobArgs,
}

/// GNU sort and Proctor's jobs both have a `--key`.
#[derive(Clone)]
enum EitherKey {
    Field(Key),
    Submitter(PathBuf),
}

fn either_key() -> impl TypedValueParser<Value = EitherKey> {
    OsStringValueParser::new().try_map(|text| match text.to_string_lossy().parse() {
        Ok(field) => Ok(EitherKey::Field(field)),
        Err(_) if Path::new(&text).exists() => Ok(EitherKey::Submitter(text.into())),
        Err(cause) => Err(format!("{cause}; nor is there a submitter's key file of this name")),
    })
}

#[derive(clap::Args)]
struct OrderArgs {
    /// Compare as numbers
    #[arg(short, long, alias = "numeric")]
    numeric_sort: bool,
    /// Put the greatest first
    #[arg(short, long)]
    reverse: bool,
    /// Compare as sizes, such as 2K and 1G
    #[arg(short, long)]
    human_numeric_sort: bool,
    /// Compare as months, JAN to DEC
    #[arg(short = 'M', long)]
    month_sort: bool,
    /// Compare as versions, so that 1.9 comes before 1.10
    #[arg(short = 'V', long)]
    version_sort: bool,
    /// Ignore letter case
    #[arg(short = 'f', long)]
    ignore_case: bool,
    /// Ignore blanks at the start of a key
    #[arg(short = 'b', long)]
    ignore_leading_blanks: bool,
    /// Ignore all but letters, digits and blanks
    #[arg(short, long)]
    dictionary_order: bool,
    /// Ignore unprintable bytes
    #[arg(short, long)]
    ignore_nonprinting: bool,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    if asks_for_help() {
        return Ok(print_help()?);
    }
    for key in &args.keys {
        if let EitherKey::Submitter(file) = key {
            args.job.key = Some(file.clone());
        }
    }
    let output = args.output.clone().filter(|path| path.as_os_str() != "-");
    let destination = output.map_or(Destination::Stdout, Destination::Path);
    args.job.command(&args.files, ResultPlace::Whole(&destination)).conduct(|| {
        if let Some(refusal) = &args.lacking.refusal {
            return Err(bad_input(refusal));
        }
        if args.by.len() > 1 {
            return Err(bad_input(
                "--by takes one column. It is stable, so sort by the lesser column first and then again",
            ));
        }
        Ok(args.job.submit(Job::sort_files(&args.files, args.options()), &destination))
    })
}

/// `-h` sorts sizes, but nobody who gives it alone at a terminal means to type them in.
fn asks_for_help() -> bool {
    std::env::args_os().skip(1).eq(["sort", "-h"]) && io::stdin().is_terminal()
}

fn print_help() -> io::Result<()> {
    let mut proctor = crate::Cli::command();
    proctor.build();
    proctor.find_subcommand_mut("sort").map_or(Ok(()), Command::print_help)
}

impl Args {
    fn options(&self) -> Options {
        let mut options = Options::default();
        options.keys.extend(self.keys.iter().filter_map(|key| match key {
            EitherKey::Field(key) => Some(*key),
            EitherKey::Submitter(_) => None,
        }));
        options.modifiers = self.order.modifiers();
        options.separator = self.field_separator;
        options.stable = self.stable;
        options.unique = self.unique;
        options.zero_terminated = self.zero_terminated;
        options.column = self.by.first().cloned();
        options.decimal = self.decimal;
        options
    }
}

impl OrderArgs {
    fn modifiers(&self) -> Modifiers {
        let mut modifiers = Modifiers::default();
        modifiers.numeric = self.numeric_sort;
        modifiers.reverse = self.reverse;
        modifiers.human_numeric = self.human_numeric_sort;
        modifiers.month = self.month_sort;
        modifiers.version = self.version_sort;
        modifiers.fold_case = self.ignore_case;
        modifiers.skip_blanks = self.ignore_leading_blanks;
        modifiers.dictionary = self.dictionary_order;
        modifiers.printable = self.ignore_nonprinting;
        modifiers
    }
}

fn separator() -> impl TypedValueParser<Value = u8> {
    // clap takes the sign in `-t=` for its own, and passes on an empty value.
    let is_equals_sign = || {
        let mut words = std::env::args_os().filter_map(|word| word.into_string().ok());
        words.any(|word| word.starts_with('-') && word.ends_with("t="))
    };
    OsStringValueParser::new().try_map(move |text| match text.as_encoded_bytes() {
        [] if is_equals_sign() => Ok(b'='),
        [byte] => Ok(*byte),
        br"\0" => Ok(0),
        br"\t" => Ok(b'\t'),
        _ => Err(r"expected one byte, \t or \0"),
    })
}

/// The flags of GNU sort that we lack: letters, name, and what to do instead.
const LACKING: [(&[char], &str, &str); 13] = [
    (&['c', 'C'], "check", "sort the file and compare the result with it"),
    (&['g'], "general-numeric-sort", "-n reads decimals, and with --by also exponents"),
    (&['m'], "merge", "sorted files give the same result without it"),
    (&['R'], "random-sort", "shuf shuffles lines"),
    (&['S'], "buffer-size", "leave it out, as the data is held in memory"),
    (&['T'], "temporary-directory", "leave it out, as the data is held in memory"),
    (&[], "batch-size", "leave it out, as the data is held in memory"),
    (&[], "compress-program", "leave it out, as the data is held in memory"),
    (&[], "debug", "--verbose logs what the job does"),
    (&[], "files0-from", "name the files as arguments"),
    (&[], "parallel", "--workers and --parts share out the work"),
    (&[], "random-source", "shuf shuffles lines"),
    (&[], "sort", "use -n, -h, -M or -V"),
];

/// Knows those flags, so that they are refused with a reason and not taken for typing errors.
struct Lacking {
    refusal: Option<String>,
}

impl clap::Args for Lacking {
    fn augment_args(command: Command) -> Command {
        command.args(LACKING.map(|(letters, name, _)| {
            let flag = Arg::new(name).long(name).num_args(0..=1).hide(true);
            flag.short(letters.first().copied()).short_aliases(letters.iter().skip(1).copied())
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Lacking {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = LACKING.iter().find(|(_, name, _)| matches.contains_id(name));
        let refusal = given.map(|(letters, name, advice)| {
            let letters: String = letters.iter().map(|letter| format!("-{letter}, ")).collect();
            format!("{letters}--{name}: not supported; {advice}")
        });
        Ok(Self { refusal })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}
