//! The graphs that `--graph` names.

use std::path::Path;

use proctor::chain::simulation::{Scenario, graph_of};
use proctor::contract::{Graph, Kind};
use proctor::workloads::{matrix, sort};

use super::file;
use crate::exit::bad_input;

pub(super) const HELP: &str = "\
Graphs:
  path:N                 N tasks in a row
  long-edge:N            that path, with an edge from its first task to its last
  bipartite:WIDTH:DEPTH  layers in which each task reads the whole layer before
  matmul:K:L             the paper's matrix product, with K stripes and lists of L relays
  sort:N:L               the paper's mergesort, with N blocks and lists of L relays
  file:GRAPH.json        each task's predecessors, in topological order: {\"preds\": [[], [0]]}";

const COMPUTE: Kind = Kind::Compute { outputs: 1 };

pub(super) fn named(spec: &str) -> anyhow::Result<Graph> {
    if let Some(path) = spec.strip_prefix("file:") {
        return Ok(graph_of(COMPUTE, file::predecessors(Path::new(path))?));
    }
    build(spec).map_err(|cause| bad_input(format!("--graph {spec}: {cause}")))
}

fn build(spec: &str) -> anyhow::Result<Graph> {
    let mut words = spec.split(':');
    let name = words.next().unwrap_or_default();
    let size = |word: &str| {
        word.parse().map_err(|_| bad_input(format!("`{word}` is not a whole number under 2^32")))
    };
    let sizes: Vec<u32> = words.map(size).collect::<Result<_, _>>()?;
    let list = |relays: u32| {
        u16::try_from(relays).map_err(|_| bad_input("a list has at most 65535 relays"))
    };
    Ok(match (name, &sizes[..]) {
        ("path", &[tasks]) => graph_of(COMPUTE, layers(1, tasks)?),
        ("long-edge", &[tasks]) => {
            let with_edge = layers(1, tasks)?.zip(1..).map(|(mut earlier, place)| {
                earlier.extend((place == tasks && tasks > 2).then_some(0));
                earlier
            });
            graph_of(COMPUTE, with_edge)
        }
        ("bipartite", &[width, depth]) => graph_of(COMPUTE, layers(width, depth)?),
        ("matmul", &[stripes, relays]) => matrix::paper_graph(stripes, list(relays)?)?,
        ("sort", &[blocks, relays]) => sort::graph(blocks, list(relays)?)?,
        _ if Path::new(spec).is_file() => anyhow::bail!("write file:{spec} to read this file"),
        _ => anyhow::bail!("there is no such graph\n\n{HELP}"),
    })
}

/// The predecessors in `depth` layers of `width` tasks, each of which reads the whole layer before.
fn layers(width: u32, depth: u32) -> anyhow::Result<impl Iterator<Item = Vec<u32>>> {
    let (limits, tasks) = (Scenario::limits(), u64::from(width) * u64::from(depth));
    anyhow::ensure!(
        (1..=limits.graph_tasks).contains(&tasks),
        "it has {tasks} tasks, and must have 1 to {}",
        limits.graph_tasks
    );
    let edges = (tasks - u64::from(width)) * u64::from(width);
    anyhow::ensure!(
        edges <= limits.graph_edges,
        "it has {edges} edges, and may have {}",
        limits.graph_edges
    );
    Ok((0..width * depth).map(move |task| {
        let first = task - task % width;
        (first.saturating_sub(width)..first).collect()
    }))
}
