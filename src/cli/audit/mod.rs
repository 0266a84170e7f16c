//! `proctor audit`: checks a chain from its log alone.

mod ballot;
mod schedule;
mod summary;
mod votes;

use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use proctor::chain::{Audit, Chain, Executed, LOG_FILE};
use proctor::contract::{Digest, JobId};
use proctor::node::HtmlReport;
use proctor::{Auditor, Destination};

use self::schedule::Schedule;
use self::summary::Summary;
use crate::exit::bad_input;
use crate::process;
use crate::side_file::probe_side_file;
use crate::terminal::count;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A node's folder, its chain.log, or the address of a running node
    #[arg(value_name = "DIR|FILE|URL")]
    pub(crate) chain: PathBuf,
    /// Fail unless the chain holds the block with this hash, which shows a cut-off log
    #[arg(long, value_name = "HASH")]
    head: Option<Digest>,
    /// Fail unless the chain has this id
    #[arg(long, value_name = "HASH")]
    genesis: Option<Digest>,
    /// Also print this job's schedule
    #[arg(long, value_name = "JOB")]
    job: Option<JobId>,
    /// Also write the explorer's views and the verdict to this file, which works offline
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Keep checking new blocks, until one breaks a rule or Ctrl-C
    #[arg(long)]
    follow: bool,
    /// Print JSON; with --follow, a line whenever the chain has grown
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut schedule = args.job.map(Schedule::new);
    let logs = [args.chain.clone(), args.chain.join(LOG_FILE)];
    args.html.iter().try_for_each(|file| probe_side_file("--html", file, &logs))?;
    let mut html =
        args.html.clone().map(|file| (Destination::Path(file), HtmlReport::new(args.job)));
    let auditor = process::block_on(check(&args, |executed, chain| {
        schedule.iter_mut().for_each(|schedule| schedule.observe(executed, chain));
        html.iter_mut().for_each(|(_, report)| report.observe(executed, chain));
    }))?;
    let (verdict, audit) = (auditor.verdict(), auditor.state());
    let written = html
        .iter()
        .try_for_each(|(file, report)| file.write(|out| report.write(&verdict, audit, out)));
    let summary = Summary::new(&verdict, audit, schedule.as_ref());
    let printed = summary.print(args.json);
    if let (Err(error), false) = (&written, verdict.ok) {
        say!("error: {error}");
    }
    // A failed audit comes first: a reader that has closed its pipe must not make it a success.
    auditor.passed()?;
    if let Some(job) = args.job.filter(|job| !(1..=verdict.jobs).contains(&job.0)) {
        let jobs = count(verdict.jobs, "job");
        return Err(bad_input(format!("there is no job {job}: the chain has {jobs}")));
    }
    written?;
    Ok(printed?)
}

async fn check(args: &Args, mut observe: impl FnMut(&Executed, &Chain)) -> anyhow::Result<Auditor> {
    let mut auditor = Auditor::open(&args.chain).await?;
    args.genesis.into_iter().for_each(|id| auditor.require_genesis(id));
    args.head.into_iter().for_each(|hash| auditor.require_head(hash));

    let style = ProgressStyle::with_template("{spinner} {human_pos} transactions checked")?;
    let bar =
        ProgressBar::no_length().with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
    let caught_up = auditor.catch_up(|executed, chain| {
        bar.set_position(executed.head.transactions);
        observe(executed, chain);
    });
    caught_up.await?;
    drop(bar);

    if args.follow {
        // Until now Ctrl-C has ended the process at once, as there was no verdict to give.
        let interrupted = process::interrupted()?;
        tokio::select! {
            followed = follow(&mut auditor, observe, args.json) => followed?,
            () = interrupted => {}
        }
    }
    Ok(auditor)
}

/// Returns when the audit has failed for good.
async fn follow(
    auditor: &mut Auditor,
    mut observe: impl FnMut(&Executed, &Chain),
    json: bool,
) -> anyhow::Result<()> {
    let mut told = None;
    loop {
        let mut verdict = auditor.verdict();
        let may_pass = |it: &Audit| it.violation().is_none() && (verdict.ok || it.ends_torn());
        if !auditor.state().is_some_and(may_pass) {
            return Ok(());
        }
        // A record that is still being written is no fault of the blocks before it.
        (verdict.ok, verdict.violation) = (true, None);
        if told.replace(verdict.blocks) != Some(verdict.blocks) {
            writeln!(io::stdout(), "{}", summary::progress(&verdict, json)?)?;
        }
        auditor.follow(&mut observe).await?;
    }
}
