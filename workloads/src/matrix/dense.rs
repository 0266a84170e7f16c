//! Dense matrices as bytes that can be sent as they are.

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use borsh::{BorshDeserialize, BorshSerialize};
use bytemuck::Pod;
use bytes::Bytes;

use crate::{Buffer, Error};

const _: () = assert!(cfg!(target_endian = "little"), "entries are sent as they lie in memory");

/// The most entries in a factor or a product: a square of order 32,768, or 8 GiB.
pub(super) const MAX_ENTRIES: u64 = 1 << 30;

/// Every entry is an `i64` or an `f64`.
pub(super) const ENTRY_BYTES: usize = 8;

/// What a matrix's entries are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Number {
    Integer,
    Double,
    /// Held and multiplied as `f64`, and rounded to `f32` when written.
    Single,
}

/// A matrix of 64-bit integers or floats, row by row. Clones share the entries.
#[derive(Clone, PartialEq)]
pub struct Matrix {
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) number: Number,
    /// It came from a 1-D array, and is held as one row.
    pub(super) is_vector: bool,
    pub(super) data: Bytes,
}

impl Matrix {
    pub(super) fn new<T: Entry>(rows: usize, columns: usize, entries: Vec<T>) -> Self {
        Self { rows, columns, number: T::NUMBER, is_vector: false, data: into_bytes(entries) }
    }

    /// The same matrix with `f64` entries.
    pub(super) fn into_floats(self) -> Result<Self, Error> {
        if self.number != Number::Integer {
            return Ok(self);
        }
        let mut floats = Canvas::<f64>::zeroed(self.rows, self.columns)?;
        floats.iter_mut().zip(view::<i64>(&self.data).iter()).for_each(|(to, &x)| *to = x as f64);
        Ok(Self { number: Number::Double, data: floats.freeze(), ..self })
    }

    /// Some whole rows, without a copy.
    pub(super) fn row_stripe(&self, rows: Range<usize>) -> Bytes {
        let row_bytes = self.columns * ENTRY_BYTES;
        self.data.slice(rows.start * row_bytes..rows.end * row_bytes)
    }

    /// Some whole columns, row by row.
    pub(super) fn column_stripe(&self, columns: Range<usize>) -> Result<Bytes, Error> {
        let width = columns.len();
        if width == self.columns {
            return Ok(self.data.clone());
        }
        let mut stripe = Canvas::<i64>::zeroed(self.rows, width)?;
        for (i, row) in view::<i64>(&self.data).chunks_exact(self.columns).enumerate() {
            stripe[i * width..][..width].copy_from_slice(&row[columns.clone()]);
        }
        Ok(stripe.freeze())
    }
}

/// The entries of a matrix that is still being filled.
pub(super) struct Canvas<T>(Buffer, PhantomData<T>);

impl<T: Entry> Canvas<T> {
    /// Room for a matrix, or a refusal where the allocator would end the process.
    pub(super) fn zeroed(rows: usize, columns: usize) -> Result<Self, Error> {
        match Buffer::zeroed(rows as u64 * columns as u64 * ENTRY_BYTES as u64) {
            Ok(buffer) => Ok(Self(buffer, PhantomData)),
            Err(_) => {
                Err(Error::Input(format!("a {rows}×{columns} matrix does not fit in memory")))
            }
        }
    }

    pub(super) fn freeze(self) -> Bytes {
        self.0.freeze()
    }
}

impl<T: Entry> Deref for Canvas<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(self.0.as_ref())
    }
}

impl<T: Entry> DerefMut for Canvas<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(self.0.as_mut())
    }
}

/// A type in which entries are held.
pub(super) trait Entry: Pod + Default + Send {
    const NUMBER: Number;

    /// The absolute value, rounded.
    fn magnitude(self) -> f64;
}

impl Entry for i64 {
    const NUMBER: Number = Number::Integer;

    fn magnitude(self) -> f64 {
        (self as f64).abs()
    }
}

impl Entry for f64 {
    const NUMBER: Number = Number::Double;

    fn magnitude(self) -> f64 {
        self.abs()
    }
}

