//! The events of moving jobs, tampered with.

use std::sync::OnceLock;

use proctor_contract::{Address, AttemptId, Event, Trouble};

use super::moving::random_run;
use super::{another, rules_broken_in};
use crate::tests::network::Network;

/// Short runs that have, between them, each event that is tampered with in both kinds of job.
fn runs() -> &'static [Network] {
    static RUNS: OnceLock<Vec<Network>> = OnceLock::new();
    let wanted: [fn(&Event) -> bool; 8] = [
        |event| matches!(event, Event::Moved { .. }),
        |event| matches!(event, Event::Overdue { missed: false, .. }),
        |event| matches!(event, Event::Overdue { missed: true, .. }),
        |event| matches!(event, Event::Overtaken { .. }),
        |event| matches!(event, Event::Silent { .. }),
        |event| matches!(event, Event::Resting { .. }),
        |event| matches!(event, Event::Ticket { .. } | Event::Struck { .. }),
        |event| matches!(event, Event::Lapsed { .. }),
    ];
    RUNS.get_or_init(|| {
        let mut lacking = [[2_u8; 8]; 2];
        let mut runs = Vec::new();
        for network in (1..1_000).map(random_run).filter(|it| it.events().count() < 500) {
            let before = lacking;
            for (is_voted, lacking) in [false, true].into_iter().zip(&mut lacking) {
                let of_kind =
                    |it: &&Event| it.job().is_none_or(|job| network.is_voted(job) == is_voted);
                for (wanted, lacking) in wanted.iter().zip(lacking) {
                    *lacking =
                        lacking.saturating_sub(network.events().filter(of_kind).any(wanted).into());
                }
            }
            runs.extend((lacking != before).then_some(network));
            if lacking == [[0; 8]; 2] {
                return runs;
            }
        }
        panic!("the runs lack some events: {lacking:?}")
    })
}

fn rules_broken(change: impl Fn(&mut Vec<Event>, usize, &[Address]) -> bool) -> Vec<&'static str> {
    rules_broken_in(runs(), change)
}

fn rules_broken_without(unwanted: fn(&Event) -> bool) -> Vec<&'static str> {
    rules_broken(|events, index, _| unwanted(&events[index]) && (events.remove(index), true).1)
}

/// Puts what `forge` makes of an event in its place.
fn rules_broken_with(forge: impl Fn(&Event) -> Option<Event>) -> Vec<&'static str> {
    rules_broken(|events, index, _| forge(&events[index]).map(|it| events[index] = it).is_some())
}

/// Adds what `forge` makes of each `wanted` assignment to the end of its block.
fn rules_broken_after(
    wanted: fn(&[Event], usize) -> bool,
    forge: impl Fn(AttemptId, Address, &[Address]) -> Vec<Event>,
) -> Vec<&'static str> {
    rules_broken(|events, index, workers| {
        let Event::Assigned { attempt, worker, .. } = events[index] else { return false };
        wanted(events, index) && (events.extend(forge(attempt, worker, workers)), true).1
    })
}

fn a_move(attempt: AttemptId, worker: Address, workers: &[Address]) -> Vec<Event> {
    let (mut to, next) = (worker, AttemptId { number: attempt.number + 1, ..attempt });
    another(workers, &mut to);
    vec![
        Event::Moved { attempt, worker, to },
        Event::Assigned { attempt: next, worker: to, position: 0 },
    ]
}

#[test]
fn r48_every_move_that_is_left_out_is_caught() {
    let rules = rules_broken(|events, index, _| {
        matches!(events[index], Event::Moved { .. }) && events.drain(index..index + 2).count() > 0
    });
    assert_eq!(rules, ["R48"]);
}

#[test]
fn r48_every_extra_move_of_a_running_or_a_waiting_attempt_is_caught() {
    assert_eq!(rules_broken_after(|_, _| true, a_move), ["R48"]);
}

#[test]
fn r48_no_ticket_and_no_member_of_a_list_moves() {
    let is_ticket =
        |events: &[Event], index: usize| matches!(events[..index], [.., Event::Ticket { .. }]);
    let is_member = |events: &[Event], index: usize| {
        matches!(events[index], Event::Assigned { position: 1, .. })
    };
    assert_eq!(
        [rules_broken_after(is_ticket, a_move), rules_broken_after(is_member, a_move)],
        [["R48"]; 2]
    );
}

#[test]
fn r48_every_move_to_a_hand_picked_worker_is_caught() {
    let rules = rules_broken(|events, index, workers| match &mut events[index..] {
        [Event::Moved { to, .. }, Event::Assigned { worker, .. }, ..] => {
            another(workers, to) && another(workers, worker)
        }
        _ => false,
    });
    assert_eq!(rules, ["R48"]);
}

#[test]
fn r48_every_move_of_a_hand_picked_attempt_is_caught() {
    // Two takers swap what they took, so each attempt is one that could move.
    let rules = rules_broken(|events, index, _| match &mut events[index..] {
        [
            Event::Moved { attempt: first, worker: giver, .. },
            Event::Assigned { attempt: first_taken, .. },
            Event::Moved { attempt: second, worker: other_giver, .. },
            Event::Assigned { attempt: second_taken, .. },
            ..,
        ] if first.job == second.job => {
            std::mem::swap(first, second);
            std::mem::swap(first_taken, second_taken);
            std::mem::swap(giver, other_giver);
            true
        }
        _ => false,
    });
    assert_eq!(rules, ["R48"]);
}

