//! `--by COLUMN` on tables as people save them.

use super::*;
use crate::sort::Decimal;

fn sorted(table: &[u8], flags: &[&str]) -> Vec<u8> {
    Job::run(request(table, flags), &layout(2, 0)).result()
}

/// Sorts `top` with `rows` below it, and expects the rows in `order`.
#[track_caller]
fn assert_order(flags: &[&str], top: &str, rows: &[&str], order: &[usize]) {
    let expected: String = order.iter().map(|&row| rows[row]).collect();
    let result = sorted((top.to_owned() + &rows.concat()).as_bytes(), flags);
    assert_eq!(String::from_utf8(result).unwrap(), top.to_owned() + &expected);
}

fn refusal(table: &[u8], flags: &[&str]) -> String {
    Request::from_bytes("t.csv".as_ref(), table.to_vec(), &options(flags)).unwrap_err().to_string()
}

#[test]
fn rows_keep_their_bytes_with_any_separator_and_line_end() {
    for separator in [",", ";", "\t", "|"] {
        for end in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{feff}"] {
                let saved = |row: &str| row.replace(',', separator).replace('\n', end);
                let rows = ["1,\"b,\n\"\"x\"\"\"\n", "2,c\n", "\"3\",a\n", "4,\"c\"\n"].map(saved);
                let (top, rows) = (mark.to_owned() + &saved("id,name\n"), rows.each_ref());
                let rows = rows.map(String::as_str);
                assert_order(&["-c", "name"], &top, &rows, &[2, 0, 1, 3]);
                assert_order(&["-rc", "name"], &top, &rows, &[1, 3, 0, 2]);
                assert_order(&["-uc", "name"], &top, &rows, &[2, 0, 1]);
                assert_order(&["-nrc", "id"], &top, &rows, &[3, 2, 1, 0]);
            }
        }
    }
}

#[test]
fn utf_16_stays_utf_16() {
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        for mark in ["\u{feff}", ""] {
            let saved = |text: &str| -> Vec<u8> {
                mark.encode_utf16().chain(text.encode_utf16()).flat_map(unit).collect()
            };
            let result = sorted(&saved("größe\tx\r\n10\t上\r\n9\t😀"), &["-nc", "größe"]);
            assert_eq!(result, saved("größe\tx\r\n9\t😀\r\n10\t上\r\n"));
        }
    }
}

#[test]
fn a_legacy_code_page_is_kept_and_its_names_are_found() {
    let result = sorted(b"x;gr\xf6\xdfe\n\xe9;2\n\xe8;1\n", &["-c", "größe"]);
    assert_eq!(result, b"x;gr\xf6\xdfe\n\xe8;1\n\xe9;2\n");
}

#[test]
fn titles_and_comments_stay_above_the_header() {
    let rows = ["x,2,b\n", "y,1,a\n"];
    let tops = [
        "Sales\nid,n,k\n",
        "Sales,,\n,,\nid,n,k\n",
        "n\n\nid,n,k\n",
        "# made today, by me, here\n# n\nid,n,k\n",
        "sep=,\nid,n,k\n",
        "#id,n,k\n",
        "id, N ,k\n",
        ",n,k\n",
        "n,k\n",
    ];
    for top in tops {
        assert_order(&["-c", "n"], top, &rows, &[1, 0]);
    }
    assert_order(&["-c", "2"], "Sales\nid,n,k\n", &rows, &[1, 0]);
}

#[test]
fn a_columns_number_is_not_looked_for_in_the_data() {
    assert_order(&["-nc", "2"], ",b,c\n", &["0,9,2\n", "1,1,7\n"], &[1, 0]);
    assert_order(&["-nc", "1"], "b,c\n", &["1,9,1\n", "2,1,7\n"], &[1, 0]);
    assert_order(&["-c", "1"], ",price\n", &["c,9\n", "b,1\n"], &[1, 0]);
    assert!(request(b"c,3\nb,1\n", &["-nc", "2"]).notes[0].contains("row 1 stays on top"));
}

#[test]
fn empty_rows_and_missing_numbers_go_last_and_are_reported() {
    let rows = ["a,NA\n", "\n", "b,2\n", ",\n", "c\n", "d,-1\n"];
    assert_order(&["-nc", "n"], "id,n\n", &rows, &[5, 2, 0, 4, 1, 3]);
    assert_order(&["-nrc", "n"], "id,n\n", &rows, &[2, 5, 0, 4, 1, 3]);
    let notes = request(format!("id,n\n{}", rows.concat()).as_bytes(), &["-nc", "n"]).notes;
    let expected = [
        "data: 1 row with more or fewer cells than the header (line 6)",
        "data: 2 rows with no number in the column, put last (the first on line 2)",
        "data: 2 rows with nothing in any cell, put last (the first on line 3)",
    ];
    assert_eq!(notes, expected);
}

