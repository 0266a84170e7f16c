//! The graph is the paper's.

use proctor_contract::Graph;

use super::*;
use crate::matrix::paper_graph;

fn predecessors(graph: &Graph) -> Vec<Vec<usize>> {
    let of =
        |task: &proctor_contract::Task| task.predecessors().iter().map(|t| t.index()).collect();
    graph.tasks.iter().map(of).collect()
}

fn planned(order: usize, layout: &Layout) -> Plan {
    let ones = matrix(order, order, |_, _| 1.0);
    Job::laid_out(&ones, &ones, layout).plan
}

#[test]
fn section_4_two_stripes_have_exactly_these_edges() {
    // For each stripe a list of one, a root and two leaves; then each product and its list.
    let stripe = |first: usize| [vec![], vec![first], vec![first + 1], vec![first + 1]];
    let mut expected: Vec<Vec<usize>> = [0, 4, 8, 12].into_iter().flat_map(stripe).collect();
    for leaves in [[2, 10], [3, 14], [6, 11], [7, 15]] {
        expected.extend([leaves.to_vec(), vec![expected.len()]]);
    }
    assert_eq!(predecessors(&paper_graph(2, 1).unwrap()), expected);
}

#[test]
fn section_4_degrees_are_at_most_two_and_only_output_lists_end() {
    for (k, relays) in [(1_usize, 0), (3, 2), (4, 0), (8, 3), (11, 1)] {
        let graph = paper_graph(k as u32, relays as u16).unwrap();
        let successors = graph.successors();
        assert!(successors.iter().all(|readers| readers.len() <= 2));
        assert_eq!(successors.iter().filter(|readers| readers.is_empty()).count(), k * k);
        if k.is_power_of_two() {
            assert_eq!(graph.tasks.len(), 2 * k * (relays + 2 * k - 1) + k * k * (1 + relays));
        }
    }
}

#[test]
fn the_data_free_graph_is_the_planned_one() {
    let layout = Layout { relays: Some(3), ..layout(Shape::Paper, 4) };
    assert_eq!(planned(8, &layout).graph.tasks, paper_graph(4, 3).unwrap().tasks);
}

#[test]
fn no_holder_in_a_lean_graph_serves_more_than_four() {
    assert_eq!(planned(4, &layout(Shape::Lean, 4)).graph.tasks.len(), 16);
    for parts in [5, 16, 17] {
        let mut readers = std::collections::BTreeMap::<Input, u32>::new();
        for task in planned(20, &layout(Shape::Lean, parts)).graph.tasks {
            task.inputs.into_iter().for_each(|input| *readers.entry(input).or_default() += 1);
        }
        assert_eq!(readers.values().max(), Some(&4));
    }
}

#[test]
fn with_parts_given_the_graph_does_not_depend_on_the_order() {
    for shape in [Shape::Lean, Shape::Paper] {
        let [small, large] = [2, 200].map(|order| planned(order, &layout(shape, 4)));
        assert_eq!(small.graph.tasks, large.graph.tasks);
        assert_eq!(small.graph.inputs.len(), large.graph.inputs.len());
        assert_eq!(small.spec.len(), large.spec.len());
    }
}

#[test]
fn by_default_there_is_about_one_product_for_each_worker() {
    for (workers, products) in [(0, 4), (1, 1), (8, 4), (9, 9), (16, 16)] {
        let plan = planned(10, &Layout { workers, ..Layout::default() });
        assert_eq!(plan.graph.tasks.len(), products);
    }
}

#[test]
fn large_factors_get_one_product_for_each_core_that_the_workers_share() {
    let products = |order, workers, cores| {
        planned(order, &Layout { workers, cores, ..Layout::default() }).graph.tasks.len()
    };
    assert_eq!([products(2048, 4, 2), products(2048, 4, 8), products(10, 4, 2)], [2, 4, 4]);
}

#[test]
fn absurd_graphs_are_refused_before_they_are_built() {
    for (stripes, relays) in [(0, 1), (u32::MAX, 1), (256, u16::MAX)] {
        assert!(matches!(paper_graph(stripes, relays), Err(crate::Error::Input(_))));
    }
}
