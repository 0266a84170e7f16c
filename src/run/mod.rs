//! `proctor run`.

mod planned;
mod rounds;

use std::io::Write;
use std::path::{Path, PathBuf};

use proctor_workloads::wasm::{Assurance, Job, RoundOptions};
use proctor_workloads::{Destination, Journal, Layout};

use self::planned::Planned;
use crate::exit::bad_input;
use crate::job::{self, JobArgs, Session};
use crate::journal::JournalPlace;
use crate::process::share_code_cache;
use crate::side_file::{is_same_place, probe_side_file};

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
    #[arg(long, value_name = "SIZE", value_parser = crate::worker::size, requires = "events")]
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
    fn assurance(&self) -> Assurance {
        let mut assurance = Assurance::default();
        let byzantine = self.job.devnet().map(|devnet| devnet.byzantine).filter(|it| *it < 0.5);
        assurance.tolerate =
            self.tolerate.unwrap_or(assurance.tolerate.max(byzantine.unwrap_or(0.0)));
        assurance.risk = self.risk.unwrap_or(assurance.risk);
        assurance.liars = self.liars;
        assurance
    }

    /// The network as the planner is to see it. A devnet's liars raise only the default bound.
    fn assume(&self, layout: &Layout) -> Layout {
        let mut assumed = *layout;
        if let Some(census) = assumed.census.as_mut().filter(|_| self.tolerate.is_some()) {
            census.known_liars = 0;
        }
        assumed
    }

    fn options(&self) -> RoundOptions {
        let mut options = RoundOptions::default();
        options.keeps_going = self.keep_going;
        options.logs.clone_from(&self.logs);
        options.inline_bytes = self.inline.unwrap_or(options.inline_bytes);
        options
    }

    fn destination(&self) -> Destination {
        self.output.clone().map_or(Destination::Stdout, Destination::Path)
    }

    fn journal(&self) -> JournalPlace {
        JournalPlace::new(&self.destination(), &self.file, "")
    }

    fn has_dot_on_stdout(&self) -> bool {
        self.dot.as_deref() == Some(Path::new("-"))
    }

    fn read(&self) -> anyhow::Result<Job> {
        if self.job.layout().parts.is_some() {
            return Err(bad_input("--parts does not apply to `run`: the job file sets the tasks"));
        }
        if self.has_dot_on_stdout() && !self.dry_run {
            return Err(bad_input("--dot - needs --dry-run, or else the name of a file"));
        }
        share_code_cache()?;
        let mut job = Job::read(&self.file)?;
        job.configure(&self.options());
        Ok(job)
    }

    /// Plans the job for the network that `layout` describes, and writes its graph if asked to.
    fn plan(&self, job: &Job, layout: &Layout) -> anyhow::Result<Planned> {
        let planned = Planned::new(self, job, layout)?;
        if let Some(path) = &self.dot {
            let dot = job.dot(&self.assurance(), &self.assume(&planned.layout))?;
            let on_stdout = self.has_dot_on_stdout();
            let place =
                if on_stdout { Destination::Stdout } else { Destination::Path(path.clone()) };
            let inputs = job.paths().filter(|input| input.file_name() == path.file_name());
            let inputs = Vec::from_iter(inputs.map(PathBuf::from));
            probe_side_file("--dot", path, inputs.iter().chain([&self.file]))?;
            place.write(|out| out.write_all(dot.as_bytes()))?;
        }
        Ok(planned)
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.dry_run {
        return dry_run(&args);
    }
    // The events replace their file, so the job's own files must be known first.
    let (job, report, destination) = (args.read(), &args.job.report, args.destination());
    let paths = job.iter().flat_map(Job::paths).filter(|path| report.may_name(path));
    let inputs = Vec::from_iter(paths.map(PathBuf::from).chain([args.file.clone()]));
    job::conduct(report, &inputs, args.job.here(&destination), |session| {
        submit(&args, job?, session)
    })
}

fn dry_run(args: &Args) -> anyhow::Result<()> {
    let job = args.read()?;
    let planned = args.plan(&job, &args.job.foresee()?)?;
    let shortage = job::shortage(&planned.plan, &planned.layout);
    planned.plan.notes.iter().chain(&shortage).for_each(|note| say!("note: {note}"));
    if args.has_dot_on_stdout() {
        return Ok(());
    }
    let mut text = planned.describe();
    if args.job.target.is_none() {
        let journal = match &args.cache {
            Some(cache) => Journal::peek(cache)?,
            None => args.journal().peek()?,
        };
        text += &planned.describe_reuse(args, &planned.rounds(args, job, journal, |_| ())?)?;
    }
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn submit(args: &Args, job: Job, session: &Session) -> anyhow::Result<()> {
    let destination = args.destination();
    if args.job.target.is_some() {
        let plan = |layout: &Layout| args.plan(&job, layout).map(|it| it.into_order(&job));
        return session.run_plan(&args.job, &destination, plan);
    }
    let planned = args.plan(&job, &session.layout(&args.job)?)?;
    job.probe(&destination)?;
    if let Some(logs) = &args.logs {
        open_logs(logs, args.output.as_deref())?;
    }
    let journal = match &args.cache {
        Some(cache) => Journal::cache(cache, args.journal().existing())?,
        None => args.journal().open()?,
    };
    // The logs or the cache may now be in the way.
    job.probe(&destination)?;
    rounds::run((args, session), (job, planned), journal, &destination)
}

/// Makes the folder for logs, so that no job is run for logs that cannot be written.
fn open_logs(logs: &Path, output: Option<&Path>) -> anyhow::Result<()> {
    if output.is_some_and(|output| is_same_place(output, logs)) {
        return Err(bad_input("--logs and -o name the same folder; logs would pass for results"));
    }
    let made = std::fs::create_dir_all(logs).and_then(|()| tempfile::tempfile_in(logs));
    let unwritable = |cause| bad_input(format!("{}: cannot hold logs: {cause}", logs.display()));
    made.map(drop).map_err(|cause| unwritable(cause.kind()))
}
