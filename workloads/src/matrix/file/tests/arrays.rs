//! `.npy` files.

use super::{Destination, Job, Matrix, Number, Workload, assert_reads, assert_refused, grid};

/// A version 1 file with no padding, so its data are unaligned.
pub(super) fn file(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': {descr}, 'fortran_order': {fortran_order}, 'shape': {shape}}}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

#[test]
fn every_integer_type_is_read_in_both_byte_orders() {
    for size in [1, 2, 4, 8] {
        for (kind, values) in [('i', [-2_i64, 100]), ('u', [200, 3])] {
            let little = values.map(|x| x.to_le_bytes()[..size].to_vec()).concat();
            let big = values.map(|x| x.to_be_bytes()[8 - size..].to_vec()).concat();
            for (order, data) in [('<', little), ('>', big)] {
                let bytes = file(&format!("'{order}{kind}{size}'"), "False", "(1, 2)", &data);
                assert_reads(bytes, "npy", &grid(&[values]), "");
            }
        }
    }
    assert_reads(file("'|b1'", "False", "(1, 2)", &[0, 1]), "npy", &grid(&[[0_i64, 1]]), "");
}

#[test]
fn every_float_type_is_read() {
    let one = |descr, data: &[u8]| file(descr, "False", "(1, 1)", data);
    let double = grid(&[[-1.5]]);
    let single = Matrix { number: Number::Single, ..double.clone() };
    assert_reads(one("'<f2'", &[0, 0xbe]), "npy", &single, "");
    assert_reads(one("'>f4'", &(-1.5_f32).to_be_bytes()), "npy", &single, "");
    assert_reads(one("'>f8'", &(-1.5_f64).to_be_bytes()), "npy", &double, "");
    let bits: u128 = if cfg!(target_arch = "x86_64") { 0xbfffc << 60 } else { 0xbfff8 << 108 };
    assert_reads(one("'<f16'", &bits.to_le_bytes()), "npy", &double, "long doubles");
}

#[test]
fn fortran_order_python_2_and_later_versions_are_read() {
    let expected = grid(&[[1_i64, 3, 5], [2, 4, 6]]);
    let bytes = file("'|u1'", "True", "(2L, 3L)", &[1, 2, 3, 4, 5, 6]);
    assert_reads(&bytes, "dat", &expected, "");
    for version in [2, 3] {
        let later = [&bytes[..6], &[version, 0], &bytes[8..10], &[0, 0], &bytes[10..]].concat();
        assert_reads(later, "npy", &expected, "");
    }
    assert_reads([&bytes[..], &bytes[..]].concat(), "npy", &expected, "ignored what follows");
}

#[test]
fn a_vector_loses_its_axis_in_the_product() {
    let vector = Matrix { is_vector: true, ..grid(&[[1_i64, 2]]) };
    assert_reads(file("'|i1'", "False", "(2,)", &[1, 2]), "npy", &vector, "");
    let (wide, tall) = (grid(&[[1_i64; 3]; 2]), grid(&[[1_i64; 2]; 4]));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("c.npy");
    for (a, b, shape) in
        [(&vector, &wide, "(3,)"), (&tall, &vector, "(4,)"), (&vector, &vector, "()")]
    {
        let job = Job::new(a, b, 2);
        job.workload.assemble(job.run(), &Destination::Path(path.clone())).unwrap();
        let written = std::fs::read(&path).unwrap();
        assert!(String::from_utf8_lossy(&written).contains(&format!("'shape': {shape},")));
    }
}

#[test]
fn unusable_arrays_are_refused_by_name() {
    let nan = [1.0, f64::NAN].map(f64::to_le_bytes).concat();
    let cases: [(&str, &str, &[u8], &str); 11] = [
        ("'<c16'", "(1, 1)", &[0; 16], "complex"),
        ("[('x', '<f8')]", "(1,)", &[0; 8], "structured"),
        ("'|O'", "(1,)", &[0; 8], "objects"),
        ("'<U2'", "(1,)", &[0; 8], "strings"),
        ("'<f8'", "(1, 1, 1)", &[0; 8], "3-D"),
        ("'<f8'", "()", &[0; 8], "0-D"),
        ("'<f8'", "(-1, 1)", &[], "no valid 'shape'"),
        ("'<f8'", "(30000, 30000)", &[0; 8], "truncated"),
        ("'<f8'", "(4294967296, 4294967296)", &[], "above the limit"),
        ("'<f8'", "(2, 1)", &nan, "row 2, column 1: NaN is not finite"),
        ("'<u8'", "(1, 1)", &[255; 8], "overflows"),
    ];
    for (descr, shape, data, cause) in cases {
        assert_refused(file(descr, "False", shape, data), "npy", cause);
    }
    assert_refused(b"\x93NUMPY\x02\x00\xff\xff\xff\xff", "npy", "above the limit");
    assert_refused(b"1,2\n", "npy", "not a .npy file");
}

#[test]
fn a_file_cut_anywhere_is_truncated() {
    let bytes = file("'<i2'", "False", "(2, 2)", &[1; 8]);
    (1..bytes.len()).for_each(|kept| assert_refused(&bytes[..kept], "npy", "truncated"));
}
