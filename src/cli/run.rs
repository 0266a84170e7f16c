//! `proctor run`.

use std::io::Write;
use std::path::{Path, PathBuf};

use proctor::internal::size;
use proctor::{Destination, Files, Job, JobFile};

use crate::exit::bad_input;
use crate::job::{JobArgs, ResultPlace};
use crate::side_file::probe_side_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The job file, which names the inputs and the WASI programs
    #[arg(value_name = "JOB.toml")]
    file: PathBuf,
    /// The folder for the results [default: standard output, if there is one result]
    #[arg(short, long, value_name = "DIR", conflicts_with = "target")]
    output: Option<PathBuf>,
    /// Write each task's stderr there, and the stdout of one that failed or has output_dir
    #[arg(long, value_name = "DIR", conflicts_with = "target")]
    logs: Option<PathBuf>,
    /// Let a failed task stop only what depends on it, and write the other results
    #[arg(long, conflicts_with = "target")]
    keep_going: bool,
    /// Keep results in this folder, and run no task whose result it holds
    #[arg(long, value_name = "DIR", conflicts_with = "target")]
    cache: Option<PathBuf>,
    /// The largest result that --events includes [default: 64KiB]
    #[arg(long, value_name = "SIZE", value_parser = size, requires = "events")]
    inline: Option<u64>,
    /// Print the plan and what it promises, and run nothing
    #[arg(long, conflicts_with = "events")]
    dry_run: bool,
    /// Write the graph for Graphviz; - is standard output
    #[arg(long, value_name = "FILE")]
    dot: Option<PathBuf>,
    /// The number of lying workers to withstand; 0 runs each task once [default: a tenth of the
    /// workers, and at least 1; on a devnet at least its own liars]
    #[arg(long, value_name = "N", help_heading = "Schedule")]
    #[arg(allow_negative_numbers = true)]
    liars: Option<u32>,
    /// The same as a share of the network's workers, under 0.5; --liars overrides it
    #[arg(long, value_name = "B", allow_negative_numbers = true, help_heading = "Schedule")]
    tolerate: Option<f64>,
    /// The accepted chance of any wrong result or false failure in the job [default: 1e-6]
    #[arg(long, value_name = "R", allow_negative_numbers = true, help_heading = "Schedule")]
    risk: Option<f64>,
    #[command(flatten)]
    job: JobArgs,
}

impl Args {
    fn destination(&self) -> Destination {
        self.output.clone().map_or(Destination::Stdout, Destination::Path)
    }

    fn has_dot_on_stdout(&self) -> bool {
        self.dot.as_deref() == Some(Path::new("-"))
    }

    fn read(&self) -> anyhow::Result<JobFile> {
        if self.has_dot_on_stdout() && !self.dry_run {
            return Err(bad_input("--dot - needs --dry-run, or else the name of a file"));
        }
        let file = JobFile::read(&self.file)?.keep_going(self.keep_going);
        let file = file.liars(self.liars).tolerate(self.tolerate).risk(self.risk);
        let file = self.logs.iter().fold(file, JobFile::logs);
        let file = self.cache.iter().fold(file, JobFile::cache);
        // Without events, no result need be read back from the journal.
        let inline_bytes = if self.job.report.has_events() { self.inline } else { Some(0) };
        Ok(inline_bytes.into_iter().fold(file, JobFile::inline_bytes))
    }

    /// Fails if the graph would replace one of the job's own files.
    fn job(&self, file: JobFile) -> anyhow::Result<Job<Files>> {
        let Some(path) = &self.dot else { return Ok(Job::run(file)) };
        let inputs = file.paths().filter(|input| input.file_name() == path.file_name());
        let inputs = Vec::from_iter(inputs.map(PathBuf::from));
        probe_side_file("--dot", path, inputs.iter().chain([&self.file]))?;
        let on_stdout = self.has_dot_on_stdout();
        Ok(Job::run(file.dot(if on_stdout {
            Destination::Stdout
        } else {
            Destination::Path(path.clone())
        })))
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.dry_run {
        return dry_run(&args);
    }
    // The events replace their file, so the job's own files must be known first.
    let (file, destination) = (args.read(), args.destination());
    let paths = file.iter().flat_map(JobFile::paths).filter(|path| args.job.report.may_name(path));
    let inputs = Vec::from_iter(paths.map(PathBuf::from).chain([args.file.clone()]));
    let command = args.job.command(&inputs, ResultPlace::Tasks(&destination));
    command.conduct(|| Ok(args.job.submit(args.job(file?)?, &destination)))
}

fn dry_run(args: &Args) -> anyhow::Result<()> {
    let job = args.job.shaped(args.job(args.read()?)?, &args.destination());
    let planned = args.job.network().dry_run(job)?;
    planned.notes.iter().for_each(|note| say!("note: {note}"));
    if args.has_dot_on_stdout() {
        return Ok(());
    }
    Ok(std::io::stdout().write_all(planned.description.as_bytes())?)
}
