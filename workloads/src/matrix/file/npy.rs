//! NumPy's `.npy` files.
//!
//! The header is read here, since `npyz` refuses those of Python 2 and allocates whatever length a
//! file claims for its own.

use bytes::Bytes;
use npyz::half::f16;
use npyz::{Endianness, TypeChar, TypeStr};

use super::text::quoted;
use crate::matrix::dense::{Canvas, ENTRY_BYTES, Entry, Matrix, Number, view, within_limit};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The most that version 1 can hold. Only structured arrays need more.
const MAX_HEADER_BYTES: usize = u16::MAX as usize;

/// What a file says about its array.
pub(super) struct Header {
    kind: TypeChar,
    item_bytes: usize,
    is_big_endian: bool,
    is_by_columns: bool,
    is_vector: bool,
    rows: usize,
    columns: usize,
    data_offset: usize,
}

impl Header {
    /// Reads the start of a file.
    pub(super) fn parse(head: &[u8]) -> Result<Self, String> {
        let (dictionary, data_offset) = dictionary(head)?;
        let damaged = |key: &str| format!("its header is damaged: it has no valid '{key}'");
        let value = |key: &str| {
            let after = |quote| dictionary.split_once(&format!("{quote}{key}{quote}"));
            let rest = after('\'').or_else(|| after('"'));
            let value = rest.and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
            value.map(str::trim_start).ok_or_else(|| damaged(key))
        };
        let item = item_type(value("descr")?)?;
        let is_by_columns = match value("fortran_order")? {
            order if order.starts_with("True") => true,
            order if order.starts_with("False") => false,
            _ => return Err(damaged("fortran_order")),
        };
        let shape = axes(value("shape")?).ok_or_else(|| damaged("shape"))?;
        let (rows, columns) = match shape[..] {
            [length] => within_limit(1, length)?,
            [rows, columns] => within_limit(rows, columns)?,
            _ => {
                let axes = shape.len();
                return Err(format!("holds a {axes}-D array; only 1-D and 2-D are supported"));
            }
        };
        Ok(Self {
            kind: item.type_char(),
            item_bytes: item.size_field() as usize,
            is_big_endian: item.endianness() == Endianness::Big,
            is_by_columns: is_by_columns && rows > 1 && columns > 1,
            is_vector: shape.len() == 1,
            rows,
            columns,
            data_offset,
        })
    }

    /// The size of the header and the array.
    pub(super) fn file_bytes(&self) -> u64 {
        self.data_offset as u64 + (self.rows * self.columns) as u64 * self.item_bytes as u64
    }

    pub(super) fn fits_in(&self, size_bytes: u64) -> Result<(), String> {
        let (rows, columns, needed) = (self.rows, self.columns, self.file_bytes());
        if size_bytes < needed {
            return Err(format!(
                "is truncated: its header promises {rows}×{columns} entries in {needed} bytes, \
                 it has {size_bytes}"
            ));
        }
        Ok(())
    }

    /// Reads the array from the whole file's bytes.
    pub(super) fn matrix(&self, file: Bytes, notes: &mut Vec<String>) -> Result<Matrix, String> {
        self.fits_in(file.len() as u64)?;
        if file.len() as u64 > self.file_bytes() {
            notes.push("ignored what follows the first array".into());
        }
        let items = file.slice(self.data_offset..self.file_bytes() as usize);
        let number = match (self.kind, self.item_bytes) {
            (TypeChar::Float, ..=4) => Number::Single,
            (TypeChar::Float, _) => Number::Double,
            _ => Number::Integer,
        };
        if self.item_bytes > ENTRY_BYTES {
            notes.push("rounded long doubles to float64".into());
        }
        let data = self.entries(items)?;
        let matrix = Matrix {
            rows: self.rows,
            columns: self.columns,
            number,
            is_vector: self.is_vector,
            data,
        };
        self.check_entries(&matrix)?;
        Ok(matrix)
    }

