//! The graph transforms of the paper's §3. They only add relays, so every step reads the same
//! bytes in the same order as before and the target receives the same outputs. Task ids change.

use std::collections::BTreeMap;

use proctor_contract::{Graph, Input, Kind, Limits, Task, TaskId};

use crate::Error;

/// The paper's `G'`: `graph` levelled, then given initial and final lists.
///
/// Both lists have `relays` members if that is set. Otherwise, for `n` tasks and span `D`, initial
/// lists have `⌈log₂ n⌉` and final lists `D + ⌈log₂ n⌉`.
pub fn paper(graph: &Graph, relays: Option<u16>, limits: &Limits) -> Result<Graph, Error> {
    let levelled = level(graph, limits)?;
    let log = levelled.tasks.len().next_power_of_two().ilog2();
    let span = levelled.levels().into_iter().max().unwrap_or(0);
    let (initial, last) = relays.map_or((log, span + log), |both| (both.into(), both.into()));
    add_lists(&levelled, initial, last, limits)
}

/// Replaces each edge that skips levels with a path of relays, one on every level skipped.
///
/// A liar can then roll a job back by one level only. Reads of job inputs stay direct, because the
/// source is trusted and is never rolled back.
pub fn level(graph: &Graph, limits: &Limits) -> Result<Graph, Error> {
    let levels = graph.levels();
    let mut result = Rewrite::of(graph, limits);
    for (task, level) in graph.tasks.iter().zip(&levels) {
        let mut copy = result.translate(task)?;
        let mut edges: BTreeMap<TaskId, Vec<usize>> = BTreeMap::new();
        for (place, input) in task.inputs.iter().enumerate() {
            if let Some(from) = input.task() {
                edges.entry(from).or_default().push(place);
            }
        }
        for (from, places) in edges {
            result.reroute(&mut copy, &places, level - levels[from.index()] - 1)?;
        }
        result.keep(copy)?;
    }
    Ok(result.graph)
}

/// Puts `initial` relays before each task that reads job inputs alone, and `last` relays after
/// each final task. They shield the source and the target from rollbacks.
pub fn add_lists(graph: &Graph, initial: u32, last: u32, limits: &Limits) -> Result<Graph, Error> {
    let mut result = Rewrite::of(graph, limits);
    for task in &graph.tasks {
        let mut copy = result.translate(task)?;
        if task.inputs.iter().all(|input| input.task().is_none()) {
            result.reroute(&mut copy, &Vec::from_iter(0..task.inputs.len()), initial)?;
        }
        result.keep(copy)?;
    }
    for ((id, task), readers) in graph.iter().zip(graph.successors()) {
        if readers.is_empty() {
            let results = if task.kind == Kind::Relay { task.ports() } else { task.kind.outputs() };
            result.relay(ports(result.new_ids[id.index()], results as usize), last)?;
        }
    }
    Ok(result.graph)
}

fn ports(task: TaskId, count: usize) -> Vec<Input> {
    (0..).take(count).map(|port| Input::Output { task, port }).collect()
}

/// A copy of a graph in the making. It stops at the limits, so it never holds more than they allow.
struct Rewrite<'a> {
    graph: Graph,
    new_ids: Vec<TaskId>,
    edges: u64,
    limits: &'a Limits,
}

impl<'a> Rewrite<'a> {
    fn of(original: &Graph, limits: &'a Limits) -> Self {
        let graph = Graph { inputs: original.inputs.clone(), tasks: Vec::new() };
        Self { edges: graph.inputs.len() as u64, graph, new_ids: Vec::new(), limits }
    }

    /// The original's next task, reading the copies of its predecessors.
    fn translate(&self, original: &Task) -> Result<Task, Error> {
        let mut copy = original.clone();
        for input in &mut copy.inputs {
            if let Input::Output { task, .. } = input {
                *task = *self.new_ids.get(task.index()).ok_or_else(|| {
                    let reader = self.new_ids.len();
                    Error::Input(format!("task {reader} reads task {task}, which is not earlier"))
                })?;
            }
        }
        Ok(copy)
    }

    /// Adds the copy of the original's next task.
    fn keep(&mut self, copy: Task) -> Result<(), Error> {
        let id = self.push(copy)?;
        self.new_ids.push(id);
        Ok(())
    }

    /// Sends the inputs of `reader` at `places` through one list of `length` relays.
    fn reroute(&mut self, reader: &mut Task, places: &[usize], length: u32) -> Result<(), Error> {
        let inputs = places.iter().map(|&place| reader.inputs[place]).collect();
        for (&place, relayed) in places.iter().zip(self.relay(inputs, length)?) {
            reader.inputs[place] = relayed;
        }
        Ok(())
    }

    /// Adds `length` relays of `inputs`, and returns where to read them afterwards.
    fn relay(&mut self, mut inputs: Vec<Input>, length: u32) -> Result<Vec<Input>, Error> {
        let count = inputs.len();
        if count > 0 {
            for _ in 0..length {
                inputs = ports(self.push(Task::relay(inputs))?, count);
            }
        }
        Ok(inputs)
    }

