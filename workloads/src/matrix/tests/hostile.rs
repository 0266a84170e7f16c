//! Specs and blobs come from peers, and may be anything.

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Bytes, Context, Job, Matmul, Outcome, Slot, Workload, cases, matrix};
use crate::matrix::dense::Number;
use crate::matrix::spec::{Grid, Spec};

fn spec() -> impl Strategy<Value = Spec> {
    let length = || prop_oneof![8 => 0..5_u32, 3 => 49..52_u32, 1 => any::<u32>()];
    let stripes = || prop_oneof![6 => Just(1), 3 => 0..4_u32, 1 => any::<u32>()];
    let number = prop_oneof![Just(Number::Integer), Just(Number::Double), Just(Number::Single)];
    (length(), length(), length(), stripes(), stripes(), number).prop_map(
        |(rows, depth, columns, a_stripes, b_stripes, number)| Spec {
            rows,
            depth,
            columns,
            grid: Grid { a_stripes, b_stripes },
            number,
            a_is_vector: false,
            b_is_vector: false,
        },
    )
}

#[test]
fn the_encoding_of_a_spec_is_pinned() {
    let job = Job::new(&matrix(2, 3, |_, _| 1.0), &matrix(3, 4, |_, _| 1.0), 5);
    let expected = [2, 0, 0, 0, 3, 0, 0, 0, 4, 0, 0, 0, 5, 0, 0, 0, 5, 0, 0, 0, 1, 0, 0];
    assert_eq!(job.plan.spec[..], expected);
}

proptest! {
    #![proptest_config(cases())]

    #[test]
    fn arbitrary_bytes_open_only_as_their_own_spec(
        bytes in vec(prop_oneof![6 => Just(0), 2 => Just(1), 1 => any::<u8>()], 21..26),
    ) {
        if let Ok(workload) = Matmul::open(&bytes.clone().into()) {
            prop_assert_eq!(borsh::to_vec(&workload.spec).unwrap(), bytes);
        }
    }

    #[test]
    fn arbitrary_blobs_give_a_block_of_the_right_size_or_an_error(
        spec in spec(),
        step in prop_oneof![4 => Just(0), 1 => 0..9_u32, 1 => any::<u32>()],
        noise in vec(any::<u8>(), 1..64),
        excess in prop_oneof![4 => Just(0), 1 => 0..9_usize],
    ) {
        let Ok(workload) = Matmul::open(&borsh::to_vec(&spec).unwrap().into()) else {
            return Ok(());
        };
        let size = spec.block(step).unwrap_or(spec.largest_block());
        let blob = |size_bytes: u64| -> Bytes {
            noise.iter().copied().cycle().take(size_bytes.min(1 << 15) as usize + excess).collect()
        };
        // A worker gives up a job whose appetite is beyond what it offered.
        if workload.appetite().0 > 1 << 24 {
            return Ok(());
        }
        let inputs = [blob(size.a_bytes()), blob(size.b_bytes())];
        let witnesses = spec.grid.stripes_of(step).into_iter().zip(inputs.clone()).collect();
        let context = Context { witnesses, ..Context::default() };
        let verdict = workload.check(Slot { step, port: 0 }, &blob(size.c_bytes()), &context);
        match workload.run(step, &inputs, &context) {
            Ok(Outcome::Done(blocks)) => prop_assert_eq!(blocks[0].len() as u64, size.c_bytes()),
            _ => prop_assert!(!matches!(verdict, Ok(true))),
        }
    }
}