    fn entries(&self, items: Bytes) -> Result<Bytes, String> {
        let is_ready = self.item_bytes == ENTRY_BYTES && !self.is_big_endian && !self.is_by_columns;
        let spare_bits = 128 - 8 * self.item_bytes;
        match (self.kind, self.item_bytes) {
            _ if is_ready && items.as_ptr().cast::<f64>().is_aligned() => Ok(items),
            (TypeChar::Float, 2) => self.convert(&items, |x| f16::from_bits(x as u16).to_f64()),
            (TypeChar::Float, 4) => self.convert(&items, |x| f64::from(f32::from_bits(x as u32))),
            (TypeChar::Float, 8) => self.convert(&items, |x| f64::from_bits(x as u64)),
            (TypeChar::Float, _) => self.convert(&items, long_double),
            (TypeChar::Int, _) => {
                self.convert(&items, |x| ((x << spare_bits) as i128 >> spare_bits) as i64)
            }
            (TypeChar::Bool, _) => self.convert(&items, |x| i64::from(x != 0)),
            _ => self.convert(&items, |x| x as i64),
        }
    }

    /// Puts the items in order of rows, each made into an entry from its bits.
    fn convert<T: Entry>(&self, items: &[u8], entry: impl Fn(u128) -> T) -> Result<Bytes, String> {
        // Both orders stay in the cache while a band of this many columns is transposed.
        const BAND_COLUMNS: usize = 32;
        let mut entries = Canvas::zeroed(self.rows, self.columns).map_err(|e| e.to_string())?;
        let (row_step, column_step, band) = match self.is_by_columns {
            true => (1, self.rows, BAND_COLUMNS),
            false => (self.columns, 1, self.columns.max(1)),
        };
        for first in (0..self.columns).step_by(band) {
            for i in 0..self.rows {
                for j in first..self.columns.min(first + band) {
                    let start = (i * row_step + j * column_step) * self.item_bytes;
                    entries[i * self.columns + j] = entry(self.bits(&items[start..]));
                }
            }
        }
        Ok(entries.freeze())
    }

    /// The bits of the first item.
    fn bits(&self, items: &[u8]) -> u128 {
        let little = match items.first_chunk() {
            Some(&bytes) => u128::from_le_bytes(bytes),
            None => items.iter().rfold(0, |bits, &byte| bits << 8 | u128::from(byte)),
        };
        let spare_bits = 128 - 8 * self.item_bytes;
        (if self.is_big_endian { little.swap_bytes() } else { little << spare_bits }) >> spare_bits
    }

    fn check_entries(&self, matrix: &Matrix) -> Result<(), String> {
        let flaw = match self.kind {
            TypeChar::Float => {
                let entries = view::<f64>(&matrix.data);
                entries.iter().position(|entry| !entry.is_finite()).map(|at| {
                    (at, format!("{} is not finite; non-finite values are refused", entries[at]))
                })
            }
            TypeChar::Uint => {
                let entries = view::<i64>(&matrix.data);
                entries.iter().position(|&entry| entry < 0).map(|at| {
                    (at, format!("{} overflows a signed 64-bit integer", entries[at] as u64))
                })
            }
            _ => None,
        };
        flaw.map_or(Ok(()), |(at, cause)| {
            Err(format!("row {}, column {}: {cause}", at / self.columns + 1, at % self.columns + 1))
        })
    }
}

