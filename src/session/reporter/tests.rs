use proctor_workloads::blob_of;

use super::*;
use crate::Progress;

fn done(reporter: &Reporter, is_reused: bool) {
    reporter.done(Done {
        task: "t".into(),
        is_reused,
        is_final: true,
        blob: blob_of(&[]),
        bytes: None,
    });
}

#[test]
fn reused_results_are_done_but_add_nothing_to_the_rate_and_outlast_a_void() {
    let reporter = Reporter::default();
    reporter.set_total(100);
    (0..50).for_each(|_| done(&reporter, true));
    let after_two_seconds = || reporter.counts().untimed().unwrap().after(Duration::from_secs(2));
    assert_eq!((after_two_seconds().rate, after_two_seconds().seconds_left), (None, None));
    (0..9).for_each(|_| done(&reporter, false));
    reporter.failed("u", "it trapped");
    reporter.skipped(10);
    let (rate, seconds_left) = (Some(5.0), Some(6.0));
    let expected =
        Progress { done: 59, failed: 1, skipped: 10, reused: 50, total: 100, rate, seconds_left };
    assert_eq!(after_two_seconds(), expected);
    reporter.void("too many lie".into());
    let expected = Progress { done: 50, reused: 50, total: 100, ..Progress::default() };
    assert_eq!(after_two_seconds(), expected);
}

#[test]
fn the_report_names_every_failure_and_cuts_late_reasons_short() {
    let (reporter, reason) = (Reporter::default(), format!("{}\nmore", "é".repeat(200)));
    (0..1001).rev().for_each(|task| reporter.failed(&format!("{task:04}"), &reason));
    let (.., failed) = reporter.conclude();
    assert_eq!((failed.len(), &failed[1].reason), (1001, &reason));
    assert_eq!((&*failed[0].task, &failed[0].reason), ("0000", &"é".repeat(120)));
}
