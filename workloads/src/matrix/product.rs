//! Two factors that can be multiplied, and the plan for doing so.

use std::path::Path;

use bytes::Bytes;
use proctor_contract::Needs;
use rayon::prelude::*;

use super::dense::{Matrix, Number, within_limit};
use super::spec::{Grid, Spec};
use super::{CODE, TableOptions, file, graph, overflow};
use crate::{Error, Layout, Plan, Shape, blob_of};

/// The planner cuts finer until a task needs no more memory than this, or it has reached
/// [`MAX_CHOSEN_PARTS`].
const TASK_MEMORY_BYTES: u64 = 3 << 29;
const MAX_CHOSEN_PARTS: u32 = 32;
/// The same for workers that share a machine, where finer parts take more of its memory in all.
const SHARED_TASK_MEMORY_BYTES: u64 = 6 << 30;

/// From this size on, moving the factors once more costs more than an idle worker does.
const LARGE_FACTORS_BYTES: usize = 64 << 20;

/// The fewest stripes that give the paper's trees more than one level.
const PAPER_PARTS: u32 = 4;

/// A modest core: multiply-adds, and bytes hashed and checked, in a millisecond.
const TERMS_PER_MS: u64 = 5_000_000;
const BYTES_PER_MS: u64 = 300_000;

/// Two matrices whose shapes match and whose product cannot overflow.
#[derive(Clone, Debug)]
pub struct Product {
    a: Matrix,
    b: Matrix,
    /// The type of the result.
    number: Number,
    notes: Vec<String>,
}

impl Product {
    /// Reads the left and the right factor. Options apply only to a file that is a table.
    pub fn read(a: (&Path, &TableOptions), b: (&Path, &TableOptions)) -> Result<Self, Error> {
        let mut notes = Vec::new();
        let left = file::read(a.0, a.1, &mut notes)?;
        let right = if a == b { left.clone() } else { file::read(b.0, b.1, &mut notes)? };
        match Self::new(left, right) {
            Ok(product) => Ok(Self { notes, ..product }),
            // A row that was skipped, or was not, is the likeliest cause of a mismatch.
            Err(cause) => Err(Error::Input(notes.iter().fold(
                format!("cannot multiply {} by {}: {cause}", a.0.display(), b.0.display()),
                |message, note| format!("{message}\nnote: {note}"),
            ))),
        }
    }

    /// Takes the left and the right factor from memory.
    pub fn of(a: Matrix, b: Matrix) -> Result<Self, Error> {
        let checked = a.check("left").and(b.check("right")).and_then(|()| Self::new(a, b));
        checked.map_err(|cause| Error::Input(format!("cannot multiply: {cause}")))
    }

    pub(super) fn new(mut a: Matrix, mut b: Matrix) -> Result<Self, String> {
        if b.is_vector {
            (b.rows, b.columns) = (b.columns, 1);
        }
        if a.columns != b.rows {
            return Err(format!(
                "the shapes {}×{} and {}×{} do not match: the first must have as many columns \
                 as the second has rows",
                a.rows, a.columns, b.rows, b.columns
            ));
        }
        within_limit(a.rows as u64, b.columns as u64)
            .map_err(|cause| format!("the product is too large: {cause}"))?;
        let number = if a.number == b.number { a.number } else { Number::Double };
        if number != Number::Integer {
            let floats = |factor: Matrix| factor.into_floats().map_err(|error| error.to_string());
            (a, b) = (floats(a)?, floats(b)?);
        }
        if let Some((i, j)) = overflow::find(&a, &b, number).map_err(|error| error.to_string())? {
            let advice = match number {
                Number::Integer => "a 64-bit integer; save a factor as floats to get a rounded one",
                Number::Single => "float32 to infinity; save a factor as float64",
                Number::Double => "float64 to infinity; scale a factor down",
            };
            let (row, column) = (i + 1, j + 1);
            return Err(format!(
                "row {row}, column {column} of the product could overflow {advice}"
            ));
        }
        Ok(Self { a, b, number, notes: Vec::new() })
    }

