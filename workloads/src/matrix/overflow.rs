//! Finding, before any job starts, an entry of the product that could overflow.
//!
//! An entry could overflow if the absolute values of its terms add up to more than its type holds.
//! One pass over the factors clears nearly every row. Only the rest have `|A|·|B|` worked out.

use super::dense::{Entry, Matrix, Number, Size, magnitudes, peak, view, weighted_magnitude};
use super::kernel;
use crate::{Context, Error};

/// More than the relative rounding error of the longest sum.
const MARGIN: f64 = 1.0 / (1 << 20) as f64;

/// How many doubtful rows are worked out at once.
const BATCH_ROWS: usize = 256;

/// A row and a column, from zero.
type Place = (usize, usize);

/// The first entry of `a · b` that could overflow `number`.
pub(super) fn find(a: &Matrix, b: &Matrix, number: Number) -> Result<Option<Place>, Error> {
    let size = Size { rows: a.rows, depth: a.columns, columns: b.columns };
    let limit = match number {
        Number::Integer => {
            let (a, b) = (view::<i64>(&a.data), view::<i64>(&b.data));
            return search(size, &a, &b, i64::MAX as f64, |place| fits(size, &a, &b, place));
        }
        Number::Double => f64::MAX,
        Number::Single => f32::MAX.into(),
    };
    search::<f64>(size, &view(&a.data), &view(&b.data), limit, |_| false)
}

/// `fits` has the last word on an entry whose rounded bound is near the limit or above it.
fn search<T: Entry>(
    size: Size,
    a: &[T],
    b: &[T],
    limit: f64,
    fits: impl Fn(Place) -> bool,
) -> Result<Option<Place>, Error> {
    if size.is_empty() {
        return Ok(None);
    }
    let safe = limit * (1.0 - MARGIN);
    let row = |i: usize| &a[i * size.depth..][..size.depth];
    let peaks: Vec<f64> = b.chunks_exact(size.columns).map(peak).collect();
    let doubtful: Vec<usize> =
        (0..size.rows).filter(|&i| weighted_magnitude(row(i), &peaks) > safe).collect();
    if doubtful.is_empty() {
        return Ok(None);
    }
    let b = magnitudes(b);
    for batch in doubtful.chunks(BATCH_ROWS) {
        let rows: Vec<f64> = batch.iter().flat_map(|&i| magnitudes(row(i))).collect();
        let size = Size { rows: batch.len(), ..size };
        let bounds = kernel::floats(size, &rows, &b, &Context::default())?;
        let found = (0..bounds.len())
            .filter(|&at| bounds[at] > safe)
            .map(|at| (batch[at / size.columns], at % size.columns))
            .find(|&place| !fits(place));
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

/// The exact test of one integer entry. It lets `i64::MIN` through, which has no positive twin.
fn fits(size: Size, a: &[i64], b: &[i64], (i, j): Place) -> bool {
    let (mut sum, mut magnitude) = (0_i128, 0_u128);
    for l in 0..size.depth {
        let term = i128::from(a[i * size.depth + l]) * i128::from(b[l * size.columns + j]);
        magnitude += term.unsigned_abs();
        if magnitude > 1 << 63 {
            return false;
        }
        sum += term;
    }
    i64::try_from(sum).is_ok()
}
