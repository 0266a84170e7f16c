//! Proposals, votes and quorum seals.

use proctor_contract::Digest;

use super::network::votes;
use super::{fault, filler, genesis, key, log_of};
use crate::{Candidate, Chain, Draw, GenesisError, Seal, SealedBlock, audit};

/// A chain of four validators, and a first block that was made in round 1.
fn proposal() -> (Chain, Candidate) {
    let chain = Chain::new(genesis(4)).unwrap();
    let candidate = chain.propose(&key(2), 1, 5, vec![filler(&chain, 9, 0)]).unwrap();
    (chain, candidate)
}

fn log_sealed_by(seal: impl Fn(&Chain, &Candidate) -> Seal) -> Vec<u8> {
    let (chain, candidate) = proposal();
    let sealed = SealedBlock { seal: seal(&chain, &candidate), block: candidate.block().clone() };
    log_of(chain.genesis(), [&sealed])
}

#[test]
fn validators_with_different_quorums_reach_the_same_head() {
    let (mut proposer, candidate) = proposal();
    let mut voter = proposer.clone();
    let validated = voter.validate(candidate.block().clone()).unwrap();
    let (early, late) = (votes(&voter, &candidate, 1, 0..3), votes(&voter, &candidate, 6, 0..4));
    let executed = proposer.commit(candidate, early).unwrap();
    voter.commit(validated, late).unwrap();
    assert_eq!(voter.snapshot(), proposer.snapshot());
    assert!(audit(&*log_of(voter.genesis(), [&executed.sealed])).unwrap().ok);
}

#[test]
fn too_few_repeated_or_foreign_signatures_are_refused() {
    for voters in [&[0, 1][..], &[0, 1, 1], &[0, 0, 1, 2], &[0, 1, 4], &[]] {
        let log = log_sealed_by(|chain, block| votes(chain, block, 1, voters.iter().copied()));
        assert_eq!(fault(&log), (1, "seal"), "{voters:?}");
    }
}

#[test]
fn a_seal_has_one_order_and_every_vote_in_it_counts() {
    let changes: [fn(&mut u32, &mut Vec<crate::Precommit>); 3] = [
        |_, precommits| precommits.swap(0, 1),
        |_, precommits| precommits[3].signature.0[0] ^= 1,
        |round, _| *round += 1,
    ];
    for change in changes {
        let log = log_sealed_by(|chain, candidate| {
            let mut seal = votes(chain, candidate, 1, 0..4);
            if let Seal::Quorum { round, precommits } = &mut seal {
                change(round, precommits);
            }
            seal
        });
        assert_eq!(fault(&log), (1, "seal"));
    }
}

#[test]
fn votes_cannot_come_before_the_proposal() {
    assert_eq!(fault(&log_sealed_by(|chain, block| votes(chain, block, 0, 0..4))), (1, "seal"));
}

#[test]
fn one_validator_cannot_seal_alone() {
    let log = log_sealed_by(|chain, block| Seal::producer(&key(2), &chain.id(), &block.hash()));
    assert_eq!(fault(&log), (1, "seal"));
    assert_eq!(proposal().0.produce(&key(1), 0, Vec::new()).unwrap_err().rule, "seal");
}

#[test]
fn a_validator_refuses_a_wrong_draw_beacon_time_or_turn() {
    let (chain, candidate) = proposal();
    let refusal = |change: &dyn Fn(&mut crate::Block)| {
        let mut block = candidate.block().clone();
        change(&mut block);
        chain.validate(block).err().map(|violation| violation.rule)
    };
    let attempt = proctor_contract::AttemptId {
        job: super::network::FIRST_JOB,
        task: proctor_contract::TaskId(0),
        number: 0,
    };
    let draw = Draw { attempt, worker: key(9).address() };
    let other_beacon = key(3).beacon_secret().prove(&chain.id(), 1).0;
    assert_eq!(refusal(&|_| {}), None);
    assert_eq!(refusal(&|block| block.assignments.push(draw)), Some("assignments"));
    assert_eq!(refusal(&|block| block.events = Digest::default()), Some("events"));
    assert_eq!(refusal(&|block| block.beacon = other_beacon), Some("beacon"));
    assert_eq!(refusal(&|block| block.time_ms = 1_001), Some("time"));
    assert_eq!(refusal(&|b| (b.proposer, b.beacon) = (3, other_beacon)), Some("proposer"));
    assert_eq!(chain.propose(&key(3), 1, 0, Vec::new()).err().unwrap().rule, "proposer");
}

#[test]
fn a_candidate_cannot_be_committed_twice() {
    let (mut chain, candidate) = proposal();
    let seal = votes(&chain, &candidate, 1, 0..3);
    chain.commit(candidate.clone(), seal.clone()).unwrap();
    assert_eq!(chain.commit(candidate, seal).unwrap_err().rule, "height");
}

#[test]
fn a_sealed_wrong_outcome_stops_the_chain_for_good() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let honest = chain.clone().produce(&key(0), 1, Vec::new()).unwrap().sealed;
    let mut block = honest.block.clone();
    block.events = Digest::default();
    let seal = Seal::producer(&key(0), &chain.id(), &block.hash());
    assert_eq!(chain.replay(SealedBlock { block, seal }).unwrap_err().rule, "events");
    assert_eq!(chain.replay(honest).unwrap_err().rule, "events");
    assert_eq!(chain.snapshot(), None);
}

#[test]
fn a_genesis_needs_a_draw_delay_that_outlasts_the_faulty() {
    for (validators, delay, quorum) in [(1, 0, 1), (2, 1, 2), (3, 1, 3), (4, 2, 3), (7, 3, 5)] {
        let genesis = genesis(validators);
        assert_eq!((genesis.params.draw_delay, genesis.quorum()), (delay, quorum));
    }
    for delay in [1, 4] {
        let mut genesis = genesis(4);
        genesis.params.draw_delay = delay;
        assert!(matches!(genesis.check(), Err(GenesisError::Range { name: "draw_delay", .. })));
    }
    let mut twice = genesis(4);
    twice.validators[3] = twice.validators[0];
    assert_eq!(twice.check(), Err(GenesisError::ValidatorKey { index: 3 }));
    assert!(genesis(0).check().is_err());
}
