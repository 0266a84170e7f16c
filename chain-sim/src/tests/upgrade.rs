//! A chain's way from rules 1 to rules 2, and the byte by which a transaction names its rules (R32).

use proctor_contract::{
    Bound, Ending, Event, Kind, Operation, Policy, RULES_VERSION, Refusal, Submission,
};

use super::forgery::forge_block;
use super::network::{FIRST_JOB, Network, SOURCE, layers, source, terms};
use super::{fault, genesis, key, log_of, seed, signed};
use crate::audit::second_opinion;
use crate::log::frame;
use crate::{Chain, Executed, Mempool, Transaction, TransactionError, audit};

const UPGRADE: Operation = Operation::Upgrade { rules: 2 };
const VOTED: Kind = Kind::Voted { outputs: 1 };
const COMPUTE: Kind = Kind::Compute { outputs: 1 };

/// Three honest workers under rules 1. The operator, if there is one, is the source.
fn old_network(has_operator: bool) -> Network {
    let mut genesis = genesis(1);
    (genesis.params.rules, genesis.params.operator) = (1, has_operator.then(source));
    Network::new(genesis, 3, 0, seed())
}

fn job_of(network: &mut Network, kind: Kind) -> Box<Submission> {
    network.submission(layers(1, 2, kind), terms(Policy::Auto))
}

fn voted(submission: Box<Submission>) -> Operation {
    Operation::SubmitVoted { submission, bound: Bound::new(1, u32::MAX) }
}

/// Why neither the mempool nor a block takes these operations.
#[track_caller]
fn refusal(chain: &mut Chain, sender: u8, operations: Vec<Operation>) -> Refusal {
    let transaction = signed(chain, &key(sender), 0, operations);
    let refused = Mempool::default().insert(chain, transaction.clone());
    assert_eq!(chain.produce(&key(0), 0, vec![transaction]).unwrap_err().rule, "version");
    let Err(TransactionError::Rules { refusal }) = refused else { panic!("{refused:?}") };
    refusal
}

#[test]
fn r32_no_block_takes_an_operation_of_rules_2_before_the_upgrade() {
    let mut network = old_network(true);
    let job = job_of(&mut network, VOTED);
    let too_early = Refusal::NotUpgraded { needed: 2, rules: 1 };
    for operations in [
        vec![voted(job.clone())],
        vec![Operation::Leave, Operation::Submit(job.clone())],
        vec![UPGRADE, voted(job)],
        vec![Operation::Upgrade { rules: 1 }],
    ] {
        assert_eq!(refusal(&mut network.chain, SOURCE, operations), too_early);
    }
    assert_eq!(network.chain.state().rules(), 1);
}

#[test]
fn r32_an_upgrade_lets_running_jobs_go_on_and_voted_ones_start() {
    let mut network = old_network(true);
    network.submit(layers(1, 6, COMPUTE), Policy::Auto);
    (0..4).for_each(|_| network.step());
    network.send(source(), UPGRADE);
    network.step();
    assert_eq!(network.chain.state().summary(FIRST_JOB).unwrap().ending, None);
    network.submit_voted(layers(2, 2, VOTED), terms(Policy::Auto), Bound::new(1, u32::MAX));
    network.settle();

    let endings = network.chain.state().summaries().into_iter().map(|job| job.ending);
    assert_eq!(Vec::from_iter(endings), [Some(Ending::Finished); 2]);
    assert_eq!(audit(&*network.log()).unwrap().violation, None);
    let restored = network.chain.restored(&network.chain.snapshot().unwrap()).unwrap();
    assert_eq!((restored.genesis().params.rules, restored.state().rules()), (1, 2));
}

#[test]
fn r32_only_the_operator_upgrades_and_without_one_any_key_does() {
    let worker = SOURCE + 1;
    assert_eq!(refusal(&mut old_network(true).chain, worker, vec![UPGRADE]), Refusal::NotOperator);
    let mut open = old_network(false);
    open.send(key(worker).address(), UPGRADE);
    open.step();
    assert_eq!(open.events().last(), Some(&Event::Upgraded { rules: 2 }));
}

