//! Freivalds' test: is `C·r` equal to `A·(B·r)` for a secret random `r`?

use rand::{Rng, RngExt};

use super::dense::{Size, larger, magnitudes, peak, weighted_magnitude};
use super::kernel;
use crate::{Context, Error};

/// Probes of a float block. Each misses a wrong entry with probability at most ½.
const PROBES: usize = 48;

/// The smallest positive `f64`. A multiplication that underflows is off by at most half of it.
const TINIEST: f64 = f64::from_bits(1);

/// Probing neither overflows nor loses accuracy to underflow while the peaks of A's rows and B's
/// columns lie between the inverse of this and this, and their products above the inverse.
const PROBE_RANGE: f64 = 1e270;

/// Whether `c` is exactly `a · b`. A wrong block passes with probability at most 2⁻⁶⁴.
///
/// One probe of 64-bit entries is enough when the sums are taken modulo 2¹²⁸. An entry's error is
/// below 2⁶⁴, so it has at most 63 factors of two, and its multiples by the 2⁶⁴ possible probe
/// entries all differ. No error can be a multiple of the modulus.
pub(super) fn integers(size: Size, a: &[i64], b: &[i64], c: &[i64], rng: &mut impl Rng) -> bool {
    if size.is_empty() {
        return c.iter().all(|&entry| entry == 0);
    }
    let times = |row: &[i64], vector: &[i128]| {
        let terms = row.iter().zip(vector).map(|(&x, y)| y.wrapping_mul(x.into()));
        terms.fold(0, i128::wrapping_add)
    };
    let probe: Vec<i128> = (0..size.columns).map(|_| rng.random::<u64>().into()).collect();
    let image: Vec<i128> = b.chunks_exact(size.columns).map(|row| times(row, &probe)).collect();
    let mut rows = a.chunks_exact(size.depth).zip(c.chunks_exact(size.columns));
    rows.all(|(a_row, c_row)| times(a_row, &image) == times(c_row, &probe))
}

/// Whether `c` is `a · b` up to rounding. Every order of summation passes, fused or not. An error
/// above the bound in `docs/matmul.md` passes with probability at most 2⁻⁴⁸.
pub(super) fn floats(
    size: Size,
    a: &[f64],
    b: &[f64],
    c: &[f64],
    rng: &mut impl Rng,
    context: &Context,
) -> Result<bool, Error> {
    if size.is_empty() {
        return Ok(c.iter().all(|&entry| entry == 0.0));
    }
    // A block no wider than the probes costs less to recompute than to probe.
    if size.rows.min(size.columns) <= PROBES {
        return matches_recomputation(size, a, b, c, context);
    }
    let peaks = Peaks::of(size, a, b);
    if !peaks.suit_probing() {
        return matches_recomputation(size, a, b, c, context);
    }
    if !peaks.zeros_are_kept(c) {
        return Ok(false);
    }
    // Without these weights one large column would hide the errors of all the others.
    let weights: Vec<f64> =
        peaks.of_columns.iter().map(|&peak| if peak > 0.0 { peak.recip() } else { 0.0 }).collect();
    let probes: Vec<f64> = (0..size.columns * PROBES)
        .map(|place| if rng.random() { 1.0 } else { -1.0 } * weights[place / PROBES])
        .collect();
    let apply = |rows, depth, matrix, vectors| {
        kernel::floats(Size { rows, depth, columns: PROBES }, matrix, vectors, context)
    };
    let image = apply(size.depth, size.columns, b, &probes)?;
    let expected = apply(size.rows, size.depth, a, &image)?;
    let found = apply(size.rows, size.columns, c, &probes)?;
    let tolerances = row_tolerances(size, a, b, &weights, &peaks);
    let mut pairs = expected.iter().zip(&*found).enumerate();
    Ok(pairs.all(|(place, (&x, &y))| close(x, y, tolerances[place / PROBES])))
}

/// The largest absolute value in each row of A and each column of B.
struct Peaks {
    of_rows: Vec<f64>,
    of_columns: Vec<f64>,
}

impl Peaks {
    fn of(size: Size, a: &[f64], b: &[f64]) -> Self {
        let mut of_columns = vec![0.0; size.columns];
        for row in b.chunks_exact(size.columns) {
            for (peak, entry) in of_columns.iter_mut().zip(row) {
                *peak = larger(*peak, entry.abs());
            }
        }
        Self { of_rows: a.chunks_exact(size.depth).map(peak).collect(), of_columns }
    }

    fn suit_probing(&self) -> bool {
        let least = |peaks: &[f64]| peaks.iter().copied().filter(|&x| x > 0.0).fold(1.0, f64::min);
        least(&self.of_rows) * least(&self.of_columns) >= PROBE_RANGE.recip()
            && peak(&self.of_rows).max(peak(&self.of_columns)) <= PROBE_RANGE
    }

    /// Whether `c` is zero wherever a row of A or a column of B is. Probes give those no weight.
    fn zeros_are_kept(&self, c: &[f64]) -> bool {
        let columns = self.of_columns.len();
        let blank: Vec<usize> = (0..columns).filter(|&j| self.of_columns[j] == 0.0).collect();
        c.chunks_exact(columns).zip(&self.of_rows).all(|(row, &peak)| {
            blank.iter().all(|&j| row[j] == 0.0) && (peak > 0.0 || row.iter().all(|&x| x == 0.0))
        })
    }
}

/// How far `A·(B·r)` and `C·r` can differ in each row for an honest C.
///
/// Four sums round: the worker's and `A·x` over the depth, `B·r` and `C·r` over the columns. Each
/// is off by at most its length times `ε/2` times `|A|·|B|·|r|`, and by what underflows in it.
fn row_tolerances(size: Size, a: &[f64], b: &[f64], weights: &[f64], peaks: &Peaks) -> Vec<f64> {
    let (depth, columns) = (size.depth as f64, size.columns as f64);
    let image: Vec<f64> =
        b.chunks_exact(size.columns).map(|row| weighted_magnitude(row, weights)).collect();
    let total_weight: f64 = weights.iter().sum();
    let tolerance = |(row, peak): (&[f64], &f64)| {
        let underflows = depth * (total_weight + columns * peak + 1.0) + columns;
        rounding(size.depth + size.columns) * weighted_magnitude(row, &image)
            + 2.0 * underflows * TINIEST
    };
    a.chunks_exact(size.depth).zip(&peaks.of_rows).map(tolerance).collect()
}

/// Holds each entry to its own rounding bound, at the price of two products.
fn matches_recomputation(
    size: Size,
    a: &[f64],
    b: &[f64],
    c: &[f64],
    context: &Context,
) -> Result<bool, Error> {
    let bounds = kernel::floats(size, &magnitudes(a), &magnitudes(b), context)?;
    let expected = kernel::floats(size, a, b, context)?;
    let underflow = (size.depth + 2) as f64 * TINIEST;
    let mut entries = expected.iter().zip(c).zip(&*bounds);
    Ok(entries.all(|((&x, &y), &bound)| close(x, y, rounding(size.depth) * bound + underflow)))
}

/// Twice the relative error of a sum of `terms` products. The margin covers the errors of second
/// order and the rounding of the bound itself.
fn rounding(terms: usize) -> f64 {
    1.001 * (terms + 2) as f64 * f64::EPSILON
}

/// False if either side is NaN.
fn close(x: f64, y: f64, tolerance: f64) -> bool {
    (x - y).abs() <= tolerance
}
