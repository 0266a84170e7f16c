//! Tickets, their weights, and seals by lead.

use super::accounts::operated;
use super::*;

const BIT: u32 = Bound::BIT;

/// The binary digits of `base ^ BIT`, highest first.
fn digits_of_power(base: u32) -> Vec<bool> {
    let mut limbs = vec![1_u32];
    for _ in 0..BIT {
        let mut carry = 0;
        for limb in &mut limbs {
            carry += u64::from(*limb) * u64::from(base);
            (*limb, carry) = (carry as u32, carry >> 32);
        }
        limbs.extend((carry > 0).then_some(carry as u32));
    }
    let digits = |limb: u32| (0..32).rev().map(move |place| limb >> place & 1 == 1);
    limbs.into_iter().rev().flat_map(digits).skip_while(|digit| !digit).collect()
}

/// The logarithm of a quotient, rounded down.
fn log2(dividend: &[bool], divisor: &[bool]) -> u32 {
    (dividend.len() - divisor.len()) as u32 - u32::from(dividend[..divisor.len()] < *divisor)
}

/// Forty claimants with f = 8, so that a ticket weighs two bits. Three of them, which the first wave
/// has handed to different workers, make the lead. Nobody lapses.
fn three_tickets(kind: Kind) -> Rig {
    let terms = Terms { pause_factor: 0, ..terms() };
    let mut rig =
        Rig::new(Params::default(), 40).start(single(kind), terms, Bound::new(8, 6 * BIT));
    if kind == CHECKED {
        rig.all_vote(0, RIGHT);
    }
    assert!(rig.asked(0).into_iter().map(|number| (number, 2 * BIT)).eq(rig.tickets()));
    assert_eq!(rig.tickets().len(), 3);
    rig
}

#[test]
fn r36_a_ticket_weighs_the_odds_against_a_liar() {
    let pools = [(3, 1), (4, 1), (5, 2), (30, 3), (1_000, 10), (1_000, 100), (u32::MAX, 1)];
    let weights = pools.map(|(claimants, liars)| Bound::ticket_weight(claimants, liars));
    assert_eq!(weights, [1_024, 1_623, 599, 3_246, 6_788, 3_246, 32_767]);
    for (claimants, liars) in [(0, 0), (9, 0), (0, 1), (2, 1), (8, 4), (3, u32::MAX)] {
        assert_eq!(Bound::ticket_weight(claimants, liars), 0);
    }
}

#[test]
fn r36_the_weight_is_the_exact_logarithm_rounded_down() {
    let large = [997, 1_000, 65_535, 65_536, 65_537, 99_999, 1_000_000, 1 << 30, (1 << 31) - 1];
    let powers: Vec<_> = (1..=128).chain(large).map(|base| (base, digits_of_power(base))).collect();
    for (place, (honest, dividend)) in powers.iter().enumerate() {
        for (liars, divisor) in &powers[..place] {
            let weight = Bound::ticket_weight(honest + liars, *liars);
            assert_eq!(weight, log2(dividend, divisor), "{honest} honest, {liars} liars");
        }
    }
}

#[test]
fn r36_tickets_are_drawn_with_replacement_from_active_claimants_whatever_their_weights() {
    let mut rig = operated(&[100, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]);
    let job = submit_voted(0, sweep(VOTED, 1_000), terms(), Bound::new(2, 4 * BIT));
    rig.play([job, withdraw(10), withdraw(11)].into_iter().chain((0..10).map(claim)));
    let tickets = rig.tickets();
    assert_eq!(tickets.len(), 2_000);
    assert!(tickets.iter().all(|(holder, weight)| *holder < 10 && *weight == 2 * BIT));
    for number in 0..10 {
        // 200 are expected, with a standard deviation of 13.
        let held = tickets.iter().filter(|(holder, _)| *holder == number).count();
        assert!((150..250).contains(&held), "{held} for worker {number}");
    }
    // A worker that draws both of a task's tickets is asked once. 100 are expected, give or take 9.
    let pairs = tickets.chunks(2).filter(|pair| pair[0] == pair[1]).count();
    assert!((65..135).contains(&pairs), "{pairs}");
    assert_eq!(rig.open.len(), 2_000 - pairs);
}

#[test]
fn r36_a_lapsed_claimant_is_not_among_those_that_weigh_a_ticket() {
    let mut rig = Rig::new(Params::default(), 40).start(single(VOTED), terms(), Bound::new(8, BIT));
    rig.wait(100);
    assert_eq!(rig.tickets()[1].1, Bound::ticket_weight(39, 8));
}

