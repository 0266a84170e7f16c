//! The task graph: input lists, broadcast trees, products and output lists.

use proctor_contract::{Graph, Input, Kind, Task};

use super::spec::Grid;
use crate::{Error, Shape};

/// The most stripes of one factor.
pub const MAX_PARTS: u32 = 256;

/// The most relays in all lists together. No chain takes a graph near this size.
const MAX_LIST_RELAYS: u64 = 1 << 22;

/// How many readers one holder serves in the lean shape.
const LEAN_FAN_OUT: usize = 4;

/// The graph of §4 for `stripes` stripes of each factor and lists of `relays` relays, with empty
/// inputs. Where `stripes` is no power of two, the trees lack the branches that lead to no product.
pub fn paper_graph(stripes: u32, relays: u16) -> Result<Graph, Error> {
    let mut graph = build(square(stripes)?, Shape::Paper, relays)?;
    graph.inputs = vec![crate::blob_of(&[]); 2 * stripes as usize];
    Ok(graph)
}

/// The grid that `--parts` asks for.
pub(super) fn square(stripes: u32) -> Result<Grid, Error> {
    if !(1..=MAX_PARTS).contains(&stripes) {
        return Err(Error::Input(format!("a product takes 1 to {MAX_PARTS} parts, not {stripes}")));
    }
    Ok(Grid { a_stripes: stripes, b_stripes: stripes })
}

/// The tasks of a product. The caller fills in the inputs.
pub(super) fn build(grid: Grid, shape: Shape, relays: u16) -> Result<Graph, Error> {
    let Grid { a_stripes, b_stripes } = grid;
    let list_relays = u64::from(a_stripes + b_stripes + grid.steps()) * u64::from(relays);
    if list_relays > MAX_LIST_RELAYS {
        return Err(Error::Input(format!(
            "the lists would have {list_relays} relays, above the limit of {MAX_LIST_RELAYS}; \
             ask for fewer parts or relays"
        )));
    }
    let mut graph = Graph::default();
    let leaves: Vec<Vec<Input>> = (0..a_stripes + b_stripes)
        .map(|index| {
            let readers = if index < a_stripes { b_stripes } else { a_stripes };
            let root = list(&mut graph, Input::Source { index }, relays);
            broadcast(&mut graph, root, readers as usize, shape)
        })
        .collect();
    for step in 0..grid.steps() {
        let [a, b] = grid.stripes_of(step);
        let inputs =
            vec![leaves[a as usize][(b - a_stripes) as usize], leaves[b as usize][a as usize]];
        let mut product = Task::new(Kind::Compute { outputs: 1 }, step, inputs);
        product.witnesses = vec![a, b];
        let block = Input::Output { task: graph.push(product), port: 0 };
        list(&mut graph, block, relays);
    }
    Ok(graph)
}

fn relay(graph: &mut Graph, input: Input) -> Input {
    Input::Output { task: graph.push(Task::relay(vec![input])), port: 0 }
}

fn list(graph: &mut Graph, input: Input, relays: u16) -> Input {
    (0..relays).fold(input, |input, _| relay(graph, input))
}

/// Adds a tree below `root`, and says where each of `readers` products gets its copy.
fn broadcast(graph: &mut Graph, root: Input, readers: usize, shape: Shape) -> Vec<Input> {
    // The widths of the levels, from the leaves up. In the paper each product has a leaf of its
    // own and the tree has a root; a lean tree has only the levels that spare a holder.
    let (fan_out, mut widths, top_width) = match shape {
        Shape::Paper => (2, vec![readers], 1),
        Shape::Lean => (LEAN_FAN_OUT, Vec::new(), LEAN_FAN_OUT),
    };
    let readers_per_leaf = if widths.is_empty() { fan_out } else { 1 };
    let mut width = readers;
    while width > top_width {
        width = width.div_ceil(fan_out);
        widths.push(width);
    }
    let mut level = vec![root];
    for &width in widths.iter().rev() {
        level = (0..width).map(|place| relay(graph, level[place / fan_out])).collect();
    }
    (0..readers).map(|reader| level[reader / readers_per_leaf]).collect()
}
