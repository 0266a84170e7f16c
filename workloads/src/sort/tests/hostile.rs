//! Arbitrary bytes in every place where bytes come from a peer or a file.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::{Job, layout, options, random_lines, request, seed, size_bytes};
use crate::sort::{Key, Request, Sort};
use crate::{Context, Destination, Error, Outcome, Workload};

fn config() -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(seed());
    ProptestConfig { rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn small_job(keyed: bool) -> Job {
    let flags: &[&str] = if keyed { &["-rs", "-k", "1.3"] } else { &[] };
    Job::run(request(&random_lines(40), flags), &layout(2, 2))
}

fn edits() -> impl Strategy<Value = Vec<(Index, u8)>> {
    vec((any::<Index>(), prop_oneof![0..4u8, any::<u8>()]), 1..4)
}

fn edited(bytes: &[u8], edits: &[(Index, u8)]) -> bytes::Bytes {
    let mut bytes = bytes.to_vec();
    edits.iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = *byte);
    bytes.into()
}

fn table_bytes() -> impl Strategy<Value = Vec<u8>> {
    vec(prop::sample::select(&b"aa12.,,;\t\"\"\r\n\n #-e\0\xff\xfe\xef\xbb\xbf"[..]), 0..60)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn arbitrary_bytes_are_no_spec(bytes in vec(any::<u8>(), 0..200)) {
        prop_assert!(matches!(Sort::open(&bytes.into()), Err(Error::Spec(_))));
    }

    #[test]
    fn a_damaged_spec_is_refused_or_harmless(keyed: bool, edits in edits(), head in 1..400usize) {
        let job = small_job(keyed);
        let (head, tail) = job.plan.spec.split_at(head.min(job.plan.spec.len()));
        let Ok(sort) = Sort::open(&[&edited(head, &edits), tail].concat().into()) else {
            return Ok(());
        };
        for (&slot, output) in &job.outputs {
            let (inputs, context) = (job.inputs(slot.step), Context::default());
            prop_assert!(matches!(sort.check(slot, output, &context), Ok(_) | Err(Error::Spec(_))));
            if let Ok(Outcome::Done(outputs)) = sort.run(slot.step, &inputs, &context) {
                prop_assert_eq!(size_bytes(&outputs), size_bytes(&inputs));
            }
        }
        let folder = tempfile::tempdir().unwrap();
        let written = sort.assemble(job.outputs, &Destination::Path(folder.path().join("out")));
        prop_assert!(matches!(written, Ok(()) | Err(Error::Spec(_))));
    }

    #[test]
    fn only_the_honest_output_passes(keyed: bool, edits in edits()) {
        let job = small_job(keyed);
        for (&slot, output) in job.outputs.iter().filter(|(_, output)| !output.is_empty()) {
            let forged = edited(output, &edits);
            prop_assert_eq!(job.accepts(slot, &forged), forged == output);
        }
    }

    #[test]
    fn noise_of_the_right_size_fails_and_runs_harmlessly(
        keyed: bool,
        noise in vec(prop_oneof![0..30u8, any::<u8>()], 1..64),
    ) {
        let job = small_job(keyed);
        let like = |blob: &bytes::Bytes| noise.iter().copied().cycle().take(blob.len()).collect();
        for (&slot, output) in &job.outputs {
            let forged: bytes::Bytes = like(output);
            prop_assert_eq!(job.accepts(slot, &forged), output.is_empty());
            let inputs: Vec<_> = job.inputs(slot.step).iter().map(like).collect();
            match job.sort.run(slot.step, &inputs, &Context::default()) {
                Ok(Outcome::Done(done)) => prop_assert_eq!(size_bytes(&done), size_bytes(&inputs)),
                other => prop_assert!(matches!(other, Err(Error::Spec(_)))),
            }
        }
    }

    #[test]
    fn unknown_steps_and_ports_are_errors(step in 6..=u32::MAX, port in 2..=u32::MAX) {
        let (sort, context) = (small_job(false).sort, Context::default());
        prop_assert!(sort.run(step, &[], &context).is_err());
        for (step, port) in [(step, 0), (1, port)] {
            let slot = proctor_contract::Slot { step, port };
            prop_assert!(sort.check(slot, &Default::default(), &context).is_err());
        }
    }

    #[test]
    fn any_key_is_refused_or_loses_no_line(key in "[0-9]{1,22}[.,0-9bnrV]{0,8}") {
        if key.parse::<Key>().is_ok() && !(key.contains('n') && key.contains('V')) {
            let job = Job::run(request(b"b 2\na 1\n\n", &["-k", &key]), &layout(2, 0));
            prop_assert_eq!(job.result().len(), 9);
        }
    }

    #[test]
    fn any_table_is_refused_or_keeps_its_bytes(body in table_bytes(), top: bool, numeric: bool) {
        let mut data = [if top { &b"a,b\n"[..] } else { b"" }, &body, b"\n"].concat();
        let options = options(&[if numeric { "-nc" } else { "-c" }, if top { "a" } else { "1" }]);
        if let Ok(request) = Request::from_bytes("data".as_ref(), data.clone(), &options) {
            let mut result = Job::run(request, &layout(2, 0)).result();
            result.sort_unstable();
            data.sort_unstable();
            prop_assert_eq!(result, data);
        }
    }
}
