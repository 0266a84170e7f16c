//! The graph, and how the work spreads over it.

use std::collections::BTreeSet;

use proctor_contract::{Slot, TaskId};

use super::*;
use crate::Shape;
use crate::sort::graph;
use crate::sort::record::records;

fn sorted_lines(data: &[u8]) -> Vec<u8> {
    let mut lines: Vec<&[u8]> = data.split_inclusive(|&byte| byte == b'\n').collect();
    lines.sort_by_key(|line| &line[..line.len() - 1]);
    lines.concat()
}

#[test]
fn eight_blocks_have_the_edges_of_the_papers_figure() {
    // For each layer and node, its two successors, counted from 1 as in the figure's source.
    let figure = [
        [[1, 2], [1, 2], [3, 4], [3, 4], [5, 6], [5, 6], [7, 8], [7, 8]],
        [[1, 2], [3, 4], [2, 3], [1, 4], [5, 6], [7, 8], [6, 7], [5, 8]],
        [[1, 2], [3, 4], [5, 6], [7, 8], [2, 3], [4, 5], [6, 7], [1, 8]],
    ];
    let mut expected: Vec<Vec<TaskId>> = Vec::new();
    for (layer, nodes) in (1..).zip(figure) {
        expected.extend(nodes.map(|pair| pair.map(|node| TaskId(8 * layer + node - 1)).to_vec()));
    }
    expected.resize(32, Vec::new());
    assert_eq!(graph(8, 0).unwrap().successors(), expected);
}

#[test]
fn eight_blocks_have_the_ranges_of_the_papers_figure() {
    let figure = ["04 40 26 62 15 51 37 73", "02 24 46 60 13 35 57 71", "01 12 23 34 45 56 67 70"];
    let network = crate::sort::network::Network::new(8, 0).unwrap();
    for (step, label) in (8..).zip(figure.join(" ").split(' ')) {
        let [from, to] = [0, 1].map(|at| u32::from(label.as_bytes()[at] - b'0'));
        let expected: BTreeSet<u32> = (0..(to + 8 - from) % 8).map(|at| (from + at) % 8).collect();
        let shares = network.describe(step).unwrap().1;
        let intervals = shares.into_iter().flat_map(|share| share.intervals).flatten();
        assert_eq!(intervals.map(|at| (at + 7) % 8).collect::<BTreeSet<_>>(), expected, "{label}");
    }
}

#[test]
fn every_layout_sorts_with_the_data_free_graph() {
    let data = random_lines(700);
    for blocks in [1, 2, 4, 8, 32] {
        for relays in [0, 1, 2, 5, 12] {
            let job = Job::run(request(&data, &[]), &layout(blocks, relays));
            assert_eq!(job.result(), sorted_lines(&data));
            assert_eq!(job.plan.graph.tasks, graph(blocks, relays).unwrap().tasks);
            let depth = u32::from(relays.max(1) + relays) + blocks.ilog2();
            assert_eq!(job.plan.graph.tasks.len() as u32, blocks * depth);
        }
    }
}

#[test]
fn the_papers_initial_lists_share_the_sorting() {
    let layout = Layout { shape: Shape::Paper, parts: Some(4), ..Layout::default() };
    let job = Job::run(request(&random_lines(4 * 256), &[]), &layout);
    let sorted_in_runs = |step, run| {
        let lines: Vec<_> = records(&job.outputs[&Slot { step, port: 0 }]).collect();
        lines.chunks(run).all(|run| run.is_sorted_by_key(|line| line.text()))
    };
    for (step, run) in [(0, 4), (1, 16), (2, 64)] {
        assert!(sorted_in_runs(step, run) && !sorted_in_runs(step, 2 * run), "step {step}");
    }
    assert!(sorted_in_runs(3, 256));
}

#[test]
fn the_source_leaves_the_sorting_to_the_workers() {
    let plan = Sort::plan(request(&random_lines(4_000), &[]), &layout(4, 0)).unwrap();
    for block in &plan.inputs {
        let lines: Vec<_> = records(block).map(|record| record.text()).collect();
        let descents = lines.windows(2).filter(|pair| pair[0] > pair[1]).count();
        assert!(descents > 400, "{descents} of {}", lines.len());
    }
}

#[test]
fn tiny_inputs_work_with_more_blocks_than_lines() {
    for data in ["", "\n", "one\n", "b\na\n", "\n\n\n", "c\n\0\nb\0a\nb\n"] {
        for layout in [Layout::default(), layout(1, 0), layout(16, 0), layout(8, 3)] {
            let job = Job::run(request(data.as_bytes(), &[]), &layout);
            assert_eq!(job.result(), sorted_lines(data.as_bytes()), "{data:?}");
        }
    }
}

#[test]
fn a_line_of_50_megabytes_is_sorted_and_stays_out_of_the_spec() {
    let data = [&b"z\n"[..], &vec![b'm'; 50_000_000], b"\na\n"].concat();
    let job = Job::run(request(&data, &[]), &layout(2, 0));
    assert!(job.result() == sorted_lines(&data));
    assert!(job.plan.spec.len() < 1_000);
}

#[test]
fn equal_sorted_and_reversed_lines_stay_balanced() {
    let numbered = |number: u32| format!("{number:08}\n").into_bytes();
    let inputs = [
        b"the same line\n".repeat(40_000),
        (0..40_000).flat_map(numbered).collect(),
        (0..40_000).rev().flat_map(numbered).collect(),
    ];
    for data in inputs {
        let job = Job::run(request(&data, &[]), &layout(8, 0));
        assert!(job.result() == sorted_lines(&data));
        let mean_bytes = size_bytes(&job.plan.inputs) / 8;
        for step in job.steps() {
            let percent = 100 * size_bytes(&job.inputs(step)) / mean_bytes;
            assert!((70..=130).contains(&percent), "step {step} has {percent}% of the mean");
        }
    }
}

#[test]
fn unusable_numbers_of_parts_are_refused() {
    for (blocks, cause) in [(0, "power of two"), (6, "power of two"), (2048, "at most 1024")] {
        let error = Sort::plan(request(b"a\n", &[]), &layout(blocks, 0)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert!(graph(1 << 31, u16::MAX).is_err());
}

#[test]
fn a_long_merge_gives_way() {
    let job = Job::run(request(&random_lines(200_000), &[]), &layout(2, 0));
    let step = *job.steps().last().unwrap();
    let run = |context: &Context| drop(job.sort.run(step, &job.inputs(step), context).unwrap());
    assert!(crate::workload::tests::offers(run) > 1);
}
