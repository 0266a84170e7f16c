//! Every strategy against the honest roles.

use futures::future::join_all;

use super::toy::{Toy, expected, path};
use super::*;

const KINDS: [Kind; 6] = [
    Kind::Relay,
    COMPUTE,
    Kind::Relay,
    Kind::Merge { outputs: 1 },
    Kind::Carry { outputs: 1 },
    Kind::Relay,
];

#[tokio::test(flavor = "multi_thread")]
async fn one_honest_worker_in_ten_is_enough() {
    join_all(Strategy::ALL.iter().map(async |&strategy| {
        let bench = Bench::start(10, 0.9, strategy).await;
        let (outcome, summary) = bench.run(path(Toy::Plain, &KINDS), None).await;
        assert!(outcome.is_ok(), "{strategy}: {outcome:?}, {summary:?}");
        assert_eq!(bench.output(), Some(expected(3)), "{strategy}");
        assert_eq!(summary.tally.bounced, 0, "{strategy} must get past the contract's checks");
        println!(
            "{strategy}: {} ms, {:?}",
            summary.updated_ms - summary.submitted_ms,
            summary.tally
        );
    }))
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_honest_worker_the_job_ends_and_writes_nothing() {
    let wrong = Strategy::ALL.iter().filter(|strategy| **strategy != Strategy::Dawdle);
    join_all(wrong.map(async |&strategy| {
        let bench = Bench::start(3, 1.0, strategy).await;
        let (outcome, summary) = bench.run(path(Toy::Plain, &KINDS), None).await;
        assert!(matches!(outcome, Err(Error::Ended { .. })), "{strategy}: {outcome:?}");
        assert_eq!(bench.output(), None, "{strategy}");
        println!("{strategy}: {} ms, {outcome:?}", summary.updated_ms - summary.submitted_ms);
    }))
    .await;
}

/// Two liars cannot fill a list of three, whatever they agree on.
#[tokio::test(flavor = "multi_thread")]
async fn liars_neither_fail_a_good_job_nor_get_a_wrong_result_past_an_honest_member() {
    let kinds = [Kind::Listed { outputs: 1, relays: 2 }, Kind::Fallible { outputs: 1, relays: 2 }];
    join_all(Strategy::ALL.iter().map(async |&strategy| {
        let bench = Bench::start(10, 0.2, strategy).await;
        let (outcome, summary) = bench.run(path(Toy::Plain, &kinds.repeat(5)), None).await;
        assert!(outcome.is_ok(), "{strategy}: {outcome:?}, {summary:?}");
        assert_eq!(bench.output(), Some(expected(10)), "{strategy}");
        println!(
            "{strategy}: {} ms, {:?}",
            summary.updated_ms - summary.submitted_ms,
            summary.tally
        );
    }))
    .await;
}

/// The other side of the same coin: the liars do collude, so the test above has teeth.
#[tokio::test]
async fn a_list_of_corrupt_workers_seals_a_lie() {
    let bench = Bench::start(3, 1.0, Strategy::Corrupt).await;
    let plan = path(Toy::Plain, &[Kind::Listed { outputs: 1, relays: 2 }]);
    let (outcome, _) = bench.run(plan, Some(easy_terms())).await;
    assert!(matches!(outcome, Ok(()) | Err(Error::TaskFailed { .. })), "{outcome:?}");
    assert_ne!(bench.output(), Some(expected(1)));
}

#[test]
fn strategies_are_read_by_their_names() {
    for strategy in Strategy::ALL {
        assert_eq!(strategy.to_string().parse(), Ok(*strategy));
    }
    assert!("honest".parse::<Strategy>().unwrap_err().to_string().contains("silent, reject"));
}