#[test]
fn r36_a_ticket_gains_no_weight_when_the_network_shrinks() {
    let bound = Bound { liars: 0, tolerate_ppm: 200_000, lead: 1 };
    let mut rig = Rig::new(Params::default(), 40).start(path(VOTED), terms(), bound);
    let voter = rig.asked(0)[0];
    let others = (0..40).filter(|number| *number != voter).take(16);
    rig.play(others.map(|number| (worker(number), Operation::Leave)));
    rig.all_vote(0, RIGHT);
    // Of the 24 that are left, 8 may still lie.
    assert!(rig.tickets().iter().map(|(_, weight)| *weight).eq([2 * BIT, BIT]));
}

#[test]
fn r36_with_validators_no_ticket_is_drawn() {
    let rig = Rig::new(Params { draw_delay: 1, ..Params::default() }, 40);
    let mut rig = rig.start(single(VOTED), terms(), Bound::new(8, 6 * BIT));
    rig.play([]);
    assert_eq!((rig.tickets(), rig.asked(0).len()), (vec![], 9));
}

#[test]
fn r36_a_ticket_counts_against_an_outcome_that_its_holder_does_not_back() {
    let others: [fn(&Rig, u8) -> Vec<Request>; 4] = [
        |rig, number| vec![rig.vote(number, 0, WRONG)],
        |rig, number| vec![rig.object(number, 0, &[])],
        |_, number| vec![(worker(number), Operation::Leave)],
        |_, _| Vec::new(),
    ];
    for other in others {
        let mut rig = three_tickets(VOTED);
        let [first, second, third] = rig.asked(0)[..] else { panic!() };
        rig.play([rig.vote(first, 0, RIGHT), rig.vote(second, 0, RIGHT)]);
        rig.now_ms += 100;
        rig.play(other(&rig, third));
        // The lead is two bits of six, so it takes two more tickets, or three of a smaller pool.
        let fresh: Vec<_> = rig.tickets().split_off(3);
        assert_eq!(fresh.len() as u32, (4 * BIT).div_ceil(fresh[0].1));
        let mut told: Vec<_> =
            fresh.iter().map(|(holder, _)| rig.play([rig.vote(*holder, 0, RIGHT)])).collect();
        assert!(told.pop().unwrap().starts_with("done 0, sealed 0 by Lead"));
        assert!(told.iter().all(|told| told == "done 0"), "{told:?}");
    }
}

#[test]
fn r36_tickets_that_all_fall_to_earlier_voters_are_counted_in_the_next_block() {
    let redrawn = (0..200).find_map(|seed| {
        let rig = Rig { seed, ..Rig::new(Params::default(), 10) };
        let mut rig = rig.start(single(VOTED), terms(), Bound::new(3, 1));
        // The first ticket's holder leaves, and the second's vote brings the lead back to almost 0.
        rig.play([withdraw(rig.asked(0)[0])]);
        let [first, second] = rig.asked(0)[..] else { return None };
        rig.play([rig.vote(first, 0, RIGHT), rig.vote(second, 0, WRONG)]);
        rig.open.is_empty().then_some(rig)
    });
    let mut rig = redrawn.expect("no seed gives such a wave");
    assert!(rig.state.awaits_beacon());
    let before = rig.history.len();
    rig.play([]);
    assert!(matches!(rig.history[before], Event::Decided { .. } | Event::Ticket { .. }));
}

#[test]
fn r37_a_lead_seals_as_soon_as_it_is_reached_and_no_sooner() {
    let mut rig = three_tickets(VOTED);
    assert_eq!([rig.play([rig.done(0)]), rig.play([rig.done(0)])], ["done 0"; 2]);
    assert_eq!(rig.play([rig.done(0)]), "done 0, sealed 0 by Lead");
    assert_eq!(rig.figures().promise.unwrap().lead_seals, 1);
}

#[test]
fn r38_tickets_are_drawn_only_while_they_are_fewer_than_the_backers_of_a_count() {
    let wave = |lead| {
        let rig =
            Rig::new(Params::default(), 40).start(single(VOTED), terms(), Bound::new(8, lead));
        (rig.tickets().len(), rig.asked(0).len())
    };
    assert_eq!(wave(14 * BIT).0, 7);
    assert_eq!(wave(14 * BIT + 1).0, 8);
    assert_eq!(wave(16 * BIT + 1), (0, 9));
}

#[test]
fn r40_tickets_outlive_a_claim_and_their_holders_are_asked_about_the_next() {
    let mut rig = three_tickets(CHECKED);
    let voters = sorted(rig.asked(0));
    assert!(rig.all_object(0, &[]).ends_with("dropped 0, assigned 0"));
    rig.all_vote(0, WRONG);
    assert_eq!((rig.asked(0), rig.tickets().len()), (voters, 3));
    assert!(rig.all_vote(0, WRONG).ends_with("sealed 0 by Lead"));
}