#[test]
fn numbers_are_read_as_spreadsheets_write_them() {
    let columns: [&[&str]; 3] = [
        &[
            "-inf",
            "(1,200.50)",
            "−3",
            "-2e-3",
            "0",
            "1E-5",
            ".5",
            "+2",
            "$12",
            "1,000",
            "2e3",
            "Inf",
        ],
        &["-1,5", "0,25", "3 %", "999", "1.000", "1 000,5", "1.234,56 €"],
        &["1,200", "2,100", "10,000"],
    ];
    for column in columns {
        let rows: Vec<String> = column.iter().rev().map(|cell| format!("x;{cell}\n")).collect();
        let rows: Vec<&str> = rows.iter().map(String::as_str).collect();
        assert_order(&["-nc", "n"], "id;n\n", &rows, &(0..rows.len()).rev().collect::<Vec<_>>());
    }
}

#[test]
fn a_doubtful_decimal_mark_is_settled_by_the_flag() {
    let table = b"id;n\na;1,500\nb;20\n";
    assert!(refusal(table, &["-nc", "n"]).contains("line 2: \"1,500\" may be a fraction"));
    for (decimal, first) in [(Decimal::Point, b'b'), (Decimal::Comma, b'a')] {
        let options = Options { decimal: Some(decimal), ..options(&["-nc", "n"]) };
        let request = Request::from_bytes("t.csv".as_ref(), table.to_vec(), &options).unwrap();
        assert_eq!(Job::run(request, &layout(2, 0)).result()[5], first);
    }
}

#[test]
fn a_table_without_rows_comes_back_as_it_is() {
    for table in ["", "\n", "a,b", "a,b\r\n", "\u{feff}a\n"] {
        assert_eq!(sorted(table.as_bytes(), &["-c", "a"]), table.as_bytes());
    }
}

#[test]
fn unusable_tables_are_refused_with_file_place_and_cause() {
    let cases: [(&[u8], &str); 9] = [
        (b"a, b\n1, \"x, y\"\n", "line 2: a quote after a space"),
        (b"x,y\n1,2\n", "no column is called \"a\"; the header has \"x\", \"y\""),
        (b"x,y\na,2\nb,3\n", "no column is called \"a\""),
        (b"a,a\n1,2\n", "columns 1 and 2 are both called"),
        (b"a,b\n1,2\n3,\"4\n5,6\n", "line 3: a quote opens"),
        (b"a,b\nx,2\n", "line 2: the column holds no numbers"),
        (b"a;b\n1.5;x\n2,5;y\n", "line 2: \"1.5\" has a decimal point, line 3"),
        (b"\xff\xfea\0\n", "UTF-16LE but is cut off"),
        (b"PK\x03\x04", "workbook"),
    ];
    for (table, cause) in cases {
        let error = refusal(table, &["-nc", "a"]);
        assert!(error.starts_with("t.csv: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn public_tables_sort_as_their_parsed_cells_do() {
    let Some(folder) = public_data("csv") else { return };
    let parse = |table: &[u8]| -> Vec<csv::ByteRecord> {
        csv::Reader::from_reader(table).byte_records().map(Result::unwrap).collect()
    };
    let cases = [
        ("airports.csv", "name", 1, false),
        ("airports.csv", "longitude", 6, true),
        ("global-temp.csv", "temp", 1, true),
        ("location_coordinates.csv", "Cities", 2, false),
        ("newlines_crlf.csv", "b", 1, false),
        ("quotes_and_newlines.csv", "b", 1, false),
    ];
    for (file, name, column, numeric) in cases {
        let table = std::fs::read(folder.join(file)).unwrap();
        let value = |cell: &[u8]| str::from_utf8(cell).unwrap().parse::<f64>().unwrap();
        let mut expected = parse(&table);
        expected.sort_by(|a, b| match numeric {
            true => value(&a[column]).partial_cmp(&value(&b[column])).unwrap(),
            false => a[column].cmp(&b[column]),
        });
        let result = sorted(&table, &[if numeric { "-nc" } else { "-c" }, name]);
        assert!(parse(&result) == expected, "{file} by {name}");
    }
}
