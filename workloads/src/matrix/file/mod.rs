//! Matrix files. A file is read by what it holds, and written by its extension.
//!
//! The readers' errors give the place and the cause. The file's name is added here.

mod dialect;
mod margins;
mod market;
mod npy;
mod numeral;
mod output;
mod table;
#[cfg(test)]
mod tests;
mod text;

pub use dialect::Delimiter;
pub use numeral::Decimal;
pub use output::probe_destination;
pub(super) use output::write;
pub use table::TableOptions;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use bytes::Bytes;

use super::dense::Matrix;
use crate::{Buffer, Error};

/// Enough for the longest `.npy` header, and to tell text from other things.
const HEAD_BYTES: u64 = 1 << 17;

/// The longest text file.
const MAX_TEXT_BYTES: u64 = 1 << 34;

/// Files that people take for matrices, by their first bytes.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "a zip archive, such as .npz or .xlsx; save one matrix as .npy or .csv"),
    (b"\x1f\x8b", "compressed with gzip; unpack it first"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as .csv"),
    (b"\x89HDF", "an HDF5 file; save the matrix as .npy or .csv"),
    (b"MATLAB 5.0 MAT", "a MATLAB file; save the matrix as .csv"),
    (b"MATLAB 7.3 MAT", "a MATLAB file; save the matrix as .csv"),
];

/// Reads the matrix at `path`, and adds to `notes` what was skipped or inferred.
pub(super) fn read(
    path: &Path,
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<Matrix, Error> {
    let mut own_notes = Vec::new();
    let matrix = File::open(path).map_err(unreadable).and_then(|file| {
        let size_bytes = file.metadata().ok().filter(|m| m.is_file()).map(|m| m.len());
        decode(file, size_bytes, &extension(path), options, &mut own_notes)
    });
    notes.extend(own_notes.iter().map(|note| format!("{}: {note}", path.display())));
    matrix.map_err(|cause| Error::in_file(path, cause))
}

/// The matrix shares the bytes of `content` if they have its own form.
pub(super) fn from_npy(content: Bytes) -> Result<Matrix, String> {
    npy::Header::parse(&content)?.matrix(content, &mut Vec::new())
}

/// `size_bytes` is unknown for a pipe.
fn decode(
    mut source: impl Read,
    size_bytes: Option<u64>,
    extension: &str,
    options: &TableOptions,
    notes: &mut Vec<String>,
) -> Result<Matrix, String> {
    let mut bytes = Vec::new();
    read_up_to(&mut source, &mut bytes, HEAD_BYTES, None)?;
    if bytes.is_empty() {
        return Err("is empty".into());
    }
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(format!("is {what}"));
    }
    if bytes.starts_with(npy::MAGIC) || extension == "npy" {
        let header = npy::Header::parse(&bytes)?;
        size_bytes.map_or(Ok(()), |size_bytes| header.fits_in(size_bytes))?;
        // One byte more shows whether anything follows the array.
        let file = read_array(bytes.as_slice().chain(source), header.file_bytes() + 1)?;
        return header.matrix(file, notes);
    }
    let encoding = text::Encoding::of(&bytes)?;
    let within_limit = |size_bytes| match size_bytes {
        ..=MAX_TEXT_BYTES => Ok(()),
        _ => Err(format!("is above the limit of {} GiB of text", MAX_TEXT_BYTES >> 30)),
    };
    within_limit(size_bytes.unwrap_or(0))?;
    read_up_to(&mut source, &mut bytes, MAX_TEXT_BYTES + 1, size_bytes)?;
    within_limit(bytes.len() as u64)?;
    let text = encoding.decode(bytes, notes)?;
    if market::has_banner(&text) || extension == "mtx" {
        market::parse(&text, notes)
    } else {
        table::parse(text, extension, options, notes)
    }
}

/// Reads until `bytes` has `limit_bytes` or the source ends.
fn read_up_to(
    source: &mut impl Read,
    bytes: &mut Vec<u8>,
    limit_bytes: u64,
    size_bytes: Option<u64>,
) -> Result<(), String> {
    let held_bytes = bytes.len() as u64;
    let expected_bytes = size_bytes.unwrap_or(0).min(limit_bytes).saturating_sub(held_bytes);
    bytes.try_reserve_exact(expected_bytes as usize).map_err(|_| "does not fit in memory")?;
    let mut rest = source.take(limit_bytes.saturating_sub(held_bytes));
    rest.read_to_end(bytes).map(drop).map_err(unreadable)
}

/// Reads at most `limit_bytes` straight into the memory from which they will be served.
fn read_array(mut source: impl Read, limit_bytes: u64) -> Result<Bytes, String> {
    let mut buffer = Buffer::zeroed(limit_bytes).map_err(|_| "does not fit in memory")?;
    let mut filled = 0;
    loop {
        match source.read(&mut buffer.as_mut()[filled..]) {
            Ok(0) => return Ok(buffer.freeze().slice(..filled)),
            Ok(count) => filled += count,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(unreadable(cause)),
        }
    }
}

fn unreadable(cause: io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::NotFound => "no such file".into(),
        kind => format!("cannot be read: {kind}"),
    }
}

/// In lower case, and empty if there is none.
fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
