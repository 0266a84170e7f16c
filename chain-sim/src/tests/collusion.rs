//! One of four validators colludes with one of four workers, to win it the draws of a path.
//!
//! The colluders are given more than they could have: they time every worker's reply, so that their
//! validator is the last to contribute to each draw and sees its outcome before anyone else.

use proctor_contract::{Address, Blob, Digest, Kind, Operation, Policy};

use super::network::{FIRST_JOB, Network, layers, terms, votes};
use super::{genesis, key, signed};
use crate::{Candidate, Chain, Draw, Key};

const CHEAT: u16 = 0;
const DRAWS: u32 = 600;
const BETA: f64 = 0.25;

struct Colluders {
    chain: Chain,
    keys: Vec<Key>,
    accomplice: Address,
}

impl Colluders {
    /// The colluders, and the first draw.
    fn new() -> (Self, Draw) {
        let mut network = Network::new(genesis(4), 4, 0, 1);
        let mut terms = terms(Policy::Rollback);
        terms.run_ms = 3_600_000;
        network.submit_on(layers(1, DRAWS + 1, Kind::Compute { outputs: 1 }), terms);
        while network.chain.head().assignments == 0 {
            network.step();
        }
        let first = network.blocks.last().unwrap().sealed.block.assignments[0];
        let accomplice = network.workers()[0];
        let keys = network.accounts.into_values().map(|(key, _)| key).collect();
        (Self { chain: network.chain, keys, accomplice }, first)
    }

    fn proposal(&self, round: u32, said: Vec<(Address, Operation)>) -> Candidate {
        let sign = |(sender, operation): (Address, Operation)| {
            let key = self.keys.iter().find(|key| key.address() == sender).unwrap();
            signed(&self.chain, key, 0, vec![operation])
        };
        let proposer = self.chain.genesis().proposer(self.chain.head().height + 1, round);
        let transactions = said.into_iter().map(sign).collect();
        self.chain.propose(&key(proposer as u8), round, 1, transactions).unwrap()
    }

    fn commit(&mut self, candidate: Candidate) -> Option<Draw> {
        let seal = votes(&self.chain, &candidate, candidate.block().round, 1..4);
        self.chain.commit(candidate, seal).unwrap().sealed.block.assignments.first().copied()
    }

    /// Answers `open` at the best moment, and stops before the block that deals the next draw.
    fn lead_up_to_the_cheats_turn(&mut self, open: Draw) {
        while self.chain.genesis().proposer(self.chain.head().height + 3, 0) != CHEAT {
            self.commit(self.proposal(0, Vec::new()));
        }
        let outputs = vec![Blob { digest: Digest::default(), size_bytes: 1 }];
        let done = Operation::Done { attempt: open.attempt, outputs };
        for said in [vec![(open.worker, done)], Vec::new()] {
            assert_eq!(self.commit(self.proposal(0, said)), None, "the draw came too early");
        }
    }
}

/// The accomplice's share of the draws, if `turn` gives the block at the cheat's turn.
fn share(turn: impl Fn(&Colluders) -> Candidate) -> f64 {
    let (mut colluders, mut open) = Colluders::new();
    let mut won = 0;
    for _ in 0..DRAWS {
        colluders.lead_up_to_the_cheats_turn(open);
        open = colluders.commit(turn(&colluders)).unwrap();
        won += u32::from(open.worker == colluders.accomplice);
    }
    f64::from(won) / f64::from(DRAWS)
}

#[track_caller]
fn assert_within_three_sigma(found: f64, expected: f64) {
    let sigma = (expected * (1.0 - expected) / f64::from(DRAWS)).sqrt();
    assert!((found - expected).abs() < 3.0 * sigma, "{found} is not near {expected}");
}

#[test]
fn r12_no_choice_of_replies_claims_or_timing_moves_a_draw() {
    let found = share(|colluders| {
        let plain = colluders.proposal(0, Vec::new());
        let other = colluders.keys.iter().map(Key::address).find(|it| *it != colluders.accomplice);
        for sender in [colluders.accomplice, other.unwrap()] {
            let withdrawal = vec![(sender, Operation::Withdraw { job: FIRST_JOB })];
            let steered = colluders.proposal(0, withdrawal);
            assert_eq!(steered.block().assignments, plain.block().assignments);
        }
        plain
    });
    assert_within_three_sigma(found, BETA);
}

#[test]
fn r12_a_validator_that_skips_its_turn_gets_one_more_chance_and_no_more() {
    let found = share(|colluders| {
        let own = colluders.proposal(0, Vec::new());
        let wins = own.block().assignments[0].worker == colluders.accomplice;
        if wins { own } else { colluders.proposal(1, Vec::new()) }
    });
    println!("the accomplice won {found} of the draws");
    assert_within_three_sigma(found, 1.0 - (1.0 - BETA).powi(2));
}
