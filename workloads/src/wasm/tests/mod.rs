//! The workload through its public interface, with no network.

mod admission;
mod bounds;
mod calls;
mod exceptions;
mod folders;
mod fuel;
mod job_file;
mod limits;
mod logs;
pub(super) mod properties;
mod results;
mod rounds;
mod shortcuts;
mod system;
mod trust;
mod unmetered;
mod versions;

use std::fs;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use proctor_contract::{Input, Slot, TaskId};
use tempfile::TempDir;

use super::{Assurance, Job, Wasm};
use crate::{Context, Error, Layout, Outcome, Outputs, Plan, Workload};

/// A command with one page of memory. `$say` writes bytes and `$out` writes a number to stdout.
fn module(declarations: &str, body: &str) -> String {
    format!(
        r#"(module
        (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
        (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
        {declarations}
        (memory (export "memory") 1)
        (func $say (param $fd i32) (param $at i32) (param $length i32)
            (i32.store (i32.const 0) (local.get $at))
            (i32.store (i32.const 4) (local.get $length))
            (drop (call $write (local.get $fd) (i32.const 0) (i32.const 1) (i32.const 8))))
        (func $out (param i32)
            (i32.store (i32.const 12) (local.get 0))
            (call $say (i32.const 1) (i32.const 12) (i32.const 4)))
        (func (export "_start") {body}))"#
    )
}

fn import(name: &str, params: &str) -> String {
    format!(
        r#"(import "wasi_snapshot_preview1" "{name}" (func ${name} (param {params}) (result i32)))"#
    )
}

/// Copies stdin to stdout.
fn cat() -> String {
    module(
        "",
        "(i32.store (i32.const 0) (i32.const 16)) (i32.store (i32.const 4) (i32.const 60000))
         (drop (call $read (i32.const 0) (i32.const 0) (i32.const 1) (i32.const 8)))
         (call $say (i32.const 1) (i32.const 16) (i32.load (i32.const 8)))",
    )
}

/// Prints its arguments, each ended by a NUL.
fn echo() -> String {
    module(
        &(import("args_get", "i32 i32") + &import("args_sizes_get", "i32 i32")),
        "(drop (call $args_sizes_get (i32.const 16) (i32.const 20)))
         (drop (call $args_get (i32.const 24) (i32.const 1024)))
         (call $say (i32.const 1) (i32.const 1024) (i32.load (i32.const 20)))",
    )
}

/// A folder for a job file, which already holds `cat.wat`, `echo.wat` and `text.txt`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.with("cat.wat", cat()).with("echo.wat", echo()).with("text.txt", "some text")
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, job: impl AsRef<[u8]>) -> Result<Job, Error> {
        fs::write(self.path("job.toml"), job).unwrap();
        Job::read(&self.path("job.toml"))
    }

    fn plan(&self, job: &str) -> Planned {
        Planned::new(self.read(job).unwrap(), &Layout::default())
    }
}

struct Planned {
    plan: Plan,
    workload: Wasm,
}

impl Planned {
    fn new(job: Job, layout: &Layout) -> Self {
        let plan = Wasm::plan((job, Assurance::default()), layout).unwrap();
        Self { workload: Wasm::open(&plan.spec).unwrap(), plan }
    }

    fn example(name: &str, layout: &Layout) -> Self {
        let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples");
        Self::new(Job::read(&examples.join(name).join("job.toml")).unwrap(), layout)
    }

    /// A job of one task `t` with more keys from `keys`.
    fn single(module: &str, keys: &str) -> Self {
        Folder::new().with("t.wat", module).plan(&format!("[tasks.t]\nmodule = 't.wat'\n{keys}"))
    }

    /// Only what the task's worker may fetch.
    fn context(&self, task: usize) -> Context {
        let witnesses = self.plan.graph.tasks[task].witnesses.iter();
        let witnesses = witnesses.map(|&index| (index, self.plan.inputs[index as usize].clone()));
        Context { witnesses: witnesses.collect(), ..Context::default() }
    }

    /// Every task's ports as one honest worker would fill them, or the first failure's explanation.
    fn ports(&self) -> Result<Vec<Vec<Bytes>>, String> {
        let mut ports: Vec<Vec<Bytes>> = Vec::new();
        for (id, task) in self.plan.graph.iter() {
            let inputs = self.inputs(id, &ports);
            if task.kind.forwards() {
                ports.push(inputs);
                continue;
            }
            match self.workload.run(task.step, &inputs, &self.context(id.index())).unwrap() {
                Outcome::Done(outputs) => ports.push(outputs),
                Outcome::Failed(report) => {
                    assert!(report.len() as u64 <= self.plan.max_output_bytes);
                    return Err(self.workload.explain(task.step, Some(&report)));
                }
            }
        }
        Ok(ports)
    }

    fn inputs(&self, task: TaskId, ports: &[Vec<Bytes>]) -> Vec<Bytes> {
        let content = |input: &Input| match *input {
            Input::Source { index } => self.plan.inputs[index as usize].clone(),
            Input::Output { task, port } => ports[task.index()][port as usize].clone(),
            _ => unreachable!(),
        };
        self.plan.graph.tasks[task.index()].inputs.iter().map(content).collect()
    }

    fn outputs(&self) -> Outputs {
        let tasks = self.plan.graph.tasks.iter().zip(self.ports().unwrap());
        let computed = tasks.filter(|(task, _)| !task.kind.forwards());
        computed
            .map(|(task, ports)| (Slot { step: task.step, port: 0 }, ports[0].clone()))
            .collect()
    }

    /// The output of the last task.
    fn output(&self) -> Bytes {
        self.ports().unwrap().pop().unwrap().remove(0)
    }

    /// What the last task gave to `$out`.
    fn numbers(&self) -> Vec<u32> {
        self.output().as_chunks().0.iter().copied().map(u32::from_le_bytes).collect()
    }

    fn failure(&self) -> String {
        self.ports().unwrap_err()
    }
}
