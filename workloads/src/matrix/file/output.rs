//! Writing a product straight from its blocks, so that it is never in memory twice.

use std::io::{self, Write};

use bytes::Bytes;

use super::{extension, npy};
use crate::matrix::dense::{ENTRY_BYTES, Number};
use crate::matrix::spec::Spec;
use crate::{Destination, Error};

#[derive(Clone, Copy)]
enum Format {
    /// NumPy drops the axis of a factor that is a vector.
    Npy {
        has_both_axes: bool,
    },
    Market,
    Table(u8),
}

const CSV: Format = Format::Table(b',');

impl Format {
    /// Standard output, and a name without extension such as a device's, get CSV.
    fn of(destination: &Destination) -> Result<Self, Error> {
        let path = match destination {
            Destination::Path(path) => path,
            Destination::Memory(_) => return Ok(Self::Npy { has_both_axes: true }),
            Destination::Stdout => return Ok(CSV),
        };
        match extension(path).as_str() {
            "npy" => Ok(Self::Npy { has_both_axes: false }),
            "mtx" => Ok(Self::Market),
            "csv" | "" => Ok(CSV),
            "tsv" | "txt" => Ok(Self::Table(b'\t')),
            other => Err(Error::in_file(
                path,
                format!("cannot write .{other} files; use .npy, .mtx, .csv or .tsv"),
            )),
        }
    }
}

/// Fails now if a product could not be written there, or its extension names no format.
pub fn probe_destination(destination: &Destination) -> Result<(), Error> {
    Format::of(destination)?;
    destination.probe()
}

/// Writes the blocks, which are in the order of their steps and have the sizes that `spec` gives.
pub(in crate::matrix) fn write(
    spec: &Spec,
    blocks: &[Bytes],
    destination: &Destination,
) -> Result<(), Error> {
    let product = Blocks { spec, blocks };
    // A finished product is worth more than the right name for its format.
    let format = Format::of(destination).unwrap_or(CSV);
    destination.write(|sink| match format {
        Format::Npy { has_both_axes } => product.write_npy(has_both_axes, sink),
        Format::Market => product.write_market(sink),
        Format::Table(delimiter) => product.write_table(delimiter, sink),
    })
}

type RawEntry = [u8; ENTRY_BYTES];

struct Blocks<'a> {
    spec: &'a Spec,
    blocks: &'a [Bytes],
}

impl Blocks<'_> {
    fn entries(&self, a_stripe: u32, b_stripe: u32) -> &[RawEntry] {
        self.blocks[(a_stripe * self.spec.grid.b_stripes + b_stripe) as usize].as_chunks().0
    }

    /// Each row of the product, as its pieces in the blocks that it crosses.
    fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = &[RawEntry]>> {
        (0..self.spec.grid.a_stripes).flat_map(move |a_stripe| {
            (0..self.spec.rows_of(a_stripe).len()).map(move |row| {
                (0..self.spec.grid.b_stripes).map(move |b_stripe| {
                    let width = self.spec.columns_of(b_stripe).len();
                    &self.entries(a_stripe, b_stripe)[row * width..][..width]
                })
            })
        })
    }

    fn write_npy(&self, has_both_axes: bool, sink: &mut dyn Write) -> io::Result<()> {
        let spec = self.spec;
        let axes = [(spec.rows, spec.a_is_vector), (spec.columns, spec.b_is_vector)];
        let shape: Vec<u32> =
            axes.iter().filter(|axis| has_both_axes || !axis.1).map(|axis| axis.0).collect();
        sink.write_all(&npy::preamble(spec.number, &shape))?;
        for piece in self.rows().flatten() {
            if spec.number == Number::Single {
                let singles: Vec<f32> =
                    piece.iter().map(|&x| f64::from_le_bytes(x) as f32).collect();
                sink.write_all(bytemuck::cast_slice(&singles))?;
            } else {
                sink.write_all(piece.as_flattened())?;
            }
        }
        Ok(())
    }

    fn write_market(&self, sink: &mut dyn Write) -> io::Result<()> {
        let Spec { rows, columns, grid, number, .. } = *self.spec;
        let field = if number == Number::Integer { "integer" } else { "real" };
        writeln!(sink, "%%MatrixMarket matrix array {field} general\n{rows} {columns}")?;
        for b_stripe in 0..grid.b_stripes {
            let width = self.spec.columns_of(b_stripe).len();
            for column in 0..width {
                for a_stripe in 0..grid.a_stripes {
                    for row in self.entries(a_stripe, b_stripe).chunks_exact(width) {
                        self.write_entry(row[column], sink)?;
                        sink.write_all(b"\n")?;
                    }
                }
            }
        }
        Ok(())
    }

    fn write_table(&self, delimiter: u8, sink: &mut dyn Write) -> io::Result<()> {
        for row in self.rows() {
            for (column, &entry) in row.flatten().enumerate() {
                if column > 0 {
                    sink.write_all(&[delimiter])?;
                }
                self.write_entry(entry, sink)?;
            }
            sink.write_all(b"\n")?;
        }
        Ok(())
    }

    /// Floats get the fewest digits that read back the same, and never look like integers.
    fn write_entry(&self, entry: RawEntry, sink: &mut dyn Write) -> io::Result<()> {
        match self.spec.number {
            Number::Integer => write!(sink, "{}", i64::from_le_bytes(entry)),
            Number::Double => write!(sink, "{:?}", f64::from_le_bytes(entry)),
            Number::Single => write!(sink, "{:?}", f64::from_le_bytes(entry) as f32),
        }
    }
}
