//! Matrix Market files.

use super::{assert_reads, assert_refused, grid};

fn file(rest: &str) -> String {
    format!("%%MatrixMarket matrix {rest}")
}

#[test]
fn every_layout_and_symmetry_is_read() {
    let cases = [
        ("array integer general\n2 2\n1\n2\n3\n4\n", [[1_i64, 3], [2, 4]]),
        ("array integer symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("array integer skew-symmetric\n2 2\n5\n", [[0, -5], [5, 0]]),
        ("coordinate integer general\n2 2 1\n1 2 7\n", [[0, 7], [0, 0]]),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 7\n", [[0, -7], [7, 0]]),
        ("coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        ("coordinate integer general\n2 2 0\n", [[0, 0], [0, 0]]),
    ];
    for (rest, expected) in cases {
        assert_reads(file(rest), "mtx", &grid(&expected), "");
    }
}

#[test]
fn duplicates_are_summed() {
    let text = file("coordinate real general\n1 1 2\n1 1 1.5\n1 1 2\n");
    assert_reads(text, "mtx", &grid(&[[3.5]]), "summed 1 duplicate");
}

#[test]
fn loose_spelling_is_read() {
    let text = "\u{feff}\r\n %matrixmarket  MATRIX Array Real GENERAL\r\n% note\r\n\r\n  1\t4\r\n\
                1.5D+02\r\n % between\r\n -.25d0 % after\r\n+1.0-100\r\n7";
    assert_reads(text, "txt", &grid(&[[150.0, -0.25, 1e-100, 7.0]]), "");
}

#[test]
fn bad_files_are_refused_with_place_and_cause() {
    let cases = [
        ("coordinate complex hermitian\n1 1 0\n", "line 1: complex"),
        ("coordinate real general\n", "truncated"),
        ("coordinate real general\n2 2 2\n1 1 1\n", "promises 2 entries, it has 1"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 2\n", "too long"),
        ("coordinate real general\n2 2 1\n1 1\n", "line 3: expected a row, a column and a value"),
        ("coordinate real general\n2 2 1\n0 1 1\n", "line 3: row \"0\" is not between 1 and 2"),
        ("coordinate real general\n2 2 1\n1 3 1\n", "line 3: column \"3\""),
        ("coordinate real general\n2 2 1\n1 1 inf\n", "line 3: \"inf\" is not finite"),
        (
            "coordinate real general\n1 1 2\n1 1 1e308\n1 1 1e308\n",
            "line 4: row 1, column 1 overflows",
        ),
        ("coordinate real symmetric\n2 3 0\n", "must be square"),
        (
            "coordinate real general\n1000000 1000000 0\n",
            "line 2: a 1000000×1000000 matrix is above",
        ),
        ("array real general\n30000 30000\n1\n", "truncated"),
        ("array integer general\n1 1\n1.5\n", "not a 64-bit integer"),
        ("array integer general\n1 1\n9223372036854775808\n", "not a 64-bit integer"),
    ];
    for (rest, cause) in cases {
        assert_refused(file(rest), "mtx", cause);
    }
    assert_refused("2 2 1\n1 1 1\n", "mtx", "banner");
}