#[test]
fn r32_an_upgrade_to_the_present_rules_or_to_unknown_ones_is_refused() {
    let mut chain = Chain::new(genesis(1)).unwrap();
    let unknown = vec![Operation::Upgrade { rules: RULES_VERSION + 1 }];
    assert_eq!(refusal(&mut chain, 9, unknown), Refusal::UnknownRules { known: RULES_VERSION });
    let again = signed(&chain, &key(9), 0, vec![UPGRADE]);
    let receipt = chain.produce(&key(0), 0, vec![again]).unwrap().receipt;
    assert_eq!(receipt.refusals[0].refusal, Refusal::AlreadyUpgraded { rules: RULES_VERSION });
    assert_eq!(receipt.events, []);
}

/// The log with the last block's transactions and events replaced.
fn forged(
    network: &Network,
    (sender, operation): (u8, Operation),
    events: Vec<Event>,
) -> Vec<Executed> {
    forge_block(network, network.blocks.len() - 1, |block, told| {
        let (sender, id) = (key(sender), network.chain.id());
        block.transactions = vec![Transaction::sign(&sender, &id, 0, 0, vec![operation])];
        *told = events;
    })
}

#[test]
fn r32_r33_a_producer_that_jumps_the_rules_is_caught_by_both_checkers() {
    let mut old = old_network(true);
    old.step();
    let mut new = Network::new(genesis(1), 3, 0, seed());
    new.step();
    let (with_votes, without) = (job_of(&mut old, VOTED), job_of(&mut old, COMPUTE));
    let submitted = Event::Submitted { job: FIRST_JOB, source: source(), target: source() };
    let upgraded = Event::Upgraded { rules: 2 };
    for (network, said, event, rules) in [
        (&old, (SOURCE, voted(with_votes.clone())), &submitted, ["version", "R32"]),
        (&old, (SOURCE + 1, UPGRADE), &upgraded, ["version", "R32"]),
        (&old, (SOURCE, Operation::Leave), &upgraded, ["events", "R32"]),
        (&new, (SOURCE, UPGRADE), &upgraded, ["events", "R32"]),
        (&new, (SOURCE, Operation::Submit(with_votes)), &submitted, ["events", "R33"]),
        (&new, (SOURCE, voted(without)), &submitted, ["events", "R33"]),
    ] {
        let (genesis, blocks) =
            (network.chain.genesis(), forged(network, said, vec![event.clone()]));
        let (height, rule) = fault(&log_of(genesis, blocks.iter().map(|block| &block.sealed)));
        let second = second_opinion(genesis, &blocks).unwrap_err();
        assert_eq!(([height, second.height], [rule, second.rule]), ([3; 2], rules));
    }
}

#[test]
fn a_transactions_version_is_the_newest_rules_that_it_needs_and_no_other() {
    let mut network = old_network(false);
    let (with_votes, without) = (job_of(&mut network, VOTED), job_of(&mut network, COMPUTE));
    for (operations, version) in [
        (vec![], 1),
        (vec![Operation::Leave, Operation::Submit(without)], 1),
        (vec![Operation::Leave, UPGRADE], 2),
        (vec![Operation::Submit(with_votes.clone())], 2),
        (vec![voted(with_votes), Operation::Leave], 2),
    ] {
        let mut bytes = signed(&network.chain, &key(9), 0, operations).to_bytes();
        assert_eq!(bytes[0], version);
        for byte in 0..=u8::MAX {
            bytes[0] = byte;
            assert_eq!(Transaction::from_bytes(&bytes).is_ok(), byte == version, "version {byte}");
        }
    }
}

#[test]
fn a_log_that_goes_on_under_unknown_rules_asks_for_an_upgrade() {
    let network = old_network(false);
    let mut block = network.blocks[1].sealed.to_bytes();
    let first = network.blocks[1].sealed.block.transactions[0].to_bytes();
    let start = block.windows(first.len()).position(|bytes| bytes == first).unwrap();
    block[start] = RULES_VERSION as u8 + 1;
    let before = log_of(network.chain.genesis(), [&network.blocks[0].sealed]);
    let verdict = audit(&*[before, frame(&block).unwrap()].concat()).unwrap();
    let violation = verdict.violation.unwrap();
    assert_eq!((verdict.blocks, violation.height, violation.rule), (1, 2, "version"));
    assert!(violation.message.ends_with("upgrade it"), "{violation}");
}
