//! `proctor run`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::slice;

use proctor_worker::DevnetConfig;
use proctor_workloads::wasm::{Assurance, Job, Outline, Wasm};
use proctor_workloads::{Destination, Error, Layout, Plan, Workload};

use crate::exit::bad_input;
use crate::job::{self, JobArgs};
use crate::side_file::probe_side_file;
use crate::terminal::count;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The job file, which names the inputs and the WASI programs
    #[arg(value_name = "JOB.toml")]
    file: PathBuf,
    /// The folder for the results [default: standard output, if there is one result]
    #[arg(short, long, value_name = "DIR", conflicts_with = "target")]
    output: Option<PathBuf>,
    /// Print the plan and the risk that remains, and run nothing
    #[arg(long)]
    dry_run: bool,
    /// Write the graph for Graphviz; - is standard output
    #[arg(long, value_name = "FILE")]
    dot: Option<PathBuf>,
    /// The share of liars that lists must withstand, under 0.5 [default: 0.1, or --byzantine]
    #[arg(long, value_name = "B", allow_negative_numbers = true, help_heading = "Schedule")]
    tolerate: Option<f64>,
    /// The accepted chance of any wrong result or false failure in the job [default: 1e-6]
    #[arg(long, value_name = "R", allow_negative_numbers = true, help_heading = "Schedule")]
    risk: Option<f64>,
    #[command(flatten)]
    job: JobArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let layout = args.job.layout();
    if layout.parts.is_some() {
        return Err(bad_input("--parts does not apply to `run`: the job file sets the tasks"));
    }
    let dot_on_stdout = args.dot.as_deref() == Some(Path::new("-"));
    if dot_on_stdout && !args.dry_run {
        return Err(bad_input("--dot - needs --dry-run, or else the name of a file"));
    }
    let planned = Planned::new(&args, &layout)?;
    if let Some(path) = &args.dot {
        let dot = planned.workload.dot(&planned.plan.graph)?;
        let place =
            if dot_on_stdout { Destination::Stdout } else { Destination::Path(path.clone()) };
        probe_side_file("--dot", path, [&args.file])?;
        place.write(|out| out.write_all(dot.as_bytes()))?;
    }
    if args.dry_run {
        planned.plan.notes.iter().for_each(|note| say!("note: {note}"));
        let text = if dot_on_stdout { String::new() } else { planned.describe() };
        return Ok(std::io::stdout().write_all(text.as_bytes())?);
    }
    let destination = args.output.clone().map_or(Destination::Stdout, Destination::Path);
    if args.job.target.is_none() {
        planned.workload.probe(&destination)?;
    }
    job::run(&args.job, slice::from_ref(&args.file), destination, |_| Ok(planned.finish(&args.job)))
}

struct Planned {
    plan: Plan,
    workload: Wasm,
    assurance: Assurance,
    outline: Outline,
}

impl Planned {
    fn new(args: &Args, layout: &Layout) -> Result<Self, Error> {
        let mut assurance = Assurance::default();
        let byzantine = args.job.devnet().map(|devnet| devnet.byzantine).filter(|it| *it < 0.5);
        assurance.tolerate =
            args.tolerate.unwrap_or(assurance.tolerate.max(byzantine.unwrap_or(0.0)));
        assurance.risk = args.risk.unwrap_or(assurance.risk);
        let plan = Wasm::plan((Job::read(&args.file)?, assurance), layout)?;
        let workload = Wasm::open(&plan.spec)?;
        let outline = workload.outline(&plan, &assurance)?;
        Ok(Self { plan, workload, assurance, outline })
    }

    /// The plan to submit, with a note wherever the user's flags give up the promise.
    fn finish(mut self, job: &JobArgs) -> Plan {
        if self.outline.risk > self.assurance.risk {
            let note = format!("with these --relays the risk is {}", self.risk());
            self.plan.notes.push(note);
        }
        let Some(mut devnet) = job.devnet() else { return self.plan };
        if job.sizes_itself() {
            devnet.workers = self.pool_for(&devnet);
            self.plan.min_claimants = devnet.workers;
        }
        if !self.tolerates(&devnet) {
            self.plan.notes.push(format!(
                "{} of {} lie, which is more than --tolerate {}: they may get a wrong result \
                 through, or keep the job from finishing",
                devnet.liars(),
                count(devnet.workers, "worker"),
                self.assurance.tolerate
            ));
        }
        self.plan
    }

    /// Enough workers that the devnet's liars cannot crowd the lists, and a few more if rounding to
    /// whole liars would take their share past the tolerated one.
    fn pool_for(&self, devnet: &DevnetConfig) -> u32 {
        let mut expected = self.assurance;
        expected.tolerate = expected.tolerate.min(devnet.byzantine);
        let ample = expected.ample_workers(self.outline.list_members);
        let least = ample.max(self.plan.min_claimants).max(devnet.workers);
        let mut grown = devnet.clone();
        let fits = |workers: &u32| {
            grown.workers = *workers;
            self.tolerates(&grown)
        };
        (least..least.saturating_add(10)).find(fits).unwrap_or(least)
    }

    fn tolerates(&self, devnet: &DevnetConfig) -> bool {
        f64::from(devnet.liars()) / f64::from(devnet.workers.max(1)) <= self.assurance.tolerate
    }

    fn describe(&self) -> String {
        let Self { plan, assurance, outline, .. } = self;
        let mut tasks = count(outline.tasks, "task");
        if outline.added_relays > 0 {
            tasks += &format!(" and {}", count(outline.added_relays, "relay"));
        }
        let mut workers = format!("at least {}", plan.min_claimants);
        let ample = assurance.ample_workers(outline.list_members);
        if ample > plan.min_claimants {
            workers += &format!("; with fewer than {ample}, liars can make lists slow");
        }
        let (executions, checks) = (outline.executions, outline.checks);
        [
            format!("Graph    {tasks}, span {}\n", outline.span),
            format!(
                "Work     {} and {} if nobody lies\n",
                count(executions, "execution"),
                count(checks, "check")
            ),
            format!("Lists    up to {}\n", count(outline.list_members - 1, "relay")),
            format!("Workers  {workers}\n"),
            format!("Risk     {}\n", self.risk()),
        ]
        .concat()
    }

    /// The bound in words, rounded up so that it stays one.
    fn risk(&self) -> String {
        let percent = (self.assurance.tolerate * 1e6).round() / 1e4;
        let bound = match self.outline.risk {
            1.0.. => "unbounded".into(),
            ..1e-300 => "none".into(),
            risk => {
                let unit = 10_f64.powf(risk.log10().floor() - 1.0);
                format!("at most {:.1e}", (risk / unit).ceil() * unit)
            }
        };
        format!("{bound} if up to {percent}% of the workers lie")
    }
}
