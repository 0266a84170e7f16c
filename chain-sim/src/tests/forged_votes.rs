//! A producer that cheats in a voted job. The audit must catch it, and so must the second checker
//! by itself, as it would have to if the contract did the same by mistake.

use proctor_contract::{Address, AttemptId, Bound, Event, Kind, Majority, Policy};

use super::forgery::forge_block;
use super::network::{Network, layers, terms};
use super::{fault, genesis, log_of};
use crate::audit::second_opinion;

/// One Voted task, whose votes come in over several blocks.
fn run(honest: u8, liars: u8, bound: Bound, seed: u64) -> Network {
    let mut network = Network::new(genesis(1), honest, liars, seed);
    network.submit_voted(layers(1, 1, Kind::Voted { outputs: 1 }), terms(Policy::Auto), bound);
    network.step();
    network.step();
    network.lateness = 0.7;
    network.settle();
    network
}

/// Twenty honest workers, of whom two tickets are enough and a count would need four.
fn run_with_tickets(seed: u64) -> Network {
    run(20, 0, Bound::new(3, 5 * Bound::BIT), seed)
}

fn first_block_with(network: &Network, wanted: impl Fn(&Event) -> bool) -> Option<usize> {
    network.blocks.iter().position(|block| block.receipt.events.iter().any(&wanted))
}

/// The rules that the audit and the second checker name once the block at `place` is changed.
#[track_caller]
fn rules_broken(
    network: &Network,
    place: usize,
    change: impl FnOnce(&mut Vec<Event>),
) -> (&'static str, &'static str) {
    let genesis = network.chain.genesis();
    assert_eq!(second_opinion(genesis, &network.blocks), Ok(()));
    let blocks = forge_block(network, place, |_, events| change(events));
    let (height, rule) = fault(&log_of(genesis, blocks.iter().map(|block| &block.sealed)));
    let violation = second_opinion(genesis, &blocks).unwrap_err();
    assert_eq!([height, violation.height], [place as u64 + 1; 2]);
    (rule, violation.rule)
}

/// Seals in the block of the last vote but one, and takes the last voter's attempt back as a true
/// seal would. It is `None` if the last two votes share a block.
fn seal_early(network: &Network, by: Majority) -> Option<(&'static str, &'static str)> {
    let in_block = |(place, block): (usize, &crate::Executed)| {
        let dones = block.receipt.events.iter().filter(|event| matches!(event, Event::Done { .. }));
        Vec::from_iter(dones.filter_map(Event::attempt).map(|vote| (vote, place)))
    };
    let mut votes: Vec<((AttemptId, Address), usize)> =
        network.blocks.iter().enumerate().flat_map(in_block).collect();
    let ((open, last_voter), last_place) = votes.pop()?;
    let place = votes.last().map(|(_, place)| *place).filter(|place| *place < last_place)?;
    let is_seal = |event: &Event| matches!(event, Event::Decided { by: way, .. } if *way == by);
    assert_eq!(first_block_with(network, is_seal), Some(last_place));
    let ((attempt, worker), _) = votes.into_iter().max()?;
    Some(rules_broken(network, place, |events| {
        events.push(Event::Decided { attempt, worker, failed: false, by });
        events.push(Event::Cancelled { attempt: open, worker: last_voter });
    }))
}

#[test]
fn r37_a_seal_by_count_with_one_vote_too_few_is_caught() {
    let forge = |seed| seal_early(&run(5, 0, Bound::new(2, u32::MAX), seed), Majority::Count);
    assert_eq!((1..20).find_map(forge), Some(("events", "R37")));
}

#[test]
fn r37_a_seal_by_lead_with_one_vote_too_few_is_caught() {
    let forge = |seed| seal_early(&run_with_tickets(seed), Majority::Lead);
    assert_eq!((1..20).find_map(forge), Some(("events", "R37")));
}

#[test]
fn r36_a_forged_ticket_is_caught() {
    let network = run_with_tickets(1);
    let is_ticket = |event: &Event| matches!(event, Event::Ticket { .. });
    let place = first_block_with(&network, is_ticket).unwrap();
    let holders: Vec<Address> =
        network.events().filter_map(|event| Some(event.attempt()?.1)).collect();
    let accomplice = network.workers().into_iter().find(|it| !holders.contains(it)).unwrap();

    let handed_over = rules_broken(&network, place, |events| {
        let first = events.iter().position(is_ticket).unwrap();
        let [Event::Ticket { worker: holder, .. }, Event::Assigned { worker, .. }, ..] =
            &mut events[first..]
        else {
            panic!("the first ticket asks nobody")
        };
        (*holder, *worker) = (accomplice, accomplice);
    });
    assert_eq!(handed_over, ("assignments", "R36"));

    let made_heavier = rules_broken(&network, place, |events| {
        if let Some(Event::Ticket { weight, .. }) = events.iter_mut().find(|it| is_ticket(it)) {
            *weight += 1;
        }
    });
    assert_eq!(made_heavier, ("events", "R36"));
}

#[test]
fn r41_a_bar_on_the_wrong_worker_or_on_none_is_caught() {
    let is_bar = |event: &Event| matches!(event, Event::Barred { .. });
    let mut runs = (1..20).map(|seed| run(2, 1, Bound::new(1, u32::MAX), seed));
    let network = runs.find(|network| network.events().any(is_bar)).unwrap();
    let place = first_block_with(&network, is_bar).unwrap();
    let seal = network.events().find(|event| matches!(event, Event::Decided { .. }));
    let (attempt, worker) = seal.and_then(Event::attempt).unwrap();

    let framed = rules_broken(&network, place, |events| {
        *events.iter_mut().find(|event| is_bar(event)).unwrap() = Event::Barred { attempt, worker };
    });
    let spared = rules_broken(&network, place, |events| events.retain(|event| !is_bar(event)));
    assert_eq!([framed, spared], [("events", "R41"); 2]);
}
