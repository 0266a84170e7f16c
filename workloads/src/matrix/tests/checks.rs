//! Freivalds' test catches one wrong entry, and never an honest block.

use super::*;

/// Wide enough to be probed, and narrow enough to be recomputed.
const ORDERS: [usize; 2] = [64, 5];

/// A float matrix whose entries have random signs and the magnitudes `scale` gives, roughly.
fn scaled(order: usize, rng: &mut StdRng, scale: impl Fn(usize, usize) -> f64) -> Matrix {
    matrix(order, order, |i, j| rng.random_range(-1.0..1.0) * scale(i, j))
}

fn altered<T: Copy>(entries: &[T], at: usize, change: impl Fn(T) -> T) -> Vec<T> {
    let mut entries = entries.to_vec();
    entries[at] = change(entries[at]);
    entries
}

#[test]
fn an_integer_off_by_one_or_by_a_modulus_is_caught() {
    let rng = &mut rng();
    let job = Job::new(&integers(9, 20, 28, rng), &integers(20, 7, 28, rng), 1);
    let honest: Vec<i64> = job.result();
    assert!(job.accepts(&honest));
    // Our modulus, 2¹²⁸, is beyond any error. These are the ones that other tests would use.
    let offsets = [1, -1, i64::MIN, 1 << 62, 1 << 32, (1 << 61) - 1, (1 << 31) - 1, i64::MAX - 24];
    for offset in offsets {
        for at in 0..honest.len() {
            assert!(!job.accepts(&altered(&honest, at, |x| x.wrapping_add(offset))), "{offset}");
        }
    }
}

#[test]
fn integer_errors_that_cancel_in_a_row_are_caught() {
    let rng = &mut rng();
    let job = Job::new(&integers(3, 3, 8, rng), &integers(3, 3, 8, rng), 1);
    let honest: Vec<i64> = job.result();
    for offset in [1, i64::MIN] {
        let raised = altered(&honest, 0, |x| x.wrapping_add(offset));
        let balanced = altered(&raised, 1, |x| x.wrapping_sub(offset));
        assert!((0..64).all(|_| !job.accepts(&balanced)));
    }
}

#[test]
fn one_wrong_float_is_caught() {
    let rng = &mut rng();
    for order in ORDERS {
        let job = Job::new(&scaled(order, rng, |_, _| 1.0), &scaled(order, rng, |_, _| 1.0), 1);
        let honest: Vec<f64> = job.result();
        for offset in [1.0, 1e-9, 2_f64.powi(63), f64::MAX, f64::NAN, f64::INFINITY] {
            let at = rng.random_range(0..honest.len());
            assert!(!job.accepts(&altered(&honest, at, |x| x + offset)), "{order}: {offset}");
        }
        let balanced = altered(&altered(&honest, 0, |x| x + 1e300), 1, |x| x - 1e300);
        assert!(!job.accepts(&balanced));
    }
}

#[test]
fn a_large_row_or_column_hides_no_error_in_the_others() {
    let rng = &mut rng();
    for (order, large) in [(64, 1e100), (64, 1e-200), (5, 1e100)] {
        let a = scaled(order, rng, |i, _| if i < 2 { large } else { 1.0 });
        let b = scaled(order, rng, |_, j| if j == 0 { large } else { 1.0 });
        let job = Job::new(&a, &b, 1);
        let honest: Vec<f64> = job.result();
        for at in [1, 2 * order, 2 * order + 1] {
            assert!(!job.accepts(&altered(&honest, at, |x| x * 1.00001)), "{large}: {at}");
        }
    }
}

#[test]
fn zero_rows_and_columns_must_stay_zero() {
    let rng = &mut rng();
    let a = scaled(64, rng, |i, _| f64::from(i != 1));
    let job = Job::new(&a, &scaled(64, rng, |_, j| f64::from(j != 2)), 1);
    let honest: Vec<f64> = job.result();
    for at in [2, 64] {
        for wrong in [1.0, 5e-324, f64::NAN] {
            assert!(!job.accepts(&altered(&honest, at, |_| wrong)), "{at}: {wrong}");
        }
    }
}

/// Our kernel, plain sums and fused sums stand for the processors that honest workers may have.
fn assert_honest_results_pass(name: &str, a: &Matrix, b: &Matrix) {
    let job = Job::new(a, b, 1);
    job.run();
    assert!(job.accepts(&schoolbook(a, b, |sum: f64, x, y| sum + x * y)), "{name}, plain");
    assert!(job.accepts(&schoolbook(a, b, |sum: f64, x, y| x.mul_add(y, sum))), "{name}, fused");
}

#[test]
fn honest_products_of_badly_scaled_inputs_pass() {
    type Scale = fn(usize, usize) -> f64;
    fn ten_to(n: usize, spread: i32) -> f64 {
        10_f64.powi((n as i32 * 37) % (2 * spread) - spread)
    }
    let scales: [(&str, Scale, Scale); 9] = [
        ("rows and columns", |i, _| ten_to(i, 130), |_, j| ten_to(j, 130)),
        ("depth", |_, l| ten_to(l, 120), |l, _| ten_to(l, 120).recip()),
        ("every entry", |i, j| ten_to(i * 7 + j, 150), |i, j| ten_to(i + j * 3, 150)),
        ("huge by tiny", |_, _| 1e305, |_, _| 1e-305),
        ("tiny by huge", |_, _| 1e-260, |_, _| 1e260),
        ("subnormal inputs", |_, _| 1e-320, |_, _| 3.0),
        ("subnormal results", |_, _| 1e-160, |_, _| 1e-161),
        ("near the top", |_, _| 1e153, |_, _| 1e153),
        // The peaks never meet, so the block is probed although all its terms underflow.
        (
            "underflow below the peaks",
            |_, l| [1.0, 0.0].get(l).copied().unwrap_or(1e-161),
            |l, _| [0.0, 1.0].get(l).copied().unwrap_or(1e-161),
        ),
    ];
    let rng = &mut rng();
    for (name, a_scale, b_scale) in scales {
        for order in ORDERS {
            let (a, b) = (scaled(order, rng, a_scale), scaled(order, rng, b_scale));
            assert_honest_results_pass(name, &a, &b);
        }
    }
}

#[test]
fn honest_products_that_cancel_pass() {
    let rng = &mut rng();
    for order in ORDERS {
        let noise: Vec<f64> = (0..4096).map(|_| rng.random_range(1e15..2e15)).collect();
        let a = matrix(order, 600, |i, l| noise[i + l % 300] + rng.random_range(0.0..1.0));
        let b =
            matrix(600, order, |l, j| noise[j * 9 + l % 300] * if l < 300 { 1.0 } else { -1.0 });
        assert_honest_results_pass("cancelling", &a, &b);
        // Each small term is lost to the first, so the rounding errors all have one sign.
        let a = matrix(order, 600, |_, l| if l == 0 { 1.0 } else { 0.499 * f64::EPSILON });
        assert_honest_results_pass("absorbed", &a, &matrix(600, order, |_, _| 1.0));
    }
}

#[test]
fn a_block_of_the_wrong_size_fails() {
    let one = matrix(2, 2, |_, _| 1_i64);
    let job = Job::new(&one, &one, 1);
    assert!(job.accepts(&[2_i64; 4]));
    assert!(!job.accepts(&[2_i64; 2]) && !job.accepts(&[2_i64; 6]) && !job.accepts::<i64>(&[]));
}