    fn push(&mut self, task: Task) -> Result<TaskId, Error> {
        self.edges += (task.inputs.len() + task.witnesses.len()) as u64;
        let tasks = self.graph.tasks.len() as u64 + 1;
        let max_tasks = self.limits.graph_tasks.min(u32::MAX.into());
        for (found, limit, what) in
            [(tasks, max_tasks, "tasks"), (self.edges, self.limits.graph_edges, "edges")]
        {
            if found > limit {
                return Err(Error::Input(format!(
                    "with its relays the graph would have more than {limit} {what}; \
                     use the lean shape or fewer relays"
                )));
            }
        }
        Ok(self.graph.push(task))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// What an input holds, seen through every task that only passed it on: a job input or a slot.
    fn content(graph: &Graph, mut input: Input) -> (Option<u32>, u32) {
        loop {
            let (task, port) = match input {
                Input::Output { task, port } => (&graph.tasks[task.index()], port),
                Input::Source { index } => return (None, index),
                _ => unreachable!(),
            };
            match port.checked_sub(task.kind.outputs()) {
                Some(passed_on) => input = task.inputs[passed_on as usize],
                None => return (Some(task.step), port),
            }
        }
    }

    /// Each step with what it reads, and what the target receives.
    fn meaning(graph: &Graph) -> impl PartialEq + std::fmt::Debug {
        let (mut steps, mut results) = (Vec::new(), Vec::new());
        for ((id, task), readers) in graph.iter().zip(graph.successors()) {
            let contents = |inputs: &[Input]| -> Vec<_> {
                inputs.iter().map(|&input| content(graph, input)).collect()
            };
            let mut delivered = task.ports();
            if task.kind != Kind::Relay {
                steps.push((task.step, task.kind, task.witnesses.clone(), contents(&task.inputs)));
                delivered = task.kind.outputs();
            }
            if readers.is_empty() {
                results.push(contents(&ports(id, delivered as usize)));
            }
        }
        results.sort();
        (steps, results, graph.inputs.clone())
    }

    fn graphs() -> impl Strategy<Value = Graph> {
        let task = (0..4_u8, prop::collection::vec(any::<(u32, u32)>(), 0..4));
        prop::collection::vec(task, 1..20).prop_map(|tasks| {
            let mut graph = Graph { inputs: vec![crate::blob_of(b"input"); 2], tasks: Vec::new() };
            for (step, (kind, picks)) in (0_u32..).zip(tasks) {
                let read = |&(task, port): &(u32, u32)| match TaskId(task % (step + 1)) {
                    task if task.0 == step => Input::Source { index: port % 2 },
                    task => Input::Output { task, port: port % graph.tasks[task.index()].ports() },
                };
                let kind = match kind {
                    0 if !picks.is_empty() => Kind::Relay,
                    1 => Kind::Carry { outputs: 1 },
                    2 => Kind::Listed { outputs: 1, relays: 3 },
                    _ => Kind::Merge { outputs: 2 },
                };
                let inputs = picks.iter().map(read).collect();
                graph.push(Task { kind, step, inputs, witnesses: vec![step % 2] });
            }
            graph
        })
    }

    fn path_with_long_edge(tasks: u32) -> Graph {
        let mut graph = Graph { inputs: vec![crate::blob_of(b"input")], tasks: Vec::new() };
        let mut inputs = vec![Input::Source { index: 0 }];
        for step in 0..tasks {
            inputs = ports(graph.push(Task::new(Kind::Compute { outputs: 1 }, step, inputs)), 1);
        }
        graph.tasks[tasks as usize - 1].inputs.extend(ports(TaskId(0), 1));
        graph
    }

    proptest! {
        #[test]
        fn section_3_no_edge_of_a_levelled_graph_skips_a_level(graph in graphs()) {
            let levelled = level(&graph, &Limits::default()).unwrap();
            let levels = levelled.levels();
            for (id, task) in levelled.iter() {
                for from in task.predecessors() {
                    prop_assert_eq!(levels[from.index()] + 1, levels[id.index()]);
                }
            }
            prop_assert_eq!(levels.into_iter().max(), graph.levels().into_iter().max());
            prop_assert_eq!(&level(&levelled, &Limits::default()).unwrap(), &levelled);
        }

        #[test]
        fn steps_and_target_read_the_same_after_the_transforms(graph in graphs()) {
            let extended = paper(&graph, None, &Limits::default()).unwrap();
            prop_assert_eq!(meaning(&extended), meaning(&graph));
        }
    }

    #[test]
    fn section_3_lists_have_the_papers_lengths() {
        let graph = path_with_long_edge(9);
        let tasks = |relays| paper(&graph, relays, &Limits::default()).unwrap().tasks.len();
        // Seven relays level the edge, which makes 16 tasks with a span of 8.
        assert_eq!(tasks(Some(0)), 16);
        assert_eq!(tasks(Some(3)), 3 + 16 + 3);
        assert_eq!(tasks(None), 4 + 16 + (8 + 4));
    }

    #[test]
    fn a_result_over_a_limit_is_refused() {
        let graph = path_with_long_edge(9);
        let endless = add_lists(&graph, u32::MAX, 0, &Limits::default()).unwrap_err();
        assert!(endless.to_string().contains("more than 100000 tasks"), "{endless}");
        let mut limits = Limits::default();
        limits.graph_edges = 17;
        assert!(level(&graph, &limits).unwrap_err().to_string().contains("more than 17 edges"));
        limits.graph_edges = 18;
        assert!(level(&graph, &limits).is_ok());
    }

    #[test]
    fn a_task_that_reads_a_later_one_is_refused() {
        let mut graph = path_with_long_edge(3);
        graph.tasks[1].inputs.extend(ports(TaskId(2), 1));
        let error = paper(&graph, None, &Limits::default()).unwrap_err();
        assert_eq!(error.to_string(), "task 1 reads task 2, which is not earlier");
    }
}
