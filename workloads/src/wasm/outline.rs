//! A plan as people want to see it before they run it.

use std::fmt::Write;

use proctor_contract::{Bound, Graph, Kind, TaskId};

use super::lists::Lists;
use super::{Assurance, Wasm};
use crate::{Error, Plan};

/// What a job costs when nobody lies, and the risk that remains when some do.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Outline {
    /// The user's tasks, with each case of a sweep.
    pub tasks: u64,
    /// The relays that the `paper` shape adds to the graph.
    pub added_relays: u64,
    /// The tasks and added relays on the longest path.
    pub span: u32,
    /// Runs of the tasks' modules, at most.
    pub executions: u64,
    /// Runs of checks, at most.
    pub checks: u64,
    /// The distinct honest workers that the longest list needs, or 0 in a voted job.
    pub list_members: u32,
    /// The bound on the probability of a wrong result or a false failure.
    pub risk: f64,
    /// The number of liars up to which that holds, if the job was planned for a known network.
    pub liars: Option<u32>,
    /// The most workers that vote on one task, or 0 if no task is voted on.
    pub voters: u32,
    /// The tasks that their readers check against the job's inputs.
    pub checked_by_readers: u64,
    /// The tasks whose relays run a check, and not the task.
    pub checked_by_relays: u64,
}

impl Outline {
    /// Adds a job that runs after those that this outlines.
    pub(super) fn add(&mut self, next: &Self) {
        self.tasks += next.tasks;
        self.added_relays += next.added_relays;
        self.span = self.span.max(next.span);
        self.executions += next.executions;
        self.checks += next.checks;
        self.list_members = self.list_members.max(next.list_members);
        self.risk = (self.risk + next.risk).min(1.0);
        self.liars = self.liars.into_iter().chain(next.liars).min();
        self.voters = self.voters.max(next.voters);
        self.checked_by_readers += next.checked_by_readers;
        self.checked_by_relays += next.checked_by_relays;
    }
}

impl Wasm {
    /// Sums up the plan that this job's spec came from.
    pub fn outline(&self, plan: &Plan, assurance: &Assurance) -> Result<Outline, Error> {
        let (graph, layout) = (&plan.graph, &plan.layout);
        let span = graph.levels().into_iter().max().map_or(0, |level| level + 1);
        let liars = layout.census.map(|census| match plan.bound {
            Some(bound) => bound.liars_among(census.registered),
            None => assurance.liars_among(&census),
        });
        let mut outline = Outline { span, liars, ..Outline::default() };
        let tasks = graph.tasks.iter().filter(|task| task.kind != Kind::Relay).count();
        let lists = Lists::empty(assurance, layout, tasks as u64);
        let voters = voters(plan, layout.workers);
        let visitors = |kind: Kind| match kind {
            Kind::Listed { relays, .. } => u64::from(relays) + 1,
            _ if kind.needs_votes() => voters.into(),
            _ => 1,
        };
        for ((_, task), readers) in graph.iter().zip(readers(graph, visitors)) {
            if task.kind == Kind::Relay {
                outline.added_relays += 1;
                continue;
            }
            let has_check = self.step(task.step)?.definition.check.is_some();
            let (executions, checks) = match task.kind {
                Kind::Fallible { .. } => (1, 1 + readers),
                kind if has_check => (1, visitors(kind)),
                kind => (visitors(kind), 0),
            };
            outline.tasks += 1;
            outline.executions += executions;
            outline.checks += checks;
            match task.kind {
                Kind::Fallible { .. } => outline.checked_by_readers += 1,
                Kind::Listed { .. } => outline.checked_by_relays += u64::from(has_check),
                _ => outline.voters = voters,
            }
            if let Some(relays) = task.kind.relays().filter(|_| plan.bound.is_none()) {
                outline.list_members = outline.list_members.max(u32::from(relays) + 1);
                outline.risk = outline.risk.max(lists.risk(task.kind));
            }
        }
        // Workers that are asleep may wake, and the more there are, the sooner tickets pay.
        if let Some((census, liars)) = layout.census.zip(liars).filter(|_| plan.bound.is_some())
            && self::voters(plan, census.registered) <= liars
        {
            outline.risk = assurance.risk;
        }
        Ok(outline)
    }

    /// The graph in Graphviz's language.
    pub fn dot(&self, graph: &Graph) -> Result<String, Error> {
        let mut dot = String::from("digraph job {\n  rankdir=LR;\n  node [shape=box];\n");
        for (id, task) in graph.iter() {
            let attributes = if task.kind == Kind::Relay {
                "shape=point".into()
            } else {
                let step = self.step(task.step)?;
                let verb = if step.definition.check.is_some() { "checked" } else { "re-executed" };
                let trust = match task.kind {
                    Kind::Fallible { .. } => "checked by its readers".into(),
                    Kind::Listed { relays, .. } => format!("{verb} by {relays} relays"),
                    _ => format!("{verb} by voters"),
                };
                format!("label=\"{}\\n{trust}\"", step.name().replace('"', "\\\""))
            };
            let _ = writeln!(dot, "  t{id} [{attributes}];");
            for predecessor in task.predecessors() {
                let _ = writeln!(dot, "  t{predecessor} -> t{id};");
            }
        }
        dot.push_str("}\n");
        Ok(dot)
    }
}

/// The votes or tickets that seal a task among so many honest claimants, whichever are fewer.
fn voters(plan: &Plan, claimants: u32) -> u32 {
    let Some((bound, census)) = plan.bound.zip(plan.layout.census) else { return 0 };
    let liars = bound.liars_among(census.registered);
    match Bound::ticket_weight(claimants, liars) {
        weight @ 1.. if census.lone_producer => bound.lead.div_ceil(weight).min(liars + 1),
        _ => liars + 1,
    }
}

/// For each task, how many workers receive its output, through relays and with the target.
/// `visitors` are the workers that read a task's inputs.
fn readers(graph: &Graph, visitors: impl Fn(Kind) -> u64) -> Vec<u64> {
    let mut readers = vec![0; graph.tasks.len()];
    for (task, successors) in graph.successors().iter().enumerate().rev() {
        let through = |next: &TaskId| {
            let kind = graph.tasks[next.index()].kind;
            visitors(kind) + if kind.forwards() { readers[next.index()] } else { 0 }
        };
        readers[task] = successors.iter().map(through).sum::<u64>().max(1);
    }
    readers
}
