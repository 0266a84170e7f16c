//! What workers and the target are told about a product.

use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};

use super::MAX_PARTS;
use super::dense::{Number, Size, within_limit};
use crate::Error;

/// The spec of workload 1. Its encoding is fixed for ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Spec {
    pub rows: u32,
    pub depth: u32,
    pub columns: u32,
    pub grid: Grid,
    pub number: Number,
    /// A was a 1-D array, so the result has no axis of rows.
    pub a_is_vector: bool,
    /// B was a 1-D array, so the result has no axis of columns.
    pub b_is_vector: bool,
}

/// How many stripes each factor has. Steps number the blocks row by row, and the job's inputs are
/// the stripes of A followed by those of B.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct Grid {
    pub a_stripes: u32,
    pub b_stripes: u32,
}

impl Grid {
    pub(super) fn steps(self) -> u32 {
        self.a_stripes * self.b_stripes
    }

    /// The two job inputs that a step multiplies.
    pub(super) fn stripes_of(self, step: u32) -> [u32; 2] {
        [step / self.b_stripes, self.a_stripes + step % self.b_stripes]
    }
}

impl Spec {
    /// Reads a peer's bytes. The other methods rely on the limits that are checked here.
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let spec: Self = borsh::from_slice(bytes)
            .map_err(|cause| Error::Spec(format!("not the spec of a product: {cause}")))?;
        let Self { rows, depth, columns, grid, .. } = spec;
        for (height, width) in [(rows, depth), (depth, columns), (rows, columns)] {
            within_limit(height.into(), width.into()).map_err(Error::Spec)?;
        }
        if [grid.a_stripes, grid.b_stripes].iter().any(|count| !(1..=MAX_PARTS).contains(count)) {
            return Err(Error::Spec(format!("a factor must have 1 to {MAX_PARTS} stripes")));
        }
        if (spec.a_is_vector && rows != 1) || (spec.b_is_vector && columns != 1) {
            return Err(Error::Spec("a vector has two axes".into()));
        }
        Ok(spec)
    }

    /// The rows in a stripe of A.
    pub(super) fn rows_of(&self, stripe: u32) -> Range<usize> {
        share(self.rows, self.grid.a_stripes, stripe)
    }

    /// The columns in a stripe of B.
    pub(super) fn columns_of(&self, stripe: u32) -> Range<usize> {
        share(self.columns, self.grid.b_stripes, stripe)
    }

    pub(super) fn block(&self, step: u32) -> Result<Size, Error> {
        if step >= self.grid.steps() {
            return Err(Error::Spec(format!("the product has no step {step}")));
        }
        Ok(Size {
            rows: self.rows_of(step / self.grid.b_stripes).len(),
            depth: self.depth as usize,
            columns: self.columns_of(step % self.grid.b_stripes).len(),
        })
    }

    pub(super) fn largest_block(&self) -> Size {
        Size {
            rows: self.rows.div_ceil(self.grid.a_stripes) as usize,
            depth: self.depth as usize,
            columns: self.columns.div_ceil(self.grid.b_stripes) as usize,
        }
    }
}

/// One of `parts` runs that cover `0..length` and differ in length by at most one.
fn share(length: u32, parts: u32, index: u32) -> Range<usize> {
    let edge = |index: u32| (u64::from(length) * u64::from(index) / u64::from(parts)) as usize;
    edge(index)..edge(index + 1)
}