/// The size of a product: `rows × depth` times `depth × columns`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Size {
    pub rows: usize,
    pub depth: usize,
    pub columns: usize,
}

impl Size {
    /// Whether the product has no terms at all.
    pub(super) fn is_empty(self) -> bool {
        self.rows == 0 || self.depth == 0 || self.columns == 0
    }

    pub(super) fn a_bytes(self) -> u64 {
        self.rows as u64 * self.depth as u64 * ENTRY_BYTES as u64
    }

    pub(super) fn b_bytes(self) -> u64 {
        self.depth as u64 * self.columns as u64 * ENTRY_BYTES as u64
    }

    pub(super) fn c_bytes(self) -> u64 {
        self.rows as u64 * self.columns as u64 * ENTRY_BYTES as u64
    }

    /// What running or checking may allocate: a converted copy of each stripe, and two blocks.
    pub(super) fn scratch_bytes(self) -> u64 {
        self.a_bytes() + self.b_bytes() + 2 * self.c_bytes()
    }

    /// The scratch space and the stripes themselves.
    pub(super) fn memory_bytes(self) -> u64 {
        self.a_bytes() + self.b_bytes() + self.scratch_bytes()
    }
}

/// Refuses a size above [`MAX_ENTRIES`].
pub(super) fn within_limit(rows: u64, columns: u64) -> Result<(usize, usize), String> {
    if rows.max(1).saturating_mul(columns.max(1)) > MAX_ENTRIES {
        return Err(format!(
            "a {rows}×{columns} matrix is above the limit of {MAX_ENTRIES} entries (32768×32768)"
        ));
    }
    Ok((rows as usize, columns as usize))
}

/// The entries in `bytes`. They are copied only if they are not aligned.
pub(super) fn view<T: Entry>(bytes: &[u8]) -> Cow<'_, [T]> {
    match bytemuck::try_cast_slice(bytes) {
        Ok(entries) => Cow::Borrowed(entries),
        Err(_) => bytes.chunks_exact(ENTRY_BYTES).map(bytemuck::pod_read_unaligned).collect(),
    }
}

/// The bytes of `entries`, without a copy.
fn into_bytes<T: Entry>(entries: Vec<T>) -> Bytes {
    struct Owner<T>(Vec<T>);
    impl<T: Pod> AsRef<[u8]> for Owner<T> {
        fn as_ref(&self) -> &[u8] {
            bytemuck::cast_slice(&self.0)
        }
    }
    Bytes::from_owner(Owner(entries))
}

/// The absolute values of `entries`.
pub(super) fn magnitudes<T: Entry>(entries: &[T]) -> Vec<f64> {
    entries.iter().map(|entry| entry.magnitude()).collect()
}

/// How many running results the loops below keep, so that the compiler can vectorise them.
const LANES: usize = 8;

/// The larger of two numbers. It is faster than `f64::max`, which must mind NaNs.
pub(super) fn larger(x: f64, y: f64) -> f64 {
    if y > x { y } else { x }
}

/// The largest absolute value in `entries`.
pub(super) fn peak<T: Entry>(entries: &[T]) -> f64 {
    let (groups, rest) = entries.as_chunks::<LANES>();
    let mut peaks = [0.0; LANES];
    for group in groups {
        for (peak, entry) in peaks.iter_mut().zip(group) {
            *peak = larger(*peak, entry.magnitude());
        }
    }
    rest.iter().map(|entry| entry.magnitude()).chain(peaks).fold(0.0, larger)
}

/// The sum of `|entry| · weight`.
pub(super) fn weighted_magnitude<T: Entry>(entries: &[T], weights: &[f64]) -> f64 {
    let (groups, rest) = entries.as_chunks::<LANES>();
    let (weight_groups, rest_weights) = weights.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (group, weights) in groups.iter().zip(weight_groups) {
        for ((sum, entry), weight) in sums.iter_mut().zip(group).zip(weights) {
            *sum += entry.magnitude() * weight;
        }
    }
    let rest = rest.iter().zip(rest_weights).map(|(entry, weight)| entry.magnitude() * weight);
    rest.chain(sums).sum()
}
