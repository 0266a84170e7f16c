//! Stands in for a workload: says what a task makes of its inputs, in digests alone.

use proctor_contract::{Blob, Digest, Graph, Input, Kind, Origin, TaskId};

use super::ledger::Account;

/// Where the bytes behind a digest come from.
#[derive(Clone, Copy)]
enum Making {
    /// The right output.
    Right = 1,
    /// Honestly computed from wrong inputs.
    Tainted,
    /// The report of a task that truly fails.
    Report,
    /// Made up by a liar.
    Forged,
    /// Passes a Checked task's check, although no honest worker would make it.
    Variant,
}

/// A head's word on a task.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Outcome {
    /// The task's own outputs, or the report of its failure.
    pub(super) blobs: Vec<Blob>,
    pub(super) failed: bool,
}

impl Outcome {
    /// Whether one who got this outcome would let `blobs` pass for it.
    pub(super) fn allows(&self, blobs: &[Blob], failed: bool) -> bool {
        self.failed == failed && blobs.iter().map(plain).eq(self.blobs.iter().map(plain))
    }

    /// The same lie, in bytes that no other liar has.
    pub(super) fn signed_by(mut self, liar: Account) -> Self {
        let signature = (liar as u32).to_be_bytes();
        self.blobs.iter_mut().for_each(|blob| blob.digest.0[6..10].copy_from_slice(&signature));
        self
    }
}

pub(super) struct Oracle<'a> {
    pub(super) graph: &'a Graph,
    failing: Option<TaskId>,
    /// What each port of each task holds when nobody lies.
    right_ports: Vec<Box<[Blob]>>,
}

impl<'a> Oracle<'a> {
    /// The contract must have accepted `graph`, with each task's id as its step.
    pub(super) fn new(graph: &'a Graph, failing: Option<TaskId>) -> Self {
        let mut oracle = Self { graph, failing, right_ports: Vec::new() };
        for (id, task) in graph.iter() {
            let inputs: Vec<Blob> = oracle.right_inputs(id).collect();
            let mut ports = oracle.outputs(id, &inputs, Making::Right);
            ports.extend(inputs.into_iter().filter(|_| task.kind.forwards()));
            oracle.right_ports.push(ports.into());
        }
        oracle
    }

    pub(super) fn kind(&self, task: TaskId) -> Kind {
        self.graph.tasks[task.index()].kind
    }

    pub(super) fn right_ports(&self, task: TaskId) -> &[Blob] {
        &self.right_ports[task.index()]
    }

    pub(super) fn right_inputs(&self, task: TaskId) -> impl Iterator<Item = Blob> {
        self.graph.tasks[task.index()].inputs.iter().map(|input| match *input {
            Input::Source { index } => self.graph.inputs[index as usize],
            Input::Output { task, port } => self.right_ports(task)[port as usize],
            _ => unreachable!("the simulator knows every kind of input"),
        })
    }

    /// The ports of a final task that the target receives, with what they should hold.
    pub(super) fn right_results(&self, task: TaskId) -> impl Iterator<Item = (usize, Blob)> {
        let count = match self.kind(task) {
            Kind::Relay => usize::MAX,
            kind => kind.outputs() as usize,
        };
        let ports = self.right_ports(task).iter().copied().enumerate().take(count);
        ports.filter(|(_, blob)| is_computed(blob))
    }

    /// What an honest worker gets by running `task` on `inputs`.
    pub(super) fn run(&self, task: TaskId, inputs: &[Blob]) -> Outcome {
        let sound = self.right_inputs(task).eq(inputs.iter().map(plain));
        if sound && self.failing == Some(task) {
            return Outcome { blobs: vec![blob(Making::Report, task, 0, 1)], failed: true };
        }
        let making = if sound { Making::Right } else { Making::Tainted };
        Outcome { blobs: self.outputs(task, inputs, making), failed: false }
    }

    /// What `task` gives on the right inputs.
    pub(super) fn truth(&self, task: TaskId) -> Outcome {
        self.run(task, &Vec::from_iter(self.right_inputs(task)))
    }

    /// Other outputs that are as right as those of `outcome`, if the task's check leaves room.
    pub(super) fn vary(&self, task: TaskId, mut outcome: Outcome) -> Outcome {
        if matches!(self.kind(task), Kind::Checked { .. }) {
            let right = outcome.blobs.iter_mut().filter(|blob| is_made(blob, Making::Right));
            right.for_each(|blob| blob.digest.0[MAKING_BYTE] = Making::Variant as u8);
        }
        outcome
    }

    /// Wrong outputs that pass the contract's checks, or a false report of a failure.
    pub(super) fn forge(&self, task: TaskId, inputs: &[Blob], failed: bool) -> Outcome {
        if failed {
            return Outcome { blobs: vec![blob(Making::Forged, task, 0, 1)], failed };
        }
        Outcome { blobs: self.outputs(task, inputs, Making::Forged), failed }
    }

    /// Whether the bytes behind `blob` pass an honest party's checks.
    pub(super) fn passes(&self, origin: &Origin, blob: Blob) -> bool {
        match origin {
            Origin::Unsealed { slot, .. } => {
                self.right_ports(TaskId(slot.step))[slot.port as usize] == blob
            }
            _ => true,
        }
    }

    fn outputs(&self, task: TaskId, inputs: &[Blob], making: Making) -> Vec<Blob> {
        let (kind, count) = (self.kind(task), u64::from(self.kind(task).outputs()));
        let total_bytes = match kind {
            Kind::Merge { .. } => {
                inputs.iter().fold(0_u64, |total, input| total.saturating_add(input.size_bytes))
            }
            _ => count,
        };
        let size_bytes = |port| total_bytes / count + u64::from(port < total_bytes % count);
        (0..count).map(|port| blob(making, task, port as u8, size_bytes(port))).collect()
    }
}

/// Sets the digests of computed blobs apart from those of job inputs.
const MARK: &[u8] = b"simulated";
/// Where in such a digest its [`Making`] is.
const MAKING_BYTE: usize = 5;

fn blob(making: Making, task: TaskId, port: u8, size_bytes: u64) -> Blob {
    let mut digest = [0; 32];
    digest[..4].copy_from_slice(&task.0.to_be_bytes());
    (digest[4], digest[MAKING_BYTE]) = (port, making as u8);
    digest[32 - MARK.len()..].copy_from_slice(MARK);
    Blob { digest: Digest(digest), size_bytes }
}

fn is_computed(blob: &Blob) -> bool {
    blob.digest.0.ends_with(MARK)
}

pub(super) fn is_forged(blob: &Blob) -> bool {
    is_made(blob, Making::Forged)
}

fn is_made(blob: &Blob, making: Making) -> bool {
    is_computed(blob) && blob.digest.0[MAKING_BYTE] == making as u8
}

/// The right output in place of a variant of it.
fn plain(blob: &Blob) -> Blob {
    let mut plain = *blob;
    if is_made(blob, Making::Variant) {
        plain.digest.0[MAKING_BYTE] = Making::Right as u8;
    }
    plain
}
