//! A graph that has been found well formed, with its edges laid out for quick walks.

use crate::{Graph, Input, Kind, Limits, Refusal, Task, TaskId};

part! {
    /// One list for each task, stored end to end.
    struct Rows<T> {
        ends: Vec<u32>,
        items: Vec<T>,
    }
}

impl<T> Rows<T> {
    fn push(&mut self, row: impl IntoIterator<Item = T>) {
        self.items.extend(row);
        self.ends.push(self.items.len() as u32);
    }

    fn row(&self, task: TaskId) -> &[T] {
        let start = task.index().checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.items[start as usize..self.ends[task.index()] as usize]
    }
}

impl<T, Row: IntoIterator<Item = T>> FromIterator<Row> for Rows<T> {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Self {
        let mut all = Self { ends: Vec::new(), items: Vec::new() };
        rows.into_iter().for_each(|row| all.push(row));
        all
    }
}

part! {
    pub(crate) struct Wiring {
        predecessors: Rows<TaskId>,
        successors: Rows<TaskId>,
        origins: Rows<Input>,
        /// Whether any task needs votes for its outputs.
        pub(crate) has_votes: bool,
        /// The load at which a voted job seats no more waves (R38).
        pub(crate) load_limit: u64,
    }
}

/// So that a small job's first waves all go out together.
const MIN_LOAD_LIMIT: u64 = 1 << 13;

impl Wiring {
    /// R4: refuses a graph that is empty, too large, or not in topological order. `liars` is the
    /// bound of a voted job.
    pub(crate) fn new(graph: &Graph, liars: Option<u32>, limits: &Limits) -> Result<Self, Refusal> {
        if graph.tasks.is_empty() {
            return Err(Refusal::EmptyGraph);
        }
        let reads = graph.tasks.iter().map(|task| task.inputs.len() + task.witnesses.len());
        let reads = reads.sum::<usize>();
        let edges = graph.inputs.len() + reads;
        let most = u64::from(u32::MAX);
        Refusal::within("graph_tasks", limits.graph_tasks.min(most), graph.tasks.len() as u64)?;
        Refusal::within("graph_edges", limits.graph_edges.min(most), edges as u64)?;

        let mut origins = Rows { ends: Vec::new(), items: Vec::new() };
        for (id, task) in graph.iter() {
            let row: Option<Vec<Input>> =
                task.inputs.iter().map(|input| origin(graph, &origins, *input)).collect();
            let witnessed = task.witnesses.iter().all(|at| (*at as usize) < graph.inputs.len());
            match row {
                Some(row) if witnessed && task.ports() > 0 => origins.push(row),
                _ => return Err(Refusal::MalformedTask { task: id }),
            }
            if !suits(graph, task, liars.is_some()) {
                return Err(Refusal::WrongKind { task: id });
            }
        }
        let repeats = repeats(graph, &origins, liars.unwrap_or(0));
        Refusal::within("graph_notices", limits.graph_notices(), repeats)?;
        Ok(Self {
            predecessors: graph.tasks.iter().map(|task| task.predecessors()).collect(),
            successors: graph.successors().into_iter().collect(),
            origins,
            has_votes: graph.tasks.iter().any(|task| task.kind.needs_votes()),
            load_limit: MIN_LOAD_LIMIT.max((graph.tasks.len() + reads) as u64),
        })
    }

    pub(crate) fn predecessors(&self, task: TaskId) -> &[TaskId] {
        self.predecessors.row(task)
    }

    pub(crate) fn successors(&self, task: TaskId) -> &[TaskId] {
        self.successors.row(task)
    }

    pub(crate) fn is_final(&self, task: TaskId) -> bool {
        self.successors(task).is_empty()
    }

    /// For each input of `task`, the job input or computed output that it is, through any relays.
    pub(crate) fn origins(&self, task: TaskId) -> &[Input] {
        self.origins.row(task)
    }
}

/// R33. Holders of an unsealed output may differ, and honest voters that read it would differ too.
fn suits(graph: &Graph, task: &Task, is_voted: bool) -> bool {
    let mut makers = task.inputs.iter().filter_map(|input| input.task());
    match task.kind {
        Kind::Voted { .. } | Kind::Checked { .. } => {
            is_voted && makers.all(|maker| graph.tasks[maker.index()].kind.needs_votes())
        }
        Kind::Fallible { relays: 0, .. } => true,
        _ => !is_voted,
    }
}

/// What notices repeat for each use of an output: its step's witnesses, and the relays or voters
/// that have sealed it. That is a product, which a count of edges does not bound.
fn repeats(graph: &Graph, origins: &Rows<Input>, liars: u32) -> u64 {
    let producer = |input: &Input| Some(&graph.tasks[input.task()?.index()]);
    let witnesses = |task: &Task| task.witnesses.len() as u64;
    let relays = |task: &Task| match task.kind {
        Kind::Listed { relays, .. } => u64::from(relays),
        Kind::Voted { .. } | Kind::Checked { .. } => u64::from(liars),
        _ => 0,
    };
    let of_inputs =
        graph.tasks.iter().flat_map(|task| &task.inputs).filter_map(producer).map(relays);
    let of_origins = origins.items.iter().filter_map(producer).map(witnesses);
    let of_outputs =
        graph.tasks.iter().map(|task| u64::from(task.kind.outputs()) * witnesses(task));
    of_inputs.chain(of_origins).chain(of_outputs).fold(0, u64::saturating_add)
}

/// Where `input` first came from, or `None` unless it names a job input or a port of one of the
/// tasks that `earlier` has rows for.
fn origin(graph: &Graph, earlier: &Rows<Input>, input: Input) -> Option<Input> {
    match input {
        Input::Source { index } => graph.inputs.get(index as usize).map(|_| input),
        Input::Output { task, port } => {
            let producer = graph.tasks[..earlier.ends.len()].get(task.index())?;
            match port.checked_sub(producer.kind.outputs()) {
                None => Some(input),
                Some(_) if !producer.kind.forwards() => None,
                Some(passed_on) => earlier.row(task).get(passed_on as usize).copied(),
            }
        }
    }
}