    pub(super) fn plan(self, layout: &Layout) -> Result<Plan, Error> {
        let spec = match layout.parts {
            Some(parts) => self.spec(graph::square(parts)?),
            None => self.choose_spec(layout),
        };
        let relays = layout.relays.unwrap_or(match layout.shape {
            Shape::Lean => 0,
            // The paper's c·log n, with c = 1.
            Shape::Paper => spec.grid.steps().next_power_of_two().ilog2().max(1) as u16,
        });
        let mut graph = graph::build(spec.grid, layout.shape, relays)?;
        let a_stripes = (0..spec.grid.a_stripes).map(|i| Ok(self.a.row_stripe(spec.rows_of(i))));
        let b_stripes = (0..spec.grid.b_stripes).map(|j| self.b.column_stripe(spec.columns_of(j)));
        let inputs: Vec<Bytes> = a_stripes.chain(b_stripes).collect::<Result<_, _>>()?;
        graph.inputs = inputs.par_iter().map(|stripe| blob_of(stripe)).collect();

        let block = spec.largest_block();
        let task_input_bytes = block.a_bytes() + block.b_bytes() + block.c_bytes();
        let terms = block.rows as u64 * block.depth as u64 * block.columns as u64;
        // Long integers take a few products of digits.
        let passes = if self.number == Number::Integer { 3 } else { 1 };
        let mut needs = Needs::default();
        needs.workload = CODE;
        needs.memory_bytes = block.memory_bytes();
        needs.disk_bytes = (self.a.data.len() + self.b.data.len()) as u64
            + block.c_bytes() * u64::from(spec.grid.steps());
        Ok(Plan {
            graph,
            spec: borsh::to_vec(&spec).map_err(|cause| Error::Spec(cause.to_string()))?.into(),
            inputs,
            needs,
            task_ms: 1 + passes * terms / TERMS_PER_MS + task_input_bytes / BYTES_PER_MS,
            task_input_bytes,
            max_output_bytes: block.c_bytes(),
            notes: self.notes,
            ..Plan::default()
        })
    }

    /// With k stripes each factor is sent and hashed k times, so k is as small as it can be while
    /// there is about one product for each worker and each fits in memory.
    fn choose_spec(&self, layout: &Layout) -> Spec {
        let fewest = match (layout.shape, layout.workers) {
            (Shape::Paper, workers) => workers.isqrt().next_power_of_two().max(PAPER_PARTS),
            (Shape::Lean, 1) => 1,
            (Shape::Lean, workers) => workers.isqrt().max(2),
        };
        let with = |of_a: u32, of_b: u32| {
            let a_stripes = of_a.min(self.a.rows.max(1) as u32);
            self.spec(Grid { a_stripes, b_stripes: of_b.min(self.b.columns.max(1) as u32) })
        };
        let is_large = self.a.data.len() + self.b.data.len() >= LARGE_FACTORS_BYTES;
        let cores = layout.scarce_cores().filter(|_| is_large && layout.shape == Shape::Lean);
        // A has the more stripes, because rows are cut without a copy.
        let one_for_each_core = cores.map(|cores| with(cores / cores.isqrt(), cores.isqrt()));
        let takes = |spec: &Spec, most_bytes| spec.largest_block().memory_bytes() <= most_bytes;
        let mut square = (fewest..MAX_CHOSEN_PARTS).map(|parts| with(parts, parts));
        (one_for_each_core.filter(|spec| takes(spec, SHARED_TASK_MEMORY_BYTES)))
            .or_else(|| square.find(|spec| takes(spec, TASK_MEMORY_BYTES)))
            .unwrap_or_else(|| with(MAX_CHOSEN_PARTS, MAX_CHOSEN_PARTS))
    }

    fn spec(&self, grid: Grid) -> Spec {
        Spec {
            rows: self.a.rows as u32,
            depth: self.a.columns as u32,
            columns: self.b.columns as u32,
            grid,
            number: self.number,
            a_is_vector: self.a.is_vector,
            b_is_vector: self.b.is_vector,
        }
    }
}