/// The header's text, and where the data begin.
fn dictionary(head: &[u8]) -> Result<(String, usize), String> {
    const TRUNCATED: &str = "is truncated: it ends inside its header";
    let (length, start) = match head.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ..]) => (u16::from_le_bytes([a, b]).into(), 10),
        Some(&[2 | 3, _, a, b, c, d, ..]) => (u32::from_le_bytes([a, b, c, d]) as usize, 12),
        Some(&[version @ (0 | 4..), ..]) => {
            return Err(format!("is a .npy file of version {version}; only 1 to 3 are supported"));
        }
        None if !MAGIC.starts_with(head) => {
            return Err("is not a .npy file: it does not begin with \\x93NUMPY".into());
        }
        _ => return Err(TRUNCATED.into()),
    };
    if length > MAX_HEADER_BYTES {
        return Err(format!(
            "its header of {length} bytes is above the limit of {MAX_HEADER_BYTES}"
        ));
    }
    let text = head.get(start..start + length).ok_or(TRUNCATED)?;
    Ok((String::from_utf8_lossy(text).into_owned(), start + length))
}

/// Reads the type at the start of `text`, and refuses by name those that are no real numbers.
fn item_type(text: &str) -> Result<TypeStr, String> {
    let refused = |what: &str| Err(format!("holds {what}, which a product does not support"));
    if text.starts_with(['[', '(', '{']) {
        return refused("a structured array");
    }
    let name = text.split(['\'', '"']).nth(1).unwrap_or_default();
    let unknown = || refused(&format!("the unknown type {}", quoted(name)));
    let Ok(item) = name.replace('=', "<").parse::<TypeStr>() else { return unknown() };
    match (item.type_char(), item.size_field()) {
        (TypeChar::Bool, 1)
        | (TypeChar::Int | TypeChar::Uint, 1 | 2 | 4 | 8)
        | (TypeChar::Float, 2 | 4 | 8 | 16) => Ok(item),
        (TypeChar::Complex, _) => refused("complex numbers"),
        (TypeChar::Object, _) => refused("pickled Python objects"),
        (TypeChar::ByteStr | TypeChar::UnicodeStr, _) => refused("strings"),
        (TypeChar::DateTime | TypeChar::TimeDelta, _) => refused("dates or times"),
        _ => unknown(),
    }
}

/// Reads the tuple at the start of `text`. Python 2 put an `L` after its numbers.
fn axes(text: &str) -> Option<Vec<u64>> {
    let (tuple, _) = text.strip_prefix('(')?.split_once(')')?;
    let lengths = tuple.split(',').map(str::trim).filter(|length| !length.is_empty());
    lengths.map(|length| length.trim_end_matches('L').parse().ok()).collect()
}

/// A file does not say which long double it holds. Like NumPy, take it for this machine's: the
/// 80 bits of x87, or IEEE's 128.
fn long_double(bits: u128) -> f64 {
    const BIAS: i32 = 16383;
    let (top, significand) = if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        ((bits >> 64) as u16, bits as u64 as f64 / (1_u64 << 63) as f64)
    } else {
        let fraction = bits << 16 >> 16;
        ((bits >> 112) as u16, (fraction | 1 << 112) as f64 / (1_u128 << 112) as f64)
    };
    // Two factors, since one power of two cannot reach the subnormal numbers.
    let exponent = (i32::from(top & 0x7fff) - BIAS).clamp(-2000, 2000);
    let magnitude = significand * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2);
    if top >> 15 == 1 { -magnitude } else { magnitude }
}

/// The start of a version 1 file that holds its entries row by row.
pub(super) fn preamble(number: Number, shape: &[u32]) -> Vec<u8> {
    const ALIGNMENT: usize = 64;
    const FIXED_BYTES: usize = 10;
    let descr = match number {
        Number::Integer => "<i8",
        Number::Double => "<f8",
        Number::Single => "<f4",
    };
    let shape = match shape {
        [length] => format!("{length},"),
        _ => shape.iter().map(u32::to_string).collect::<Vec<_>>().join(", "),
    };
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
    let length = (FIXED_BYTES + text.len() + 1).next_multiple_of(ALIGNMENT) - FIXED_BYTES;
    let text = format!("{text:<0$}\n", length - 1);
    [MAGIC, &[1, 0], &(length as u16).to_le_bytes(), text.as_bytes()].concat()
}
