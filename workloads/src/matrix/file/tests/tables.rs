//! Tables.

use super::{TableOptions, assert_reads, assert_refused, decoded, grid};
use crate::matrix::{Decimal, Delimiter};

#[test]
fn the_same_table_is_read_however_it_was_saved() {
    let cases = [
        ("1.5,2,3\n4,5,-6", ""),
        ("\u{feff}1.5,2,3\r\n4,5,-6\r\n", ""),
        ("1.5,2,3\r4,5,−6\r", ""),
        ("\n1.5, 2, \"3\",\n\n,,,\n\"4\",5,-6,\n\n", ""),
        ("1.5;2;3\n4;5;-6\n", "semicolons"),
        ("1.5\t2\t3\n4\t5\t-6\n", "tabs"),
        ("  1.5   2 \t3\n  4     5 -6 \n", "spaces"),
        ("sep=;\n1,5;2;3\n4;5;-6\n", "decimal commas"),
        ("1,5 2 3\n4 5 -6\n", "decimal commas"),
        ("\"1,5\",2,3\n4,5,-6\n", "decimal commas"),
        ("# it's \"odd\n1.5,2,3\n% more\n4,5,-6\n", "2 comment lines"),
        ("Results of 2024\n\n1.5,2,3\n4,5,-6\n", "line 1 as a title"),
        ("Results,,\nYear,2024\nx,y,z\n1.5,2,3\n4,5,-6\n", "line 3 as a header"),
        ("\"x\ny\",\"a,b\",z\n1.5,2,3\n4,5,-6\n", "line 1 as a header"),
        (",0,1,2\n0,1.5,2,3\n1,4,5,-6\n", "first column as an index"),
        ("Unnamed: 0,x,y,z\n7,1.5,2,3\n9,4,5,-6\n", "first column as an index"),
        ("\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,2,3\n\"2\",4,5,-6\n", "first column as an index"),
        ("\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 2 3\n\"2\" 4 5 -6\n", "first column as an index"),
        ("city;x;y;z\nSan José;1,5;2;3\nOslo;4;5;-6\n", "first column as an index"),
        ("0,1,2\n1.5,2.0,3.0\n4.0,5.0,-6.0\n", "line 1 as a header"),
        (",1.5,2,3\n,4,5,-6\n", "1 empty column"),
    ];
    for (text, note) in cases {
        assert_reads(text, "csv", &grid(&[[1.5, 2.0, 3.0], [4.0, 5.0, -6.0]]), note);
    }
}

#[test]
fn utf_16_and_legacy_code_pages_are_read() {
    let expected = grid(&[[1_i64, 2]]);
    for text in ["\u{feff}é\tb\r\n1\t2\r\n", "é\tb\n1\t2\n"] {
        for bytes_of in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = text.encode_utf16().flat_map(bytes_of).collect();
            assert_reads(bytes, "tsv", &expected, "UTF-16");
        }
    }
    assert_reads(b"Gr\xf6\xdfe;b\n1;2\n", "csv", &expected, "Windows-1252");
}

#[test]
fn integers_stay_exact_and_thousands_are_grouped() {
    assert_reads("9007199254740993,TRUE\n", "csv", &grid(&[[9007199254740993_i64, 1]]), "");
    assert_reads("1.234,5;1.000;1\u{a0}000\n", "csv", &grid(&[[1234.5, 1e3, 1e3]]), "commas");
    assert_reads("\"1,234\",0.5\n", "csv", &grid(&[[1234.0, 0.5]]), "");
    assert_reads("1 000;2 000\n3 000;4\n", "csv", &grid(&[[1000_i64, 2000], [3000, 4]]), "");
    assert_reads("1e19,10000000000000000000\n", "csv", &grid(&[[1e19, 1e19]]), "");
    assert_reads("1.5D+02,1q-1,2d−1\n", "csv", &grid(&[[150.0, 0.1, 0.2]]), "");
    assert_reads("x\n1\n2\n", "csv", &grid(&[[1_i64], [2]]), "header");
}

#[test]
fn what_may_be_data_is_kept_with_a_note() {
    assert_reads("0,1\n1,0\n", "csv", &grid(&[[0_i64, 1], [1, 0]]), "--header yes");
    assert_reads("0\n1.5\n", "csv", &grid(&[[0.0], [1.5]]), "--header yes");
    assert_reads("x\n2\n\"\"\n3\n", "csv", &grid(&[[2_i64], [3]]), "1 row of empty cells");
    assert_reads("k,x\n% growth,2\ntotal,3\n", "csv", &grid(&[[2_i64], [3]]), "index");
    let counted = grid(&[[1.0, 7.0], [2.0, 8.0], [3.0, 9.0]]);
    for top in ["id,x\n", "\"x\"\n", ""] {
        assert_reads(format!("{top}1,7\n2,8\n3,9.0\n"), "csv", &counted, "--index yes");
    }
}

