//! What a voted job may be, and the number of liars that it withstands.

use super::accounts::{admit, limit_passed, operated};
use super::*;

/// A quarter of the network, and at least one.
const QUARTER: Bound = Bound { liars: 1, tolerate_ppm: 250_000, lead: u32::MAX };

fn reading(maker: Kind, reader: Kind) -> Graph {
    let mut graph = path(maker);
    graph.tasks[1].kind = reader;
    graph
}

fn bounds(rig: &Rig) -> (u32, u32) {
    let promise = rig.figures().promise.unwrap();
    (promise.liars, promise.latest_liars)
}

#[test]
fn r33_each_kind_of_job_has_its_own_kinds_of_task() {
    let rig = Rig::new(Params::default(), 0);
    let wrong = Refusal::WrongKind { task: TaskId(0) };
    for kind in [VOTED, CHECKED] {
        assert_eq!(rig.refusal(submit(0, single(kind), terms())), wrong);
    }
    for kind in [
        Kind::Relay,
        COMPUTE,
        Kind::Merge { outputs: 1 },
        Kind::Carry { outputs: 1 },
        Kind::Fallible { outputs: 1, relays: 1 },
        Kind::Listed { outputs: 1, relays: 0 },
    ] {
        assert_eq!(rig.refusal(submit_voted(0, single(kind), terms(), against(1))), wrong);
    }
}

#[test]
fn r33_nobody_votes_on_an_input_whose_holders_may_differ() {
    let mut rig = Rig::new(Params::default(), 0);
    let job = |tag, maker, reader| submit_voted(tag, reading(maker, reader), terms(), against(1));
    for reader in [VOTED, CHECKED] {
        assert_eq!(rig.refusal(job(0, FALLIBLE, reader)), Refusal::WrongKind { task: TaskId(1) });
    }
    rig.play([job(0, VOTED, FALLIBLE), job(1, CHECKED, VOTED), job(2, FALLIBLE, FALLIBLE)]);
    assert_eq!(rig.state.jobs_submitted(), 3);
}

#[test]
fn r33_a_bound_out_of_range_is_refused() {
    let rig = Rig::new(Params::default(), 0);
    for (term, bound) in [
        ("liars", against(u32::MAX)),
        ("tolerate_ppm", Bound { tolerate_ppm: 1_000_001, ..QUARTER }),
        ("lead", Bound::new(1, 0)),
    ] {
        let refusal = rig.refusal(submit_voted(0, single(VOTED), terms(), bound));
        assert!(matches!(&refusal, Refusal::Term { name, .. } if name == term), "{refusal}");
    }
}

#[test]
fn r33_each_use_of_a_sealed_output_counts_f_notices() {
    let limits = Limits { graph_edges: 3, ..Limits::default() };
    let mut rig = Rig::new(Params { limits, ..Params::default() }, 0);
    let job = |liars| submit_voted(0, path(VOTED), terms(), against(liars));
    assert_eq!(limit_passed(rig.refusal(job(25))), "graph_notices");
    rig.play([job(24)]);
}

#[test]
fn r33_a_voted_job_has_no_rollbacks_or_passes_whatever_its_policy() {
    for policy in [Policy::Auto, Policy::Rollback] {
        let terms = Terms { policy, ..terms() };
        let mut rig = Rig::new(Params::default(), 9).start(path(VOTED), terms, against(1));
        rig.all_vote(0, RIGHT);
        while rig.summary().tally.assignments < 40 {
            rig.all_object(1, &[0]);
            rig.all_vote(0, RIGHT);
        }
        assert_eq!(rig.all_vote(1, RIGHT), "done 1, done 1, sealed 1 by Count");
        let Tally { passes, rollbacks, .. } = rig.summary().tally;
        assert_eq!((passes, rollbacks), (0, 0));
    }
}

#[test]
fn r34_f_is_the_larger_of_a_number_and_a_share_rounded_down() {
    assert_eq!([0, 7, 8, 11, 12].map(|workers| QUARTER.liars_among(workers)), [1, 1, 2, 2, 3]);
    assert_eq!(Bound { tolerate_ppm: 1_000_000, ..QUARTER }.liars_among(u32::MAX), u32::MAX);
}

#[test]
fn r34_an_admitted_key_counts_until_it_is_revoked_whatever_its_weight() {
    let bound_after = |changes: Vec<Request>| {
        let mut rig = operated(&[100, 1, 1, 1, 1, 1, 1, 1]);
        rig.play(changes);
        rig.play(
            [submit_voted(0, single(VOTED), terms(), QUARTER)].into_iter().chain((0..3).map(claim)),
        );
        rig.wait(2_000);
        (bounds(&rig).0, rig.asked(0).len())
    };
    assert_eq!(bound_after(vec![]), (2, 3));
    assert_eq!(bound_after(vec![(worker(7), Operation::Leave)]), (2, 3));
    assert_eq!(bound_after(vec![admit(worker(7), 0, true)]), (1, 2));
    assert_eq!(bound_after(vec![admit(worker(7), 0, false), admit(worker(7), 1, false)]), (2, 3));
    let never_registered = (8..12).map(|number| admit(worker(number), 1, false));
    assert_eq!(bound_after(never_registered.collect()), (2, 3));
}

#[test]
fn r34_on_an_open_chain_a_key_counts_until_it_leaves() {
    let mut rig = Rig::new(Params::default(), 8);
    rig.play([(worker(7), Operation::Leave)]);
    rig.play(
        [submit_voted(0, single(VOTED), terms(), QUARTER)].into_iter().chain((0..7).map(claim)),
    );
    assert_eq!(bounds(&rig), (1, 1));
}

#[test]
fn r34_f_rises_with_the_network_and_never_falls() {
    let longer = graph(VOTED, &[&[], &[0], &[1]]);
    let mut rig = Rig::new(Params::default(), 4).start(longer, terms(), QUARTER);
    rig.play((4..8).map(register));
    assert!(rig.all_vote(0, RIGHT).contains("sealed 0"));
    assert_eq!((bounds(&rig), rig.asked(1).len()), ((1, 2), 3));
    rig.play((4..8).map(|number| (worker(number), Operation::Leave)));
    rig.all_vote(1, RIGHT);
    assert_eq!((bounds(&rig), rig.asked(2).len()), ((1, 2), 3));
    let told = rig.history.iter().filter(|event| matches!(event, Event::Bounded { .. }));
    assert!(told.eq(&[1, 2].map(|liars| Event::Bounded { job: JOB, liars })));
}

#[test]
fn r34_the_first_draw_waits_for_one_more_claimant_than_may_lie() {
    let mut rig = Rig::voting(2, 2, single(CHECKED));
    assert_eq!((rig.open.len(), rig.figures().promise), (0, None));
    assert_eq!(rig.clone().wait(terms().patience_ms), "TooFewClaimants { needed: 3 }");
    assert_eq!(rig.play([register(2), claim(2)]), "assigned 0");
}

#[test]
fn r34_tasks_that_their_readers_check_need_one_claimant_unless_the_terms_ask_for_more() {
    assert_eq!(Rig::voting(1, 2, single(FALLIBLE)).asked(0), [0]);
    let terms = Terms { min_claimants: 2, ..terms() };
    let mut rig = Rig::new(Params::default(), 1).start(single(FALLIBLE), terms, against(2));
    assert_eq!(rig.wait(terms.patience_ms), "TooFewClaimants { needed: 2 }");
}
