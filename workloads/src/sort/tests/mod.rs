//! Whole jobs, run in one thread with every edge checked.

mod gnu;
mod hostile;
mod lies;
mod network;
mod tables;

use std::path::Path;

use bytes::Bytes;
use proctor_contract::{Input, Kind, Slot};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::{Options, Request, Sort};
use crate::{Context, Destination, Layout, Outcome, Outputs, Plan, Workload};

fn seed() -> u64 {
    let seed = std::env::var("PROCTOR_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("PROCTOR_SEED={seed}");
    seed
}

fn layout(blocks: u32, relays: u16) -> Layout {
    Layout { parts: Some(blocks), relays: Some(relays), ..Layout::default() }
}

/// Options from flags as `sort` takes them, with `--by` as `-c`.
fn options(flags: &[impl AsRef<str>]) -> Options {
    let mut options = Options::default();
    let mut words = flags.iter().map(AsRef::as_ref);
    while let Some(word) = words.next() {
        for letter in word.chars().skip(1) {
            match letter {
                'c' => options.column = words.next().map(str::to_owned),
                'k' => options.keys.push(words.next().unwrap().parse().unwrap()),
                't' => options.separator = words.next().unwrap().bytes().next(),
                's' => options.stable = true,
                'u' => options.unique = true,
                'z' => options.zero_terminated = true,
                _ => options.modifiers.set(letter).unwrap(),
            }
        }
    }
    options
}

fn request(data: &[u8], flags: &[&str]) -> Request {
    Request::from_bytes(Path::new("data"), data.to_vec(), &options(flags))
        .unwrap()
        .with_seed(seed())
}

/// `count` lines of eight digits.
fn random_lines(count: usize) -> Vec<u8> {
    let mut rng = SmallRng::seed_from_u64(seed());
    let mut line = || format!("{:08}\n", rng.random_range(0..100_000_000)).into_bytes();
    (0..count).flat_map(|_| line()).collect()
}

/// A job after honest workers have run it.
struct Job {
    plan: Plan,
    sort: Sort,
    outputs: Outputs,
}

impl Job {
    fn run(request: Request, layout: &Layout) -> Self {
        let plan = Sort::plan(request, layout).unwrap();
        let mut job = Self { sort: Sort::open(&plan.spec).unwrap(), plan, outputs: Outputs::new() };
        for step in job.steps() {
            let inputs = job.inputs(step);
            let Outcome::Done(outputs) = job.sort.run(step, &inputs, &Context::default()).unwrap()
            else {
                panic!("step {step} failed");
            };
            let kind = Kind::Merge { outputs: outputs.len() as u8 };
            assert_eq!(job.plan.graph.tasks[step as usize].kind, kind);
            assert_eq!(size_bytes(&inputs), size_bytes(&outputs));
            assert!(size_bytes(&inputs) <= job.plan.task_input_bytes);
            for (port, output) in (0..).zip(outputs) {
                assert!(job.accepts(Slot { step, port }, &output), "step {step}, port {port}");
                assert!(output.len() as u64 <= job.plan.max_output_bytes);
                job.outputs.insert(Slot { step, port }, output);
            }
        }
        job
    }

    fn steps(&self) -> Vec<u32> {
        let computing = self.plan.graph.tasks.iter().filter(|task| task.kind != Kind::Relay);
        computing.map(|task| task.step).collect()
    }

    fn inputs(&self, step: u32) -> Vec<Bytes> {
        let fetch = |input: &Input| match *input {
            Input::Source { index } => self.plan.inputs[index as usize].clone(),
            Input::Output { task, port } => self.outputs[&Slot { step: task.0, port }].clone(),
            _ => unreachable!(),
        };
        self.plan.graph.tasks[step as usize].inputs.iter().map(fetch).collect()
    }

    fn accepts(&self, slot: Slot, output: &[u8]) -> bool {
        self.sort.check(slot, &Bytes::copy_from_slice(output), &Context::default()).unwrap()
    }

    fn result(&self) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("sorted");
        self.sort.assemble(self.outputs.clone(), &Destination::Path(path.clone())).unwrap();
        std::fs::read(path).unwrap()
    }
}

fn size_bytes(blobs: &[Bytes]) -> u64 {
    blobs.iter().map(|blob| blob.len() as u64).sum()
}

/// A public file, or nothing if those are not at hand.
fn public_data(name: &str) -> Option<std::path::PathBuf> {
    let folder = std::env::var_os("PROCTOR_DATA");
    if folder.is_none() {
        eprintln!("skipped: PROCTOR_DATA is not set");
    }
    Some(Path::new(&folder?).join(name))
}
