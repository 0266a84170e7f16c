//! Graph files: a JSON object whose key `preds` lists each task's predecessors.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use proctor::chain::simulation::Scenario;

use crate::exit::bad_input;
use crate::terminal;

/// Room for a million tasks with ten predecessors each.
const MAX_FILE_BYTES: u64 = 100_000_000;

#[derive(serde::Deserialize)]
#[serde(expecting = r#"an object such as {"preds": [[], [0]]}"#)]
struct GraphFile {
    preds: Vec<Box<[Number]>>,
}

/// A task's number. Programs that have only floats write 3 as `3.0`.
#[derive(serde::Deserialize)]
#[serde(try_from = "f64")]
struct Number(u32);

impl TryFrom<f64> for Number {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        let whole = Some(value as u32).filter(|whole| f64::from(*whole) == value);
        whole.map(Self).ok_or_else(|| format!("{value:?} is not the number of a task"))
    }
}

pub(super) fn predecessors(path: &Path) -> anyhow::Result<Vec<Vec<u32>>> {
    read(path).map_err(|cause| bad_input(format!("{}: {cause}", path.display())))
}

fn read(path: &Path) -> anyhow::Result<Vec<Vec<u32>>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    let fits = bytes.len() as u64 <= MAX_FILE_BYTES;
    anyhow::ensure!(fits, "it is larger than {}", terminal::bytes(MAX_FILE_BYTES));
    // This goes by the byte-order mark if there is one. What it cannot decode is in no task's number.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    anyhow::ensure!(!text.contains('\0'), "it is not UTF-8 text; save it as that");
    anyhow::ensure!(
        text.trim_start().starts_with('{'),
        r#"it must hold a JSON object such as {{"preds": [[], [0]]}}"#
    );
    let GraphFile { preds } = serde_json::from_str(&text)?;

    let (tasks, most) = (preds.len() as u64, Scenario::limits().graph_tasks);
    anyhow::ensure!((1..=most).contains(&tasks), "it has {tasks} tasks, and must have 1 to {most}");
    let checked = (0..).zip(preds).map(|(task, earlier): (u32, _)| {
        if let Some(Number(later)) = earlier.iter().find(|other| other.0 >= task) {
            anyhow::bail!(
                "task {task} reads task {later}, which does not come before it; \
                 tasks count from 0, in topological order"
            );
        }
        Ok(earlier.iter().map(|other| other.0).collect())
    });
    checked.collect()
}
