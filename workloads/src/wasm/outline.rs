//! A plan as people want to see it before they run it.

use std::fmt::Write;

use proctor_contract::{Graph, Kind};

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
    /// Runs of the tasks' modules.
    pub executions: u64,
    /// Runs of checks, at most.
    pub checks: u64,
    /// The distinct honest workers that the longest list needs.
    pub list_members: u32,
    /// The bound on the probability of a wrong result or a false failure.
    pub risk: f64,
}

impl Wasm {
    /// Sums up the plan that this job's spec came from.
    pub fn outline(&self, plan: &Plan, assurance: &Assurance) -> Result<Outline, Error> {
        let graph = &plan.graph;
        let span = graph.levels().into_iter().max().map_or(0, |level| level + 1);
        let mut outline = Outline { span, ..Outline::default() };
        let readers = readers(graph);
        for (id, task) in graph.iter() {
            let Some(relays) = task.kind.relays() else {
                outline.added_relays += 1;
                continue;
            };
            let members = u64::from(relays) + 1;
            let (executions, checks, drawn_relays) = match task.kind {
                Kind::Fallible { .. } => (1, 1 + readers[id.index()], relays.saturating_sub(1)),
                _ if self.step(task.step)?.definition.check.is_some() => (1, members, relays),
                _ => (members, 0, relays),
            };
            outline.tasks += 1;
            outline.executions += executions;
            outline.checks += checks;
            outline.list_members = outline.list_members.max(u32::from(relays) + 1);
            outline.risk =
                outline.risk.max(assurance.risk_with(plan.max_list_starts, drawn_relays));
        }
        Ok(outline)
    }

    /// The graph in Graphviz's language.
    pub fn dot(&self, graph: &Graph) -> Result<String, Error> {
        let mut dot = String::from("digraph job {\n  rankdir=LR;\n  node [shape=box];\n");
        for (id, task) in graph.iter() {
            let attributes = match task.kind.relays() {
                None => "shape=point".into(),
                Some(relays) => {
                    let step = self.step(task.step)?;
                    let trust = match (&step.definition.check, task.kind) {
                        (_, Kind::Fallible { .. }) => "checked by its readers".into(),
                        (Some(_), _) => format!("checked by {relays} relays"),
                        (None, _) => format!("re-executed by {relays} relays"),
                    };
                    format!("label=\"{}\\n{trust}\"", step.name().replace('"', "\\\""))
                }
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

/// For each task, how many others receive its output, through relays and with the target.
fn readers(graph: &Graph) -> Vec<u64> {
    let mut readers = vec![0; graph.tasks.len()];
    for (task, successors) in graph.successors().iter().enumerate().rev() {
        let onward =
            |next: usize| if graph.tasks[next].kind.forwards() { readers[next] } else { 0 };
        readers[task] = successors.iter().map(|next| 1 + onward(next.index())).sum::<u64>().max(1);
    }
    readers
}