#[test]
fn r50_every_slow_attempt_that_is_spared_or_invented_is_caught() {
    let spared = rules_broken_without(|it| matches!(it, Event::Overdue { missed: false, .. }));
    let invented = rules_broken_after(
        |_, _| true,
        |attempt, worker, _| vec![Event::Overdue { attempt, worker, missed: false }],
    );
    assert_eq!([spared, invented], [["R50"]; 2]);
}

#[test]
fn r21_r50_no_slow_attempt_passes_for_a_miss_and_no_miss_for_a_slow_one() {
    for before in [false, true] {
        let rules = rules_broken_with(|event| match *event {
            Event::Overdue { attempt, worker, missed } if missed == before => {
                Some(Event::Overdue { attempt, worker, missed: !missed })
            }
            _ => None,
        });
        assert!(rules.contains(&if before { "R50" } else { "R21" }), "{rules:?}");
    }
}

#[test]
fn r45_a_late_attempt_outside_lists_stays_open() {
    let rules = rules_broken_with(|event| match *event {
        Event::Overdue { attempt, worker, missed: true } => {
            Some(Event::TimedOut { attempt, worker })
        }
        _ => None,
    });
    assert!(rules.contains(&"R42") && rules.contains(&"R45"), "{rules:?}");
}

#[test]
fn r45_no_member_of_a_list_is_ever_overdue() {
    let rules = rules_broken(|events, index, _| {
        let [Event::TimedOut { attempt, worker }, Event::Struck { .. }, ..] = events[index..]
        else {
            return false;
        };
        events[index] = Event::Overdue { attempt, worker, missed: true };
        true
    });
    assert_eq!(rules, ["R45"]);
}

#[test]
fn r45_no_overdue_attempt_lasts_into_a_pass() {
    let clears = |events: &[Event]| {
        matches!(events, [Event::Cancelled { .. }, Event::PassStarted { pass: 1, .. }, ..])
    };
    let forge = |network: Network| {
        let rules = rules_broken_in(&[network], |events, index, _| {
            clears(&events[index..]) && (events.remove(index), true).1
        });
        rules.contains(&"R45")
    };
    assert!((1..1_000).map(random_run).any(forge));
}

#[test]
fn r51_a_miss_takes_back_no_running_attempt_and_leaves_no_waiting_one() {
    let taken_back = rules_broken_with(|event| match *event {
        Event::Overdue { attempt, worker, missed: true } => {
            Some(Event::Cancelled { attempt, worker })
        }
        _ => None,
    });
    assert!(taken_back.contains(&"R17") && taken_back.contains(&"R39"), "{taken_back:?}");
    let left_open = rules_broken(|events, index, _| {
        let [Event::Cancelled { attempt, worker }, Event::Lapsed { .. }, ..] = events[index..]
        else {
            return false;
        };
        events[index] = Event::Overdue { attempt, worker, missed: true };
        true
    });
    assert_eq!(left_open, ["R39"]);
}

#[test]
fn r23_r51_every_overtaking_that_is_spared_or_invented_is_caught() {
    let spared = rules_broken_without(|event| matches!(event, Event::Overtaken { .. }));
    assert!(spared.contains(&"R23"), "{spared:?}");
    let invented = rules_broken_with(|event| match *event {
        Event::Cancelled { attempt, worker } => Some(Event::Overtaken { attempt, worker }),
        _ => None,
    });
    assert!(invented.contains(&"R51") && !invented.contains(&"R39"), "{invented:?}");
    assert!(rules_broken_without(|event| matches!(event, Event::Lapsed { .. })).contains(&"R23"));
}

#[test]
fn r46_every_offer_or_rest_that_its_worker_did_not_sign_is_caught() {
    let of_another = rules_broken(|events, index, workers| match &mut events[index] {
        Event::SlotsOffered { worker, .. } | Event::Resting { worker, .. } => {
            another(workers, worker)
        }
        _ => false,
    });
    let reworded = rules_broken_with(|event| match *event {
        Event::SlotsOffered { worker, slots } => {
            Some(Event::SlotsOffered { worker, slots: slots + 1 })
        }
        Event::Resting { worker, .. } => Some(Event::Resting { worker, trouble: Trouble::Failing }),
        _ => None,
    });
    assert_eq!([of_another, reworded], [["R46"]; 2]);
    let left_out = rules_broken_without(|event| matches!(event, Event::SlotsOffered { .. }));
    assert!(left_out.contains(&"R46"), "{left_out:?}");
}

#[test]
fn r46_just_those_are_silent_that_broke_a_promise() {
    let invented = rules_broken_after(|_, _| true, |_, worker, _| vec![Event::Silent { worker }]);
    assert_eq!(invented, ["R46"]);
    let spared = rules_broken(|events, index, _| {
        matches!(events[index], Event::Silent { .. }) && (events.truncate(index), true).1
    });
    assert!(spared.contains(&"R46"), "{spared:?}");
}
