//! `proctor audit`: checks a chain from its log alone.

mod ballot;
mod schedule;
mod source;
mod summary;
mod votes;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use proctor_chain_sim::{Audit, Chain, Executed, LOG_FILE, Verdict};
use proctor_contract::{Digest, JobId};
use proctor_node::HtmlReport;
use proctor_workloads::Destination;

use self::schedule::Schedule;
use self::source::{Opened, Source};
use self::summary::Summary;
use crate::exit::bad_input;
use crate::process;
use crate::side_file::probe_side_file;
use crate::terminal::count;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A node's folder, its chain.log, or the address of a running node
    #[arg(value_name = "DIR|FILE|URL")]
    chain: PathBuf,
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
    let (verdict, audit) = process::block_on(check(&args, |executed, chain| {
        schedule.iter_mut().for_each(|schedule| schedule.observe(executed, chain));
        html.iter_mut().for_each(|(_, report)| report.observe(executed, chain));
    }))?;
    let written = html.iter().try_for_each(|(file, report)| {
        file.write(|out| report.write(&verdict, audit.as_ref(), out))
    });
    let summary = Summary::new(&verdict, audit.as_ref(), schedule.as_ref());
    let printed = summary.print(args.json);
    if let (Err(error), false) = (&written, verdict.ok) {
        say!("error: {error}");
    }
    // A failed audit comes first: a reader that has closed its pipe must not make it a success.
    if let Some(violation) = verdict.violation.clone() {
        return Err(violation).context(format!("{} fails its audit", args.chain.display()));
    }
    if let Some(job) = args.job.filter(|job| !(1..=verdict.jobs).contains(&job.0)) {
        let jobs = count(verdict.jobs, "job");
        return Err(bad_input(format!("there is no job {job}: the chain has {jobs}")));
    }
    written?;
    Ok(printed?)
}

/// There is no [`Audit`] if the log is at fault before its first block.
async fn check(
    args: &Args,
    mut observe: impl FnMut(&Executed, &Chain),
) -> anyhow::Result<(Verdict, Option<Audit>)> {
    let (mut source, mut audit) = match Source::open(&args.chain).await? {
        Opened::Chain(source, audit) => (source, *audit),
        Opened::Refused(verdict) => return Ok((verdict, None)),
    };
    args.genesis.into_iter().for_each(|id| audit.require_genesis(id));
    args.head.into_iter().for_each(|hash| audit.require_head(hash));

    let style = ProgressStyle::with_template("{spinner} {human_pos} transactions checked")?;
    let bar =
        ProgressBar::no_length().with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
    let caught_up = source.catch_up(&mut audit, |executed, chain| {
        bar.set_position(executed.head.transactions);
        observe(executed, chain);
    });
    caught_up.await?;
    drop(bar);

    if args.follow {
        // Until now Ctrl-C has ended the process at once, as there was no verdict to give.
        let interrupted = process::interrupted()?;
        tokio::select! {
            followed = follow(&mut source, &mut audit, observe, args.json) => followed?,
            () = interrupted => {}
        }
    }
    Ok((audit.verdict(), Some(audit)))
}

/// Returns when the audit has failed for good.
async fn follow(
    source: &mut Source,
    audit: &mut Audit,
    mut observe: impl FnMut(&Executed, &Chain),
    json: bool,
) -> anyhow::Result<()> {
    let mut told = None;
    loop {
        let mut verdict = audit.verdict();
        if audit.violation().is_some() || !(verdict.ok || audit.ends_torn()) {
            return Ok(());
        }
        // A record that is still being written is no fault of the blocks before it.
        (verdict.ok, verdict.violation) = (true, None);
        if told.replace(verdict.blocks) != Some(verdict.blocks) {
            writeln!(io::stdout(), "{}", summary::progress(&verdict, json)?)?;
        }
        source.follow(audit, &mut observe).await?;
    }
}