#[test]
fn an_ambiguous_table_names_the_flag_that_settles_it() {
    let open = TableOptions::default();
    let comma = TableOptions { decimal: Some(Decimal::Comma), ..open };
    let point = TableOptions { decimal: Some(Decimal::Point), ..open };
    let split = TableOptions { delimiter: Some(Delimiter::Comma), ..open };
    let header = |stated| TableOptions { header: Some(stated), ..open };
    let index = |stated| TableOptions { index: Some(stated), ..open };
    let cases = [
        ("1,234;2\n", "--decimal comma", comma, grid(&[[1.234, 2.0]])),
        ("1,234;2\n", "--decimal point", point, grid(&[[1234_i64, 2]])),
        ("x\n1,5\n2,25\n", "--decimal comma", comma, grid(&[[1.5], [2.25]])),
        ("x\n1,5\n", "--delimiter comma", split, grid(&[[1_i64, 5]])),
        ("city,2020\nOslo,2\n", "--header yes", header(true), grid(&[[2_i64]])),
        ("Rome,1\nOslo,2\n", "--header no", header(false), grid(&[[1_i64], [2]])),
        ("1,x\n2,3\n", "--header yes", header(true), grid(&[[2_i64, 3]])),
        ("x,y\n7,1,2\n", "--index yes", index(true), grid(&[[1_i64, 2]])),
        ("x,y\n7,1,2\n", "--index no", index(false), grid(&[[7_i64, 1, 2]])),
    ];
    for (text, flag, options, expected) in cases {
        assert_refused(text, "csv", flag);
        assert_eq!(decoded(text.as_bytes(), "csv", &options).unwrap().0, expected, "{text:?}");
    }
    let skip = TableOptions { skip_lines: 1, ..open };
    assert_eq!(decoded(b"1 2\n3 4\n", "txt", &skip).unwrap().0, grid(&[[3_i64, 4]]));
}

#[test]
fn a_bad_cell_is_never_skipped() {
    let cases = [
        ("1,2\n\n\n3,x\n", "line 4, column 2: \"x\" is not a number"),
        ("a,b\n$1.50,2\n$3.00,4\n", "line 2, column 1: \"$1.50\" is not a number"),
        ("a,b\n5%,2\n", "line 2, column 1"),
        ("a,b\n#NV,2\n3,4\n", "line 2, column 1"),
        ("1,2x\n3,4\n", "line 1, column 2"),
        ("x,2\n3,4\n", "line 1, column 1"),
        ("1x\n2\n", "line 1, column 1"),
        ("1Q23,2Q23\n1,2\n", "line 1, column 1: \"1Q23\" is not a number"),
        ("$1,$2\n3,4\n", "line 1, column 1: \"$1\" is not a number"),
        ("nan,nan\n3,4\n", "line 1, column 1: \"nan\" is not finite"),
        ("1,2\n3,1e999\n", "not finite"),
        ("1,2\n#N/A,4\n", "line 2, column 1: \"#N/A\" is a missing value"),
        ("1\t\t3\n\t5\t6\n", "line 1, column 2: the cell is empty"),
        (",2\n3,4\n", "line 1"),
        ("1,2,3\n4,5\n", "line 2: has 2 cells where line 1 has 3"),
        ("x,y,z\n1,2,3\n4,5\n", "line 3: has 2 cells"),
        ("x,y,z\n1,2,\n4,5,\n", "line 2, column 3: the cell is empty"),
        ("x,y\n1,oops\n3,4\n", "line 2, column 2"),
        ("x,y,z\n?,?,?\n4,5,6\n", "line 2"),
        ("1,5;2.5\n", "decimal mark"),
        ("(1+2j),(3+0j)\n", "complex"),
        ("9223372036854775808\n", "overflows a 64-bit integer"),
        ("x,y\n", "no row of numbers"),
        ("# nothing\n", "no numbers"),
    ];
    for (text, cause) in cases {
        assert_refused(text, "csv", cause);
    }
    assert_refused(",1,2\n".repeat(100) + "7,3,4\n", "csv", "line 101, column 1: has a value");
}
