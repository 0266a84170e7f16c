//! Products are right, or refused.

use std::sync::atomic::Ordering;

use super::*;
use crate::Error;
use crate::matrix::dense::Number;

fn refusal(a: Matrix, b: Matrix) -> String {
    Product::new(a, b).unwrap_err()
}

fn row<T: Entry>(entries: &[T]) -> Matrix {
    Matrix::new(1, entries.len(), entries.to_vec())
}

fn column<T: Entry>(entries: &[T]) -> Matrix {
    Matrix::new(entries.len(), 1, entries.to_vec())
}

#[test]
fn any_size_is_multiplied_in_both_shapes() {
    let rng = &mut rng();
    let sizes = [(1, 1, 1), (7, 3, 11), (1, 2100, 1), (2, 1, 30), (0, 3, 2), (3, 0, 2), (2, 3, 0)];
    for (rows, depth, columns) in sizes {
        let (a, b) = (integers(rows, depth, 9, rng), integers(depth, columns, 9, rng));
        let expected = schoolbook(&a, &b, |sum: i64, x, y| sum + x * y);
        let rounded: Vec<f64> = expected.iter().map(|&x| x as f64).collect();
        for shape in [Shape::Lean, Shape::Paper] {
            for parts in [None, Some(1), Some(3), Some(4), Some(18)] {
                let layout = Layout { shape, parts, ..Layout::default() };
                assert_eq!(Job::laid_out(&a, &b, &layout).result::<i64>(), expected);
                let floats = a.clone().into_floats().unwrap();
                assert_eq!(Job::laid_out(&floats, &b, &layout).result::<f64>(), rounded);
            }
        }
    }
}

#[test]
fn integers_are_exact_at_every_length() {
    let rng = &mut rng();
    for a_bits in 1..=57 {
        for b_bits in [1, (58 - a_bits) / 2 + 1, 58 - a_bits] {
            let (a, b) = (integers(6, 32, a_bits, rng), integers(32, 5, b_bits, rng));
            let expected = schoolbook(&a, &b, |sum: i64, x, y| sum + x * y);
            assert_eq!(Job::new(&a, &b, 1).result::<i64>(), expected, "{a_bits} by {b_bits} bits");
        }
    }
}

#[test]
fn sums_just_past_what_a_float_holds_are_exact() {
    for bits in 22..=29 {
        let entry = (1_i64 << bits) - 1;
        let job = Job::new(&row(&[entry; 7]), &column(&[entry; 7]), 1);
        assert_eq!(job.result::<i64>(), [7 * entry * entry]);
    }
}

#[test]
fn products_that_fit_are_not_refused() {
    let extremes = Matrix::new(2, 2, vec![i64::MAX, 7, i64::MIN, -i64::MAX]);
    let identity = matrix(2, 2, |i, j| i64::from(i == j));
    for (a, b) in [(&extremes, &identity), (&identity, &extremes)] {
        assert_eq!(Job::new(a, b, 1).result::<i64>(), *view(&extremes.data));
    }
    let job = Job::new(&row(&[1_i64 << 61, 1]), &column(&[1_i64, 1 << 61]), 1);
    assert_eq!(job.result::<i64>(), [1 << 62]);
    let job = Job::new(&row(&[1e300, 0.0]), &column(&[1.0, 1e300]), 1);
    assert_eq!(job.result::<f64>(), [1e300]);
}

#[test]
fn products_that_could_overflow_are_refused() {
    for (a, b) in
        [([i64::MAX, 1], [1, 1]), ([i64::MIN, 0], [-1, 0]), ([1 << 32, 0], [1_i64 << 31, 0])]
    {
        assert!(refusal(row(&a), column(&b)).contains("could overflow a 64-bit integer"));
    }
    let message = refusal(column(&[1.0, 1e200]), row(&[1.0, 2.0, 1e200]));
    assert!(message.starts_with("row 2, column 3 of the product could overflow float64"));
    assert!(refusal(row(&[1e308, 1e308]), column(&[1.0, -1.0])).contains("infinity"));
    let single = Matrix { number: Number::Single, ..row(&[1e20]) };
    assert!(refusal(single.clone(), single).contains("float32"));
}

#[test]
fn shapes_must_match_and_the_product_must_be_within_the_limit() {
    assert!(refusal(row(&[1.0; 3]), row(&[1.0; 3])).contains("1×3 and 1×3 do not match"));
    assert!(refusal(column(&[1.0; 40_000]), row(&[1.0; 40_000])).contains("above the limit"));
}

#[test]
fn unaligned_blobs_are_multiplied_and_checked() {
    let shifted = |bytes: &Bytes| Bytes::from([&[0], &bytes[..]].concat()).slice(1..);
    let mut job = Job::new(&row(&[1.5, 2.0]), &column(&[2.0, 4.0]), 1);
    job.plan.inputs = job.plan.inputs.iter().map(shifted).collect();
    assert_eq!(job.result::<f64>(), [11.0]);
}

#[test]
fn a_step_that_nobody_wants_stops() {
    let job = Job::new(&row(&[1.0]), &column(&[1.0]), 1);
    let context = Context::default();
    context.stop.store(true, Ordering::Relaxed);
    assert!(matches!(job.workload.run(0, &job.plan.inputs, &context), Err(Error::Stopped)));
}

#[test]
fn a_tall_product_gives_way_between_stripes_and_is_right() {
    let (a, b) = (matrix(2500, 3, |i, j| (i + j) as f64), matrix(3, 2, |i, j| (i * 2 + j) as f64));
    let job = Job::new(&a, &b, 1);
    let run = |context: &Context| drop(job.workload.run(0, &job.plan.inputs, context).unwrap());
    assert_eq!(crate::workload::tests::offers(run), 3);
    assert_eq!(job.result::<f64>(), schoolbook(&a, &b, |sum: f64, x, y| sum + x * y));
}
