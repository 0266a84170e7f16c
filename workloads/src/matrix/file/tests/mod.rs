//! Files as people save them.

mod arrays;
mod markets;
mod tables;

use proptest::collection::vec;
use proptest::prelude::*;

use super::{TableOptions, decode, probe_destination, read};
use crate::matrix::dense::{Entry, Matrix, Number, view};
use crate::matrix::tests::{Job, cases};
use crate::{Destination, Workload};

/// The matrix and the notes, or the refusal.
fn decoded(
    bytes: &[u8],
    extension: &str,
    options: &TableOptions,
) -> Result<(Matrix, String), String> {
    let mut notes = Vec::new();
    let matrix = decode(bytes, Some(bytes.len() as u64), extension, options, &mut notes)?;
    Ok((matrix, notes.join("; ")))
}

fn grid<T: Entry, const COLUMNS: usize>(rows: &[[T; COLUMNS]]) -> Matrix {
    Matrix::new(rows.len(), COLUMNS, rows.as_flattened().to_vec())
}

#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, extension: &str, expected: &Matrix, note: &str) {
    let shown = String::from_utf8_lossy(bytes.as_ref());
    match decoded(bytes.as_ref(), extension, &TableOptions::default()) {
        Ok((matrix, notes)) => {
            assert_eq!(&matrix, expected, "{shown:?}");
            assert!(notes.contains(note), "{shown:?} has the notes {notes:?}");
        }
        Err(cause) => panic!("{shown:?} is refused: {cause}"),
    }
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, extension: &str, cause: &str) {
    let outcome = decoded(bytes.as_ref(), extension, &TableOptions::default());
    let shown = String::from_utf8_lossy(bytes.as_ref());
    assert!(outcome.as_ref().is_err_and(|e| e.contains(cause)), "{shown:?} gives {outcome:?}");
}

/// Writes `matrix` as its product with the identity, and reads the file back.
fn rewritten(matrix: &Matrix, name: &str) -> Matrix {
    let order = matrix.columns;
    let ones = (0..order * order).map(|n| i64::from(n % (order + 1) == 0)).collect();
    let job = Job::new(matrix, &Matrix::new(order, order, ones), 2);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    job.workload.assemble(job.run(), &Destination::Path(path.clone())).unwrap();
    read(&path, &TableOptions::default(), &mut Vec::new()).unwrap()
}

#[test]
fn what_is_written_reads_back_the_same() {
    let integers = grid(&[[i64::MAX, -2, 3], [4, i64::MIN, 6], [7, 8, 0]]);
    let floats = grid(&[[0.1, -1e300, 5e-324], [1.0, 1e16, 1.0 / 3.0]]);
    for name in ["c.npy", "c.mtx", "c.csv", "C.TSV"] {
        assert_eq!(rewritten(&integers, name), integers, "{name}");
        assert_eq!(rewritten(&floats, name), floats, "{name}");
    }
}

#[test]
fn an_unknown_output_format_is_refused() {
    let error = probe_destination(&Destination::Path("c.xlsx".into())).unwrap_err();
    assert!(error.to_string().starts_with("c.xlsx: cannot write .xlsx files"));
}

#[test]
fn other_kinds_of_file_are_refused_by_name() {
    assert_refused(b"PK\x03\x04....", "npz", "zip archive");
    assert_refused(b"\x1f\x8b\x08", "gz", "gzip");
    assert_refused(b"", "csv", "is empty");
    let endless = decode(std::io::repeat(0), None, "", &TableOptions::default(), &mut Vec::new());
    assert!(endless.unwrap_err().contains("binary data"));
}

fn assert_sound(bytes: &[u8], extension: &str, options: &TableOptions) {
    if let Ok((matrix, _)) = decoded(bytes, extension, options) {
        assert_eq!(matrix.data.len(), matrix.rows * matrix.columns * 8);
        let floats = view::<f64>(&matrix.data);
        assert!(matrix.number == Number::Integer || floats.iter().all(|x| x.is_finite()));
    }
}

proptest! {
    #![proptest_config(cases())]

    #[test]
    fn arbitrary_bytes_are_read_soundly_or_refused(bytes in vec(any::<u8>(), 0..200)) {
        for extension in ["npy", "mtx", "csv"] {
            assert_sound(&bytes, extension, &TableOptions::default());
        }
    }

    #[test]
    fn arbitrary_tables_are_read_soundly_or_refused(
        text in "([0-9]{1,3}|[0-9]|[,,;\t \n\n]|[,\n]|[-.\"#ex\r−é]|sep=|nan){0,24}",
        header in any::<Option<bool>>(),
        index in any::<Option<bool>>(),
    ) {
        assert_sound(text.as_bytes(), "csv", &TableOptions::default());
        assert_sound(text.as_bytes(), "tsv", &TableOptions { header, index, ..Default::default() });
    }

    #[test]
    fn damaged_files_are_read_soundly_or_refused(
        edits in vec((any::<usize>(), prop_oneof![any::<u8>(), b'0'..=b'9']), 1..4),
        kept in 20..250_usize,
    ) {
        let files = [
            arrays::file("'>i2'", "True", "(2, 3)", &[1; 12]),
            arrays::file("'<f8'", "False", "(2,)", &[1; 16]),
            b"%%MatrixMarket matrix coordinate integer skew-symmetric\n3 3 2\n2 1 5\n3 1 7\n".into(),
            b"%%MatrixMarket matrix array real symmetric\n2 2\n1.5\n2e3\n3D1\n".into(),
        ];
        for mut file in files {
            let length = file.len();
            edits.iter().for_each(|&(at, byte)| file[at % length] = byte);
            assert_sound(&file[..kept.min(length)], "", &TableOptions::default());
        }
    }

    #[test]
    fn any_finite_table_reads_back(
        columns in 1..4_usize,
        entries in vec(prop::num::f64::NORMAL | prop::num::f64::SUBNORMAL, 6),
        delimiter in "[,;\t |]",
    ) {
        let line = |row: &[f64]| row.iter().map(|x| format!("{x:e}")).collect::<Vec<_>>();
        let lines: Vec<String> = entries.chunks(columns).map(|r| line(r).join(&delimiter)).collect();
        assert_reads(lines.join("\n"), "csv", &Matrix::new(6 / columns, columns, entries), "");
    }
}
