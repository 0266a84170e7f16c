//! Task graphs as they are submitted.

use crate::wiring::Wiring;
use crate::{Blob, Limits, Refusal, TaskId};

record! {
    /// A job's tasks in topological order, and the data that its source serves.
    #[derive(Default)]
    pub struct Graph {
        /// The job's inputs.
        pub inputs: Vec<Blob>,
        /// The tasks. Each reads only job inputs and earlier tasks. Those that no other task
        /// reads are final: the target reads them.
        pub tasks: Vec<Task>,
    }
}

record! {
    /// One node of a graph.
    pub struct Task {
        /// What the contract may assume about the task's outputs.
        pub kind: Kind,
        /// The workload's own name for the computation. The contract only passes it on, so
        /// relays can be added to a graph without the workload knowing.
        pub step: u32,
        /// What the task reads, in order.
        pub inputs: Vec<Input>,
        /// Job inputs that whoever runs the task or checks its outputs may fetch from the source.
        pub witnesses: Vec<u32>,
    }
}

record! {
    /// One thing that a task reads.
    #[derive(Copy, PartialOrd, Ord)]
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Input {
        /// One of [`Graph::inputs`].
        Source {
            /// Its place there.
            index: u32,
        },
        /// A port of an earlier task.
        Output {
            /// That task.
            task: TaskId,
            /// Its own outputs come first, then the inputs that it passes on.
            port: u32,
        },
    }
}

record! {
    /// How a task's outputs come to be trusted.
    #[derive(Copy)]
    #[serde(tag = "type", rename_all = "snake_case")]
    #[non_exhaustive]
    pub enum Kind {
        /// Computes nothing: checks its inputs and passes them on.
        Relay,
        /// Computes outputs that anyone can check against the job's inputs.
        Compute {
            /// How many.
            outputs: u8,
        },
        /// As `Compute`, and the outputs' sizes add up to the inputs' sizes.
        Merge {
            /// How many.
            outputs: u8,
        },
        /// As `Compute`, and passes its inputs on after its outputs.
        Carry {
            /// How many, without the inputs.
            outputs: u8,
        },
        /// As `Compute`, but may fail. A list of relays must confirm a failure or, in a voted
        /// job, votes.
        Fallible {
            /// How many.
            outputs: u8,
            /// The length of that list.
            relays: u16,
        },
        /// Its outcome can be checked only against its own inputs, so a list of relays confirms
        /// it, whether it is a result or a failure.
        Listed {
            /// How many.
            outputs: u8,
            /// The length of that list.
            relays: u16,
        },
        /// Nobody can check its outcome, so several workers run it and vote. For voted jobs only.
        Voted {
            /// How many.
            outputs: u8,
        },
        /// One worker runs it, and others vote on whether its outputs pass a check against its
        /// inputs. For voted jobs only.
        Checked {
            /// How many.
            outputs: u8,
        },
    }
}

impl Kind {
    /// How many outputs the task computes itself.
    pub fn outputs(self) -> u32 {
        match self {
            Self::Relay => 0,
            Self::Compute { outputs }
            | Self::Merge { outputs }
            | Self::Carry { outputs }
            | Self::Fallible { outputs, .. }
            | Self::Listed { outputs, .. }
            | Self::Voted { outputs }
            | Self::Checked { outputs } => outputs.into(),
        }
    }

    /// Whether the task passes its inputs on.
    pub fn forwards(self) -> bool {
        matches!(self, Self::Relay | Self::Carry { .. })
    }

    /// Whether the task's outputs count only once votes have sealed them.
    pub fn needs_votes(self) -> bool {
        matches!(self, Self::Voted { .. } | Self::Checked { .. })
    }

    /// The number of relays in the task's list, if it can have one.
    pub fn relays(self) -> Option<u16> {
        match self {
            Self::Fallible { relays, .. } | Self::Listed { relays, .. } => Some(relays),
            _ => None,
        }
    }
}

impl Input {
    /// The task that this input comes from, unless it comes from the source.
    pub fn task(self) -> Option<TaskId> {
        match self {
            Self::Source { .. } => None,
            Self::Output { task, .. } => Some(task),
        }
    }
}

impl Task {
    /// A task with no witnesses.
    pub fn new(kind: Kind, step: u32, inputs: Vec<Input>) -> Self {
        Self { kind, step, inputs, witnesses: Vec::new() }
    }

    /// A task that checks `inputs` and passes them on.
    pub fn relay(inputs: Vec<Input>) -> Self {
        Self::new(Kind::Relay, 0, inputs)
    }

    /// How many ports later tasks can read.
    pub fn ports(&self) -> u32 {
        let forwarded = if self.kind.forwards() { self.inputs.len() } else { 0 };
        self.kind.outputs().saturating_add(u32::try_from(forwarded).unwrap_or(u32::MAX))
    }

    /// The tasks that this one reads, ascending and each once.
    pub fn predecessors(&self) -> Vec<TaskId> {
        let mut tasks: Vec<TaskId> = self.inputs.iter().filter_map(|input| input.task()).collect();
        tasks.sort_unstable();
        tasks.dedup();
        tasks
    }
}

impl Graph {
    /// Appends a task and returns its id.
    pub fn push(&mut self, task: Task) -> TaskId {
        let id = TaskId(u32::try_from(self.tasks.len()).unwrap_or(u32::MAX));
        self.tasks.push(task);
        id
    }

    /// Refuses what a chain with these `limits` would (R4). `liars` is the bound of a voted job.
    pub fn check(&self, liars: Option<u32>, limits: &Limits) -> Result<(), Refusal> {
        Wiring::new(self, liars, limits).map(drop)
    }

    /// The tasks with their ids.
    pub fn iter(&self) -> impl Iterator<Item = (TaskId, &Task)> {
        (0..).map(TaskId).zip(&self.tasks)
    }

    /// For each task, the number of tasks on the longest path that leads to it.
    pub fn levels(&self) -> Vec<u32> {
        let mut levels: Vec<u32> = Vec::with_capacity(self.tasks.len());
        for task in &self.tasks {
            let earlier = task.inputs.iter().filter_map(|input| levels.get(input.task()?.index()));
            levels.push(earlier.max().map_or(0, |level| level + 1));
        }
        levels
    }

    /// For each task, the tasks that read it, ascending and each once.
    pub fn successors(&self) -> Vec<Vec<TaskId>> {
        let mut successors = vec![Vec::new(); self.tasks.len()];
        for (id, task) in self.iter() {
            for predecessor in task.predecessors() {
                if let Some(readers) = successors.get_mut(predecessor.index()) {
                    readers.push(id);
                }
            }
        }
        successors
    }
}
