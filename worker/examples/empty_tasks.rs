//! Measures the cost of scheduling: a job of tasks that do no work, on a devnet. Prints JSON.
//!
//!     cargo run --release -p proctor-worker --example empty_tasks wide|path [TASKS] [WORKERS]
//!
//! With `--features bft`, a fourth argument is the number of validators.
//!
//! `wide` is independent tasks, and in `path` each reads the one before. Every task's output is its
//! own number, so each is a distinct blob that its reader fetches over libp2p and checks. The time
//! runs from submission to the assembled result.

use std::fs;
use std::time::Instant;

use bytes::Bytes;
use proctor_chain_sim::{Key, LOG_FILE};
use proctor_contract::{Input, Kind, Slot, Task};
use proctor_node::Client;
use proctor_worker::{Devnet, DevnetConfig, Job, JobOptions, Recipient, trial};
use proctor_workloads::{Context, Destination, Error, Layout, Outcome, Outputs, Plan, Workload};

const USAGE: &str = "usage: empty_tasks wide|path [TASKS] [WORKERS] [VALIDATORS]";

struct Empty;

impl Workload for Empty {
    /// The number of tasks, and whether they form a path.
    type Request = (u32, bool);

    fn plan((tasks, is_path): Self::Request, _: &Layout) -> Result<Plan, Error> {
        let (mut plan, mut before) = (Plan::default(), None);
        for step in 0..tasks {
            let inputs = before.map(|task| Input::Output { task, port: 0 }).into_iter().collect();
            let task = plan.graph.push(Task::new(Kind::Compute { outputs: 1 }, step, inputs));
            before = is_path.then_some(task);
        }
        plan.max_output_bytes = 4;
        Ok(plan)
    }

    fn open(_: &Bytes) -> Result<Self, Error> {
        Ok(Self)
    }

    fn run(&self, step: u32, _: &[Bytes], _: &Context) -> Result<Outcome, Error> {
        Ok(Outcome::Done(vec![step.to_le_bytes().to_vec().into()]))
    }

    fn check(&self, slot: Slot, output: &Bytes, _: &Context) -> Result<bool, Error> {
        Ok(output[..] == slot.step.to_le_bytes())
    }

    fn assemble(&self, outputs: Outputs, destination: &Destination) -> Result<(), Error> {
        destination.write(|file| outputs.values().try_for_each(|bytes| file.write_all(bytes)))
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let number = |place, default| std::env::args().nth(place).map_or(Ok(default), |n| n.parse());
    let (is_path, tasks) = match std::env::args().nth(1).as_deref() {
        Some("wide") => (false, number(2, 10_000)?),
        Some("path") => (true, number(2, 1_000)?),
        _ => return Err(USAGE.into()),
    };
    let dir = tempfile::tempdir()?;
    let result = dir.path().join("result");
    let mut config = DevnetConfig::new(dir.path());
    config.workers = number(3, config.workers)?;
    config.validators = number(4, 1)?.try_into()?;
    let mut options = JobOptions::new(Recipient::Here(Destination::Path(result.clone())));
    trial::use_workload::<Empty>(&mut config, &mut options);
    let (devnet, key) = (Devnet::start(config).await?, Key::generate());
    let client = Client::connect(&[devnet.url().to_owned()], key.clone()).await?;

    let began = Instant::now();
    let plan = Empty::plan((tasks, is_path), &Layout::default())?;
    let mut job = Job::submit(&client, &key, plan, options).await?;
    job.wait().await?;
    let seconds = began.elapsed().as_secs_f64();

    let finals = if is_path { tasks - 1..tasks } else { 0..tasks };
    if !fs::read(result)?.into_iter().eq(finals.flat_map(u32::to_le_bytes)) {
        return Err("the result is wrong".into());
    }
    let assignments = job.summary().map_or(0, |summary| summary.tally.assignments);
    let blocks = devnet.shutdown().await?.height;
    let chain_bytes = fs::metadata(dir.path().join(LOG_FILE))?.len();
    let count = f64::from(tasks);
    let figures = serde_json::json!({
        "tasks": tasks,
        "assignments": assignments,
        "blocks": blocks,
        "seconds": seconds,
        "tasks_per_s": count / seconds,
        "ms_per_task": 1e3 * seconds / count,
        "chain_bytes": chain_bytes,
        "chain_bytes_per_task": chain_bytes as f64 / count,
    });
    println!("{figures}");
    Ok(())
}
