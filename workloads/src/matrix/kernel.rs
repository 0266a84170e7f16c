//! Multiplying two stripes, on the calling thread.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::dense::{Canvas, Size};
use crate::{Context, Error};

/// How many rows, and how much of the depth, are multiplied between two calls of `go_on`.
const SLICE: usize = 1024;

/// `a · b`, all row by row.
pub(super) fn floats(
    size: Size,
    a: &[f64],
    b: &[f64],
    context: &Context,
) -> Result<Canvas<f64>, Error> {
    let mut c = Canvas::zeroed(size.rows, size.columns)?;
    if size.is_empty() {
        return Ok(c);
    }
    // faer is at its best on columns, and rows read as columns are the transpose: Cᵀ = Bᵀ·Aᵀ.
    let a = MatRef::from_column_major_slice(a, size.depth, size.rows);
    let b = MatRef::from_column_major_slice(b, size.columns, size.depth);
    for (first, stripe) in (0..).step_by(SLICE).zip(c.chunks_mut(SLICE * size.columns)) {
        let rows = SLICE.min(size.rows - first);
        for start in (0..size.depth).step_by(SLICE) {
            context.go_on()?;
            let depth = SLICE.min(size.depth - start);
            let sum = MatMut::from_column_major_slice_mut(stripe, size.columns, rows);
            let mode = if start == 0 { Accum::Replace } else { Accum::Add };
            let (b, a) = (b.subcols(start, depth), a.submatrix(start, first, depth, rows));
            matmul(sum, mode, b, a, 1.0, Par::Seq);
        }
    }
    Ok(c)
}

/// `a · b` modulo 2⁶⁴, which is the product itself whenever that fits.
///
/// Entries are cut into digits so short that the `f64` kernel multiplies and sums them without
/// rounding. Most inputs are one digit long, and the rest still beat any scalar loop.
pub(super) fn integers(
    size: Size,
    a: &[i64],
    b: &[i64],
    context: &Context,
) -> Result<Canvas<i64>, Error> {
    let (a_bits, b_bits) = (bits(a), bits(b));
    let (a_width, b_width) = digit_widths(a_bits, b_bits, size.depth);
    let mut c = Canvas::<i64>::zeroed(size.rows, size.columns)?;
    let mut a_digits = Canvas::zeroed(size.rows, size.depth)?;
    let mut b_digits = Canvas::zeroed(size.depth, size.columns)?;
    for a_shift in shifts(a_bits, a_width) {
        cut_digits(a, a_shift, a_width, &mut a_digits);
        for b_shift in shifts(b_bits, b_width).filter(|b_shift| a_shift + b_shift < i64::BITS) {
            cut_digits(b, b_shift, b_width, &mut b_digits);
            let part = floats(size, &a_digits, &b_digits, context)?;
            for (sum, &part) in c.iter_mut().zip(&*part) {
                *sum = sum.wrapping_add((part as i64) << (a_shift + b_shift));
            }
        }
    }
    Ok(c)
}

/// The length in bits of the largest absolute value.
fn bits(entries: &[i64]) -> u32 {
    u64::BITS - entries.iter().fold(0, |all, entry| all | entry.unsigned_abs()).leading_zeros()
}

/// The widths of a digit of A and of B that need the fewest exact `f64` products.
fn digit_widths(a_bits: u32, b_bits: u32, depth: usize) -> (u32, u32) {
    let room = f64::MANTISSA_DIGITS - depth.next_power_of_two().ilog2();
    let a_width = (1..room)
        .min_by_key(|&width| a_bits.div_ceil(width) * b_bits.div_ceil(room - width))
        .unwrap_or(1);
    (a_width, room - a_width)
}

fn shifts(bits: u32, width: u32) -> impl Iterator<Item = u32> {
    (0..bits).step_by(width as usize)
}

/// One digit of each entry, with the entry's sign.
fn cut_digits(entries: &[i64], shift: u32, width: u32, digits: &mut [f64]) {
    let mask = (1 << width) - 1;
    for (digit, entry) in digits.iter_mut().zip(entries) {
        *digit = (((entry.unsigned_abs() >> shift) & mask) as i64 * entry.signum()) as f64;
    }
}
